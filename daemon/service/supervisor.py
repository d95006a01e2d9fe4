"""Watches the threads, the host's clocks and the heap, and tells systemd how things stand."""

import time
from collections.abc import Mapping, Sequence

import structlog

from ductwatch.adapters.host.logs import LimitedLog
from ductwatch.adapters.host.process import notify, trim_heap, watchdog_interval_s
from ductwatch.adapters.web.metrics import Metrics
from ductwatch.daemon.config.service import UpdateSettings
from ductwatch.daemon.service.publisher import Publisher
from ductwatch.daemon.service.threads import SupervisedThread

log = structlog.get_logger()

_PAUSE_S = 2.0  # between two checks; a loaded machine does not delay a thread by this much
_CLOCK_STEP_S = 1.0  # NTP slews errors smaller than this, or steps too little to matter
_TRIM_EVERY_S = 5.0  # the pages that are in regular use come back within one update
_HUNG = "The solver has stopped making progress; restart ductwatch unless systemd does so."


class Supervisor:
    """For one thread, apart from `hung`, which any may read."""

    def __init__(
        self,
        threads: Sequence[SupervisedThread],
        publisher: Publisher,
        metrics: Metrics,
        pace: UpdateSettings,
        http_counts: Mapping[str, int],
    ) -> None:
        self.pace = pace
        self.hung: frozenset[str] = frozenset()
        self._threads = threads
        self._publisher = publisher
        self._faults = metrics.faults
        self._ping_every_s = watchdog_interval_s()
        self._checked_s = self._awake_since_s = self._withdrawn_s = time.monotonic()
        self._trimmed_s = self._checked_s
        self._pinged_s = float("-inf")
        self._wall_offset_s = time.time() - time.monotonic()
        self._status: str | None = None
        self._http_counts = http_counts
        self._http_cut = 0
        self._limited = LimitedLog(interval_s=60)

    def check(self) -> None:
        """Call it many times a second."""
        now_s = time.monotonic()
        self._check_clocks(now_s)
        self._check_progress(now_s)
        self._ping(now_s)
        self._report_status()
        self._report_http()
        if now_s - self._trimmed_s >= _TRIM_EVERY_S:
            self._trimmed_s = now_s
            trim_heap()

    def _check_clocks(self, now_s: float) -> None:
        if now_s - self._checked_s > _PAUSE_S:
            self._faults.labels("pause").inc()
            log.warning("the process was paused", seconds=round(now_s - self._checked_s, 1))
            self._awake_since_s = now_s
        self._checked_s = now_s
        offset_s = time.time() - now_s
        if time.monotonic() - now_s > _CLOCK_STEP_S / 2:
            return  # held up between the two readings
        if abs(step_s := offset_s - self._wall_offset_s) > _CLOCK_STEP_S:
            self._faults.labels("clock_step").inc()
            log.warning("the system clock stepped", seconds=round(step_s, 1))
        self._wall_offset_s = offset_s

    def _check_progress(self, now_s: float) -> None:
        for thread in self._threads:
            still_s = now_s - max(thread.progressed_s, self._awake_since_s)
            if still_s > self.pace.hang_s and thread.name not in self.hung:
                self.hung |= {thread.name}
                self._faults.labels(f"{thread.name}_hang").inc()
                log.error("a thread has hung", thread=thread.name, exception=thread.stack())
            elif thread.name in self.hung and now_s - thread.progressed_s <= self.pace.hang_s:
                self.hung -= {thread.name}
                log.info("the thread is running again", thread=thread.name)
        if "solver" in self.hung and now_s - self._withdrawn_s >= self.pace.status_every_s:
            self._withdrawn_s = now_s
            self._publisher.repeat(voided_by=_HUNG)

    def _ping(self, now_s: float) -> None:
        """Only if every thread has got on since the last ping. Waiting for frames is getting on."""
        if self._ping_every_s is None or now_s - self._pinged_s < self._ping_every_s:
            return
        if all(thread.progressed_s > self._pinged_s for thread in self._threads):
            notify("WATCHDOG=1")
            self._pinged_s = now_s

    def _report_status(self) -> None:
        update = self._publisher.latest
        if update and update["status"] != self._status:
            self._status = update["status"]
            text = f"{self._status}: {update['reason']}" if update["reason"] else self._status
            notify(f"STATUS={text}")

    def _report_http(self) -> None:
        cut = self._http_counts["timed_out"] + self._http_counts["displaced"]
        if cut > self._http_cut:
            self._http_cut = cut
            self._limited.warning("slow or stuck HTTP clients were cut off", so_far=cut)
