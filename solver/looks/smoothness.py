"""What any field over the sea has in common: it vanishes at the surface and varies slowly.

That alone, with no profile in mind, tells signal from noise, measures the noise, predicts one
element from the others, and reads the field between the elements.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from ductwatch.solver.arrays import Complexes, Flags, Floats, power
from ductwatch.solver.physics import vertical_wavenumber_per_m, wavenumber_per_m

# A field is taken to be one of these: the share of the deepest duct's M-units that its modes span,
# and the height below which it lies. A negative height is a field that grows with height instead.
_SHAPES = [(share, top_m) for share in (0.05, 0.3, 1.0) for top_m in (10.0, 22.0, math.inf)]
_SHAPES += [(0.08, -1.0)]
_NOISE_SHARES = np.geomspace(1e-3, 0.7, 12)
_LEAN_ALLOWANCE = math.radians(0.08)  # what a good motion sensor leaves
_MARGIN_M = 6.0  # how far beyond the array a field may be read
_GRID_RADIANS = 0.15  # of the steepest wave; straight lines between such points err by 0.3 %
_FILL_NOISE_SHARE = 0.05
_NEGLIGIBLE = 1e-6
_FEWEST_SPARE, _MANY_ELEMENTS = 3.0, 8


@dataclass(frozen=True)
class Analysis:
    """One row for each field, which had unit norm."""

    evidence: Floats  # log Bayes factor of a smooth field against white noise
    noise_share: Floats
    smooth: Complexes  # the field without its noise, in the model's own coordinates
    gains: Floats
    element_variance: Floats  # of the noise at one element


class SmoothFields:
    """A mixture of Gaussian processes in height, each with a ladder of noise levels."""

    def __init__(self, frequency_hz: float, heights_m: Floats, depth_m_units: float) -> None:
        self._elements = len(heights_m)
        allowance_per_m = wavenumber_per_m(frequency_hz) * _LEAN_ALLOWANCE
        self.steepest_per_m = vertical_wavenumber_per_m(frequency_hz, depth_m_units)
        self._step_m = _GRID_RADIANS / self.steepest_per_m
        top_m = max(float(heights_m.max()), 1.0)
        grid_m = np.arange(0, top_m + _MARGIN_M, self._step_m)
        both_m = np.concatenate([np.maximum(heights_m, 0.01), grid_m])
        on_array, on_grid, gains, log_volumes = [], [], [], []
        variances = _NOISE_SHARES / self._elements
        for share, below_m in _SHAPES:
            band_per_m = self.steepest_per_m * math.sqrt(share) + allowance_per_m
            features = _features(both_m, band_per_m, below_m, top_m)
            features /= np.linalg.norm(features[: self._elements])
            left, strengths, right = np.linalg.svd(features[: self._elements], full_matrices=False)
            kept = strengths**2 > _NEGLIGIBLE
            on_array.append(left[:, kept])
            on_grid.append(features[self._elements :] @ right[kept].T / strengths[kept])
            signal = np.outer(1 - _NOISE_SHARES, strengths[kept] ** 2)
            gains.append(signal / (signal + variances[:, None]))
            log_volumes.append(self._elements * np.log(variances) - np.log1p(-gains[-1]).sum(1))
            if (share, below_m) == (1.0, math.inf):
                self._widest = features[: self._elements]
        self._on_array, self._on_grid = np.hstack(on_array), np.hstack(on_grid)
        self._gains = block_diag(*gains)  # (shapes x noise levels, coordinates)
        self._log_volumes = np.concatenate(log_volumes)
        self._variances = np.tile(variances, len(_SHAPES))
        # Of the widest kind of field, and of unit trace.
        self.covariance: Floats = self._widest @ self._widest.T
        # How many of the array's directions no field can fill. Only those show errors.
        self.spare = float(self.precision(np.ones(self._elements, bool)).trace())
        self.dense = self.spare >= _FEWEST_SPARE
        # Enough to see a lean, or to outvote a faulty element, in all but the deepest ducts.
        self.many = self._elements >= _MANY_ELEMENTS

    def analyse(self, fields: Complexes) -> Analysis:
        coordinates = _times_real(fields, self._on_array)
        unexplained = np.maximum(1 - power(coordinates) @ self._gains.T, _NEGLIGIBLE)
        spread = unexplained / self._variances
        # The density of a Gaussian's direction, over that of white noise.
        log_ratios = -self._log_volumes - self._elements * np.log(spread)
        best = log_ratios.argmax(axis=1)
        rows = np.arange(len(fields))
        weights = np.exp(log_ratios - log_ratios[rows, best, None])
        total = weights.sum(axis=1)
        # The common scale is free, so a level's noise is its share times the scale that fits.
        noise_share = np.exp((weights * np.log(unexplained)).sum(axis=1) / total)
        return Analysis(
            log_ratios[rows, best] + np.log(total / len(self._variances)),
            noise_share,
            coordinates * self._gains[best],
            self._gains[best],
            unexplained[rows, best] / self._elements,
        )

    def predict_each(self, fields: Complexes, analysis: Analysis) -> tuple[Complexes, Floats]:
        """What the other elements say that each one should read, and the variance of that."""
        freedom = np.maximum(1 - analysis.gains @ (self._on_array**2).T, _NEGLIGIBLE)
        residual = fields - _times_real(analysis.smooth, self._on_array.T)
        return fields - residual / freedom, analysis.element_variance[:, None] / freedom

    def read(self, analysis: Analysis, heights_m: Floats) -> Complexes:
        """Each field, without its noise, at its own row of heights."""
        on_grid = _times_real(analysis.smooth, self._on_grid.T)
        place = np.clip(heights_m / self._step_m, 0, len(self._on_grid) - 1.001)
        below = place.astype(int)
        lower, upper = (np.take_along_axis(on_grid, below + step, axis=1) for step in (0, 1))
        return np.asarray(lower + (place - below) * (upper - lower))

    def precision(self, usable: Flags) -> Floats:
        """The matrix that takes any field to its rough part, going by the usable elements."""
        own, precision = np.ix_(usable, usable), np.zeros_like(self.covariance)
        noise = _FILL_NOISE_SHARE / self._elements
        precision[own] = np.linalg.inv(self.covariance[own] / noise + np.eye(usable.sum()))
        return precision

    def precision_for(self, analysis: Analysis) -> Floats:
        """The same for one field, with the shape and the noise that suit it."""
        smoothing = (self._on_array * analysis.gains[0]) @ self._on_array.T
        return np.asarray(np.eye(self._elements) - smoothing)

    def filler(self, usable: Flags) -> Floats:
        """The matrix that takes the usable elements to the best guess at the others."""
        known = self._widest[usable]
        ridge = _FILL_NOISE_SHARE / self._elements * np.eye(known.shape[1])
        return np.asarray(known @ np.linalg.solve(known.T @ known + ridge, self._widest[~usable].T))


def _features(height_m: Floats, band_per_m: float, below_m: float, top_m: float) -> Floats:
    spacing_per_m = math.pi / (1.5 * (top_m + _MARGIN_M))
    vertical_per_m = np.arange(spacing_per_m / 2, 1.3 * band_per_m + spacing_per_m, spacing_per_m)
    spectrum = np.exp(-((vertical_per_m / band_per_m) ** 6))
    envelope = (height_m / top_m) ** 2 if below_m < 0 else (1 + (height_m / below_m) ** 8) ** -0.5
    return np.asarray(envelope[:, None] * np.sin(np.outer(height_m, vertical_per_m)) * spectrum)


def _times_real(rows: Complexes, matrix: Floats) -> Complexes:
    """Half the work of NumPy's product, which would first make the matrix complex."""
    both = np.concatenate([rows.real, rows.imag]) @ matrix
    return both[: len(rows)] + 1j * both[len(rows) :]
