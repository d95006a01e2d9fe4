import numpy as np
import pytest

from ductwatch.solver.profiles import tabulated
from ductwatch.solver.propagation.parabolic import Antenna
from ductwatch.solver.propagation.sea_path import SeaPath, fields_along
from ductwatch.solver.refined.antennas import AntennaPaths, antenna_levels_db
from ductwatch.solver.refined.prior import HEIGHTS_M, AirFamily, m_units, sample_prior
from tests.solver.refined.airs import PAPER

ANTENNAS_M = (6.0, 17.0, 32.0)


@pytest.mark.parametrize("frequency_hz", [3e9, 9.4e9])
def test_the_tables_agree_with_the_simulators_solver_from_3_km(frequency_hz):
    sample = sample_prior(12)
    airs = sample[(sample.family != AirFamily.PAPER) & ~sample.vertical][:4]
    paths = AntennaPaths(frequency_hz, 33.0, PAPER, (3e3, 85e3), (5.0, 42.0), ANTENNAS_M, True)
    table, (ranges_m, sources_m, _) = m_units(airs, PAPER), paths.grid
    stops = range(25, 900)
    in_bin = abs(np.log(100.0 * np.array(stops) / ranges_m[:, None])) < 0.025
    antennas = [Antenna(height_m, beamwidth_deg=20) for height_m in ANTENNAS_M]
    for row, ours_db in enumerate(antenna_levels_db(paths, airs, table)):
        path = SeaPath(tabulated(HEIGHTS_M, table[row]), wave_rms_m=airs.wave_rms_m[row])
        fields = fields_along(path, frequency_hz, antennas, 100.0, stops)
        powers = in_bin / in_bin.sum(axis=1)[:, None] @ [abs(f.iq(sources_m)) ** 2 for f in fields]
        true_db = 10 * np.log10(powers)
        misses_db = np.where(true_db > -20, abs(ours_db - true_db), np.nan)
        assert np.nanmedian(misses_db[:, ranges_m < 8e3]) < 1.2
        assert np.nanmedian(misses_db[:, ranges_m > 20e3]) < 0.3
