"""From weighted airs to what is published: probabilities, intervals, a typical air and draws."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np

from ductwatch.solver.arrays import Floats, Integers, draw, effective_count, shares_of
from ductwatch.solver.refined.consensus import STRAY_CHANCE
from ductwatch.solver.refined.evidence import Evidence
from ductwatch.solver.refined.odds import Prior
from ductwatch.solver.refined.prior import HEIGHTS_M, AirFamily, Airs, paper_parameters
from ductwatch.solver.refined.shapes import (
    EVAPORATION,
    KINDS,
    LAYER_KEYS,
    TRILINEAR,
    Shapes,
)
from ductwatch.solver.refined.tuning import Tuning

_QUANTILES = np.array([0.05, 0.5, 0.95])
_MIDDLE = np.array([0.4, 0.6])  # the quantiles between which the published top lies
_DEVIATIONS = 1.645  # of a normal law, to either end of a 90 % interval
_WIDENED = {*LAYER_KEYS, "evaporation_height_m", "evaporation_below_m"} - {"slope_m_units_per_m"}
_UNSEEN_ABOVE_M = (30.0, 120.0)  # tops between which a layer passes out of a mast's sight
_RAGGED_M_UNITS = 1.0  # a gradient that wanders by 0.03 over 30 m
_CHANGE_SHARE = 0.15  # of a layer's deficit, along a path
_FLATTENINGS = np.geomspace(1, 0.05, 24)
_BAND_DRAWS = 100
_LEAST_REACH_M = 60.0
_FELT_ABOVE_M = 2.0  # no wave feels the drop in M below this
_EDGE = 0.04  # of the bounds' span
_PRESSED_SHARE = 0.3  # of the posterior on that edge: many times what an even spread puts there


def carried(log_weights: Floats, log_likelihood: Floats, fewest: float) -> Floats:
    """Weights with as much of the evidence as the airs can carry.

    A few lucky ones must not take it all, or the estimate would be far too sure.
    """
    full = log_weights + log_likelihood
    if effective_count(full) >= fewest:
        return shares_of(full)
    flattened = log_weights + _FLATTENINGS[:, None].astype(np.float32) * log_likelihood
    counts = effective_count(flattened)
    return shares_of(flattened[(counts >= min(fewest, 0.7 * counts.max())).argmax()])


def quantiles(values: Floats, weights: Floats, shares: Floats = _QUANTILES) -> Floats:
    """By default the low end of a 90 % interval, the median, and the high end."""
    order = values.argsort()
    return np.asarray(values[order[weights[order].cumsum().searchsorted(shares)]])


def widened(name: str, ends: Floats, tuning: Tuning) -> Floats:
    """A parameter's `quantiles`, with errors that no number of sources takes away.

    The air at the ship is not quite that along the paths. And waves turn back from the lower part
    of a deep layer, which may go on above them unseen.
    """
    low, middle, high = ends
    down = up = tuning.height_error_share
    if name.startswith("evaporation"):
        down = up = tuning.evaporation_error_share
    elif name == "top_m":
        up = math.hypot(up, tuning.unseen_share * np.interp(middle, _UNSEEN_ABOVE_M, [0, 1]))
    elif name != "base_m":
        down = up = math.hypot(up, tuning.unseen_share / 2)
    low = middle - math.hypot(middle - low, middle * -math.expm1(-_DEVIATIONS * down))
    high = middle + math.hypot(high - middle, middle * math.expm1(_DEVIATIONS * up))
    return np.array([max(low, 0), middle, high])


@dataclass(frozen=True)
class Posterior:
    """One row for each air."""

    airs: Airs
    m_units: Floats  # on HEIGHTS_M
    shapes: Shapes
    weights: Floats  # they sum to one
    probability: dict[str, float]  # of each kind that is allowed
    evidence: Evidence
    misses: dict[str, float]  # by `Scorer.misses`
    strays: dict[Hashable, float]  # each source's chance of telling of other air
    exact: bool = True  # or else the screen answers
    provisional: bool = False  # a new search is wanted, and will soon say more

    @property
    def prior(self) -> Prior:
        return self.evidence.prior

    @property
    def rests_on(self) -> list[str]:
        """The kinds of evidence, but for any whose every source is a stray."""
        heeded = [term for term in self.evidence.terms if self.strays[term.source] <= STRAY_CHANCE]
        return list(dict.fromkeys(term.observation.kind for term in heeded or self.evidence.terms))

    @cached_property
    def kinds(self) -> list[str]:
        """Those of which it holds an air."""
        shares = np.bincount(self.shapes.kind, self.weights, len(KINDS))
        return [kind for kind, share in zip(KINDS, shares, strict=True) if share > 0]

    def within(self, kind: str) -> Floats:
        weights = self.weights * (self.shapes.kind == KINDS.index(kind))
        return np.asarray(weights / weights.sum())

    def typical(self, kind: str) -> int:
        """The air of this kind that lies nearest their mean, which itself could not occur."""
        weights = self.within(kind)
        family = np.bincount(self.airs.family, weights).argmax()
        rows = np.flatnonzero((self.airs.family == family) & (weights > 0))
        weights = weights[rows] / weights[rows].sum()
        reach_m = max(_LEAST_REACH_M, weights @ self.shapes.least_m[rows])
        felt = slice(*HEIGHTS_M.searchsorted([_FELT_ABOVE_M, reach_m]))
        table = self.m_units[rows, felt]
        misses = table - weights @ table
        # An air that the evidence all but rules out must not stand for the rest.
        eligible = weights > 0.02 * weights.mean()
        if family != AirFamily.PAPER:
            misses -= misses.mean(axis=1, keepdims=True)
            # M is flat about a duct's top, so profiles that lie close can differ much in that.
            tops_m = self.shapes.least_m[rows]
            low_m, high_m = quantiles(tops_m, shares := weights * eligible, _MIDDLE * shares.sum())
            eligible &= (low_m <= tops_m) & (tops_m <= high_m)
        return int(rows[np.where(eligible, np.square(misses).sum(axis=1), np.inf).argmin()])

    def intervals(self, kind: str) -> dict[str, list[float]]:
        """At 90 %. In real air they allow for what radio paths meet and the prior does not have."""
        widens = bool(self.evidence.bands) and not self.prior.paper_only
        weights, intervals = self.within(kind), {}
        for name, values in self.shapes.parameters(KINDS.index(kind)).items():
            ends = quantiles(values, weights)
            if widens and name in _WIDENED:
                if name == "top_m":
                    ends[0] = min(ends[0], quantiles(self._feet_m(), weights)[0])
                ends = widened(name, ends, self.evidence.tuning)
            intervals[name] = ends[::2].tolist()
        return intervals

    def _feet_m(self) -> Floats:
        """The lowest height in each layer at which M is all but least.

        Real layers are ragged, so where M flattens out the true top may be anywhere.
        """
        base_m, _, deficit, top_m, _ = self.shapes.layer.T
        slack = np.hypot(_RAGGED_M_UNITS, _CHANGE_SHARE * deficit)
        low_enough = self.m_units <= (self.m_units.min(axis=1) + slack)[:, None]
        foot = (low_enough & (base_m[:, None] <= HEIGHTS_M)).argmax(axis=1)
        return np.asarray(np.minimum(HEIGHTS_M[foot], top_m))

    def at_bounds(self, kind: str) -> list[str]:
        """The settings under `bounds` that hold the estimate back."""
        weights, paper = self.within(kind), self.prior.paper
        if KINDS.index(kind) == TRILINEAR:
            near = paper.near_bounds(paper_parameters(self.airs, paper), _EDGE)
            shares = (weights * (self.airs.family == AirFamily.PAPER)) @ near
            return list(compress(paper.bounds, shares > _PRESSED_SHARE))
        low_m, high_m = self.prior.evaporation_height_m
        away_m = np.minimum(self.shapes.least_m - low_m, high_m - self.shapes.least_m)
        pressed = weights @ (away_m < 0.5 * _EDGE * (high_m - low_m)) > _PRESSED_SHARE
        return ["evaporation_height_m"] if KINDS.index(kind) == EVAPORATION and pressed else []

    def draws(self, count: int) -> Integers:
        """Equally likely airs, spread evenly from the lowest duct to the highest."""
        return np.asarray(self._order[draw(self.weights[self._order], count)])

    @cached_property
    def _order(self) -> Integers:
        return np.lexsort([self.airs.strength_m_units, self.shapes.least_m])

    def band(self, columns: Integers) -> Floats:
        """The ends of a 90 % interval for M at these of HEIGHTS_M, allowing for every kind."""
        ranked = np.sort(self.m_units[np.ix_(self.draws(_BAND_DRAWS), columns)], axis=0)
        return np.asarray(ranked[np.rint(_QUANTILES[::2] * (_BAND_DRAWS - 1)).astype(int)])

    @property
    def wave_rms_m(self) -> float:
        return float(self.weights @ self.airs.wave_rms_m)
