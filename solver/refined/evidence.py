"""All that is known at one moment: looks, received levels and the ship's weather."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from ductwatch.solver.air.weather import WeatherEvidence
from ductwatch.solver.arrays import Complexes, Floats, Integers, log_sum
from ductwatch.solver.physics import wavenumber_per_m
from ductwatch.solver.refined.atlas import places_of
from ductwatch.solver.refined.consensus import by_source, crowding
from ductwatch.solver.refined.likelihood import ReducedBand
from ductwatch.solver.refined.prior import AirFamily, Airs
from ductwatch.solver.refined.shapes import Allowed, Shapes
from ductwatch.solver.refined.tuning import Tuning

# A source's power is good to 3 dB. The receiver's scale is good to 1.5, but that error is the same
# for every source, so it is counted as if three shared it.
_LEVEL_VARIANCE_DB2 = 3.0**2 + 3 * 1.5**2
_LEVEL_FREEDOM = 4.0
_SILENT_CHANCE = 0.1  # that a source said to be on is off, or points away


@dataclass(frozen=True)
class Place:
    """Where a source is said to be. NaN is unknown."""

    range_m: float = math.nan
    height_m: float = math.nan
    range_error_m: float = 0.0
    height_error_m: float = 0.0
    range_doubt: float = 0.0  # the chance that the range is wrong altogether


@dataclass(frozen=True, eq=False)
class LookEvidence:
    band: ReducedBand
    fields: Complexes  # (leans, directions): the look, with each lean that it may have had removed
    lean_priors: Floats
    noise_share: float
    place: Place


@dataclass(frozen=True)
class LevelEvidence:
    band: ReducedBand
    path_gain_db: float  # received over radiated power; if not `heard`, the most that it can be
    heard: bool
    place: Place

    def weigh(self, levels_db: Floats) -> tuple[Floats, Floats]:
        """For tables (airs, knots): the log-likelihood, and by how many standard deviations the
        source is louder than each table says."""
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
            return np.log(_SILENT_CHANCE + (1 - _SILENT_CHANCE) * ndtr(miss)), miss
        tail = (_LEVEL_FREEDOM + 1) * np.log(1 + miss**2 / _LEVEL_FREEDOM)
        return -(tail + np.log(variance)) / 2, miss


def _at_knots(value: float, knots: Floats) -> Floats | None:
    """Weights that read a table between its knots. None for NaN."""
    if math.isnan(value):
        return None
    place = np.interp(value, knots, np.arange(len(knots)))
    return np.asarray(np.maximum(1 - np.abs(np.arange(len(knots)) - place), 0))


@dataclass(frozen=True)
class Evidence:
    """Looks come with the weights of their log-likelihoods."""

    looks: dict[LookEvidence, float]
    sources: Integers  # of each look, numbered from zero
    # For each source, the log-likelihood that it is given however badly it fits: its path may run
    # through other air than the rest.
    stray_floors: Floats
    levels: list[LevelEvidence]
    weather: WeatherEvidence | None
    allowed: Allowed
    tuning: Tuning

    @cached_property
    def bands(self) -> list[ReducedBand]:
        every = [look.band for look in self.looks] + [level.band for level in self.levels]
        return list(dict.fromkeys(every))

    def in_lowest_band(self) -> "Evidence":
        """Of the bands that have looks. With one band this is the evidence itself."""
        if len(self.bands) == 1:
            return self
        band = min((look.band for look in self.looks), key=lambda band: band.paths.frequency_hz)
        sources = self.sources[[look.band == band for look in self.looks]]
        kept, sources = np.unique(sources, return_inverse=True)
        return replace(
            self,
            looks={look: weight for look, weight in self.looks.items() if look.band == band},
            sources=sources,
            stray_floors=self.stray_floors[kept],
            levels=[level for level in self.levels if level.band == band],
        )

    @property
    def level_weight(self) -> float:
        return self.tuning.level_weight * crowding(len(self.levels), self.tuning)

    def by_source(self, fits: Floats) -> Floats:
        """From the looks' log-likelihoods, (looks, airs), to the sources'."""
        own = by_source(fits, np.array(list(self.looks.values())), self.sources)
        floors = self.stray_floors[:, None].astype(np.float32)
        # NumPy's logaddexp takes five times as long.
        lesser = np.exp(np.maximum(-np.abs(own - floors), -60))
        return np.asarray(np.maximum(own, floors) + np.log(1 + lesser))

    def weather_log_likelihood(self, airs: Airs) -> Floats:
        if self.weather is None:
            return np.zeros(len(airs), np.float32)
        sea = airs.strength_m_units, airs.stability_per_m, airs.wave_rms_m
        return np.asarray(self.tuning.weather_weight * self.weather.log_likelihood(*sea), "f4")

    def aids(self, airs: Airs, levels_db: dict[ReducedBand, Floats]) -> Floats:
        """The log-likelihood of the levels and the weather."""
        total = self.weather_log_likelihood(airs)
        for level in self.levels:
            total += self.level_weight * level.weigh(levels_db[level.band])[0]
        return total


def family_odds(airs: Airs, tuning: Tuning) -> Floats:
    odds = {AirFamily.PAPER: tuning.paper_odds, AirFamily.LAYERED: tuning.layered_odds}
    return np.array([odds.get(family, 1.0) for family in AirFamily])[airs.family]


def atlas_log_prior(airs: Airs, shapes: Shapes, allowed: Allowed, tuning: Tuning) -> Floats:
    """Of each air in a sample of the prior that has the same number from every family."""
    log_weights = np.log(family_odds(airs, tuning)) + allowed.log_mask(airs, shapes)
    return np.asarray(log_weights - log_sum(log_weights), np.float32)
