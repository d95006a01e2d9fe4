import numpy as np
import pytest

from ductwatch.solver.refined.atlas import Place
from ductwatch.solver.refined.ensemble import Ensemble
from ductwatch.solver.refined.odds import Prior
from ductwatch.solver.refined.prior import AirFamily, sample_prior
from ductwatch.solver.refined.screen import Screen
from tests.solver.refined.airs import PAPER, atlas, evidence, field, level, look, papers

PLACES = [(30e3, 12.0), (41e3, 31.0), (52e3, 22.0), (66e3, 17.0)]


def test_each_thing_known_of_a_sources_place_tells_near_ducts_further_apart():
    ducts = papers((12, 14, 28), (12, 14, 33))
    ensemble = Ensemble.of(ducts, PAPER, [atlas().band])

    def odds(place):
        looks = [look(field(ducts[:1], *each), place(*each)) for each in PLACES]
        return -np.diff(evidence(looks).log_likelihood(ensemble))[0]

    unknown = odds(lambda *_: Place())
    ranged = odds(lambda range_m, _: Place(range_m, range_error_m=100))
    placed = odds(lambda range_m, height_m: Place(range_m, height_m, 100, 0.3))
    assert 0 < unknown < ranged < placed


@pytest.mark.parametrize(
    "place", [Place(500.0, 20.0), Place(2e6, 20.0), Place(5e4, 2e4), Place(5e4, 0.0, 1e5, 1e3)]
)
def test_a_place_beyond_the_tables_is_not_used_and_does_no_harm(place):
    ducts = papers((12, 14, 28), (25, 20, 8))
    known = evidence([look(field(ducts[:1], 50e3, 20.0), place)])
    fits = known.log_likelihood(Ensemble.of(ducts, PAPER, known.bands))
    assert fits[0] > fits[1] + 0.5


def test_a_level_is_held_to_that_of_the_field_and_silence_speaks_for_a_weak_duct():
    airs = sample_prior(300)
    rows = np.flatnonzero(airs.family == AirFamily.OPEN)
    weak, strong = (rows[abs(airs.duct_m[rows] - height_m).argmin()] for height_m in (3, 25))
    screen = Screen.of([atlas()], Prior())[np.array([weak, strong])]
    heard = field(airs[strong : strong + 1], 60e3, 20.0)
    factor_db = 10 * np.log10(np.mean(abs(heard) ** 2))
    fits, misses, _ = level(factor_db, 60e3, 20.0).screen(screen)
    assert abs(misses[1]) < 0.4 and misses[0] > 3 and fits[1] > fits[0] + 3
    fits, *_ = level(factor_db - 15, 60e3, 20.0, heard=False).screen(screen)
    assert np.exp(fits) == pytest.approx([1, 0.1], abs=0.05)
