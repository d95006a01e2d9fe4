"""Cases of the real sea: drawn air, the fields that crossed it, and the truth to score by."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ductwatch.solver.air.climate import as_read, draw_air
from ductwatch.solver.air.sea_air import TABLE_HEIGHTS_M, joined, least_m, similarity
from ductwatch.solver.air.surface_layer import wave_rms_m
from ductwatch.solver.air.weather import WeatherReading
from ductwatch.solver.arrays import Floats
from ductwatch.solver.profiles import standard_atmosphere, tabulated
from ductwatch.solver.propagation.parabolic import Antenna, Field
from ductwatch.solver.propagation.sea_path import SeaPath, Turbulence, fields_at_ship
from ductwatch.solver.radar_score import RADAR_BEAMWIDTH_DEG, RADAR_FREQUENCIES_HZ, radar_table_db

FIELD_TOP_M = 45.0
SOURCE_RANGE_M = (15e3, 80e3)
SOURCE_HEIGHT_M = (8.0, 40.0)
EIRP_DBM = (80.0, 100.0)
_OUTER_SCALE_M = (10.0, 40.0)


@dataclass(frozen=True, eq=False)
class Band:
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
    bands: tuple[Band, ...]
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
        bands.append(Band(frequency_hz, range_m, height_m, field))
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
