"""The air of the real sea: a surface layer that follows the weather, and perhaps a layer aloft."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ductwatch.adapters.simulator.weather import Air, Weather
from ductwatch.solver.air.climate import draw_air, draw_aloft
from ductwatch.solver.air.sea_air import (
    STANDARD_ALOFT,
    TABLE_HEIGHTS_M,
    Aloft,
    Similarity,
    describe,
    joined,
    least_m,
    similarity,
)
from ductwatch.solver.air.surface_layer import wave_rms_m
from ductwatch.solver.air.weather import WEATHER_RANGES, WeatherReading
from ductwatch.solver.profiles import tabulated

TRADE_WIND = WeatherReading(25.0, 26.0, 78.0, 7.0, 1014.0, 15.0, 20.0)
"""An ordinary day in warm waters, with an evaporation duct of about 12 m."""

HIGHEST_TOP_M = 600.0
_LOWEST_BASE_M = 5.0  # leaves room for a surface layer

# The layer of `day_at_sea`. Between the rows, everything moves evenly.
_SHARE, _PRESENCE, _TOP_M, _THICKNESS_M, _DEFICIT_M_UNITS = np.array(
    [
        (0.20, 0.0, 260.0, 70.0, 38.0),
        (0.30, 1.0, 260.0, 70.0, 38.0),
        (0.55, 1.0, 90.0, 45.0, 20.0),
        (0.65, 1.0, 90.0, 45.0, 20.0),
        (0.85, 1.0, 400.0, 70.0, 15.0),
        (0.90, 0.0, 450.0, 70.0, 15.0),
    ]
).T
_STEPS_A_DAY = 120
_DAY_FAR_CHANGE = 0.1


@dataclass(frozen=True)
class Layer:
    """A trapping layer: M falls by the deficit from its base to its top."""

    base_m: float
    thickness_m: float
    deficit_m_units: float

    def __post_init__(self) -> None:
        if not (self.base_m >= _LOWEST_BASE_M and self.thickness_m >= 1):
            raise ValueError(
                f"a layer needs a base of {_LOWEST_BASE_M:g} m or more, "
                "and a thickness of 1 m or more"
            )
        if self.base_m + self.thickness_m > HIGHEST_TOP_M:
            raise ValueError(f"a layer's top must be at most {HIGHEST_TOP_M:g} m")
        if not 0 <= self.deficit_m_units <= 100:
            raise ValueError("a layer's deficit must be from 0 to 100 M-units")


def sea_air(
    reading: WeatherReading = TRADE_WIND, layer: Layer | None = None, seed: int | None = None
) -> Air:
    """The air, waves and turbulence of this weather. With a seed, the gradient aloft wanders."""
    for key, (least, most) in WEATHER_RANGES.items():
        value = getattr(reading, key)
        if value is not None and not least <= value <= most:
            raise ValueError(f"{key} must be from {least:g} to {most:g}, not {value:g}")
    aloft = _background(seed)
    return _air(reading, similarity(reading), _with_layer(aloft, layer) if layer else aloft)


def drawn_air(seed: int = 0, *, layered: bool = False) -> Air:
    """A day somewhere on the oceans, of the kind that `evaluate` scores."""
    drawn = draw_air(np.random.default_rng(seed), layered)
    air = _air(drawn.weather, drawn.surface, drawn.aloft)
    return replace(air, far=tabulated(TABLE_HEIGHTS_M, drawn.far_m_units))


def day_at_sea(duration_s: float, step_s: float | None = None, seed: int | None = 0) -> Weather:
    """An evaporation duct; then a layer forms at 260 m, sinks to 90 m, and lifts away.

    The layer traps down to the sea from about 0.27 to 0.75 of the day, and the next day is the
    same. The air holds still for `step_s`, by default a 120th of the day.
    """
    held_s = duration_s / _STEPS_A_DAY if step_s is None else step_s
    if not (0 < duration_s < math.inf and 0 < held_s < math.inf):
        raise ValueError("a day at sea needs a positive, finite duration_s and step_s")
    background = _background(seed)

    @lru_cache(maxsize=4)
    def air(step: int) -> Air:
        share = step * held_s / duration_s % 1
        swing = math.sin(2 * math.pi * share)
        reading = replace(
            TRADE_WIND,
            air_c=25.0 + 0.3 * swing,
            humidity_percent=78.0 - 3.0 * swing,
            wind_m_per_s=6.0 + math.cos(2 * math.pi * share),
        )
        presence, top_m, thickness_m, deficit = (
            float(np.interp(share, _SHARE, column))
            for column in (_PRESENCE, _TOP_M, _THICKNESS_M, _DEFICIT_M_UNITS)
        )
        aloft = _with_layer(background, Layer(top_m - thickness_m, thickness_m, deficit), presence)
        return _air(reading, similarity(reading), aloft).changing_by(_DAY_FAR_CHANGE)

    return lambda at_s: air(math.floor(at_s / held_s))


def _background(seed: int | None) -> Aloft:
    return STANDARD_ALOFT if seed is None else draw_aloft(np.random.default_rng(seed))


def _with_layer(aloft: Aloft, layer: Layer, presence: float = 1.0) -> Aloft:
    """`presence` blends from the air as it was, at 0, to the whole layer."""
    ends_m = np.array([layer.base_m, layer.base_m + layer.thickness_m])
    level_m = np.union1d(aloft.level_m, ends_m)
    before = np.interp(level_m, aloft.level_m, aloft.m_units)
    within = np.interp(level_m.clip(ends_m[0], ends_m[1]), level_m, before)
    fall = (
        within
        - np.interp(layer.base_m, level_m, before)
        + np.interp(level_m, ends_m, [0, layer.deficit_m_units])
    )
    return Aloft(min(aloft.join_m, layer.base_m), level_m, before - presence * fall)


def _air(reading: WeatherReading, surface: Similarity, aloft: Aloft) -> Air:
    m_units = joined(surface, aloft)
    kind, parameters = describe(m_units, aloft.join_m)
    return Air(
        tabulated(TABLE_HEIGHTS_M, m_units),
        0.0 if kind == "none" else least_m(m_units),
        kind,
        parameters,
        wave_rms_m=float(wave_rms_m(reading.wind_m_per_s or 0.0)),
        cn2=surface.cn2,
        reading=reading,
    )
