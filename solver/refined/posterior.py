"""From likelihoods at the atlas's points to probabilities, means and intervals between them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.ndimage import map_coordinates

from ductwatch.solver.arrays import Floats, Integers
from ductwatch.solver.profiles import Family
from ductwatch.solver.pursuit.guard import spread_points
from ductwatch.solver.refined.consensus import log_sum
from ductwatch.solver.refined.grid import Block, Grid

_QUANTILES = np.array([0.05, 0.95])
_CELLS_PER_AXIS = 86  # with four points in each, the sampling error is a twentieth of the spread
_POINTS_PER_CELL = 4
_SHARP_POINTS_PER_CELL = 8
_PROPOSAL_POWER = 0.6  # flatter than the posterior, since a peak may lie between the points
_HINT_SHARE = 0.02
_DEEPEST_LOG_RATIO = 40.0  # deeper valleys would only make the spline ring
_NEGLIGIBLE = 1e-3
_FEWEST_EFFECTIVE_POINTS = 40.0
_PROFILES = 200
_EDGE = 0.04  # of the bounds' span
_PRESSED_SHARE = 0.3


@dataclass(frozen=True)
class Points:
    """Points of one block, in groups around the profiles of the atlas."""

    rows: Integers  # (cells,)
    offsets: Floats  # (cells, points, parameters), from that profile


Sharpener = Callable[[Points], Floats]
"""Further log-likelihood, (cells, points), that varies too fast for the grid."""


@dataclass(frozen=True)
class Cloud:
    """The posterior within one kind."""

    family: Family
    parameters: Floats  # (points, parameters)
    weights: Floats  # they sum to one

    def mean(self) -> dict[str, float]:
        described = self.family.describe(self.parameters)
        return {name: float(self.weights @ values) for name, values in described.items()}

    def intervals(self) -> dict[str, list[float]]:
        intervals = {}
        for name, values in self.family.describe(self.parameters).items():
            order = values.argsort()
            ends = order[self.weights[order].cumsum().searchsorted(_QUANTILES)]
            intervals[name] = values[ends].tolist()
        return intervals

    def at_bounds(self) -> list[str]:
        shares = self.weights @ self.family.near_bounds(self.parameters, _EDGE)
        return [
            name for name, s in zip(self.family.bounds, shares, strict=True) if s > _PRESSED_SHARE
        ]

    def profiles(self, count: int, height_m: Floats) -> Floats:
        """Equally likely draws, (count, heights)."""
        return self.family.m_units(self.parameters[draw(self.weights, count)], height_m)


@dataclass(frozen=True)
class Posterior:
    probability: dict[str, float]
    clouds: dict[str, Cloud]  # of the kinds that are not negligible

    def profile(self, kind: str, height_m: Floats) -> tuple[Floats, Floats, Floats]:
        """The mean if the profile is of this kind, and a 90 % band that allows for every kind."""
        own = self.clouds[kind].profiles(2 * _PROFILES, height_m)
        draws = [own[draw(np.ones(len(own)), round(_PROFILES * self.probability[kind]))]]
        for other, cloud in self.clouds.items():
            if other != kind:
                draws.append(cloud.profiles(round(_PROFILES * self.probability[other]), height_m))
        ranked = np.sort(np.concatenate(draws), axis=0)
        low, high = ranked[(_QUANTILES * len(ranked)).astype(int)]
        mean = own.mean(axis=0)
        return mean, np.minimum(low, mean), np.maximum(high, mean)


def draw(weights: Floats, count: int) -> Integers:
    """Systematic sampling: no chance enters, so the same data give the same answer."""
    cumulative = np.cumsum(weights, dtype=float)
    marks = (np.arange(count) + 0.5) / max(count, 1) * cumulative[-1]
    return np.asarray(np.searchsorted(cumulative, marks))


def refine(
    grid: Grid,
    log_likelihood: Floats,
    log_prior: Floats,
    hint: Floats,
    sharpen: Sharpener | None = None,
) -> Posterior:
    """Sample between the grid's points. `hint`, a profile of the first family, is always tried."""
    allowed = [block for block in grid.blocks if np.isfinite(log_prior[block.rows.start])]
    log_posterior = log_likelihood + log_prior
    evidence = np.array([log_sum(log_posterior[block.rows]) for block in allowed], float)
    worthwhile = evidence - log_sum(evidence) > np.log(_NEGLIGIBLE)
    clouds = {}
    for index in np.flatnonzero(worthwhile):
        block = allowed[index]
        points, parameters, log_weights = _sample(
            block,
            log_likelihood[block.rows],
            log_prior[block.rows],
            hint if block is grid.blocks[0] else None,
            _SHARP_POINTS_PER_CELL if sharpen else _POINTS_PER_CELL,
        )
        evidence[index] = log_sum(log_weights)
        if sharpen:
            log_weights = _sharpened(log_weights, sharpen(points).ravel())
        weights = np.exp(log_weights - log_sum(log_weights))
        clouds[block.family.kind] = Cloud(block.family, parameters, weights)
    shares = np.exp(evidence - log_sum(evidence))
    return Posterior(
        {b.family.kind: float(s) for b, s in zip(allowed, shares, strict=True)}, clouds
    )


@cache
def _jitter(cells: int, points: int, axes: int) -> Floats:
    return spread_points(cells * points, axes).reshape(cells, points, axes)


def _sample(
    block: Block, log_likelihood: Floats, log_prior: Floats, hint: Floats | None, per_cell: int
) -> tuple[Points, Floats, Floats]:
    """Importance sampling of a spline through the log-likelihood: points and their log-weights."""
    peak = log_likelihood.max()
    relative = np.maximum(log_likelihood - peak, -_DEEPEST_LOG_RATIO)
    proposal = np.exp(_PROPOSAL_POWER * relative) * block.shares
    proposal /= proposal.sum()
    last = np.array(block.shape) - 1
    if hint is not None:
        nearest = np.rint(block.family.to_unit(hint) * last).astype(int)
        proposal *= 1 - _HINT_SHARE
        proposal[np.ravel_multi_index(tuple(nearest), block.shape)] += _HINT_SHARE
    cells = draw(proposal, _CELLS_PER_AXIS * len(last))
    centres = block.indices[cells, None, :]
    low, high = np.maximum(centres - 0.5, 0), np.minimum(centres + 0.5, last)
    indices = (low + (high - low) * _jitter(len(cells), per_cell, len(last))).reshape(-1, len(last))
    between = map_coordinates(relative.reshape(block.shape), indices.T, order=2, mode="mirror")
    odds = np.repeat(log_prior[cells] - np.log(proposal[cells] * len(indices)), per_cell)
    parameters = block.parameters_at(indices)
    offsets = parameters.reshape(len(cells), per_cell, -1) - block.parameters[cells, None, :]
    return Points(block.rows.start + cells, offsets), parameters, between + peak + odds


def _sharpened(log_weights: Floats, gains: Floats) -> Floats:
    """With as much of the gains as the points can carry: a few lucky ones must not take it all."""
    for strength in 0.8 ** np.arange(10):
        sharpened = log_weights + strength * gains
        if np.exp(2 * log_sum(sharpened) - log_sum(2 * sharpened)) > _FEWEST_EFFECTIVE_POINTS:
            return np.asarray(sharpened)
    return log_weights
