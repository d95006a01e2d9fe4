"""Runs the estimators on the looks that are believed, and carries their state between updates."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ductwatch.daemon.config.estimation import EstimationSettings, PursuitSettings
from ductwatch.daemon.pipeline.weighing import Survey, sighting
from ductwatch.daemon.pipeline.window import Held, Source
from ductwatch.solver.arrays import Floats
from ductwatch.solver.pursuit.algorithm1 import SmallestSubspace, algorithm1
from ductwatch.solver.pursuit.algorithm2 import PAPER_WEIGHTS, Algorithm2, Solution, Weights
from ductwatch.solver.pursuit.subspace import Observations
from ductwatch.solver.refined.grid import Grid
from ductwatch.solver.refined.matched import Located, matched_gain
from ductwatch.solver.refined.posterior import Posterior, refine

_EQUAL_NOISE_SHARE = 0.1  # in looks cleaner than this, model error is what counts
_MOST_LOCATED = 6  # the newest looks whose geometry is used; each takes 2 ms
_NEAREST_LOCATED_M = 10e3  # nearer, the field needs more modes than the atlas keeps
# A duct is declared when "none" is this unlikely, and withdrawn only at the second figure.
_NONE_RULED_OUT = 0.1
_NONE_RESTORED = 0.35
_RIVAL_KIND_ODDS = 3.0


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
        self._kind: str | None = None

    def algorithm1(self, pooled: Pooled) -> SmallestSubspace:
        measured = np.sqrt(pooled.noise_share / (1 - pooled.noise_share))
        given = self._settings.pursuit.noise_level
        return algorithm1(pooled.observations, float(measured) if given is None else given)

    def algorithm2(self, pooled: Pooled) -> Solution:
        solution = self._algorithm2.solve(pooled.observations, pooled.noise_share, self.start)
        self.start = solution.parameters
        return solution

    def refine(self, survey: Survey, grid: Grid, log_prior: Floats, hint: Floats) -> Posterior:
        assert survey.log_likelihood is not None
        placed = (_located(held, weight) for held, weight in survey.tempering.items())
        located = [look for look in placed if look][-_MOST_LOCATED:]
        sharpen = partial(
            matched_gain,
            looks=located,
            range_error_m=self._settings.refined.range_error_m,
            height_error_m=self._settings.refined.source_height_error_m,
        )
        return refine(grid, survey.log_likelihood, log_prior, hint, sharpen if located else None)

    def choose_kind(self, posterior: Posterior) -> str:
        """The kind to publish. It changes only for good reason."""
        odds = {kind: posterior.probability[kind] for kind in posterior.clouds}
        none = odds.pop("none", 0.0)
        if not odds or none > (_NONE_RESTORED if self._kind in odds else _NONE_RULED_OUT):
            self._kind = "none"
        else:
            if self._kind in odds:
                odds[self._kind] *= _RIVAL_KIND_ODDS
            self._kind = max(odds, key=odds.__getitem__)
        return self._kind

    def forget_kind(self) -> None:
        self._kind = None


def _located(held: Held, weight: float) -> Located | None:
    seen = sighting(held)
    frequency_hz, range_m, height_m = seen.known.geometry.tolist()
    if seen.atlas and range_m >= _NEAREST_LOCATED_M and 0 < height_m <= seen.atlas.spec.top_m:
        field, noise_share = seen.upright_field, seen.noise_share
        return Located(seen.atlas, field, noise_share, weight, frequency_hz, range_m, height_m)
    return None
