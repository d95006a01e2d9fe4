"""The screen: a fixed sample of the prior, against which evidence is weighed quickly and roughly.

It finds leans, strays and changes of air, and tells the sampler where to begin. It never
answers. Its likelihood of a look is not the exact one: the field is taken as Gaussian, with the
atlas's one covariance for a source anywhere, plus noise. The field's scale is left loose, which
gives Student's heavy tails.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ductwatch.solver.arrays import (
    Complexes,
    Floats,
    Integers,
    effective_count,
    for_each,
    log_sum,
    power,
    shares_of,
)
from ductwatch.solver.looks.leans import Leans
from ductwatch.solver.refined.antennas import AntennaBand, AntennaPaths
from ductwatch.solver.refined.atlas import (
    AtlasRequest,
    AtlasSpec,
    Entries,
    coarse_profiles,
    pack,
    unpack,
)
from ductwatch.solver.refined.ensemble import RadioBand, ReducedBand
from ductwatch.solver.refined.odds import Prior
from ductwatch.solver.refined.prior import Airs, sample_prior
from ductwatch.solver.refined.shapes import Shapes
from ductwatch.solver.refined.tuning import Tuning

# The rms of the leftover lean is itself unknown: a fixed array, then ever poorer sensors.
LEAN_SPREADS = np.radians([0.0, 0.03, 0.08, 0.2])
LEAN_SPREAD_LOG_PRIOR = np.log([0.7, 0.1, 0.1, 0.1])
_WILD_LEAN_SHARE = 0.003  # of looks, whose lean may be anything that is scanned
_LEAN_REACH = math.radians(0.7)  # a larger lean shows without any atlas, and is taken out first
_LEANS_KEPT = 7
_WIDEST_STEP = math.radians(0.08)  # a short array's own step would not tell the spreads apart
_SCOUTS = 600  # airs that choose those leans
# Noise and model error in the array's directions, as a share of the field. The atlas has a table
# for each, and the nearest is used: being wrong by a factor of two costs little.
_DISTURBANCE_LEVELS = np.array([0.006, 0.024, 0.09, 0.33])
TYPICAL_AIRS = 1500
# An array's errors lie where the field is strong. Noise that is even would take the quiet of the
# lowest elements for shade, so the typical airs have tables with this much of it `shaped` so.
_SHAPED_SHARE = 0.85
_FLATTENINGS = 24
_BATCH = 512
_TINY = np.float32(1e-30)


@dataclass(frozen=True)
class Scan:
    log_likelihood: Floats  # (lean spreads, airs)
    leans: Floats  # those that were summed over, from the field as given
    lean_priors: Floats  # (lean spreads, leans)
    fields: Complexes  # (leans, directions)
    step: float  # between the leans that were tried
    odds: Floats  # (leans,): of the shade that was undone with each, and part of its prior


class Shades(NamedTuple):
    """What may have shaded a look. One of them is nothing at all."""

    factors: Floats  # (shades, elements)
    chances: Floats


class ArrayAtlas:
    """An atlas as one array sees it: each air's inverse covariance, at a few noise levels."""

    def __init__(
        self,
        spec: AtlasSpec,
        entries: Entries,
        heights_m: Floats,
        tuning: Tuning,
        *,
        phased: bool = True,
    ) -> None:
        self.spec = spec
        self.shapes = Shapes.from_table(entries.shapes)
        typical = entries.covariances[:TYPICAL_AIRS]
        self.band = ReducedBand.of(spec.paths, heights_m, tuning, typical, phased=phased)
        # No look is cleaner than the model, so the tables below that would never be read.
        self._levels = _DISTURBANCE_LEVELS[self._nearest(_DISTURBANCE_LEVELS, 0.0) :]
        self.levels_db: Floats = entries.levels_db + self.band.gain_db(entries.covariances)[:, None]
        self._covariances: Floats | None = entries.covariances
        self._tables: dict[tuple[int, bool], tuple[Floats, Floats]] = {}

    @classmethod
    def of(cls, request: AtlasRequest, entries: Entries, tuning: Tuning) -> Self:
        heights_m = np.array(request.heights_m)
        return cls(request.spec, entries, heights_m, tuning, phased=request.phased)

    def prepare(self) -> None:
        """Make every table now, so that no update has to wait for one."""
        for level in range(len(self._levels)):
            self._table(level, shaped=False)
            self._table(level, shaped=True)
        self._covariances = None
        coarse_profiles(self.spec.paths.paper)

    def _table(self, level: int, *, shaped: bool) -> tuple[Floats, Floats]:
        """The packed inverse covariances, and their charged log-volumes."""
        if (level, shaped) not in self._tables:
            assert self._covariances is not None
            covariances = self._covariances[: TYPICAL_AIRS if shaped else None]
            band, airs, disturbance = self.band, len(covariances), self._levels[level]
            precisions, volumes = np.empty((airs, band.rank**2), "f4"), np.empty(airs, "f4")
            directions = band.directions.astype(np.float32)

            def invert(start: int) -> None:
                rows = slice(start, start + _BATCH)
                heard = _of_unit_trace(band.heard(covariances[rows]))
                if shaped:
                    powers = (directions @ heard * directions).sum(axis=2)
                    errors = _of_unit_trace(directions.T * powers[:, None] @ directions)
                    heard += _SHAPED_SHARE * disturbance * errors
                even = disturbance * (1 - _SHAPED_SHARE * shaped)
                np.einsum("aii->ai", heard)[:] += even / band.rank
                full = unpack(heard)
                precisions[rows] = pack(np.linalg.inv(full)).reshape(len(full), -1)
                volumes[rows] = band.charged * np.linalg.slogdet(full).logabsdet

            for_each(invert, range(0, airs, _BATCH))
            self._tables[level, shaped] = precisions, volumes
        return self._tables[level, shaped]

    def _nearest(self, levels: Floats, noise_share: float) -> int:
        return int(np.abs(np.log(levels / self.band.disturbance(noise_share))).argmin())

    def scan(
        self,
        field: Complexes,
        noise_share: float,
        leans: Leans,
        offset: float,
        airs: int,
        splits: int = 1,
        offset_error: float = 0.0,
        shades: Shades | None = None,
    ) -> Scan:
        """Against the first `airs`. `offset` is the lean already taken out of the field beyond
        what was expected of it. Leans are tried `splits` times in each of the array's steps."""
        step = min(leans.step, _WIDEST_STEP) / splits
        trials = _trial_leans(step)
        priors = lean_priors(trials + offset, np.hypot(LEAN_SPREADS, offset_error), step)
        if not self.band.phased:  # magnitudes show no lean
            trials, priors = np.zeros(1), np.ones((len(LEAN_SPREADS), 1))
        reduced, odds = self.reduced(field * leans.removal(trials), shades)
        most = (_LEANS_KEPT - 1) * splits + 2 * len(odds) - 1
        trials, priors = np.tile(trials, len(odds)), np.tile(priors, len(odds)) * odds.ravel()
        scouted = self.fits(reduced, noise_share, slice(_SCOUTS))
        promise = np.exp(scouted - scouted.max()).sum(axis=1) * priors.mean(axis=0)
        promise[trials == trials[np.abs(trials + offset).argmin()]] = np.inf
        kept = np.argsort(-promise)[:most]
        summed = self.screen(reduced[kept], priors[:, kept], noise_share, slice(airs))
        return Scan(summed, trials[kept], priors[:, kept], reduced[kept], step, odds.ravel()[kept])

    def reduced(self, fields: Complexes, shades: Shades | None) -> tuple[Complexes, Floats]:
        """Fields in the band's directions, with each shade undone in turn, and no louder for it.
        Then their odds, (shades, fields), which allow for how the undoing stretches them."""
        directions = self.band.directions
        reduced = fields.conj() @ directions  # the paper's sign convention is the conjugate of IQ
        if shades is None:
            return reduced.astype(np.complex64), np.ones((1, len(fields)))
        undoing = np.linalg.inv(directions.T * shades.factors[:, None, :] @ directions)
        stretched = reduced @ undoing
        growth = power(stretched).sum(axis=2) / (power(reduced).sum(axis=1) + _TINY) + _TINY
        volumes = 2 * np.linalg.slogdet(undoing).logabsdet[:, None]
        odds = np.exp(np.clip(volumes - self.band.rank * np.log(growth), -30, 30))
        stretched /= np.sqrt(growth)[..., None]
        return stretched.reshape(odds.size, -1).astype(np.complex64), odds * shades.chances[:, None]

    def screen(
        self,
        reduced: Complexes,
        priors: Floats,
        noise_share: float,
        rows: Integers | slice,
        *,
        shaped: bool = False,
    ) -> Floats:
        """The log-likelihood of these airs, summed over leans with each row of the priors."""
        fits = self.fits(reduced, noise_share, rows, shaped=shaped)
        peak = fits.max()
        summed = priors.astype(np.float32) @ np.exp(np.maximum(fits - peak, -60))
        return np.asarray(np.float32(self.band.cooling) * (np.log(summed) + peak))

    def lean_of(
        self, scan: Scan, noise_share: float, spread: int, rows: Integers
    ) -> tuple[float, float]:
        """The mean and variance of a look's lean, if the air is one of `rows`."""
        fits = self.fits(scan.fields, noise_share, rows)
        # Rows drawn from a posterior that holds this look must not be weighed by it twice.
        joint = np.exp(fits - fits.max(axis=0)) * scan.lean_priors[spread, :, None]
        weights = (joint / joint.sum(axis=0)).mean(axis=1)
        mean = float(weights @ scan.leans)
        return mean, float(weights @ (scan.leans - mean) ** 2)

    def distances(self, reduced: Complexes, noise_share: float, rows: Integers) -> Floats:
        """How far out a look lies for each air, at its best lean: about 1 where it fits."""
        precisions, _ = self._table(self._nearest(self._levels, noise_share), shaped=False)
        return np.asarray(_squared(reduced, precisions[rows]).min(axis=0) / self.band.rank)

    def fits(
        self,
        reduced: Complexes,
        noise_share: float,
        rows: Integers | slice,
        *,
        shaped: bool = False,
    ) -> Floats:
        """Log-likelihoods, (fields, airs)."""
        precisions, volumes = self._table(self._nearest(self._levels, noise_share), shaped=shaped)
        freedom, rank = self.band.tuning.degrees_of_freedom, self.band.rank
        fits = _squared(reduced / np.float32(math.sqrt(freedom)), precisions[rows])
        fits += 1
        np.log(fits, out=fits)
        fits *= -(freedom + rank)
        fits -= volumes[rows]
        outside = 1 - power(reduced).sum(axis=1, keepdims=True)
        # As the exact likelihood charges it, since that takes its floors for strays from here.
        fits -= outside * np.float32(rank / self.band.disturbance(noise_share))
        return fits


