"""The radio's frequency, rate and clock: from its tags, or from when its messages arrive."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from ductwatch.adapters.errors import FrameError
from ductwatch.adapters.gnuradio.tags import Tag
from ductwatch.adapters.host.logs import LimitedLog

_SAME_TIME_SAMPLES = 1.5  # an rx_time this near the count of samples marks no overflow
_SAME_HZ = 1e6  # a difference that no estimate would show

_PERIOD_S = 2.0  # long enough for one message in it to have come without delay
_PAUSE_S = 0.25  # well above the scheduling delays of a loaded computer
# How far pulses' times may stray. In 20 ms a mast leans by no more than its sensor's own error.
_STRAY_S, _MOST_STRAY_S = 0.02, 0.1
_LULL_S = 0.02  # with no pulse; several of any radar's intervals


@dataclass(frozen=True)
class Break:
    skipped: int  # samples that the radio dropped
    measured: bool = True  # otherwise that is only the least that it can have dropped


class RadioState:
    """A frequency tag beats the setting, since radios are retuned.

    A rate setting beats the tag, since a decimating block passes the radio's own rate on.
    """

    KEYS = ("rx_freq", "rx_rate", "rx_time")

    def __init__(
        self, frequency_hz: float | None, sample_rate_hz: float | None, converter_hz: float
    ) -> None:
        self._configured = frequency_hz, sample_rate_hz
        self._converter_hz = converter_hz
        self._log = LimitedLog(60.0)
        self.forget()

    def forget(self) -> None:
        self._frequency_hz, self._rate_hz = self._configured
        self._stamp: tuple[int, float, float] | None = None  # index, whole seconds, fraction

    @property
    def known(self) -> bool:
        return self._frequency_hz is not None and self._rate_hz is not None

    def require(self) -> tuple[float, float]:
        """The centre frequency and the sample rate."""
        if self._frequency_hz is None:
            raise _unknown("stream.frequency_hz", "rx_freq")
        if self._rate_hz is None:
            raise _unknown("stream.sample_rate_hz", "rx_rate")
        return self._frequency_hz, self._rate_hz

    def read(self, tags: Iterable[Tag]) -> Break | None:
        """Take in the tags of one item, and say what break in the samples they mark.

        A Soapy source repeats its frequency and rate after an overflow. If the radio has no clock
        to add, that is the only sign.
        """
        before = self._frequency_hz, self._rate_hz
        stated: set[object] = set()
        jumps: list[float | None] = []
        for tag in tags:
            match tag.key, tag.value:
                case "rx_freq", int(hz) | float(hz) if math.isfinite(hz):
                    self._retune(hz + self._converter_hz)
                case "rx_rate", int(hz) | float(hz) if 1 <= hz <= 1e10:
                    rate_hz = self._configured[1] or hz
                    if self._stamp and self._stamp[0] != tag.index and rate_hz != self._rate_hz:
                        self._stamp = None
                    self._rate_hz = rate_hz
                case "rx_time", (int(seconds), float(fraction)) if 0 <= fraction <= 1:
                    jumps.append(self._restamp(tag.index, seconds, fraction))
                case _:
                    continue
            stated.add(tag.key)
        retuned = before != (self._frequency_hz, self._rate_hz)
        if all(jump is not None and abs(jump) <= _SAME_TIME_SAMPLES for jump in jumps or [None]):
            return Break(0) if retuned else None
        if skipped := sum(max(round(jump or 0), 0) for jump in jumps):
            return Break(skipped)
        if not retuned and stated >= {"rx_freq", "rx_rate"}:
            if not jumps:
                self._stamp = None  # counting on from it would leave out the loss
            return Break(1, measured=False)
        return Break(0) if retuned or jumps else None

    def radio_time(self, index: int) -> float | None:
        if self._stamp is None or self._rate_hz is None:
            return None
        stamped, seconds, fraction = self._stamp
        return seconds + (fraction + (index - stamped) / self._rate_hz)

    def _retune(self, frequency_hz: float) -> None:
        configured_hz = self._configured[0] or frequency_hz
        if frequency_hz != self._frequency_hz and abs(frequency_hz - configured_hz) > _SAME_HZ:
            self._log.warning(
                "the rx_freq tag overrides stream.frequency_hz, until the next restart",
                frequency_hz=frequency_hz,
            )
        self._frequency_hz = frequency_hz

    def _restamp(self, index: int, seconds: float, fraction: float) -> float | None:
        """By how many samples the clock is ahead of the count, if that can be told."""
        last, self._stamp = self._stamp, (index, seconds, fraction)
        if last is None or self._rate_hz is None:
            return None
        return (seconds - last[1] + (fraction - last[2])) * self._rate_hz - (index - last[0])


def _unknown(setting: str, key: str) -> FrameError:
    detail = f"it is not set, and no {key} tag has come; a radio sends that only when it starts"
    return FrameError("bad_stream", setting, detail)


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


class SampleClock:
    """Keeps the intervals between pulses exact, by counting samples from one moment.

    It steps to the arrival clock only when it has strayed from it, and between sweeps if it can.
    """

    def __init__(self) -> None:
        self._time = self._rate_hz = self._count = 0.0
        self._pulse_time = -math.inf

    def heard_pulse(self, time: float) -> None:
        self._pulse_time = time

    def place(self, arrival_time: float, lost: float, count: int, rate_hz: float) -> float:
        """When `count` samples start, which follow `lost` ones and seem to start at that time."""
        self._count += lost
        time = self._time + self._count / rate_hz
        allowed_s = _STRAY_S if arrival_time - self._pulse_time > _LULL_S else _MOST_STRAY_S
        counting = self._pulse_time > -math.inf and rate_hz == self._rate_hz
        if not (counting and abs(time - arrival_time) <= allowed_s):
            time = self._time = arrival_time
            self._rate_hz, self._count = rate_hz, 0
        self._count += count
        return time
