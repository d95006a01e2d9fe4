import numpy as np
import pytest

from ductwatch.solver.experiments import PAPER_HEIGHTS_M
from ductwatch.solver.physics import M_UNIT, airy_height_m, wavenumber_per_m
from ductwatch.solver.profiles import Evaporation, NoDuct, Trilinear
from ductwatch.solver.propagation.parabolic import Antenna, propagate, uniform
from ductwatch.solver.refined.leaky import leaky_modes


@pytest.mark.parametrize("frequency_hz", [1.5e9, 3e9, 9.4e9])
@pytest.mark.parametrize("range_m", [25e3, 55e3])  # deeper in shadow, neither solver holds 1 %
@pytest.mark.parametrize(
    ("family", "parameters"),
    [
        (Trilinear(), (12, 14, 28)),
        (Trilinear(), (25, 10, 2)),
        (Evaporation(), (15,)),
        (NoDuct(), (0.118,)),
    ],
)
def test_the_modes_sum_to_the_parabolic_solvers_field(frequency_hz, range_m, family, parameters):
    modes = leaky_modes(family, np.array(parameters, float), frequency_hz, 42.0)
    phases = wavenumber_per_m(frequency_hz) * M_UNIT * range_m * modes.eigenvalues_m_units
    summed = modes.at(PAPER_HEIGHTS_M) @ (modes.at(np.array([22.0]))[0] * np.exp(1j * phases))
    air = uniform(family.profile(*parameters))
    marched = propagate(air, frequency_hz, [Antenna(22.0)], [range_m]).iq(PAPER_HEIGHTS_M)[0]
    assert abs(summed @ marched) / np.linalg.norm(summed) / np.linalg.norm(marched) > 0.99


def test_the_standard_atmosphere_leaks_as_airy_says():
    first = leaky_modes(NoDuct(), np.array([0.118]), 3e9, 42.0).eigenvalues_m_units[0]
    exact = 340 + 0.118 * airy_height_m(3e9) * 2.33811 * np.exp(1j * np.pi / 3)
    assert first == pytest.approx(exact, abs=0.03)


def test_the_eigenvalues_derivatives_agree_with_differences():
    parameters = np.array([12.0, 14.0, 28.0])

    def trapped(moved, frequency_hz=3e9):
        modes = leaky_modes(Trilinear(), moved, frequency_hz, 42.0)
        return modes, np.argsort(-modes.eigenvalues_m_units[:3].real)

    def change(*arguments):
        moved, moved_order = trapped(*arguments)
        return (moved.eigenvalues_m_units[moved_order] - modes.eigenvalues_m_units[order]).real

    modes, order = trapped(parameters)
    for slopes, step in zip(modes.by_parameters, 0.05 * np.eye(3), strict=True):
        assert 0.05 * slopes[order].real == pytest.approx(change(parameters + step), abs=0.002)
    expected = 0.002 * modes.by_log_frequency[order].real
    assert expected == pytest.approx(change(parameters, 3.006e9), rel=0.05)
