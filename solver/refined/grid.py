"""A regular grid over the parameters of several families, laid end to end as one list."""

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from ductwatch.solver.arrays import Floats, Integers
from ductwatch.solver.profiles import Family

# Points along each axis, by the number of parameters. 23 cubed is what builds in the time allowed.
_FINE_POINTS = {1: 49, 2: 41, 3: 23, 4: 11}
_COARSE_POINTS = {1: 17, 2: 13, 3: 9, 4: 5}
_FEWEST_POINTS = 3


@dataclass(frozen=True)
class Block:
    """One family's part of the list. Its points include the bounds."""

    family: Family
    shape: tuple[int, ...]
    rows: slice

    @cached_property
    def indices(self) -> Floats:
        """Each point's place along each axis, (points, parameters)."""
        return np.indices(self.shape, float).reshape(len(self.shape), -1).T

    @cached_property
    def parameters(self) -> Floats:
        return self.parameters_at(self.indices)

    def parameters_at(self, indices: Floats) -> Floats:
        return self.family.from_unit(indices / (np.array(self.shape) - 1))

    @cached_property
    def shares(self) -> Floats:
        """Of a uniform prior: a point on a bound has half a cell."""
        halves = ((self.indices == 0) | (self.indices == np.array(self.shape) - 1)).sum(axis=1)
        return np.asarray(0.5**halves / (0.5**halves).sum())


@dataclass(frozen=True)
class Grid:
    families: tuple[Family, ...]
    fine: bool = True

    @cached_property
    def blocks(self) -> tuple[Block, ...]:
        blocks, start = [], 0
        for family in self.families:
            axes = len(family.bounds)
            points = (_FINE_POINTS if self.fine else _COARSE_POINTS).get(axes, _FEWEST_POINTS)
            blocks.append(Block(family, (points,) * axes, slice(start, start + points**axes)))
            start += points**axes
        return tuple(blocks)

    def __len__(self) -> int:
        return int(self.blocks[-1].rows.stop)

    @property
    def depth_m_units(self) -> float:
        """The widest range of M in any profile, but for the lowest metre, which no wave feels."""
        depths = []
        for family in self.families:
            heights_m = np.arange(1.0, family.extent()[0] + 2)
            depths.append(np.ptp(family.m_units(family.corners(), heights_m), axis=-1).max())
        return float(max(depths))

    def profile(self, row: int) -> tuple[Family, Floats]:
        block = next(block for block in self.blocks if row < block.rows.stop)
        return block.family, block.parameters[row - block.rows.start]

    def log_prior(self, kinds: dict[str, float]) -> Floats:
        """Uniform within each kind, which gets the given weight. Kinds not given get none."""
        weights = [block.shares * kinds.get(block.family.kind, 0.0) for block in self.blocks]
        prior = np.concatenate(weights)
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(prior / prior.sum()), np.float32)


@cache
def thinned(grid: Grid, most: int) -> tuple[Integers, Floats]:
    """At most this many rows of each kind, and the logarithm of how many each stands for."""
    rows, log_counts = [], []
    for block in grid.blocks:
        size = len(block.shares)
        # An irrational stride, so that the rows do not line up along any axis.
        spread = np.unique((np.arange(most) * (math.sqrt(5) - 1) / 2 % 1 * size).astype(int))
        rows.append(block.rows.start + (spread if size > most else np.arange(size)))
        log_counts.append(np.full(len(rows[-1]), math.log(size / len(rows[-1])), np.float32))
    return np.concatenate(rows), np.concatenate(log_counts)
