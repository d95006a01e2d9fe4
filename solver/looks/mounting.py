"""What calibration has learnt of an array that depends on the source's bearing."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ductwatch.solver.arrays import Complexes, Floats
from ductwatch.solver.physics import wavenumber_per_m

MOST_SHADE_DB = 40.0


@dataclass(frozen=True, eq=False)
class Shade:
    """A sector in which something on deck stands before some of the elements."""

    from_deg: int  # clockwise from the bow
    to_deg: int  # clockwise from there, and no longer in the sector
    loss_db: Floats  # of each element

    @property
    def degrees(self) -> list[int]:
        width_deg = (self.to_deg - self.from_deg) % 360 or 360
        return [(self.from_deg + step) % 360 for step in range(width_deg)]


@dataclass(frozen=True, eq=False)
class Mounting:
    places_m: Floats  # (2, elements): forward and to starboard of the mast's line
    shades: tuple[Shade, ...] = ()  # where they overlap, their losses add

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Mounting)
            and np.array_equal(self.places_m, other.places_m)
            and np.array_equal(self.loss_db, other.loss_db)
        )

    def __hash__(self) -> int:
        return hash(self.places_m.shape)

    @cached_property
    def loss_db(self) -> Floats:
        """(360, elements): for each whole degree of bearing."""
        loss_db = np.zeros((360, self.places_m.shape[1]))
        for shade in self.shades:
            loss_db[shade.degrees] += shade.loss_db
        return loss_db

    def correction(self, frequency_hz: float, bearing_deg: float) -> Complexes:
        """The factors that undo it, for a source this far clockwise from the bow."""
        bearing = math.radians(bearing_deg)
        toward_m = np.dot((math.cos(bearing), math.sin(bearing)), self.places_m)
        turns = np.exp(-1j * wavenumber_per_m(frequency_hz) * toward_m)
        return np.asarray(turns * self._lifts[int(bearing_deg // 1) % 360])

    @cached_property
    def _lifts(self) -> Floats:
        return np.asarray(10 ** (self.loss_db / 20))
