"""All the modes of a profile under an open sky, leaky ones included.

Above the heights of interest the height axis bends into the complex plane, where a rising wave
dies without reflection. The problem stays small, and eigenvalues gain the imaginary part by which
their modes leak.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import eig

from ductwatch.solver.arrays import Complexes, Floats
from ductwatch.solver.physics import (
    M_UNIT,
    airy_height_m,
    vertical_wavenumber_per_m,
    wavenumber_per_m,
)
from ductwatch.solver.profiles import Family

# With these, 97 % of fields differ from the parabolic solver's by under 0.5 % in power, at 3 and
# at 9.4 GHz.
_BEND_AIRY_HEIGHTS = 2.5
_BEND = 4j
_OVERSAMPLING = 1.15
_SPARE_FUNCTIONS = 10
STEEP_RAY_M_UNITS = 10.0  # a ray of 0.26 degrees, as from a near source within sight
_STEEPEST_KEPT_M_UNITS = 2 * STEEP_RAY_M_UNITS
_NODES_PER_FUNCTION = 12
_CLEAR_STEP_M = 5.0  # profiles of like size share their matrices
_LEAST_LEAKAGE_M_UNITS = 1e-7
_ROUNDING_M_UNITS = 0.02  # a trapped mode may seem to grow by this much; a false one grows faster


@dataclass(frozen=True)
class _Space:
    """The parts of the eigenproblem that do not depend on the profile."""

    vertical_per_m: Floats
    node_m: Floats
    sines: Floats  # (nodes, functions)
    weights: Complexes
    bent_m: Complexes  # how far each node lies off the real axis
    inverse_mass: Complexes
    stiffness: Complexes


@lru_cache(maxsize=256)
def _space(clear_m: float, bend_m: float, size: int) -> _Space:
    lid_m = clear_m + bend_m
    vertical_per_m = np.arange(1, size + 1) * math.pi / lid_m
    nodes = _NODES_PER_FUNCTION * size
    node_m = (np.arange(nodes) + 0.5) * lid_m / nodes
    into = np.maximum(node_m - clear_m, 0) / bend_m
    stretch = 1 + _BEND * into**2
    weights = stretch * lid_m / nodes
    sines = np.sin(np.outer(node_m, vertical_per_m))
    slopes = np.cos(np.outer(node_m, vertical_per_m)) * vertical_per_m
    inverse_mass = np.linalg.inv((sines.T * weights) @ sines)
    stiffness = (slopes.T * (weights / stretch**2)) @ slopes
    bent_m = _BEND * bend_m * into**3 / 3
    return _Space(vertical_per_m, node_m, sines, weights, bent_m, inverse_mass, stiffness)


@dataclass(frozen=True)
class LeakyModes:
    """A point source at h gives sum psi(h) psi(z) exp(i k 1e-6 mu x), in the paper's convention."""

    eigenvalues_m_units: Complexes  # the least leaky first
    vertical_per_m: Floats
    vectors: Complexes  # (functions, modes)
    by_parameters: Complexes  # (parameters, modes): the eigenvalues' derivatives
    by_log_frequency: Complexes

    def at(self, height_m: Floats) -> Complexes:
        """The modes, (heights, modes)."""
        return np.asarray(np.sin(np.outer(height_m, self.vertical_per_m)) @ self.vectors)


def leaky_modes(
    family: Family, parameters: Floats, frequency_hz: float, top_m: float
) -> LeakyModes:
    """The modes hold below `top_m`."""
    duct_top_m = float(family.knots(parameters)[0].real.max())
    clear_m = _CLEAR_STEP_M * math.ceil(max(top_m, duct_top_m) / _CLEAR_STEP_M)
    bend_m = _BEND_AIRY_HEIGHTS * airy_height_m(frequency_hz)
    # No wave resolves the lowest half metre, where an evaporation duct's M drops steeply.
    depth_m_units = float(np.ptp(family.m_units(parameters, np.arange(0.5, clear_m + bend_m))))
    steepest_per_m = vertical_wavenumber_per_m(frequency_hz, depth_m_units + STEEP_RAY_M_UNITS)
    size = _OVERSAMPLING * steepest_per_m * (clear_m + bend_m) / math.pi + _SPARE_FUNCTIONS
    space = _space(clear_m, bend_m, 2 * math.ceil(size / 2))

    nudges = np.diag(1e-3 * (family.upper - family.lower))
    m_units, *nudged = family.m_units([parameters, *(parameters + nudges)], space.node_m)
    sky_slope = (m_units[-1] - m_units[-2]) / (space.node_m[-1] - space.node_m[-2])
    potential = (m_units + sky_slope * space.bent_m) * space.weights
    kinetic = space.stiffness / (2 * M_UNIT * wavenumber_per_m(frequency_hz) ** 2)
    matrix = space.inverse_mass @ ((space.sines.T * potential) @ space.sines - kinetic)
    eigenvalues, vectors = eig(matrix, overwrite_a=True, check_finite=False)

    order = np.argsort(eigenvalues.imag)
    # The basis cannot absorb its own steepest waves. They would outlast the true field in shadow.
    resolved = eigenvalues.real > m_units[space.node_m > 0.5].min() - _STEEPEST_KEPT_M_UNITS
    order = order[(resolved & (eigenvalues.imag > -_ROUNDING_M_UNITS))[order]]
    eigenvalues, vectors = eigenvalues[order], vectors[:, order]
    density = (space.sines @ vectors) ** 2 * space.weights[:, None]
    norms = density.sum(axis=0)
    changes = (np.array(nudged) - m_units) / np.diag(nudges)[:, None]
    return LeakyModes(
        eigenvalues.real + 1j * np.maximum(eigenvalues.imag, _LEAST_LEAKAGE_M_UNITS),
        space.vertical_per_m,
        vectors / np.sqrt(norms),
        changes @ density / norms,
        2 * (vectors * (kinetic @ vectors)).sum(axis=0) / norms,
    )
