"""Algorithm 2 of Gilles, Earls and Bindel, "filtering eigenvalues", with a guarded warm start.

The guard is the objective at many fixed profiles at once. It notices when a warm start has been
left in the wrong minimum.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from typing import Literal

import numpy as np

from ductwatch.solver.arrays import Floats, for_each, spread_points
from ductwatch.solver.profiles import Family
from ductwatch.solver.pursuit.descent import (
    MOST_STEPS,
    best_of,
    descend,
    descend_from_each,
    latin_hypercube,
)
from ductwatch.solver.pursuit.subspace import (
    ModalArray,
    Observations,
    filtered_objective,
    passed_shares,
    quintic_filter,
)

_PROFILES = 1024  # twice as many did not lower the error on our own draws
_KEPT_TABLES = 8
_BATCH = 32

_COLD_STARTS = 10  # as in the paper
# A mode must explain this many elements' noise to pay for itself. The floor stands for model error.
# Both are from sweeps on our own draws of the paper's experiments, at noise levels from 0.05 to 1.
_BETA_NOISE_SHARES = 4.0
_BETA_FLOOR = 0.016
_HURRIED_STEPS = 2
_RIVALS = 3  # the guard's best profiles that are worth a descent of their own
_RIVAL_REST_SOLVES = 40  # keeps second descents to about one solve in ten while the air is steady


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


@dataclass(frozen=True)
class Weights:
    alpha: float = 0.006  # the middle of a flat optimum on our own draws
    beta: float | None = None  # None follows the noise

    def beta_for(self, noise_share: float, elements: float) -> float:
        if self.beta is not None:
            return self.beta
        return max(_BETA_NOISE_SHARES * noise_share / elements, _BETA_FLOOR)


PAPER_WEIGHTS = Weights(alpha=3e-4, beta=3e-3)


@dataclass(frozen=True)
class Solution:
    parameters: Floats
    objective: float
    modes: int
    evaluations: int
    start: Literal["warm", "cold"]


class Algorithm2:
    """It remembers only which of the guard's profiles it tried lately."""

    def __init__(self, family: Family, weights: Weights) -> None:
        self.family = family
        self.weights = weights
        self._tried: deque[int | None] = deque(maxlen=_RIVAL_REST_SOLVES)

    def solve(
        self,
        observations: Sequence[Observations],
        noise_share: float,
        start: Floats | None = None,
        *,
        hurried: bool = False,
    ) -> Solution:
        """Descend from `start`, or without one from a Latin hypercube.

        `noise_share` is the part of the observations' power that is noise. A `hurried` warm solve
        takes a few steps and leaves the rest to the next, and tries only a rival that looks better.
        """
        elements = sum(seen.power * seen.array.elements for seen in observations)
        beta = self.weights.beta_for(noise_share, elements)
        objective = partial(
            filtered_objective, observations=observations, alpha=self.weights.alpha, beta=beta
        )
        scanned = scan(observations, self.weights.alpha, beta)
        rivals = sorted(np.argpartition(scanned, _RIVALS)[:_RIVALS].tolist(), key=scanned.item)
        steps = _HURRIED_STEPS if hurried and start is not None else MOST_STEPS
        if start is None:
            starts = latin_hypercube(self.family, _COLD_STARTS, np.random.default_rng(0))
            minima = [descend_from_each(objective, self.family, starts)]
            self._tried.clear()
        else:
            minima = [descend(objective, self.family, start, steps=steps)]
            # One rival at most, so that the guard can no more than double the time of a solve.
            beaten = scanned[rivals[0]] < minima[0].value
            untried = [rival for rival in rivals if not hurried and rival not in self._tried]
            rivals = (rivals if beaten else untried)[:1]
        self._tried.extend(rivals or [None])
        for rival in guard_profiles(self.family)[rivals]:
            minima.append(descend(objective, self.family, rival, steps=steps))
        best = best_of(minima)
        modes = max(
            len(quintic_filter(seen.array.basis.modes(best.parameters))[0]) for seen in observations
        )
        how: Literal["warm", "cold"] = "cold" if start is None else "warm"
        return Solution(best.parameters, best.value, modes, best.evaluations, how)
