"""Puts other machines' timestamps on our monotonic clock."""

import math
from collections import OrderedDict
from collections.abc import Hashable
from typing import Literal, NamedTuple

ReceiverClock = Literal["auto", "shared", "own"]

# The least lag is forgotten after two such spells, so that a clock may drift or step.
_SPELL_S = 2.5
_SPELL_MESSAGES = 2
_STEP_S = 5.0  # a message this much later than the promptest means a new clock
_USUAL_LATENCY_S = (-0.005, 0.25)  # of a receiver's buffers; any other lag is its clock's error
_MAX_SOURCES = 1024


class LeastLag:
    """Arrival less timestamp for the promptest recent messages, which the network did not hold."""

    def __init__(self) -> None:
        self._before_s = self._lately_s = math.inf
        self._since_s = -math.inf
        self._messages = 0

    def observe(self, lag_s: float, arrived_s: float) -> float:
        if lag_s > min(self._before_s, self._lately_s) + _STEP_S:
            self._before_s = self._lately_s = math.inf
        if arrived_s > self._since_s + _SPELL_S and self._messages >= _SPELL_MESSAGES:
            self._before_s, self._lately_s = self._lately_s, math.inf
            self._since_s, self._messages = arrived_s, 0
        self._lately_s = min(self._lately_s, lag_s)
        self._messages += 1
        return min(self._before_s, self._lately_s)


class FrameAge(NamedTuple):
    age_s: float = 0.0  # on arrival
    doubted_s: float = 0.0  # its lag, if that was only guessed to be the error of a clock


class FrameClock:
    """Finds when frames were taken. Sources may come from receivers with different clocks."""

    def __init__(self, mode: ReceiverClock) -> None:
        self.latest = FrameAge()
        self._mode = mode
        self._lags: OrderedDict[Hashable, LeastLag] = OrderedDict()

    def age_s(self, source: Hashable, lag_s: float, arrived_s: float) -> float:
        """How old a frame was on arrival, given that our wall clock was `lag_s` past its time."""
        self.latest = self._age(source, lag_s, arrived_s)
        return self.latest.age_s

    def _age(self, source: Hashable, lag_s: float, arrived_s: float) -> FrameAge:
        if self._mode == "shared":
            return FrameAge(lag_s)
        lags = self._lags.setdefault(source, LeastLag())
        self._lags.move_to_end(source)
        if len(self._lags) > _MAX_SOURCES:
            self._lags.popitem(last=False)
        least_s = lags.observe(lag_s, arrived_s)
        low_s, high_s = _USUAL_LATENCY_S
        if self._mode == "auto" and (low_s <= lag_s <= high_s or low_s <= least_s <= high_s):
            return FrameAge(lag_s)
        return FrameAge(lag_s - least_s, lag_s if self._mode == "auto" and least_s > 0 else 0.0)


class SensorClock:
    """Finds when a sensor's readings would have arrived, had the network not held them."""

    _OVERTAKEN_S = 0.5  # a stamp further back than this is a step, or midnight

    def __init__(self) -> None:
        self._lags = LeastLag()
        self._last_stamp_s = -math.inf

    def moment_s(self, stamp_s: float | None, arrived_s: float) -> float | None:
        """None for a reading that a later one has overtaken."""
        if stamp_s is None or stamp_s == self._last_stamp_s:  # stopped, or in whole seconds
            return arrived_s
        if stamp_s < self._last_stamp_s:
            if stamp_s > self._last_stamp_s - self._OVERTAKEN_S:
                return None
            self._lags = LeastLag()
        self._last_stamp_s = stamp_s
        return stamp_s + self._lags.observe(arrived_s - stamp_s, arrived_s)
