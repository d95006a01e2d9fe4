"""Learns the fixed angle between the mast and the motion sensor from the leans of looks."""

import math
from dataclasses import dataclass

import numpy as np

from ductwatch.solver.arrays import Floats

_PRIOR = math.radians(0.5)  # rms, of a mast set up by eye and level
_LEAN_SCATTER = math.radians(0.06)  # from look to look, with an ordinary sensor
_OUTLIER_LEAN = math.radians(0.2)  # a source this far off the fit counts half
_MEMORY_LOOKS = 300.0  # about an hour, so that a change of trim or a refit is followed
_SIGNIFICANCE = 9.0  # chi-squared on two degrees of freedom; chance passes it once in a hundred
_REWEIGHINGS = 6


@dataclass(frozen=True)
class LeanSamples:
    directions: Floats  # (looks, 2): lean for a radian of roll, and of pitch
    leans: Floats
    variances: Floats
    weights: Floats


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
            if np.abs(angles - before).max() < _LEAN_SCATTER / 10:
                break
        self.angles = angles * (angles @ information @ angles > _SIGNIFICANCE)

    def remember(self, leaving: LeanSamples) -> None:
        information, moment = _normal_equations(leaving, self.angles)
        kept = math.exp(-leaving.weights.sum() / _MEMORY_LOOKS)
        self._information = kept * self._information + information
        self._moment = kept * self._moment + moment


def _normal_equations(samples: LeanSamples, angles: Floats) -> tuple[Floats, Floats]:
    misses = samples.leans - samples.directions @ angles
    weights = samples.weights / (samples.variances + _LEAN_SCATTER**2)
    weighted = samples.directions.T * weights / (1 + (misses / _OUTLIER_LEAN) ** 2)
    return weighted @ samples.directions, weighted @ samples.leans
