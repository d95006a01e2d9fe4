"""Finds the airs that fit the evidence, where the atlas has too few of them.

This is sequential Monte Carlo. Each family starts from the atlas's best airs. The evidence is then
brought in by degrees, and after each degree every air tries a step to a new one nearby. It takes
about a second, so a daemon runs it behind its updates, and they only reweigh what it found.

An air costs ten times as much at 9.4 GHz as at 3. So with several bands the lowest is searched
alone, and the others start from what it found.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logit, ndtri

from ductwatch.solver.arrays import Floats, Integers, draw, effective_count, log_sum, shares_of
from ductwatch.solver.refined.ensemble import Ensemble
from ductwatch.solver.refined.evidence import Evidence, Fit, Scorer
from ductwatch.solver.refined.fields import work
from ductwatch.solver.refined.prior import (
    LATENT_SIZE,
    LAYER,
    TELLING,
    TOP,
    AirFamily,
    Airs,
    m_units,
    sample_prior,
)
from ductwatch.solver.refined.shapes import TRILINEAR

_WORK = 9000.0  # in the units of `work`: about a second and a half
_MOST_BYTES = 42 * 2**20  # of an ensemble's fields
_MOST_AIRS = 240  # an update weighs a new look against so many in a few milliseconds
_LEAST_AIRS, _FAMILYS_LEAST_AIRS = 48, 6  # where airs are dear, rounds are given up before these
_PLANNED_ROUNDS, _MOST_ROUNDS = 5, 10
# The higher bands afford only a handful of layered airs, too few to rule a layer out. So what the
# lowest band gave to a layer is kept, up to this much.
_KEPT_LAYER_SHARE = 0.2
_GRAFTS = 24
# A layer this high is solved on a far larger grid than the open air under it, which was picked for
# fitting on its own. That alone can cost this much, and must not count against the layer.
_UNSEEN_ABOVE_M, _REGRIDDING_NATS = 300.0, 2.5
# The screen judges roughly, and is hard on deep layers. So when work is shared out its
# log-likelihood is cut to a third, and an unlikely family gets much more than its share.
_DOUBTED_SHARE = 1 / 3
_EFFORT_POWER = 0.35
_NEGLIGIBLE_SHARE = 1e-3
_KEPT_SHARE = 0.5  # of the effective airs, at each degree
_SETTLED_SHARE = 0.35  # of the members, that must count as distinct airs
_DEGREES = np.geomspace(0.02, 1, 36)
_LAYER_STEP_SHARE = 0.3
_FIRST_STEP = 0.5  # in radians; a right angle is a fresh draw
_WANTED_ACCEPTANCE = 0.35


@dataclass(frozen=True)
class _Start:
    """Where one family's search begins."""

    airs: Airs
    log_weights: Floats  # the share of the prior that each stands for
    count: int  # of the airs to carry
    budget: float  # in the units of `work`


@dataclass(frozen=True)
class Pool:
    """Airs to start from."""

    airs: Airs
    log_weights: Floats  # the share of the prior that each stands for
    log_likelihood: Floats  # it need only be rough

    def family_shares(self, degree: float = 1.0) -> Floats:
        weights = shares_of(self.log_weights + np.float32(degree) * self.log_likelihood)
        return np.bincount(self.airs.family, weights, len(AirFamily)).astype(float)

    def pick(self, family: int, count: int) -> tuple[Airs, Floats]:
        """Up to `count` likely airs of one family, and the share of the prior that each has."""
        rows = np.flatnonzero(self.airs.family == family)
        chances = _spread_over(self.log_weights[rows], self.log_likelihood[rows], count)
        chosen, copies = np.unique(draw(chances, count), return_counts=True)
        rows, odds = rows[chosen], copies / (count * chances[chosen])
        return self.airs[rows], self.log_weights[rows] + np.log(odds)


@dataclass(frozen=True)
class Search:
    """The evidence, and what the screen says of it for the first airs of the prior's sample."""

    evidence: Evidence
    log_prior: Floats
    log_likelihood: Floats
    earlier: Pool | None = None  # what the last search found, so that it is not lost
    effort: float = 1.0  # of the usual work


