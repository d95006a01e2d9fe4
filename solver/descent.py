"""Bounded local minimisation over a family's parameters, from one start or many."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

from ductwatch.solver.arrays import Floats
from ductwatch.solver.profiles import Family

Objective = Callable[[Floats], tuple[float, Floats]]
"""The value and the gradient at the given parameters."""

# SLSQP starts from unit curvature. The objectives have about that when the bounds span this much.
_SPAN = 4.0
_TOLERANCE = 1e-5  # of an objective that lies in (0, 1); noise moves it a hundred times more
_MAX_ITERATIONS = 60


@dataclass(frozen=True)
class Minimum:
    parameters: Floats
    value: float
    evaluations: int


def latin_hypercube(family: Family, count: int, rng: np.random.Generator) -> Floats:
    """Starts that put one point in each of `count` equal slices of every parameter."""
    slices = rng.permuted(np.tile(np.arange(count), (len(family.bounds), 1)), axis=1).T
    return family.from_unit((slices + rng.random(slices.shape)) / count)


def descend(objective: Objective, family: Family, start: Floats) -> Minimum:
    lower = family.lower
    stride = (family.upper - lower) / _SPAN

    def scaled(point: Floats) -> tuple[float, Floats]:
        value, gradient = objective(lower + stride * point)
        return value, gradient * stride

    found = minimize(
        scaled,
        _SPAN * family.to_unit(start),
        jac=True,
        method="SLSQP",
        bounds=[(0, _SPAN)] * len(start),
        options={"ftol": _TOLERANCE, "maxiter": _MAX_ITERATIONS},
    )
    return Minimum(lower + stride * np.clip(found.x, 0, _SPAN), float(found.fun), int(found.nfev))


def best_of(minima: Iterable[Minimum]) -> Minimum:
    """The lowest, with the evaluations that all of them took."""
    found = list(minima)
    lowest = min(found, key=lambda minimum: minimum.value)
    return replace(lowest, evaluations=sum(minimum.evaluations for minimum in found))
