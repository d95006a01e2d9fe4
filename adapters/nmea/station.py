"""The ship's weather over the last few minutes, from its instruments' sentences."""

import math
from collections import deque
from collections.abc import Mapping

from ductwatch.adapters.host.logs import LimitedLog
from ductwatch.adapters.nmea.sentences import type_of
from ductwatch.adapters.nmea.weather_sentences import STATION_TYPES
from ductwatch.solver.air.weather import WEATHER_RANGES, WeatherReading

MEAN_OVER_S = 300.0  # the bulk formula is for means; gusts last seconds, and the air takes longer
STALE_S = 900.0  # some stations report only every ten minutes
_STEP_S = 10.0  # a reading stands this long, since each new one costs a run of the bulk formula
_HANDOVER_S = 90.0  # a silence after which a less trusted instrument is taken instead
_SPEED_STALE_S = 15.0  # a ship takes longer than this to change its speed much
_FASTEST_SHIP_M_PER_S = 40.0
_WIND = "wind_m_per_s"


class _Mean:
    """One instrument's readings, summed by steps of time so that its rate does not matter."""

    def __init__(self, address: str, rank: int) -> None:
        self.address, self.rank = address, rank
        self.heard_s = -math.inf
        self._steps: deque[tuple[float, float, int]] = deque()  # start, sum, count

    def add(self, at_s: float, value: float) -> None:
        steps, self.heard_s = self._steps, at_s
        start_s, total, count = at_s, 0.0, 0
        if steps and at_s < steps[-1][0] + _STEP_S:
            start_s, total, count = steps.pop()
        steps.append((start_s, total + value, count + 1))
        while steps[0][0] < at_s - MEAN_OVER_S:
            steps.popleft()

    @property
    def value(self) -> float:
        _, totals, counts = zip(*self._steps, strict=True)
        return round(float(sum(totals) / sum(counts)), 2)


class Station:
    """For one thread at a time. Times are on any one clock that never goes back."""

    def __init__(self, log: LimitedLog) -> None:
        self._log = log
        self._means: dict[str, _Mean] = {}
        self._over_ground: tuple[float, float, float | None] = (-math.inf, 0.0, None)
        self._through_water = (-math.inf, 0.0)
        self._first_apparent_s = math.inf
        self._reading: WeatherReading | None = None
        self._stands_until_s = -math.inf

    @property
    def ever_heard(self) -> bool:
        return bool(self._means) or self._first_apparent_s < math.inf

    def take(
        self, address: str, values: Mapping[str, float], at_s: float, heading_deg: float | None
    ) -> bool:
        """Take what `parse_weather` gave, and say whether any of it was used."""
        rank, used = STATION_TYPES.index(type_of(address)), False
        if abs(values.get("ground_m_per_s", math.inf)) <= _FASTEST_SHIP_M_PER_S:
            self._over_ground = at_s, values["ground_m_per_s"], values.get("course_deg")
            used = True
        if abs(values.get("water_m_per_s", math.inf)) <= _FASTEST_SHIP_M_PER_S:
            self._through_water, used = (at_s, values["water_m_per_s"]), True
        if "apparent_m_per_s" in values and "apparent_deg" in values:
            wind = self._true_wind(
                values["apparent_m_per_s"], values["apparent_deg"], at_s, heading_deg
            )
            if wind is not None:  # any instrument's own true wind comes before ours
                used = self._add(_WIND, wind, address, len(STATION_TYPES), at_s)
        for key in WEATHER_RANGES.keys() & values.keys():
            used |= self._add(key, values[key], address, rank, at_s)
        return used

    def reading(self, now_s: float) -> WeatherReading | None:
        """The means of what is fresh; None if nothing is."""
        if now_s >= self._stands_until_s:
            means = self._means.items()
            fresh = {key: mean.value for key, mean in means if now_s <= mean.heard_s + STALE_S}
            self._reading = WeatherReading(**fresh) if fresh else None
            self._stands_until_s = now_s + _STEP_S
        return self._reading

    def _add(self, key: str, value: float, address: str, rank: int, at_s: float) -> bool:
        least, most = WEATHER_RANGES[key]
        if not least <= value <= most:
            why = f"{value:g} is not between {least:g} and {most:g}"
            self._log.warning("NMEA weather left out", key, quantity=key, sentence=address, why=why)
            return False
        mean = self._means.get(key)
        if mean is None or (mean.address, mean.rank) != (address, rank):
            if mean and mean.rank <= rank and at_s <= mean.heard_s + _HANDOVER_S:
                return False
            mean = self._means[key] = _Mean(address, rank)
            self._log.info("NMEA talker chosen", key, quantity=key, sentence=address)
        if at_s > mean.heard_s + STALE_S:
            self._stands_until_s = -math.inf  # a new quantity shows at once
        mean.add(at_s, value)
        return True

    def _true_wind(
        self, speed_m_per_s: float, from_deg: float, at_s: float, heading_deg: float | None
    ) -> float | None:
        """The apparent wind less the ship's own. Each reading is turned before any is averaged."""
        self._first_apparent_s = min(self._first_apparent_s, at_s)
        if speed_m_per_s < 0:
            return None
        (ground_s, ship_m_per_s, course_deg), drift_deg = self._over_ground, 0.0
        has_ground = at_s <= ground_s + _SPEED_STALE_S
        if has_ground and course_deg is not None and heading_deg is not None:
            drift_deg = course_deg - heading_deg
        elif at_s <= self._through_water[0] + _SPEED_STALE_S:
            ship_m_per_s = self._through_water[1]
        elif not has_ground:
            if _WIND not in self._means and at_s > self._first_apparent_s + _SPEED_STALE_S:
                self._log.warning("NMEA wind is apparent, and true wind needs VTG, RMC or VHW")
            return None
        angle = math.radians(from_deg - drift_deg)
        ahead, across = speed_m_per_s * math.cos(angle), speed_m_per_s * math.sin(angle)
        return math.hypot(ahead - ship_m_per_s, across)
