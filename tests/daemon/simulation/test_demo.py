import re

import numpy as np
import pytest
from rich.console import Console

from ductwatch.adapters.simulator import Layer, Scenario, Simulator, sea_air
from ductwatch.daemon.simulation.demo import comparison_lines, comparison_screen, demo_scenario
from ductwatch.daemon.simulation.scenario import matching_settings
from tests.adapters.specimens import a_duct, an_estimate


def screen_of(scenario, update):
    rest = {"estimator": "refined", "window": {"frames": 7}, "latency_s": None, "motion": None}
    console = Console(width=80, color_system=None)
    with console.capture() as screen:
        console.print(comparison_screen(Simulator(scenario), update | rest | {"warnings": []}))
    return screen.get()


def test_the_screen_fits_80_columns_and_shows_a_reason_as_text():
    duct = {"kind": "evaporation", "interval": None}
    update = {
        "status": "poor_fit",
        "reason": "[red]x\x1b[2J",
        "duct": duct,
        "profile": {"height_m": [0, 60], "m_units": [340, 347]},
    }
    screen = screen_of(Scenario(), update)
    assert re.search(r"kind +trilinear +evaporation", screen)
    assert re.search(r"deficit, M-units +28.0 +- ", screen)
    assert r"[red]x\x1b[2J" in screen
    assert "…" not in screen


def test_the_screen_shows_a_deep_layer_and_the_evaporation_duct_under_it():
    air = sea_air(layer=Layer(190, 70, 38))
    height_m = np.arange(500.0)
    intervals = {"top_m": [221.3, 410.0], "evaporation_below_m": [9.04, 14.0]}
    update = {
        "status": "ok",
        "reason": None,
        "duct": {"kind": "trilinear", **air.parameters, "interval": intervals},
        "profile": {"height_m": height_m, "m_units": air.profile(height_m) + 7},
    }
    screen = screen_of(Scenario(air), update)
    assert re.search(r"top, m +260.0 +260.0 +221-410 ", screen)
    assert re.search(r"evaporation, m +11.5 +11.5 +9.0-14.0 ", screen)
    assert len(re.findall(r"\d m\| *@", screen)) == 12
    assert "…" not in screen


def test_the_demo_meets_an_evaporation_duct_and_a_deep_layer():
    simulator = Simulator(demo_scenario())
    assert [simulator.air(at_s).kind for at_s in (0, 72, 230)] == [
        "evaporation",
        "trilinear",
        "evaporation",
    ]
    assert simulator.air(72).top_m == 260


def test_the_demo_tells_the_daemon_nothing_about_any_transmitter():
    simulator = Simulator(demo_scenario())
    assert matching_settings(simulator)["transmitters"] == []
    told = {
        (f.source, f.bearing_deg, f.range_m, f.roll_deg, f.targets) for f in simulator.frames(1)
    }
    assert told == {(None,) * 5}
    feed = b"".join(datagram for _, datagram in simulator.sentences(11))
    assert all(kind in feed for kind in (b"$PASHR", b"$GPGGA", b"!AIVDM", b"$WIMDA"))


def test_the_demos_ships_are_still_there_after_days():
    simulator = Simulator(demo_scenario())
    for at_s in np.linspace(0, 3e5, 50):
        ranges_m = {name: range_m for name, (_, range_m) in simulator.sightings(at_s).items()}
        assert ranges_m.pop("CONSORT") == pytest.approx(1800, abs=50)
        assert 2e3 < min(ranges_m.values()) < max(ranges_m.values()) < 100e3


def test_the_text_counts_the_radars_that_are_heard_used_and_ranged():
    radar = {"radar": {"sweeps": 3}, "state": "used", "range_m": None}
    sources = [
        radar,
        radar | {"range_m": 3e4},
        radar | {"state": "set_aside"},
        radar | {"radar": None, "range_m": 5e4},
    ]
    update = {"status": "no_data", "reason": "", "duct": None, "profile": None, "sources": sources}
    counts = "radars: 3 heard, 2 used, 1 ranged"
    assert counts in screen_of(demo_scenario(), update)
    assert counts in comparison_lines(Simulator(demo_scenario()), update | {"estimator": "alg2"})
    assert "radars" not in screen_of(demo_scenario(paper=True), update)


def test_both_views_tell_of_doubt_and_of_a_change_of_air():
    duct = a_duct(probability={"trilinear": 0.45, "evaporation": 0.4, "none": 0.15})
    update = an_estimate(duct=duct, change=True, change_time=9.0, estimate_time=8.0)
    screen, lines = screen_of(Scenario(), update), comparison_lines(Simulator(Scenario()), update)
    assert re.search(r"kind +trilinear +uncertain.*\nif it is +trilinear", screen)
    assert "ok, refined: uncertain" in lines
    for text in (screen, lines):
        assert "trilinear 45 %, evaporation 40 %, none 15 %" in text
        assert "from before the change" in text
