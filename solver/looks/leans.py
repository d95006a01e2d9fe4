"""A lean of the array toward the source shows as a phase that grows steadily with height.

Leans are in radians here. Fields are IQ, so a positive lean multiplies by exp(+i k lean z).
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from ductwatch.solver.arrays import Complexes, Floats, power
from ductwatch.solver.physics import wavenumber_per_m

_WIDEST_LEAN = math.radians(8.0)
_MOST_POINTS = 400  # on each side
_BAND_WIDTH_SHARE = 0.6  # of the steepest wave: what a duct's field typically spans


class Leans:
    """Finds and removes leans on one array at one frequency."""

    def __init__(self, frequency_hz: float, heights_m: Floats, steepest_per_m: float) -> None:
        self.wavenumber_per_m = wavenumber_per_m(frequency_hz)
        self._phase_per_radian = -1j * self.wavenumber_per_m * (heights_m - heights_m.mean())
        aperture_m = float(np.ptp(heights_m))
        self.step = 1 / (self.wavenumber_per_m * aperture_m)  # a radian from end to end
        unaliased = math.pi * (len(heights_m) - 1) * self.step
        points = min(math.ceil(min(_WIDEST_LEAN, unaliased) / self.step), _MOST_POINTS)
        self._grid = np.arange(-points, points + 1) * self.step
        self._steering = self.removal(self._grid).T.astype(np.complex64)
        band = _BAND_WIDTH_SHARE * steepest_per_m / self.wavenumber_per_m
        self._smoothing = np.exp(-(((self._grid[:, None] - self._grid[::2]) / band) ** 2))

    def removal(self, leans: ArrayLike) -> Complexes:
        """The factors, (..., elements), that take these leans out of a field."""
        return np.asarray(np.exp(np.multiply.outer(leans, self._phase_per_radian)))

    def compare(self, fields: Complexes, reference: Complexes) -> tuple[Floats, Floats]:
        """For fields of unit norm: their best coherence with the reference, and at what lean."""
        products = (fields * reference.conj()).astype(np.complex64)
        spectrum = power(products @ self._steering)
        peak = spectrum[:, 1:-1].argmax(axis=1) + 1
        below, top, above = (spectrum[np.arange(len(peak)), peak + side] for side in (-1, 0, 1))
        offset = np.clip((above - below) / np.maximum(4 * top - 2 * (above + below), 1e-12), -1, 1)
        return top + (above - below) * offset / 4, self._grid[peak] + offset * self.step

    def rough(self, fields: Complexes) -> Floats:
        """Each field's lean to a few tenths of a degree: the middle of its band of slopes."""
        spectrum = power(fields.astype(np.complex64) @ self._steering)
        return np.asarray(self._grid[::2][(spectrum @ self._smoothing).argmax(axis=1)])
