"""Algorithm 2's objective at many profiles at once, so that a warm start can be second-guessed."""

from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np

from ductwatch.solver.arrays import Floats, spread_points
from ductwatch.solver.cores import for_each
from ductwatch.solver.profiles import Family
from ductwatch.solver.pursuit.subspace import ModalArray, Observations, passed_shares

_PROFILES = 1024  # twice as many did not lower the error on our own draws
_KEPT_TABLES = 8
_BATCH = 32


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
    profiles = guard_profiles(array.family)

    def fill(start: int) -> None:
        rows = slice(start, start + _BATCH)
        eigenvalues, vectors, depths = array.basis.spectra(profiles[rows])
        most = int((eigenvalues > 0).sum(axis=1).max())
        passed = passed_shares(eigenvalues[:, :most], depths[:, None])
        columns = array.sampling @ vectors[..., :most] * passed[:, None]
        across = columns.swapaxes(1, 2)
        solvers = np.linalg.solve(across @ columns + alpha * np.eye(most), across)
        projectors[rows] = (columns @ solvers).reshape(len(columns), -1)
        mode_counts[rows] = passed.sum(axis=1)

    for_each(fill, range(0, _PROFILES, _BATCH))
    return projectors, mode_counts
