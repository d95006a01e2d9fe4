import numpy as np
import pytest

from ductwatch.solver.experiments.paper import SCORED_HEIGHTS_M, rnl2
from ductwatch.solver.profiles import Trilinear


def test_a_random_guess_scores_one_and_the_priors_mean_about_half():
    family = Trilinear()
    draws = family.from_unit(np.random.default_rng(0).random((2, 4000, 3)))
    guesses, truths = family.m_units(draws, SCORED_HEIGHTS_M)
    score = rnl2(guesses, truths)
    assert (score.squared.mean(), score.root.mean()) == pytest.approx((1, 1), abs=0.05)
    assert rnl2(guesses.mean(axis=0), truths).squared.mean() == pytest.approx(0.5, abs=0.03)
