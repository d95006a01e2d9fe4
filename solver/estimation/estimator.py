"""From looks, and whatever else is observed, to an estimate.

`estimate_duct` does it once, from samples. A `DuctEstimator` does it again and again as looks come
and go, and carries what one estimate can hand to the next.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ductwatch.solver.arrays import Floats
from ductwatch.solver.estimation.alignment import Alignment
from ductwatch.solver.estimation.analysis import LookAnalysis
from ductwatch.solver.estimation.bands import Band, Options, ReceivingArray, band_frequency_hz
from ductwatch.solver.estimation.flaws import FlawSearch
from ductwatch.solver.estimation.installation import InstallationCheck, Mistake, Suspicion
from ductwatch.solver.estimation.levels import (
    MAX_LEVEL_AGE_S,
    ArrayLevels,
    LevelSpans,
    WeighedLevels,
)
from ductwatch.solver.estimation.refinement import Refined, Refinement, terms_of
from ductwatch.solver.estimation.sources import (
    TimedLook,
    TrackedSource,
    correct_frames,
    looks_by_source,
    oldest_first,
    prove_signal,
)
from ductwatch.solver.estimation.weighing import (
    Objection,
    SourceVote,
    WeightedLooks,
    allow_for_front,
    lean_samples,
    weigh_looks,
)
from ductwatch.solver.looks.leans import Misalignment
from ductwatch.solver.looks.look import novelty
from ductwatch.solver.looks.reception import Reception
from ductwatch.solver.pursuit.algorithm1 import SmallestSubspace, algorithm1
from ductwatch.solver.pursuit.algorithm2 import Algorithm2, Solution
from ductwatch.solver.pursuit.subspace import Observations
from ductwatch.solver.refined.atlas import COARSE_AIRS, AtlasRequest, build_entries
from ductwatch.solver.refined.evidence import Observation, Scorer, Term
from ductwatch.solver.refined.odds import Prior
from ductwatch.solver.refined.refiner import ImmediateSampling, Sampling
from ductwatch.solver.refined.screen import ArrayAtlas, Screen
from ductwatch.solver.refined.tuning import Tuning

Stopwatch = Callable[[str], AbstractContextManager[object]]  # times the stage that it is named

_EQUAL_NOISE_SHARE = 0.1  # in looks cleaner than this, model error is what counts
_LITTLE_INFORMATION = 0.25  # in nats; it narrows an interval by a fifth
_MEMORY_SHARE = 0.5  # of the greatest age of a look: its weight falls by e in that time


@dataclass(frozen=True)
class Tracking:
    """Given when looks come over time. Without it, all are taken to be of one moment."""

    now_s: float
    heard_since_s: float  # a source that has been silent for longer has no vote
    max_age_s: float
    max_level_age_s: float = MAX_LEVEL_AGE_S


@dataclass(frozen=True)
class SolveResult:
    """With no objection, the estimate is the first of `refined`, `alg2` and `alg1` it has."""

    vote: SourceVote
    objection: Objection | None
    refined: Refined | None = None
    alg2: Solution | None = None
    alg1: SmallestSubspace | None = None
    change_time: float | None = None  # of the first frame in new air, if the air has just changed
    outdated: list[TimedLook] = field(default_factory=list)  # from before that; drop them
    suspicion: Suspicion | None = None  # the mistake of installation that fits best
    adds_little: bool = False  # the array, to the other evidence or to the climate

    @property
    def suspected(self) -> Mistake | None:
        """That mistake, if it fits enough better to speak of."""
        suspicion = self.suspicion
        return suspicion.mistake if suspicion and suspicion.worth_a_warning else None


def no_signal() -> SolveResult:
    return SolveResult(SourceVote([], WeightedLooks(), np.zeros(2)), "no_signal")


class DuctEstimator:
    def __init__(
        self, options: Options, sampling: Sampling | None = None, stage: Stopwatch = nullcontext
    ) -> None:
        """Without `sampling` that runs elsewhere, an estimate waits for `refined`'s sampler."""
        self.options = options
        self.start: Floats | None = None  # for Algorithm 2's next warm start
        self.misalignment = Misalignment()
        self._algorithm2 = Algorithm2(options.paper, options.weights)
        self._refinement = Refinement(sampling or ImmediateSampling())
        self._alignment = Alignment()
        self._flaws = FlawSearch()
        self._installation = InstallationCheck()
        self._levels = ArrayLevels()
        self._stage = stage
        self._lean_spread: int | None = None
        self._looks_counted: dict[TrackedSource, int] = {}

    @property
    def has_news(self) -> bool:
        """Whether the sampler has a new summary."""
        return self._refinement.refiner.has_news

    @property
    def misalignment_angles(self) -> Floats:
        """The best that is known of them."""
        return (self._alignment.fine or self.misalignment).angles

    def collect_summary(self) -> None:
        """Keep that summary, even if there is nothing to estimate from just now."""
        self._refinement.refiner.collect()

    def adopt(self, options: Options) -> None:
        """Take options under which the bands, and so the looks, mean the same as before."""
        if options.weights != self.options.weights:
            self._algorithm2 = Algorithm2(options.paper, options.weights)
        self.options = options

    def retire(self, looks: Sequence[TimedLook]) -> None:
        """Keep what looks that leave have shown of the mast."""
        self.misalignment.remember(lean_samples(looks))

    def estimate(
        self,
        sources: Collection[TrackedSource],
        atlases: Mapping[Band, ArrayAtlas],
        others: Sequence[Observation] = (),
        tracking: Tracking | None = None,
        time: float | None = None,
        levels: WeighedLevels | None = None,
    ) -> SolveResult:
        """Weigh the looks, take the sources' vote, and run the estimators.

        The `others` are observations that need no radio, `levels` are those of plain antennas, and
        `time` is that of the newest data. Algorithm 2 stands in for `refined` until the sampler has
        a summary.
        """
        now_s, since_s = (tracking.now_s, tracking.heard_since_s) if tracking else (None, -math.inf)
        with self._stage("scan"):
            result, weighted = self._weigh(sources, atlases, others, tracking, since_s)
        if result.objection:
            return result
        vote = result.vote
        if self.options.estimator != "refined" and _mostly_rough(weighted):
            return replace(result, objection="misfit")
        if self.options.estimator == "alg1":
            with self._stage("alg1"):
                if not (pooled := pool_looks(weighted, vote.troubles)):
                    return result
                found = self._algorithm1(*pooled)
            reached = found.outcome == "tau_reached"
            return replace(result, alg1=found, objection=None if reached else "tau_not_reached")

        refined, prior = None, self.options.prior
        if self.options.estimator == "refined" and weighted.tempering:
            with self._stage("refine"):
                allow_for_front(weighted, vote, next(iter(atlases.values())).band.tuning)
                scorer = self._scorer(atlases, prior, tracking)
                assert scorer
                refined = self._refinement.refine(weighted, prior, scorer, now_s, time, levels)
        with self._stage("alg2"):
            solution = None
            if pooled := pool_looks(weighted, vote.troubles):
                # Long descents set the worst latency, so only a published answer gets them.
                solution = self._algorithm2.solve(*pooled, self.start, hurried=refined is not None)
                self.start = solution.parameters
        vote.correct_strays(refined.strays if refined else {})
        adds_little = refined is not None and weighted.information < _LITTLE_INFORMATION
        return replace(result, alg2=solution, refined=refined, adds_little=adds_little)

    def estimate_from_levels(
        self, levels: WeighedLevels, now_s: float | None, time: float | None
    ) -> Refined | None:
        """For when there is no array, or it has no estimate. None until the sampler answers."""
        with self._stage("refine"):
            return self._refinement.refine_levels(levels, self.options.prior, now_s, time)

    def forget_air(self) -> None:
        """It has changed."""
        self._refinement.refiner.forget()
        self._installation = InstallationCheck()

    def _scorer(
        self, atlases: Mapping[Band, ArrayAtlas], prior: Prior, tracking: Tracking | None
    ) -> Scorer[Screen] | None:
        """The start of an atlas finds the same fronts, strays and leans as the whole, which would
        take half of a live update's time."""
        count = COARSE_AIRS if tracking else None
        return self._refinement.scorer(list(atlases.values()), prior, count) if atlases else None

    def _weigh(
        self,
        sources: Collection[TrackedSource],
        atlases: Mapping[Band, ArrayAtlas],
        others: Sequence[Observation],
        tracking: Tracking | None,
        since_s: float,
    ) -> tuple[SolveResult, WeightedLooks]:
        """The vote and the weights, from the looks since the last change of air."""
        options, refines = self.options, self.options.estimator == "refined"
        # `kinds` binds only `refined`: the other estimators judge leans by every kind.
        prior = options.prior if refines else options.any_air
        scorer = self._scorer(atlases, prior, tracking)

        def aids(faulty: Collection[TrackedSource] = ()) -> list[Term]:
            if not refines:
                return []
            believed = [s for s in sources if s.last_s > since_s and s not in faulty]
            tracks = {
                (s.name, atlases[s.band].band): s.levels for s in believed if s.band in atlases
            }
            spans = LevelSpans(tracking.max_level_age_s) if tracking else LevelSpans(ages=False)
            terms = self._levels.terms(tracks, options, spans, tracking.now_s if tracking else 0.0)
            return terms + terms_of(others, options.prior)

        heard = {source for source in sources if source.looks and source.heard_s > since_s}
        looks, change_time = oldest_first(sources), None
        outdated: list[TimedLook] = []
        weigh = partial(
            weigh_looks,
            others=aids(),
            atlases=atlases,
            scorer=scorer,
            options=options,
            misalignment=self.misalignment.angles,
            memory_s=_MEMORY_SHARE * tracking.max_age_s if tracking else math.inf,
            last_spread=self._lean_spread,
        )
        while True:
            self._analyse(looks)
            voters = len(heard) if tracking else None
            weighted = weigh(looks, voters=voters, fine=self._alignment.fine)
            if (first_new := weighted.first_in_new_air) is None:
                break
            outdated += [timed for timed in looks if timed.first_s < first_new.first_s]
            looks = [timed for timed in looks if timed.first_s >= first_new.first_s]
            change_time = first_new.first_time
            for source in sources:
                source.levels.forget_before(first_new.first_s)
            self._levels = ArrayLevels()
            weigh = partial(weigh, others=aids())
        if outdated:
            self.forget_air()
        at_once, now_s = tracking is None, tracking.now_s if tracking else None
        self._flaws.begin(looks, prior, now_s)
        while self._flaws.advance(looks, weighted, whole=at_once):
            self._analyse(looks)
            weighted = weigh(looks, voters=None, fine=self._alignment.fine, last_spread=None)
        agreeing = [timed for timed in weighted.looks if timed.source not in weighted.strays]
        self.misalignment.refit(lean_samples(agreeing))
        angles = self.misalignment.angles
        if scorer and self._alignment.refit(weighted, angles, scorer.among.log_prior, now_s or 0.0):
            weighted = weigh(looks, voters=None, fine=self._alignment.fine, last_spread=None)
        voting = [timed for timed in looks if timed.source in heard]
        vote = SourceVote(voting, weighted, angles, at_once=at_once)
        # With every kind of air allowed, or one that the settings rule out would seem a mistake.
        any_air = self._scorer(atlases, options.any_air, tracking)
        log_prior = any_air.among.log_prior if any_air else None
        suspicion = self._installation.likeliest(voting, atlases, log_prior, angles, now_s)
        objection = _objection(vote, suspicion)
        sound = vote.sound_looks(looks)
        spoilt = any(s.levels.newest for s in vote.faulty) or set(weighted.looks) - set(sound)
        if spoilt and not objection:
            others_left = aids(vote.faulty)
            weighted = weigh(sound, others=others_left, voters=None, fine=self._alignment.fine)
        self._lean_spread = weighted.lean_spread if weighted.tempering else None
        result = SolveResult(
            vote, objection, change_time=change_time, outdated=outdated, suspicion=suspicion
        )
        return result, weighted

    def _analyse(self, looks: Sequence[TimedLook]) -> None:
        """Bring each look's analysis up to date, and its novelty beside its source's others."""
        by_source = looks_by_source(looks)
        for source, own in by_source.items():
            band, conditioner = source.band, source.band.conditioner
            steps_m = band.findings.steps_m
            changed = [t for t in own if not t.analysis or t.analysis.steps_m != steps_m]
            for timed in changed:
                timed.analysis = LookAnalysis.of(timed.look, band, self.misalignment.angles)
            if changed or self._looks_counted.get(source) != len(own):
                fields = np.array([timed.analysed.field for timed in own])
                noise = np.array([timed.analysed.noise_share for timed in own])
                for timed, weight in zip(
                    own, novelty(conditioner.leans, fields, noise), strict=True
                ):
                    timed.novelty = float(weight)
        self._looks_counted = {source: len(own) for source, own in by_source.items()}

    def _algorithm1(self, observations: list[Observations], noise_share: float) -> SmallestSubspace:
        measured, given = np.sqrt(noise_share / (1 - noise_share)), self.options.noise_level
        return algorithm1(observations, float(measured) if given is None else given)


