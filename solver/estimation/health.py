"""A running account of one band's array: its error by element and by bearing, and its shade.

No air brings steep waves to a mast, so the part of a look that varies faster with height than any
field can is noise or the array's own. What different sources on like bearings share of that part is
neither noise nor a jammer. It is what a calibration would remove.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from ductwatch.solver.arrays import Complexes, Flags, Floats, Integers, power
from ductwatch.solver.estimation.bands import Band
from ductwatch.solver.physics import wavenumber_per_m

SECTORS = 12  # clockwise from the bow, the first of them centred on it
FEWEST_SOURCES = 5  # for a verdict, so that two odd ones are outvoted
MOST_RECORDS = 128
MEMORY_S = 3 * 3600.0  # a record's weight falls by e in this time
FORGOTTEN_S = 4 * MEMORY_S
# Calibration is due when the shared error is surely over the first, and not when it is surely under
# the second. The gap keeps the verdict from flapping.
_HARMLESS_DEG, _HARMFUL_DEG = 8.0, 12.0
_SURE = 2.0  # standard errors
_MEDIAN_SCATTER = 2.6  # from a median deviation to a median's error, with each pair counted twice

_STEEP_MARGIN = 1.1  # over the deepest duct's steepest wave, for near sources
_LEAN_ALLOWANCE = math.radians(0.2)  # a motion sensor's errors, and a bend
_LEAK = 1e-3  # the least power of a smooth pattern that is still taken for a field
_FEWEST_SPARE = 4  # dimensions; fewer would be too small a sample of the elements' errors
_EQUAL_ROUGHNESS = 0.05  # looks smoother than this weigh about the same
_LIKE_BEARINGS = 4.0  # two sources 35 degrees apart count half as a pair
_SAME_BEARING = math.cos(math.radians(2.0))  # may be one source under two names
_FEWEST_IN_SECTOR = 3
_FLOOR = 0.01  # of the mean power, so that a null does not sway a mean of decibels
_CUTS = 8  # the heights that are tried as the top of a shade
_FALSE_SHADE = 1e-4  # the chance of it at each of a hundred sectors and cuts
_CLEAR_DB = 6.0  # a sector is called clear only if it surely loses less
_TINY = 1e-12


class Heard(NamedTuple):
    """One look, as the account needs it."""

    source: str
    field: Complexes  # of unit norm, and upright
    noise_share: float
    facing: Floats  # the cosine and sine of its bearing from the bow; zero if unknown


@dataclass(frozen=True)
class Health:
    """NaN stands for unknown. An error of gain counts as one of phase, 1 dB as 6.6 degrees."""

    sources: int
    error_deg: float  # rms over the elements, of all that is not noise
    removable_deg: float  # the part that sources on like bearings share
    calibration_due: bool | None
    element_error_deg: Floats  # removable
    sector_sources: Integers
    sector_error_deg: Floats
    sector_shade_db: Floats  # by how much the low elements hear less than on other bearings
    sector_shade_top_m: Floats


class _Record(NamedTuple):
    """What one source last showed in one sector."""

    at_s: float
    facing: Floats
    roughness: float  # the power of error and noise, over the field's
    excess: float  # the part of that which is surely not noise
    errors: Complexes  # each element's, times `strengths`
    strengths: Floats
    contrasts_db: Floats  # below each cut against above, less that of the others heard with it

    def weight(self, now_s: float) -> float:
        return math.exp(min(self.at_s - now_s, 0) / MEMORY_S) / (self.roughness + _EQUAL_ROUGHNESS)


class HealthAccount:
    """Each source has one vote, however long it is heard."""

    def __init__(self, band: Band) -> None:
        self._band, heights_m = band, band.array.heights_m
        steepest_per_m = _STEEP_MARGIN * math.pi / band.spacing_m[1]
        steepest_per_m += wavenumber_per_m(band.frequency_hz) * _LEAN_ALLOWANCE
        smooth = np.sinc(steepest_per_m / math.pi * np.subtract.outer(heights_m, heights_m))
        strengths, patterns = np.linalg.eigh(smooth)
        self._spare = patterns[:, strengths < _LEAK]
        self._freedom = np.square(self._spare).sum(axis=1)
        # Each joint between phase groups is fitted, and hides a dimension of the errors.
        joints = len(set(band.array.phase_groups or [0])) - 1
        self._spares = self._spare.shape[1] - joints
        self._can_tell = self._spares >= max(_FEWEST_SPARE, 2 * joints)
        rungs = np.unique(heights_m)
        cuts = np.unique(np.linspace(0, len(rungs) - 1, _CUTS + 2)[1:-1].astype(int))
        self._cuts_m = (rungs[cuts] + rungs[cuts + 1]) / 2
        below = heights_m[:, None] < self._cuts_m
        self._contrast = below / below.sum(axis=0) - ~below / (~below).sum(axis=0)
        self._records: dict[tuple[str, int], _Record] = {}
        self._due: bool | None = None

    def take(self, looks: Sequence[Heard], now_s: float) -> None:
        """One look from each of the sources that are heard just now."""
        if looks:
            for look, record in zip(looks, self._read(looks, now_s), strict=True):
                self._records[look.source, _sector(look.facing)] = record
        fresh = [item for item in self._records.items() if now_s - item[1].at_s < FORGOTTEN_S]
        # Rough looks make way first, so a flood of junk leaves the ships' records alone.
        fresh.sort(key=lambda item: -item[1].weight(now_s))
        self._records = dict(fresh[:MOST_RECORDS])

    def _read(self, looks: Sequence[Heard], now_s: float) -> list[_Record]:
        fields = np.array([look.field for look in looks]) * math.sqrt(len(self._freedom))
        rough = fields @ self._spare @ self._spare.T
        smooth = fields - rough
        share = power(rough).sum(axis=1) / (power(fields) @ self._freedom + _TINY)
        most_noise = np.array([look.noise_share for look in looks])
        most_noise *= 1 + _SURE / math.sqrt(max(self._spares, 1))
        contrasts_db = 10 * np.log10(power(fields) + _FLOOR) @ self._contrast
        # The air tilts the levels too, but on every bearing at once.
        others_db = (contrasts_db.sum(axis=0) - contrasts_db) / (len(looks) - 1 or math.nan)
        columns = (
            [look.facing for look in looks],
            power(rough).sum(axis=1) / (power(smooth) @ self._freedom + _TINY),
            np.maximum(share - most_noise, 0) / np.maximum(1 - share, _FLOOR),
            rough * smooth.conj(),
            power(smooth) * np.sqrt(self._freedom),
            contrasts_db - others_db,
        )
        return [_Record(now_s, *row) for row in zip(*columns, strict=True)]

    def health(self, now_s: float) -> Health:
        records, names = list(self._records.values()), [name for name, _ in self._records]
        numbers = {name: number for number, name in enumerate(dict.fromkeys(names))}
        sources = np.array([numbers[name] for name in names], int)
        sectors = np.array([sector for _, sector in self._records], int)
        weights = np.array([record.weight(now_s) for record in records])
        votes = weights / np.bincount(sources)[sources]
        by_element, by_sector = np.full(len(self._freedom), np.nan), np.full(SECTORS, np.nan)
        error = removable = math.nan
        due, self._due = self._due, None
        if self._can_tell and self._band.phased and len(numbers) >= FEWEST_SOURCES:
            usable = self._band.array.monitor.usable
            shared, strengths = _shared(records, sources, votes, usable)
            middle, doubt = self._commonest(records, shared, strengths, sources, votes)
            self._due = _verdict(middle, doubt, due)
            if self._due is not None:
                removable = middle
                by_element[usable] = (votes @ shared / (votes @ strengths + _TINY))[usable]
            excess = np.array([record.excess for record in records])
            error = _whole(_median(excess, votes), removable)
            for sector in np.flatnonzero(_tally(sectors) >= _FEWEST_IN_SECTOR):
                own = sectors == sector
                by_sector[sector] = _whole(_median(excess[own], weights[own]), removable)
        return Health(
            len(numbers),
            float(_degrees(error)),
            float(_degrees(removable)),
            self._due,
            _degrees(by_element),
            _tally(sectors),
            _degrees(by_sector),
            *self._shade(records, sectors, weights),
        )

    def _commonest(
        self,
        records: list[_Record],
        shared: Floats,
        strengths: Floats,
        sources: Integers,
        votes: Floats,
    ) -> tuple[float, float]:
        """The power of the error that most sources share, and its standard error."""
        votes = votes * strengths.any(axis=1)
        by_source = np.bincount(sources, votes)
        voters = by_source.sum() ** 2 / (np.square(by_source).sum() + _TINY)
        if np.count_nonzero(by_source) < FEWEST_SOURCES or voters < FEWEST_SOURCES / 2:
            return math.nan, math.inf
        own = shared.sum(axis=1) / (strengths.sum(axis=1) + _TINY)
        middle = _median(own, votes)
        # A few sources may agree by chance, so their scatter is at least what their noise gives.
        unshared = _median(np.array([record.roughness for record in records]), votes) - middle
        scatter = _MEDIAN_SCATTER * _median(np.abs(own - middle), votes)
        return middle, max(scatter, unshared / math.sqrt(self._spares)) / math.sqrt(voters)

    def _shade(
        self, records: list[_Record], sectors: Integers, weights: Floats
    ) -> tuple[Floats, Floats]:
        """Each sector's loss on the low elements, against the clearer sectors, and its top."""
        shade_db, top_m = np.full((2, SECTORS), np.nan)
        contrasts_db = np.reshape([r.contrasts_db for r in records], (-1, len(self._cuts_m)))
        sectors = np.where(np.isnan(contrasts_db[:, 0]), -1, sectors)
        known = np.flatnonzero(_tally(sectors) >= _FEWEST_IN_SECTOR)
        if len(known) < 2:
            return shade_db, top_m
        shares = (sectors == known[:, None]) * weights
        shares /= shares.sum(axis=1, keepdims=True)
        contrasts_db = np.nan_to_num(contrasts_db)
        means_db, squares = shares @ contrasts_db, np.square(shares).sum(axis=1)
        scatter = (shares @ contrasts_db**2 - means_db**2).sum(axis=0) / (1 - squares).sum()
        # The level of the clearer sectors has an error of its own.
        errors_db = np.sqrt(np.outer(squares + squares.mean() / len(known), np.abs(scatter)))
        losses_db = np.quantile(means_db, 0.75, axis=0) - means_db
        shown = losses_db > errors_db * -stdtrit(max((1 / squares - 1).sum(), 1), _FALSE_SHADE)
        shade_db[known[(losses_db + _SURE * errors_db).max(axis=1) < _CLEAR_DB]] = 0.0
        for row in np.flatnonzero(shown.any(axis=1)):
            cut = np.argmax(losses_db[row] * shown[row])
            shade_db[known[row]], top_m[known[row]] = losses_db[row, cut], self._cuts_m[cut]
        return shade_db, top_m


