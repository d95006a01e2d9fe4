"""One look's noise, lean and fit to the atlas: worked out once, and kept until the look changes."""

import math
from dataclasses import dataclass

import numpy as np

from ductwatch.solver.arrays import Complexes, Floats, Integers, power
from ductwatch.solver.estimation.bands import NO_FINDINGS, Band, Findings, Options
from ductwatch.solver.looks.conditioning import Conditioner
from ductwatch.solver.looks.flatness import PLAINLY_FLAT_NOISE_SHARE, is_flat, is_tall
from ductwatch.solver.looks.groups import groups_between
from ductwatch.solver.looks.leans import FineMisalignment
from ductwatch.solver.looks.look import Geometry, Look
from ductwatch.solver.looks.smoothness import SmoothFields
from ductwatch.solver.observations.looks import ElementErrors, LookObservation, blurred
from ductwatch.solver.refined.ensemble import ReducedBand
from ductwatch.solver.refined.screen import (
    LEAN_SPREADS,
    ArrayAtlas,
    Scan,
    Shades,
    lean_priors,
)

# The paper's algorithms cannot widen their answer. Phases that are 35 degrees off leave this much
# of a field rough, and their estimate is then no longer worth having.
_ROUGH_SHARE = 0.28
# Of the roughness that random phases would give it. Phases that are 55 degrees off reach this.
_SCRAMBLED_SHARE = 0.7
_SCRAMBLINGS = 8
_ROUGHNESS_SCATTER = 1.3  # how far roughness may overstate the noise by chance
_CALIBRATED_SHARE = 0.01  # of roughness, which is 0.5 dB and 5 degrees; the model's error covers it
_NOISIEST_SHARE = 0.7
_CLEAN_SHARE = 0.002  # below the model's own error
_GROWTH = 1.3  # at 2,000 frames a second this saves a third of each update's time
_SWEPT_GROWTH = 2
_MOST_BEND_LEANS = 16  # to either side
_ROUGH_LEAN_ERROR = math.radians(0.25)
# Beyond this the heave that comes with such motion is unknown too, and the look is not used.
MOST_LEFTOVER_LEAN = math.radians(0.35)


