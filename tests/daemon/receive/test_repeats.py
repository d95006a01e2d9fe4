"""Identical samples are not new evidence, whichever way they come."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from ductwatch.adapters.errors import FrameError
from ductwatch.adapters.simulator import Scenario, Simulator, transmitters
from ductwatch.daemon.api import invert
from ductwatch.daemon.config.settings import Settings
from ductwatch.daemon.offline.files import SkippedFrames
from ductwatch.daemon.offline.invert import invert_items
from ductwatch.daemon.receive.completion import FrameCompleter
from ductwatch.daemon.receive.repeats import Repeats
from tests.adapters.specimens import HEIGHTS_M, START, a_frame, noise
from tests.daemon.offline.test_replay import play
from tests.daemon.recorded import DUCT, near, parameters, simulated
from tests.scenarios.sailing import atlases


def passes(repeats, frame):
    try:
        return repeats.fresh(frame) is frame
    except FrameError as error:
        assert error.reason == "repeated"
        return False


@pytest.mark.parametrize("ring", [1, 4, 500])
@pytest.mark.parametrize("named", [True, False])
def test_a_ring_passes_once_whatever_its_times_names_and_attitudes(ring, named):
    repeats, buffers = Repeats(), [noise(seed) for seed in range(ring)]
    frames = (
        a_frame(START + n, f"tx{n % 7}" if named else None, samples=buffers[n % ring], roll_deg=n)
        for n in range(3 * ring)
    )
    assert [passes(repeats, frame) for frame in frames] == [True] * ring + [False] * 2 * ring


def test_frames_that_differ_in_one_sample_pass_and_so_do_zeros():
    repeats = Repeats()
    for samples in [*np.eye(32 * 30, dtype="<c8"), *np.zeros((3, 32 * 30), "<c8")]:
        assert passes(repeats, a_frame(samples=samples.reshape(32, 30)))


def test_a_frozen_frame_is_known_among_many_fresh_ones_in_bounded_memory():
    repeats, frozen = Repeats(), a_frame(seed=1)
    pulses = [replace(frozen, source=None, samples=row) for row in noise(0, 30_000)[:, None]]
    assert passes(repeats, frozen)
    assert all(passes(repeats, pulse) for pulse in pulses)
    assert not passes(repeats, frozen)
    assert not passes(repeats, pulses[-8000]) and passes(repeats, pulses[0])


def freezing(ring):
    frames = simulated(until_s=80.0)
    frozen = [replace(f, samples=frames[9 - n % ring].samples) for n, f in enumerate(frames[10:])]
    return [*frames[:10], *frozen]


@pytest.mark.parametrize("ring", [1, 5])
def test_the_estimate_of_a_replay_goes_stale_and_says_why(ring):
    updates = play(freezing(ring))
    assert {u["status"] for u in updates if u["published"] > START + 9 + 15} == {"stale"}
    assert (updates[-1]["time"], updates[-1]["dropped"]) == (START + 9, ["repeated"])
    assert "frozen" in updates[-1]["reason"]


def inverted(frames):
    settings, skipped = Settings(estimator="alg2"), SkippedFrames([Path("sea")])
    return invert_items(frames, skipped, settings, FrameCompleter(settings), atlases())


def test_invert_uses_what_came_before_the_freeze():
    update = inverted(freezing(3))
    assert (update["window"]["frames"], parameters(update)) == (10, near(DUCT))
    assert ["dropped as repeated" in warning for warning in update["warnings"]] == [True]


def test_a_noise_free_recording_that_repeats_itself_is_still_inverted():
    frames = list(Simulator(Scenario(sources=transmitters(snr_db=np.inf))).frames(5))
    again = [replace(frame, time=frame.time + 5 * n) for n in range(4) for frame in frames]
    assert parameters(inverted(again)) == near(DUCT)


def test_the_api_does_not_take_copies_for_more_sources():
    blocks = np.array([frame.samples for frame in simulated()])
    once, thrice = (
        invert(np.tile(blocks, (n, 1, 1)), HEIGHTS_M, 3e9, estimator="alg2") for n in (1, 3)
    )
    assert (thrice["duct"], thrice["window"]) == (once["duct"], once["window"])
    assert ["dropped as repeated" in warning for warning in thrice["warnings"]] == [True]
