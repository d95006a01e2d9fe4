"""True air for simulations: the surface layer of some weather, joined to the air above it."""

from dataclasses import dataclass

import numpy as np

from ductwatch.solver.air.surface_layer import surface_fall
from ductwatch.solver.air.weather import WeatherReading, surface_layer
from ductwatch.solver.arrays import Floats
from ductwatch.solver.physics import STANDARD_SLOPE_M_UNITS_PER_M, SURFACE_M_UNITS

# Crowded where the surface layer bends, and every metre where a trapping layer may lie.
TABLE_HEIGHTS_M = np.concatenate(
    [[0.0], np.geomspace(1e-3, 4, 40)[:-1], np.arange(4, 45, 0.5), np.arange(45.0, 801.0)]
)
NO_DUCT_BELOW_M = 3.0

_CN2 = (2e-14, 1e-12)  # the range that ships' weather gives
_NEUTRAL_CN2 = 1e-13  # for a strength of one; it spreads the oceans' weather over that range


@dataclass(frozen=True)
class Similarity:
    """A surface layer, in the terms of `surface_layer`."""

    strength_m_units: float
    stability_per_m: float
    gradient_m_units_per_m: float  # of the well-mixed air that it lies on

    def m_units(self, height_m: Floats) -> Floats:
        fall = self.strength_m_units * surface_fall(height_m, self.stability_per_m)
        return np.asarray(SURFACE_M_UNITS + self.gradient_m_units_per_m * height_m - fall)

    @property
    def cn2(self) -> float:
        """The turbulence at 10 m, which grows as the square of the strength (Wyngaard's form)."""
        zeta = 10 * self.stability_per_m
        shape = (1 - 7 * zeta) ** (-2 / 3) if zeta < 0 else 1 + 2.4 * zeta ** (2 / 3)
        return float(np.clip(_NEUTRAL_CN2 * shape * self.strength_m_units**2, *_CN2))


def similarity(weather: WeatherReading) -> Similarity:
    return Similarity(*surface_layer(weather))


@dataclass(frozen=True, eq=False)
class Aloft:
    """The air above the surface layer: straight lines between levels, as a sounding gives it."""

    join_m: float  # where it takes over from the surface layer
    level_m: Floats
    m_units: Floats  # only their differences matter


STANDARD_ALOFT = Aloft(40.0, TABLE_HEIGHTS_M, STANDARD_SLOPE_M_UNITS_PER_M * TABLE_HEIGHTS_M)


def joined(surface: Similarity, aloft: Aloft = STANDARD_ALOFT) -> Floats:
    """M on `TABLE_HEIGHTS_M`."""
    rise = np.interp(np.maximum(TABLE_HEIGHTS_M, aloft.join_m), aloft.level_m, aloft.m_units)
    return np.asarray(surface.m_units(np.minimum(TABLE_HEIGHTS_M, aloft.join_m)) + rise - rise[0])


def least_m(m_units: Floats) -> float:
    """Where M on `TABLE_HEIGHTS_M` is least, which is the top of the duct."""
    return float(TABLE_HEIGHTS_M[np.argmin(m_units)])


def describe(m_units: Floats, join_m: float) -> tuple[str, dict[str, float]]:
    """The kind of duct, by where M is least, and its parameters under an update's names."""
    top_m = least_m(m_units)
    if top_m <= NO_DUCT_BELOW_M:
        return "none", {}
    surface = m_units[: np.searchsorted(TABLE_HEIGHTS_M, join_m) + 1]
    low, top = int(surface.argmin()), int(m_units.argmin())
    if low == top:
        return "evaporation", {"evaporation_height_m": top_m}
    base = low + int(m_units[low:top].argmax())
    low_m, base_m = TABLE_HEIGHTS_M[[low, base]].tolist()
    rise = float(m_units[base] - m_units[low])
    parameters = {
        "base_m": base_m,
        "thickness_m": top_m - base_m,
        "top_m": top_m,
        "deficit_m_units": float(m_units[base] - m_units[top]),
        "slope_m_units_per_m": rise / (base_m - low_m) if base > low else 0.0,
    }
    if low_m > NO_DUCT_BELOW_M:
        parameters["evaporation_below_m"] = low_m
    return "trilinear", parameters
