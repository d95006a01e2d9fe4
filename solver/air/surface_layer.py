"""The lowest tens of metres of air, by Monin-Obukhov similarity.

A surface layer has a strength and a stability. With strength c, M falls by c for each factor of e
in height while the air is neutral. The stability is 1 / L, negative over a warmer sea.
"""

import numpy as np
from numpy.typing import ArrayLike

from ductwatch.solver.arrays import Floats

ROUGHNESS_M = 1.5e-4
_WAVE_RMS_M_PER_WIND_SQUARED = 0.0051  # of a fully grown sea


def wave_rms_m(wind_m_per_s: ArrayLike) -> Floats:
    return np.asarray(_WAVE_RMS_M_PER_WIND_SQUARED * np.square(wind_m_per_s))


def surface_fall(height_m: ArrayLike, stability_per_m: ArrayLike) -> Floats:
    """How far M lies below its value at the sea, for a strength of one. The arguments broadcast."""
    height_m, stability_per_m = np.asarray(height_m), np.asarray(stability_per_m)
    return np.asarray(np.log1p(height_m / ROUGHNESS_M) - _bend(height_m * stability_per_m))


def _bend(zeta: Floats) -> Floats:
    """The stability function for heat and moisture, of height over L, in COARE 3.6's form."""
    rising = np.maximum(-zeta, 0)
    forced = 2 * np.log((1 + np.sqrt(1 + 15 * rising)) / 2)
    root = np.cbrt(1 + 34.15 * rising)
    turn = np.arctan((1 + 2 * root) / 3**0.5) - np.pi / 3
    free = 1.5 * np.log((1 + root + root**2) / 3) - 3**0.5 * turn
    unstable = (forced + rising**2 * free) / (1 + rising**2)
    damped = np.maximum(zeta, 0)
    dying = (damped - 5 / 0.35) * np.exp(-np.minimum(0.35 * damped, 50)) + 5 / 0.35
    stable = 1 - (1 + 2 / 3 * damped) ** 1.5 - 2 / 3 * dying
    return np.asarray(unstable + stable)
