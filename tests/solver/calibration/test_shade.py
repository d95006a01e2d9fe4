import numpy as np
import pytest

from ductwatch.solver.calibration.shade import Sector, place_edges

AROUND_DEG = np.arange(2.0, 360, 4)


@pytest.mark.parametrize(
    "sector", [Sector(88, 272), Sector(340, 20), Sector(0, 12), Sector(300, 0)]
)
def test_edges_fall_midway_between_the_ships_in_shade_and_those_outside(sector):
    assert place_edges(AROUND_DEG, np.where(sector.holds(AROUND_DEG), 1.0, -1.0)) == sector


def test_a_sector_does_not_cross_bearings_on_which_nothing_was_heard():
    heard_deg = AROUND_DEG[AROUND_DEG < 180]
    gains = np.where((heard_deg > 88) | (heard_deg < 8), 1.0, -1.0)
    assert place_edges(heard_deg, gains) == Sector(88, 183)
