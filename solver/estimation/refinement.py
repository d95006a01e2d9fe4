"""Gathers all the evidence that `refined` weighs, has it weighed, and chooses the kind of duct."""

import math
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, replace

from ductwatch.solver.air.weather import WeatherReading, weather_evidence
from ductwatch.solver.arrays import Floats
from ductwatch.solver.estimation.bands import Band, Options
from ductwatch.solver.estimation.sources import TrackedSource
from ductwatch.solver.estimation.weighing import SourceVote, WeightedLooks
from ductwatch.solver.refined.evidence import (
    Evidence,
    LevelEvidence,
    LookEvidence,
    Place,
    atlas_log_prior,
)
from ductwatch.solver.refined.likelihood import ArrayAtlas
from ductwatch.solver.refined.posterior import Posterior
from ductwatch.solver.refined.refiner import Refiner, Scanned, Searches
from ductwatch.solver.refined.shapes import Allowed

_NEAREST_LEVEL_SHARE = 0.8  # of the nearest range in the atlas; and likewise beyond the farthest
_MOST_LEVEL_MISS = 2.5  # standard deviations, for the typical source
_AGREEING_STRAY_CHANCE = 0.15  # below which the full weighing overrules the atlas's

_NONE_ODDS = 2.0  # a duct is declared only when it is twice as likely as none
# A rival gains ground for as long as it leads by more than the first odds, and the faster the more
# it leads. With a lead of four it takes a minute, which outlasts one unlucky search.
_TIED_ODDS, _PROOF_NAT_S = 1.5, 60.0
_PLAIN_ODDS = 100.0  # these need no time
_SEARCH_WAIT_S = 15.0  # the longest that a change of kind waits for a search to bear it out
_LEAST_CHANCE = 1e-9


@dataclass(frozen=True)
class Refined:
    posterior: Posterior
    kind: str  # the one to publish, which does not flicker as the likeliest would
    unexplained: bool  # even the likeliest airs fit the looks badly
    levels_unexplained: bool
    weather_used: bool
    weather_suspects: tuple[str, ...]
    agreeing: set[TrackedSource]  # those known to see the same air as the rest


class Refinement:
    """What `refined` carries from one update to the next."""

    def __init__(self, searches: Searches) -> None:
        self.refiner = Refiner(searches)
        self._priors: dict[tuple[bool, Allowed], Floats] = {}
        self._kind = PublishedKind()
        self._spoken_for: set[TrackedSource] = set()

    def forget(self) -> None:
        self.refiner.forget()
        self._kind.doubt()

    def take_side(self, vote: SourceVote) -> None:
        """When the estimate crosses a front, the kind that it had on the other side is void."""
        beyond = self._spoken_for & vote.troubles.keys()
        if vote.sector_deg and 2 * len(beyond) > len(self._spoken_for):
            self._kind = PublishedKind()
        self._spoken_for = vote.leftover_leans.keys() - vote.troubles.keys()

    def log_prior(self, atlas: ArrayAtlas, allowed: Allowed) -> Floats:
        key = atlas.spec.fine, allowed
        if key not in self._priors:
            tuning = atlas.band.tuning
            self._priors[key] = atlas_log_prior(atlas.spec.airs, atlas.shapes, allowed, tuning)
        return self._priors[key]

    def refine(
        self,
        options: Options,
        weighted: WeightedLooks,
        sources: Collection[TrackedSource],
        reading: WeatherReading | None,
        atlases: Mapping[Band, ArrayAtlas],
        now_s: float,
    ) -> Refined:
        """`sources` are those whose levels may be believed."""
        allowed, ready = options.allowed, list(atlases.values())
        tuning = ready[0].band.tuning
        # The paper's air has no surface layer for the weather to speak of.
        weather = weather_evidence(reading) if reading and not allowed.paper_only else None
        evidence = Evidence(
            _look_evidence(weighted, options),
            weighted.sources,
            weighted.stray_floors,
            _level_evidence(sources, atlases, options),
            weather,
            allowed,
            tuning,
        )
        origins: dict[Hashable, float] = dict(weighted.tempering.items())
        log_prior = self.log_prior(ready[0], allowed)
        own = [timed.analysed.scan for timed in weighted.tempering]
        scans = [scan.log_likelihood[weighted.lean_spread] for scan in own if scan]
        scanned = Scanned(evidence, ready, log_prior, scans, origins)
        posterior = self.refiner.posterior(scanned, now_s)
        airs, agreeing = posterior.airs, set()
        if posterior.strays is not None:
            strays = zip(weighted.tempering, posterior.strays[weighted.sources], strict=True)
            agreeing = {timed.source for timed, chance in strays if chance < _AGREEING_STRAY_CHANCE}
        sea = airs.strength_m_units, airs.stability_per_m
        chances = {kind: posterior.probability[kind] for kind in posterior.kinds}
        kind = self._kind.choose(chances, now_s, provisional=posterior.provisional)
        return Refined(
            posterior,
            kind,
            posterior.misfit > tuning.unexplained_ratio,
            posterior.level_miss > _MOST_LEVEL_MISS,
            weather is not None,
            weather.suspects(*sea, posterior.weights) if weather else (),
            agreeing,
        )


