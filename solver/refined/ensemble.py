"""A few hundred airs with their whole fields, against which a look is weighed in full.

The atlas has one covariance for a source anywhere. Here each zone of range has its own, since under
a deep layer one zone hears only the surface layer and the next hears waves come down from above.
Each place within a zone also predicts one field. Giving that field a share of the covariance
changes it by rank one, so the inverse has a closed form.
"""

import dataclasses
import math
from dataclasses import dataclass
from typing import Self, TypeVar

import numpy as np

from ductwatch.solver.arrays import Complexes, Floats, Integers, log_sum, power
from ductwatch.solver.refined.atlas import blank_entries, places_of
from ductwatch.solver.refined.evidence import Evidence, LookEvidence
from ductwatch.solver.refined.fields import ZONE_STEPS, fields_at_mast
from ductwatch.solver.refined.likelihood import ReducedBand
from ductwatch.solver.refined.prior import Airs, m_units
from ductwatch.solver.refined.shapes import Shapes, read_shapes

_UNIFORM_CHANCE = 0.4  # that the air is the same all along a path
_SHARP_HEIGHT_RADIANS = 0.8  # of the steepest wave; a height known better is read exactly
_UNPLACED_STRIDE = 4  # of the ranges tried for a source of unknown range; more gain nothing
_NEGLIGIBLE_SHARE = 0.03  # of the likeliest place's
_BATCH_BYTES = 2**19  # of fields; larger copies leave the cache, and are faulted in each time
_TINY = np.float32(1e-30)


