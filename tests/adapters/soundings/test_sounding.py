import numpy as np
import pytest

from ductwatch.adapters.soundings import Sounding
from ductwatch.solver.profiles import Trilinear, standard_atmosphere


def sounding(height_m, m_units):
    return Sounding("test", np.array(height_m, float), np.array(m_units, float))


def test_below_the_first_level_the_slope_is_standard():
    aloft = sounding([20, 50, 100], [380, 360, 370])
    found = aloft.profile(np.array([0.0, 20, 50, 200]))
    np.testing.assert_allclose(found, [340, 342.36, 322.36, 344.16])
    assert aloft.layers[0].base_m == 20
    assert aloft.surface_duct_top_m == 50


def test_a_layer_too_weak_to_reach_the_sea_is_elevated():
    aloft = sounding([300, 350], [400, 390])
    assert aloft.layers[0].duct_base_m == pytest.approx(300 - 10 / 0.118)
    assert aloft.surface_duct_top_m == 0


def test_levels_under_the_sea_are_cut_off():
    [layer] = sounding([-10, 10], [350, 330]).layers
    assert (layer.base_m, layer.deficit_m_units) == (0, 10)


def test_the_same_shape_is_laid_exactly_over_an_estimate():
    estimate, height_m = Trilinear().profile(15, 10, 20), np.array([8.0, 15, 25, 500])
    measured = sounding(height_m, estimate(height_m) + 37)
    assert measured.shift_onto(estimate, top_m=60) == pytest.approx(-37)


def test_a_sounding_above_the_estimate_cannot_be_laid_over_it():
    assert sounding([345, 600], [400, 430]).shift_onto(standard_atmosphere, top_m=60) is None
