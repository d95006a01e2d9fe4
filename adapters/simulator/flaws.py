"""What an array as it is really built does to the field, and its receivers to the samples."""

import math

import numpy as np

from ductwatch.adapters.simulator.scenario import Array
from ductwatch.solver.arrays import Complexes, Floats
from ductwatch.solver.physics import wavenumber_per_m

# Rungs, stays and brackets by each element. At 3 GHz their echo changes over about 5 degrees.
_SCATTERERS = 8
_SCATTERER_DISTANCE_M = (0.1, 0.5)
_SHADE_EDGE_M = 0.8  # the Fresnel zone of an edge some metres away


class Flaws:
    """The truth. Each flaw is drawn alike whichever of the others the array has."""

    def __init__(self, array: Array, rng: np.random.Generator) -> None:
        self._array = array
        self._heights_m = heights_m = np.array(array.heights_m, float)
        elements = len(heights_m)
        way = rng.uniform(0, 2 * math.pi)
        # Both are forward, and to starboard. The places include the bend.
        self.bend_m: Floats = array.bend_m * np.array([math.cos(way), math.sin(way)])
        self.places_m: Floats = array.place_error_m * rng.normal(size=(2, elements))
        self.places_m += np.outer(self.bend_m, (heights_m / heights_m.max()) ** 2)
        shape = elements, _SCATTERERS
        self._distances_m = rng.uniform(*_SCATTERER_DISTANCE_M, shape)
        self._directions = rng.uniform(0, 2 * math.pi, shape)
        self._echo_phases = rng.uniform(0, 2 * math.pi, shape)
        runs = np.radians(array.phase_steps_deg or (0.0,))
        self.steps: Complexes = np.exp(1j * runs[np.arange(elements) * len(runs) // elements])

    @property
    def depend_on_bearing(self) -> bool:
        return bool(self.places_m.any() or self._array.echo_db is not None or self._array.shades)

    def factors(self, frequency_hz: float, bearing_deg: Floats | float) -> Complexes:
        """(..., elements): what multiplies the field of a source this far clockwise from the bow.

        Errors of gain and steps of phase are the same on every bearing, and are not among them.
        """
        wavenumber, off_bow_deg = wavenumber_per_m(frequency_hz), np.asarray(bearing_deg)[..., None]
        bearing, (forward_m, starboard_m) = np.radians(off_bow_deg), self.places_m
        toward_m = np.cos(bearing) * forward_m + np.sin(bearing) * starboard_m
        factors: Complexes = np.exp(1j * wavenumber * toward_m)
        if (echo_db := self._array.echo_db) is not None:
            detour_m = self._distances_m * (1 - np.cos(bearing[..., None] - self._directions))
            echoes = np.exp(1j * (self._echo_phases - wavenumber * detour_m)).sum(-1)
            factors *= 1 + 10 ** (echo_db / 20) / math.sqrt(_SCATTERERS) * echoes
        for shade in self._array.shades:
            behind = (off_bow_deg - shade.from_deg) % 360 <= shade.width_deg
            below = (1 - np.tanh((self._heights_m - shade.top_m) / (2 * _SHADE_EDGE_M))) / 2
            factors *= 1 - (1 - 10 ** (-shade.loss_db / 20)) * behind * below
        return factors

    def turned(self, samples: Complexes, rng: np.random.Generator) -> Complexes:
        """(..., samples, elements): each receiver has a new phase in each frame."""
        if self._array.phase_groups is None:
            return samples
        labels, group = np.unique(self._array.phase_groups, return_inverse=True)
        turns = rng.random((*samples.shape[:-2], 1, len(labels)))
        return np.asarray(samples * np.exp(2j * math.pi * turns)[..., group], samples.dtype)

    def detected(self, samples: Complexes) -> Complexes:
        """As the receiver hands them on."""
        return abs(samples).astype(samples.dtype) if self._array.magnitudes else samples
