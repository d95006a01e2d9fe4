"""The paper's objective: how much of the observations lies outside the span of the modes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dposv

from ductwatch.solver.arrays import Complexes, Floats, power
from ductwatch.solver.profiles import Family
from ductwatch.solver.pursuit.modes import Modes, SineBasis

_FILTER_WIDTH = 0.1  # the paper's c2 = 0.9 min + 0.1 max
_RANK_TOLERANCE = 1e-4  # directions this much weaker hold 1e-8 of any mode's power
_SHALLOWEST_M_UNITS = 1e-9


class ModalArray:
    """The modes of a family at one frequency, as one array samples them.

    It works in the few directions that the basis can reach, so the cost of a solve hardly depends
    on the number of elements.
    """

    def __init__(self, family: Family, frequency_hz: float, heights_m: Floats) -> None:
        self.family = family
        self.frequency_hz = frequency_hz
        self.elements = len(heights_m)
        self.basis = SineBasis(family, frequency_hz, float(heights_m.max()))
        # Scaled to the paper's one element a metre, so that alpha suits any array.
        spacing_m = float(np.ptp(heights_m)) / (self.elements - 1)
        sampled = self.basis.at(heights_m) * np.sqrt(spacing_m)
        directions, strengths, _ = np.linalg.svd(sampled, full_matrices=False)
        self.directions = directions[:, strengths > _RANK_TOLERANCE * strengths[0]]
        self.sampling = self.directions.T @ sampled

    def observe(self, fields: Complexes) -> "Observations":
        """Take fields (observations, elements). Over all arrays their power should sum to one."""
        reduced = fields @ self.directions
        # The modes are real, so only the real part of the covariance matters.
        return Observations(self, (reduced.conj().T @ reduced).real, float(power(fields).sum()))


@dataclass(frozen=True)
class Observations:
    array: ModalArray
    covariance: Floats  # in the array's directions
    power: float  # inside those directions and outside


def passed_shares(eigenvalues_m_units: Floats, depth_m_units: Floats | float) -> Floats:
    """The paper's filter t, which is zero for a mode that is not trapped."""
    width_m_units = _FILTER_WIDTH * np.maximum(depth_m_units, _SHALLOWEST_M_UNITS)
    x = np.clip(eigenvalues_m_units / width_m_units, 0.0, 1.0)
    return np.asarray(x**3 * (10 + x * (6 * x - 15)))


def quintic_filter(modes: Modes) -> tuple[Floats, Floats, Floats]:
    """For the modes that pass: t, and its derivatives in the eigenvalue and in the duct's depth."""
    depth_m_units = max(modes.depth_m_units, _SHALLOWEST_M_UNITS)
    width_m_units = _FILTER_WIDTH * depth_m_units
    trapped = modes.eigenvalues_m_units[modes.eigenvalues_m_units > 0]
    x = np.minimum(trapped / width_m_units, 1.0)
    slope = 30 * (x * (1 - x)) ** 2
    return passed_shares(trapped, depth_m_units), slope / width_m_units, slope * x / -depth_m_units


def ridge_solver(columns: Floats, alpha: float) -> Floats:
    """The matrix that takes observations to the amplitudes which solve the inner problem."""
    normal = columns.T @ columns
    normal.flat[:: len(normal) + 1] += alpha
    return np.asarray(dposv(normal, columns.T)[1])


def _misfit(seen: Observations, columns: Floats, alpha: float) -> tuple[float, Floats]:
    """min |columns amplitudes - F|^2 + alpha |amplitudes|^2, and its derivative in the columns."""
    solver = ridge_solver(columns, alpha)
    correlation = seen.covariance @ solver.T
    explained = float(np.vdot(columns, correlation))
    return seen.power - explained, 2 * (columns @ (solver @ correlation) - correlation)


def filtered_objective(
    parameters: Floats, observations: Sequence[Observations], alpha: float, beta: float
) -> tuple[float, Floats]:
    """Algorithm 2's objective and gradient. Each array pays for modes by its share of the power."""
    value, gradient = 0.0, np.zeros(len(parameters))
    for seen in observations:
        array = seen.array
        modes = array.basis.modes(parameters)
        passed, by_eigenvalue, by_depth = quintic_filter(modes)
        if not len(passed):
            value += seen.power
            continue
        sampled = array.sampling @ modes.vectors[:, : len(passed)]
        misfit, by_columns = _misfit(seen, sampled * passed, alpha)
        value += misfit + beta * seen.power * float(passed.sum())
        by_passed = (by_columns * sampled).sum(axis=0) + beta * seen.power
        by_vectors = array.sampling.T @ (by_columns * passed)
        gradient += array.basis.gradient(modes, by_vectors, by_passed * by_eigenvalue)
        gradient += (by_passed @ by_depth) * modes.depth_gradient
    return value, gradient


def leading_objective(
    parameters: Floats, observations: Sequence[Observations], alpha: float, counts: Sequence[int]
) -> tuple[float, Floats]:
    """Algorithm 1's objective and gradient, with the first `counts` modes of each array."""
    value, gradient = 0.0, np.zeros(len(parameters))
    for seen, count in zip(observations, counts, strict=True):
        array = seen.array
        modes = array.basis.modes(parameters)
        misfit, by_columns = _misfit(seen, array.sampling @ modes.vectors[:, :count], alpha)
        value += misfit
        gradient += array.basis.gradient(modes, array.sampling.T @ by_columns, np.zeros(count))
    return value, gradient
