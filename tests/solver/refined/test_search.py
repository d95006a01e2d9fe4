import numpy as np
import pytest

from ductwatch.solver.arrays import effective_count, log_sum, shares_of
from ductwatch.solver.refined.atlas import Place
from ductwatch.solver.refined.ensemble import Ensemble
from ductwatch.solver.refined.odds import Prior
from ductwatch.solver.refined.prior import AirFamily, sample_prior
from ductwatch.solver.refined.screen import Screen
from ductwatch.solver.refined.search import Search, run_search
from tests.solver.refined.airs import PAPER, atlas, evidence, field, look, papers

AIRS = sample_prior(1500)
PLACES = [(30e3, 12.0), (41e3, 31.0), (52e3, 22.0), (66e3, 17.0), (74e3, 26.0)]


def search(known):
    """The atlas's own verdict is left out, so that the search must do all the work."""
    log_prior = Screen.of([atlas()], known.prior, len(AIRS)).log_prior
    found = run_search(Search(known, log_prior, np.zeros(len(AIRS), np.float32)))
    return found, found.log_weights + known.log_likelihood(found.ensemble), log_prior


def test_it_agrees_with_plain_sampling_where_that_has_airs_enough():
    airs = sample_prior(300)
    row = np.where(airs.family == AirFamily.OPEN, abs(airs.duct_m - 12), np.inf).argmin()
    known = evidence([look(field(airs[row : row + 1], *place)) for place in PLACES[:2]], 0.18)
    found, log_weights, log_prior = search(known)
    every = Ensemble.of(AIRS, PAPER, known.bands)
    plain = log_prior + known.log_likelihood(every)
    assert effective_count(plain) > 150
    assert log_sum(log_weights) == pytest.approx(log_sum(plain), abs=0.3)
    for summary in (lambda e: e.airs.family == AirFamily.OPEN, lambda e: e.shapes.least_m < 12):
        expected = shares_of(plain) @ summary(every)
        assert shares_of(log_weights) @ summary(found.ensemble) == pytest.approx(expected, abs=0.13)


def test_it_finds_many_airs_where_the_atlas_has_hardly_one_and_always_the_same():
    truth = papers((12, 14, 28))
    looks = [look(field(truth, *place), Place(*place, 100, 0.3)) for place in PLACES]
    known = evidence(looks, prior=Prior(kinds=("trilinear",)))
    found, log_weights, log_prior = search(known)
    assert (
        effective_count(log_prior + known.log_likelihood(Ensemble.of(AIRS, PAPER, known.bands))) < 6
    )
    assert effective_count(log_weights) > 40
    mean = shares_of(log_weights) @ found.ensemble.shapes.layer[:, :3]
    assert mean == pytest.approx([12, 14, 28], abs=2.5)
    assert np.array_equal(search(known)[1], log_weights)
