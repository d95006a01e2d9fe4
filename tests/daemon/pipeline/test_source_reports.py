"""More sources than an estimate takes."""

import json
from dataclasses import replace

import numpy as np
import pytest

from ductwatch.adapters.messages.frame import Frame
from ductwatch.daemon import api
from ductwatch.daemon.config.settings import Settings
from ductwatch.daemon.offline.invert import invert_frames
from ductwatch.solver.experiments.paper import PAPER_HEIGHTS_M, with_noise
from tests.daemon.pipeline.test_pipeline import Rig
from tests.daemon.process import ductwatch
from tests.daemon.test_api import FIELDS
from tests.scenarios.sailing import atlases

MATRIX = with_noise(np.random.default_rng(0), np.tile(FIELDS, (60, 1)), 0.1)[:, None]
FRAMES = [
    Frame(100.0, f"tx{number}", 3e9, (row / abs(row).max()).astype("<c8"), PAPER_HEIGHTS_M)
    for number, row in enumerate(MATRIX)
]


def about_sources(update):
    return [warning.partition(".")[0] for warning in update["warnings"] if "sources are" in warning]


@pytest.mark.parametrize(
    ("sources", "said"), [(256, []), (300, ["Only 256 of the 300 sources are used"])]
)
def test_the_api_says_how_many_of_a_matrixs_sources_it_uses(sources, said):
    update = api.invert(MATRIX[:sources], PAPER_HEIGHTS_M, 3e9, estimator="alg2")
    assert (update["status"], len(update["sources"])) == ("ok", 256)
    assert about_sources(update) == said


def test_the_command_says_so_too(tmp_path):
    path = tmp_path / "many.npz"
    np.savez(path, iq=MATRIX, heights_m=PAPER_HEIGHTS_M, frequency_hz=3e9)
    result = ductwatch("invert", path, "--estimator", "alg2", "--json")
    assert about_sources(json.loads(result.stdout)) == ["Only 256 of the 300 sources are used"]


def test_fewer_are_used_of_a_recording_whose_sources_lack_their_bearings():
    frames = [replace(frame, roll_deg=0.0, pitch_deg=0.0) for frame in FRAMES[:200]]
    update = invert_frames(frames, Settings(estimator="alg2"), atlases())
    assert about_sources(update) == ["Only 128 of the 200 sources are used"]


def test_a_crowded_window_warns_until_the_crowd_has_aged():
    rig = Rig(estimator="alg2")
    assert about_sources(rig.feed(FRAMES[:64])) == []
    assert about_sources(rig.feed(FRAMES[64:65])) == [
        "Over 64 sources are heard, so those with the fewest frames are left out"
    ]
    assert about_sources(rig.feed([], 1000)) == []
