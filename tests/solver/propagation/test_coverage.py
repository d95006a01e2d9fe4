import numpy as np
import pytest

from ductwatch.solver.profiles import Trilinear, standard_atmosphere
from ductwatch.solver.propagation.coverage import Coverage, Reach, Zone
from ductwatch.solver.propagation.loss import Loss, Radio, View, propagation_loss
from ductwatch.solver.propagation.parabolic import Antenna

RADAR = Radio(3e9, Antenna(25.0, 0.0, 20.0), "horizontal")
VIEW = View(100e3, 300, 10)


@pytest.fixture(scope="module")
def standard():
    return propagation_loss(standard_atmosphere, RADAR, VIEW)


def zone_at(coverage, range_m, height_m):
    return coverage.zones[VIEW.height_m.searchsorted(height_m), VIEW.range_m.searchsorted(range_m)]


def test_a_duct_extends_the_range_inside_it_and_leaves_a_hole_above(standard):
    ducted = propagation_loss(Trilinear().profile(15, 15, 30), RADAR, VIEW)
    coverage = Coverage(RADAR, VIEW, 50e3, ducted, standard)
    assert zone_at(coverage, 10e3, 20) == Zone.COVERED
    assert zone_at(coverage, 70e3, 20) == Zone.EXTENDED
    assert zone_at(coverage, 50e3, 150) == Zone.HOLE
    assert zone_at(coverage, 90e3, 150) == Zone.UNCOVERED
    assert coverage.reach(ducted).range_m > 90e3
    horizon_m = 4120 * (25**0.5 + 10**0.5)
    assert 0.6 * horizon_m < coverage.reach(standard).range_m < horizon_m


def test_the_standard_atmosphere_changes_nothing(standard):
    zones = Coverage(RADAR, VIEW, 50e3, standard, standard).zones
    assert set(zones.flat) == {Zone.COVERED, Zone.UNCOVERED}


def reach_with(extra_db, free_space_range_m=50e3):
    target_db = RADAR.free_space_loss_db(VIEW.range_m) + extra_db
    loss = Loss(np.empty(0), target_db)
    return Coverage(RADAR, VIEW, free_space_range_m, loss, loss).reach(loss)


def test_reach_in_free_space():
    assert reach_with(0) == Reach(50e3, False, [])
    assert reach_with(0, free_space_range_m=150e3) == Reach(100e3, True, [])
    assert reach_with(60) == Reach(0, False, [])


def test_a_skip_zone_is_a_gap_and_a_thin_null_is_not():
    shadowed = (abs(VIEW.range_m - 30e3) < 10e3) | (abs(VIEW.range_m - 10e3) < 500)
    [gap_m] = reach_with(40 * shadowed).gaps_m
    assert gap_m == pytest.approx((20e3, 40e3), abs=1.5e3)
