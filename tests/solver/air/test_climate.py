import numpy as np
import pytest

from ductwatch.solver.air.climate import ZONES, as_read, draw_air, draw_weather
from ductwatch.solver.air.sea_air import TABLE_HEIGHTS_M, describe, least_m, similarity


def surface_layers(count, zone=None):
    rng = np.random.default_rng(0)
    layers = [similarity(draw_weather(rng, zone)) for _ in range(count)]
    return layers, np.array([least_m(layer.m_units(TABLE_HEIGHTS_M)) for layer in layers])


@pytest.mark.parametrize(
    ("zone", "median_m"), [("tropics", 11), ("mid-latitudes", 7), ("high latitudes", 4)]
)
def test_the_evaporation_duct_is_lower_toward_the_poles(zone, median_m):
    assert np.median(surface_layers(200, ZONES[zone])[1]) == pytest.approx(median_m, abs=1)


def test_there_is_nearly_always_a_duct_and_a_sixth_of_the_air_is_stable():
    layers, heights_m = surface_layers(600)
    assert np.mean(heights_m > 2) == pytest.approx(0.93, abs=0.03)
    assert 0.003 < np.mean(heights_m > 40) < 0.025
    assert np.mean([x.stability_per_m > 0 for x in layers]) == pytest.approx(1 / 6, abs=0.04)
    assert 5e-14 < np.median([layer.cn2 for layer in layers]) < 5e-13


def test_ocean_air_has_no_layer_and_a_gradient_that_wanders():
    rng = np.random.default_rng(1)
    airs = [draw_air(rng, layered=False) for _ in range(100)]
    assert {describe(a.near_m_units, a.aloft.join_m)[0] for a in airs} == {"evaporation", "none"}
    aloft = (TABLE_HEIGHTS_M >= 45) & (TABLE_HEIGHTS_M <= 145)
    gradients = np.diff([air.near_m_units[aloft] for air in airs])
    assert np.median(gradients) == pytest.approx(0.115, abs=0.01)
    assert 0.01 < np.median(gradients.std(axis=1)) < 0.04
    spoilt = [a.surface.strength_m_units / similarity(a.weather).strength_m_units for a in airs]
    assert np.std(spoilt) == pytest.approx(0.15, abs=0.03)


def test_low_layers_are_weak_and_strong_ones_deep():
    rng = np.random.default_rng(2)
    airs = [draw_air(rng, layered=True) for _ in range(100)]
    kinds, found = zip(*(describe(a.near_m_units, a.aloft.join_m) for a in airs), strict=True)
    assert set(kinds) == {"trilinear"}
    top_m, drop = np.array([[each["top_m"], each["deficit_m_units"]] for each in found]).T
    assert 19 < top_m.min() < 25
    assert 450 < top_m.max() < 551
    assert drop[top_m < 80].max() < 13
    assert np.median(drop[top_m > 100]) > 25
    assert drop.max() < 56


def test_instruments_err_a_little_and_never_read_the_impossible():
    rng = np.random.default_rng(3)
    truth = draw_weather(rng)
    readings = [as_read(rng, truth) for _ in range(300)]
    assert np.std([each.air_c for each in readings]) == pytest.approx(0.2, rel=0.15)
    wild = [as_read(rng, truth, 30) for _ in range(50)]
    assert all(0 <= each.humidity_percent <= 100 and each.wind_m_per_s > 0 for each in wild)
