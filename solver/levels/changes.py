"""What the tracks show with no model of the air: that it has changed, or that a source has.

Levels that move on most paths at once tell of the air. A step on one path tells of its source.
"""

from collections.abc import Iterable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ductwatch.solver.arrays import Flags
from ductwatch.solver.levels.track import Series

_MOVE_DB = 4.0  # twice what fading and a drifting bearing do to a slot's mean
_MOVE_DB_PER_M = 2e-3  # the steepest fall into the shadow, at 9.4 GHz
_SAILED_M_PER_S = 5.0  # in range, by a source that gives none
_WITHIN_SIGHT_M = 20e3  # there the lobes pass quickly, and the air hardly moves the mean
_NEWEST_SLOTS = 2
_STEP_SLOTS = 3  # on either side
_STEP_DB, _STEP_RATIO = 6.0, 6.0  # the least; and over its own doubt, from the scatter around it


def last_in_old_air(every: Iterable[Series], slot_s: float) -> int | None:
    """The latest slot from which most sources' levels have since moved further than they would
    by sailing. One source that falls silent has only stopped."""
    every = [own for own in every if len(own.slots) > _NEWEST_SLOTS]
    if not every:
        return None
    first = min(own.slots[0] for own in every)
    voters, moved, heard = np.zeros((3, max(own.slots[-1] for own in every) - first + 1), int)
    for own in every:
        rows, (votes, has_moved) = own.slots[:-_NEWEST_SLOTS] - first, _moved_since(own, slot_s)
        voters[rows] += votes
        moved[rows] += has_moved
        heard[rows] += has_moved & own.heard[:, -1].any() & own.heard[:, :-_NEWEST_SLOTS].any(0)
    changed = np.flatnonzero((2 * moved > voters) & ((moved > 1) | (heard > 0)))
    return int(first + changed[-1]) if len(changed) else None


def _moved_since(own: Series, slot_s: float) -> tuple[Flags, Flags]:
    """For each earlier slot: whether the source can tell, and whether it has moved."""
    old, new = slice(-_NEWEST_SLOTS), slice(-_NEWEST_SLOTS, None)
    sailed_m = np.abs(own.ranges_m[old] - own.ranges_m[-1])
    passed_s = (own.slots[-1] - own.slots[old]) * slot_s
    sailed_m = np.where(np.isnan(sailed_m), _SAILED_M_PER_S * passed_s, sailed_m)
    apart_db = np.abs(own.levels_db[:, None, new] - own.levels_db[:, old, None]).min(axis=2)
    either = own.heard[:, old] | own.heard[:, new].any(axis=1, keepdims=True)
    compared = (np.isfinite(apart_db) & either).sum(axis=0)
    votes = (compared > 0) & ~(own.ranges_m[old] < _WITHIN_SIGHT_M)
    moved = ((apart_db > _MOVE_DB + _MOVE_DB_PER_M * sailed_m) & either).sum(axis=0)
    return votes, votes & (2 * moved >= compared)


def has_stepped(own: Series) -> bool:
    """Whether its power has changed at a stroke: on every antenna alike, between two calms."""
    span = 2 * _STEP_SLOTS + 1  # the middle slot holds some of either
    if len(own.slots) < span:
        return False
    windows = sliding_window_view(np.where(own.heard, own.levels_db, np.nan), span, axis=1)
    before, after = windows[..., :_STEP_SLOTS], windows[..., -_STEP_SLOTS:]
    steps_db = after.mean(axis=2) - before.mean(axis=2)
    heard = np.isfinite(steps_db)
    counts = np.maximum(heard.sum(axis=0), 1)
    step_db = np.nansum(steps_db, axis=0) / counts
    variance = (before.var(axis=2) + after.var(axis=2)) / 2 + np.square(steps_db - step_db) / 4
    doubt_db = np.sqrt(np.nansum(variance, axis=0)) / counts
    slopes_db = (before[..., -1] - before[..., 0] + after[..., -1] - after[..., 0]) / 2
    sloped_db = np.nansum(slopes_db, axis=0) / counts * (_STEP_SLOTS + 1) / (_STEP_SLOTS - 1)
    sudden_db = np.minimum(np.abs(step_db), np.abs(step_db - sloped_db))
    return bool((sudden_db > np.maximum(_STEP_DB, _STEP_RATIO * doubt_db)).any())
