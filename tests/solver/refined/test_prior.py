import numpy as np
import pytest

from ductwatch.solver.refined.odds import Prior
from ductwatch.solver.refined.prior import HEIGHTS_M, AirFamily, m_units, sample_prior, with_surface
from ductwatch.solver.refined.shapes import (
    EVAPORATION,
    NONE,
    TRILINEAR,
    read_shapes,
)
from tests.solver.refined.airs import PAPER

AIRS = sample_prior(3000)
M_UNITS = m_units(AIRS, PAPER)
SHAPES = read_shapes(AIRS, M_UNITS, PAPER)
OF = {family: AIRS.family == family for family in AirFamily}


def test_the_open_sea_has_the_climate_of_ships_weather():
    heights_m = SHAPES.least_m[OF[AirFamily.OPEN]]
    assert np.mean(heights_m > 0) == pytest.approx(0.93, abs=0.03)
    assert 7 <= np.median(heights_m) <= 11
    assert 0.002 < np.mean(heights_m > 40) < 0.03
    assert np.mean(AIRS.stability_per_m[OF[AirFamily.OPEN]] > 0) == pytest.approx(1 / 6, abs=0.03)


def test_layers_reach_600_m_and_deep_ones_are_the_strong_ones():
    trapping = OF[AirFamily.LAYERED] & (SHAPES.kind == TRILINEAR)
    _, _, deficit, top_m, _ = SHAPES.layer[trapping].T
    assert top_m.min() < 25 and 570 < top_m.max() <= 605
    assert np.median(deficit[top_m < 60]) < 8 and np.median(deficit[top_m > 200]) > 20


def test_the_kind_is_by_where_m_is_least():
    sea = ~OF[AirFamily.PAPER]
    least_m = HEIGHTS_M[M_UNITS.argmin(axis=1)]
    assert (M_UNITS[:, 0] == 340).all()
    assert ((SHAPES.kind == NONE) == (least_m <= 3))[sea].all()
    assert (SHAPES.kind[~sea] == TRILINEAR).all()
    assert np.mean(SHAPES.kind[OF[AirFamily.OPEN]] == TRILINEAR) < 0.01
    layered = sea & (SHAPES.kind == TRILINEAR)
    base_m, thickness_m, deficit, top_m, _ = SHAPES.layer[layered].T
    assert np.array_equal(top_m, least_m[layered]) and np.allclose(base_m + thickness_m, top_m)
    assert (deficit >= 0).all() and (SHAPES.evaporation_m[layered] <= base_m).all()


def test_a_shorter_sample_is_the_start_of_a_longer():
    assert np.array_equal(sample_prior(300).latent, AIRS.latent[:300])


def test_the_settings_rule_airs_out():
    def kept(*arguments):
        return Prior(PAPER, *arguments).log_mask(AIRS, SHAPES) == 0

    assert kept().all()
    assert np.array_equal(kept(("trilinear",)), OF[AirFamily.PAPER])
    assert np.array_equal(kept(("trilinear", "none")), SHAPES.kind != EVAPORATION)
    heights_m = SHAPES.least_m[kept(("evaporation",), (10, 20))]
    assert (heights_m.min(), heights_m.max()) == (10, 20)


@pytest.mark.parametrize("chance", [0.01, 0.15, 0.5, 0.8])
@pytest.mark.parametrize("paper_odds", [0.0, 0.4])
def test_a_trapping_layer_has_the_chance_that_is_set(chance, paper_odds):
    weights = Prior(layer_chance=chance).family_odds(paper_odds)[AIRS.family]
    found = np.average(SHAPES.kind == TRILINEAR, weights=weights)
    assert found == pytest.approx(chance, abs=0.005)


def test_by_default_a_layer_is_as_rare_as_at_sea():
    assert Prior().layer_chance == 0.15


def test_airs_can_be_put_over_any_surface_layer_and_keep_what_is_aloft():
    layered = AIRS[OF[AirFamily.LAYERED]][:4]
    ducts_m, stabilities = np.array([-3, 4.0, 15, 45]), np.array([0.05, -0.3, 0.0, 0.004])
    airs = with_surface(layered, ducts_m, stabilities, np.array([2.0, 5, 10, 15]))
    assert airs.duct_m == pytest.approx(ducts_m)
    assert airs.stability_per_m == pytest.approx(stabilities)
    assert airs.wave_rms_m == pytest.approx(0.0051 * np.array([4, 25, 100, 225]))
    assert np.array_equal(airs.layer_m, layered.layer_m)
