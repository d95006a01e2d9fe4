from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest

from benchmarks import paper_recipe
from ductwatch.solver.experiments.paper import PAPER_HEIGHTS_M, SCORED_HEIGHTS_M, rnl2, with_noise
from ductwatch.solver.profiles import Family, Trilinear
from ductwatch.solver.propagation.parabolic import Antenna, propagate, uniform
from ductwatch.solver.pursuit.algorithm1 import algorithm1
from ductwatch.solver.pursuit.algorithm2 import (
    PAPER_WEIGHTS,
    Algorithm2,
    Weights,
    guard_profiles,
    scan,
)
from ductwatch.solver.pursuit.descent import descend, latin_hypercube
from ductwatch.solver.pursuit.subspace import ModalArray, filtered_objective, leading_objective

FAMILY = Trilinear()
ARRAY = ModalArray(FAMILY, 3e9, PAPER_HEIGHTS_M)
NOISE_SHARE = 0.083
DUCTS = [(12, 14, 28), (20, 6, 45), (5, 25, 40), (22, 12, 12)]


@dataclass(frozen=True)
class Bilinear(Family):
    """A new kind of profile takes no more than this."""

    kind = "bilinear"

    @property
    def bounds(self):
        return {"top_m": (5.0, 50.0), "deficit_m_units": (0.0, 50.0)}

    def knots(self, parameters):
        return parameters[..., :1] * [0, 1], parameters[..., 1:] * [0, -1]


def fields_in(profile, frequency_hz=3e9, noise_level=0.3):
    antennas = [Antenna(height_m) for height_m in (9, 14, 19, 23, 28)]
    field = propagate(uniform(profile), frequency_hz, antennas, [38e3, 45e3, 50e3, 57e3, 66e3])
    fields = with_noise(np.random.default_rng(0), field.iq(PAPER_HEIGHTS_M), noise_level)
    return fields / np.linalg.norm(fields)


def observe(duct, **options):
    return [ARRAY.observe(fields_in(FAMILY.profile(*duct), **options))]


def error(parameters, duct):
    return rnl2(*FAMILY.m_units([parameters, duct], SCORED_HEIGHTS_M)).squared


@pytest.mark.parametrize("family", [FAMILY, Trilinear(slope_m_units_per_m=(-0.1, 0.3)), Bilinear()])
@pytest.mark.parametrize(
    "objective",
    [partial(filtered_objective, beta=0.01), partial(leading_objective, counts=[3, 5])],
    ids=["algorithm 2", "algorithm 1"],
)
def test_gradients_agree_with_finite_differences(family, objective):
    seen = [
        ModalArray(family, hz, PAPER_HEIGHTS_M).observe(fields_in(FAMILY.profile(*DUCTS[0]), hz))
        for hz in (3e9, 5e9)
    ]
    for point in latin_hypercube(family, 8, np.random.default_rng(1)):
        steps = np.diag(1e-6 * (family.upper - family.lower))
        values = [[objective(point + s * step, seen, 0.003)[0] for s in (1, -1)] for step in steps]
        differences = np.subtract(*np.transpose(values)) / (2 * steps.diagonal())
        assert objective(point, seen, 0.003)[1] == pytest.approx(differences, rel=1e-4, abs=1e-7)


@pytest.mark.parametrize("point", [*DUCTS, (1, 1, 1)])
def test_the_objective_is_the_papers(point):
    fields, point = fields_in(FAMILY.profile(*DUCTS[0])), np.array(point, float)
    ours = filtered_objective(point, [ARRAY.observe(fields)], 3e-4, 3e-3)[0]
    assert ours == pytest.approx(paper_recipe.objective(point, fields, 3e-4, 3e-3), abs=3e-3)


def test_the_objective_is_continuous_where_modes_appear():
    seen, deficits = observe(DUCTS[0]), np.linspace(0, 50, 1001)
    values = [filtered_objective(np.array([12, 14, d]), seen, 0.006, 0.016)[0] for d in deficits]
    assert np.ptp(values) > 0.5
    steep = np.abs(np.diff(values)).argmax()
    closer = np.linspace(*deficits[steep : steep + 2], 101)
    values = [filtered_objective(np.array([12, 14, d]), seen, 0.006, 0.016)[0] for d in closer]
    assert np.abs(np.diff(values)).max() < 0.01


