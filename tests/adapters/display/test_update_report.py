from ductwatch.adapters.display.update_report import update_report
from tests.adapters.real_sea import a_deep_layer, a_weather
from tests.adapters.specimens import a_source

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