@dataclass(frozen=True)
class BandFields:
    """What one array hears of each air."""

    audible: Floats  # (airs, zones): the chance that a source which is heard lies there
    powers: Floats  # (airs, zones, directions): the covariance's eigenvalues
    shapes: Complexes  # (airs, zones, directions, directions): its eigenvectors, conjugated
    fields: Complexes  # (airs, zones, steps, source heights, directions), along those eigenvectors
    levels_db: Floats  # (airs, knots)

    @classmethod
    def of(cls, band: ReducedBand, airs: Airs, table: Floats) -> Self:
        paths, places, tuning = band.paths, places_of(band.paths), band.tuning
        zones = len(airs), len(places.zone_shares)
        away = np.abs(np.subtract.outer(*[np.arange(zones[1])] * 2))
        mixing = (away == 0) + tuning.neighbour_share * (away == 1)
        mixing = (mixing + tuning.anywhere_share * places.zone_shares).astype(np.float32)
        fields = np.empty((*zones, ZONE_STEPS, len(paths.sources_m), band.rank), np.complex64)
        audible, powers = np.empty(zones, np.float32), np.empty((*zones, band.rank), np.float32)
        shapes = np.empty((*zones, band.rank, band.rank), np.complex64)
        levels_db = blank_entries(paths, 1).levels_db.repeat(len(airs), axis=0)

        def take(rows: Integers, part: Complexes) -> None:
            covariances, own_db = places.summarise(part, airs.scatter_db[rows])
            levels_db[rows] = own_db + band.gain_db(places.anywhere(covariances))[:, None]
            traces = np.einsum("azii->az", covariances)
            audible[rows] = traces * places.zone_shares / (traces @ places.zone_shares)[:, None]
            mixed = (mixing / traces[:, None, :]) @ covariances.reshape(*traces.shape, -1)
            powers[rows], vectors = band.spectra(mixed.reshape(covariances.shape))
            shapes[rows] = vectors.conj()
            part = part.reshape(*traces.shape, -1, paths.functions)
            fields[rows] = (part @ (band.sampling.T @ shapes[rows])).reshape(-1, *fields.shape[1:])

        fields_at_mast(paths, airs, table, take)
        return cls(audible, powers, shapes, fields, levels_db)

    def weigh(self, look: LookEvidence) -> tuple[Floats, Floats]:
        """Each air's log-likelihood, and how far out the look lies: about 1 where it fits."""
        fits, distances = self._weigh(look)
        if doubt := look.place.range_doubt:
            unranged = dataclasses.replace(look.place, range_m=math.nan)
            anywhere, nearest = self._weigh(dataclasses.replace(look, place=unranged))
            fits, anywhere = fits + math.log1p(-doubt), anywhere + math.log(doubt)
            distances = np.where(fits > anywhere, distances, nearest)
            fits = np.logaddexp(fits, anywhere)
        return look.band.cooling * fits, distances

    def _weigh(self, look: LookEvidence) -> tuple[Floats, Floats]:
        band, tuning = look.band, look.band.tuning
        freedom, floor = tuning.degrees_of_freedom, band.disturbance(look.noise_share) / band.rank
        zones, by_zone, predicted = self._placed(look)
        powers = self.powers[:, zones]
        heard = look.fields @ self.shapes[:, zones]  # (airs, zones, leans, directions)
        variances = powers + np.float32(floor)
        distances = (power(heard) @ (1 / variances)[..., None])[..., 0]
        outside = 1 - power(look.fields).sum(axis=1)
        tails = (freedom + band.rank) * np.log(1 + distances / freedom)
        fits = (np.log(look.lean_priors) - outside / floor).astype(np.float32) - tails
        log_volumes = np.log(variances).sum(axis=2)
        total = log_sum(fits) - band.charged * log_volumes + np.log(by_zone + _TINY)
        best = *np.indices(total.shape, sparse=True), fits.argmax(axis=2)
        if predicted:
            (fields, shares), nearest_lean = predicted, heard[best]
            ratio, most = np.empty_like(total), math.ceil(_BATCH_BYTES / fields[0].nbytes)
            for rows in (slice(start, start + most) for start in range(0, len(fields), most)):
                own = nearest_lean[rows], powers[rows]
                ratio[rows] = _coherent_fit(band, *own, floor, fields[rows], shares)
            ratio += log_volumes + tails[best]
            chance, placed = tuning.incoherent_chance, not math.isnan(look.place.range_m)
            trust = tuning.coherent_trust if placed else tuning.unplaced_trust
            total += trust * np.logaddexp(math.log(chance), math.log1p(-chance) + ratio)
        nearest = np.take_along_axis(distances[best], total.argmax(axis=1)[:, None], axis=1)
        return log_sum(total), nearest[:, 0] / band.rank

    def _placed(self, look: LookEvidence) -> tuple[slice, Floats, tuple[Complexes, Floats] | None]:
        """The zones where the source may be, and their chances. Then, if any can be predicted, the
        fields (airs, zones, places..., directions) and the places' shares of their zones."""
        paths, place = look.band.paths, look.place
        places, ranges_m = places_of(paths), paths.ranges_m
        zones, by_zone = slice(None), self.audible
        if ranges_m[0] - paths.step_m <= place.range_m <= ranges_m[-1] + paths.step_m:
            by_range = _along_path(look).reshape(-1, ZONE_STEPS)
            zones = _span(by_range.sum(axis=1))
            fields, by_range = self.fields[:, zones], by_range[zones] + _TINY
            by_zone = by_range.sum(axis=1)
        elif math.isnan(place.range_m):
            fields = self.fields[:, :, _UNPLACED_STRIDE // 2 :: _UNPLACED_STRIDE]
            by_range = np.ones(fields.shape[1:3])
        else:
            return zones, by_zone, None
        by_height = places.height_shares
        if 0 < place.height_m <= paths.source_height_m[1]:
            if place.height_error_m * paths.steepest_per_m < _SHARP_HEIGHT_RADIANS:
                read = paths.source_weights(place.height_m) @ fields.view(np.float32)
                return zones, by_zone, (read.view(np.complex64), by_range)
            error_m = math.hypot(place.height_error_m, 0.5 / paths.steepest_per_m)
            by_height = np.exp(-0.5 * ((paths.sources_m - place.height_m) / error_m) ** 2)
        elif not math.isnan(place.height_m):
            return zones, by_zone, None
        heights = _span(by_height)
        shares = (by_range[:, :, None] * by_height[heights]).reshape(len(by_range), -1)
        return zones, by_zone, (fields[:, :, :, heights], shares)


_Table = TypeVar("_Table", Airs, Shapes, BandFields)


def _along_path(look: LookEvidence) -> Floats:
    """The chance of each range whose field in uniform air is like the source's."""
    paths, place = look.band.paths, look.place
    sharp_m = math.hypot(place.range_error_m, 0.3 * paths.step_m)
    blurred_m = math.hypot(sharp_m, look.band.tuning.range_blur * place.range_m)
    humps = np.exp(-0.5 * ((paths.ranges_m - place.range_m) / [[sharp_m], [blurred_m]]) ** 2)
    return np.asarray(np.array([_UNIFORM_CHANCE, 1 - _UNIFORM_CHANCE]) / humps.sum(axis=1) @ humps)


def _span(shares: Floats) -> slice:
    likely = np.flatnonzero(shares > _NEGLIGIBLE_SHARE * shares.max())
    return slice(likely[0], likely[-1] + 1)


def _coherent_fit(
    band: ReducedBand,
    heard: Complexes,
    powers: Floats,
    floor: float,
    fields: Complexes,
    shares: Floats,
) -> Floats:
    """The log-likelihood of looks (airs, zones, directions), summed over each zone's places."""
    freedom, share = band.tuning.degrees_of_freedom, band.tuning.coherent_share
    inverse = 1 / ((1 - share) * powers + np.float32(floor))
    distance = (power(heard) * inverse).sum(axis=2, keepdims=True)
    # Real products, with the places last, are several times quicker than complex ones.
    in_rows = np.ascontiguousarray(fields).reshape(len(fields), *shares.shape, -1)
    parts = in_rows.view(np.float32).swapaxes(2, 3)
    whitened = heard * inverse
    overlaps = np.square(np.stack([whitened, 1j * whitened], axis=2).view(np.float32) @ parts)
    sums = np.stack([np.ones_like(inverse), 1 + share * inverse], axis=2).repeat(2, axis=3)
    norms, widened = np.moveaxis(sums @ np.square(parts) + _TINY, 2, 0)
    closer = np.maximum(distance - share * (overlaps[:, :, 0] + overlaps[:, :, 1]) / widened, 0)
    fits = np.log(norms / widened) - (freedom + band.rank) * np.log(1 + closer / freedom)
    fits += np.log(shares / shares.sum(axis=1, keepdims=True)).astype(np.float32)
    return np.asarray(log_sum(fits) + np.log(inverse).sum(axis=2))


@dataclass(frozen=True)
class Ensemble:
    """One row for each air."""

    airs: Airs
    m_units: Floats
    shapes: Shapes
    bands: dict[ReducedBand, BandFields]

    @classmethod
    def of(cls, airs: Airs, bands: list[ReducedBand]) -> Self:
        paper = bands[0].paths.paper
        table = m_units(airs, paper)
        heard = {band: BandFields.of(band, airs, table) for band in bands}
        return cls(airs, table, read_shapes(airs, table, paper), heard)

    @classmethod
    def gathered(cls, parts: list[tuple[Self, Integers]]) -> Self:
        """The given rows of each part, one after another."""
        wholes, rows = [whole for whole, _ in parts], [own for _, own in parts]
        return cls(
            _gathered([whole.airs for whole in wholes], rows),
            _stacked([whole.m_units for whole in wholes], rows),
            _gathered([whole.shapes for whole in wholes], rows),
            {b: _gathered([whole.bands[b] for whole in wholes], rows) for b in wholes[0].bands},
        )

    def log_likelihood(self, evidence: Evidence) -> Floats:
        total = evidence.aids(self.airs, {band: f.levels_db for band, f in self.bands.items()})
        fits = [self.bands[look.band].weigh(look)[0] for look in evidence.looks]
        total += evidence.by_source(np.array(fits)).sum(axis=0)
        return np.asarray(total + evidence.allowed.log_mask(self.airs, self.shapes))


def _gathered(tables: list[_Table], rows: list[Integers]) -> _Table:
    names = [column.name for column in dataclasses.fields(tables[0])]
    return type(tables[0])(*(_stacked([getattr(t, name) for t in tables], rows) for name in names))


def _stacked(arrays: list[np.ndarray], rows: list[Integers]) -> np.ndarray:
    """With no copy on the way, since fields take tens of megabytes."""
    ends = np.cumsum([len(own) for own in rows])
    stack = np.empty((ends[-1], *arrays[0].shape[1:]), arrays[0].dtype)
    for array, own, end in zip(arrays, rows, ends, strict=True):
        array.take(own, axis=0, out=stack[end - len(own) : end], mode="clip")
    return stack
