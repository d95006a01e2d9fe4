import math

import numpy as np
import pytest

from ductwatch.solver.levels.changes import has_stepped, last_in_old_air
from ductwatch.solver.levels.track import Antenna, LevelTrack, Reading
from ductwatch.solver.physics import free_space_loss_db

MAST = Antenna("mast", 25.0)


def reading(factor_db, range_m=4e4, floor_db=-40.0):
    """Of a source of 0 dBm. Both levels are over free space."""
    loss_db = free_space_loss_db(3e9, range_m)
    level_db = None if factor_db is None else factor_db - loss_db
    return Reading(MAST, 3e9, level_db, floor_db - loss_db, range_m, eirp_dbm=0.0)


def track_of(factors_db, ranges_m=None, patience_s=math.inf, **changes):
    """One reading a minute."""
    track = LevelTrack(60.0, patience_s)
    for minute, factor_db in enumerate(factors_db):
        own = reading(factor_db, 4e4 if ranges_m is None else ranges_m[minute], **changes)
        track.add(own, 60.0 * minute)
    return track


def cells_of(track):
    return track.cells(math.inf, math.inf)


def test_each_level_stays_with_its_own_range_and_is_averaged_in_power():
    cells = cells_of(track_of([0, -20, -12, -12], [2e4, 2e4, 4e4, 4e4]))
    assert cells.ranges_m == pytest.approx([2e4, 4e4])
    assert cells.levels_db[0] == pytest.approx([10 * math.log10(1.01 / 2), -12])


@pytest.mark.parametrize(
    ("factors_db", "level_db", "heard"),
    [([None, None], -40, False), ([-37, None], -39.0, True), ([0, None, None], 0, True)],
    ids=["a bound", "fading", "switched off"],
)
def test_readings_under_the_floor(factors_db, level_db, heard):
    cells = cells_of(track_of(factors_db))
    assert (cells.levels_db.item(), cells.heard.item()) == (pytest.approx(level_db, abs=0.1), heard)


def test_a_lasting_silence_takes_the_place_of_what_was_heard_at_that_range():
    assert not cells_of(track_of([0, None, None, None], patience_s=150)).heard.item()


def test_a_long_table_is_held_in_bounded_room_and_loses_nothing():
    track = track_of(np.zeros(20_000))
    assert track.readings == 20_000 and len(track.series().slots) <= 4000
    assert cells_of(track).levels_db.item() == pytest.approx(0, abs=1e-6)


def test_a_step_is_told_from_a_slope_and_from_a_null():
    noise = np.random.default_rng(0).normal(0, 0.8, 20)
    minutes = np.arange(20)
    stepped, sloping = -10.0 * (minutes > 9), -2.0 * minutes
    null = 10 * np.log10(np.sin(minutes / 4) ** 2 + 0.01)
    found = [has_stepped(track_of(each + noise).series()) for each in (stepped, sloping, null)]
    assert found == [True, False, False]


def test_the_air_has_changed_only_if_most_sources_move_further_than_they_have_sailed():
    steady, risen = [-20] * 12, [-20] * 8 + [0] * 4
    stopped, sailing = [-20] * 8 + [None] * 4, track_of(-np.arange(12.0), 3e4 + 1e3 * np.arange(12))

    def last(*every):
        tracks = (each if isinstance(each, LevelTrack) else track_of(each) for each in every)
        return last_in_old_air([track.series() for track in tracks], 60.0)

    assert last(risen, risen, steady) == last(risen) == last(stopped, stopped, steady) == 7
    assert last(risen, steady, steady) is last(stopped) is last(sailing) is None
    assert last(-0.5 * np.arange(20), -0.5 * np.arange(20)) == 9  # a slow drift shortens it too
