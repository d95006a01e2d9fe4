"""Seeded draws of the weather and the air over the world's oceans.

They are made up, to match the statistics of ships' weather and of soundings. The estimator's prior
must never be built from them, or they could no longer test it.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ductwatch.solver.air.sea_air import (
    TABLE_HEIGHTS_M,
    Aloft,
    Similarity,
    joined,
    least_m,
    similarity,
)
from ductwatch.solver.air.weather import WeatherReading
from ductwatch.solver.arrays import Floats
from ductwatch.solver.physics import STANDARD_SLOPE_M_UNITS_PER_M


@dataclass(frozen=True)
class ClimateBelt:
    """A belt of latitude. Pairs are a mean and a standard deviation."""

    share: float
    sea_c: tuple[float, float]
    air_over_sea_c: tuple[float, float]
    humidity_percent: tuple[float, float]
    wind_scale_m_per_s: float  # of a Weibull distribution


ZONES = {
    "tropics": ClimateBelt(0.42, (27.0, 2.0), (-0.9, 0.7), (79.0, 6.0), 7.0),
    "mid-latitudes": ClimateBelt(0.36, (16.5, 4.0), (-1.1, 1.5), (81.0, 11.0), 7.8),
    "high latitudes": ClimateBelt(0.22, (7.0, 4.0), (-0.7, 1.6), (84.0, 11.0), 9.0),
}

_STABLE_EXCESS, _STABLE_DRYNESS = 0.4, 0.85  # what is left of each over a cooler sea
_SPOILT = 0.15  # how far a true surface layer's strength is from what bulk formulae give
_CHANGE = 0.15  # of the air's strength over 80 km
_TILT = 0.05  # of the heights of its features over the same distance
_JOIN_M = (15.0, 40.0)
_LEVEL_GAP_M = (5.0, 50.0)
_GRADIENT_M_UNITS_PER_M = (0.115, 0.02)
_WANDER_M_UNITS_PER_M = (0.01, 0.05)
_WANDER_OVER_M = (20.0, 60.0)
_TOP_M = (20.0, 550.0)
_DEEP_FROM_M = (80.0, 100.0)  # low layers give way to deep ones somewhere between these
_LOW_DROP_M_UNITS = (2.0, 12.0)
_DEEP_DROP_M_UNITS = (7.0, 54.0)
_ELEVATED_SHARE = 0.15  # of ocean days have a layer too high or too weak to trap to the sea
_TRIES = 40


@dataclass(frozen=True, eq=False)
class DrawnAir:
    """Profiles are on `TABLE_HEIGHTS_M`."""

    weather: WeatherReading  # the truth, without the instruments' errors
    surface: Similarity  # the truth, which the weather gives only roughly
    aloft: Aloft
    near_m_units: Floats
    far_m_units: Floats  # 80 km away


def draw_weather(rng: np.random.Generator, zone: ClimateBelt | None = None) -> WeatherReading:
    if zone is None:
        zones = list(ZONES.values())
        zone = zones[rng.choice(len(zones), p=[each.share for each in zones])]
    sea_c = float(np.clip(rng.normal(*zone.sea_c), -1, 32))
    air_height_m = rng.uniform(10, 22)
    warmer_c = rng.normal(*zone.air_over_sea_c)
    humidity_percent = rng.normal(*zone.humidity_percent)
    if warmer_c > 0:  # the sea is chilling this air toward its dew point
        warmer_c *= _STABLE_EXCESS
        humidity_percent = 100 - _STABLE_DRYNESS * (100 - humidity_percent)
    return WeatherReading(
        air_c=sea_c + warmer_c,
        sea_c=sea_c,
        humidity_percent=float(np.clip(humidity_percent, 35, 99)),
        wind_m_per_s=float(np.clip(zone.wind_scale_m_per_s * rng.weibull(2.3), 0.7, 20)),
        pressure_hpa=rng.normal(1014, 6),
        air_height_m=air_height_m,
        wind_height_m=air_height_m + rng.uniform(0, 5),
    )


def as_read(
    rng: np.random.Generator, weather: WeatherReading, scale: float = 1.0
) -> WeatherReading:
    """What well-kept instruments make of this weather; `scale` multiplies their errors."""

    def read(value: float | None, rms: float, least: float, most: float) -> float | None:
        error = scale * rms * rng.normal()
        return None if value is None else min(max(value + error, least), most)

    return replace(
        weather,
        air_c=read(weather.air_c, 0.2, -math.inf, math.inf),
        sea_c=read(weather.sea_c, 0.2, -math.inf, math.inf),
        humidity_percent=read(weather.humidity_percent, 2.0, 0, 100),
        wind_m_per_s=read(weather.wind_m_per_s, 0.4, 0.1, math.inf),
        pressure_hpa=read(weather.pressure_hpa, 0.5, 0, math.inf),
    )


def draw_air(rng: np.random.Generator, layered: bool) -> DrawnAir:
    """With `layered`, M is least at the top of a trapping layer; without, in the surface layer."""
    top_m = _log_uniform(rng, _TOP_M)
    while True:
        weather = draw_weather(rng)
        bulk = similarity(weather)
        surface = _scaled(bulk, 1 + _SPOILT * _bounded_normal(rng))
        for _ in range(_TRIES):
            aloft = draw_aloft(rng)
            if layered:
                aloft = _with_layer(rng, aloft, top_m)
            elif rng.random() < _ELEVATED_SHARE:
                aloft = _with_layer(rng, aloft, rng.uniform(150, 700))
            near = joined(surface, aloft)
            found_m = least_m(near)
            if abs(found_m - top_m) < 1 if layered else found_m <= aloft.join_m + 0.5:
                return DrawnAir(weather, surface, aloft, near, _far(rng, surface, aloft))


def draw_aloft(rng: np.random.Generator) -> Aloft:
    """A gradient that wanders about its mean, seen at irregular levels."""
    least_gap_m, most_gap_m = _LEVEL_GAP_M
    usual_gap_m = _log_uniform(rng, (1.5 * least_gap_m, most_gap_m / 1.5))
    top_m = 1.5 * TABLE_HEIGHTS_M[-1]  # room for the far air to be squeezed
    gaps_m = usual_gap_m * rng.uniform(1 / 1.5, 1.5, math.ceil(top_m / usual_gap_m))
    kept = np.exp(-gaps_m / rng.uniform(*_WANDER_OVER_M))
    wander = rng.normal(size=len(gaps_m))
    for level in range(1, len(wander)):
        fresh = math.sqrt(1 - kept[level] ** 2) * wander[level]
        wander[level] = kept[level] * wander[level - 1] + fresh
    mean = rng.normal(*_GRADIENT_M_UNITS_PER_M)
    gradient = mean + _log_uniform(rng, _WANDER_M_UNITS_PER_M) * wander
    level_m, m_units = (np.append(0.0, np.cumsum(each)) for each in (gaps_m, gradient * gaps_m))
    return Aloft(rng.uniform(*_JOIN_M), level_m, m_units)


def _with_layer(rng: np.random.Generator, aloft: Aloft, top_m: float) -> Aloft:
    """A fall of M in uneven stages, above which the gradient takes a while to recover."""
    deep = top_m > rng.uniform(*_DEEP_FROM_M)
    drop = rng.uniform(*_DEEP_DROP_M_UNITS) if deep else _log_uniform(rng, _LOW_DROP_M_UNITS)
    base_m = max(top_m * (1 - rng.uniform(0.12, 0.7 if deep else 0.9)), _JOIN_M[0])
    level_m = aloft.level_m
    below, above = level_m[level_m < base_m], level_m[level_m > top_m + 2]
    within = np.r_[base_m, level_m[(level_m > base_m) & (level_m < top_m - 2)], top_m]
    # A stage may even rise a little, as it does between two inversions.
    steepness = rng.gamma(rng.uniform(1, 4), size=len(within) - 1)
    fallen = np.append(0.0, np.cumsum((steepness / steepness.mean() - 0.15) * np.diff(within)))
    under, over = (
        np.interp(each, level_m, aloft.m_units) for each in (np.r_[below, base_m], above)
    )
    inside = under[-1] - drop * fallen / fallen[-1]
    recovery_m = _log_uniform(rng, (10.0, 100.0))
    lag = rng.uniform(0, 0.08) * recovery_m * -np.expm1((top_m - above) / recovery_m)
    over += inside[-1] - np.interp(top_m, level_m, aloft.m_units) - lag
    return Aloft(
        min(aloft.join_m, base_m), np.r_[below, within, above], np.r_[under[:-1], inside, over]
    )


def _far(rng: np.random.Generator, surface: Similarity, aloft: Aloft) -> Floats:
    standard = STANDARD_SLOPE_M_UNITS_PER_M * aloft.level_m
    departure = (aloft.m_units - standard) * (1 + _CHANGE * _bounded_normal(rng))
    stretch = 1 + _TILT * _bounded_normal(rng)
    moved = Aloft(aloft.join_m, stretch * aloft.level_m, stretch * standard + departure)
    return joined(_scaled(surface, 1 + _CHANGE * _bounded_normal(rng)), moved)


def _scaled(surface: Similarity, factor: float) -> Similarity:
    return replace(surface, strength_m_units=factor * surface.strength_m_units)


def _bounded_normal(rng: np.random.Generator) -> float:
    return min(max(rng.normal(), -3.0), 3.0)


def _log_uniform(rng: np.random.Generator, span: tuple[float, float]) -> float:
    return math.exp(rng.uniform(math.log(span[0]), math.log(span[1])))
