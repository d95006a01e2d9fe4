import pickle
from dataclasses import replace

import numpy as np
import pytest
from pycoare import coare_36
from pycoare.util import psit_26, qair

from ductwatch.solver.air.surface_layer import bulk_layer, surface_fall, wave_rms_m
from ductwatch.solver.air.weather import (
    HIGHEST_DUCT_M,
    OVERRULING_NATS,
    SENSORS,
    WEATHER_KEYS,
    WEATHER_RANGES,
    WeatherReading,
    surface_layer,
    weather_evidence,
)
from ductwatch.solver.refractivity import n_units

TRADES = WeatherReading(26.5, 27.5, 75, 7, 1012, 15, 20)
WINTER = WeatherReading(-4, 0.5, 70, 12, 995, 10, 10)
OFFSHORE = WeatherReading(21, 19, 60, 8, 1018, 12, 18)
FOG = WeatherReading(14, 11, 98, 7, 1015, 15, 20)
HEIGHTS_M = np.linspace(0, HIGHEST_DUCT_M, 5001)


def duct_height_m(strength, stability, gradient=0.118):
    return HEIGHTS_M[
        np.argmin(gradient * HEIGHTS_M - strength * surface_fall(HEIGHTS_M, stability))
    ]


def oceans(rng, count):
    """Rows of true weather, and the surface layers over them, which the formula misses by 15 %."""
    sea = rng.uniform(2, 30, count)
    rows = np.array(
        [
            sea - rng.normal(1, 1.4, count),
            sea,
            np.clip(rng.normal(78, 10, count), 35, 99),
            0.5 + 8 * rng.weibull(2.2, count),
            *np.tile([[1013], [15], [20]], count),
        ]
    )
    strength, stability = bulk_layer(*rows)
    return rows.T, strength * rng.lognormal(0, 0.15, count), stability


def measured(rng, row):
    errors = [0.3, 0.3, 3, 0.1 * row[3], 1, 0, 0]
    return WeatherReading(*np.minimum(rng.normal(row, errors), [99, 99, 100, 99, 1100, 99, 99]))


@pytest.mark.filterwarnings("ignore:invalid value")
@pytest.mark.parametrize("reading", [TRADES, WINTER, OFFSHORE, FOG])
def test_the_layer_is_that_of_the_librarys_temperature_and_humidity(reading):
    air, sea, humidity, wind, pressure, air_height, wind_height = (
        [float(getattr(reading, key))] for key in WEATHER_KEYS
    )
    heights = {"zu": wind_height, "zt": air_height, "zq": air_height}
    sky = [0.87 * 5.67e-8 * (reading.air_c + 273.15) ** 4]
    scales = coare_36(wind, air, humidity, ts=sea, p=pressure, rl=sky, **heights)
    scales = scales.stability_parameters
    z = np.array([reading.air_height_m, 1, 2, 5, 10, 20, 40])
    shape = np.log(z) - psit_26(z / scales.obukL)
    shape = (shape - shape[0]) / 0.4
    q = qair(air, pressure, humidity) / 1000 + scales.qsr * shape
    n = n_units(pressure[0], air + scales.tsr * shape, pressure[0] * q / (0.622 + 0.378 * q))

    strength, stability = surface_layer(reading)

    fall = strength * surface_fall(z, stability)
    assert stability == pytest.approx(1 / scales.obukL[0], rel=0.02)
    assert fall[0] - fall == pytest.approx(n - n[0], rel=0.02, abs=0.01)


def test_a_layer_needs_all_four_sensors():
    with pytest.raises(ValueError, match="lacks sea_c"):
        surface_layer(replace(TRADES, sea_c=None))


def test_the_weathers_own_estimate():
    trades, fog = weather_evidence(TRADES), weather_evidence(FOG)
    truth_m = duct_height_m(*surface_layer(TRADES))
    assert trades.evaporation_height_m == pytest.approx(truth_m, abs=0.05)
    assert 8 < trades.interval_m[0] < 12 < trades.evaporation_height_m < 16 < trades.interval_m[1]
    assert trades.wave_rms_m == pytest.approx(0.25, abs=0.001)
    assert fog.strength_m_units < 0 < fog.stability_per_m
    assert fog.evaporation_height_m == 0
    desert = WeatherReading(35, 28, 30, 4)
    assert weather_evidence(desert).evaporation_height_m == HIGHEST_DUCT_M