@dataclass(eq=False)
class LookAnalysis:
    conditioner: Conditioner
    frames: int
    geometry: Geometry
    field: Complexes  # with `removed_lean` taken out, and its groups joined
    unjoined: Complexes  # the same, with any steps of phase left in
    steps_m: tuple[float, ...]  # that were joined
    removed_lean: float
    upright_field: Complexes  # with `lean` and the bend taken out
    lean_scatter: float
    noise_share: float  # of all that is not a smooth field
    own_noise_share: float  # of the receiver's noise alone
    error_share: float  # of the array's errors, beyond a calibrated one's
    gain_part: float  # of those errors, the part that is of gain and not of phase
    joining_share: float  # that the joins between its groups may have wrong
    rough: bool  # too much so for the paper's algorithms
    misfit: bool  # its phases might as well be random
    unmoved: Complexes  # as the elements heard it
    flat: bool  # as far as its noise shows, it is the same on every element
    lean: float  # the best estimate, beyond what the sensor reported
    lean_variance: float  # infinite until something has measured it
    atlas: ArrayAtlas | None = None
    scan: Scan | None = None
    # What the scan allowed for, and by how much the lean that it expected differs from the removed.
    fine: FineMisalignment | None = None
    findings: Findings = NO_FINDINGS
    offset: float = 0.0
    offset_error: float = 0.0
    lean_sources: int = 0  # how many sources showed the air in which `lean` was last estimated
    observation: LookObservation | None = None  # of that scan

    @classmethod
    def of(cls, look: Look, band: Band, misalignment: Floats) -> "LookAnalysis":
        conditioner, steps_m = band.conditioner, band.findings.steps_m
        smooth, heights_m = conditioner.smooth, conditioner.heights_m
        groups = groups_between(steps_m, heights_m) if steps_m else conditioner.groups
        geometry, field = look.geometry, look.field
        expected = float(geometry.direction @ misalignment)
        lean = float(conditioner.find_leans(field[None], np.array([expected]), 0.0, groups)[0])
        unjoined = field * conditioner.leans.removal(lean)
        field, joining = groups.rejoined(unjoined, smooth) if groups else (unjoined, 0.0)
        noise = look.noise_share
        roughness = conditioner.roughness(field) if smooth.dense else 0.0
        excess = roughness - _ROUGHNESS_SCATTER * noise
        rough = excess > _ROUGH_SHARE * (1 - noise)
        share = max(roughness, noise)
        unmoved, errors = look.unmoved, max(excess - _CALIBRATED_SHARE, 0.0)
        return cls(
            conditioner,
            look.frames,
            geometry,
            field,
            unjoined,
            steps_m,
            lean,
            field,
            look.lean_scatter,
            share,
            noise,
            errors,
            _gain_part(field, smooth) if errors else 0.0,
            joining,
            rough,
            rough and roughness - noise > _SCRAMBLED_SHARE * (_scrambled(field, band) - noise),
            unmoved,
            is_common(unmoved, band, share, noise),
            lean,
            math.inf if lean == expected else _ROUGH_LEAN_ERROR**2,
        )

    def outgrown_by(self, look: Look, *, swept: bool) -> bool:
        """A clean look is worked over again only when it has grown enough to make a difference."""
        if swept:  # the pulses that speak for a sweep are clean enough by themselves
            ranged = math.isnan(self.geometry.path[1]) and not math.isnan(look.geometry.path[1])
            return ranged or look.frames >= _SWEPT_GROWTH * self.frames
        return look.noise_share > _CLEAN_SHARE or look.frames > _GROWTH * self.frames

    @property
    def common(self) -> bool:
        """Plainly a signal that all elements share, and no field from the sea.

        A real field may bend in phase alone, so one look of magnitudes never shows that.
        """
        plain = self.conditioner.phased and self.noise_share < PLAINLY_FLAT_NOISE_SHARE
        return self.flat and plain

    @property
    def usable(self) -> bool:
        return not self.misfit and not self.common and self.noise_share < _NOISIEST_SHARE

    @property
    def steady(self) -> bool:
        """Usable, and with no lean but a fixed one, which a crooked mast could explain."""
        swing = (
            self.lean_scatter if self.geometry.direction.any() else self.leftover_lean(np.zeros(2))
        )
        return self.usable and swing <= MOST_LEFTOVER_LEAN

    def leftover_lean(self, misalignment: Floats) -> float:
        """The rms over its frames."""
        expected = self.geometry.direction @ misalignment + self.bend_lean
        return math.hypot(self.lean - expected, self.lean_scatter)

    def _disturbances(self, band: ReducedBand, curve_share: float) -> tuple[float, ElementErrors]:
        """The share of noise that the likelihood allows for, and the errors."""
        weight, field_share = band.tuning.shared_error_weight, 1 - self.noise_share
        noise = (self.noise_share - self.error_share) / field_share
        # A join's error is smooth, like a curve's, so all of it falls in the field's directions.
        noise += weight * (self.joining_share + curve_share) * len(band.heights_m) / band.rank
        variance = weight * self.error_share / field_share
        errors = ElementErrors(self.gain_part * variance, (1 - self.gain_part) * variance)
        return noise / (1 + noise), errors

    def blur_share(self, atlas: ArrayAtlas) -> float:
        """The noise that the screen must allow for, to cover the array's errors too."""
        return blurred(atlas.band, *self._disturbances(atlas.band, self._curve_share))

    def own_blur_share(self, atlas: ArrayAtlas) -> float:
        """Without the bend's doubt, for fits that put the bend itself in question."""
        return blurred(atlas.band, *self._disturbances(atlas.band, 0.0))

    @property
    def bend_lean(self) -> float:
        """The part of its lean that the bend explains."""
        return self.conditioner.bends.lean_per_m * self._bend_m

    @property
    def _bend_m(self) -> float:
        """Toward its source."""
        return float(self.geometry.facing @ self.findings.bend_m)

    @property
    def _bend_variance_m2(self) -> float:
        facing, covariance = self.geometry.facing, self.findings.bend_covariance
        return 0.0 if covariance is None else float(facing @ covariance @ facing)

    @property
    def _curve_share(self) -> float:
        """Of its field, what the doubt of the bend's curve may leave wrong."""
        return self.conditioner.bends.radians_per_m**2 * self._bend_variance_m2

    @property
    def straight_field(self) -> Complexes:
        """Without the curve of the bend that its scan allowed for."""
        return self.field * self.conditioner.bends.removal(self._bend_m)

    def scanned(
        self,
        atlas: ArrayAtlas,
        findings: Findings,
        misalignment: Floats,
        fine: FineMisalignment | None,
        airs: int,
        *,
        swept: bool,
    ) -> Scan:
        direction = self.geometry.direction
        swung = swept and direction.any()
        fine = fine if swung else None
        known = self.atlas is atlas and self.fine is fine and self.findings is findings
        if self.scan is None or not known:
            self.atlas, self.fine, self.lean_sources, self.observation = atlas, fine, 0, None
            self.findings = findings
            expected = float(direction @ (fine.angles if fine else misalignment))
            self.offset = self.removed_lean - expected - self.bend_lean
            variance = direction @ fine.covariance @ direction if fine else 0.0
            variance += self.conditioner.bends.lean_per_m**2 * self._bend_variance_m2
            self.offset_error = math.sqrt(variance)
            # Half a step of lean leaves 2 % of a field, which is far more than a sweep's noise.
            splits = 2 if swung else 1
            self.scan = atlas.scan(
                self.straight_field,
                self.blur_share(atlas),
                self.conditioner.leans,
                self.offset,
                airs,
                splits,
                self.offset_error,
                findings.shades,
            )
        return self.scan

    def observed(self, options: Options, range_doubt: float) -> LookObservation:
        """A scanned look as evidence."""
        assert self.atlas and self.scan
        if self.observation is None:
            band, scan = self.atlas.band, self.scan
            frequency_hz, range_m, height_m = self.geometry.path.tolist()
            # The phases between modes grow with the carrier just as they do with range.
            range_m *= frequency_hz / band.paths.frequency_hz
            place = options.place(range_m, height_m, range_doubt)
            noise_share, errors = self._disturbances(band, self._curve_share)
            self.observation = LookObservation(
                band,
                scan.fields,
                scan.lean_priors,
                noise_share,
                place,
                scan.log_likelihood,
                errors if self.conditioner.smooth.dense else None,
            )
        return self.observation

    def fit_with(self, misalignments: Floats, lean_error: float, airs: Integers) -> Floats:
        """Of a scanned look: its log-likelihood, (misalignments, airs)."""
        assert self.atlas and self.scan
        scan, expected = self.scan, misalignments @ self.geometry.direction + self.bend_lean
        misses = scan.leans + self.removed_lean - expected[:, None]
        priors = lean_priors(misses, np.array([lean_error]), scan.step) * scan.odds
        return self.atlas.screen(scan.fields, priors, self.blur_share(self.atlas), airs)

    @property
    def mostly_errors(self) -> bool:
        """Whether the array's errors disturb it more than noise does."""
        return 2 * self.error_share > self.noise_share

    def fit_shaded(self, factors: Floats, mixing: Floats, airs: int) -> Floats:
        """Of a scanned look: its log-likelihood, (mixtures of shades, lean spreads, airs)."""
        assert self.atlas and self.scan
        atlas, (leans, first) = self.atlas, np.unique(self.scan.leans, return_index=True)
        fields = self.straight_field * self.conditioner.leans.removal(leans)
        reduced, odds = atlas.reduced(fields, Shades(factors, np.ones(len(factors))))
        by_lean = (self.scan.lean_priors / self.scan.odds)[:, first]
        priors = np.einsum("ms,sl,pl->mpsl", mixing, odds, by_lean).reshape(-1, odds.size)
        blur_share = self.blur_share(atlas)
        fits = atlas.screen(reduced, priors, blur_share, slice(airs), shaped=self.mostly_errors)
        return fits.reshape(len(mixing), len(by_lean), -1)

    def fit_bent(self, curves_m: Floats, bends_m: Floats, reach: float, airs: Integers) -> Floats:
        """Likewise (2, bends toward its source, lean spreads, airs): read between a few `curves_m`,
        and then with each bend's lean alone. Leans are tried this far to either side."""
        assert self.atlas and self.scan
        atlas, conditioner, step = self.atlas, self.conditioner, self.scan.step
        step = max(step, reach / _MOST_BEND_LEANS)
        unbent = self.offset + self.bend_lean
        leans = np.arange(-round(reach / step), round(reach / step) + 1) * step - unbent
        removal = conditioner.bends.removal(curves_m)[:, None] * conditioner.leans.removal(leans)
        fields = self.field * removal.reshape(-1, len(self.field))
        reduced, odds = atlas.reduced(fields, self.findings.shades)
        misses = leans + unbent - conditioner.bends.lean_per_m * bends_m[:, None, None]
        by_lean = lean_priors(misses, LEAN_SPREADS, step)
        away_m = np.abs(np.outer([1, 0], bends_m)[..., None] - curves_m)
        by_curve = np.maximum(1 - away_m / np.diff(curves_m)[0], 0)
        priors = by_curve[:, :, None, None, :, None] * by_lean[:, :, None, None, :]
        priors = (priors * odds.reshape(len(odds), len(curves_m), -1)).reshape(-1, odds.size)
        fits = atlas.screen(reduced, priors, self.own_blur_share(atlas), airs)
        return fits.reshape(2, len(bends_m), len(LEAN_SPREADS), -1)

    def settle_lean(self, spread: int, rows: Integers, sources: int) -> None:
        """Estimate the lean, given that the air is one of the atlas's `rows`.

        One source alone can pass a lean off as another air, so it is done again as more are heard.
        """
        if self.atlas and self.scan and sources > self.lean_sources:
            further, self.lean_variance = self.atlas.lean_of(
                self.scan, self.blur_share(self.atlas), spread, rows
            )
            self.lean, self.lean_sources = self.removed_lean + further, sources
            self.upright_field = self.straight_field * self.conditioner.leans.removal(further)


