"""What the ship's own instruments read, and what is assumed where they read nothing."""

import math
from collections.abc import Collection
from dataclasses import dataclass, fields

import numpy as np

from ductwatch.solver.air.surface_layer import bulk_layer, mixed_gradient
from ductwatch.solver.arrays import Floats


@dataclass(frozen=True, slots=True)
class WeatherReading:
    """The fields mean what the keys of a frame's `weather` mean. Any may be missing."""

    air_c: float | None = None
    sea_c: float | None = None
    humidity_percent: float | None = None
    wind_m_per_s: float | None = None
    pressure_hpa: float | None = None
    air_height_m: float | None = None
    wind_height_m: float | None = None
    salinity_psu: float | None = None


WEATHER_KEYS = tuple(key.name for key in fields(WeatherReading))
SENSORS = WEATHER_KEYS[:4]  # those that decide the surface layer
MEASURED_KEYS = WEATHER_KEYS[:5]  # the rest are facts of the ship and its waters
LEAST_SENSORS = 3  # with fewer, the evidence would be mostly our guesses
OLDEST_WEATHER_S = 900.0  # a front can pass in that time; some stations report every ten minutes
# What can be met at sea. Anything else is a wrong unit, or a logger's mark for "no value".
WEATHER_RANGES = {
    "air_c": (-50.0, 55.0),
    "sea_c": (-3.0, 40.0),
    "humidity_percent": (2.0, 105.0),  # a wet hygrometer reads a little over 100
    "wind_m_per_s": (0.0, 75.0),
    "pressure_hpa": (850.0, 1100.0),
    "air_height_m": (0.5, 100.0),
    "wind_height_m": (0.5, 100.0),
    "salinity_psu": (0.0, 45.0),
}

USUAL_PRESSURE_HPA = 1013.0
_USUAL = (math.nan, math.nan, 78.0, 7.0, USUAL_PRESSURE_HPA, 15.0, 20.0, 35.0)
_USUAL_SEA_OVER_AIR_K = 1.0
_LEAST, _MOST = np.array(
    [(-60, 60), (-3, 42), (2, 100), (0.3, 75), (850, 1100), (0.5, 100), (0.5, 100), (0, 45)]
).T


def all_zero(values: Collection[float]) -> bool:
    """Whether measurements of several quantities are what a logger writes when it has none."""
    return len(values) > 1 and not any(values)


def filled(reading: WeatherReading) -> Floats:
    """The reading as a row, with what is usual at sea in place of what is missing."""
    row = np.array([getattr(reading, key) for key in WEATHER_KEYS], float)
    usual = np.array(_USUAL)
    usual[:2] = row[1] - _USUAL_SEA_OVER_AIR_K, row[0] + _USUAL_SEA_OVER_AIR_K
    return np.where(np.isnan(row), usual, row)


def assumed(reading: WeatherReading) -> dict[str, float]:
    """What `filled` puts in."""
    values = zip(WEATHER_KEYS, filled(reading).tolist(), strict=True)
    return {key: round(value, 2) for key, value in values if getattr(reading, key) is None}


def within_formula(rows: Floats) -> Floats:
    """The nearest rows that the bulk formula can take."""
    return np.asarray(np.clip(rows, _LEAST, _MOST))


def surface_layer(reading: WeatherReading) -> tuple[float, float, float]:
    """Strength in M-units, stability per metre, and the gradient of the air that it lies on."""
    if missing := [key for key in SENSORS if getattr(reading, key) is None]:
        raise ValueError(f"the weather lacks {', '.join(missing)}")
    row = within_formula(filled(reading))[:, None]
    strength, stability = bulk_layer(*row)
    return float(strength[0]), float(stability[0]), float(mixed_gradient(*row[[0, 2, 4]])[0])
