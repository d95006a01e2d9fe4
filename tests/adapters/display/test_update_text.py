from ductwatch.adapters.display.update_text import update_line, update_report
from tests.adapters.real_sea import a_deep_layer, a_weather, weather_alone
from tests.adapters.specimens import a_duct, a_source, an_update

UPDATE = {
    "status": "ok",
    "reason": None,
    "estimator": "refined",
    "duct": {
        "kind": "evaporation",
        "evaporation_height_m": 39.54,
        "base_m": None,
        "min_trapped_frequency_hz": 1.234e9,
        "probability": {"none": 0.0, "trilinear": 0.002, "evaporation": 0.998},
        "interval": {"evaporation_height_m": [37.01, 40.0]},
        "at_bounds": ["evaporation_height_m"],
    },
    "window": {"frames": 12, "sources": 2, "snr_db": 9.6},
    "array": {"faults": [{"element": 3, "height_m": 4.0, "fault": "deaf"}]},
    "sources": [{"name": "a", "state": "used"}, {"name": "\x1b[2J", "state": "set_aside"}],
    "warnings": ["The spacing is coarse."],
}


def test_an_estimate_shows_its_parameters_and_how_sure_it_is():
    assert update_line(an_update()) == (
        "2027-01-15 08:00:00Z ok        trilinear duct (97 %): "
        "base 12.0 [11.0, 13.5] m, thickness 14.0 m, deficit 28.0 M-units, top 26.0 m "
        "(refined; 10 frames, 5 sources, SNR 10 dB)"
    )


def test_no_duct_and_no_estimate_read_differently():
    nothing = dict.fromkeys(a_duct()) | {"kind": "none"}
    assert "ok        no duct (refined" in update_line(an_update(duct=nothing))
    empty = {"frames": 0, "sources": 0, "span_s": 0, "snr_db": None}
    waiting = an_update(time=None, status="waiting", duct=None, window=empty, reason="No frames.")
    assert update_line(waiting).split() == ["-", "waiting", "No", "frames."]


def test_a_senders_text_cannot_steer_the_terminal():
    line = update_line(an_update(warnings=["Source \x1b[2J\r is set aside."]))
    assert line.endswith(r"Source \x1b[2J\r is set aside.")


def test_a_deep_layer_shows_its_top_and_the_evaporation_duct_under_it():
    line = update_line(a_deep_layer())
    assert "top 338.4 [190.4, 510.8] m" in line
    assert "evaporation duct below 12.1 [9.4, 15.3] m" in line
    assert "Weather" not in line


def test_the_weathers_own_estimate_is_named_as_such():
    assert update_line(weather_alone()).endswith(
        "Only noise. Weather alone: evaporation duct 11.4 m (90 %: 8.2 to 15.1); "
        "it cannot see layers aloft."
    )
    aside = a_weather(state="set_aside", suspects=["air_c", "humidity_percent"])
    line = update_line(a_deep_layer(weather=aside))
    assert "Weather set aside: " in line
    assert line.endswith("check the air temperature or humidity sensor.")


def test_the_report_shows_intervals_odds_and_all_that_was_left_out():
    assert update_report("sea.frames", UPDATE).splitlines() == [
        "sea.frames",
        "  Status        ok",
        "  Estimator     refined",
        "  Duct          evaporation",
        "  Probability   evaporation > 99 %, trilinear < 1 %, none < 1 %",
        "  Duct height   39.5 m          (90 %: 37.0 to 40.0), at the configured bound",
        "  Traps above   1.23 GHz",
        "  Frames        12 from 2 source(s), SNR 10 dB",
        "  Left out      element 3 at 4 m: deaf",
        "  Left out      source \\x1b[2J: set_aside",
        "  Warning       The spacing is coarse.",
    ]


def test_without_an_estimate_the_reason_is_shown():
    update = UPDATE | {"status": "no_signal", "reason": "Only noise.", "duct": None}
    assert "  Reason        Only noise." in update_report("sea.frames", update)


def test_the_real_sea_has_rows_of_its_own():
    lines = update_report("", a_deep_layer(sources=[a_source("far", "no_signal")])).splitlines()
    assert "  Evaporation   12.1 m          (90 %: 9.4 to 15.3), under the layer" in lines
    assert "  Weather       alone: evaporation duct 11.4 m (90 %: 8.2 to 15.1)." in lines
    assert lines[-1] == "  Not heard     source far"
    little = a_weather(state="incomplete", evaporation_height_m=None, interval_m=None)
    assert "too few readings" in update_report("", a_deep_layer(weather=little))
