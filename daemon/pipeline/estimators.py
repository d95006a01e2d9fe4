"""Runs the paper's algorithms on the looks that are believed, and keeps the warm start."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from ductwatch.daemon.config.estimation import EstimationSettings, PursuitSettings
from ductwatch.daemon.pipeline.weighing import Survey, sighting
from ductwatch.daemon.pipeline.window import Source
from ductwatch.solver.arrays import Floats
from ductwatch.solver.pursuit.algorithm1 import SmallestSubspace, algorithm1
from ductwatch.solver.pursuit.algorithm2 import PAPER_WEIGHTS, Algorithm2, Solution, Weights
from ductwatch.solver.pursuit.subspace import Observations

_EQUAL_NOISE_SHARE = 0.1  # in looks cleaner than this, model error is what counts


@dataclass(frozen=True)
class Pooled:
    observations: list[Observations]
    noise_share: float


def pursuit_weights(settings: PursuitSettings) -> Weights:
    given = settings.model_dump(include={"alpha", "beta"}, exclude_none=True)
    return replace(PAPER_WEIGHTS if settings.paper_weights else Weights(), **given)


def pool(survey: Survey, set_aside: set[Source]) -> Pooled:
    """The paper's matrix F. Each source has the same say, less what its noise takes away."""
    chosen = [
        (h, w)
        for h, w in zip(survey.looks, survey.weights, strict=True)
        if h.source not in set_aside
    ]
    totals: dict[Source, float] = defaultdict(float)
    for held, weight in chosen:
        totals[held.source] += weight
    noise = np.array([sighting(held).noise_share for held, _ in chosen])
    shares = np.array([weight / max(totals[held.source], 1) for held, weight in chosen])
    shares *= (1 - noise) / (noise + _EQUAL_NOISE_SHARE)
    shares /= shares.sum()
    rows = defaultdict(list)
    for (held, _), share in zip(chosen, shares, strict=True):
        rows[held.source.channel].append(np.sqrt(share) * sighting(held).upright_field)
    observations = [channel.modal.observe(np.array(fields)) for channel, fields in rows.items()]
    return Pooled(observations, float(shares @ noise))


class Estimators:
    def __init__(self, settings: EstimationSettings) -> None:
        self.start: Floats | None = None
        self._settings = settings
        self._algorithm2 = Algorithm2(settings.bounds.trilinear, pursuit_weights(settings.pursuit))

    def algorithm1(self, pooled: Pooled) -> SmallestSubspace:
        measured = np.sqrt(pooled.noise_share / (1 - pooled.noise_share))
        given = self._settings.pursuit.noise_level
        return algorithm1(pooled.observations, float(measured) if given is None else given)

    def algorithm2(self, pooled: Pooled, *, published: bool) -> Solution:
        """Long descents set the worst latency, so only a `published` answer gets them."""
        solution = self._algorithm2.solve(
            pooled.observations, pooled.noise_share, self.start, hurried=not published
        )
        self.start = solution.parameters
        return solution
