"""How the sea reflects, and the field of a transmitter in plain sight.

Reflection is in the paper's sign convention: loss is a positive imaginary part.
"""

import cmath
import math
from typing import Literal

import numpy as np
from scipy.special import i0e

from ductwatch.solver.arrays import Complexes, Floats
from ductwatch.solver.physics import M_UNIT, STANDARD_SLOPE_M_UNITS_PER_M, wavenumber_per_m

Polarisation = Literal["horizontal", "vertical"]

# A Debye relaxation with ionic conduction, for 20 C and 35 g of salt a kilogram.
_STATIC_PERMITTIVITY = 72.5
_OPTICAL_PERMITTIVITY = 4.9
_RELAXATION_S = 9.1e-12
_CONDUCTIVITY_S_PER_M = 4.8
_VACUUM_PERMITTIVITY_F_PER_M = 8.854e-12


def permittivity(frequency_hz: float) -> complex:
    turning = 2 * math.pi * frequency_hz
    relaxing = (_STATIC_PERMITTIVITY - _OPTICAL_PERMITTIVITY) / (1 - 1j * turning * _RELAXATION_S)
    conducting = 1j * _CONDUCTIVITY_S_PER_M / (turning * _VACUUM_PERMITTIVITY_F_PER_M)
    return _OPTICAL_PERMITTIVITY + relaxing + conducting


def impedance_per_m(frequency_hz: float, polarisation: Polarisation) -> complex:
    """The alpha of the surface's condition du/dz + alpha u = 0."""
    water = permittivity(frequency_hz)
    alpha = 1j * wavenumber_per_m(frequency_hz) * cmath.sqrt(water - 1)
    return alpha / water if polarisation == "vertical" else alpha


def reflection(alpha_per_m: complex, vertical_wavenumber_per_m: Floats) -> Complexes:
    return (1j * vertical_wavenumber_per_m - alpha_per_m) / (
        1j * vertical_wavenumber_per_m + alpha_per_m
    )


def roughness_factor(wave_rms_m: Floats | float, vertical_wavenumber_per_m: Floats) -> Floats:
    """Miller and Brown's share of the calm sea's reflection that waves leave, in amplitude."""
    return np.asarray(i0e(2 * np.square(wave_rms_m * vertical_wavenumber_per_m)))


def two_ray_iq(
    frequency_hz: float, source_height_m: float, range_m: Floats | float, height_m: Floats
) -> Complexes:
    """What a receiver reports, up to a factor, in standard air and horizontal polarisation.

    The earth's curve enters to first order, through each ray's mean height; that holds to 3 km.
    """
    height_m = np.maximum(height_m, 0)

    def ray(rise_m: Floats, mean_height_m: Floats) -> Complexes:
        length_m = np.hypot(range_m, rise_m)
        index = 1 + M_UNIT * STANDARD_SLOPE_M_UNITS_PER_M * mean_height_m
        return np.asarray(
            np.exp(-1j * wavenumber_per_m(frequency_hz) * index * length_m) / length_m
        )

    sum_m = height_m + source_height_m
    reflected_mean_m = (height_m**2 + source_height_m**2) / (2 * sum_m)
    return ray(height_m - source_height_m, sum_m / 2) - ray(sum_m, reflected_mean_m)