def _look_evidence(weighted: WeightedLooks, options: Options) -> dict[LookEvidence, float]:
    looks = {}
    for timed, weight in weighted.tempering.items():
        analysis = timed.analysed
        assert analysis.atlas and analysis.scan
        if analysis.evidence is None or analysis.evidence[0] != weighted.lean_spread:
            band = analysis.atlas.band
            frequency_hz, range_m, height_m = analysis.geometry.path.tolist()
            # The phases between modes grow with the carrier just as they do with range.
            place = _place(range_m * frequency_hz / band.paths.frequency_hz, height_m, options)
            if not math.isnan(range_m):
                place = replace(place, range_doubt=timed.source.range_doubt)
            priors = analysis.scan.lean_priors[weighted.lean_spread]
            look = LookEvidence(band, analysis.scan.fields, priors, analysis.noise_share, place)
            analysis.evidence = weighted.lean_spread, look
        looks[analysis.evidence[1]] = weight
    return looks


def _level_evidence(
    sources: Collection[TrackedSource], atlases: Mapping[Band, ArrayAtlas], options: Options
) -> list[LevelEvidence]:
    """Of sources whose power is known, whether they are heard or not."""
    levels = []
    for source in sources:
        if (level := source.level) and (atlas := atlases.get(source.band)):
            paths = atlas.band.paths
            near_m, far_m = paths.source_range_m
            too_near = level.range_m < _NEAREST_LEVEL_SHARE * near_m
            too_far = level.range_m > far_m / _NEAREST_LEVEL_SHARE
            if not (too_near or too_far or level.height_m > paths.sources_m[-1]):
                place = _place(level.range_m, level.height_m, options)
                levels.append(LevelEvidence(atlas.band, level.path_gain_db, level.heard, place))
    return levels


def _place(range_m: float, height_m: float, options: Options) -> Place:
    # One and the same NaN, so that places that are equally unknown compare equal.
    range_m, height_m = (math.nan if math.isnan(value) else value for value in (range_m, height_m))
    return Place(range_m, height_m, options.range_error_m, options.source_height_error_m)


class PublishedKind:
    """Which kind of duct to publish, so that it follows the air and does not flicker."""

    def __init__(self) -> None:
        self._kind = ""
        self._rival_nat_s = 0.0
        self._chosen_s = self._settled_s = -math.inf

    def doubt(self) -> None:
        """The air has changed. The first looks at it say little, so a rival gets only a start."""
        self._rival_nat_s = max(self._rival_nat_s, _PROOF_NAT_S / 2)

    def choose(self, chances: Mapping[str, float], now_s: float, *, provisional: bool) -> str:
        """Always one of `chances`. They are `provisional` while a new search is wanted."""
        passed_s, self._chosen_s = now_s - self._chosen_s, now_s
        if not provisional:
            self._settled_s = now_s
        odds = {kind: c * (_NONE_ODDS if kind == "none" else 1) for kind, c in chances.items()}
        best = max(odds, key=odds.__getitem__)
        if self._kind in odds:
            rival = max((own for kind, own in odds.items() if kind != self._kind), default=0.0)
            lead = max(rival, _LEAST_CHANCE) / max(odds[self._kind], _LEAST_CHANCE)
            gained = passed_s * math.log(min(lead, _PLAIN_ODDS) / _TIED_ODDS)
            self._rival_nat_s = max(self._rival_nat_s + gained, 0.0)
            proved = lead > _PLAIN_ODDS or self._rival_nat_s > _PROOF_NAT_S
            if not proved or (provisional and now_s - self._settled_s < _SEARCH_WAIT_S):
                return self._kind
        self._kind, self._rival_nat_s = best, 0.0
        return best
