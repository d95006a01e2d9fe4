import numpy as np
import pytest

from ductwatch.solver.profiles import Evaporation, Trilinear, standard_atmosphere
from ductwatch.solver.propagation.coverage import (
    Conditions,
    Reach,
    Threshold,
    Zone,
    compute_coverage,
    median_reach,
    reach_interval,
)
from ductwatch.solver.propagation.loss import Loss, Radio, View
from ductwatch.solver.propagation.parabolic import Antenna

RADAR = Radio(3e9, Antenna(25.0, 0.0, 20.0), "horizontal")
VIEW = View(100e3, 300, 10)
THRESHOLD = Threshold(RADAR, VIEW, 50e3)
DUCT = Trilinear().profile(15, 15, 30)


def at(grid, range_m, height_m):
    return grid[VIEW.height_m.searchsorted(height_m), VIEW.range_m.searchsorted(range_m)]


def test_a_duct_extends_the_range_inside_it_and_leaves_a_hole_above():
    coverage = compute_coverage(Conditions(DUCT), THRESHOLD)
    assert at(coverage.zones, 10e3, 20) == Zone.COVERED
    assert at(coverage.zones, 70e3, 20) == Zone.EXTENDED
    assert at(coverage.zones, 50e3, 150) == Zone.HOLE
    assert at(coverage.zones, 90e3, 150) == Zone.UNCOVERED
    assert median_reach(coverage.reaches).range_m > 90e3
    horizon_m = 4120 * (25**0.5 + 10**0.5)
    assert 0.6 * horizon_m < coverage.standard_reach.range_m < horizon_m
    assert (coverage.chance, reach_interval(coverage.reaches)) == (None, None)


def test_the_standard_atmosphere_changes_nothing():
    zones = compute_coverage(Conditions(standard_atmosphere, wave_rms_m=1), THRESHOLD).zones
    assert set(zones.flat) == {Zone.COVERED, Zone.UNCOVERED}


def test_the_draws_outvote_the_profile():
    draws = [DUCT, standard_atmosphere, Evaporation().profile(5), DUCT, standard_atmosphere]
    coverage = compute_coverage(Conditions(DUCT, draws), THRESHOLD)
    chances = [at(coverage.chance, *place) for place in ((10e3, 20), (70e3, 20), (90e3, 150))]
    assert chances == [1, 0.4, 0]
    assert at(coverage.zones, 70e3, 20) == Zone.UNCOVERED
    assert median_reach(coverage.reaches).range_m < 30e3
    interval = reach_interval(coverage.reaches)
    assert interval.low.range_m == pytest.approx(coverage.standard_reach.range_m, abs=500)
    assert interval.high.range_m > 90e3


def test_an_unconfirmed_duct_extends_nothing_and_keeps_its_holes():
    coverage = compute_coverage(Conditions(DUCT, unconfirmed=True), THRESHOLD)
    assert set(coverage.zones.flat) == {Zone.COVERED, Zone.UNCOVERED, Zone.HOLE}
    assert at(coverage.zones, 70e3, 20) == Zone.UNCOVERED
    assert median_reach(coverage.reaches).range_m == coverage.standard_reach.range_m


@pytest.mark.parametrize(("count", "probability"), [(3, 0.5), (9, 0.8), (19, 0.9), (99, 0.9)])
def test_an_interval_holds_the_truth_as_often_as_it_says(count, probability):
    held = []
    for truth_m, *drawn_m in np.random.default_rng(0).lognormal(10, 0.5, (2000, count + 1)):
        interval = reach_interval([Reach(range_m, False, []) for range_m in drawn_m])
        held.append(interval.low.range_m <= truth_m <= interval.high.range_m)
    assert interval.probability == pytest.approx(probability)
    assert np.mean(held) == pytest.approx(probability, abs=0.025)


def reach_with(extra_db, free_space_range_m=50e3):
    target_db = RADAR.free_space_loss_db(VIEW.range_m) + extra_db
    return Threshold(RADAR, VIEW, free_space_range_m).reach(Loss(np.empty(0), target_db))


def test_reach_in_free_space():
    assert reach_with(0) == Reach(50e3, False, [])
    assert reach_with(0, free_space_range_m=150e3) == Reach(100e3, True, [])
    assert reach_with(60) == Reach(0, False, [])


def test_a_skip_zone_is_a_gap_and_a_thin_null_is_not():
    shadowed = (abs(VIEW.range_m - 30e3) < 10e3) | (abs(VIEW.range_m - 10e3) < 500)
    [gap_m] = reach_with(40 * shadowed).gaps_m
    assert gap_m == pytest.approx((20e3, 40e3), abs=1.5e3)


def test_the_steady_reach_ends_at_a_skip_zone_and_not_at_a_fade_or_under_the_beam():
    reach = Reach(100e3, True, [(0, 6e3), (20e3, 22e3), (40e3, 90e3)])
    assert reach.steady == Reach(40e3, False, [(0, 6e3), (20e3, 22e3)])
