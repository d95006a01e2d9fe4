"""From evidence to a posterior, update after update.

The atlas always has an answer. A search sharpens it, and what the search found is reweighed for
as long as it still suits the evidence.
"""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from ductwatch.solver.arrays import Floats, Integers, draw, effective_count
from ductwatch.solver.refined.atlas import COARSE_AIRS, coarse_profiles
from ductwatch.solver.refined.ensemble import Ensemble
from ductwatch.solver.refined.evidence import Evidence, LevelEvidence, LookEvidence
from ductwatch.solver.refined.likelihood import ArrayAtlas, ReducedBand
from ductwatch.solver.refined.posterior import Posterior, carried
from ductwatch.solver.refined.prior import sample_prior
from ductwatch.solver.refined.search import Found, Pool, Search, run_search
from ductwatch.solver.refined.shapes import KINDS

_ATLAS_DRAWS = 200
_REST_S = 2.0  # between the starts of two searches
_OLDEST_S = 600.0  # a family that one search dropped gets another chance by then
# Of the effective airs that a search found, the shares left when it is repeated and when its airs
# are no longer used; and likewise of the weight of the looks that it knew.
_WORN_SHARE, _SPENT_SHARE = 0.3, 0.08
_SLIPPED_SHARE = 0.25


class Searches(Protocol):
    """Where searches run."""

    def start(self, make: Callable[[], Search]) -> None:
        """`make` takes some tens of milliseconds, and may be called on any thread."""

    def take(self) -> Found | None:
        """What the last search found, once."""

    @property
    def busy(self) -> bool: ...

    @property
    def done(self) -> bool:
        """Whether there is something to take."""


class ImmediateSearches:
    """Each search is over before `start` returns."""

    busy = False

    def __init__(self) -> None:
        self._found: Found | None = None

    @property
    def done(self) -> bool:
        return self._found is not None

    def start(self, make: Callable[[], Search]) -> None:
        self._found = run_search(make())

    def take(self) -> Found | None:
        found, self._found = self._found, None
        return found


@dataclass(frozen=True)
class Scanned:
    """What the atlases say of the evidence."""

    evidence: Evidence
    atlases: list[ArrayAtlas]
    log_prior: Floats
    scans: list[Floats]  # each look's log-likelihood for the first of the atlas's airs
    origins: dict[Hashable, float]  # the looks' weights, under names that last while a look grows

    def search(self, earlier: Pool | None) -> Search:
        """This goes through the whole of the atlases, which an update has no time for."""
        by_band, airs = {atlas.band: atlas for atlas in self.atlases}, len(self.log_prior)
        scans = (
            [
                by_band[look.band].weigh(
                    look.fields, look.lean_priors, look.noise_share, slice(airs)
                )
                for look in self.evidence.looks
            ]
            if len(self.scans[0]) < airs
            else self.scans
        )
        levels_db = {band: atlas.levels_db for band, atlas in by_band.items()}
        aids = self.evidence.aids(self.atlases[0].spec.airs, levels_db)
        fits = self.evidence.by_source(np.array(scans)).sum(axis=0) + aids
        return Search(self.evidence, self.log_prior, fits, earlier)


class _Levels:
    """Weighs each level only once against one set of airs."""

    def __init__(self) -> None:
        self._weighed: dict[LevelEvidence, tuple[Floats, Floats]] = {}

    def log_likelihood(
        self, evidence: Evidence, levels_db: dict[ReducedBand, Floats]
    ) -> Floats | float:
        self._weighed = {
            level: self._weighed.get(level) or level.weigh(levels_db[level.band])
            for level in evidence.levels
        }
        return evidence.level_weight * sum(self._weighed[level][0] for level in evidence.levels)

    def miss(self, weights: Floats) -> float:
        """Standard deviations between the likely airs and the typical source that is heard."""
        misses = [misses for level, (_, misses) in self._weighed.items() if level.heard]
        return float(np.median(np.abs(misses) @ weights)) if misses else 0.0


@dataclass(frozen=True)
class _Reweighed:
    pool: Pool
    worn: bool  # a new search is wanted
    spent: bool  # the atlas knows better meanwhile


class _Kept:
    """What one search found, with each piece of evidence weighed against it only once."""

    def __init__(self, found: Found, asked: "_Asked") -> None:
        self.found, self.asked = found, asked
        self.ensemble: Ensemble = found.ensemble
        self._looks: dict[LookEvidence, tuple[Floats, Floats]]
        self._looks = dict(zip(asked.evidence.looks, found.weighed, strict=True))
        self.levels = _Levels()
        self._mask = asked.evidence.allowed.log_mask(self.ensemble.airs, self.ensemble.shapes)
        self.strays: Floats = np.zeros((0, 0))  # (sources, airs), as last weighed

    def suits(self, scanned: Scanned) -> bool:
        evidence = scanned.evidence
        same_prior = evidence.allowed == self.asked.evidence.allowed
        return same_prior and set(evidence.bands) <= self.ensemble.bands.keys()

    def _log_likelihood(self, evidence: Evidence) -> Floats:
        bands = self.ensemble.bands
        self._looks = {
            look: self._looks.get(look) or bands[look.band].weigh(look) for look in evidence.looks
        }
        own = evidence.by_source(np.array([fit for fit, _ in self._looks.values()]))
        self.strays = np.exp(evidence.stray_floors[:, None] - own)
        total = evidence.weather_log_likelihood(self.ensemble.airs) + own.sum(axis=0) + self._mask
        levels_db = {band: fields.levels_db for band, fields in bands.items()}
        return np.asarray(total + self.levels.log_likelihood(evidence, levels_db))

    def reweighed(self, scanned: Scanned) -> "_Reweighed":
        found, origins = self.found, scanned.origins
        pool = Pool(self.ensemble.airs, found.log_weights, self._log_likelihood(scanned.evidence))
        effective = float(effective_count(pool.log_weights + found.degree * pool.log_likelihood))
        known = sum(weight for name, weight in origins.items() if name in self.asked.origins)
        left = min(effective / found.effective_airs, known / max(sum(origins.values()), 1e-9))
        # When a layer moves, all its airs soon fit badly, and the weight slips to another family.
        slipped = np.abs(pool.family_shares() - found.family_shares).sum() / 2 > _SLIPPED_SHARE
        return _Reweighed(pool, worn=bool(slipped) or left < _WORN_SHARE, spent=left < _SPENT_SHARE)

    @property
    def distances(self) -> Floats:
        return np.array([distances for _, distances in self._looks.values()])


