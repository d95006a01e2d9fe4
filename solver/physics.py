"""Constants and conversions that the whole solver shares."""

import math

SPEED_OF_LIGHT_M_PER_S = 299_792_458.0
M_UNIT = 1e-6  # the modified refractive index is 1 + M_UNIT * M
SURFACE_M_UNITS = 340.0  # the field cannot show this constant, so it is fixed as in the paper
STANDARD_SLOPE_M_UNITS_PER_M = 0.118


def wavenumber_per_m(frequency_hz: float) -> float:
    return 2 * math.pi * frequency_hz / SPEED_OF_LIGHT_M_PER_S


def vertical_wavenumber_per_m(frequency_hz: float, m_units: float) -> float:
    """Of a mode, at a height where M exceeds its eigenvalue by `m_units`."""
    return wavenumber_per_m(frequency_hz) * math.sqrt(2 * M_UNIT * m_units)


def airy_height_m(frequency_hz: float) -> float:
    """The height over which a field turns or decays in the standard atmosphere."""
    curvature = 2 * M_UNIT * wavenumber_per_m(frequency_hz) ** 2 * STANDARD_SLOPE_M_UNITS_PER_M
    return float(curvature ** (-1 / 3))


def free_space_loss_db(frequency_hz: float, range_m: float) -> float:
    return 20 * math.log10(2 * wavenumber_per_m(frequency_hz) * range_m)
