"""Algorithm 2 computed as the paper describes it: the baseline for speed, and a check on ours.

It has 5000-point tridiagonal modes, SLSQP with finite-difference gradients, and ten starts. The
profile is flattened above the duct as ours is, so that both minimise the same function.
"""

import numpy as np
from scipy.linalg import eigh_tridiagonal
from scipy.optimize import minimize

from ductwatch.solver.arrays import Complexes, Floats
from ductwatch.solver.experiments.paper import PAPER_FREQUENCY_HZ, PAPER_HEIGHTS_M
from ductwatch.solver.physics import M_UNIT, wavenumber_per_m
from ductwatch.solver.profiles import Trilinear
from ductwatch.solver.pursuit.descent import latin_hypercube
from ductwatch.solver.pursuit.modes import DEPENDENCE_TOP_M, SineBasis

POINTS = 5000
FAMILY = Trilinear()
WALL_M = SineBasis(FAMILY, PAPER_FREQUENCY_HZ, float(PAPER_HEIGHTS_M.max())).wall_m


def finite_difference_modes(
    parameters: Floats, frequency_hz: float, wall_m: float, heights_m: Floats
) -> tuple[Floats, Floats]:
    """Trapped eigenvalues above the M at the duct's top, highest first, and (heights, modes)."""
    step_m = wall_m / (POINTS + 1)
    grid_m = step_m * np.arange(1, POINTS + 1)
    m_units = FAMILY.m_units(parameters, np.minimum(grid_m, parameters[0] + parameters[1]))
    coupling = 1 / (2 * M_UNIT * (wavenumber_per_m(frequency_hz) * step_m) ** 2)
    eigenvalues, vectors = eigh_tridiagonal(
        m_units - m_units[-1] - 2 * coupling,
        np.full(POINTS - 1, coupling),
        select="v",
        select_range=(0, 1e3),
    )
    sampled = [np.interp(heights_m, grid_m, vector) / np.sqrt(step_m) for vector in vectors.T[::-1]]
    return eigenvalues[::-1], np.reshape(sampled, (-1, len(heights_m))).T


def objective(parameters: Floats, fields: Complexes, alpha: float, beta: float) -> float:
    """For fields (observations, elements) of unit norm in all."""
    eigenvalues, modes = finite_difference_modes(
        parameters, PAPER_FREQUENCY_HZ, WALL_M, PAPER_HEIGHTS_M
    )
    top_m = parameters[0] + parameters[1]
    lowest, *others = FAMILY.m_units(parameters, np.array([top_m, parameters[0], DEPENDENCE_TOP_M]))
    x = np.minimum(eigenvalues / (0.1 * max(max(others) - lowest, 1e-9)), 1)
    passed = 6 * x**5 - 15 * x**4 + 10 * x**3
    columns = modes * passed
    amplitudes = np.linalg.solve(
        columns.T @ columns + alpha * np.eye(len(passed)), columns.T @ fields.T
    )
    residual = np.linalg.norm(columns @ amplitudes - fields.T) ** 2
    return float(residual + alpha * np.linalg.norm(amplitudes) ** 2 + beta * passed.sum())


def solve_as_published(fields: Complexes, alpha: float, beta: float) -> Floats:
    fields = fields / np.linalg.norm(fields)
    minima = [
        minimize(
            lambda unit: objective(FAMILY.from_unit(unit), fields, alpha, beta),
            FAMILY.to_unit(start),
            method="SLSQP",
            bounds=[(0, 1)] * len(start),
            options={"eps": 1e-5},  # the default step is lost in the eigenvalues' rounding
        )
        for start in latin_hypercube(FAMILY, 10, np.random.default_rng(0))
    ]
    return FAMILY.from_unit(min(minima, key=lambda minimum: minimum.fun).x)
