"""The lowest tens of metres of air, by Monin-Obukhov similarity.

A surface layer has a strength and a stability. With strength c, M falls by c for each factor of e
in height while the air is neutral. The stability is 1 / L, negative over a warmer sea."""

import numpy as np
from numpy.typing import ArrayLike
from pycoare import coare_36

from ductwatch.solver.arrays import Floats
from ductwatch.solver.refractivity import (
    EARTH_CURVATURE_M_UNITS_PER_M,
    ZERO_CELSIUS_K,
    n_units,
    saturation_pressure_hpa,
    scale_height_m,
)

ROUGHNESS_M = 1.5e-4
MIXED_M_UNITS_PER_M = 0.13  # what `mixed_gradient` gives over the oceans, to within 0.002
_LAPSE_K_PER_M = 0.0098  # of air that rises without condensing
_WAVE_RMS_M_PER_WIND_SQUARED = 0.0051  # of a fully grown sea

_VON_KARMAN = 0.4
_WATER_TO_AIR_MASS = 0.622
_ITERATIONS = 4  # of the library's ten, the last six move the strength by under 0.3 %
# The sky's radiation sets how much cooler the sea's skin is than its bulk. No ship measures it, so
# take a half-clouded sky at the air's temperature: the library's fixed value suits 20 C alone.
_SKY_W_PER_M2_K4 = 0.87 * 5.67e-8


def wave_rms_m(wind_m_per_s: ArrayLike) -> Floats:
    return np.asarray(_WAVE_RMS_M_PER_WIND_SQUARED * np.square(wind_m_per_s))


def surface_fall(height_m: ArrayLike, stability_per_m: ArrayLike) -> Floats:
    """How far M lies below its value at the sea, for a strength of one. The arguments broadcast."""
    height_m, stability_per_m = np.asarray(height_m), np.asarray(stability_per_m)
    zeta = np.asarray(height_m * stability_per_m)
    return np.asarray(np.log1p(height_m / ROUGHNESS_M) - _bend(zeta))


def mixed_gradient(air_c: Floats, humidity_percent: Floats, pressure_hpa: Floats) -> Floats:
    """Of M in well-mixed air, on which a surface layer lies. It is steeper than standard air's,
    because mixing leaves the same share of vapour at every height."""
    vapour_hpa = humidity_percent / 100 * saturation_pressure_hpa(air_c, pressure_hpa)
    thinned = np.exp(-1 / scale_height_m(air_c))
    above = n_units(thinned * pressure_hpa, air_c - _LAPSE_K_PER_M, thinned * vapour_hpa)
    return EARTH_CURVATURE_M_UNITS_PER_M + above - n_units(pressure_hpa, air_c, vapour_hpa)


def _bend(zeta: Floats) -> Floats:
    """The stability function for heat and moisture, of height over L, in COARE 3.6's form."""
    bend, unstable = np.empty_like(zeta, np.result_type(zeta, 1.0)), zeta < 0
    rising = -zeta[unstable]
    forced = 2 * np.log((1 + np.sqrt(1 + 15 * rising)) / 2)
    root = np.cbrt(1 + 34.15 * rising)
    turn = np.arctan((1 + 2 * root) / 3**0.5) - np.pi / 3
    free = 1.5 * np.log((1 + root + root**2) / 3) - 3**0.5 * turn
    bend[unstable] = (forced + rising**2 * free) / (1 + rising**2)
    damped = zeta[~unstable]
    dying = (damped - 5 / 0.35) * np.exp(-np.minimum(0.35 * damped, 50)) + 5 / 0.35
    bend[~unstable] = 1 - (1 + 2 / 3 * damped) ** 1.5 - 2 / 3 * dying
    return bend


def bulk_layer(
    air_c: Floats,
    sea_c: Floats,
    humidity_percent: Floats,
    wind_m_per_s: Floats,
    pressure_hpa: Floats,
    air_height_m: Floats,
    wind_height_m: Floats,
    salinity_psu: Floats,
) -> tuple[Floats, Floats]:
    """Strength in M-units and stability per metre. The arguments are vectors of one length,
    and the wind is that over the water."""
    with np.errstate(all="ignore"):  # it takes roots of negative numbers in branches it drops
        scales = coare_36(
            wind_m_per_s,
            t=air_c,
            rh=np.array(humidity_percent),  # a copy, since the library divides it in place
            zu=wind_height_m,
            zt=air_height_m,
            zq=air_height_m,
            ts=sea_c,
            ss=salinity_psu,
            p=pressure_hpa,
            rl=_SKY_W_PER_M2_K4 * (air_c + ZERO_CELSIUS_K) ** 4,
            nits=_ITERATIONS,
        ).stability_parameters
    # Heat and moisture share one shape, so N has it too. It is linearised about the measured air,
    # because nearly all of the change from the sea's values lies in the lowest centimetres.
    vapour_hpa = humidity_percent / 100 * saturation_pressure_hpa(air_c, pressure_hpa)
    vapour_per_humidity = (pressure_hpa - (1 - _WATER_TO_AIR_MASS) * vapour_hpa) ** 2 / (
        _WATER_TO_AIR_MASS * pressure_hpa
    )
    rise = n_units(pressure_hpa, air_c + scales.tsr, vapour_hpa + vapour_per_humidity * scales.qsr)
    strength = (n_units(pressure_hpa, air_c, vapour_hpa) - rise) / _VON_KARMAN
    return strength, np.asarray(1 / scales.obukL)
