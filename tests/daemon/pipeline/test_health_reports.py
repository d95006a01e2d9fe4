import json
from dataclasses import replace

import msgpack
import pytest

from ductwatch.adapters.display.update_text import update_line, update_report
from ductwatch.adapters.simulator import SEAS, Array, Scenario, Ship, Simulator, transmitters
from ductwatch.daemon.config.settings import Settings
from ductwatch.daemon.offline.invert import invert_frames
from ductwatch.solver.estimation.bands import Findings
from tests.daemon.pipeline.test_pipeline import Rig
from tests.scenarios.sailing import atlases


def heard(sources=8, samples=16, **flaws):
    array = replace(Array(gain_error_db=0.3, phase_error_deg=3), **flaws)
    ships = transmitters(sources, samples=samples, snr_db=15)
    scenario = Scenario(sources=ships, array=array, ship=Ship(SEAS["moderate"]))
    return list(Simulator(scenario, 1).frames(5))


@pytest.mark.parametrize("samples", [1, 16])
@pytest.mark.parametrize(
    ("flaws", "due"),
    [({}, False), ({"bend_m": 0.05}, False), ({"phase_error_deg": 20}, True)],
)
def test_the_update_says_when_to_calibrate(flaws, due, samples):
    update = Rig(estimator="alg2").feed(heard(12, samples, **flaws))
    (health,) = update["health"]
    assert (health["frequency_hz"], health["sources"], health["calibration_due"]) == (3e9, 12, due)
    assert len(health["by_element"]["error_deg"]) == 30
    assert sum(health["by_sector"]["sources"]) == 12
    assert ("calibrate it again" in update_line(update)) is due
    assert json.loads(json.dumps(health, allow_nan=False)) == health
    assert len(msgpack.packb(health)) < 700


def test_looks_that_are_too_rough_to_use_count_too():
    frames = heard(12, place_error_m=0.015)
    update = invert_frames(frames, Settings(estimator="alg2"), atlases())
    assert update["health"][0]["calibration_due"]
    assert "3 GHz: elements" in update_report("", update)


def test_it_outlasts_the_window_but_not_a_reset():
    rig = Rig(estimator="alg2")
    assert rig.feed([])["health"] == []
    rig.feed(heard(phase_error_deg=25))
    update = rig.feed([], after_s=3600)
    assert (update["status"], update["health"][0]["calibration_due"]) == ("stale", True)
    rig.pipeline.reset()  # as new gains cause
    assert rig.feed([])["health"] == []


def test_the_estimators_findings_are_given_afresh_in_every_update():
    rig = Rig(estimator="alg2")
    rig.feed(heard())
    (band,) = rig.pipeline._bands.last_frame_s
    band.findings = Findings((0.0312, -0.04), (10.52,), 13.24)
    (health,) = rig.feed([])["health"]
    found = health["bend_m"], health["steps_m"], health["shade_top_m"]
    assert found == ([0.031, -0.04], [10.5], 13.2)
    assert health["calibration_due"] is None  # an array with steps is never called sound


def test_sources_known_to_be_near_say_nothing_of_the_array():
    near = transmitters(6, samples=16, path="sight", range_m=1500.0, range_known=True)
    (health,) = Rig(estimator="alg2").feed(Simulator(Scenario(sources=near)).frames(5))["health"]
    assert (health["sources"], health["error_deg"]) == (0, None)
