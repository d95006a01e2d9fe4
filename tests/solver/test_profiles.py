import numpy as np
import pytest

from ductwatch.solver.profiles import Evaporation, NoDuct, Trilinear


def test_the_trilinear_profile_has_no_jump_at_its_top():
    m_units = Trilinear().m_units([10, 20, 30], np.array([0, 10, 20, 30, 40.0]))
    assert m_units == pytest.approx([340, 341.18, 326.18, 311.18, 312.36])


def test_a_span_frees_the_lowest_slope():
    free = Trilinear(slope_m_units_per_m=(-0.2, 0.2))
    assert list(free.bounds)[-1] == "slope_m_units_per_m"
    assert free.m_units([10, 20, 30, -0.1], np.array([10.0])) == pytest.approx(339)


def test_an_evaporation_duct_has_its_least_m_at_its_height():
    heights_m = np.linspace(0, 40, 401)
    assert heights_m[Evaporation().m_units([17], heights_m).argmin()] == pytest.approx(17)


def test_the_lowest_trapped_frequency():
    cut_off_hz = Trilinear().min_trapped_frequency_hz
    assert cut_off_hz(np.array([0, 25.0, 16])) == pytest.approx(299.79e6 / (2.51e-3 * 25 * 4), 1e-3)
    assert cut_off_hz(np.array([10, 0.0, 16])) > 0
    assert cut_off_hz(np.array([10, 10.0, 0])) is None
    assert NoDuct().min_trapped_frequency_hz(np.array([0.118])) is None
    assert Evaporation().min_trapped_frequency_hz(np.array([25.0])) == pytest.approx(3e9, rel=0.1)


def test_only_a_bound_that_could_be_wider_can_be_pressed():
    family = Trilinear(thickness_m=(5.0, 30.0))
    assert family.near_bounds(np.array([0, 5.0, 50]), 0.01).tolist() == [False, True, True]
