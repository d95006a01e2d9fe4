"""What a profile does to the ship's own radar or radio, beside the standard atmosphere."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ductwatch.solver.arrays import Flags, Floats, Integers
from ductwatch.solver.profiles import Span
from ductwatch.solver.propagation.loss import Loss, Radio, View

_CLEAR_CHANGE_DB = 3.0  # less than this moves the edge of cover without making a hole
# The sea's reflection cuts thin nulls in any air, which move as the ship does. Power is averaged
# over this many columns, some 4 % of the range, so that they do not pass for holes.
_AVERAGED_COLUMNS = 11


class Zone(IntEnum):
    UNCOVERED = 0
    COVERED = 1
    EXTENDED = 2  # covered, and not so in the standard atmosphere
    HOLE = 3  # not covered, though it is in the standard atmosphere


@dataclass(frozen=True)
class Reach:
    """How far a target is covered, and where on the way it is not."""

    range_m: float
    beyond_view: bool
    gaps_m: list[Span]


@dataclass(frozen=True, eq=False)
class Coverage:
    """A place is covered where the loss is at most that of `free_space_range_m` in free space.

    That one rule serves a radar too, whose echo suffers the same loss twice.
    """

    radio: Radio
    view: View
    free_space_range_m: float
    present: Loss
    standard: Loss

    @property
    def limit_db(self) -> float:
        return float(self.radio.free_space_loss_db(self.free_space_range_m))

    @property
    def zones(self) -> Integers:
        present_db, standard_db = map(
            self._averaged, (self.present.cells_db, self.standard.cells_db)
        )
        covered = present_db <= self.limit_db
        crossed = covered != (standard_db <= self.limit_db)
        changed = crossed & (abs(present_db - standard_db) >= _CLEAR_CHANGE_DB)
        return np.select(
            [changed & covered, changed, covered],
            [Zone.EXTENDED, Zone.HOLE, Zone.COVERED],
            Zone.UNCOVERED,
        )

    def reach(self, loss: Loss) -> Reach:
        covered = self._averaged(loss.target_db) <= self.limit_db
        if not covered.any():
            return Reach(0.0, False, [])
        last = np.flatnonzero(covered)[-1]
        edges_m = np.append(0.0, self.view.range_m)
        gaps_m = _runs(~covered[:last], edges_m)
        return Reach(float(self.view.range_m[last]), bool(covered[-1]), gaps_m)

    def _averaged(self, loss_db: Floats) -> Floats:
        free_db = self.radio.free_space_loss_db(self.view.range_m)
        margins = [(0, 0)] * (loss_db.ndim - 1) + [(_AVERAGED_COLUMNS // 2,) * 2]
        gain = np.pad(10 ** ((free_db - loss_db) / 10), margins, "edge")
        return np.asarray(
            free_db - 10 * np.log10(sliding_window_view(gain, _AVERAGED_COLUMNS, -1).mean(-1))
        )


def _runs(flags: Flags, edges: Floats) -> list[Span]:
    steps = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return [(float(start), float(end)) for start, end in edges[steps].reshape(-1, 2)]
