"""What the ship's own instruments read, and what that says of the surface layer and the sea.

The evidence is judged in the two quantities that the instruments measure most nearly: the fall of
M from the sea to the thermometer, and the stability on a scale that is linear near neutral and
logarithmic beyond. Sensor errors are close to Gaussian there, which they are not in the strength.
"""

import math
from dataclasses import dataclass, field, fields
from functools import lru_cache
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from ductwatch.solver.air import surface_layer as similarity
from ductwatch.solver.air.surface_layer import bulk_layer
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


WEATHER_KEYS = tuple(key.name for key in fields(WeatherReading))
SENSORS = WEATHER_KEYS[:4]  # those that decide the surface layer
LEAST_SENSORS = 3  # with fewer, the evidence would be mostly our guesses
# What can be met at sea. Anything else is a wrong unit, or a logger's mark for "no value".
WEATHER_RANGES = {
    "air_c": (-50.0, 55.0),
    "sea_c": (-3.0, 40.0),
    "humidity_percent": (2.0, 105.0),  # a wet hygrometer reads a little over 100
    "wind_m_per_s": (0.0, 75.0),
    "pressure_hpa": (850.0, 1100.0),
    "air_height_m": (0.5, 100.0),
    "wind_height_m": (0.5, 100.0),
}

# In the order of WEATHER_KEYS: the rounding of a reading, the error of an ordinary ship's sensor,
# and the spread over the oceans, which stands for the error of one that is missing.
_STEPS = (0.05, 0.05, 0.5, 0.1, 2.0, 0.1, 0.1)
_SENSOR_ERRORS = np.array([0.4, 0.35, 3.0, 0.3, 0.0, 0.0, 0.0])
_OCEAN_SPREADS = np.array([2.0, 2.0, 11.0, 3.0, 0.0, 5.0, 6.0])
_WIND_ERROR = 0.1  # a share of the wind, since the ship bends the flow
_USUAL = (math.nan, math.nan, 78.0, 7.0, 1013.0, 15.0, 20.0)
_USUAL_SEA_OVER_AIR_K = 1.0
_LEAST, _MOST = np.array(
    [(-60, 60), (-3, 42), (2, 100), (0.3, 75), (850, 1100), (0.5, 100), (0.5, 100)]
).T

_BULK_ERROR = 0.17  # of the strength: the formula's own, and the air's change along the path
_LEAST_FALL_ERROR_M_UNITS = 0.7  # keeps that error from vanishing with the strength
_NEUTRAL_PER_M = 0.01  # below this, stability hardly bends the lowest tens of metres
_LEANING_ERROR = 0.3  # the formula's own: 30 % of the stability, or 0.003 per metre near neutral
# Past these the theory is a guess and the profiles differ little, so all count as alike.
_LEANINGS = (math.asinh(-0.5 / _NEUTRAL_PER_M), math.asinh(0.1 / _NEUTRAL_PER_M))
_LEANING_GRID = np.linspace(-8, 8, 1025)
_CALM_WAVE_M = 0.15  # swell of this order is there in any wind
_WAVE_ERROR = 0.7  # a factor of two, for swell and for a sea not fully grown
OVERRULING_NATS = 5.0  # the most that a failed sensor can cost the truth
_FAULT_FLOOR = math.exp(-OVERRULING_NATS)

_GRADIENT_M_UNITS_PER_M = 0.118
_GRADIENT_ERROR_M_UNITS_PER_M = 0.015
HIGHEST_DUCT_M = 50.0  # in stable air the formula's M may fall for ever; the surface layer ends
_DUCT_HEIGHTS_M = HIGHEST_DUCT_M * np.linspace(0, 1, 51) ** 2

_CONTRADICTED = 0.7  # the chance of a fault at which one is named; under 1 % are false alarms
_LEAST_EXPLAINED = 0.08  # the mean likelihood that a mended reading must reach
_LEAST_ODDS = 0.2  # of a suspect against the likeliest
_SAMPLES_JUDGED = 256
# How each sensor fails: what the truth may be, less the reading, and the odds of that sensor.
# Sun and the ship's own heat only ever warm a thermometer, so those offsets lean one way.
_FAULTS: dict[str, tuple[float, list[float]]] = {
    "air_c": (0.4, [-10, -7, -5, -4, -3, -2.5, -2, -1.5, -1, 1.5, 3, 5, 8]),
    "sea_c": (0.2, [-10, -7, -5, -4, -3, -2, -1.5, -1, 1, 2, 3, 5, 8]),
    "humidity_percent": (0.3, [-55, -40, -30, -22, -15, -8, 8, 15, 22, 30, 40, 55, 70]),
    "wind_m_per_s": (0.1, [-20, -14, -10, -7, -5, -3, -1.5, 1.5, 3, 5, 7, 10, 15]),
}


