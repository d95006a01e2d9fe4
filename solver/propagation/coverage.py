"""What the air does to the ship's own radar or radio, beside the standard atmosphere.

A place is covered where the loss is at most that of `free_space_range_m` in free space. That one
rule serves a radar too, whose echo suffers the same loss twice.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ductwatch.solver.arrays import Flags, Floats, Integers
from ductwatch.solver.profiles import Profile, Span, standard_atmosphere
from ductwatch.solver.propagation.loss import (
    Loss,
    Radio,
    View,
    propagation_losses,
    turning_height_m,
)

# The truth is as likely as any draw to be the least or the greatest, so these span 90 %.
DRAWS_FOR_90_PERCENT = 19
_CLEAR_CHANGE_DB = 3.0  # less than this moves the edge of cover without making a hole
# The sea's reflection cuts thin nulls in any air, which move as the ship does. Power is averaged
# over this many columns, some 4 % of the range, so that they do not pass for holes.
_AVERAGED_COLUMNS = 11
_SKIP_ZONE_M = 5e3  # a target passes through a shorter gap in minutes
_SIDE_BY_SIDE = 4  # more profiles in one march gain little, and take memory


class Zone(IntEnum):
    UNCOVERED = 0
    COVERED = 1
    EXTENDED = 2  # covered, and not so in the standard atmosphere
    HOLE = 3  # not covered, though it is in the standard atmosphere


@dataclass(frozen=True, eq=False)
class Conditions:
    """What is known of the air and the sea."""

    profile: Profile
    draws: Sequence[Profile] = ()  # equally likely; they speak in place of `profile`
    wave_rms_m: float = 0.0
    unconfirmed: bool = False  # from an estimator that finds a duct in any air

    @property
    def telling_draws(self) -> Sequence[Profile]:
        """A lone draw shows no spread, and is a worse guess than the profile."""
        return self.draws if len(self.draws) > 1 and not self.unconfirmed else ()

    @property
    def marches(self) -> int:
        return 1 + math.ceil(len(self.telling_draws) / _SIDE_BY_SIDE)


@dataclass(frozen=True)
class Reach:
    """How far a target is covered, and where on the way it is not."""

    range_m: float
    beyond_view: bool
    gaps_m: list[Span]

    @property
    def steady(self) -> "Reach":
        """Up to the first skip zone. Under a deep layer, cover returns only far beyond that."""
        for number, (start_m, end_m) in enumerate(self.gaps_m):
            if start_m > 0 and end_m - start_m >= _SKIP_ZONE_M:
                return Reach(start_m, False, self.gaps_m[:number])
        return self


@dataclass(frozen=True)
class ReachInterval:
    low: Reach
    high: Reach
    probability: float  # that the true air's reach lies from the one to the other


def median_reach(reaches: Sequence[Reach]) -> Reach:
    return sorted(reaches, key=lambda reach: reach.range_m)[(len(reaches) - 1) // 2]


def reach_interval(reaches: Sequence[Reach]) -> ReachInterval | None:
    """The narrowest that holds at least 90 %; with too few draws for that, the widest."""
    if (count := len(reaches)) < 2:
        return None
    ranked = sorted(reaches, key=lambda reach: reach.range_m)
    rank = max((count + 1) // (DRAWS_FOR_90_PERCENT + 1), 1)
    return ReachInterval(ranked[rank - 1], ranked[-rank], 1 - 2 * rank / (count + 1))


@dataclass(frozen=True)
class Threshold:
    """Judges a loss."""

    radio: Radio
    view: View
    free_space_range_m: float

    @property
    def limit_db(self) -> float:
        return float(self.radio.free_space_loss_db(self.free_space_range_m))

    def reach(self, loss: Loss, allowed_m: float = math.inf) -> Reach:
        covered = self.averaged(loss.target_db) <= self.limit_db
        covered &= self.view.range_m <= allowed_m
        if not covered.any():
            return Reach(0.0, False, [])
        last = np.flatnonzero(covered)[-1]
        edges_m = np.append(0.0, self.view.range_m)
        gaps_m = _runs(~covered[:last], edges_m)
        return Reach(float(self.view.range_m[last]), bool(covered[-1]), gaps_m)

    def averaged(self, loss_db: Floats) -> Floats:
        free_db = self.radio.free_space_loss_db(self.view.range_m)
        margins = [(0, 0)] * (loss_db.ndim - 1) + [(_AVERAGED_COLUMNS // 2,) * 2]
        gain = np.pad(10 ** ((free_db - loss_db) / 10), margins, "edge")
        return np.asarray(
            free_db - 10 * np.log10(sliding_window_view(gain, _AVERAGED_COLUMNS, -1).mean(-1))
        )


@dataclass(frozen=True, eq=False)
class Coverage:
    threshold: Threshold
    conditions: Conditions
    present: Loss  # in the conditions' one profile
    standard: Loss  # over the same sea
    zones: Integers  # what most of the draws say
    chance: Floats | None  # the share of the draws that cover each cell
    reaches: list[Reach]  # of each draw, or of the one profile

    @property
    def steady_reaches(self) -> list[Reach]:
        return [reach.steady for reach in self.reaches]

    @property
    def standard_reach(self) -> Reach:
        return self.threshold.reach(self.standard)


def compute_coverage(
    conditions: Conditions, threshold: Threshold, after_column: Callable[[], None] = lambda: None
) -> Coverage:
    """`after_column` is called for each column of each march. It may rest, or raise."""

    def march(profiles: Sequence[Profile]) -> list[Loss]:
        return propagation_losses(
            profiles,
            threshold.radio,
            threshold.view,
            wave_rms_m=conditions.wave_rms_m,
            after_column=after_column,
        )

    def drawn() -> Iterator[Loss]:
        source_m = threshold.radio.antenna.height_m
        # By depth, so that one deep layer does not enlarge the grid of shallow ones.
        draws = sorted(conditions.telling_draws, key=lambda each: turning_height_m(each, source_m))
        for first in range(0, len(draws), _SIDE_BY_SIDE):
            yield from march(draws[first : first + _SIDE_BY_SIDE])

    present, standard = march([conditions.profile, standard_atmosphere])
    standard_db = threshold.averaged(standard.cells_db)
    usual = standard_db <= threshold.limit_db
    allowed_m = threshold.reach(standard).range_m if conditions.unconfirmed else math.inf
    covering, changing, reaches = np.zeros(usual.shape), np.zeros(usual.shape), []
    for loss in drawn() if conditions.telling_draws else [present]:
        loss_db = threshold.averaged(loss.cells_db)
        covers = (loss_db <= threshold.limit_db) & (usual | (not conditions.unconfirmed))
        covering += covers
        changing += (covers != usual) & (abs(loss_db - standard_db) >= _CLEAR_CHANGE_DB)
        reaches.append(threshold.reach(loss, allowed_m))
    covered, changed = covering > len(reaches) / 2, changing > len(reaches) / 2
    zones = np.select(
        [changed & covered, changed, covered],
        [Zone.EXTENDED, Zone.HOLE, Zone.COVERED],
        Zone.UNCOVERED,
    )
    chance = covering / len(reaches) if conditions.telling_draws else None
    return Coverage(threshold, conditions, present, standard, zones, chance, reaches)


def _runs(flags: Flags, edges: Floats) -> list[Span]:
    steps = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return [(float(start), float(end)) for start, end in edges[steps].reshape(-1, 2)]
