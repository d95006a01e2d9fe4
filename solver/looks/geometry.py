"""Where the elements of a vertical array are when the ship rolls, pitches and heaves."""

import numpy as np
from numpy.typing import ArrayLike

from ductwatch.solver.arrays import Floats


def mast_direction(
    roll_deg: ArrayLike, pitch_deg: ArrayLike, bearing_deg: ArrayLike
) -> tuple[Floats, Floats]:
    """How far each metre of mast reaches upward, and toward the source. The second is the lean."""
    roll, pitch, bearing = np.radians(roll_deg), np.radians(pitch_deg), np.radians(bearing_deg)
    lean = np.sin(roll) * np.sin(bearing) - np.cos(roll) * np.sin(pitch) * np.cos(bearing)
    return np.cos(roll) * np.cos(pitch), lean


def element_motion(
    heights_m: Floats, roll_deg: float, pitch_deg: float, heave_m: float, bearing_deg: float
) -> tuple[Floats, Floats]:
    """Each element's height above the sea, and its displacement toward the source, in metres."""
    upright, lean = mast_direction(roll_deg, pitch_deg, bearing_deg)
    return heights_m * upright + heave_m, heights_m * lean