def _objection(vote: SourceVote, suspicion: Suspicion) -> Objection | None:
    """A mistake is named in place of an objection that it would explain."""
    explained = vote.objection in (None, "misfit", "disagreement")
    # A sensor that is wrong in some other way spoils the looks too much to judge the rest by.
    explained |= vote.objection == "wrong_attitude" and suspicion.by_leans
    if not (suspicion.clear and explained):
        return vote.objection
    return suspicion.mistake if suspicion.explains else "misfit"


def _mostly_rough(weighted: WeightedLooks) -> bool:
    return bool(
        2 * weighted.weights @ [t.analysed.rough for t in weighted.looks] > weighted.weights.sum()
    )


def pool_looks(
    weighted: WeightedLooks, set_aside: Collection[TrackedSource]
) -> tuple[list[Observations], float] | None:
    """The paper's matrix F for each band, and the share of it that is noise.

    Each source has the same say, less what its noise takes away. It is None where the paper's
    algorithms cannot run.
    """
    pairs = zip(weighted.looks, weighted.weights, strict=True)
    chosen = [(timed, weight) for timed, weight in pairs if timed.source not in set_aside]
    chosen = [(t, w) for t, w in chosen if t.source.band.shows_modes and not t.analysed.rough]
    if not chosen or _mostly_rough(weighted):
        return None
    totals: dict[TrackedSource, float] = defaultdict(float)
    for timed, weight in chosen:
        totals[timed.source] += weight
    noise = np.array([timed.analysed.noise_share for timed, _ in chosen])
    shares = np.array([weight / max(totals[timed.source], 1) for timed, weight in chosen])
    shares *= (1 - noise) / (noise + _EQUAL_NOISE_SHARE)
    shares /= shares.sum()
    rows = defaultdict(list)
    for (timed, _), share in zip(chosen, shares, strict=True):
        rows[timed.source.band].append(np.sqrt(share) * timed.analysed.upright_field)
    observations = [band.modal.observe(np.array(fields)) for band, fields in rows.items()]
    return observations, float(shares @ noise)


