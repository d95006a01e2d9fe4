"""One look's noise, lean and fit to the atlas: worked out once, and kept until the look changes."""

import math
from dataclasses import dataclass

import numpy as np

from ductwatch.solver.arrays import Complexes, Flags, Floats, Integers
from ductwatch.solver.estimation.bands import Options
from ductwatch.solver.looks.conditioning import Conditioner
from ductwatch.solver.looks.flatness import PLAINLY_FLAT_NOISE_SHARE, is_flat
from ductwatch.solver.looks.leans import FineMisalignment
from ductwatch.solver.looks.look import Geometry, Look
from ductwatch.solver.observations.looks import LookObservation
from ductwatch.solver.refined.screen import ArrayAtlas, Scan, lean_priors

# Element phases that are 25 degrees off leave 17 % unexplained and double the error; 35 degrees
# leave this much, and the estimate is no longer worth having.
_MISFIT_SHARE = 0.28
_ROUGHNESS_SCATTER = 1.3  # how far roughness may overstate the noise by chance
_NOISIEST_SHARE = 0.7
_CLEAN_SHARE = 0.002  # below the model's own error
_GROWTH = 1.3  # at 2,000 frames a second this saves a third of each update's time
_SWEPT_GROWTH = 2
_ROUGH_LEAN_ERROR = math.radians(0.25)
# Beyond this the heave that comes with such motion is unknown too, and the look is not used.
MOST_LEFTOVER_LEAN = math.radians(0.35)


@dataclass(eq=False)
class LookAnalysis:
    conditioner: Conditioner
    frames: int
    geometry: Geometry
    field: Complexes  # with `removed_lean` taken out
    removed_lean: float
    upright_field: Complexes  # with `lean` taken out
    lean_scatter: float
    noise_share: float  # of all that is not a smooth field
    misfit: bool  # it holds far more of that than its own noise explains
    unmoved: Complexes  # as the elements heard it
    flat: bool  # as far as its noise shows, it is the same on every element
    lean: float  # the best estimate, beyond what the sensor reported
    lean_variance: float  # infinite until something has measured it
    atlas: ArrayAtlas | None = None
    scan: Scan | None = None
    fine: FineMisalignment | None = None  # that the scan allowed for
    lean_sources: int = 0  # how many sources showed the air in which `lean` was last estimated
    observation: LookObservation | None = None  # of that scan

    @classmethod
    def of(
        cls, look: Look, conditioner: Conditioner, misalignment: Floats, usable: Flags
    ) -> "LookAnalysis":
        geometry, field = look.geometry, look.field
        expected = float(geometry.direction @ misalignment)
        lean = float(conditioner.find_leans(field[None], np.array([expected]))[0])
        field = field * conditioner.leans.removal(lean)
        roughness, noise = conditioner.roughness(field), look.noise_share
        misfit = roughness - _ROUGHNESS_SCATTER * noise > _MISFIT_SHARE * (1 - noise)
        variance = math.inf if lean == expected else _ROUGH_LEAN_ERROR**2
        share = max(roughness, noise)
        unmoved = look.unmoved
        (flat,) = is_flat(unmoved[None, usable], conditioner.heights_m[usable], share)
        return cls(
            conditioner,
            look.frames,
            geometry,
            field,
            lean,
            field,
            look.lean_scatter,
            share,
            misfit,
            unmoved,
            bool(flat),
            lean,
            variance,
        )

    def outgrown_by(self, look: Look, *, swept: bool) -> bool:
        """A clean look is worked over again only when it has grown enough to make a difference."""
        if swept:  # the pulses that speak for a sweep are clean enough by themselves
            ranged = math.isnan(self.geometry.path[1]) and not math.isnan(look.geometry.path[1])
            return ranged or look.frames >= _SWEPT_GROWTH * self.frames
        return look.noise_share > _CLEAN_SHARE or look.frames > _GROWTH * self.frames

    @property
    def common(self) -> bool:
        """Plainly a signal that all elements share, and no field from the sea."""
        return self.flat and self.noise_share < PLAINLY_FLAT_NOISE_SHARE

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
        return math.hypot(self.lean - self.geometry.direction @ misalignment, self.lean_scatter)

    def scanned(
        self,
        atlas: ArrayAtlas,
        misalignment: Floats,
        fine: FineMisalignment | None,
        airs: int,
        *,
        swept: bool,
    ) -> Scan:
        direction = self.geometry.direction
        swung = swept and direction.any()
        fine = fine if swung else None
        if self.scan is None or self.atlas is not atlas or self.fine is not fine:
            offset = self.removed_lean - float(direction @ (fine.angles if fine else misalignment))
            error = math.sqrt(direction @ fine.covariance @ direction) if fine else 0.0
            self.atlas, self.fine, self.lean_sources, self.observation = atlas, fine, 0, None
            # Half a step of lean leaves 2 % of a field, which is far more than a sweep's noise.
            leans, splits = self.conditioner.leans, 2 if swung else 1
            self.scan = atlas.scan(self.field, self.noise_share, leans, offset, airs, splits, error)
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
            self.observation = LookObservation(
                band, scan.fields, scan.lean_priors, self.noise_share, place, scan.log_likelihood
            )
        return self.observation

    def fit_with(self, misalignments: Floats, lean_error: float, airs: Integers) -> Floats:
        """Of a scanned look: its log-likelihood, (misalignments, airs)."""
        assert self.atlas and self.scan
        scan, expected = self.scan, misalignments @ self.geometry.direction
        misses = scan.leans + self.removed_lean - expected[:, None]
        priors = lean_priors(misses, np.array([lean_error]), scan.step)
        return self.atlas.screen(scan.fields, priors, self.noise_share, airs)

    def settle_lean(self, spread: int, rows: Integers, sources: int) -> None:
        """Estimate the lean, given that the air is one of the atlas's `rows`.

        One source alone can pass a lean off as another air, so it is done again as more are heard.
        """
        if self.atlas and self.scan and sources > self.lean_sources:
            further, self.lean_variance = self.atlas.lean_of(
                self.scan, self.noise_share, spread, rows
            )
            self.lean, self.lean_sources = self.removed_lean + further, sources
            self.upright_field = self.field * self.conditioner.leans.removal(further)
