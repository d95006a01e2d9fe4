"""One source's levels as evidence: how loud it is at each antenna and range, if it is heard.

A level misses its prediction by three errors. One is its own, and grows in a shadow and among
close lobes. One is its antenna's toward this source. The third is the source's power, common to
all. They are nested, so they are summed out in closed form. The source's height is summed over, and
its range too if that is unknown.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.special import expit

from ductwatch.solver.arrays import Flags, Floats, Integers, draw, log_sum
from ductwatch.solver.levels.track import Cells
from ductwatch.solver.physics import wavenumber_per_m
from ductwatch.solver.profiles import Span, standard_atmosphere
from ductwatch.solver.refined.antennas import LevelGrid
from ductwatch.solver.refined.ensemble import Ensemble, RadioBand
from ductwatch.solver.refined.evidence import Fit, Unknown
from ductwatch.solver.refined.prior import HEIGHTS_M, LATENT_SIZE, AirFamily, Airs
from ductwatch.solver.refined.screen import Screen

_READING_ERROR_DB = 1.5  # of one reading, which repeats average out
# A scale in dBm is good to 1.5 dB. That error is the same for every source, so it is counted as if
# three shared it.
_SCALE_VARIANCE_DB2 = 3 * 1.5**2
_UNKNOWN_DB = 100.0  # the error of what may be anything
_SHAPE_FREEDOM, _POWER_FREEDOM = 6.0, 4.0  # of Student's laws
_LOGISTIC = 1.7  # makes that curve nearly the normal law's
_RANGE_TAPER = 0.7  # a source of unknown range is likeliest in the middle of the tables
_NEAREST_UNRANGED_M = 8e3
_SHOWN_AIRS = 48
_BATCH_NUMBERS = 2**16  # larger arrays leave the cache


class Sender(NamedTuple):
    """What is known of a source beforehand."""

    height_m: Span  # both the same where it is given
    power_error_db: float | None  # about what its cells take it for; None if it may be anything
    silent_chance: float  # that it is off, or points away
    # Over its level in free space at one metre: the floor that it had to pass to be known of.
    audible_db: float | None = None


class LevelFit(NamedTuple):
    """To show. Each table is (antennas, ranges), over free space at the fitted power."""

    measured_db: Floats
    low_db: Floats  # the 90 % band of what the airs predict, with the errors that are allowed for
    high_db: Floats
    standard_db: Floats


class _Judged(NamedTuple):
    """Arrays that end in (airs, places), but for the first, which ends in the cells' axes too."""

    predicted_db: Floats
    log_likelihood: Floats  # with the places' chances; the first axis is the scale's zero
    squared_miss: Floats
    offset_db: Floats  # the fitted power and zero
    gains_db: Floats  # (airs, antennas, places): what each antenna adds to that


