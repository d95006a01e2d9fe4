from contextlib import closing
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import numpy as np
import pytest

from ductwatch.adapters.storage.atlas_store import AtlasStore
from ductwatch.daemon.config.settings import Settings
from ductwatch.daemon.offline.files import SkippedFrames
from ductwatch.daemon.offline.replay import Replay
from tests.daemon.recorded import DUCT, near, parameters, simulated

MONTH_S = 30 * 86_400


def play(frames):
    settings = Settings(estimator="alg2")
    with closing(AtlasStore(settings.cache_dir, wait=True)) as atlases:
        return list(Replay(settings, atlases, SkippedFrames([Path("sea")])).updates(frames))


def shifted(by_s, start, stop=None):
    frames = list(simulated(until_s=20.0))
    frames[start:stop] = [replace(frame, time=frame.time + by_s) for frame in frames[start:stop]]
    return frames


def test_updates_come_at_the_daemons_rate_and_the_last_has_every_frame():
    frames = simulated(until_s=20.0)
    hurried = [replace(frame, time=1.8e9 + 0.011 * n) for n, frame in enumerate(frames)]
    updates = play(hurried)
    assert np.diff([update["published"] for update in updates]) == pytest.approx([0.05] * 5, 1e-3)
    assert (updates[-1]["time"], updates[-1]["window"]["frames"]) == (hurried[-1].time, 20)


def test_a_months_gap_gives_a_few_stale_updates():
    updates = play(shifted(MONTH_S, 10))
    runs = [(status, list(run)) for status, run in groupby(updates[9:], lambda u: u["status"])]
    assert [status for status, _ in runs] == ["ok", "stale", "ok"]
    stale = runs[1][1]
    assert stale[0]["published"] - stale[0]["time"] == pytest.approx(15.5, abs=0.6)
    assert len(stale) < 30
    assert updates[-1]["window"]["frames"] == 10


@pytest.mark.parametrize("by_s", [-MONTH_S, MONTH_S])
@pytest.mark.parametrize("place", [0, 10, 19])
def test_one_wrong_timestamp_does_no_harm(by_s, place):
    updates = play(shifted(by_s, place, place + 1))
    assert updates[-1]["window"]["frames"] >= 19
    assert parameters(updates[-1]) == near(DUCT)
    assert place == 0 or {update["status"] for update in updates[4:]} == {"ok"}


def test_a_step_back_of_the_clock_changes_no_estimate():
    steady, stepped = play(shifted(0, 10)), play(shifted(-3600, 10))
    assert {update["status"] for update in stepped[4:]} == {"ok"}
    assert stepped[-1]["window"]["frames"] == 20
    assert parameters(stepped[-1]) == pytest.approx(parameters(steady[-1]), rel=0.02)


def test_duplicates_are_left_out():
    frames = simulated()
    assert play([frame for frame in frames for _ in range(2)])[-1]["window"]["frames"] == 5
