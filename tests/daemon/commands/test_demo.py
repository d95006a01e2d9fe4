import http.client
import os
import re
import socket
import subprocess
import time
from dataclasses import replace

import numpy as np
import pytest
from rich.console import Console

from ductwatch.adapters.simulator import Layer, Scenario, Simulator, sea_air
from ductwatch.daemon.simulation.demo import comparison_screen, demo_scenario, free_port
from tests.daemon.process import DUCTWATCH, PATIENCE_S, ductwatch

PARAMETERS = r"base ([\d.]+) m, thickness ([\d.]+) m, deficit ([\d.]+)"


def worst_miss(lines):
    """Of the next estimate's parameters from the true ones beside them."""
    truth = next(line for line in lines if "true:" in line)
    pair = np.array(re.findall(PARAMETERS, truth + next(lines)), float)
    return abs(pair[0] - pair[1]).max() if len(pair) == 2 else np.inf


def test_the_estimate_follows_the_truth_and_nothing_is_left_behind(tmp_path):
    address = f"127.0.0.1:{free_port()}"
    command = [*DUCTWATCH, "demo", "--paper", "--estimator", "alg2", "--http", address]
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as demo:
        try:
            assert f"http://{address}/" in demo.stdout.readline()
            deadline = time.monotonic() + PATIENCE_S
            while worst_miss(demo.stdout) > 6:
                assert time.monotonic() < deadline
            page = http.client.HTTPConnection(address, timeout=PATIENCE_S)
            page.request("GET", "/api/latest")
            assert b'"attitude": true' in page.getresponse().read()
            assert len(list(tmp_path.glob("ductwatch-demo-*"))) == 1
        finally:
            demo.terminate()
    assert demo.returncode == 0
    assert not list(tmp_path.glob("ductwatch-demo-*"))


def test_it_ends_by_itself_and_names_an_address_that_is_taken():
    command = "demo", "--estimator", "alg2", "--duration", 1, "--http"
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        refused = ductwatch(*command, f"127.0.0.1:{port}")
        assert free_port(port) != port
    assert refused.returncode == 1
    assert f"cannot serve HTTP on 127.0.0.1:{port}" in refused.stderr
    assert free_port(port) == port
    assert ductwatch(*command, f"127.0.0.1:{port}").returncode == 0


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
