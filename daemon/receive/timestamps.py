"""Telling a wrong timestamp from a clock that is offset, has stepped or has paused."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from ductwatch.adapters.errors import FrameError
from ductwatch.adapters.messages.level import Message
from ductwatch.solver.air.weather import OLDEST_WEATHER_S

# A new offset is believed once this many frames have kept it for this long. A backlog cannot:
# it arrives faster than it was taken, so its offset climbs.
_TRIAL_FRAMES = 3
_TRIAL_S = 2.0
_TRIAL_CLIMB_S = 1.5  # above the scatter of timestamps in whole seconds
_DRIFT_S_PER_S = 0.01  # far above any crystal's, and far below a stalled link's

_LOOKAHEAD_FRAMES = 16
_MAX_CLOCKS = 8
_UNCONFIRMED_PAUSE_S = 60.0  # a third of the default window, so it cannot empty one
_WEATHER_PAUSE_S = 3 * 3600.0  # between the readings of a deck log


def _refusal(ahead_s: float) -> FrameError:
    if ahead_s > 0:
        return FrameError("future", "time", f"{ahead_s:.6g} s ahead of what was expected")
    return FrameError("late", "time", f"{-ahead_s:.6g} s behind what was expected")


@dataclass
class _Trial:
    offset_s: float
    since_s: float
    frames: int = 0


class LiveClock:
    """Follows a receiver's clock against our monotonic one, which no step of ours can move."""

    def __init__(self, tolerance_s: float, wall_clock: Callable[[], float] | None) -> None:
        self._tolerance_s = tolerance_s
        self._wall_clock = wall_clock
        self._offset_s: float | None = None  # timestamp minus arrival, for the promptest frames
        self._followed_s = 0.0
        self._trial: _Trial | None = None

    def check(self, time: float, arrived_s: float) -> bool:
        """Whether a new offset has just been accepted. FrameError if the time cannot be right."""
        offset_s = time - arrived_s
        if self._offset_s is not None and abs(offset_s - self._offset_s) <= self._tolerance_s:
            drift_s = _DRIFT_S_PER_S * (arrived_s - self._followed_s)
            self._follow(max(offset_s, self._offset_s - drift_s), arrived_s)
            return False
        ahead_s = time - self._wall_clock() if self._wall_clock else None
        agrees_with_us = ahead_s is not None and abs(ahead_s) <= self._tolerance_s
        if self._offset_s is None and (agrees_with_us or ahead_s is None):
            self._follow(offset_s, arrived_s)
            return False
        if self._survives_trial(offset_s, arrived_s):
            self._follow(offset_s, arrived_s)
            return True
        if agrees_with_us:
            return False
        raise _refusal((ahead_s or 0) if self._offset_s is None else offset_s - self._offset_s)

    def _follow(self, offset_s: float, arrived_s: float) -> None:
        self._offset_s, self._followed_s, self._trial = offset_s, arrived_s, None

    def _survives_trial(self, offset_s: float, arrived_s: float) -> bool:
        trial = self._trial
        if trial is None or not -self._tolerance_s <= offset_s - trial.offset_s <= _TRIAL_CLIMB_S:
            trial = self._trial = _Trial(offset_s, arrived_s)
        trial.frames += 1
        return trial.frames >= _TRIAL_FRAMES and arrived_s - trial.since_s >= _TRIAL_S


def with_lookahead(
    frames: Iterable[Message | FrameError],
) -> Iterator[tuple[Message | FrameError, Iterable[Message | FrameError]]]:
    """Each item with the few that follow it, which hold only until the next is asked for."""
    ahead: deque[Message | FrameError] = deque()
    for frame in frames:
        ahead.append(frame)
        if len(ahead) > _LOOKAHEAD_FRAMES:
            yield ahead.popleft(), ahead
    while ahead:
        yield ahead.popleft(), ahead


class RecordedClock:
    """Makes one clock of a recording's timestamps. The frames after a jump show what it was."""

    def __init__(self, tolerance_s: float) -> None:
        self.now_s = 0.0
        self._tolerance_s = tolerance_s
        self._longest_pause_s = 0.0
        # One for each receiver's clock, and for each step back that one of them has taken.
        self._offsets_s: deque[float] = deque(maxlen=_MAX_CLOCKS)

    def advance(self, time: float, following: Iterable[Message | FrameError]) -> bool:
        """Whether the frame starts a new clock. FrameError if its time cannot be right."""
        if not self._offsets_s:
            self._offsets_s.append(0.0)
            self.now_s = time
        jump_s = self._jump_s(time)
        jumps = abs(jump_s) > self._tolerance_s
        next_times = [m.time for m in following if not isinstance(m, FrameError)] if jumps else []
        if not jumps or self._is_pause(jump_s, next_times):
            self._longest_pause_s = max(self._longest_pause_s, jump_s)
            self.now_s += max(jump_s, 0.0)
            return False
        followers = sum(abs(later - time) < abs(self._jump_s(later)) for later in next_times)
        if followers < min(_TRIAL_FRAMES - 1, max(len(next_times), 1)):
            raise _refusal(jump_s)
        self._offsets_s.append(time - self.now_s)
        return True

    def advance_seldom(self, time: float, following: Iterable[Message | FrameError]) -> float:
        """The same for weather and levels, which may come seldom and late. It returns the age."""
        if self._offsets_s and 0 < (late_s := -self._jump_s(time)) <= OLDEST_WEATHER_S:
            return late_s
        self._longest_pause_s = max(self._longest_pause_s, _WEATHER_PAUSE_S)
        self.advance(time, following)
        return 0.0

    def _jump_s(self, time: float) -> float:
        if len(self._offsets_s) == 1:
            return time - self._offsets_s[0] - self.now_s
        return min((time - offset_s - self.now_s for offset_s in self._offsets_s), key=abs)

    def _is_pause(self, jump_s: float, next_times: list[float]) -> bool:
        if jump_s < 0:
            return False
        if not next_times:
            return jump_s <= max(_UNCONFIRMED_PAUSE_S, 2 * self._longest_pause_s)
        tolerance_s = self._tolerance_s
        return not any(
            -tolerance_s <= self._jump_s(later) < jump_s - tolerance_s for later in next_times
        )