def test_the_guard_tabulates_the_objective():
    seen = observe(DUCTS[0])
    exact = [filtered_objective(p, seen, 0.006, 0.02)[0] for p in guard_profiles(FAMILY)[:30]]
    assert scan(seen, 0.006, 0.02)[:30] == pytest.approx(exact, abs=1e-5)


def test_a_latin_hypercube_has_one_start_in_every_slice():
    unit = FAMILY.to_unit(latin_hypercube(FAMILY, 10, np.random.default_rng(0)))
    assert (np.sort((10 * unit).astype(int), axis=0) == np.arange(10)[:, None]).all()


@pytest.mark.parametrize("duct", DUCTS)
def test_both_algorithms_find_known_ducts(duct):
    seen, algorithm = observe(duct), Algorithm2(FAMILY, Weights())
    cold = algorithm.solve(seen, NOISE_SHARE)
    warm = algorithm.solve(seen, NOISE_SHARE, cold.parameters + 0.5)
    assert (cold.start, warm.start) == ("cold", "warm")
    assert max(error(cold.parameters, duct), error(warm.parameters, duct)) < 0.15
    assert warm.evaluations < cold.evaluations / 4
    smallest = algorithm1(seen, 0.3)
    assert (smallest.outcome, smallest.tau) == ("tau_reached", pytest.approx(0.12))
    assert smallest.residual < smallest.tau
    assert error(smallest.parameters, duct) < 0.2  # always guessing the mean duct scores 0.5


def test_the_guard_frees_a_warm_start_from_a_wrong_basin():
    seen, wrong = observe(DUCTS[0]), np.array([1.0, 1.0, 1.0])
    objective = partial(filtered_objective, observations=seen, alpha=0.006, beta=0.016)
    assert error(descend(objective, FAMILY, wrong).parameters, DUCTS[0]) > 0.5
    solution = Algorithm2(FAMILY, Weights()).solve(seen, NOISE_SHARE, wrong)
    assert solution.start == "warm"
    assert error(solution.parameters, DUCTS[0]) < 0.05


def test_the_guard_serves_bounds_within_which_nothing_is_trapped():
    weak = Trilinear((0, 2), (0, 2), (0, 1))
    seen = ModalArray(weak, 1e9, PAPER_HEIGHTS_M).observe(fields_in(FAMILY.profile(*DUCTS[0])))
    assert scan([seen], 0.006, 0.02) == pytest.approx(1)


def test_hurried_solves_are_short_and_reach_the_same_duct_in_turn():
    seen, point = observe(DUCTS[0]), np.array([1.0, 1.0, 1.0])
    patient, hurried = Algorithm2(FAMILY, Weights()).solve(seen, NOISE_SHARE, point), []
    for _ in range(12):
        hurried.append(Algorithm2(FAMILY, Weights()).solve(seen, NOISE_SHARE, point, hurried=True))
        point = hurried[-1].parameters
    assert max(each.evaluations for each in hurried) < patient.evaluations
    assert hurried[-1].objective == pytest.approx(patient.objective, abs=1e-3)


def test_algorithm_1_says_when_tau_is_never_reached():
    found = algorithm1(observe(DUCTS[0], noise_level=1.0), noise_level=0.1)
    assert found.outcome == "tau_not_reached"
    assert found.residual > found.tau


def test_beta_follows_the_noise_above_a_floor_unless_it_is_given():
    follows = [Weights().beta_for(share, 30) for share in (0.0, 0.01, 0.25, 0.5)]
    assert 0 < follows[0] == follows[1] < follows[2] == follows[3] / 2
    assert (PAPER_WEIGHTS.alpha, PAPER_WEIGHTS.beta_for(0.5, 30)) == (3e-4, 3e-3)


def test_a_new_family_is_estimated_like_any_other():
    family = Bilinear()
    seen = ModalArray(family, 3e9, PAPER_HEIGHTS_M).observe(fields_in(family.profile(28, 35)))
    found = Algorithm2(family, Weights()).solve([seen], NOISE_SHARE).parameters
    assert found == pytest.approx([28, 35], rel=0.2)
