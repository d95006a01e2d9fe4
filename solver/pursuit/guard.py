"""Algorithm 2's objective at many profiles at once, so that a warm start can be second-guessed."""

from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np

from ductwatch.solver.arrays import Floats, spread_points
from ductwatch.solver.profiles import Family
from ductwatch.solver.pursuit.subspace import ModalArray, Observations, quintic_filter, ridge_solver

_PROFILES = 1024  # twice as many did not lower the error on our own draws
_KEPT_TABLES = 8


@cache
def guard_profiles(family: Family) -> Floats:
    return family.from_unit(spread_points(_PROFILES, len(family.bounds)))


def scan(observations: Sequence[Observations], alpha: float, beta: float) -> Floats:
    """The objective at each of the guard's profiles: one matrix product for each array."""
    values = np.zeros(_PROFILES)
    for seen in observations:
        projectors, mode_counts = _tabulate(seen.array, alpha)
        explained = projectors @ seen.covariance.ravel().astype(np.float32)
        values += seen.power * (1 + beta * mode_counts) - explained
    return values


@lru_cache(_KEPT_TABLES)
def _tabulate(array: ModalArray, alpha: float) -> tuple[Floats, Floats]:
    projectors = np.zeros((_PROFILES, len(array.sampling) ** 2), np.float32)
    mode_counts = np.zeros(_PROFILES)
    for row, parameters in enumerate(guard_profiles(array.family)):
        modes = array.basis.modes(parameters)
        passed = quintic_filter(modes)[0]
        if len(passed):
            columns = array.sampling @ modes.vectors[:, : len(passed)] * passed
            projectors[row] = (columns @ ridge_solver(columns, alpha)).ravel()
            mode_counts[row] = passed.sum()
    return projectors, mode_counts
