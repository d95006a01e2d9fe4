"""From evidence to a posterior, update after update.

The screen always has an answer. A search sharpens it, and what the search found is reweighed for
as long as it still suits the evidence. Evidence that needs no radio field needs no search either.
"""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np

from ductwatch.solver.arrays import Floats, Integers, draw, effective_count, log_sum
from ductwatch.solver.refined.atlas import COARSE_AIRS, coarse_profiles
from ductwatch.solver.refined.consensus import find_consensus
from ductwatch.solver.refined.ensemble import Ensemble
from ductwatch.solver.refined.evidence import Evidence, Proposing, Scorer
from ductwatch.solver.refined.posterior import Posterior, carried
from ductwatch.solver.refined.prior import AirFamily, Airs, sample_prior
from ductwatch.solver.refined.screen import Screen
from ductwatch.solver.refined.search import Found, Pool, Search, run_search
from ductwatch.solver.refined.shapes import KINDS

_SCREEN_DRAWS = 200
_FIELDLESS_AIRS = 192  # of each family; enough for a steady interval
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
class Screened:
    """Evidence, and the screen that has found its strays."""

    evidence: Evidence
    scorer: Scorer[Screen]
    origins: dict[Hashable, float]  # the weights of what comes and goes, under names that last

    def search(self, earlier: Pool | None) -> Search:
        """This goes through the whole of the atlases, which an update has no time for."""
        whole = Screen.of(self.scorer.among.atlases.values(), self.evidence.prior)
        fits = Scorer(whole).tally(self.evidence).total()
        # A copy, since another thread sends it while updates go on caching what they read off it.
        earlier = earlier and replace(earlier, airs=earlier.airs[:])
        return Search(self.evidence, whole.log_prior, fits, earlier)


@dataclass(frozen=True)
class _Reweighed:
    pool: Pool
    worn: bool  # a new search is wanted
    spent: bool  # the screen knows better meanwhile


class _Kept:
    """What one search found."""

    def __init__(self, found: Found, asked: "_Asked") -> None:
        self.found, self.asked = found, asked
        ensemble, observations = found.ensemble, (term.observation for term in asked.evidence.terms)
        self.scorer = Scorer(ensemble, dict(zip(observations, found.fits, strict=True)))
        self._mask = asked.evidence.prior.log_mask(ensemble.airs, ensemble.shapes)

    def suits(self, evidence: Evidence) -> bool:
        same_prior = evidence.prior == self.asked.evidence.prior
        return same_prior and set(evidence.bands) <= self.found.ensemble.bands.keys()

    def reweighed(self, screened: Screened) -> "_Reweighed":
        found, origins = self.found, screened.origins
        fits = self.scorer.tally(screened.evidence).total() + self._mask
        pool = Pool(found.ensemble.airs, found.log_weights, fits)
        effective = float(effective_count(pool.log_weights + found.degree * pool.log_likelihood))
        known = sum(weight for name, weight in origins.items() if name in self.asked.origins)
        left = min(effective / found.effective_airs, known / max(sum(origins.values()), 1e-9))
        # When a layer moves, all its airs soon fit badly, and the weight slips to another family.
        slipped = np.abs(pool.family_shares() - found.family_shares).sum() / 2 > _SLIPPED_SHARE
        return _Reweighed(pool, worn=bool(slipped) or left < _WORN_SHARE, spent=left < _SPENT_SHARE)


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

    def posterior(self, screened: Screened, now_s: float) -> Posterior:
        now = self._reweigh(screened)
        since_s = now_s - self._asked.at_s if self._asked else math.inf
        if since_s >= (_REST_S if not now or now.worn else _OLDEST_S) and not self._searches.busy:
            self._asked = _Asked(screened.evidence, frozenset(screened.origins), now_s)
            self._searches.start(partial(screened.search, now.pool if now else None))
            if self._searches.done:
                now = self._reweigh(screened)
        if self._kept is None or now is None or now.spent:
            return _from_screen(screened)
        return _exact(screened.evidence, self._kept.scorer, now.pool, provisional=now.worn)

    def _reweigh(self, screened: Screened) -> _Reweighed | None:
        self.collect()
        kept = self._kept
        return kept.reweighed(screened) if kept and kept.suits(screened.evidence) else None


def posterior_without_fields(evidence: Evidence) -> Posterior | None:
    """Of evidence that needs no band. Observations propose airs if they can, or else weigh them.

    The paper's air has no surface layer, so the real sea's layers take all of a layer's chance.
    It is None if the prior allows none of the airs.
    """
    prior, sample = evidence.prior, sample_prior(len(AirFamily) * _FIELDLESS_AIRS)
    airs = Airs.joined([sample[sample.family == f] for f in (AirFamily.OPEN, AirFamily.LAYERED)])
    weighing = []
    for term in evidence.terms:
        if isinstance(term.observation, Proposing):
            airs = term.observation.propose(airs)
        else:
            weighing.append(term)
    scorer = Scorer(ensemble := Ensemble.of(airs, prior.paper))
    log_prior = np.log(prior.family_odds(0.0)[airs.family]) + prior.log_mask(airs, ensemble.shapes)
    if not np.isfinite(log_prior).any():
        return None
    log_prior -= log_sum(log_prior)
    pool = Pool(airs, log_prior, np.zeros(len(airs)))
    if weighing:
        consensus = find_consensus(weighing, scorer.fits(weighing), log_prior, evidence.tuning)
        evidence = replace(evidence, stray_floors=consensus.stray_floors)
        pool = replace(pool, log_likelihood=consensus.log_likelihood)
    return _exact(evidence, scorer, pool, provisional=False)


def _exact(
    evidence: Evidence, scorer: Scorer[Ensemble], pool: Pool, *, provisional: bool
) -> Posterior:
    ensemble = scorer.among
    weights = carried(pool.log_weights, pool.log_likelihood, evidence.tuning.fewest_airs)
    return Posterior(
        ensemble.airs,
        ensemble.m_units,
        ensemble.shapes,
        weights,
        _probability(ensemble.shapes.kind, weights, evidence),
        evidence,
        scorer.misses(evidence, weights),
        scorer.tally(evidence).strays(weights),
        provisional=provisional,
    )


def _from_screen(screened: Screened) -> Posterior:
    """From the airs of the coarse atlas, with which a fine one starts."""
    evidence, screen, coarse = screened.evidence, screened.scorer.among, slice(COARSE_AIRS)
    shapes = next(iter(screen.atlases.values())).shapes
    fits = screened.scorer.tally(evidence).total()[coarse]
    weights = carried(screen.log_prior[coarse], fits, evidence.tuning.fewest_airs)
    rows, copies = np.unique(draw(weights, _SCREEN_DRAWS), return_counts=True)
    drawn, shares = Scorer(screen[rows]), copies / _SCREEN_DRAWS
    return Posterior(
        drawn.among.airs,
        coarse_profiles(evidence.prior.paper)[rows],
        shapes[rows],
        shares,
        _probability(shapes.kind[coarse], weights, evidence),
        evidence,
        drawn.misses(evidence, shares),
        drawn.tally(evidence).strays(shares),
        exact=False,
        provisional=True,
    )


def _probability(kinds: Integers, weights: Floats, evidence: Evidence) -> dict[str, float]:
    shares = np.bincount(kinds, weights, len(KINDS))
    allowed = evidence.prior.kinds
    return {
        kind: float(s / shares.sum())
        for kind, s in zip(KINDS, shares, strict=True)
        if kind in allowed
    }