def _shared(
    records: list[_Record], sources: Integers, votes: Floats, usable: Flags
) -> tuple[Floats, Floats]:
    """(records, elements): each error times other sources', and what a unit error would give."""
    facings = np.array([record.facing for record in records])
    facings /= np.linalg.norm(facings, axis=1, keepdims=True) + _TINY
    cosines = facings @ facings.T
    # A misplaced element's error turns with the bearing, so like bearings count most.
    pairs = np.exp(_LIKE_BEARINGS * (cosines - 1)) * votes
    pairs *= (sources[:, None] != sources) & (cosines < _SAME_BEARING)
    pairs /= pairs.sum(axis=1, keepdims=True) + _TINY
    errors = np.array([record.errors for record in records]) * usable
    strengths = np.array([record.strengths for record in records]) * usable
    shared = errors.real * (pairs @ errors.real) + errors.imag * (pairs @ errors.imag)
    return shared, strengths * (pairs @ strengths)


def _verdict(middle: float, doubt: float, before: bool | None) -> bool | None:
    low_deg, high_deg = _degrees([middle - _SURE * doubt, middle + _SURE * doubt]).tolist()
    harmful, harmless = low_deg > _HARMLESS_DEG, high_deg < _HARMFUL_DEG
    if harmful and harmless:
        return low_deg + high_deg > _HARMLESS_DEG + _HARMFUL_DEG if before is None else before
    return bool(harmful) if harmful or harmless else None


def _whole(excess: float, removable: float) -> float:
    """Noise hides excess, so a small one means a good array only if the shared error is known."""
    if math.isnan(removable):
        return excess if _degrees(excess) > _HARMFUL_DEG else math.nan
    return max(excess, removable)


def _sector(facing: Floats) -> int:
    """Minus one for an unknown bearing."""
    turns = math.atan2(facing[1], facing[0]) / (2 * math.pi)
    return round(turns * SECTORS) % SECTORS if facing.any() else -1


def _tally(sectors: Integers) -> Integers:
    return np.bincount(sectors[sectors >= 0], minlength=SECTORS)


def _median(values: Floats, weights: Floats) -> float:
    order = np.argsort(values)
    order = order[weights[order] > 0]
    middles = np.cumsum(weights[order]) - weights[order] / 2
    return float(np.interp(weights.sum() / 2, middles, values[order]))


def _degrees(error_power: ArrayLike) -> Floats:
    """The rms of the phases that would scatter this much power, for each unit that they leave."""
    return np.asarray(np.degrees(np.sqrt(np.log1p(np.maximum(error_power, 0)))))
