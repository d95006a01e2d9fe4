"""Algorithm 1 of Gilles, Earls and Bindel: the fewest modes that explain the observations."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from ductwatch.solver.arrays import Floats
from ductwatch.solver.physics import vertical_wavenumber_per_m
from ductwatch.solver.pursuit.descent import best_of, descend, latin_hypercube
from ductwatch.solver.pursuit.subspace import Observations, leading_objective

# All three as in the paper.
_ALPHA = 1e-4
_STARTS = 5
_TAU_MARGIN = 0.03


@dataclass(frozen=True)
class SmallestSubspace:
    """With `tau_not_reached` it is the best fit with the most modes, and should not be believed."""

    parameters: Floats
    modes: int  # at the highest frequency
    residual: float
    tau: float
    outcome: Literal["tau_reached", "tau_not_reached"]


def algorithm1(observations: Sequence[Observations], noise_level: float) -> SmallestSubspace:
    """`noise_level` is the paper's eta: the noise's norm over the signal's."""
    family = observations[0].array.family
    tau = noise_level**2 + _TAU_MARGIN
    highest_hz = max(seen.array.frequency_hz for seen in observations)
    top_m, depth_m_units = family.extent()
    trappable = math.ceil(vertical_wavenumber_per_m(highest_hz, depth_m_units) * top_m / math.pi)
    # With as many modes as elements, any profile fits anything.
    most = max(min(trappable, 2 * max(seen.array.elements for seen in observations) // 3), 1)
    rng = np.random.default_rng(0)
    for modes in range(1, most + 1):
        # A duct holds modes in proportion to the frequency.
        counts = [math.ceil(modes * seen.array.frequency_hz / highest_hz) for seen in observations]
        objective = partial(
            leading_objective, observations=observations, alpha=_ALPHA, counts=counts
        )
        starts = latin_hypercube(family, _STARTS, rng)
        best = best_of(descend(objective, family, start) for start in starts)
        if best.value < tau:
            return SmallestSubspace(best.parameters, modes, best.value, tau, "tau_reached")
    return SmallestSubspace(best.parameters, most, best.value, tau, "tau_not_reached")
