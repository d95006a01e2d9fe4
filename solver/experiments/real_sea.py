"""Cases of the real sea, and their score: how well a profile predicts the ship's own radar."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ductwatch.solver.air.climate import as_read, draw_air
from ductwatch.solver.air.sea_air import TABLE_HEIGHTS_M, joined, least_m, similarity
from ductwatch.solver.air.surface_layer import wave_rms_m
from ductwatch.solver.air.weather import WeatherReading
from ductwatch.solver.arrays import Floats, power
from ductwatch.solver.profiles import standard_atmosphere, tabulated
from ductwatch.solver.propagation.parabolic import Antenna, Field
from ductwatch.solver.propagation.sea_path import (
    SeaPath,
    Turbulence,
    fields_at_ship,
    fields_from_ship,
)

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

FIELD_TOP_M = 45.0
SOURCE_RANGE_M = (15e3, 80e3)
SOURCE_HEIGHT_M = (8.0, 40.0)
EIRP_DBM = (80.0, 100.0)
_OUTER_SCALE_M = (10.0, 40.0)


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


@dataclass(frozen=True, eq=False)
class BandSources:
    """The sources on one frequency. `field.iq(heights)` has magnitude 1 in free space."""

    frequency_hz: float
    range_m: Floats
    source_height_m: Floats
    field: Field


@dataclass(frozen=True, eq=False)
class SeaCase:
    layered: bool
    height_m: Floats
    near_m_units: Floats  # at the ship
    far_m_units: Floats  # 80 km away
    wave_rms_m: float
    cn2: float
    weather: WeatherReading  # as the ship's instruments read it
    bands: tuple[BandSources, ...]
    truth_db: Floats  # `radar_table_db` of the air as it changes along the path

    @property
    def duct_top_m(self) -> float:
        """Where M at the ship is least."""
        return least_m(self.near_m_units)


def draw_sea_case(
    rng: np.random.Generator,
    layered: bool,
    frequencies_hz: Sequence[float] = RADAR_FREQUENCIES_HZ,
    sources: int = 6,
    *,
    top_m: float = FIELD_TOP_M,
) -> SeaCase:
    """The air, and the first bands, are the same whatever further frequencies are asked for."""
    if sources < 1:
        raise ValueError(f"a case needs at least one source, not {sources}")
    air = draw_air(rng, layered)
    weather = as_read(rng, air.weather)
    waves_m = float(wave_rms_m(air.weather.wind_m_per_s or 0.0))
    turbulence = Turbulence(air.surface.cn2, rng.uniform(*_OUTER_SCALE_M))
    near, far = (tabulated(TABLE_HEIGHTS_M, each) for each in (air.near_m_units, air.far_m_units))
    path = SeaPath(near, far, waves_m, turbulence=turbulence)
    bands = []
    for frequency_hz in frequencies_hz:
        range_m = rng.uniform(*SOURCE_RANGE_M, sources)
        height_m = rng.uniform(*SOURCE_HEIGHT_M, sources)
        antennas = [Antenna(each, beamwidth_deg=RADAR_BEAMWIDTH_DEG) for each in height_m]
        field = fields_at_ship(path, frequency_hz, antennas, range_m.tolist(), top_m=top_m, rng=rng)
        bands.append(BandSources(frequency_hz, range_m, height_m, field))
    return SeaCase(
        layered=layered,
        height_m=TABLE_HEIGHTS_M,
        near_m_units=air.near_m_units,
        far_m_units=air.far_m_units,
        wave_rms_m=waves_m,
        cn2=turbulence.cn2,
        weather=weather,
        bands=tuple(bands),
        truth_db=radar_table_db(TABLE_HEIGHTS_M, air.near_m_units, waves_m, air.far_m_units),
    )


def yardsticks(case: SeaCase) -> dict[str, Floats]:
    """The tables that an operator would have without the array."""
    profiles = {
        "standard air": standard_atmosphere(TABLE_HEIGHTS_M),
        "weather alone": joined(similarity(case.weather)),
        "perfect sounding": case.near_m_units,
    }
    return {
        name: radar_table_db(TABLE_HEIGHTS_M, m_units, case.wave_rms_m)
        for name, m_units in profiles.items()
    }