def _sigma_points(pairs: int, dimensions: int) -> Floats:
    """Fixed draws with exactly no mean and unit covariance, after a first row of zeros."""
    normal = [NormalDist().inv_cdf(0.5 + (i + 0.5) / (2 * pairs)) for i in range(pairs)]
    rng = np.random.default_rng(0)
    half = rng.permuted(np.tile(normal, (dimensions, 1)), axis=1)
    half *= rng.choice([-1, 1], half.shape)
    left, _, right = np.linalg.svd(half.T, full_matrices=False)
    white = math.sqrt(pairs) * left @ right
    return np.concatenate([np.zeros((1, dimensions)), white, -white])


_POINTS = _sigma_points(32, len(WEATHER_KEYS) + 2)  # and the formula's error, and the gradient's


@dataclass(frozen=True)
class _Expected:
    """Where a sound reading puts the air. Columns of several readings broadcast over candidates."""

    fall_m_units: Floats
    fall_error_m_units: Floats  # what is left once the leaning is known
    fall_per_leaning: Floats
    leaning: Floats
    leaning_error: Floats
    log_wave: Floats
    log_wave_error: Floats

    def likelihood(self, fall_m_units: Floats, leaning: Floats, log_wave: Floats | None) -> Floats:
        """Student's t, with a peak of one."""
        off = leaning - self.leaning
        fall_off = fall_m_units - self.fall_m_units - self.fall_per_leaning * off
        squared = (off / self.leaning_error) ** 2 + (fall_off / self.fall_error_m_units) ** 2
        spread = np.square(np.square(1 + squared / 6))  # six degrees of freedom, in two dimensions
        if log_wave is not None:  # apart, so that a swell does not loosen the hold on the air
            squared = ((log_wave - self.log_wave) / self.log_wave_error) ** 2
            spread *= np.square(1 + squared / 3)
        return np.asarray(1 / spread)


@dataclass(frozen=True)
class WeatherEvidence:
    """The weather's own estimate, and its verdict on others. Made by `weather_evidence`."""

    reading: WeatherReading  # rounded
    strength_m_units: float = field(compare=False)
    stability_per_m: float = field(compare=False)
    wave_rms_m: float = field(compare=False)
    evaporation_height_m: float = field(compare=False)  # where M is least; 0 without a duct
    interval_m: tuple[float, float] = field(compare=False)  # 90 %
    _expected: _Expected = field(compare=False, repr=False)
    _air_height_m: float = field(compare=False, repr=False)

    def log_likelihood(
        self, strength_m_units: ArrayLike, stability_per_m: ArrayLike, wave_rms_m: ArrayLike
    ) -> Floats:
        """For each candidate, from 0 at best down to -OVERRULING_NATS. The arguments broadcast."""
        strength, stability, wave = np.broadcast_arrays(
            strength_m_units, stability_per_m, np.asarray(wave_rms_m, np.float32)
        )
        fall, leaning = _as_measured(strength, stability, self._air_height_m)
        sound = self._expected.likelihood(fall, leaning, np.log(wave + _CALM_WAVE_M))
        return np.asarray(np.log(_FAULT_FLOOR + (1 - _FAULT_FLOOR) * sound)).reshape(wave.shape)

    def suspects(
        self, strength_m_units: ArrayLike, stability_per_m: ArrayLike, weights: ArrayLike
    ) -> tuple[str, ...]:
        """The sensors whose failure alone would explain these posterior samples, likeliest first.

        It is empty unless the samples contradict the reading. The weights need not sum to one.
        """
        shares = np.asarray(weights, float)
        if not shares.sum() > 0:
            return ()
        shares = shares / shares.sum()
        fall, leaning = _as_measured(strength_m_units, stability_per_m, self._air_height_m)
        sound = self._expected.likelihood(fall, leaning, None)[0]
        if shares @ (_FAULT_FLOOR / (_FAULT_FLOOR + sound)) < _CONTRADICTED:
            return ()
        evenly = (np.arange(_SAMPLES_JUDGED) + 0.5) / _SAMPLES_JUDGED
        picked = np.searchsorted(np.cumsum(shares), evenly)
        odds = {}
        for key, mended in _mended(self.reading).items():
            explained = mended.likelihood(fall[picked], leaning[picked], None).mean(axis=1)
            if explained.max() >= _LEAST_EXPLAINED:
                odds[key] = _FAULTS[key][0] * float(explained.mean())
        ranked = sorted(odds, key=lambda key: -odds[key])
        return tuple(key for key in ranked if odds[key] >= _LEAST_ODDS * odds[ranked[0]])


