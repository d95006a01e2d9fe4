import numpy as np
import pytest

from ductwatch.solver.profiles import NoDuct, Trilinear
from ductwatch.solver.refined.grid import Grid
from ductwatch.solver.refined.posterior import refine

GRID = Grid((Trilinear(), NoDuct()))
DUCTS, NONE = GRID.blocks
HEIGHTS_M = np.linspace(0, 60, 61)


def gaussian(centre, spread, none=-np.inf):
    log_likelihood = np.full(len(GRID), max(none, -200), np.float32)
    log_likelihood[DUCTS.rows] = -0.5 * (((DUCTS.parameters - centre) / spread) ** 2).sum(axis=1)
    prior = GRID.log_prior({"trilinear": 1, "none": 1})
    return refine(GRID, log_likelihood, prior, np.array([1.0, 1.0, 1.0]))


@pytest.mark.parametrize("spread", [0.6, 2.0])
def test_means_and_intervals_come_from_between_the_points(spread):
    centre = np.array([12.9, 14.3, 27.8])
    cloud = gaussian(centre, spread).clouds["trilinear"]
    assert cloud.weights @ cloud.parameters == pytest.approx(centre, abs=0.2 * spread)
    for name, middle in zip(Trilinear().bounds, centre, strict=True):
        ends = middle + 1.645 * spread * np.array([-1, 1])
        assert cloud.intervals()[name] == pytest.approx(ends, abs=0.3 * spread)
    assert not cloud.at_bounds()


def test_a_kinds_probability_follows_its_evidence_and_widens_the_band():
    evidence = np.log((2 * np.pi) ** 1.5 * 2.0**3 / (30 * 30 * 50))
    posterior = gaussian([12, 14, 28], 2.0, none=evidence + np.log(1 / 3))
    assert posterior.probability == pytest.approx({"trilinear": 0.75, "none": 0.25}, abs=0.02)
    mean, low, high = posterior.profile("trilinear", HEIGHTS_M)
    assert mean[-1] == pytest.approx(340 + 0.118 * 46 - 28, abs=0.3)
    assert low[-1] < mean[-1] < 344 < high[-1]


def test_a_peak_beyond_the_bounds_is_reported():
    assert gaussian([12, 14, 55], 2.0).clouds["trilinear"].at_bounds() == ["deficit_m_units"]
