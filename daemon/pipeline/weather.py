"""The ship's weather as it stands: the newest of each quantity, less what is old or not weather."""

import math
from dataclasses import dataclass
from functools import cached_property

from ductwatch.solver.air.weather import (
    MEASURED_KEYS,
    OLDEST_WEATHER_S,
    SENSORS,
    WEATHER_KEYS,
    WeatherReading,
    all_zero,
)
from ductwatch.solver.observations.weather import WeatherObservation, observe_weather

_HOUR_S = 3600.0
# How long a sound instrument may give the very same number. The sea changes slowly, and so does
# the humidity of fog. A deck log in whole units has too few readings to be judged so.
_STEADY_HOURS = {"air_c": 4, "sea_c": 24, "humidity_percent": 4, "wind_m_per_s": 2}
_FOG_PERCENT, _FOG_HOURS = 97.0, 24
_STEADY_READINGS = 12
_FROZEN_S, _FROZEN_READINGS = 2 * _HOUR_S, 3  # all of them together, as from a logger that hangs
_DISTINCT_S = 60.0  # readings closer than this count as one
_LEAST_LIFE_S = 15.0  # what a table gives for now stands, though its nearest row be older
_SAME_MOMENT_S = 1.0


@dataclass
class _Quantity:
    value: float  # as last heard
    taken: float  # as in use
    measured_s: float
    until_s: float
    dated: bool  # whether `measured_s` is known
    counted_time: float  # of the last reading that counts toward the next two
    steady_s: float = 0.0
    repeats: int = 0

    def steady_for(self, duration_s: float, readings: int) -> bool:
        return self.steady_s >= duration_s and self.repeats >= readings


@dataclass(frozen=True)
class CurrentWeather:
    reading: WeatherReading  # what may be used
    age_s: float | None  # of the oldest of that
    stuck: list[str]
    zeros: bool  # the latest message held nothing else

    @cached_property
    def observation(self) -> WeatherObservation | None:
        return observe_weather(self.reading)


class ShipWeather:
    """Times that end in `_s` are on the pipeline's clock, and the others are the senders'."""

    def __init__(self) -> None:
        self.time: float | None = None  # of the newest message
        self.reading_time: float | None = None  # of the newest that held a usable value
        self.heard_s = -math.inf
        self._quantities: dict[str, _Quantity] = {}
        self._last: WeatherReading | None = None
        self._taken_s = self._zeros_s = -math.inf

    def note(
        self,
        reading: WeatherReading,
        time: float,
        at_s: float,
        age_s: float | None = 0.0,
        held_s: float = 0.0,
    ) -> None:
        """Values in use give way to these only once they have stood for `held_s`."""
        if abs(at_s - self.heard_s) < _SAME_MOMENT_S and reading == self._last:
            return  # pulses bring it by the thousand
        values = {key: v for key in WEATHER_KEYS if (v := getattr(reading, key)) is not None}
        if at_s >= self.heard_s:
            self._last, self.time, self.heard_s = reading, time, at_s
        if all_zero([value for key, value in values.items() if key in MEASURED_KEYS]):
            self._zeros_s = at_s
            return
        if values.keys() & MEASURED_KEYS and at_s == self.heard_s:
            self.reading_time = time
        self._zeros_s, takes = -math.inf, not 0 <= at_s - self._taken_s < held_s
        self._taken_s = at_s if takes else self._taken_s
        measured_s, dated = at_s - (age_s or 0.0), age_s is not None
        until_s = max(measured_s + OLDEST_WEATHER_S, at_s + _LEAST_LIFE_S)
        for key, value in values.items():
            new = _Quantity(value, value, measured_s, until_s, dated, time)
            if old := self._quantities.get(key):
                if measured_s < old.measured_s - _DISTINCT_S and at_s <= old.until_s:
                    continue  # overtaken on the way
                new.taken = value if takes or at_s > old.until_s else old.taken
                if value == old.value:
                    _count_repeat(new, old, fresh=dated and at_s - measured_s < _DISTINCT_S)
            self._quantities[key] = new

    def current(self, now_s: float) -> CurrentWeather | None:
        """None once all has aged out."""
        fresh = {key: each for key, each in self._quantities.items() if now_s <= each.until_s}
        zeros = now_s < self._zeros_s + OLDEST_WEATHER_S  # both are -inf until one is heard
        if not (zeros or fresh.keys() & MEASURED_KEYS):
            return None
        sensors = {key: fresh[key] for key in SENSORS if key in fresh}
        frozen = [each.steady_for(_FROZEN_S, _FROZEN_READINGS) for each in sensors.values()]
        stuck = [
            key
            for key, each in sensors.items()
            if (len(frozen) > 1 and all(frozen))
            or each.steady_for(_longest_steady_s(key, each.value), _STEADY_READINGS)
        ]
        ages_s = [now_s - q.measured_s for k, q in sensors.items() if q.dated and k not in stuck]
        reading = WeatherReading(**{key: q.taken for key, q in fresh.items() if key not in stuck})
        return CurrentWeather(reading, max(*ages_s, 0.0) if ages_s else None, stuck, zeros)


def _count_repeat(new: _Quantity, old: _Quantity, *, fresh: bool) -> None:
    """A value that is only being held over, between two readings, is no repeat."""
    passed_s = new.counted_time - old.counted_time
    new.steady_s, new.repeats = old.steady_s, old.repeats
    if fresh and passed_s >= _DISTINCT_S:
        new.steady_s, new.repeats = old.steady_s + passed_s, old.repeats + 1
    elif passed_s >= 0:
        new.counted_time = old.counted_time


def _longest_steady_s(key: str, value: float) -> float:
    in_fog = key == "humidity_percent" and value >= _FOG_PERCENT
    return _HOUR_S * (_FOG_HOURS if in_fog else _STEADY_HOURS[key])
