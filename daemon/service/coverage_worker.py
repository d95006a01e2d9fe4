"""The daemon's coverage diagram: computed aside, for a viewer, and only when it would differ."""

import os
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import structlog

from ductwatch.adapters.messages.update import ProfileTable
from ductwatch.daemon.config.coverage import RadioSettings
from ductwatch.solver.profiles import Profile, standard_atmosphere, tabulated
from ductwatch.solver.propagation.coverage import Coverage
from ductwatch.solver.propagation.loss import Loss, propagation_loss

# Changes in the shape of M. The first is about the width of a good estimate's band. The second
# is a tenth of the strongest duct in the default bounds: no longer the same air.
REDRAW_M_UNITS = 1.0
OUTDATED_M_UNITS = 5.0
REDRAW_EVERY_S = 10.0
RETRY_AFTER_S = 60.0
_SEEN_HEIGHTS_M = np.arange(1.0, 250.0)  # M in the lowest metre hardly touches the field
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
    profile: Profile
    time: float  # when the update that gave the profile was published


class CoverageCache:
    """For one radio. Any thread may call it."""

    def __init__(
        self, settings: RadioSettings, *, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self.settings = settings
        self.diagram: Diagram | None = None
        self.failed = False
        self._clock = clock
        self._standard: Loss | None = None
        self._finished_s = -np.inf
        self._worker: threading.Thread | None = None
        self._lock = threading.Lock()
        self._closed = threading.Event()

    def look(self, table: ProfileTable, published: float) -> Diagram | None:
        """The diagram, if it still stands for this profile. A newer one is begun if that is due."""
        profile = tabulated(table["height_m"], table["m_units"])
        with self._lock:
            busy = self._worker is not None and self._worker.is_alive()
            diagram, change = self.diagram, np.inf
            if diagram is not None:
                change = np.ptp(profile(_SEEN_HEIGHTS_M) - diagram.profile(_SEEN_HEIGHTS_M))
            outdated = change > OUTDATED_M_UNITS
            wait_s = RETRY_AFTER_S if self.failed else 0.0 if outdated else REDRAW_EVERY_S
            due = change > REDRAW_M_UNITS and self._clock() >= self._finished_s + wait_s
            if due and not busy and not self._closed.is_set():
                self._worker = threading.Thread(
                    target=self._work, args=(profile, published), name="coverage", daemon=True
                )
                self._worker.start()
        return None if outdated else diagram

    def wait(self) -> None:
        """Until the diagram that is being computed, if any, is done."""
        with self._lock:
            worker = self._worker
        if worker is not None:
            worker.join()

    def close(self) -> None:
        """The worker stops by itself at its next column."""
        self._closed.set()

    def _work(self, profile: Profile, published: float) -> None:
        settings = self.settings
        if sys.platform == "linux":  # elsewhere it would slow the whole process, not this thread
            with suppress(OSError):  # a hardened unit may forbid it
                os.nice(_NICENESS)
        try:
            self._standard = self._standard or self._loss(standard_atmosphere)
            losses = self._loss(profile), self._standard
            coverage = Coverage(settings.radio, settings.view, settings.free_space_range_m, *losses)
            self.diagram, self.failed = Diagram(coverage, profile, published), False
        except _ClosedError:
            pass
        except Exception:
            self.failed = True
            _log.exception("coverage could not be computed")
        self._finished_s = self._clock()

    def _loss(self, profile: Profile) -> Loss:
        rested_s = time.thread_time()

        def rest() -> None:
            nonlocal rested_s
            if self._closed.wait(_REST_PER_WORK * (time.thread_time() - rested_s)):
                raise _ClosedError
            rested_s = time.thread_time()

        return propagation_loss(profile, self.settings.radio, self.settings.view, after_column=rest)