class AntennaAtlas:
    def __init__(self, spec: AtlasSpec, entries: Entries, tuning: Tuning) -> None:
        assert isinstance(spec.paths, AntennaPaths)
        self.spec, self.band = spec, AntennaBand(spec.paths, tuning)
        self.shapes, self.levels_db = Shapes.from_table(entries.shapes), entries.levels_db

    def prepare(self) -> None:
        """Its one table is ready as it is stored."""


Atlas = ArrayAtlas | AntennaAtlas


def atlas_of(request: AtlasRequest, entries: Entries, tuning: Tuning) -> Atlas:
    if isinstance(request.spec.paths, AntennaPaths):
        return AntennaAtlas(request.spec, entries, tuning)
    return ArrayAtlas.of(request, entries, tuning)


def _of_unit_trace(matrices: Floats) -> Floats:
    return np.asarray(matrices / (np.einsum("aii->a", matrices)[:, None, None] + _TINY))


def _squared(reduced: Complexes, precisions: Floats) -> Floats:
    products = pack(reduced[:, :, None] * reduced[:, None, :].conj()).reshape(len(reduced), -1)
    return np.ascontiguousarray((precisions @ products.T).T)


@dataclass(frozen=True, eq=False)
class Screen:
    airs: Airs
    log_prior: Floats
    atlases: Mapping[RadioBand, Atlas]
    rows: Integers | slice  # of these airs in the atlases

    @classmethod
    def of(cls, atlases: Collection[Atlas], prior: Prior, count: int | None = None) -> Self:
        """The first `count` airs of the atlases, or all."""
        first = min(atlases, key=lambda atlas: len(atlas.spec.airs))
        airs = sample_prior(count or len(first.spec.airs))
        rows = slice(len(airs))
        log_prior = prior.log_odds(airs, first.shapes[rows], first.band.tuning.paper_odds)
        by_band: dict[RadioBand, Atlas] = {atlas.band: atlas for atlas in atlases}
        return cls(airs, (log_prior - log_sum(log_prior)).astype(np.float32), by_band, rows)

    def __getitem__(self, rows: Integers) -> Self:
        """A few of its airs, for which there is time to say how well evidence fits."""
        return type(self)(self.airs[rows], self.log_prior[rows], self.atlases, rows)


def flattened(log_prior: Floats, scores: Floats, count: float) -> Floats:
    """The screen's weights, evened out until `count` airs carry them, or nearly as many as can.

    It is too rough to pick out a few airs. No published figure comes from these weights.
    """
    tried = [log_prior + scores]
    while effective_count(tried[-1]) < count and len(tried) < _FLATTENINGS:
        tried.append(log_prior + np.float32(0.8 ** len(tried)) * scores)
    counts = effective_count(np.array(tried))
    return shares_of(tried[(counts >= min(count, 0.7 * counts.max())).argmax()])


def lean_priors(leans: Floats, spreads: Floats, step: float) -> Floats:
    """(spreads, leans), each a share of the whole line and not only of what is scanned."""
    spreads = np.hypot(spreads, step / 3)[:, None]
    density = np.exp(-0.5 * (leans / spreads) ** 2) * step / (spreads * math.sqrt(2 * math.pi))
    return np.asarray(np.minimum(density, 1) + _WILD_LEAN_SHARE / len(_trial_leans(step)))


def _trial_leans(step: float) -> Floats:
    reach = math.ceil(_LEAN_REACH / step)
    return np.arange(-reach, reach + 1) * step