@dataclass(frozen=True, eq=False)
class LevelObservation:
    """Its miss is in standard deviations. A source that is not heard has none."""

    kind: ClassVar[str] = "levels"

    band: RadioBand
    cells: Cells  # within the band's tables
    sender: Sender
    scale: str | None = None  # the one to which the power is tied; other scales tell only of shape
    zeros_db: tuple[float, ...] = (0.0,)  # that it may have, which the band's sources share

    @cached_property
    def _content(self) -> tuple[object, ...]:
        """So that the sampler's process knows levels that it has weighed before."""
        cells = self.cells
        tables = cells.levels_db, cells.readings, cells.heard, cells.ranges_m
        numbers = b"".join(each.tobytes() for each in tables if each is not None)
        return self.band, repr(cells.antennas), numbers, self.sender, self.scale, self.zeros_db

    def __eq__(self, other: object) -> bool:
        return isinstance(other, LevelObservation) and self._content == other._content

    def __hash__(self) -> int:
        return hash(self._content)

    @cached_property
    def unknown(self) -> Unknown | None:
        if (count := len(self.zeros_db)) == 1:
            return None
        name = (
            f"zero of {self.scale!r} at {self.band.paths.frequency_hz:g}, from {self.zeros_db[0]}"
        )
        return Unknown(name, (-math.log(count),) * count)

    def weigh(self, ensemble: Ensemble) -> Fit:
        return self._fit(ensemble.bands[self.band].levels_db)

    def screen(self, screen: Screen) -> Fit:
        """Plain antennas have a smaller atlas, so they say nothing on an array's screen."""
        if (atlas := screen.atlases.get(self.band)) is None:
            return Fit(np.zeros((len(self.zeros_db), len(screen.airs)), np.float32))
        return self._fit(atlas.levels_db[screen.rows])

    def explain(self, ensemble: Ensemble, weights: Floats) -> LevelFit | None:
        """Against airs with these weights. None for a source with no range."""
        if self.cells.ranges_m is None:
            return None
        judged = self._judge(ensemble.bands[self.band].levels_db[draw(weights, _SHOWN_AIRS)])
        airs, places = np.arange(_SHOWN_AIRS), judged.log_likelihood.max(axis=0).argmax(axis=1)
        offsets_db = judged.offset_db[airs, places, None]
        offsets_db = (offsets_db + judged.gains_db[airs, :, places] * self._loose)[..., None]
        offset_db = offsets_db.mean(axis=0)
        predicted_db = judged.predicted_db[airs, :, :, places] + offsets_db - offset_db
        middle_db, place = np.median(predicted_db, axis=0), np.sort(places)[_SHOWN_AIRS // 2]
        variance = self._variance(middle_db[..., None])[..., place] + predicted_db.var(axis=0)
        variance += self.band.tuning.antenna_error_db**2 * ~self._loose[:, None]
        reach_db = 1.645 * np.sqrt(variance)
        standard_db = self._predicted(_standard_levels_db(self.band))[0, :, :, place]
        measured_db = self.cells.levels_db - offset_db
        return LevelFit(measured_db, middle_db - reach_db, middle_db + reach_db, standard_db)

    def power_miss(self, screen: Screen, rows: Integers) -> float:
        """In deviations: how far its power must be from what it is taken for, in the best of these
        airs. It is 0 where that power, or the scale's zero, may be anything."""
        if self.unknown or not self._count:
            return 0.0
        judged = self._judge(screen.atlases[self.band].levels_db[screen.rows][rows])
        places = judged.log_likelihood[0].argmax(axis=1)
        offsets_db = judged.offset_db[np.arange(len(rows)), places]
        return float(np.abs(offsets_db).min() / math.sqrt(self._power_variance))

    def _fit(self, table: Floats) -> Fit:
        fits, misses = np.empty((len(self.zeros_db), len(table)), np.float32), np.empty(len(table))
        most = math.ceil(_BATCH_NUMBERS / max(self._own_variance.size, len(self.zeros_db) * 40))
        for rows in (slice(start, start + most) for start in range(0, len(table), most)):
            judged = self._judge(table[rows])
            fits[:, rows] = log_sum(judged.log_likelihood)
            best = judged.log_likelihood.max(axis=0).argmax(axis=1)
            misses[rows] = judged.squared_miss[np.arange(len(best)), best]
            if self.sender.audible_db is not None:
                fits[:, rows] -= self._log_audible(judged.predicted_db)
        return Fit(fits if self.unknown else fits[0], np.sqrt(misses) if self._count else None)

    @cached_property
    def _count(self) -> int:
        return int(self.cells.heard.sum())

    @cached_property
    def _loose(self) -> Flags:
        return np.array([each.scale != self.scale for each in self.cells.antennas])

    @cached_property
    def _power_variance(self) -> float:
        if (error_db := self.sender.power_error_db) is None:
            return _UNKNOWN_DB**2
        return error_db**2 + _SCALE_VARIANCE_DB2 * (self.scale is None)

    @cached_property
    def _places(self) -> "_Places":
        return _Places(self.band.level_grid, self.cells, self.sender.height_m)

    @cached_property
    def _own_variance(self) -> Floats:
        """(antennas, columns, places): the part of a cell's own error that no air changes."""
        tuning, places = self.band.tuning, self._places
        variance = tuning.fading_db**2 + _READING_ERROR_DB**2 / np.maximum(self.cells.readings, 1)
        lobes = np.minimum(wavenumber_per_m(self.band.paths.frequency_hz) * places.slopes, 1)
        return np.asarray(variance[..., None] + (tuning.lobe_error_db * lobes) ** 2, np.float32)

    def _variance(self, predicted_db: Floats) -> Floats:
        shadow_db = np.minimum(predicted_db, 0) * np.float32(self.band.tuning.shadow_error_share)
        return np.asarray(np.square(shadow_db, out=shadow_db) + self._own_variance)

    def _predicted(self, table: Floats) -> Floats:
        return self._places.read(table.reshape(len(table), *self.band.level_grid.shape))

    def _judge(self, table: Floats) -> _Judged:
        cells, places, count = self.cells, self._places, self._count
        predicted_db = self._predicted(table)
        misses_db = (cells.levels_db[..., None] + places.spreading_db).astype("f4") - predicted_db
        variance, heard = self._variance(predicted_db), cells.heard[..., None].astype(np.float32)
        error_db = np.where(self._loose, _UNKNOWN_DB, self.band.tuning.antenna_error_db)
        antenna_variance = np.square(error_db, dtype=np.float32)[:, None]

        # The mean of each antenna, and then of them all. Squares are taken about those means.
        weights = heard / variance
        weight = weights.sum(axis=2) + np.float32(1e-12)
        own_db = np.einsum("ancp,ancp->anp", weights, misses_db) / weight
        away_db = misses_db - own_db[:, :, None]
        squares = np.einsum("ancp,ancp->ap", weights * away_db, away_db)
        widened = 1 + antenna_variance * weight
        total = (weight / widened).sum(axis=1)
        mean_db = (weight / widened * own_db).sum(axis=1) / total
        own_db -= mean_db[:, None]
        squares += (weight / widened * np.square(own_db)).sum(axis=1)
        volume = np.einsum("ancp,nc->ap", np.log(variance), heard[..., 0])
        volume += np.log(widened).sum(axis=1) + np.log1p(total * self._power_variance)

        zeros_db = np.array(self.zeros_db, np.float32)[:, None, None]
        off = np.square(mean_db - zeros_db) / (1 / total + np.float32(self._power_variance))
        fits = (_SHAPE_FREEDOM + max(count - 1, 0)) * np.log1p(squares / _SHAPE_FREEDOM) + volume
        fits = (
            places.log_chances - (fits + (_POWER_FREEDOM + 1) * np.log1p(off / _POWER_FREEDOM)) / 2
        )

        # An unknown zero leaves the mean as it is, and a known one draws it in.
        certainty = total + np.float32(
            1 / (_UNKNOWN_DB**2 if self.unknown else self._power_variance)
        )
        offset_db, gains_db = mean_db * total / certainty, own_db * (1 - 1 / widened)
        if (hidden := (cells.readings > 0) & ~cells.heard).any():
            spread = (antenna_variance / widened + 1 / certainty[:, None])[:, :, None] + variance
            room = (misses_db - (offset_db[:, None] + gains_db)[:, :, None]) / np.sqrt(spread)
            fits += self._log_hidden(hidden, room)
        return _Judged(
            predicted_db, fits, (squares + off.min(0)) / max(count, 1), offset_db, gains_db
        )

    def _log_hidden(self, hidden: Flags, room: Floats) -> Floats:
        """That those cells lie under the floor, given how many deviations of `room` they have.

        They share their errors, so each antenna's count as one.
        """
        below = np.minimum(room * np.float32(_LOGISTIC), 30)
        below = np.minimum(below, 0) - np.log1p(np.exp(np.maximum(-np.abs(below), -30)))
        silent = hidden & ~self.cells.heard.any(axis=0)

        def log_chance(cells: Flags) -> Floats:
            shares = cells / np.maximum(cells.sum(axis=1, keepdims=True), 1)
            return np.asarray(np.einsum("ancp,nc->ap", below, shares.astype(np.float32)))

        chance = self.sender.silent_chance
        unheard = np.log(chance + (1 - chance) * np.exp(np.maximum(log_chance(silent), -30)))
        return np.asarray(log_chance(hidden & ~silent) + unheard)

    def _log_audible(self, predicted_db: Floats) -> Floats:
        """The chance that a source anywhere is heard at all. Only those that are, are weighed."""
        assert self.sender.audible_db is not None
        over_db = predicted_db.max(axis=(1, 2)) - self._places.spreading_db - self.sender.audible_db
        heard = expit(over_db * (_LOGISTIC / math.sqrt(self._power_variance)))
        return np.asarray(np.log(heard @ np.exp(self._places.log_chances) + 0.01))


class _Places:
    """Where a source may be: at some heights, and if its range is unknown, at some ranges too."""

    def __init__(self, grid: LevelGrid, cells: Cells, height_m: Span) -> None:
        ranges_m, sources_m, antennas_m = grid
        self._antennas = [antennas_m.index(a.height_m) if antennas_m else 0 for a in cells.antennas]
        low_m, high_m = height_m
        within = np.flatnonzero((low_m <= sources_m) & (sources_m <= high_m))
        self._by_height: Floats | None = None
        self._by_range: Floats | None = None
        if len(within) > 1:
            self._heights = slice(within[0], within[-1] + 1)
            heights_m, chances = sources_m[within], np.gradient(sources_m[within])
        else:
            heights_m, chances = np.array([(low_m + high_m) / 2]), np.ones(1)
            self._heights, by_height = _between(heights_m, sources_m)
            self._by_height = by_height.T
        self.spreading_db: Floats = np.zeros(1, np.float32)
        if cells.ranges_m is None:
            first = int(ranges_m.searchsorted(_NEAREST_UNRANGED_M))
            self._ranges = slice(first, None, 1 + len(ranges_m) // 40)
            at_m = ranges_m[self._ranges]
            share = at_m / (1.05 * ranges_m[-1])
            chances = np.outer(np.gradient(at_m) * (share * (1 - share)) ** _RANGE_TAPER, chances)
            at_m, heights_m = at_m.repeat(len(heights_m))[None], np.tile(heights_m, len(at_m))
            self.spreading_db = 20 * np.log10(at_m[0], dtype=np.float32)
        else:
            self._ranges, self._by_range = _between(cells.ranges_m, ranges_m)
            at_m = cells.ranges_m[:, None]
        self.log_chances = np.log(chances.ravel() / chances.sum(), dtype=np.float32)
        # Of the ray off the sea. The mean over an array has no lobes.
        reach_m = np.array([each.height_m for each in cells.antennas])[:, None, None] + heights_m
        self.slopes = np.nan_to_num(reach_m) / at_m

    def read(self, table: Floats) -> Floats:
        """From (airs, antennas, ranges, sources) to (airs, antennas, columns, places)."""
        part = table[:, :, self._ranges, self._heights].take(self._antennas, axis=1)
        if self._by_height is not None:
            part = part @ self._by_height
        if self._by_range is None:
            return part.reshape(*part.shape[:2], 1, -1)
        return np.asarray(self._by_range @ part)


def _between(values: Floats, knots: Floats) -> tuple[slice, Floats]:
    """The knots around these values, and the weights (values, those knots) that read them."""
    place = np.interp(values, knots, np.arange(len(knots)))
    around: Integers = np.arange(math.floor(place.min()), math.ceil(place.max()) + 1)
    weights = np.maximum(1 - np.abs(around - place[:, None]), 0).astype(np.float32)
    return slice(around[0], around[-1] + 1), weights


@lru_cache(8)
def _standard_levels_db(band: RadioBand) -> Floats:
    usual = Airs(np.array([AirFamily.OPEN]), np.zeros((1, LATENT_SIZE)))
    return band.solve(usual, standard_atmosphere(HEIGHTS_M)[None].astype(np.float32)).levels_db
