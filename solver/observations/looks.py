"""A look as evidence: the shape of one source's field across the array.

The screen has one covariance for a source anywhere. The exact likelihood has one for each zone of
range, since under a deep layer one zone hears only the surface layer and the next hears waves come
down from above. Each place within a zone also predicts one field. Giving that field a share of the
covariance changes it by rank one, so the inverse has a closed form.

An array's errors multiply the field. So unlike noise they leave its weak parts clean, and errors of
phase leave its magnitudes clean too. Only the screen takes them for noise.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from ductwatch.solver.arrays import Complexes, Floats, log_sum, power
from ductwatch.solver.refined.atlas import Place, places_of
from ductwatch.solver.refined.ensemble import BandFields, Ensemble, ReducedBand
from ductwatch.solver.refined.evidence import Fit, Unknown
from ductwatch.solver.refined.fields import ZONE_STEPS, Paths
from ductwatch.solver.refined.screen import LEAN_SPREAD_LOG_PRIOR, ArrayAtlas, Screen

# One motion sensor serves every look, so they share the size of its errors.
LEAN_SPREAD = Unknown("lean spread", tuple(LEAN_SPREAD_LOG_PRIOR.tolist()))


class ElementErrors(NamedTuple):
    """The variances of each element's, beyond a calibrated array's."""

    gain: float = 0.0  # in nepers
    phase: float = 0.0  # in radians


NO_ERRORS = ElementErrors()
# A sparse array does not show its errors as roughness, so their size is summed over. These are a
# calibrated array, cables 15 degrees off, and every flaw at once.
_HIDDEN_ERRORS = NO_ERRORS, ElementErrors(0.01, 0.07), ElementErrors(0.1, 0.5)
HIDDEN_ERROR = Unknown("hidden error", tuple(np.log([0.5, 0.3, 0.2]).tolist()))

_UNIFORM_CHANCE = 0.4  # that the air is the same all along a path
_SHARP_HEIGHT_RADIANS = 0.8  # of the steepest wave; a height known better is read exactly
_UNPLACED_STRIDE = 4  # of the ranges tried for a source of unknown range; more gain nothing
_NEGLIGIBLE_SHARE = 0.03  # of the likeliest place's
_BATCH_BYTES = 2**19  # of fields; larger copies leave the cache, and are faulted in each time
_TINY = np.float32(1e-30)


@dataclass(frozen=True, eq=False)
class LookObservation:
    """Its miss is the logarithm of how far out it lies, which is about 0 where it fits."""

    kind: ClassVar[str] = "array"

    band: ReducedBand
    fields: Complexes  # (leans, directions): the look, with each lean that it may have had removed
    lean_priors: Floats  # (lean spreads, leans); one row once the spread is settled
    noise_share: float
    place: Place
    # (lean spreads, airs): what the scan for leans has already found for an atlas's first airs
    scanned: Floats = field(default_factory=lambda: np.zeros((1, 0)))
    errors: ElementErrors | None = NO_ERRORS  # None where the array cannot show them

    @cached_property
    def _content(self) -> tuple[object, ...]:
        """So that the sampler's process knows a look that it has weighed before."""
        arrays = self.fields.tobytes(), self.lean_priors.tobytes()
        return self.band, *arrays, self.noise_share, repr(self.place), self.errors

    def __eq__(self, other: object) -> bool:
        return isinstance(other, LookObservation) and self._content == other._content

    def __hash__(self) -> int:
        return hash(self._content)

    @property
    def unknown(self) -> Unknown | None:
        if len(self.lean_priors) > 1:
            return LEAN_SPREAD
        return HIDDEN_ERROR if self.errors is None else None

    @cached_property
    def _with_each_error(self) -> list["LookObservation"]:
        return [replace(self, scanned=self.scanned[:, :0], errors=each) for each in _HIDDEN_ERRORS]

    @cached_property
    def _blur_share(self) -> float:
        return blurred(self.band, self.noise_share, self.errors or NO_ERRORS)

    @cached_property
    def _slips(self) -> Complexes:
        """(leans, ways, directions): each field is off by a standard normal times each way."""
        directions, (gain, phase) = self.band.directions, self.errors or NO_ERRORS
        each = (self.fields @ directions.T)[:, :, None] * directions
        ways = np.concatenate([math.sqrt(2 * gain) * each, 1j * math.sqrt(2 * phase) * each], 1)
        fewest = np.linalg.qr(np.ascontiguousarray(ways, np.complex64).view(np.float32), mode="r")
        return np.ascontiguousarray(fewest).view(np.complex64)

    @cached_property
    def settled(self) -> list["LookObservation"]:
        """The same look for each lean spread, which the exact likelihood has time for one of."""
        rows = zip(self.lean_priors[:, None], self.scanned[:, None], strict=True)
        return [replace(self, lean_priors=priors, scanned=scanned) for priors, scanned in rows]

    def screen(self, screen: Screen) -> Fit:
        if self.unknown is HIDDEN_ERROR:
            return _stacked([each.screen(screen) for each in self._with_each_error])
        atlas, rows, airs = screen.atlases[self.band], screen.rows, len(screen.airs)
        assert isinstance(atlas, ArrayAtlas)
        if isinstance(rows, slice) and airs <= self.scanned.shape[1]:
            return Fit(self.scanned[:, :airs])
        fits = atlas.screen(self.fields, self.lean_priors, self._blur_share, rows)
        if isinstance(rows, slice):
            return Fit(fits)
        return Fit(fits, np.log(atlas.distances(self.fields, self._blur_share, rows)))

    def weigh(self, ensemble: Ensemble) -> Fit:
        if self.unknown is HIDDEN_ERROR:
            return _stacked([each.weigh(ensemble) for each in self._with_each_error])
        heard = ensemble.bands[self.band]
        assert isinstance(heard, BandFields)
        each = [self._weigh(heard, priors) for priors in self.lean_priors]
        fits, distances = (np.array(rows) for rows in zip(*each, strict=True))
        return Fit(self.band.cooling * fits, np.log(distances.min(axis=0)))

    def _weigh(self, heard: BandFields, lean_priors: Floats) -> tuple[Floats, Floats]:
        """Each air's log-likelihood, and how far out the look lies."""
        fits, distances = self._weigh_at(self.place, heard, lean_priors)
        if doubt := self.place.range_doubt:
            unranged = replace(self.place, range_m=math.nan)
            anywhere, nearest = self._weigh_at(unranged, heard, lean_priors)
            fits, anywhere = fits + math.log1p(-doubt), anywhere + math.log(doubt)
            distances = np.where(fits > anywhere, distances, nearest)
            fits = np.logaddexp(fits, anywhere)
        return fits, distances

    def _weigh_at(
        self, place: Place, tables: BandFields, lean_priors: Floats
    ) -> tuple[Floats, Floats]:
        band, tuning = self.band, self.band.tuning
        freedom, floor = tuning.degrees_of_freedom, band.disturbance(self._blur_share) / band.rank
        zones, by_zone, predicted = placed(band, place, tables)
        powers = tables.powers[:, zones]
        heard = self.fields @ tables.shapes[:, zones]  # (airs, zones, leans, directions)
        variances = powers + np.float32(floor)
        distances = (power(heard) @ (1 / variances)[..., None])[..., 0]
        outside = 1 - power(self.fields).sum(axis=1)
        tails = (freedom + band.rank) * np.log(1 + distances / freedom)
        fits = (np.log(lean_priors) - outside / floor).astype(np.float32) - tails
        log_volumes = np.log(variances).sum(axis=2)
        total = log_sum(fits) - band.charged * log_volumes + np.log(by_zone + _TINY)
        best = *np.indices(total.shape, sparse=True), fits.argmax(axis=2)
        ranged, nearest_lean, ratio = not math.isnan(place.range_m), heard[best], None
        as_noise = log_volumes + tails[best]
        if band.phased and self.errors != NO_ERRORS:
            slips = (self._slips[best[-1]] @ tables.shapes[:, zones]).view(np.float32)
            spread = slips.swapaxes(2, 3) @ slips
            np.einsum("azii->azi", spread)[:] += band.disturbance(self.noise_share) / band.rank
            volumes, own = _volumes_and_distances(nearest_lean, powers, spread)
            own = (freedom + band.rank) * np.log(1 + own / freedom)
            total += band.charged * (log_volumes - volumes) + tails[best] - own
            if predicted:
                scattered = tables.scattered[:, zones]
                ratio = _spread_fit(band, nearest_lean, powers, scattered, spread, *predicted)
                ratio += volumes + own
        elif predicted:
            fields, shares = predicted
            ratio, most = np.empty_like(total), math.ceil(_BATCH_BYTES / fields[0].nbytes)
            for rows in (slice(start, start + most) for start in range(0, len(fields), most)):
                some = nearest_lean[rows], powers[rows], tables.scattered[rows, zones]
                ratio[rows] = _coherent_fit(band, *some, floor, fields[rows], shares)
            ratio += as_noise
        if ratio is not None:
            chance = tuning.incoherent_chance
            trust = tuning.coherent_trust if ranged else tuning.unplaced_trust
            total += trust * np.logaddexp(math.log(chance), math.log1p(-chance) + ratio)
        nearest = np.take_along_axis(distances[best], total.argmax(axis=1)[:, None], axis=1)
        return log_sum(total), nearest[:, 0] / band.rank


