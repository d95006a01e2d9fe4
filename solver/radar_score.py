"""The score that an operator lives by: how well a profile predicts the ship's own radars."""

import numpy as np
from numpy.typing import ArrayLike

from ductwatch.solver.arrays import Floats, power
from ductwatch.solver.profiles import tabulated
from ductwatch.solver.propagation.parabolic import Antenna
from ductwatch.solver.propagation.sea_path import SeaPath, fields_from_ship

RADAR_FREQUENCIES_HZ = (3.05e9, 9.41e9)
RADAR_BEAMWIDTH_DEG = 20.0  # a marine radar's fan, in elevation
FLOOR_DB = -30.0  # a radar sees nothing in a deeper shadow, however deep
MARGIN_DB = 0.5  # by which the truth may pass the draws' range and still count as held

_ANTENNA = Antenna(25.0, beamwidth_deg=RADAR_BEAMWIDTH_DEG)
_SPACING_M = 1000.0
_STOPS = range(21, 80, 2)
_RANGE_CELLS = 6  # of 10 km each
_CELL_EDGES_M = (2.0, 10.0, 20.0, 40.0)
_HEIGHTS_M = np.linspace(_CELL_EDGES_M[:-1], _CELL_EDGES_M[1:], 12, axis=1)


def radar_table_db(
    height_m: ArrayLike,
    m_units: ArrayLike,
    wave_rms_m: float,
    far_m_units: ArrayLike | None = None,
    *,
    fineness: float = 1.0,
) -> Floats:
    """One-way power over that of free space, as (2 radars, 6 ranges, 3 heights).

    The cells run from 20 to 80 km and from 2 to 40 m. `far_m_units` is the air 80 km away.
    """
    far = None if far_m_units is None else tabulated(height_m, far_m_units)
    path = SeaPath(tabulated(height_m, m_units), far, wave_rms_m)
    cells = []
    for frequency_hz in RADAR_FREQUENCIES_HZ:
        field = fields_from_ship(
            path,
            frequency_hz,
            _ANTENNA,
            _SPACING_M,
            _STOPS,
            top_m=_CELL_EDGES_M[-1],
            fineness=fineness,
        )
        angles = np.outer(field.vertical_wavenumbers_per_m, _HEIGHTS_M).astype(np.float32)
        heard = power(field.coefficients.astype(np.complex64) @ np.sin(angles))
        cells.append(heard.reshape(_RANGE_CELLS, -1, *_HEIGHTS_M.shape).mean(axis=(1, 3)))
    return np.asarray(10 * np.log10(np.maximum(cells, 10 ** (FLOOR_DB / 10), dtype=float)))


def error_db(tables_db: ArrayLike, truth_db: Floats) -> float:
    """The mean error of one table, or of the median over a stack of them."""
    stack = np.reshape(tables_db, (-1, *truth_db.shape))
    return float(abs(np.median(stack, axis=0) - truth_db).mean())


def held_cells(tables_db: ArrayLike, truth_db: Floats) -> tuple[int, int]:
    """Of the cells above the floor: how many lie within the tables' range, and how many in all."""
    stack = np.reshape(tables_db, (-1, *truth_db.shape))
    outside_db = np.maximum(stack.min(axis=0) - truth_db, truth_db - stack.max(axis=0))
    lit = truth_db > FLOOR_DB + 1e-6
    return int(np.sum(outside_db[lit] <= MARGIN_DB)), int(lit.sum())