def surface_layer(reading: WeatherReading) -> tuple[float, float]:
    """Strength in M-units and stability per metre. Pressure and heights may be missing."""
    if missing := [key for key in SENSORS if getattr(reading, key) is None]:
        raise ValueError(f"the weather lacks {', '.join(missing)}")
    strength, stability = bulk_layer(*np.clip(_filled(reading), _LEAST, _MOST)[:, None])
    return float(strength[0]), float(stability[0])


@lru_cache(maxsize=4)
def weather_evidence(reading: WeatherReading) -> WeatherEvidence | None:
    """None unless three of the four SENSORS give a value that can be met at sea."""
    rounded: list[float | None] = []
    for key, step in zip(WEATHER_KEYS, _STEPS, strict=True):
        value, (least, most) = getattr(reading, key), WEATHER_RANGES[key]
        usable = value is not None and least <= value <= most
        rounded.append(round(round(value / step) * step, 2) if usable else None)
    if rounded[: len(SENSORS)].count(None) > len(SENSORS) - LEAST_SENSORS:
        return None
    return _evidence(WeatherReading(*rounded))


@lru_cache(maxsize=256)
def _evidence(reading: WeatherReading) -> WeatherEvidence | None:
    row = _filled(reading)
    expected, strength, stability = _expect(reading, row[None], _POINTS)
    if not (np.isfinite(strength).all() and np.isfinite(stability).all()):
        return None  # the formula has no answer in a hurricane measured just above the waves
    heights_m = _duct_heights_m(
        strength[0] * (1 + _BULK_ERROR * _POINTS[:, -2]),
        stability[0],
        _GRADIENT_M_UNITS_PER_M + _GRADIENT_ERROR_M_UNITS_PER_M * _POINTS[:, -1],
    )
    height_m, ranked = float(heights_m[0]), np.sort(heights_m[1:])
    tail = round(0.05 * len(ranked))
    return WeatherEvidence(
        reading,
        float(strength[0, 0]),
        float(stability[0, 0]),
        float(similarity.wave_rms_m(row[3])),
        height_m,
        (min(float(ranked[tail]), height_m), max(float(ranked[-1 - tail]), height_m)),
        expected,
        float(row[5]),
    )


@lru_cache(maxsize=16)
def _mended(reading: WeatherReading) -> dict[str, _Expected]:
    """For each sensor that is there, what the reading would say with each of its faults undone."""
    keys = [key for key in SENSORS if getattr(reading, key) is not None]
    rows = np.tile(_filled(reading), (len(keys), len(_FAULTS["air_c"][1]), 1))
    for faulty, key in zip(rows, keys, strict=True):
        faulty[:, WEATHER_KEYS.index(key)] += _FAULTS[key][1]
    rows = np.clip(rows.reshape(-1, len(WEATHER_KEYS)), _LEAST, _MOST)
    expected = _expect(reading, rows, _sigma_points(8, len(WEATHER_KEYS)))[0]
    parts = [np.split(getattr(expected, part.name), len(keys)) for part in fields(_Expected)]
    return {key: _Expected(*(part[i] for part in parts)) for i, key in enumerate(keys)}


def _filled(reading: WeatherReading) -> Floats:
    """The reading as a row, with what is usual at sea in place of what is missing."""
    row = np.array([getattr(reading, key) for key in WEATHER_KEYS], float)
    usual = np.array(_USUAL)
    usual[:2] = row[1] - _USUAL_SEA_OVER_AIR_K, row[0] + _USUAL_SEA_OVER_AIR_K
    return np.where(np.isnan(row), usual, row)


