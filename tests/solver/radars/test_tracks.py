from itertools import count

import numpy as np
import pytest

from ductwatch.solver.radars.bearings import Swing
from ductwatch.solver.radars.sweeps import Mode, Sweep
from ductwatch.solver.radars.tracks import Tracks
from tests.solver.radars.signals import TUNING_HZ, unnamed

MODE = Mode(TUNING_HZ, 1e4, 12.0, 1e-3, 1e-6)


def follow(times, loud_s=0.01):
    """The track that each clipped sweep goes to, once that has a name."""
    names = (f"radar-{number}" for number in count(1))
    tracks = Tracks(Swing(), lambda _pulsed: next(names), lambda _track: None)
    for time in times:
        frame = unnamed(time + loud_s / 2, np.zeros((0, 30)), arrived_s=time)
        if taken := tracks.take(
            Sweep(None, MODE, time, 70, loud_s, 9, loud_s, True, frame, [], None)
        ):
            yield taken[0]


@pytest.mark.parametrize("turns_per_min", [19, 24, 48, 51, 55, 60, 64])
def test_one_radar_is_one_track_though_it_wavers_and_passes_are_missed(turns_per_min):
    rng, scan_s = np.random.default_rng(turns_per_min), 60 / turns_per_min
    times = np.delete(scan_s * np.arange(40) + rng.normal(0, 0.008, 40), [7, 15, 16, 30])
    (track,) = set(follow(times.tolist()))
    assert (track.name, track.sweeps) == ("radar-1", 36)
    assert track.scan.period_s == pytest.approx(scan_s, rel=0.02)


def test_a_radar_that_is_loud_all_the_time_shows_no_turn():
    assert {track.scan.period_s for track in follow(np.arange(20) * 1.03, loud_s=1.02)} == {None}


def test_a_clipped_radar_keeps_its_name_and_its_level_after_a_silence():
    times = 2.5 * np.r_[0:6, 20:26]
    assert {(track.name, track.scan.peak_db) for track in follow(times)} == {("radar-1", 70)}
