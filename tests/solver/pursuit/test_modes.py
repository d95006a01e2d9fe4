import numpy as np
import pytest
from scipy.special import ai_zeros, airy

from benchmarks.paper_recipe import finite_difference_modes
from ductwatch.solver.physics import M_UNIT, wavenumber_per_m
from ductwatch.solver.profiles import Trilinear
from ductwatch.solver.pursuit.modes import SineBasis

HEIGHTS_M = np.arange(1.0, 31.0)


def likeness(first, second):
    return np.abs((first * second).sum(0)) / np.linalg.norm([first, second], axis=1).prod(0)


@pytest.mark.parametrize("frequency_hz", [3e9, 12e9])
def test_a_linear_duct_has_airy_modes(frequency_hz):
    basis = SineBasis(Trilinear(), frequency_hz, 30.0)
    modes = basis.modes(np.array([0.0, 30.0, 50.0]))
    scale_m = (2 * M_UNIT * wavenumber_per_m(frequency_hz) ** 2 * 50 / 30) ** (-1 / 3)
    zeros = ai_zeros(3)[0]
    assert modes.eigenvalues_m_units[:3] == pytest.approx(50 + 50 / 30 * scale_m * zeros, abs=0.05)
    exact = airy(HEIGHTS_M[:, None] / scale_m + zeros)[0]
    assert likeness(basis.at(HEIGHTS_M) @ modes.vectors[:, :3], exact).min() > 0.9999


@pytest.mark.parametrize("frequency_hz", [1e9, 3e9, 12e9])
@pytest.mark.parametrize("parameters", [(30, 30, 50), (12, 14, 28), (25, 2, 45), (0, 25, 50)])
def test_the_sine_basis_agrees_with_finite_differences(frequency_hz, parameters):
    parameters = np.array(parameters, float)
    basis = SineBasis(Trilinear(), frequency_hz, 30.0)
    modes = basis.modes(parameters)
    eigenvalues, shapes = finite_difference_modes(parameters, frequency_hz, basis.wall_m, HEIGHTS_M)
    count = int((eigenvalues > 0.2 * parameters[2]).sum())
    assert count
    assert modes.eigenvalues_m_units[:count] == pytest.approx(eigenvalues[:count], abs=0.15)
    ours = basis.at(HEIGHTS_M) @ modes.vectors[:, :count]
    assert likeness(ours, shapes[:, :count]).min() > 0.995


def test_no_false_mode_stands_between_a_weak_duct_and_the_wall():
    modes = SineBasis(Trilinear(), 3e9, 30.0).modes(np.array([2.0, 2.0, 1.0]))
    assert modes.eigenvalues_m_units.max() < 0


def test_the_basis_grows_with_frequency_and_bounds():
    deep = Trilinear(deficit_m_units=(0.0, 100.0))
    sizes = [SineBasis(*case, 30.0).size for case in [(Trilinear(), 3e9), (deep, 3e9), (deep, 9e9)]]
    assert sizes[0] < sizes[1] < sizes[2]
