"""A received level as evidence: how loud a source of known power is, or that it is not heard."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import ndtr

from ductwatch.solver.arrays import Floats
from ductwatch.solver.physics import wavenumber_per_m
from ductwatch.solver.refined.atlas import Place, places_of
from ductwatch.solver.refined.ensemble import Ensemble, ReducedBand
from ductwatch.solver.refined.evidence import Fit
from ductwatch.solver.refined.screen import Screen

# A source's power is good to 3 dB. The receiver's scale is good to 1.5, but that error is the same
# for every source, so it is counted as if three shared it.
_LEVEL_VARIANCE_DB2 = 3.0**2 + 3 * 1.5**2
_LEVEL_FREEDOM = 4.0
_SILENT_CHANCE = 0.1  # that a source said to be on is off, or points away
_NEAREST_SHARE = 0.8  # of the nearest range in the tables; and likewise beyond the farthest


@dataclass(frozen=True)
class LevelObservation:
    """Its miss is in standard deviations. A source that is not heard has none."""

    kind: ClassVar[str] = "levels"
    unknown: ClassVar[None] = None

    band: ReducedBand
    path_gain_db: float  # received over radiated power; if not `heard`, the most that it can be
    heard: bool
    place: Place

    @property
    def within_tables(self) -> bool:
        paths, place = self.band.paths, self.place
        near_m, far_m = paths.source_range_m
        too_near = place.range_m < _NEAREST_SHARE * near_m
        too_far = place.range_m > far_m / _NEAREST_SHARE
        return not (too_near or too_far or place.height_m > paths.sources_m[-1])

    def weigh(self, ensemble: Ensemble) -> Fit:
        return self._fit(ensemble.bands[self.band].levels_db)

    def screen(self, screen: Screen) -> Fit:
        return self._fit(screen.atlases[self.band].levels_db[screen.rows])

    def _fit(self, levels_db: Floats) -> Fit:
        """To tables (airs, knots)."""
        places, tuning = places_of(self.band.paths), self.band.tuning
        by_range = _at_knots(self.place.range_m, places.knot_ranges_m)
        if by_range is None:
            by_range, ranges_m = places.to_knot_ranges @ places.range_shares, places.knot_ranges_m
        else:
            ranges_m = np.full(len(by_range), self.place.range_m)
        by_height = _at_knots(self.place.height_m, places.knot_heights_m)
        if by_height is None:
            by_height = np.gradient(places.knot_heights_m) * (
                places.to_knot_heights @ places.height_shares
            )
        weights = np.outer(by_range, by_height).ravel()
        knots = np.flatnonzero(weights > 0.01 * weights.max())
        weights = (weights[knots] / weights[knots].sum()).astype(np.float32)
        free_db = 20 * np.log10(2 * wavenumber_per_m(self.band.paths.frequency_hz) * ranges_m)
        factors_db = levels_db.take(knots, axis=1)
        shadow_db = np.minimum(factors_db @ weights, 0)
        factors_db -= (self.path_gain_db + free_db[knots // len(by_height)]).astype(np.float32)
        mean_db = factors_db @ weights
        variance = np.square(factors_db) @ weights - mean_db**2
        variance += _LEVEL_VARIANCE_DB2 + tuning.fading_db**2
        variance += (tuning.shadow_error_share * shadow_db) ** 2
        miss = -mean_db / np.sqrt(variance)
        if not self.heard:
            return Fit(np.log(_SILENT_CHANCE + (1 - _SILENT_CHANCE) * ndtr(miss)))
        tail = (_LEVEL_FREEDOM + 1) * np.log(1 + miss**2 / _LEVEL_FREEDOM)
        return Fit(-(tail + np.log(variance)) / 2, np.abs(miss))


def _at_knots(value: float, knots: Floats) -> Floats | None:
    """Weights that read a table between its knots. None for NaN."""
    if math.isnan(value):
        return None
    place = np.interp(value, knots, np.arange(len(knots)))
    return np.asarray(np.maximum(1 - np.abs(np.arange(len(knots)) - place), 0))
