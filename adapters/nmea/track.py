"""One quantity's recent readings, and its value at any moment among or just after them."""

import math
from bisect import bisect_left, bisect_right
from dataclasses import dataclass

import numpy as np

_KEPT_S = 30.0  # longer than any frame is late
_MAX_READINGS = 4096
_SAME_MOMENT_S = 0.003  # the fastest sensors send every 0.005 s
_REACH = 0.35  # of the fitted span: a cubic multiplies the readings' noise by about five there


@dataclass(frozen=True)
class Smoothing:
    degree: int
    window_s: float
    stale_s: float  # a longer silence starts the track anew
    holds: bool = False  # whether the last value stands until then, as a slow quantity's may
    circular: bool = False  # in degrees


class Track:
    """A local polynomial fit, which averages the sensor's noise and bridges its delay."""

    def __init__(self, smoothing: Smoothing) -> None:
        self._smoothing = smoothing
        self._times_s: list[float] = []
        self._values: list[float] = []
        self._fitted_span_s = (math.nan, math.nan)
        self._coefficients: list[float] = []

    def is_fresh(self, now_s: float) -> bool:
        return bool(self._times_s) and now_s - self._times_s[-1] <= self._smoothing.stale_s

    def add(self, at_s: float, value: float) -> None:
        times_s, values = self._times_s, self._values
        if not self.is_fresh(at_s):
            del times_s[:], values[:]
        if values and self._smoothing.circular:
            value = values[-1] + math.remainder(value - values[-1], 360)
        if times_s and at_s < times_s[-1] + _SAME_MOMENT_S:
            # Of a burst, only the last is as new as its arrival.
            times_s[-1], values[-1] = max(at_s, times_s[-1]), value
            self._fitted_span_s = (math.nan, math.nan)
            return
        times_s.append(at_s)
        values.append(value)
        if len(times_s) > _MAX_READINGS or times_s[0] < at_s - _KEPT_S:
            expired = max(bisect_left(times_s, at_s - _KEPT_S), 1)
            del times_s[:expired], values[:expired]

    def at(self, at_s: float) -> float | None:
        """None where the readings are too few or too far away. A circular value is not wrapped."""
        times_s, smoothing = self._times_s, self._smoothing
        if not times_s:
            return None
        first, last = self._around(at_s)
        start_s, span_s = times_s[first], times_s[last] - times_s[first]
        after = min(bisect_left(times_s, at_s), len(times_s) - 1)
        gap_s = min(abs(times_s[after] - at_s), abs(times_s[max(after - 1, 0)] - at_s))
        reach_s = _REACH * span_s
        if smoothing.holds:
            if gap_s > smoothing.stale_s:
                return None
            at_s = min(max(at_s, start_s - reach_s), start_s + span_s + reach_s)
        elif gap_s > reach_s or last - first < smoothing.degree or span_s < smoothing.window_s / 2:
            return None
        if first == last:
            return self._values[first]
        if self._fitted_span_s != (start_s, times_s[last]):
            self._fit(first, last)
        value, share = 0.0, (at_s - start_s) / span_s
        for coefficient in self._coefficients:
            value = value * share + coefficient
        return value

    def _around(self, at_s: float) -> tuple[int, int]:
        """The first and last readings to fit: centred on the moment, as far as they can be."""
        times_s, degree, window_s = self._times_s, self._smoothing.degree, self._smoothing.window_s
        end_s = min(max(at_s + window_s / 2, times_s[0] + window_s), times_s[-1])
        enough = max(bisect_left(times_s, at_s) + degree // 2, degree)
        last = min(max(bisect_right(times_s, end_s) - 1, enough), len(times_s) - 1)
        return max(min(bisect_left(times_s, end_s - window_s), last - degree), 0), last

    def _fit(self, first: int, last: int) -> None:
        start_s, end_s = self._fitted_span_s = self._times_s[first], self._times_s[last]
        shares = (np.array(self._times_s[first : last + 1]) - start_s) / (end_s - start_s)
        powers = np.vander(shares, min(self._smoothing.degree, last - first) + 1)
        self._coefficients = np.linalg.lstsq(powers, self._values[first : last + 1])[0].tolist()
