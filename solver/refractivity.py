"""Refractivity from weather data by ITU-R P.453, and the trapping layers of a measured profile."""

import math
from bisect import bisect_left
from dataclasses import dataclass

import numpy as np

from ductwatch.solver.arrays import Floats
from ductwatch.solver.physics import SPEED_OF_LIGHT_M_PER_S

ZERO_CELSIUS_K = 273.15
EARTH_CURVATURE_M_UNITS_PER_M = 0.157
_WATER_TO_AIR_MASS = 0.622
_DRY_AIR_M_PER_K = 29.27  # its gas constant over gravity
# The longest trapped wavelength over depth * sqrt(deficit), from the phase integral of the first
# mode. An elevated duct has no sea to turn its phase, so it traps waves half as long again.
_SURFACE_CUT_OFF = 2.51e-3
_ELEVATED_CUT_OFF = 1.5 * _SURFACE_CUT_OFF


def saturation_pressure_hpa(temperature_c: Floats, pressure_hpa: Floats) -> Floats:
    """Over water. At the dew point this is the air's own vapour pressure."""
    enhancement = 1 + 1e-4 * (7.2 + pressure_hpa * (0.0320 + 5.9e-6 * temperature_c**2))
    exponent = (18.678 - temperature_c / 234.5) * temperature_c / (temperature_c + 257.14)
    return np.asarray(enhancement * 6.1121 * np.exp(exponent))


def relative_humidity_percent(temperature_c: Floats | float, dew_point_c: Floats | float) -> Floats:
    """Near the sea. The pressure all but cancels, so a usual one serves."""
    saturated, held = (
        saturation_pressure_hpa(np.asarray(each_c), np.array(1013.0))
        for each_c in (temperature_c, dew_point_c)
    )
    return 100 * held / saturated


def wet_bulb_humidity_percent(
    air_c: Floats | float, wet_bulb_c: Floats | float, pressure_hpa: Floats | float
) -> Floats:
    """By the WMO's formula for a ventilated psychrometer whose bulb is not frozen."""
    dry_c, wet_c, total_hpa = (np.asarray(each) for each in (air_c, wet_bulb_c, pressure_hpa))
    lacking_hpa = 6.53e-4 * (1 + 9.44e-4 * wet_c) * total_hpa * (dry_c - wet_c)
    held_hpa = saturation_pressure_hpa(wet_c, total_hpa) - lacking_hpa
    return np.asarray(100 * held_hpa / saturation_pressure_hpa(dry_c, total_hpa))


def vapour_pressure_hpa(mixing_ratio: Floats, pressure_hpa: Floats) -> Floats:
    """From the mass of water for each mass of dry air."""
    return pressure_hpa * mixing_ratio / (_WATER_TO_AIR_MASS + mixing_ratio)


def vapour_of_grams_hpa(g_per_kg: Floats, pressure_hpa: Floats, *, specific: bool) -> Floats:
    """From the water in a kilogram of dry air, or if `specific`, of the moist air."""
    return vapour_pressure_hpa(g_per_kg / (1000 - g_per_kg if specific else 1000), pressure_hpa)


def scale_height_m(temperature_c: Floats) -> Floats:
    """The rise over which the pressure of dry air falls by a factor of e."""
    return _DRY_AIR_M_PER_K * (temperature_c + ZERO_CELSIUS_K)


def n_units(pressure_hpa: Floats, temperature_c: Floats, vapour_hpa: Floats) -> Floats:
    """Refractivity N. The pressure is the total, not that of the dry air."""
    kelvin = temperature_c + ZERO_CELSIUS_K
    density = (77.6 * pressure_hpa - 5.6 * vapour_hpa) / kelvin
    return np.asarray(density + 3.75e5 * vapour_hpa / kelvin**2)


@dataclass(frozen=True)
class TrappingLayer:
    """Heights over which M falls. Its duct reaches down to where M is as low as at the top."""

    base_m: float
    top_m: float
    deficit_m_units: float
    duct_base_m: float  # 0 for a duct that reaches the sea
    min_trapped_frequency_hz: float


def cut_off_hz(depth_m: float, deficit_m_units: float, *, elevated: bool = False) -> float:
    """The least frequency that is trapped in a duct, which by default reaches the sea."""
    cut_off = _ELEVATED_CUT_OFF if elevated else _SURFACE_CUT_OFF
    return SPEED_OF_LIGHT_M_PER_S / (cut_off * depth_m * math.sqrt(deficit_m_units))


def trapping_layers(height_m: Floats, m_units: Floats) -> list[TrappingLayer]:
    """Every unbroken fall of M, lowest first, in a profile whose heights rise from the sea."""
    falling = np.concatenate([[False], np.diff(m_units) < 0, [False]])
    layers, seen = [], 0
    lows: list[int] = []  # the levels so far whose M is less than at all above them
    for base, top in np.flatnonzero(np.diff(falling)).reshape(-1, 2).tolist():
        for level in range(seen, base):
            while lows and m_units[lows[-1]] >= m_units[level]:
                lows.pop()
            lows.append(level)
        seen, duct_base_m = base, 0.0
        if lower := bisect_left(lows, m_units[top], key=m_units.__getitem__):
            around = slice(lows[lower - 1], lows[lower - 1] + 2)
            duct_base_m = float(np.interp(m_units[top], m_units[around], height_m[around]))
        top_m, deficit = float(height_m[top]), float(m_units[base] - m_units[top])
        frequency_hz = cut_off_hz(top_m - duct_base_m, deficit, elevated=lower > 0)
        layers.append(
            TrappingLayer(float(height_m[base]), top_m, deficit, duct_base_m, frequency_hz)
        )
    return layers