@dataclass(frozen=True)
class _Asked:
    evidence: Evidence
    origins: frozenset[Hashable]
    at_s: float


class Refiner:
    def __init__(self, searches: Searches) -> None:
        self._searches = searches
        self._asked: _Asked | None = None
        self._kept: _Kept | None = None
        self._atlas_levels = _Levels()

    @property
    def has_news(self) -> bool:
        return self._searches.done

    def collect(self) -> None:
        """Take what a search has found, so that it is news only once."""
        if (found := self._searches.take()) and self._asked:
            self._kept = _Kept(found, self._asked)

    def forget(self) -> None:
        """The air has changed, so what was found in the old air, or soon will be, is void."""
        self._asked = self._kept = None

    def posterior(self, scanned: Scanned, now_s: float) -> Posterior:
        now = self._reweigh(scanned)
        since_s = now_s - self._asked.at_s if self._asked else math.inf
        if since_s >= (_REST_S if not now or now.worn else _OLDEST_S) and not self._searches.busy:
            self._asked = _Asked(scanned.evidence, frozenset(scanned.origins), now_s)
            self._searches.start(partial(scanned.search, now.pool if now else None))
            if self._searches.done:
                now = self._reweigh(scanned)
        if self._kept is None or now is None or now.spent:
            return _from_atlas(scanned, self._atlas_levels)
        evidence, ensemble = scanned.evidence, self._kept.ensemble
        weights = carried(
            now.pool.log_weights, now.pool.log_likelihood, evidence.tuning.fewest_airs
        )
        return Posterior(
            ensemble.airs,
            ensemble.m_units,
            ensemble.shapes,
            weights,
            _probability(ensemble.shapes.kind, weights, evidence),
            evidence.bands[0].paths.paper,
            evidence.allowed,
            evidence.tuning,
            misfit(evidence, self._kept.distances, weights),
            self._kept.levels.miss(weights),
            now.worn,
            self._kept.strays @ weights,
        )

    def _reweigh(self, scanned: Scanned) -> _Reweighed | None:
        self.collect()
        return self._kept.reweighed(scanned) if self._kept and self._kept.suits(scanned) else None


def _from_atlas(scanned: Scanned, levels: _Levels) -> Posterior:
    """From the airs of the coarse atlas, with which a fine one starts."""
    evidence, atlas, airs = scanned.evidence, scanned.atlases[0], sample_prior(COARSE_AIRS)
    by_band, coarse = {each.band: each for each in scanned.atlases}, slice(COARSE_AIRS)
    fits = evidence.by_source(np.array(scanned.scans)[:, coarse]).sum(axis=0)
    fits += evidence.weather_log_likelihood(airs)
    fits += levels.log_likelihood(evidence, {b: a.levels_db[coarse] for b, a in by_band.items()})
    weights = carried(scanned.log_prior[coarse], fits, evidence.tuning.fewest_airs)
    rows, copies = np.unique(draw(weights, _ATLAS_DRAWS), return_counts=True)
    shares = copies / _ATLAS_DRAWS
    distances = [by_band[k.band].distances(k.fields, k.noise_share, rows) for k in evidence.looks]
    return Posterior(
        airs[rows],
        coarse_profiles(atlas.spec.paths.paper)[rows],
        atlas.shapes[rows],
        shares,
        _probability(atlas.shapes.kind[coarse], weights, evidence),
        atlas.spec.paths.paper,
        evidence.allowed,
        evidence.tuning,
        misfit(evidence, np.array(distances), shares),
        levels.miss(weights),
        provisional=True,
    )


def misfit(evidence: Evidence, distances: Floats, weights: Floats) -> float:
    """How many times further out the typical look lies than the likely airs would have it.

    `distances` is (looks, airs). One stray source hardly moves it.
    """
    own = np.log(distances) @ weights
    order = own.argsort()
    return math.exp(own[order[draw(np.array([*evidence.looks.values()])[order], 1)[0]]])


def _probability(kinds: Integers, weights: Floats, evidence: Evidence) -> dict[str, float]:
    shares = np.bincount(kinds, weights, len(KINDS))
    allowed = evidence.allowed.kinds
    return {
        kind: float(s / shares.sum())
        for kind, s in zip(KINDS, shares, strict=True)
        if kind in allowed
    }