def atlas_in_memory(request: AtlasRequest) -> ArrayAtlas:
    """Built on this thread, in tens of seconds at 3 GHz."""
    entries = build_entries(request.spec, 0, len(request.spec.airs))
    return ArrayAtlas.of(request, entries, Tuning())


def estimate_duct(
    frames: Sequence[Reception],
    heights_m: ArrayLike,
    *,
    others: Sequence[Observation] = (),
    options: Options | None = None,
    atlas_for: Callable[[AtlasRequest], ArrayAtlas] = atlas_in_memory,
) -> SolveResult:
    """One estimate from frames of one moment. The posterior is `result.refined.posterior`.

    Give `functools.cache(atlas_in_memory)` as `atlas_for` to build each atlas only once.
    """
    options, array = options or Options(), ReceivingArray(np.asarray(heights_m, float))
    by_frequency = defaultdict(list)
    for frame in frames:
        if frame.samples.shape[1:] != array.heights_m.shape:
            raise ValueError(
                f"samples of shape {frame.samples.shape} from {frame.source!r} are not "
                f"(samples, {len(array.heights_m)} elements)"
            )
        by_frequency[band_frequency_hz(frame.frequency_hz)].append(frame)
    sources = []
    for frequency_hz, own in by_frequency.items():
        band = Band(array, frequency_hz, options)
        for batch in correct_frames(band, own, np.zeros(2)):
            sources.append(source := TrackedSource(batch.frames[0].source, band))
            source.merge(batch, source.hear(batch), math.inf, len(batch.frames))
    if not prove_signal(sources):
        return no_signal()
    fine = options.estimator == "refined"
    bands = dict.fromkeys(source.band for source in sources if source.looks or source.levels.newest)
    atlases = {band: atlas_for(band.fine if fine else band.coarse) for band in bands}
    return DuctEstimator(options).estimate(sources, atlases, others)
