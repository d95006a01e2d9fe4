"""The ship's weather over the last few minutes, from its instruments' sentences."""

import cmath
import math
from collections import deque
from collections.abc import Mapping
from typing import NamedTuple

from ductwatch.adapters.host.logs import LimitedLog
from ductwatch.adapters.nmea.fields import type_of
from ductwatch.adapters.nmea.following import MIXED
from ductwatch.adapters.nmea.senders import Instrument
from ductwatch.adapters.nmea.sieve import Pace, Sieve
from ductwatch.adapters.nmea.transducers import Names
from ductwatch.adapters.nmea.weather_sentences import STATION_TYPES
from ductwatch.solver.air.weather import (
    OLDEST_WEATHER_S,
    USUAL_PRESSURE_HPA,
    WEATHER_RANGES,
    WeatherReading,
)
from ductwatch.solver.refractivity import relative_humidity_percent, wet_bulb_humidity_percent

MEAN_OVER_S = 300.0  # the bulk formula is for means; gusts last seconds, and the air takes longer
STEP_S = 10.0  # a reading stands this long, since each new one costs a run of the bulk formula
_HANDOVER_S = 90.0  # a silence after which a less trusted instrument is taken instead
_SPEED_STALE_S = 15.0  # a ship takes longer than this to change its speed much
_FASTEST_SHIP_M_PER_S = 40.0
_FASTEST_CURRENT_M_PER_S = 2.5  # a speed log that is further from the satellites' speed has failed
_UNDER_WAY_M_PER_S = 0.5  # and so has one that reads nothing at this speed, as a fouled wheel does
_WIND, _HUMIDITY = "wind_m_per_s", "humidity_percent"
# Ranks of a wind that we work out, beside those of STATION_TYPES. The bulk formula wants the wind
# over the water. Failing that, any instrument's own true wind comes before ours.
_LAST = len(STATION_TYPES)
_FROM_APPARENT, _LESS_CURRENT, _OVER_GROUND = -2, -1, _LAST
_NAMED = -2 * _LAST  # added for the transducer that the user has named
# A greater jump is not one instrument's. The wind has none, since gusts are as great.
_JUMPS = {"air_c": 1.0, "sea_c": 1.0, "humidity_percent": 5.0, "pressure_hpa": 2.0}


class _Way(NamedTuple):
    """The ship's speed, and its course: from north over the ground, from the bow through water."""

    at_s: float = -math.inf
    m_per_s: float = 0.0
    course_deg: float | None = None
    instrument: Instrument | None = None

    def velocity(self, bow_deg: float = 0.0) -> complex:
        """Ahead is real, and to starboard imaginary. Without a course, the ship goes ahead."""
        turn_deg = 0.0 if self.course_deg is None else self.course_deg - bow_deg
        return cmath.rect(self.m_per_s, math.radians(turn_deg))


class _Mean:
    """One instrument's readings, summed by steps of time so that its rate does not matter."""

    def __init__(self, key: str, instrument: Instrument, rank: int) -> None:
        self.instrument, self.rank = instrument, rank
        self.sieve = Sieve(Pace(_JUMPS.get(key, math.inf), 0.0, _HANDOVER_S))
        self.heard_s = -math.inf
        self._steps: deque[tuple[float, float, int]] = deque()  # start, sum, count

    def add(self, at_s: float, value: float) -> bool:
        verdict = self.sieve.sift(at_s, value)
        if verdict == "skip":
            return False
        if verdict == "restart":
            self._steps.clear()
        steps, self.heard_s = self._steps, at_s
        start_s, total, count = at_s, 0.0, 0
        if steps and at_s < steps[-1][0] + STEP_S:
            start_s, total, count = steps.pop()
        steps.append((start_s, total + value, count + 1))
        while steps[0][0] < at_s - MEAN_OVER_S:
            steps.popleft()
        return True

    @property
    def value(self) -> float:
        _, totals, counts = zip(*self._steps, strict=True)
        return round(float(sum(totals) / sum(counts)), 2)


