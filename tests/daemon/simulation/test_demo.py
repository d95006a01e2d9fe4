import re
from dataclasses import replace

import numpy as np
import pytest
from rich.console import Console

from ductwatch.adapters.simulator import Layer, Scenario, Simulator, sea_air
from ductwatch.daemon.simulation.demo import comparison_screen, demo_scenario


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
    assert re.search(r"evaporation, m +12.5 +12.5 +9.0-14.0 ", screen)
    assert len(re.findall(r"\d m\| *@", screen)) == 12
    assert "…" not in screen


def test_the_demo_meets_an_evaporation_duct_and_a_deep_layer_with_every_aid():
    simulator = Simulator(replace(demo_scenario(), sources=demo_scenario().sources[:1]))
    assert [simulator.air(at_s).kind for at_s in (0, 72, 230)] == [
        "evaporation",
        "trilinear",
        "evaporation",
    ]
    assert simulator.air(72).top_m == 260
    frame = next(simulator.frames(2))
    assert frame.weather.sea_c == pytest.approx(26, abs=1)
    assert frame.unit_dbm == pytest.approx(-90, abs=5)
