import numpy as np
import pytest

from ductwatch.solver.refractivity import (
    n_units,
    saturation_pressure_hpa,
    trapping_layers,
    vapour_pressure_hpa,
    wet_bulb_humidity_percent,
)


def test_saturation_pressure_matches_the_steam_tables():
    pure_hpa = np.array([6.112, 23.39, 42.47])  # at 0, 20 and 30 C; in air it is 0.4 % more
    found_hpa = saturation_pressure_hpa(np.array([0.0, 20.0, 30.0]), np.array(1013.0))
    np.testing.assert_allclose(found_hpa / pure_hpa, 1.004, atol=1e-3)


def test_refractivity_takes_the_total_pressure():
    pressure_hpa, kelvin, vapour_hpa = 1013.25, 300.0, 30.0
    dry = 77.6 * (pressure_hpa - vapour_hpa) / kelvin
    wet = 72 * vapour_hpa / kelvin + 3.75e5 * vapour_hpa / kelvin**2
    assert n_units(pressure_hpa, kelvin - 273.15, vapour_hpa) == pytest.approx(dry + wet)


def test_vapour_pressure_of_a_mixing_ratio():
    assert vapour_pressure_hpa(0.01, 1000.0) == pytest.approx(15.82, abs=0.01)


@pytest.mark.parametrize(
    ("air_c", "wet_bulb_c", "percent"), [(21, 16.1, 60), (30, 25, 67), (10, 5, 44), (15, 15, 100)]
)
def test_a_wet_bulb_gives_the_humidity_of_the_psychrometric_tables(air_c, wet_bulb_c, percent):
    assert wet_bulb_humidity_percent(air_c, wet_bulb_c, 1015.0) == pytest.approx(percent, abs=0.5)


def test_layers_and_the_ducts_that_they_make():
    height_m = np.array([0.0, 10, 20, 35, 435, 535, 600])
    m_units = np.array([340.0, 341, 330, 325, 375, 365, 365])
    surface, elevated = trapping_layers(height_m, m_units)
    assert (surface.base_m, surface.top_m, surface.deficit_m_units) == (10, 35, 16)
    assert surface.duct_base_m == 0
    assert surface.min_trapped_frequency_hz == pytest.approx(853e6, rel=1e-3)
    assert (elevated.base_m, elevated.top_m, elevated.deficit_m_units) == (435, 535, 10)
    assert elevated.duct_base_m == pytest.approx(355)


def test_each_duct_of_a_jagged_profile_ends_at_the_nearest_air_with_less_m():
    height_m = np.arange(400.0)
    m_units = np.round(0.1 * height_m + np.random.default_rng(0).normal(0, 3, 400))
    layers = trapping_layers(height_m, m_units)
    assert len(layers) > 100
    for layer in layers:
        lower = np.flatnonzero(m_units[: int(layer.base_m)] < m_units[int(layer.top_m)])
        least_m, most_m = (lower[-1], lower[-1] + 1) if len(lower) else (0, 0)
        assert least_m <= layer.duct_base_m <= most_m


def test_rising_m_has_no_layer():
    assert trapping_layers(np.array([0.0, 10, 20]), np.array([340.0, 340, 342])) == []
