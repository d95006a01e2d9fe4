"""What calibration has learnt of an array that depends on the source's bearing."""

from dataclasses import dataclass

import numpy as np

from ductwatch.solver.arrays import Complexes, Floats
from ductwatch.solver.physics import wavenumber_per_m


@dataclass(frozen=True, eq=False)
class Mounting:
    places_m: Floats  # (2, elements): forward and to starboard of the mast's line

    def correction(self, frequency_hz: float, bearing_deg: float) -> Complexes:
        """The factors that undo it, for a source this far clockwise from the bow."""
        bearing = np.radians(bearing_deg)
        toward_m = np.array([np.cos(bearing), np.sin(bearing)]) @ self.places_m
        return np.asarray(np.exp(-1j * wavenumber_per_m(frequency_hz) * toward_m))