class Station:
    """For one thread at a time. Times are on any one clock that never goes back."""

    def __init__(self, log: LimitedLog, names: Names) -> None:
        self._log = log
        self._named = {(str(key), name.upper()) for key, name in names.items()}
        self._means: dict[str, _Mean] = {}
        self._ways = {"ground_m_per_s": _Way(), "water_m_per_s": _Way()}
        self._first_apparent_s = math.inf
        self._reading: WeatherReading | None = None
        self._stands_until_s = -math.inf

    @property
    def ever_heard(self) -> bool:
        return bool(self._means) or self._first_apparent_s < math.inf

    @property
    def heard_s(self) -> float:
        """When any quantity last was."""
        return max((mean.heard_s for mean in self._means.values()), default=-math.inf)

    @property
    def instruments(self) -> dict[str, Instrument]:
        """The one that is followed for each quantity."""
        return {key: mean.instrument for key, mean in self._means.items()}

    @property
    def mixed(self) -> dict[str, Instrument]:
        """Those of them that seem to be two instruments."""
        return {key: mean.instrument for key, mean in self._means.items() if mean.sieve.mixed}

    def take(
        self,
        instrument: Instrument,
        values: Mapping[str, float],
        transducers: Mapping[str, str],
        at_s: float,
        heading_deg: float | None,
    ) -> bool:
        """Take what `parse_weather` gave, and say whether any of it was used."""
        rank, used = STATION_TYPES.index(type_of(instrument.address)), False
        for key, way in self._ways.items():
            free = way.instrument == instrument or at_s > way.at_s + _SPEED_STALE_S
            if free and abs(values.get(key, math.inf)) <= _FASTEST_SHIP_M_PER_S:
                course_deg = values.get("course_deg", values.get("drift_deg"))
                self._ways[key] = _Way(at_s, values[key], course_deg, instrument)
                used = True
        found = [(key, key, values[key], rank) for key in WEATHER_RANGES if key in values]
        if wind := self._worked_out_wind(values, at_s, heading_deg):
            found.insert(0, (_WIND, "apparent_m_per_s", *wind))
        if _HUMIDITY not in values and (humidity := self._worked_out_humidity(values, at_s)):
            # With the air's temperature from another sentence, any hygrometer comes before it.
            found.append((_HUMIDITY, *humidity, rank if "air_c" in values else _LAST))
        for key, measured, value, own_rank in found:
            name = transducers.get(measured, "")
            own_rank += _NAMED * ((measured, name) in self._named)
            used |= self._add(key, value, instrument._replace(transducer=name), own_rank, at_s)
        return used

    def is_under_way(self, now_s: float) -> bool:
        """Whether a speed is reported that no current past a ship at anchor would give."""
        fresh = (way for way in self._ways.values() if now_s <= way.at_s + _SPEED_STALE_S)
        return any(abs(way.m_per_s) > _FASTEST_CURRENT_M_PER_S for way in fresh)

    def means(self, now_s: float) -> WeatherReading | None:
        """Of what is fresh; None if nothing is."""
        fresh = {key: mean.value for key, mean in self._fresh(now_s).items()}
        return WeatherReading(**fresh) if fresh else None

    def reading(self, now_s: float) -> WeatherReading | None:
        """The `means`, as they stood at the last step."""
        if now_s >= self._stands_until_s:
            self._reading, self._stands_until_s = self.means(now_s), now_s + STEP_S
        return self._reading

    def ages_s(self, now_s: float) -> list[float]:
        """Since each quantity that is fresh was last heard."""
        return [now_s - mean.heard_s for mean in self._fresh(now_s).values()]

    def _fresh(self, now_s: float) -> dict[str, _Mean]:
        return {k: m for k, m in self._means.items() if now_s <= m.heard_s + OLDEST_WEATHER_S}

    def _add(self, key: str, value: float, instrument: Instrument, rank: int, at_s: float) -> bool:
        (least, most), address = WEATHER_RANGES[key], instrument.address
        if not least <= value <= most:
            why = f"{value:g} is not between {least:g} and {most:g}"
            self._log.warning("NMEA weather left out", key, quantity=key, sentence=address, why=why)
            return False
        mean = self._means.get(key)
        if mean is None or (mean.instrument, mean.rank) != (instrument, rank):
            if mean and mean.rank <= rank and at_s <= mean.heard_s + _HANDOVER_S:
                return False
            mean = self._means[key] = _Mean(key, instrument, rank)
            sender = str(instrument.sender)
            self._log.info("NMEA talker chosen", key, quantity=key, sentence=address, sender=sender)
        if at_s > mean.heard_s + OLDEST_WEATHER_S:
            self._stands_until_s = -math.inf  # a new quantity shows at once
        if mean.sieve.mixed:
            self._log.warning(MIXED, key, quantity=key, instrument=str(instrument))
        return mean.add(at_s, value)

    def _worked_out_humidity(
        self, values: Mapping[str, float], at_s: float
    ) -> tuple[str, float] | None:
        """What it is from, and its value."""
        key = next((key for key in ("dew_point_c", "wet_bulb_c") if key in values), None)
        if key is None:
            return None
        known = {name: mean.value for name, mean in self._fresh(at_s).items()} | dict(values)
        air_c, (least_c, most_c) = known.get("air_c", math.nan), WEATHER_RANGES["air_c"]
        if not (least_c <= air_c <= most_c and 2 * least_c <= values[key] <= most_c):
            return None
        if key == "dew_point_c":
            return key, float(relative_humidity_percent(air_c, values[key]))
        barometer = self._means.get("pressure_hpa")  # 30 hPa moves the humidity by under 1 %
        pressure_hpa = barometer.value if barometer else USUAL_PRESSURE_HPA
        return key, float(wet_bulb_humidity_percent(air_c, values[key], pressure_hpa))

    def _worked_out_wind(
        self, values: Mapping[str, float], at_s: float, heading_deg: float | None
    ) -> tuple[float, int] | None:
        """Its speed and its rank. Each reading is turned before any is averaged."""
        ground, water = self._fresh_ways(at_s)
        over_ground = None
        if ground:
            known = ground.course_deg is not None and heading_deg is not None
            over_ground = ground.velocity(heading_deg or 0.0) if known else ground.m_per_s
            if known and water and values.get(_WIND, -1) >= 0 and "wind_from_deg" in values:
                from_deg = values["wind_from_deg"] - (heading_deg or 0.0)
                apparent = cmath.rect(values[_WIND], math.radians(from_deg)) + over_ground
                return abs(apparent - water.velocity()), _LESS_CURRENT
        if "apparent_m_per_s" not in values:
            return None
        self._first_apparent_s = min(self._first_apparent_s, at_s)
        if values["apparent_m_per_s"] < 0:
            return None
        apparent = cmath.rect(values["apparent_m_per_s"], math.radians(values["apparent_deg"]))
        if water:
            return abs(apparent - water.velocity()), _FROM_APPARENT
        if over_ground is not None:
            return abs(apparent - over_ground), _OVER_GROUND
        if _WIND not in self._means and at_s > self._first_apparent_s + _SPEED_STALE_S:
            self._log.warning("NMEA wind is apparent, and true wind needs VHW, VBW, VTG or RMC")
        return None

    def _fresh_ways(self, at_s: float) -> tuple[_Way | None, _Way | None]:
        """Over the ground, and through the water."""
        ground, water = (
            w if at_s <= w.at_s + _SPEED_STALE_S else None for w in self._ways.values()
        )
        if ground and water:
            fouled = not water.m_per_s and ground.m_per_s > _UNDER_WAY_M_PER_S
            if fouled or abs(ground.m_per_s - abs(water.m_per_s)) > _FASTEST_CURRENT_M_PER_S:
                self._log.warning("the speed log is far from the speed over the ground; not used")
                return ground, None
        return ground, water