def test_the_interval_holds_nine_times_in_ten():
    rng = np.random.default_rng(1)
    held = []
    for row, strength, stability in zip(*oceans(rng, 300), strict=True):
        low, high = weather_evidence(measured(rng, row)).interval_m
        held.append(low <= duct_height_m(strength, stability, rng.normal(0.118, 0.015)) <= high)
    assert 0.86 <= np.mean(held) <= 0.97


def test_evidence_is_its_rounded_reading():
    evidence = weather_evidence(TRADES)
    assert weather_evidence(replace(TRADES, air_c=26.51, pressure_hpa=1012.3)) is evidence
    copy = pickle.loads(pickle.dumps(evidence))
    assert (copy, hash(copy)) == (evidence, hash(evidence))
    assert copy.log_likelihood(3, 0, 0.2) == evidence.log_likelihood(3, 0, 0.2)
    assert weather_evidence(replace(TRADES, air_c=26.7)) != evidence


@pytest.mark.parametrize("key", SENSORS)
def test_one_missing_sensor_widens_the_evidence(key):
    whole, partial = weather_evidence(TRADES), weather_evidence(replace(TRADES, **{key: None}))
    assert np.ptp(partial.interval_m) > np.ptp(whole.interval_m)
    for unusable in (np.nan, -999):
        assert weather_evidence(replace(TRADES, **{key: unusable})) == partial


def test_two_missing_sensors_are_no_evidence():
    assert weather_evidence(WeatherReading(air_c=20, wind_m_per_s=5, pressure_hpa=1000)) is None


def test_the_likelihood_is_tight_on_the_air_loose_on_the_sea_and_bounded():
    evidence = weather_evidence(TRADES)
    c, s, wave = evidence.strength_m_units, evidence.stability_per_m, evidence.wave_rms_m
    best, off, far, stable, swell, none, reversed_ = evidence.log_likelihood(
        [c, 1.2 * c, 1.8 * c, c, c, 0, -c],
        [s, s, s, 0.02, s, 0, 0],
        [wave, wave, wave, wave, 3 * wave, 0, 0],
    )
    assert best > -0.05
    assert -1 < off < -0.3
    assert max(far, stable) < -3.5
    assert -1 < swell < -0.3
    assert reversed_ < none < -4.5
    assert reversed_ == pytest.approx(-OVERRULING_NATS, abs=0.01)


def test_any_reading_gives_finite_evidence_or_none():
    rng = np.random.default_rng(2)
    low, high = np.array(list(WEATHER_RANGES.values())).T
    for row in np.clip(rng.uniform(1.2 * low - 0.2 * high, 1.2 * high, (100, 7)), low, high):
        if evidence := weather_evidence(WeatherReading(*row)):
            assert np.isfinite(evidence.log_likelihood([-1, 0, 3], [50, 0, -50], 0)).all()
            assert 0 <= evidence.interval_m[0] <= evidence.interval_m[1] <= HIGHEST_DUCT_M
            assert set(evidence.suspects([3.0], [0.0], [1.0])) <= set(SENSORS)


def posterior(rng, evidence, prior, strength, stability, error):
    """Samples after the weather, and after an array that knows M's falls from 2 to 10 to 25 m."""
    rows, strengths, stabilities = prior

    def seen(c, s):
        return c * np.diff(surface_fall([[2], [10], [25]], s), axis=0)

    heard = seen(strength, stability) + rng.normal(0, error, (2, 1))
    log = -0.5 * (((seen(strengths, stabilities) - heard) / error) ** 2).sum(axis=0)
    log += evidence.log_likelihood(strengths, stabilities, wave_rms_m(rows[:, 3]))
    return strengths, stabilities, np.exp(log - log.max())


@pytest.mark.parametrize("error_m_units", [0.1, 0.5, 100])
def test_sound_sensors_are_seldom_suspected(error_m_units):
    rng = np.random.default_rng(3)
    prior, alarms = oceans(rng, 4000), 0
    for row, *layer in zip(*oceans(rng, 200), strict=True):
        evidence = weather_evidence(measured(rng, row))
        alarms += bool(evidence.suspects(*posterior(rng, evidence, prior, *layer, error_m_units)))
    assert alarms <= 3


@pytest.mark.parametrize(
    ("key", "value"), [("air_c", 30.5), ("humidity_percent", 100), ("sea_c", 23.0)]
)
def test_a_failed_sensor_is_named(key, value):
    rng = np.random.default_rng(4)
    evidence = weather_evidence(replace(TRADES, **{key: value}))
    samples = posterior(rng, evidence, oceans(rng, 4000), *surface_layer(TRADES), 0.2)
    suspects = evidence.suspects(*samples)
    assert key in suspects[:2]
    assert "wind_m_per_s" not in suspects