def _expect(
    reading: WeatherReading, rows: Floats, points: Floats
) -> tuple[_Expected, Floats, Floats]:
    """Carry the errors of these sensors through the formula, about each row, in one call.

    The strengths and stabilities that come with the result have a column for each sigma point.
    """
    missing = [getattr(reading, key) is None for key in WEATHER_KEYS]
    errors = np.tile(np.where(missing, _OCEAN_SPREADS, _SENSOR_ERRORS), (len(rows), 1))
    errors[:, 3] = np.hypot(errors[:, 3], _WIND_ERROR * rows[:, 3])
    tried = np.clip(rows[:, None] + errors[:, None] * points[:, : rows.shape[1]], _LEAST, _MOST)
    layers = bulk_layer(*tried.reshape(-1, rows.shape[1]).T)
    strength, stability = (values.reshape(len(rows), -1) for values in layers)
    fall, leaning = _as_measured(strength, np.nan_to_num(stability), float(rows[0, 5]))
    log_wave = np.log(similarity.wave_rms_m(tried[..., 3]) + _CALM_WAVE_M)

    def mean(values: Floats) -> Floats:
        return np.asarray(values[:, 1:].mean(axis=1, keepdims=True), np.float32)

    fall_off, off = fall - mean(fall), leaning - mean(leaning)
    leaning_variance = mean(off**2) + _LEANING_ERROR**2
    slope = mean(fall_off * off) / leaning_variance
    fall_variance = mean(fall_off**2) - slope**2 * leaning_variance
    fall_variance += (_BULK_ERROR * mean(fall)) ** 2 + _LEAST_FALL_ERROR_M_UNITS**2
    wave_variance = mean((log_wave - mean(log_wave)) ** 2) + _WAVE_ERROR**2
    expected = _Expected(
        mean(fall),
        np.sqrt(fall_variance),
        slope,
        mean(leaning),
        np.sqrt(leaning_variance),
        mean(log_wave),
        np.sqrt(wave_variance),
    )
    return expected, strength, stability


def _as_measured(
    strength_m_units: ArrayLike, stability_per_m: ArrayLike, air_height_m: float
) -> tuple[Floats, Floats]:
    """The fall of M up to the thermometer, and the leaning: stability on its even scale."""
    scaled = np.asarray(stability_per_m, np.float32) / _NEUTRAL_PER_M
    leaning = np.copysign(np.log(abs(scaled) + np.sqrt(1 + scaled**2)), scaled)  # a quick arcsinh
    place = (leaning - float(_LEANING_GRID[0])) / float(_LEANING_GRID[1] - _LEANING_GRID[0])
    unit_fall = _unit_falls(air_height_m).take((place + 0.5).astype(np.intp), mode="clip")
    return np.asarray(strength_m_units, np.float32) * unit_fall, np.clip(leaning, *_LEANINGS)


@lru_cache(maxsize=16)
def _unit_falls(height_m: float) -> Floats:
    """A table, because the stability function costs more than all the rest of the likelihood."""
    stability_per_m = _NEUTRAL_PER_M * np.sinh(_LEANING_GRID)
    return similarity.surface_fall(height_m, stability_per_m).astype(np.float32)


def _duct_heights_m(strength: Floats, stability: Floats, gradient: Floats) -> Floats:
    """Where M is least in each profile, between the grid's heights by a parabola."""
    fall = similarity.surface_fall(_DUCT_HEIGHTS_M, stability[:, None])
    m_units = gradient[:, None] * _DUCT_HEIGHTS_M - strength[:, None] * fall
    least, last = m_units.argmin(axis=1), len(_DUCT_HEIGHTS_M) - 1
    around = np.clip(least[:, None] + [-1, 0, 1], 0, last)
    below, at, above = np.take_along_axis(m_units, around, axis=1).T
    shift = (below - above) / np.maximum(2 * (below - 2 * at + above), 1e-12)
    place = least + np.where((least > 0) & (least < last), shift, 0)
    return np.asarray(HIGHEST_DUCT_M * (place / last) ** 2)
