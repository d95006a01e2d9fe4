"""Gathers all the evidence that `refined` weighs, has it weighed, and chooses the kind of duct."""

import math
from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass

from ductwatch.solver.estimation.bands import Band, Options
from ductwatch.solver.estimation.sources import TrackedSource
from ductwatch.solver.estimation.weighing import SourceVote, WeightedLooks
from ductwatch.solver.observations.levels import LevelObservation
from ductwatch.solver.observations.looks import LookObservation
from ductwatch.solver.refined.consensus import crowding
from ductwatch.solver.refined.evidence import Evidence, Observation, Scorer, Term
from ductwatch.solver.refined.odds import Prior
from ductwatch.solver.refined.posterior import Posterior
from ductwatch.solver.refined.refiner import Refiner, Screened, Searches, posterior_without_fields
from ductwatch.solver.refined.screen import ArrayAtlas, Screen
from ductwatch.solver.refined.tuning import Tuning

_MOST_LEVEL_MISS = 2.5  # standard deviations, for the typical source
_AGREEING_STRAY_CHANCE = 0.15  # below which the full weighing overrules the screen's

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
    agreeing: Collection[TrackedSource] = ()  # those known to see the same air as the rest

    @property
    def unexplained(self) -> bool:
        """Whether even the likeliest airs fit the looks badly."""
        most = math.log(self.posterior.evidence.tuning.unexplained_ratio)
        return self.posterior.misses.get(LookObservation.kind, 0.0) > most

    @property
    def levels_unexplained(self) -> bool:
        return self.posterior.misses.get(LevelObservation.kind, 0.0) > _MOST_LEVEL_MISS


class Refinement:
    """What `refined` carries from one update to the next."""

    def __init__(self, searches: Searches) -> None:
        self.refiner = Refiner(searches)
        self._atlases: list[ArrayAtlas] = []
        self._scorers: dict[tuple[Prior, int | None], Scorer[Screen]] = {}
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

    def scorer(self, atlases: list[ArrayAtlas], prior: Prior, count: int | None) -> Scorer[Screen]:
        """Against the first `count` airs of the atlases, or all."""
        if atlases != self._atlases:
            self._atlases, self._scorers = atlases, {}
        if (prior, count) not in self._scorers:
            self._scorers[prior, count] = Scorer(Screen.of(atlases, prior, count))
        return self._scorers[prior, count]

    def refine(
        self, weighted: WeightedLooks, prior: Prior, scorer: Scorer[Screen], now_s: float
    ) -> Refined:
        tuning = self._atlases[0].band.tuning
        evidence = Evidence(weighted.terms, prior, tuning, weighted.stray_floors)
        origins: dict[Hashable, float] = dict(weighted.tempering.items())
        posterior = self.refiner.posterior(Screened(evidence, scorer, origins), now_s)
        numbers = zip(weighted.tempering, weighted.sources.tolist(), strict=True)
        agreeing = {t.source for t, n in numbers if posterior.strays[n] < _AGREEING_STRAY_CHANCE}
        return _published(posterior, self._kind, now_s, agreeing if posterior.exact else ())


def refine_without_radio(observations: Iterable[Observation], prior: Prior) -> Refined | None:
    """From observations that need no band. None if they give no air that the prior allows.

    It has no search and no chance in it, so its kind needs no guard against flicker.
    """
    terms = terms_of(observations, prior)
    posterior = posterior_without_fields(Evidence(terms, prior, Tuning())) if terms else None
    return _published(posterior, PublishedKind(), 0.0) if posterior else None


def _published(
    posterior: Posterior,
    kind: "PublishedKind",
    now_s: float,
    agreeing: Collection[TrackedSource] = (),
) -> Refined:
    chances = {each: posterior.probability[each] for each in posterior.kinds}
    chosen = kind.choose(chances, now_s, provisional=posterior.provisional)
    return Refined(posterior, chosen, agreeing)


def terms_of(observations: Iterable[Observation], prior: Prior) -> list[Term]:
    """Each is its own source. The paper's air is no real air, so only radio can speak of it."""
    return [Term(each, each) for each in observations if each.band or not prior.paper_only]


def level_terms(
    sources: Iterable[TrackedSource], atlases: Mapping[Band, ArrayAtlas], options: Options
) -> list[Term]:
    """Of sources whose power is known, whether they are heard or not."""
    levels = {}
    for source in sources:
        if (level := source.level) and (atlas := atlases.get(source.band)):
            place = options.place(level.range_m, level.height_m)
            observed = LevelObservation(atlas.band, level.path_gain_db, level.heard, place)
            if observed.within_tables:
                levels[source.name, atlas.band] = observed
    return [
        Term(level, name, crowding(len(levels), level.band.tuning))
        for name, level in levels.items()
    ]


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
