import numpy as np
import pytest

from ductwatch.solver.air.climate import draw_air
from ductwatch.solver.air.sea_air import TABLE_HEIGHTS_M
from ductwatch.solver.experiments.real_sea import FLOOR_DB, error_db, held_cells, radar_table_db
from ductwatch.solver.profiles import Evaporation
from ductwatch.solver.propagation.loss import Radio, View, propagation_losses
from ductwatch.solver.propagation.parabolic import Antenna


def test_standard_air_leaves_the_far_low_cells_at_the_floor():
    table = radar_table_db([0, 60], [340, 347.08], 0.0)
    assert table.shape == (2, 6, 3)
    assert table[:, 3:, :2] == pytest.approx(FLOOR_DB)
    assert table[:, 0, 2] == pytest.approx([0, 3], abs=3)


def test_the_table_agrees_with_the_coverage_solver():
    profile = Evaporation().profile(22)
    radio = Radio(3.05e9, Antenna(25, beamwidth_deg=20), "horizontal")
    view = View(80e3, 40.0, 10.0, columns=80, rows=40)
    gain_db = (
        radio.free_space_loss_db(view.range_m)
        - propagation_losses([profile], radio, view)[0].cells_db
    )
    upper = (10 ** (gain_db[20:, 20::2] / 10)).reshape(20, 6, 5).mean(axis=(0, 2))
    table = radar_table_db(TABLE_HEIGHTS_M, profile(TABLE_HEIGHTS_M), 0.0)
    assert table[0, :, 2] == pytest.approx(10 * np.log10(upper), abs=0.3)


@pytest.mark.parametrize(("seed", "layered"), [(0, False), (1, False), (0, True), (1, True)])
def test_finer_steps_and_a_higher_lid_change_the_table_little(seed, layered):
    m_units = draw_air(np.random.default_rng(seed), layered).near_m_units
    usual = radar_table_db(TABLE_HEIGHTS_M, m_units, 0.3)
    assert error_db(usual, radar_table_db(TABLE_HEIGHTS_M, m_units, 0.3, fineness=1.6)) < 0.05
    assert error_db(usual, radar_table_db(TABLE_HEIGHTS_M, m_units, 0.3, m_units)) < 0.05


def test_draws_are_scored_by_their_median_and_their_range():
    truth = np.array([[0.0, 3.4, 6.0, FLOOR_DB]])
    tables = np.array([[[-1, 0, 0, -30]], [[1, 1, 1, -30]], [[9, 3, 2, -20]]])
    assert error_db(tables, truth) == pytest.approx((1 + 2.4 + 5 + 0) / 4)
    assert held_cells(tables, truth) == (2, 3)