def _gain_part(field: Complexes, smooth: SmoothFields) -> float:
    rough = smooth.precision_for(smooth.analyse(field[None])) @ field
    turned = rough * np.exp(-1j * np.angle(field - rough / 2))
    return float(np.square(turned.real).sum() / power(turned).sum())


def _scrambled(field: Complexes, band: Band) -> float:
    """How rough it would be with random phases. A field that few elements hold never is much."""
    if not band.phased:
        return 0.0
    turns = np.exp(2j * np.pi * np.random.default_rng(0).random((_SCRAMBLINGS, len(field))))
    return float(band.conditioner.least_roughness(field * turns).mean())


def is_common(field: Complexes, band: Band, roughness: float, noise_share: float) -> bool:
    """Whether it is the same on every element, on an array where no real field could be.

    Errors of phase can hide a field's shape, but leave it in the magnitudes.
    """
    usable, heights_m = band.array.monitor.usable, band.array.heights_m
    if not is_tall(heights_m) or not is_flat(field[None, usable], heights_m[usable], roughness)[0]:
        return False
    magnitudes = np.abs(field[None, usable]) + 0j
    return roughness < _ROUGHNESS_SCATTER * noise_share + _CALIBRATED_SHARE or bool(
        is_flat(magnitudes, heights_m[usable], roughness)[0]
    )
