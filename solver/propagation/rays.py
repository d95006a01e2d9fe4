"""The field of a transmitter in plain sight: one direct ray, and one that the sea reflects."""

import numpy as np

from ductwatch.solver.arrays import Complexes, Floats
from ductwatch.solver.physics import M_UNIT, STANDARD_SLOPE_M_UNITS_PER_M, wavenumber_per_m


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
