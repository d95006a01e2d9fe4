"""How the sea reflects, in the paper's sign convention (loss is a positive imaginary part)."""

import cmath
import math
from typing import Literal

import numpy as np
from scipy.special import i0e

from ductwatch.solver.arrays import Complexes, Floats
from ductwatch.solver.physics import wavenumber_per_m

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
