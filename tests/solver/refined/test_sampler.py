from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.special import ndtri

from ductwatch.daemon.pipeline.status import FEWEST_AIRS
from ductwatch.solver.arrays import effective_count, shares_of
from ductwatch.solver.refined.atlas import Place
from ductwatch.solver.refined.ensemble import Ensemble
from ductwatch.solver.refined.moves import Draws, pooled
from ductwatch.solver.refined.odds import Prior
from ductwatch.solver.refined.posterior import quantiles
from ductwatch.solver.refined.prior import LATENT_SIZE, AirFamily, Airs, sample_prior, with_surface
from ductwatch.solver.refined.sampler import Sampler
from ductwatch.solver.refined.shapes import TRILINEAR
from tests.solver.refined.airs import PAPER, evidence, field, job, look, papers

PLACES = [(30e3, 12.0), (41e3, 31.0), (52e3, 22.0), (66e3, 17.0), (74e3, 26.0)]
PAPERS_AIR = Prior(kinds=("trilinear",))
DUCT = with_surface(sample_prior(3)[[AirFamily.OPEN]], *np.array([[12.0], [-0.005], [6.0]]))


def of_papers(*parameters, weight=0.5, placed=True, noise_share=0.01):
    truth = papers(parameters)
    looks = [
        look(field(truth, *at), Place(*at, 100, 0.3) if placed else None, noise_share)
        for at in PLACES
    ]
    return evidence(looks, weight, PAPERS_AIR)


def summed(airs, known):
    """The airs' shapes, and their log-likelihoods."""
    parts = [Ensemble.of(airs[n : n + 500], PAPER, known.bands) for n in range(0, len(airs), 500)]
    return Ensemble.of(airs, PAPER).shapes, np.concatenate([*map(known.log_likelihood, parts)])


def test_it_agrees_with_a_sum_over_a_grid_and_steps_keep_it_so():
    known = of_papers(12, 14, 28, weight=0.17, placed=False, noise_share=0.3)
    grid = ndtri([*product((np.arange(18) + 0.5) / 18, repeat=3)])
    latent = np.random.default_rng(0).standard_normal((len(grid), LATENT_SIZE))
    latent[:, :3] = grid
    shapes, fits = summed(Airs(np.full(len(grid), AirFamily.PAPER), latent), known)
    assert 40 < effective_count(fits) < len(grid) / 10
    sampler = Sampler(effort=1.5)
    posterior, population = sampler.run(job(known)), sampler._population
    for _ in range(10):
        population._step()
    stepped = population.scorer.among.shapes, shares_of(population.draws.log_weights)
    exact = shapes.layer[:, :3]
    mean = shares_of(fits) @ exact
    deviation = np.sqrt(shares_of(fits) @ (exact - mean) ** 2)
    for drawn, weights in (posterior.shapes, posterior.weights), stepped:
        away = (drawn.layer[:, :3] - mean) / deviation
        assert weights @ away == pytest.approx([0, 0, 0], abs=0.25)
        assert np.sqrt(weights @ away**2) == pytest.approx([1, 1, 1], abs=0.2)


def test_the_odds_of_the_kinds_agree_with_a_sum_over_the_prior():
    known = evidence([look(field(DUCT, *at)) for at in PLACES[:2]], 0.24, Prior(layer_chance=0.5))
    airs = sample_prior(4500)
    shapes, fits = summed(airs, known)
    log_weights = fits + known.prior.log_odds(airs, shapes, known.tuning.paper_odds)
    assert effective_count(log_weights) > 300
    weights, posterior = shares_of(log_weights), Sampler().run(job(known))
    exact = np.bincount(shapes.kind, weights)
    assert [*posterior.probability.values()] == pytest.approx(exact, abs=0.06)
    assert 0.1 < exact[TRILINEAR] < 0.9


def test_it_finds_many_airs_where_the_atlas_has_hardly_one():
    known = of_papers(12, 14, 28)
    assert effective_count(summed(sample_prior(1500), known)[1]) < 6
    posterior = Sampler().run(job(known))
    assert posterior.effective_airs > 200
    assert posterior.weights @ posterior.shapes.layer[:, :3] == pytest.approx([12, 14, 28], abs=2.5)


def test_a_seed_fixes_the_answer_and_another_hardly_moves_it():
    asked = job(evidence([look(field(DUCT, *at)) for at in PLACES]))
    first, again, other = (Sampler(seed, 0.5).run(asked) for seed in (1, 1, 2))
    assert first.probability == again.probability != other.probability
    assert other.probability == pytest.approx(first.probability, abs=0.1)
    ends_m = [each.intervals("evaporation")["evaporation_height_m"] for each in (first, other)]
    assert ends_m[1] == pytest.approx(ends_m[0], rel=0.2)


def test_a_starved_sampler_says_so_and_more_effort_feeds_it():
    asked = job(of_papers(12, 14, 28, weight=1.0))
    hasty, patient = (Sampler(0, effort).run(asked).effective_airs for effort in (0.02, 1))
    assert hasty < FEWEST_AIRS < patient


def test_a_population_that_lives_on_follows_the_air_as_a_fresh_one_does():
    sampler = Sampler()
    for number, base_m in enumerate((12, 13, 14, 15)):
        asked = job(of_papers(base_m, 14, 28, placed=False), afresh=number == 0, tracking=True)
        carried_on = sampler.run(asked)
    fresh = Sampler(1).run(replace(asked, afresh=True, tracking=False))
    tops_m = [quantiles(each.shapes.least_m, each.weights) for each in (carried_on, fresh)]
    assert tops_m[0] == pytest.approx(tops_m[1], abs=0.25 * np.ptp(tops_m[1]))


def test_truncation_keeps_the_odds_of_the_strata_and_hides_no_starvation():
    airs = sample_prior(300)
    airs = airs[airs.family != AirFamily.LAYERED]
    log_weights = np.where(np.arange(200) == 0, 9.0, 0)  # one lucky air of the paper's
    draws = Draws.unrelated(airs, log_weights, np.arange(200))
    before, after = (shares_of(each.log_weights) for each in (draws, draws.truncated()))
    assert np.bincount(airs.family, after) == pytest.approx(np.bincount(airs.family, before))
    assert after[0] / after[airs.family == AirFamily.PAPER].sum() == pytest.approx(0.1)
    assert draws.truncated().effective_airs == pytest.approx(draws.effective_airs)
    assert draws.effective_airs < 1.1


def test_many_airs_of_one_stratum_do_not_vouch_for_the_odds_of_another():
    airs = sample_prior(600)
    paper, open_sea = (np.flatnonzero(airs.family == family) for family in range(2))

    def part(rows, open_mass):
        family = airs.family[rows]
        weights = np.array([1, open_mass]) / np.bincount(family)
        return Draws.unrelated(airs[rows], np.log(weights[family]), rows)

    lost = part(np.append(paper[:190], open_sea[0]), 1e-3)
    found = part(np.append(paper[190:], open_sea[1:20]), 1.0)
    both = pooled([lost, found])
    masses = np.bincount(both.airs.family, np.exp(both.log_weights))
    assert masses == pytest.approx([1, 0.95], abs=1e-3)
