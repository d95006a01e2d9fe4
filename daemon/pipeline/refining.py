"""Gathers from the window all the evidence that `refined` weighs, and has it weighed."""

import math
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass

from ductwatch.daemon.config.estimation import EstimationSettings, RefinedSettings
from ductwatch.daemon.pipeline.answers import Answer, refined_answer
from ductwatch.daemon.pipeline.channels import Channel
from ductwatch.daemon.pipeline.weighing import Survey, sighting
from ductwatch.daemon.pipeline.window import Source
from ductwatch.solver.air.weather import WeatherReading, weather_evidence
from ductwatch.solver.arrays import Floats
from ductwatch.solver.refined.evidence import (
    Evidence,
    LevelEvidence,
    LookEvidence,
    Place,
    atlas_log_prior,
)
from ductwatch.solver.refined.kind import PublishedKind
from ductwatch.solver.refined.likelihood import ArrayAtlas
from ductwatch.solver.refined.refiner import Refiner, Scanned, Searches
from ductwatch.solver.refined.shapes import Allowed

_NEAREST_LEVEL_SHARE = 0.8  # of the nearest range in the atlas; and likewise beyond the farthest
_MOST_LEVEL_MISS = 2.5  # standard deviations, for the typical source
_AGREEING_STRAY_CHANCE = 0.15  # below which the full weighing overrules the atlas's
_OLDEST_WEATHER_S = 900.0  # a front can pass in that time
_WEATHER_HELD_S = 30.0  # the bulk formulae take milliseconds, so not every gust goes through them


class LatestWeather:
    def __init__(self, *, live: bool) -> None:
        self._held_s = _WEATHER_HELD_S if live else 0.0
        self._reading: WeatherReading | None = None
        self._taken_s = self._heard_s = -math.inf

    def note(self, reading: WeatherReading, at_s: float) -> None:
        self._heard_s = at_s
        if at_s - self._taken_s >= self._held_s:
            self._reading, self._taken_s = reading, at_s

    def at(self, now_s: float) -> WeatherReading | None:
        return self._reading if now_s - self._heard_s <= _OLDEST_WEATHER_S else None


@dataclass(frozen=True)
class Refined:
    answer: Answer
    unexplained: bool  # even the likeliest airs fit the looks badly
    levels_unexplained: bool
    weather_used: bool
    weather_suspects: tuple[str, ...]
    agreeing: set[Source]  # those known to see the same air as the rest


class Refining:
    """What `refined` carries from one update to the next."""

    def __init__(self, searches: Searches) -> None:
        self.refiner = Refiner(searches)
        self._priors: dict[tuple[bool, Allowed], Floats] = {}
        self._kind = PublishedKind()

    def forget(self) -> None:
        self.refiner.forget()
        self._kind.doubt()

    def log_prior(self, atlas: ArrayAtlas, settings: EstimationSettings) -> Floats:
        key = atlas.spec.fine, _allowed(settings)
        if key not in self._priors:
            tuning = atlas.band.tuning
            self._priors[key] = atlas_log_prior(atlas.spec.airs, atlas.shapes, key[1], tuning)
        return self._priors[key]

    def refine(
        self,
        settings: EstimationSettings,
        survey: Survey,
        sources: Collection[Source],
        reading: WeatherReading | None,
        atlases: Mapping[Channel, ArrayAtlas],
        now_s: float,
    ) -> Refined:
        """`sources` are those whose levels may be believed."""
        allowed, ready = _allowed(settings), list(atlases.values())
        tuning = ready[0].band.tuning
        # The paper's air has no surface layer for the weather to speak of.
        weather = weather_evidence(reading) if reading and not allowed.paper_only else None
        evidence = Evidence(
            _look_evidence(survey, settings.refined),
            survey.sources,
            survey.stray_floors,
            _level_evidence(sources, atlases, settings.refined),
            weather,
            allowed,
            tuning,
        )
        origins: dict[Hashable, float] = dict(survey.tempering.items())
        log_prior = self.log_prior(ready[0], settings)
        seen = [sighting(held).scan for held in survey.tempering]
        scans = [scan.log_likelihood[survey.lean_spread] for scan in seen if scan]
        scanned = Scanned(evidence, ready, log_prior, scans, origins)
        posterior = self.refiner.posterior(scanned, now_s)
        airs, agreeing = posterior.airs, set()
        if posterior.strays is not None:
            strays = zip(survey.tempering, posterior.strays[survey.sources], strict=True)
            agreeing = {held.source for held, chance in strays if chance < _AGREEING_STRAY_CHANCE}
        sea = airs.strength_m_units, airs.stability_per_m
        chances = {kind: posterior.probability[kind] for kind in posterior.kinds}
        kind = self._kind.choose(chances, now_s, provisional=posterior.provisional)
        return Refined(
            refined_answer(posterior, kind, settings.draws),
            posterior.misfit > tuning.unexplained_ratio,
            posterior.level_miss > _MOST_LEVEL_MISS,
            weather is not None,
            weather.suspects(*sea, posterior.weights) if weather else (),
            agreeing,
        )


def _allowed(settings: EstimationSettings) -> Allowed:
    """`kinds` binds only `refined`: the other estimators judge leans by every kind."""
    if settings.estimator != "refined":
        return Allowed()
    return Allowed(settings.kinds, settings.bounds.evaporation_height_m)


def _look_evidence(survey: Survey, settings: RefinedSettings) -> dict[LookEvidence, float]:
    looks = {}
    for held, weight in survey.tempering.items():
        seen = sighting(held)
        assert seen.atlas and seen.scan
        if seen.evidence is None or seen.evidence[0] != survey.lean_spread:
            band = seen.atlas.band
            frequency_hz, range_m, height_m = seen.known.geometry.tolist()
            # The phases between modes grow with the carrier just as they do with range.
            place = _place(range_m * frequency_hz / band.paths.frequency_hz, height_m, settings)
            priors = seen.scan.lean_priors[survey.lean_spread]
            look = LookEvidence(band, seen.scan.fields, priors, seen.noise_share, place)
            seen.evidence = survey.lean_spread, look
        looks[seen.evidence[1]] = weight
    return looks


def _level_evidence(
    sources: Collection[Source], atlases: Mapping[Channel, ArrayAtlas], settings: RefinedSettings
) -> list[LevelEvidence]:
    """Of sources whose power is known, whether they are heard or not."""
    levels = []
    for source in sources:
        if (level := source.level) and (atlas := atlases.get(source.channel)):
            paths = atlas.band.paths
            near_m, far_m = paths.source_range_m
            too_near = level.range_m < _NEAREST_LEVEL_SHARE * near_m
            too_far = level.range_m > far_m / _NEAREST_LEVEL_SHARE
            if not (too_near or too_far or level.height_m > paths.sources_m[-1]):
                place = _place(level.range_m, level.height_m, settings)
                levels.append(LevelEvidence(atlas.band, level.path_gain_db, level.heard, place))
    return levels


def _place(range_m: float, height_m: float, settings: RefinedSettings) -> Place:
    # One and the same NaN, so that places that are equally unknown compare equal.
    range_m, height_m = (math.nan if math.isnan(value) else value for value in (range_m, height_m))
    return Place(range_m, height_m, settings.range_error_m, settings.source_height_error_m)
