"""Bounded local minimisation over a family's parameters, from one start or many."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

from ductwatch.solver.arrays import Floats
from ductwatch.solver.profiles import Family

Objective = Callable[[Floats], tuple[float, Floats]]
"""The value and the gradient at the given parameters."""

# SLSQP starts from unit curvature. With bounds of this span it took the fewest steps.
_SPAN = 4.0
_TOLERANCE = 1e-5  # of an objective that lies in (0, 1); noise moves it a hundred times more
_ROUGH_TOLERANCE = 3e-4  # enough to rank the basins
MOST_STEPS = 60


@dataclass(frozen=True)
class Minimum:
    parameters: Floats
    value: float
    evaluations: int


def latin_hypercube(family: Family, count: int, rng: np.random.Generator) -> Floats:
    """Starts that put one point in each of `count` equal slices of every parameter."""
    slices = rng.permuted(np.tile(np.arange(count), (len(family.bounds), 1)), axis=1).T
    return family.from_unit((slices + rng.random(slices.shape)) / count)


def descend(
    objective: Objective,
    family: Family,
    start: Floats,
    tolerance: float = _TOLERANCE,
    *,
    steps: int = MOST_STEPS,
) -> Minimum:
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
        options={"ftol": tolerance, "maxiter": steps},
    )
    return Minimum(lower + stride * np.clip(found.x, 0, _SPAN), float(found.fun), int(found.nfev))


def descend_from_each(objective: Objective, family: Family, starts: Iterable[Floats]) -> Minimum:
    """Roughly from every start, then exactly from the best that they reach."""
    rough = best_of(descend(objective, family, start, _ROUGH_TOLERANCE) for start in starts)
    return best_of([rough, descend(objective, family, rough.parameters)])


def best_of(minima: Iterable[Minimum]) -> Minimum:
    """The lowest, with the evaluations that all of them took."""
    found = list(minima)
    lowest = min(found, key=lambda minimum: minimum.value)
    return replace(lowest, evaluations=sum(minimum.evaluations for minimum in found))