@dataclass(frozen=True)
class Found:
    """With `log_weights` alone the airs stand for the prior, as far as they reach."""

    ensemble: Ensemble
    log_weights: Floats
    degree: float  # of the evidence, at which the airs were drawn
    effective_airs: float  # at that degree
    family_shares: Floats
    fits: list[Fit]  # of each of the search's terms


def _starts(evidence: Evidence, budget: float, pools: list[tuple[Pool, Floats]]) -> list[_Start]:
    """Each pool comes with its shares of the families. Those that fit better get more of the work.

    How rare a layer is does not count: where one is rare, the evidence for it must be the surer.
    """
    bands, layered_odds = evidence.bands, evidence.prior.layered_odds(evidence.tuning.paper_odds)
    evened = np.array([1 if family == AirFamily.OPEN else 1 / layered_odds for family in AirFamily])
    pools = [(pool, own * evened / (own @ evened)) for pool, own in pools]
    shares = np.mean([own for _, own in pools], axis=0)
    efforts = shares**_EFFORT_POWER * (shares > _NEGLIGIBLE_SHARE)
    size = sum(8 * len(b.paths.steps) * len(b.paths.sources_m) * b.rank for b in bands)
    most = min(_MOST_AIRS, _MOST_BYTES // size)
    starts = []
    for family in np.flatnonzero(efforts).tolist():
        effort = efforts[family] / efforts.sum()
        useful = [pool for pool, own in pools if own[family] > _NEGLIGIBLE_SHARE]
        table = m_units(useful[-1].pick(family, 24)[0], evidence.prior.paper)
        affordable = effort * budget / sum(work(band.paths, table).mean() for band in bands)
        count = max(affordable / _PLANNED_ROUNDS, min(effort * _LEAST_AIRS, 1.5 * affordable))
        count = int(max(min(count, effort * most), _FAMILYS_LEAST_AIRS))
        picks = [pool.pick(family, count // len(useful)) for pool in useful]
        latent = np.concatenate([airs.latent for airs, _ in picks])
        log_weights = np.concatenate([own for _, own in picks]) - math.log(len(useful))
        airs = Airs(np.full(len(latent), family), latent)
        starts.append(_Start(airs, log_weights, count, effort * budget))
    return starts


def _spread_over(log_weights: Floats, log_likelihood: Floats, count: float) -> Floats:
    """The posterior, flattened until about `count` airs carry it, or as many as can."""
    best, most = log_weights, 0.0
    for degree in 0.85 * 0.75 ** np.arange(14):
        flattened = log_weights + np.float32(degree) * log_likelihood
        if (effective := float(effective_count(flattened))) > most:
            best, most = flattened, effective
        if 1.5 * effective > count:
            break
    return shares_of(best)


def run_search(search: Search) -> Found:
    """The same search always finds the same airs."""
    evidence, lowest = search.evidence, search.evidence.in_lowest_band()
    atlas = Pool(sample_prior(len(search.log_prior)), search.log_prior, search.log_likelihood)
    pools = [(atlas, atlas.family_shares(_DOUBTED_SHARE))]
    if search.earlier:
        pools.append((search.earlier, search.earlier.family_shares()))
    budget = search.effort * _WORK * (lowest.bands[0].paths.frequency_hz / 3e9) ** 0.4
    found, fits = _anneal(lowest, _starts(lowest, budget, pools))
    if lowest is not evidence:
        first = Pool(found.ensemble.airs, found.log_weights, fits)
        trapping = found.ensemble.shapes.kind == TRILINEAR
        layer_share = min(float(shares_of(found.log_weights + fits) @ trapping), _KEPT_LAYER_SHARE)
        del found  # its fields are large
        pools = [(first, first.family_shares()), *pools[1:]]
        starts = _starts(evidence, search.effort * _WORK, pools)
        found, _ = _anneal(evidence, starts, layer_share)
    return found


@dataclass(frozen=True)
class _Sample:
    ensemble: Ensemble
    rows: Integers
    log_weights: Floats  # of those rows, under the prior
    log_likelihood: Floats
    degree: float

    @property
    def log_evidence(self) -> float:
        return float(log_sum(self.log_weights + self.log_likelihood))


def _tried(airs: Airs, evidence: Evidence) -> tuple[Ensemble, Floats]:
    ensemble = Ensemble.of(airs, evidence.prior.paper, evidence.bands)
    return ensemble, evidence.log_likelihood(ensemble)


def _grafts(
    samples: dict[AirFamily, _Sample], evidence: Evidence, rng: np.random.Generator
) -> list[_Sample]:
    """Layers from the prior, put over the best of the open airs.

    A layer so high that its waves come down beyond the sources changes nothing that is heard. The
    few layered members seldom find the low air well enough to show that, and the estimate would
    rule such a layer out. These make up what the members missed.
    """
    best = max(sample.log_evidence for sample in samples.values())
    under = samples.get(AirFamily.OPEN)
    if under is None or under.log_evidence < best + math.log(0.1):
        return []
    count = _GRAFTS // len(evidence.bands)
    chosen = draw(shares_of(under.log_weights + under.log_likelihood), count)
    latent = under.ensemble.airs.latent[under.rows[chosen]]
    latent[:, LAYER] = rng.standard_normal(latent[:, LAYER].shape)
    latent[:, TOP] = ndtri((rng.permutation(count) + 0.5) / count)
    ensemble, fits = _tried(Airs(np.full(count, AirFamily.LAYERED), latent), evidence)
    rows = np.flatnonzero(np.isfinite(fits))
    layered_odds = evidence.prior.layered_odds(evidence.tuning.paper_odds)
    each = under.log_evidence + math.log(layered_odds / count)
    before = under.log_likelihood[chosen[rows]]
    unseen = ensemble.shapes.least_m[rows] > _UNSEEN_ABOVE_M
    forgiven = unseen * np.clip(before - fits[rows], 0, _REGRIDDING_NATS)
    grafts = _Sample(ensemble, rows, each - before + forgiven, fits[rows], 1.0)
    members = samples[AirFamily.LAYERED].log_evidence if AirFamily.LAYERED in samples else -np.inf
    if not len(rows) or members >= grafts.log_evidence:
        return []
    missed = math.log(-math.expm1(members - grafts.log_evidence))
    return [replace(grafts, log_weights=grafts.log_weights + missed)]


def _anneal(
    evidence: Evidence, starts: list[_Start], least_layer_share: float = 0.0
) -> tuple[Found, Floats]:
    """What is found, and its log-likelihoods."""
    rng = np.random.default_rng(0)
    samples = {}
    for start in starts:
        population = _Population(start, evidence, rng)
        while not population.finished:
            population.advance()
        samples[AirFamily(start.airs.family[0])] = population.sample()
    parts = [*samples.values(), *_grafts(samples, evidence, rng)]
    ensemble = Ensemble.gathered([(part.ensemble, part.rows) for part in parts])
    log_weights = np.concatenate([part.log_weights for part in parts])
    fits = np.concatenate([part.log_likelihood for part in parts])
    trapping = ensemble.shapes.kind == TRILINEAR
    share = float(shares_of(log_weights + fits) @ trapping)
    if 0 < share < least_layer_share:
        log_weights = log_weights + trapping * float(logit(least_layer_share) - logit(share))
    degree = max(parts, key=lambda part: part.log_evidence).degree
    effective = float(effective_count(log_weights + degree * fits))
    weighed = Scorer(ensemble).fits(evidence.terms)
    shares = Pool(ensemble.airs, log_weights, fits).family_shares()
    return Found(ensemble, log_weights, degree, effective, shares, weighed), fits


class _Population:
    """Members are rows of the ensemble. They stand for prior times likelihood ** degree."""

    def __init__(self, start: _Start, evidence: Evidence, rng: np.random.Generator) -> None:
        self._evidence, self._rng, self._count = evidence, rng, start.count
        self.ensemble, self.log_likelihood = _tried(start.airs, evidence)
        self._members = np.arange(len(start.airs))
        self._log_weights = start.log_weights
        self._step = _FIRST_STEP
        self._rounds = self._rounds_in_full = 0
        self._budget = start.budget - self._round_work() * len(start.airs) / start.count
        self.degree = 0.0
        self._raise_degree()

    def _raise_degree(self) -> None:
        degrees = _DEGREES[self.degree <= _DEGREES]
        gains = np.outer(degrees - self.degree, self.log_likelihood[self._members])
        counts = effective_count(self._log_weights + gains)
        last = np.flatnonzero(counts >= _KEPT_SHARE * counts.max())[-1]
        self.degree, self._log_weights = float(degrees[last]), self._log_weights + gains[last]

    def _round_work(self) -> float:
        table = self.ensemble.m_units
        return self._count * sum(float(work(b.paths, table).mean()) for b in self._evidence.bands)

    @property
    def finished(self) -> bool:
        """Whether its work is spent, or it has moved twice under the whole evidence and spread."""
        weights = np.bincount(self._members, shares_of(self._log_weights))
        settled = self._rounds_in_full >= 2 and _SETTLED_SHARE * self._count * weights @ weights < 1
        return bool(
            settled or self._rounds == _MOST_ROUNDS or self._budget < self._round_work() / 2
        )

    def advance(self) -> None:
        self._rounds += 1
        self._rounds_in_full += self.degree == 1
        self._budget -= self._round_work()
        members = self._members[draw(shares_of(self._log_weights), self._count)]
        self._log_weights = np.full(self._count, log_sum(self._log_weights) - math.log(self._count))
        airs = self.ensemble.airs[members]
        latent, log_ratio = self._propose(airs)
        tried, log_likelihood = _tried(Airs(airs.family, latent), self._evidence)
        log_ratio += self.degree * (log_likelihood - self.log_likelihood[members])
        moved = np.log(self._rng.random(self._count)) < log_ratio
        self._step = min(self._step * math.exp(3 * (moved.mean() - _WANTED_ACCEPTANCE)), 1.5)

        stayed, places = np.unique(members[~moved], return_inverse=True)
        self.ensemble = Ensemble.gathered([(self.ensemble, stayed), (tried, np.flatnonzero(moved))])
        self.log_likelihood = np.concatenate([self.log_likelihood[stayed], log_likelihood[moved]])
        self._members = np.concatenate([places, len(stayed) + np.arange(moved.sum())])
        self._raise_degree()

    def _propose(self, airs: Airs) -> tuple[Floats, Floats]:
        """Steps that keep a Gaussian fitted to the members, and the prior's odds against that.

        The fit is made only where the data tell, since elsewhere it would be noise.
        """
        telling = TELLING[AirFamily(airs.family[0])]
        mean, spread = np.zeros(LATENT_SIZE), np.eye(LATENT_SIZE)
        known = airs.latent[:, telling]
        doubt = len(telling) / len(np.unique(known[:, 0]))
        covariance = np.cov(known.T)
        covariance += doubt * np.diag(covariance.diagonal() + 0.01)
        variances, axes = np.linalg.eigh(covariance)
        mean[telling] = known.mean(axis=0)
        spread[np.ix_(telling, telling)] = axes * np.sqrt(np.minimum(1.2 * variances, 1.5))
        white = np.linalg.solve(spread, (airs.latent - mean).T).T
        turns = np.minimum(self._step * np.exp(self._rng.normal(0, 0.8, (len(airs), 1))), 1.5)
        turned = np.cos(turns) * white + np.sin(turns) * self._rng.standard_normal(white.shape)
        latent = mean + turned @ spread.T
        log_ratio = (turned**2 - white**2 + airs.latent**2 - latent**2).sum(axis=1) / 2
        if airs.family[0] == AirFamily.LAYERED:
            # Layers far apart can fit alike, so some members keep the low air and move the layer.
            rows = np.flatnonzero(self._rng.random(len(airs)) < _LAYER_STEP_SHARE)
            turns = np.pi / 2 * 0.1 ** self._rng.random((len(rows), 1))
            latent[rows], log_ratio[rows] = airs.latent[rows], 0
            layer = latent[rows, LAYER]
            fresh = self._rng.standard_normal(layer.shape)
            latent[rows, LAYER] = np.cos(turns) * layer + np.sin(turns) * fresh
        return latent, log_ratio

    def sample(self) -> _Sample:
        """Each air once, and its weight with the evidence taken out again."""
        rows, places = np.unique(self._members, return_inverse=True)
        weights = np.bincount(places, shares_of(self._log_weights))
        log_weights = np.log(weights) + log_sum(self._log_weights)
        fits = self.log_likelihood[rows]
        return _Sample(self.ensemble, rows, log_weights - self.degree * fits, fits, self.degree)
