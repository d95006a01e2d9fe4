from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest

from ductwatch.solver.arrays import shares_of
from ductwatch.solver.refined.odds import Prior
from ductwatch.solver.refined.posterior import Posterior
from ductwatch.solver.refined.prior import AirFamily, m_units, sample_prior
from ductwatch.solver.refined.shapes import TRILINEAR, read_shapes
from tests.solver.refined.airs import PAPER, evidence

BY_RADIO = partial(evidence, [SimpleNamespace(band="any")], 1.0)
AIRS = sample_prior(15_000)
M_UNITS = m_units(AIRS, PAPER)
SHAPES = read_shapes(AIRS, M_UNITS, PAPER)


def posterior(family, log_likelihood):
    weights = shares_of(np.where(AIRS.family == family, log_likelihood, -np.inf))
    prior = Prior(kinds=("trilinear",)) if family == AirFamily.PAPER else Prior()
    return Posterior(AIRS, M_UNITS, SHAPES, weights, 100.0, BY_RADIO(prior), {}, {})


def gaussian(centre, spread):
    squares = ((SHAPES.layer[:, :3] - centre) / spread) ** 2
    return posterior(AirFamily.PAPER, -0.5 * squares.sum(axis=1))


def test_a_gaussian_gives_its_own_intervals_and_a_typical_air_near_its_centre():
    centre, known = [12.0, 14.0, 28.0], gaussian([12.0, 14.0, 28.0], 2.5)
    for name, middle in zip(PAPER.bounds, centre, strict=True):
        ends = [middle - 1.645 * 2.5, middle + 1.645 * 2.5]
        assert known.intervals("trilinear")[name] == pytest.approx(ends, abs=0.5)
    assert SHAPES.layer[known.typical("trilinear"), :3] == pytest.approx(centre, abs=2.5)
    assert known.at_bounds("trilinear") == []


def test_a_peak_beyond_the_bounds_presses_against_them():
    assert gaussian([12.0, 14.0, 56.0], 3.0).at_bounds("trilinear") == ["deficit_m_units"]


def test_with_a_layer_low_or_high_the_typical_air_is_one_of_them_and_the_draws_hold_both():
    tops_m = SHAPES.least_m
    either = (SHAPES.kind == TRILINEAR) & np.isin(tops_m // 50, [1, 7])
    known = posterior(AirFamily.LAYERED, np.where(either, 0, -np.inf))
    assert either[known.typical("trilinear")]
    high = known.weights @ (tops_m > 200)
    assert np.mean(tops_m[known.draws(19)] > 200) == pytest.approx(high, abs=1 / 19)
    low_m, high_m = known.intervals("trilinear")["top_m"]
    assert low_m < 100 and high_m > 350


def test_the_intervals_are_those_of_the_draws_and_stay_within_the_prior():
    known = posterior(AirFamily.LAYERED, np.where(SHAPES.least_m > 300, 0, -np.inf))
    ends_m = np.percentile(SHAPES.least_m[known.draws(200)], [5, 95])
    assert known.intervals("trilinear")["top_m"] == pytest.approx(ends_m, abs=5)
    assert ends_m[1] <= 600
