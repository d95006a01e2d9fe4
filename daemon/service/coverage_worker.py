"""The daemon's coverage diagram: computed aside, for a viewer, and only when it would differ."""

import math
import os
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import structlog

from ductwatch.adapters.messages.saved_update import conditions_of
from ductwatch.adapters.messages.update import Estimator, ProfileTable
from ductwatch.daemon.config.service import RadioSettings
from ductwatch.solver.arrays import Floats
from ductwatch.solver.propagation.coverage import Conditions, Coverage, compute_coverage

# Changes in the shape of M. The first is about the width of a good estimate's band. The second
# is a tenth of a strong duct: no longer the same air.
REDRAW_M_UNITS = 1.0
OUTDATED_M_UNITS = 5.0
REDRAW_EVERY_S = 10.0
REFRESH_AFTER_S = 300.0  # for a drift too slow to stand out from the scatter of the draws
RETRY_AFTER_S = 60.0
# Air that keeps changing gets this share of a core, after a burst for one or two diagrams.
_CORE_SHARE = 0.15
_BURST_S = 10.0

_SEEN_HEIGHTS_M = np.geomspace(1.0, 800.0, 300)  # M in the lowest metre hardly touches the field
_ANCHOR_M = 30.0  # the array sees the shape of M best below this, and its level not at all
_TURNS_NOTHING_M_UNITS = 30.0  # air this far above the M near the sea sends no ray back
_CHANCE_ERRORS = 4.0  # two sets of draws from one estimate seldom differ by more standard errors
_WAVE_M_PER_M_UNIT = 0.15  # the change of the sea that matters about as much as one M-unit
# The march frees the interpreter's lock in each transform. It also rests as long as it works, so
# that on a small computer the receiver and the solver still find a free core.
_REST_PER_WORK = 1.0
_NICENESS = 5  # not the lowest priority: starved while it held the lock, it would stall the others

_log = structlog.get_logger()


class _ClosedError(Exception):
    pass


@dataclass(frozen=True, eq=False)
class Diagram:
    coverage: Coverage
    time: float  # when the update that gave the profile was published


def change_m_units(before: Conditions, after: Conditions) -> float:
    """How far the air has moved, leaving out what fresh draws of the same air would show."""
    if (before.unconfirmed, bool(before.draws)) != (after.unconfirmed, bool(after.draws)):
        return math.inf
    old, new = _shapes(before), _shapes(after)
    # From the median, so that a layer in one draw or two does not pass for a wider spread.
    old_spread, new_spread = (abs(each - np.median(each, axis=0)) for each in (old, new))
    sea = abs(after.wave_rms_m - before.wave_rms_m) / _WAVE_M_PER_M_UNIT
    return max(_beyond_chance(old, new), _beyond_chance(old_spread, new_spread), sea)


def _beyond_chance(old: Floats, new: Floats) -> float:
    by_chance = _CHANCE_ERRORS * np.sqrt(old.var(axis=0) / len(old) + new.var(axis=0) / len(new))
    moved = new.mean(axis=0) - old.mean(axis=0)
    return float(np.ptp(moved - np.clip(moved, -by_chance, by_chance)))


def _shapes(conditions: Conditions) -> Floats:
    profiles = conditions.telling_draws or [conditions.profile]
    m_units = np.array([profile(_SEEN_HEIGHTS_M) for profile in profiles])
    level = m_units[:, _SEEN_HEIGHTS_M < _ANCHOR_M].mean(axis=1, keepdims=True)
    return np.asarray(np.minimum(m_units - level, _TURNS_NOTHING_M_UNITS))


class CoverageCache:
    """For one radio. Any thread may call it."""

    def __init__(
        self,
        settings: RadioSettings,
        *,
        clock: Callable[[], float] = time.monotonic,
        give_way: Callable[[], object] = lambda: None,
    ) -> None:
        """`give_way` is called between columns, and returns when more urgent work is done."""
        self._give_way = give_way
        self.settings = settings
        self.diagram: Diagram | None = None
        self.failed = False
        self._clock = clock
        self._finished_s = -math.inf
        self._paid_s = -math.inf  # when the work done so far will have been within its share
        self._worker: threading.Thread | None = None
        self._lock = threading.Lock()
        self._closed = threading.Event()

    def get(self, table: ProfileTable, estimator: Estimator, published: float) -> Diagram | None:
        """The diagram, if it still stands for this profile. A newer one is begun if that is due."""
        conditions = conditions_of(table, estimator)
        with self._lock:
            busy = self._worker is not None and self._worker.is_alive()
            diagram = self.diagram
            change = change_m_units(diagram.coverage.conditions, conditions) if diagram else np.inf
            if self._is_due(change) and not busy and not self._closed.is_set():
                self._worker = threading.Thread(
                    target=self._work, args=(conditions, published), name="coverage", daemon=True
                )
                self._worker.start()
        return None if change > OUTDATED_M_UNITS else diagram

    def wait(self) -> None:
        """Until the diagram that is being computed, if any, is done."""
        with self._lock:
            worker = self._worker
        if worker is not None:
            worker.join()

    def close(self) -> None:
        """The worker stops by itself at its next column."""
        self._closed.set()

    def _is_due(self, change: float) -> bool:
        if self.failed:
            due_s = self._finished_s + RETRY_AFTER_S
        elif change > OUTDATED_M_UNITS:
            due_s = self._paid_s - _BURST_S / _CORE_SHARE
        else:  # the burst is kept for when there is no diagram to show
            wait_s = REDRAW_EVERY_S if change > REDRAW_M_UNITS else REFRESH_AFTER_S
            due_s = max(self._finished_s + wait_s, self._paid_s)
        return self._clock() >= due_s

    def _work(self, conditions: Conditions, published: float) -> None:
        if sys.platform == "linux":  # elsewhere it would slow the whole process, not this thread
            with suppress(OSError):  # a hardened unit may forbid it
                os.nice(_NICENESS)
        started_s, rested_s = self._clock(), time.thread_time()

        def rest() -> None:
            nonlocal rested_s
            if self._closed.wait(_REST_PER_WORK * (time.thread_time() - rested_s)):
                raise _ClosedError
            self._give_way()
            rested_s = time.thread_time()

        try:
            coverage = compute_coverage(conditions, self.settings.threshold, rest)
            self.diagram, self.failed = Diagram(coverage, published), False
        except _ClosedError:
            pass
        except Exception:
            self.failed = True
            _log.exception("coverage could not be computed")
        self._paid_s = max(self._paid_s, started_s) + time.thread_time() / _CORE_SHARE
        self._finished_s = self._clock()
