"""Trapped modes in a sine basis, where the eigenproblem is a small dense symmetric matrix.

In M-units the modes solve psi'' / (2e-6 k^2) + M psi = mu psi. M is held at its lowest value above
the trapping layer and measured from that value. A mode is then trapped exactly when mu > 0, and no
false mode can stand between the duct and the wall.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dsyevd

from ductwatch.solver.arrays import Floats, Numbers
from ductwatch.solver.physics import (
    M_UNIT,
    STANDARD_SLOPE_M_UNITS_PER_M,
    airy_height_m,
    vertical_wavenumber_per_m,
    wavenumber_per_m,
)
from ductwatch.solver.profiles import Family

DEPENDENCE_TOP_M = 60.0  # the paper's z_max
# With these three, well-trapped eigenvalues are within 0.05 M-units from 1 to 12 GHz.
_WALL_AIRY_HEIGHTS = 2.0
_OVERSAMPLING = 1.2
_SPARE_FUNCTIONS = 4
_COMPLEX_STEP = 1e-30
_NEARLY_ZERO = 1e-6  # stands in for zero in sin(x) / x


@dataclass(frozen=True)
class Modes:
    """All eigenpairs of one profile, highest first, with derivatives in its parameters."""

    eigenvalues_m_units: Floats  # above the lowest M of the trapping layer
    vectors: Floats  # (functions, modes), each of unit norm over height
    depth_m_units: float  # from that lowest M to the highest M below z_max
    depth_gradient: Floats  # (parameters,)
    cosine_gradients: Floats  # (parameters, 2 functions + 1)


class SineBasis:
    """sqrt(2 / D) sin(n pi z / D), with enough room and terms for every profile of a family."""

    def __init__(self, family: Family, frequency_hz: float, array_top_m: float) -> None:
        top_m, depth_m_units = family.extent()
        self.family = family
        self.wall_m = max(top_m, array_top_m) + _WALL_AIRY_HEIGHTS * airy_height_m(frequency_hz)
        steepest_per_m = vertical_wavenumber_per_m(frequency_hz, depth_m_units)
        self.size = math.ceil(_OVERSAMPLING * steepest_per_m * self.wall_m / math.pi)
        self.size += _SPARE_FUNCTIONS
        order = np.arange(1, self.size + 1)
        self._vertical_per_m = order * math.pi / self.wall_m
        curvature = 2 * M_UNIT * wavenumber_per_m(frequency_hz) ** 2
        self._kinetic_m_units = np.diag(self._vertical_per_m**2 / curvature)
        self._toeplitz = np.abs(order[:, None] - order)
        self._hankel = order[:, None] + order
        self._cosine_per_m = np.arange(2 * self.size + 1) * math.pi / self.wall_m
        self._cosine_per_m[0] = _NEARLY_ZERO
        self._steps = 1j * _COMPLEX_STEP * np.eye(len(family.bounds))
        self._last: tuple[bytes, Modes] | None = None

    def at(self, height_m: Floats) -> Floats:
        """The basis functions, (heights, functions)."""
        return math.sqrt(2 / self.wall_m) * np.sin(np.outer(height_m, self._vertical_per_m))

    def modes(self, parameters: Floats) -> Modes:
        """The last are kept, since a warm start begins where the solve before it ended."""
        last, key = self._last, np.asarray(parameters, float).tobytes()
        if last is None or last[0] != key:
            last = self._last = key, self._solve(parameters)
        return last[1]

    def _solve(self, parameters: Floats) -> Modes:
        knot_m, knot_m_units = self.family.knots(parameters + self._steps)
        cosines = self._cosines(knot_m, knot_m_units)
        eigenvalues, vectors, failed = dsyevd(self._matrix(cosines[0].real).T, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError("the eigenvalues did not converge")
        depth = _depth_m_units(knot_m, knot_m_units)
        return Modes(
            -eigenvalues,
            vectors,
            float(depth[0].real),
            depth.imag / _COMPLEX_STEP,
            cosines.imag / _COMPLEX_STEP,
        )

    def spectra(self, parameters: Floats) -> tuple[Floats, Floats, Floats]:
        """For many profiles at once, with no derivatives: eigenvalues, vectors and depths."""
        knots = self.family.knots(parameters)
        eigenvalues, vectors = np.linalg.eigh(self._matrix(self._cosines(*knots).real))
        return -eigenvalues, vectors, _depth_m_units(*knots).real

    def _matrix(self, cosines: Floats) -> Floats:
        """Negated, so that LAPACK's rising order puts the most trapped mode first."""
        return self._kinetic_m_units - cosines[..., self._toeplitz] + cosines[..., self._hankel]

    def gradient(self, modes: Modes, by_vectors: Floats, by_eigenvalues: Floats) -> Floats:
        """Carry a function's derivatives in the first modes back to the parameters.

        This is first-order perturbation theory, run backward so that its cost does not grow with
        the number of parameters.
        """
        count = len(by_eigenvalues)
        first = np.arange(count)
        gaps = modes.eigenvalues_m_units[:count] - modes.eigenvalues_m_units[:, None]
        gaps[first, first] = 1.0
        coupling = modes.vectors.T @ by_vectors / gaps
        coupling[first, first] = by_eigenvalues
        by_matrix = (modes.vectors @ coupling @ modes.vectors[:, :count].T).ravel()
        length = len(self._cosine_per_m)
        by_cosines = np.bincount(self._toeplitz.ravel(), by_matrix, length)
        by_cosines -= np.bincount(self._hankel.ravel(), by_matrix, length)
        return np.asarray(modes.cosine_gradients @ by_cosines)

    def _cosines(self, knot_m: Numbers, knot_m_units: Numbers) -> Numbers:
        """The mean of M cos(j pi z / D), integrated by parts so that a thin layer is exact."""
        middle = (knot_m[:, 1:] + knot_m[:, :-1])[..., None] * (self._cosine_per_m / 2)
        half = (knot_m[:, 1:] - knot_m[:, :-1] + _NEARLY_ZERO)[..., None] * (self._cosine_per_m / 2)
        drops = (knot_m_units[:, :-1] - knot_m_units[:, 1:])[..., None]
        layers = drops * np.sin(middle) * np.sin(half) / half
        return np.asarray(layers.sum(axis=1) / (self._cosine_per_m * self.wall_m))


def _depth_m_units(knot_m: Numbers, knot_m_units: Numbers) -> Numbers:
    above = knot_m_units - knot_m_units[:, -1:]
    depth = above[np.arange(len(above)), above.real.argmax(axis=1)]
    aloft = STANDARD_SLOPE_M_UNITS_PER_M * (DEPENDENCE_TOP_M - knot_m[:, -1])
    return np.where(aloft.real > depth.real, aloft, depth)
