"""A regular grid over the parameters of several families, laid end to end as one list."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ductwatch.solver.arrays import Floats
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
            return np.log(prior / prior.sum(), dtype=np.float32)
