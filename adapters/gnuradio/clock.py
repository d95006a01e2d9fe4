"""Gives samples their times from when their messages arrive."""

import math

_PERIOD_S = 2.0  # long enough for one message in it to have come without delay
_PAUSE_S = 0.25  # well above the scheduling delays of a loaded computer


class ArrivalClock:
    """Counts samples at the nominal rate, and follows the least delayed messages.

    Delay only ever adds, so a backlog keeps its true, older times, and a burst stays in order.
    """

    def __init__(self) -> None:
        self._end_time: float | None = None
        self._arrived_s = self._since_s = 0.0
        self._least_lag_s = math.inf

    def paused(self, wall_s: float, duration_s: float) -> bool:
        """Whether a message comes so long after the last one that samples may be missing."""
        return not 0 <= wall_s - self._arrived_s < duration_s + _PAUSE_S

    def restart(self) -> None:
        self._end_time = None

    def place(
        self, wall_s: float, duration_s: float, lost_s: float, following_s: float
    ) -> tuple[float, float]:
        """When some samples start and end, given what was lost before them.

        `following_s` is the rest of their message, which arrived at `wall_s`.
        """
        latest_start = wall_s - following_s - duration_s
        if self._end_time is None or wall_s < self._arrived_s:
            self._end_time, self._since_s, self._least_lag_s = latest_start, wall_s, math.inf
        start_time = max(min(self._end_time + lost_s, latest_start), self._end_time)
        self._least_lag_s = min(self._least_lag_s, max(latest_start - start_time, 0.0))
        if wall_s - self._since_s >= _PERIOD_S:
            start_time += self._least_lag_s  # a slow crystal, unmarked loss or a step of the clock
            self._since_s, self._least_lag_s = wall_s, math.inf
        self._end_time, self._arrived_s = min(start_time + duration_s, wall_s), wall_s
        return start_time, self._end_time
