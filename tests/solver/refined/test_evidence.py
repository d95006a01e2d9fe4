from dataclasses import dataclass, replace
from itertools import combinations, product
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import logsumexp

from ductwatch.solver.air.weather import WeatherReading
from ductwatch.solver.arrays import shares_of
from ductwatch.solver.estimation.refinement import refine_without_radio
from ductwatch.solver.observations.looks import LEAN_SPREAD
from ductwatch.solver.observations.weather import observe_weather
from ductwatch.solver.refined.atlas import Place
from ductwatch.solver.refined.consensus import find_change
from ductwatch.solver.refined.ensemble import Ensemble
from ductwatch.solver.refined.evidence import Fit, Scorer, Term, Unknown, add_up
from ductwatch.solver.refined.odds import Prior
from ductwatch.solver.refined.prior import AirFamily, sample_prior, with_surface
from ductwatch.solver.refined.refiner import (
    posterior_without_fields,
)
from ductwatch.solver.refined.sampler import Sampler
from ductwatch.solver.refined.screen import Screen
from ductwatch.solver.refined.tuning import Tuning
from tests.solver.refined.airs import PAPER, atlas, evidence, field, job, level, look

WINDY = WeatherReading(21, 22.5, 60, 11)  # a duct of 17 m
OPEN = sample_prior(3)[[AirFamily.OPEN]]
TRUTH = with_surface(OPEN, *np.array([[17.0], [-0.005], [11.0]]))
PLACES = [(30e3, 12.0), (45e3, 31.0), (60e3, 20.0)]


@dataclass(frozen=True)
class DuctTop:
    """A kind of evidence that the product does not have: all that one needs."""

    top_m: float
    kind = "top"
    band = unknown = None

    def weigh(self, ensemble):
        return Fit(-0.5 * (np.log(ensemble.shapes.least_m.clip(1) / self.top_m) / 0.2) ** 2)

    def screen(self, screen):
        shapes = next(iter(screen.atlases.values())).shapes[screen.rows]
        return self.weigh(SimpleNamespace(shapes=shapes))


def observations(kind):
    if kind == "weather":
        return [observe_weather(WINDY)]
    if kind == "array":
        return [look(field(TRUTH, *place), Place(*place, 100, 0.3)) for place in PLACES]
    powers = [np.mean(abs(field(TRUTH, *place)) ** 2) for place in PLACES]
    return [level(10 * np.log10(own), *at) for own, at in zip(powers, PLACES, strict=True)]


def posterior_of(known):
    if not known.bands:
        return posterior_without_fields(known)
    return Sampler(effort=0.5).run(job(known))


def test_unknowns_are_summed_out_after_the_observations_that_share_them_are_added():
    rng = np.random.default_rng(0)
    size, zero = Unknown("size", (-0.2, -1.7)), Unknown("zero", (-1.0, -1.2, -1.1))
    shared = [size, size, size, zero, zero, None]
    sources, weights = ["a", "a", "b", "c", "d", "e"], [0.5, 0.25, 1, 1, 2, 1]
    terms = [
        Term(SimpleNamespace(unknown=u), *rest)
        for u, *rest in zip(shared, sources, weights, strict=True)
    ]
    scores = [rng.normal(0, 3, (len(u.log_prior), 5) if u else 5) for u in shared]
    floors = {"a": -1.0, "d": -2.0}
    tally = add_up(terms, [Fit(each) for each in scores], floors)

    joint, a_strays = [], []
    for i, j in product(range(2), range(3)):
        a = np.logaddexp(0.5 * scores[0][i] + 0.25 * scores[1][i], -1)
        rest = scores[2][i] + scores[3][j] + np.logaddexp(2 * scores[4][j], -2) + scores[5]
        joint.append(size.log_prior[i] + zero.log_prior[j] + a + rest)
        a_strays.append(np.exp(-1 - a))
    assert tally.total() == pytest.approx(logsumexp(joint, axis=0), abs=1e-4)
    chance = shares_of(np.ravel(joint)) @ np.ravel(a_strays)
    strays = tally.strays(shares_of(tally.total()))
    assert (strays["a"], strays["e"]) == pytest.approx((chance, 0), abs=1e-4)


def test_a_look_gives_an_exact_score_for_each_lean_spread_until_that_is_settled():
    one = observations("array")[0]
    unsettled = replace(one, lean_priors=np.array([[1.0], [0.5]] * 2), scanned=np.zeros((4, 0)))
    ensemble = Ensemble.of(sample_prior(6), PAPER, [one.band])
    assert (unsettled.unknown, unsettled.settled[1].unknown) == (LEAN_SPREAD, None)
    each = np.concatenate([own.weigh(ensemble).log_likelihood for own in unsettled.settled])
    assert np.array_equal(unsettled.weigh(ensemble).log_likelihood, each)


@pytest.mark.parametrize(
    "kinds",
    [kinds for n in (1, 2, 3) for kinds in combinations(("array", "levels", "weather"), n)],
    ids="+".join,
)
def test_any_subset_of_the_evidence_gives_an_estimate(kinds):
    posterior = posterior_of(evidence([each for kind in kinds for each in observations(kind)], 1))
    assert posterior.rests_on == list(kinds)
    low_m, high_m = posterior.intervals("evaporation")["evaporation_height_m"]
    assert 8 < low_m < Ensemble.of(TRUTH, PAPER).shapes.least_m[0] < high_m  # the prior's low is 4


def test_a_new_kind_of_evidence_counts_with_radio_and_without():
    with_radio = posterior_of(evidence([*observations("levels"), DuctTop(18.0)], 1))
    assert with_radio.rests_on == ["levels", "top"]
    weather_only, both = (
        refine_without_radio([observe_weather(WINDY), *more], Prior()).posterior
        for more in ([], [DuctTop(200.0)])
    )
    assert weather_only.probability["trilinear"] < 0.2 and both.probability["trilinear"] > 0.9


def test_a_change_of_air_is_found_in_any_kind_of_evidence():
    calm = WeatherReading(10, 12, 90, 3)
    terms = [Term(observe_weather(each), n % 3) for n, each in enumerate([WINDY] * 3 + [calm] * 3)]
    screen = Screen.of([atlas()], Prior())
    assert find_change(terms, Scorer(screen).fits(terms), screen.log_prior, 3, Tuning()) == 3
