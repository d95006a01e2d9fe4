"""The estimator's fields against the simulator's, which shares no propagation code with it."""

import numpy as np
import pytest

from ductwatch.solver.profiles import tabulated
from ductwatch.solver.propagation.parabolic import Antenna
from ductwatch.solver.propagation.sea_path import SeaPath, fields_at_ship
from ductwatch.solver.refined.prior import HEIGHTS_M, WIND, AirFamily, Airs, m_units, sample_prior
from tests.solver.refined.airs import MAST_M, PAPER, field, papers, paths

PLACES = [(20e3, 11.0), (45e3, 24.3), (70e3, 37.0)]


def independent(airs, frequency_hz):
    profile = tabulated(HEIGHTS_M, m_units(airs, PAPER)[0])
    polarisation = "vertical" if airs.vertical[0] else "horizontal"
    path = SeaPath(profile, None, float(airs.wave_rms_m[0]), polarisation)
    antennas = [Antenna(height_m, beamwidth_deg=20.0) for _, height_m in PLACES]
    solved = fields_at_ship(path, frequency_hz, antennas, [range_m for range_m, _ in PLACES])
    return solved.iq(MAST_M).conj()


def compare(airs, frequency_hz):
    """For each place that is not in deep shadow: the coherence, and the difference in decibels."""
    rows = []
    for place, theirs in zip(PLACES, independent(airs, frequency_hz), strict=True):
        ours = field(airs, *place, paths(frequency_hz))
        own, their = np.vdot(ours, ours).real, np.vdot(theirs, theirs).real
        if their > 1e-3 * len(MAST_M):
            rows.append((abs(np.vdot(ours, theirs)) ** 2 / own / their, 10 * np.log10(own / their)))
    return rows


@pytest.mark.parametrize("frequency_hz", [3e9, 9.4e9])
@pytest.mark.parametrize("family", AirFamily)
def test_shape_and_level_agree_over_the_prior(family, frequency_hz):
    rows = range(family, 18, len(AirFamily))
    compared = [compare(sample_prior(18)[row : row + 1], frequency_hz) for row in rows]
    coherence, difference_db = np.transpose([row for part in compared for row in part])
    assert np.median(coherence) > 0.995
    assert np.percentile(coherence, 10) > 0.93
    assert np.median(abs(difference_db)) < 0.3
    assert np.percentile(abs(difference_db), 90) < 1.5


def test_a_rough_sea_costs_a_strong_duct_what_it_does_in_the_simulator():
    calm = papers((8.0, 22.0, 30.0))
    rough = Airs(calm.family, calm.latent.copy())
    rough.latent[0, WIND] = 2.0
    assert (calm.wave_rms_m[0], rough.wave_rms_m[0]) == (0, pytest.approx(0.5, abs=0.1))
    for coherence, difference_db in compare(rough, 9.4e9):
        assert coherence > 0.95
        assert abs(difference_db) < 1
    calm_power, rough_power = (
        np.linalg.norm(field(a, 70e3, 4.0, paths(9.4e9))) for a in (calm, rough)
    )
    assert 20 * np.log10(calm_power / rough_power) > 3
