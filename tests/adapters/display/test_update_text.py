from ductwatch.adapters.display.update_text import update_line
from tests.adapters.real_sea import a_deep_layer, a_weather, weather_alone
from tests.adapters.specimens import a_duct, an_update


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
