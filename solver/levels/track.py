"""One source's levels over time, range and antennas, as sums that do not grow with its readings.

Readings are averaged in power, so that a passing null does not drag a mean down.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ductwatch.solver.arrays import Flags, Floats, Integers
from ductwatch.solver.physics import free_space_loss_db

RANGE_BIN = 0.05  # in the logarithm; air that changes along the path blurs any finer detail
NEAREST_M = 3e3
RADAR_EIRP_DBM = 96.0

_UNRANGED = -1  # the bin of readings with no range
_RANGE_STANDS_S = 10.0  # for readings that lack one
_MOST_SUMS = 4000  # beyond this, as in a table of many days, the slots are made longer
_HIDDEN_SHARE = 0.5  # of the floor's power, for a reading that lay under it
_DROPOUT_RATIO = 10.0  # over the floor; fading seldom hides a louder source, so it was off


class Antenna(NamedTuple):
    name: str
    height_m: float  # NaN for the mean over an array
    # None if its levels are in dBm. Antennas that name the same scale share its unknown zero.
    scale: str | None = None


class Reading(NamedTuple):
    """What one antenna heard of one source. None is unknown."""

    antenna: Antenna
    frequency_hz: float
    level_db: float | None  # None if it lay under `floor_db`
    floor_db: float | None = None
    range_m: float | None = None
    source_height_m: float | None = None
    eirp_dbm: float | None = None
    marine_radar: bool = False


@dataclass(frozen=True)
class Cells:
    """Means by antenna and by range. With no range there is one column.

    A level is over what the source would give in free space, or with no range, at one metre. A
    source whose power is not given is taken for 0 dBm, or for a usual radar.
    """

    antennas: tuple[Antenna, ...]
    ranges_m: Floats | None
    levels_db: Floats  # (antennas, columns); where it was not heard, the floor
    readings: Floats  # zero where that antenna did not listen
    heard: Flags


class Series(NamedTuple):
    """The same by slot of time, with a level under the floor put at the floor."""

    slots: Integers
    ranges_m: Floats  # NaN where unknown
    levels_db: Floats  # (antennas, slots); NaN where that antenna did not listen
    heard: Flags


class LevelTrack:
    def __init__(self, slot_s: float, patience_s: float = math.inf) -> None:
        """After a silence of `patience_s`, what was heard at the same range no longer stands."""
        self.slot_s, self._patience_s = slot_s, patience_s
        self.newest: Reading | None = None
        self.first_s, self.last_s, self.heard_s = math.inf, -math.inf, -math.inf
        self.source_height_m = math.nan
        self.floor_db = math.nan  # the latest that it was listened for down to, at one metre
        self.withdrawals = 0  # how often what it held has turned out not to stand
        self.antennas: dict[Antenna, int] = {}
        # By slot, bin and antenna: readings heard and their power, the others and their floors'
        # power, and the ranges of all.
        self._sums: dict[tuple[int, int, int], list[float]] = {}
        self._heights = 0
        self._range_m, self._ranged_s = 0.0, -math.inf
        self._silent_bin: int | None = None

    @property
    def readings(self) -> int:
        return int(sum(own[0] + own[2] for own in self._sums.values()))

    @property
    def range_m(self) -> float | None:
        """Of its newest reading."""
        return self._range_m if abs(self.last_s - self._ranged_s) <= _RANGE_STANDS_S else None

    @property
    def farthest_m(self) -> float:
        return math.exp(RANGE_BIN * max((key[1] for key in self._sums), default=0))

    def add(self, reading: Reading, at_s: float) -> None:
        """It must have a level or a floor."""
        antenna, frequency_hz, level_db, floor_db, range_m, height_m, eirp_dbm, radar = reading
        before, self.newest = self.newest, reading
        if before and (before.eirp_dbm is None, before.marine_radar) != (eirp_dbm is None, radar):
            self.forget_before(math.inf)  # its sums are over another power
        self.first_s, self.last_s = min(self.first_s, at_s), max(self.last_s, at_s)
        if height_m is not None:
            self._heights += 1
            mean_m = self.source_height_m if self._heights > 1 else height_m
            self.source_height_m = mean_m + (height_m - mean_m) / self._heights
        if range_m is not None:
            self._range_m, self._ranged_s = max(range_m, 1.0), at_s
        ranged = abs(at_s - self._ranged_s) <= _RANGE_STANDS_S
        range_m = self._range_m if ranged else 1.0
        range_bin = int(math.log(range_m) / RANGE_BIN) if ranged else _UNRANGED
        sent_dbm = RADAR_EIRP_DBM * radar if eirp_dbm is None else eirp_dbm
        gain_db = free_space_loss_db(frequency_hz, range_m) - sent_dbm
        if floor_db is not None and not ranged:
            self.floor_db = floor_db + gain_db
        if level_db is None and at_s - self.heard_s > self._patience_s:
            self._fall_silent(range_bin)
        number = self.antennas.setdefault(antenna, len(self.antennas))
        key = int(at_s // self.slot_s), range_bin, number
        own = self._sums.get(key) or self._sums.setdefault(key, [0.0] * 5)
        if level_db is not None:
            self.heard_s, self._silent_bin = max(self.heard_s, at_s), None
            own[0] += 1
            own[1] += 10 ** ((level_db + gain_db) / 10)
        elif floor_db is not None:
            own[2] += 1
            own[3] += 10 ** ((floor_db + gain_db) / 10)
        own[4] += range_m
        if len(self._sums) > _MOST_SUMS and self.last_s - self.first_s > self.slot_s:
            self._lengthen_slots()

    def forget_before(self, at_s: float) -> None:
        """The slot that holds that time goes too."""
        if self.first_s <= at_s:
            self._sums = {k: v for k, v in self._sums.items() if k[0] * self.slot_s > at_s}
            self.first_s = min((key[0] for key in self._sums), default=math.inf) * self.slot_s

    def forget_ranges(self) -> None:
        """They may have been another vessel's."""
        self._sums = {key: own for key, own in self._sums.items() if key[1] == _UNRANGED}
        self._ranged_s, self.withdrawals = -math.inf, self.withdrawals + 1

    def cells(self, memory_s: float, unranged_s: float) -> Cells | None:
        """Within a cell, a reading's weight falls by e in `memory_s`. Readings with no range count
        only if none has one, and then only those of the last `unranged_s`."""
        if not self._sums:
            return None
        keys, sums = self._table()
        slots, bins, _ = keys.T
        ranged = bool((bins != _UNRANGED).any())
        kept = bins != _UNRANGED if ranged else (slots.max() - slots) * self.slot_s <= unranged_s
        (slots, bins, antennas), sums = keys[kept].T, sums[kept]
        _, columns = np.unique(bins, return_inverse=True)
        latest = np.full(columns.max() + 1, slots.min())
        np.maximum.at(latest, columns, slots)
        sums *= np.exp((slots - latest[columns]) * self.slot_s / memory_s)[:, None]
        ranges_m, levels_db, readings, heard = self._means(sums, antennas, columns)
        used = readings.any(axis=1)
        names = tuple(each for each, has in zip(self.antennas, np.ravel(used), strict=True) if has)
        levels_db = np.nan_to_num(levels_db[used])
        return Cells(names, ranges_m if ranged else None, levels_db, readings[used], heard[used])

    def series(self) -> Series | None:
        if not self._sums:
            return None
        keys, sums = self._table()
        ranged = keys[:, 1] != _UNRANGED
        keys, sums = (keys[ranged], sums[ranged]) if ranged.any() else (keys, sums)
        slots, columns = np.unique(keys[:, 0], return_inverse=True)
        ranges_m, levels_db, _, heard = self._means(sums, keys[:, 2], columns)
        return Series(slots, ranges_m if ranged.any() else ranges_m * np.nan, levels_db, heard)

    def _table(self) -> tuple[Integers, Floats]:
        return np.array(list(self._sums)), np.array(list(self._sums.values()))

    def _means(
        self, sums: Floats, antennas: Integers, columns: Integers
    ) -> tuple[Floats, Floats, Floats, Flags]:
        """Each column's range; then by antenna and column the level, the readings, and whether
        any was heard."""
        totals = np.zeros((len(self.antennas), columns.max() + 1, sums.shape[1]))
        np.add.at(totals, (antennas, columns), sums)
        heard, power, hidden, floors, ranges_m = np.moveaxis(totals, 2, 0)
        readings = heard + hidden
        with np.errstate(invalid="ignore", divide="ignore"):
            mean = np.where(heard > 0, (power + _HIDDEN_SHARE * floors) / readings, floors / hidden)
            mean = np.where(power * hidden > _DROPOUT_RATIO * floors * heard, power / heard, mean)
            return ranges_m.sum(0) / readings.sum(0), 10 * np.log10(mean), readings, heard > 0

    def _fall_silent(self, range_bin: int) -> None:
        if self._silent_bin != range_bin:
            self._silent_bin, self.withdrawals = range_bin, self.withdrawals + 1
            self._sums = {k: v for k, v in self._sums.items() if k[1] != range_bin or not v[0]}

    def _lengthen_slots(self) -> None:
        self.slot_s, sums, self._sums = 2 * self.slot_s, self._sums, {}
        for (slot, *rest), own in sums.items():
            total = self._sums.setdefault((slot // 2, rest[0], rest[1]), [0.0] * 5)
            total[:] = map(sum, zip(total, own, strict=True))
