"""The array's lean toward a source: from the ship's attitude, a field, and a crooked mast.

A lean shows as a phase that grows steadily with height. Leans are in radians here. Fields are IQ,
so a positive lean multiplies by exp(+i k lean z).
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ductwatch.solver.arrays import Complexes, Floats, power
from ductwatch.solver.physics import wavenumber_per_m

_WIDEST_LEAN = math.radians(8.0)
_MOST_POINTS = 400  # on each side
_BAND_WIDTH_SHARE = 0.6  # of the steepest wave: what a duct's field typically spans

_PRIOR = math.radians(0.5)  # rms, of a mast set up by eye and level
LEAN_SCATTER = math.radians(0.06)  # from look to look, with an ordinary sensor
_OUTLIER_LEAN = math.radians(0.2)  # a source this far off the fit counts half
_MEMORY_LOOKS = 300.0  # about an hour, so that a change of trim or a refit is followed
_SIGNIFICANCE = 9.0  # chi-squared on two degrees of freedom; chance passes it once in a hundred
_REWEIGHINGS = 6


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


def lever_arm_lift_m(
    roll_deg: float, pitch_deg: float, forward_m: float, starboard_m: float, sensor_height_m: float
) -> float:
    """What turning about the motion sensor adds to the heave of the mast's foot, at the waterline.

    The foot's sideways shift is a phase common to all elements.
    """
    roll, pitch = math.radians(roll_deg), math.radians(pitch_deg)
    across_m = starboard_m * math.sin(roll) + sensor_height_m * math.cos(roll)
    return sensor_height_m + forward_m * math.sin(pitch) - across_m * math.cos(pitch)


class Leans:
    """Finds and removes leans on one array at one frequency."""

    def __init__(self, frequency_hz: float, heights_m: Floats, steepest_per_m: float) -> None:
        self.wavenumber_per_m = wavenumber_per_m(frequency_hz)
        self._phase_per_radian = -1j * self.wavenumber_per_m * (heights_m - heights_m.mean())
        aperture_m = float(np.ptp(heights_m)) or 1.0  # one element shows no lean
        self.step = 1 / (self.wavenumber_per_m * aperture_m)  # a radian from end to end
        unaliased = math.pi * (len(heights_m) - 1) * self.step
        points = min(math.ceil(min(_WIDEST_LEAN, unaliased) / self.step), _MOST_POINTS)
        self._grid = np.arange(-points, points + 1) * self.step
        self.reach = points * self.step  # of a search, to either side
        self._steering = self.removal(self._grid).T.astype(np.complex64)
        band = _BAND_WIDTH_SHARE * steepest_per_m / self.wavenumber_per_m
        self._smoothing = np.exp(-(((self._grid[:, None] - self._grid[::2]) / band) ** 2))

    def removal(self, leans: ArrayLike) -> Complexes:
        """The factors, (..., elements), that take these leans out of a field."""
        return np.asarray(np.exp(np.multiply.outer(leans, self._phase_per_radian)))

    def centres(self, reach: float) -> Floats:
        """The leans to remove first, so that searches from them together reach this far."""
        spacing = 1.8 * self.reach
        count = max(math.ceil(reach / spacing - 0.5), 0)
        return np.arange(-count, count + 1) * spacing

    def compare(self, fields: Complexes, reference: Complexes) -> tuple[Floats, Floats]:
        """For fields of unit norm: their best coherence with the reference, and at what lean."""
        products = (fields * reference.conj()).astype(np.complex64)
        spectrum = power(products @ self._steering)
        peak = spectrum[:, 1:-1].argmax(axis=1) + 1
        below, top, above = (spectrum[np.arange(len(peak)), peak + side] for side in (-1, 0, 1))
        offset = np.clip((above - below) / np.maximum(4 * top - 2 * (above + below), 1e-12), -1, 1)
        return top + (above - below) * offset / 4, self._grid[peak] + offset * self.step

    def rough(self, fields: Complexes, members: Floats | None = None) -> Floats:
        """Each field's lean to a few tenths of a degree: the middle of its band of slopes.

        `members`, (groups, elements), are those that share a phase.
        """
        parts = fields[:, None] if members is None else fields[:, None] * members
        rows = parts.reshape(-1, fields.shape[1]).astype(np.complex64)
        spectrum = power(rows @ self._steering).reshape(*parts.shape[:2], -1).sum(axis=1)
        return np.asarray(self._grid[::2][(spectrum @ self._smoothing).argmax(axis=1)])


class Bends:
    """A mast whose top has moved toward the source, as height squared: a lean, and a curve."""

    def __init__(self, frequency_hz: float, heights_m: Floats) -> None:
        shape, above_m = (heights_m / heights_m.max()) ** 2, heights_m - heights_m.mean()
        self.lean_per_m = float(shape @ above_m / (above_m @ above_m or 1.0))
        curve = shape - shape.mean() - self.lean_per_m * above_m
        self._phase_per_m = -1j * wavenumber_per_m(frequency_hz) * curve
        self.radians_per_m = float(np.std(self._phase_per_m))  # rms, of the curve

    def removal(self, bends_m: ArrayLike) -> Complexes:
        """The factors, (..., elements), that take out the curves of these bends."""
        return np.asarray(np.exp(np.multiply.outer(bends_m, self._phase_per_m)))


@dataclass(frozen=True)
class LeanSamples:
    directions: Floats  # (looks, 2): lean for a radian of roll, and of pitch
    leans: Floats
    variances: Floats
    weights: Floats


@dataclass(frozen=True, eq=False)
class FineMisalignment:
    """As radars' sweeps show it, to a hundredth or two of a degree."""

    angles: Floats
    covariance: Floats


class Misalignment:
    """A least-squares fit of (roll, pitch), in radians, to be added to what the sensor reports."""

    def __init__(self) -> None:
        self.angles: Floats = np.zeros(2)  # zero until the data demand otherwise
        self._information = np.zeros((2, 2))
        self._moment = np.zeros(2)

    def refit(self, current: LeanSamples) -> None:
        """From what is remembered and from the looks in the window, which may yet change."""
        angles = self.angles
        for _ in range(_REWEIGHINGS):
            information, moment = _normal_equations(current, angles)
            information += self._information + np.eye(2) / _PRIOR**2
            angles, before = np.linalg.solve(information, moment + self._moment), angles
            if np.abs(angles - before).max() < LEAN_SCATTER / 10:
                break
        self.angles = angles * (angles @ information @ angles > _SIGNIFICANCE)

    def remember(self, leaving: LeanSamples) -> None:
        information, moment = _normal_equations(leaving, self.angles)
        kept = math.exp(-leaving.weights.sum() / _MEMORY_LOOKS)
        self._information = kept * self._information + information
        self._moment = kept * self._moment + moment


def _normal_equations(samples: LeanSamples, angles: Floats) -> tuple[Floats, Floats]:
    misses = samples.leans - samples.directions @ angles
    weights = samples.weights / (samples.variances + LEAN_SCATTER**2)
    weighted = samples.directions.T * weights / (1 + (misses / _OUTLIER_LEAN) ** 2)
    return weighted @ samples.directions, weighted @ samples.leans