def blurred(band: ReducedBand, noise_share: float, errors: ElementErrors) -> float:
    """The share of noise that would disturb a look as much as its noise and errors do."""
    more = (errors.gain + errors.phase * band.phased) * (1 - noise_share)
    return (noise_share + more) / (1 + more)


def _stacked(fits: list[Fit]) -> Fit:
    """One for each size of error. The miss is that under the greatest."""
    return Fit(np.concatenate([fit.log_likelihood for fit in fits]), fits[-1].miss)


def placed(
    band: ReducedBand, place: Place, tables: BandFields
) -> tuple[slice, Floats, tuple[Complexes, Floats] | None]:
    """The zones where the source may be, and their chances. Then, if any can be predicted, the
    fields (airs, zones, places..., directions) and the places' shares of their zones."""
    paths = band.paths
    places, ranges_m = places_of(paths), paths.ranges_m
    zones, by_zone = slice(None), tables.audible
    if ranges_m[0] - paths.step_m <= place.range_m <= ranges_m[-1] + paths.step_m:
        by_range = _along_path(paths, place, band.tuning.range_blur).reshape(-1, ZONE_STEPS)
        zones = _span(by_range.sum(axis=1))
        fields, by_range = tables.fields[:, zones], by_range[zones] + _TINY
        by_zone = by_range.sum(axis=1)
    elif math.isnan(place.range_m):
        fields = tables.fields[:, :, _UNPLACED_STRIDE // 2 :: _UNPLACED_STRIDE]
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


def _along_path(paths: Paths, place: Place, range_blur: float) -> Floats:
    """The chance of each range whose field in uniform air is like the source's."""
    sharp_m = math.hypot(place.range_error_m, 0.3 * paths.step_m)
    blurred_m = math.hypot(sharp_m, range_blur * place.range_m)
    humps = np.exp(-0.5 * ((paths.ranges_m - place.range_m) / [[sharp_m], [blurred_m]]) ** 2)
    return np.asarray(np.array([_UNIFORM_CHANCE, 1 - _UNIFORM_CHANCE]) / humps.sum(axis=1) @ humps)


def _span(shares: Floats) -> slice:
    likely = np.flatnonzero(shares > _NEGLIGIBLE_SHARE * shares.max())
    return slice(likely[0], likely[-1] + 1)


def _coherent_fit(
    band: ReducedBand,
    heard: Complexes,
    powers: Floats,
    scattered: Floats,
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
    # In a shadow the scattered field hides the predicted one.
    hiding = scattered[..., None, None] / np.float32(1 - share)
    norms, widened = np.moveaxis(sums @ np.square(parts) + hiding, 2, 0)
    closer = np.maximum(distance - share * (overlaps[:, :, 0] + overlaps[:, :, 1]) / widened, 0)
    fits = np.log(norms / widened) - (freedom + band.rank) * np.log(1 + closer / freedom)
    fits += np.log(shares / shares.sum(axis=1, keepdims=True)).astype(np.float32)
    return np.asarray(log_sum(fits) + np.log(inverse).sum(axis=2))


def _volumes_and_distances(
    heard: Complexes, powers: Floats, spread: Floats
) -> tuple[Floats, Floats]:
    """Under the covariance of `powers` plus a `spread` of real and imaginary parts."""
    size = spread.shape[-1]
    # With the look as a border, the factor's last row is the look made white.
    bordered = np.zeros((*spread.shape[:2], size + 1, size + 1), np.float32)
    bordered[..., :-1, :-1], bordered[..., -1, :-1] = spread, heard.view(np.float32)
    bordered[..., -1, -1] = 1e9
    np.einsum("azii->azi", bordered)[..., :-1] += powers.repeat(2, axis=2)
    factor = np.linalg.cholesky(bordered)
    volumes = np.log(np.einsum("azii->azi", factor)[..., :-1]).sum(axis=2)
    return volumes, np.square(factor[..., -1, :-1]).sum(axis=2)


def _spread_fit(
    band: ReducedBand,
    heard: Complexes,
    powers: Floats,
    scattered: Floats,
    spread: Floats,
    fields: Complexes,
    shares: Floats,
) -> Floats:
    """`_coherent_fit` under such a spread, where a field and i times it count apart."""
    freedom, share = band.tuning.degrees_of_freedom, band.tuning.coherent_share
    unit = np.eye(spread.shape[-1], dtype=np.float32)
    covariance = spread + unit * ((1 - share) * powers).repeat(2, axis=2)[..., None]
    inverse = np.linalg.inv(covariance)
    look = heard.view(np.float32)[..., None]
    whitened = inverse @ look
    distance = (whitened * look).sum(axis=2)
    fields = np.ascontiguousarray(fields).reshape(len(fields), *shares.shape, -1)
    norms = power(fields).sum(axis=3) + scattered[..., None] / np.float32(1 - share) + _TINY
    fields = fields * np.sqrt(share / norms)[..., None]
    pair = np.stack([fields, 1j * fields]).view(np.float32)
    first, second = (pair @ whitened)[..., 0]
    (a, b), (_, c) = np.einsum("pazfi,qazfi->pqazf", pair @ inverse, pair)
    widened = (1 + a) * (1 + c) - b**2
    explained = ((1 + c) * first**2 + (1 + a) * second**2 - 2 * b * first * second) / widened
    closer = np.maximum(distance - explained, 0)
    fits = -np.log(widened) / 2 - (freedom + band.rank) * np.log(1 + closer / freedom)
    fits += np.log(shares / shares.sum(axis=1, keepdims=True)).astype(np.float32)
    return np.asarray(log_sum(fits) - np.linalg.slogdet(covariance).logabsdet / 2)
