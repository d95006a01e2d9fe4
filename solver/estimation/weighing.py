"""Goes over the looks before the estimators do: which to believe, how much, and whether at all."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from ductwatch.solver.arrays import Floats, Integers, draw, log_sum, shares_of
from ductwatch.solver.estimation.analysis import MOST_LEFTOVER_LEAN, LookAnalysis, is_common
from ductwatch.solver.estimation.bands import Band, Options
from ductwatch.solver.estimation.installation import Mistake
from ductwatch.solver.estimation.sources import (
    TimedLook,
    TrackedSource,
    looks_by_source,
    source_numbers,
)
from ductwatch.solver.looks.leans import FineMisalignment, LeanSamples
from ductwatch.solver.looks.look import MODEL_NOISE_SHARE
from ductwatch.solver.observations.looks import LEAN_SPREAD
from ductwatch.solver.refined.consensus import STRAY_CHANCE, find_change, find_consensus, tempered
from ductwatch.solver.refined.evidence import Scorer, Term, add_up
from ductwatch.solver.refined.screen import ArrayAtlas, Screen, flattened
from ductwatch.solver.refined.tuning import Tuning

Trouble = Literal["misfit", "common", "leaning", "stray"]  # of one source
Objection = Literal[  # to any estimate at all
    "no_signal",
    "misfit",
    "common",
    "disagreement",
    "broken_array",
    "no_attitude",
    "wrong_attitude",
    "tau_not_reached",
    Mistake,
]

_MOST_DOUBT = 0.45  # with nearly half of the sources stray, there is no majority to believe
_UNDECIDED_DOUBT = 0.1  # what the sources that are not strays may add to the doubt
_SURE_DOUBT = 0.15
_FRONT_CHANCE = 0.05  # that one lies among the sources, between any two of them
_RULED_OUT = 30.0  # in log-likelihood
_SECTOR_MARGIN_DEG = 15.0  # beyond the outermost source that agrees
_FITTED_FRAMES = 4  # in each of the looks to which `moving_weight` is fitted
# A new spread has every look weighed again, which among a dozen radars takes a tenth of a second.
_SPREAD_LEAD = 1.0
_LEAN_AIRS, _FEWEST_LEAN_AIRS = 24, 6.0


@dataclass
class WeightedLooks:
    """The looks that can be used, oldest first, and what the screen says of them."""

    looks: list[TimedLook] = field(default_factory=list)
    weights: Floats = field(default_factory=lambda: np.zeros(0))  # for novelty and age
    # If the air has changed: the first look since. The fields below are then left empty.
    first_in_new_air: TimedLook | None = None
    strays: set[TrackedSource] = field(default_factory=set)
    doubt: float = 0.0  # the expected share of sources that disagree with the rest
    tempering: dict[TimedLook, float] = field(default_factory=dict)  # of those an atlas scanned
    sources: Integers = field(default_factory=lambda: np.zeros(0, int))  # of those, numbered
    terms: list[Term] = field(default_factory=list)  # those looks, then the other evidence
    stray_floors: dict[Hashable, float] = field(default_factory=dict)
    scores: Floats = field(default_factory=lambda: np.zeros(0))  # of all that, by the screen
    # The screen's log posterior by the other evidence alone.
    without_looks: Floats = field(default_factory=lambda: np.zeros(0))
    log_prior: Floats = field(default_factory=lambda: np.zeros(0))
    lean_spread: int = 0  # which of the likelihood's spreads the looks show

    @property
    def information(self) -> float:
        """How far the looks move the answer from what the rest would give, in nats."""
        both, rest = (x - log_sum(x) for x in (self.log_prior + self.scores, self.without_looks))
        allowed = np.isfinite(rest)
        return float(shares_of(both[allowed]) @ (both[allowed] - rest[allowed]))


def weigh_looks(
    looks: Sequence[TimedLook],
    others: Sequence[Term],
    atlases: Mapping[Band, ArrayAtlas],
    scorer: Scorer[Screen] | None,
    options: Options,
    misalignment: Floats,
    *,
    memory_s: float,
    voters: int | None,
    fine: FineMisalignment | None = None,
    last_spread: int | None = None,
) -> WeightedLooks:
    """Of analysed looks, oldest first. Each one's analysis keeps its scan and its settled lean.

    A look's weight falls by e in `memory_s`. A change of air needs most of the `voters`, which is
    the number of sources being heard; with None, no change is sought. The `others` have a say in
    who is a stray. They are always the latest of their kind, so no change of air outdates them.
    """
    trusted = _trusted(looks)
    weighted = WeightedLooks(trusted, _faded(trusted, memory_s))
    rows = np.flatnonzero([timed.source.band in atlases for timed in trusted])
    if not len(rows) or scorer is None:
        return weighted
    scanned = [trusted[int(row)] for row in rows]
    sources = source_numbers(scanned)
    screen, tuning = scorer.among, atlases[scanned[0].source.band].band.tuning
    log_prior, observed = screen.log_prior, []
    for timed in scanned:
        source, analysis = timed.source, timed.analysed
        atlas = atlases[source.band]
        analysis.scanned(
            atlas, source.band.findings, misalignment, fine, len(log_prior), swept=source.swept
        )
        observed.append(analysis.observed(options, source.range_doubt))
    tempering = tempered(weighted.weights[rows], sources, tuning)
    tempering *= np.array([_motion_weight(timed, tuning) for timed in scanned], np.float32)
    terms = list(map(Term, observed, sources.tolist(), tempering.tolist()))
    tally = add_up(terms, [look.screen(screen) for look in observed])
    spreads = tally.values_of(LEAN_SPREAD, log_prior)
    if last_spread is not None and scanned[-1].source.swept:
        spreads[last_spread] += _SPREAD_LEAD
    spread = int(spreads.argmax())
    settled = [look.settled[spread] for look in observed]
    terms = [*map(Term, settled, sources.tolist(), tempering.tolist()), *others]
    fits = scorer.fits(terms)

    if voters is not None:
        novel = [timed.novelty / tuning.temperature for timed in scanned]
        in_order = list(map(Term, settled, sources.tolist(), novel))
        first_new = find_change(in_order, fits[: len(settled)], log_prior, voters, tuning)
        if first_new is not None and scanned[first_new].first_s > scanned[0].first_s:
            weighted.first_in_new_air = scanned[first_new]
            return weighted

    consensus = find_consensus(terms, fits, log_prior, tuning)
    chances = {t.source: consensus.stray[n] for t, n in zip(scanned, sources.tolist(), strict=True)}
    weighted.strays = {source for source, chance in chances.items() if chance > STRAY_CHANCE}
    weighted.doubt = sum(chances.values()) / len(chances)
    weighted.lean_spread, weighted.sources = spread, sources
    weighted.terms, weighted.stray_floors = terms, consensus.stray_floors
    weighted.scores = consensus.log_likelihood
    weighted.log_prior = weighted.without_looks = log_prior
    if others:
        rest = add_up(others, fits[len(settled) :], consensus.stray_floors)
        weighted.without_looks = log_prior + rest.total()
    weighted.tempering = dict(zip(scanned, tempering.tolist(), strict=True))
    # The one or two nearest airs would pull every lean their own way.
    likely = draw(flattened(log_prior, consensus.log_likelihood, _FEWEST_LEAN_AIRS), _LEAN_AIRS)
    for timed in scanned:
        timed.analysed.settle_lean(spread, likely, len(chances))
    return weighted


def _motion_weight(timed: TimedLook, tuning: Tuning) -> float:
    """Sweeps come seconds apart, so the sensor's errors average out over a look of many."""
    if not timed.analysed.geometry.direction.any():
        return 1.0
    sweeps = timed.look.frames if timed.source.swept else 0
    if sweeps <= _FITTED_FRAMES:
        return tuning.moving_weight
    return 1 / (1 + (1 / tuning.moving_weight - 1) * _FITTED_FRAMES / sweeps)


def _trusted(looks: Sequence[TimedLook]) -> list[TimedLook]:
    """The steady ones. A look from a sensor's outage may be upright, but its heave is unknown."""
    oriented = {t: t.analysed.geometry.direction.any() for t in looks if t.analysed.steady}
    sensed = {timed.source for timed, has_attitude in oriented.items() if has_attitude}
    return [timed for timed in oriented if oriented[timed] or timed.source not in sensed]


def _faded(looks: list[TimedLook], memory_s: float) -> Floats:
    """Ages count from the newest look, and shift weight within a source's repeats."""
    last_s = np.array([timed.last_s for timed in looks], float)
    age_s = last_s.max(initial=-math.inf) - last_s
    fading = np.exp(-age_s / memory_s)
    novel, sources = np.array([timed.novelty for timed in looks]), source_numbers(looks)
    faded = novel * fading
    # A source that is still heard is worth a whole look, however long its field has stood.
    freshest = np.zeros(len(looks))
    np.maximum.at(freshest, sources, fading)
    totals = np.bincount(sources, faded, len(looks))
    return np.asarray(faded * np.maximum(freshest[sources] / totals[sources], 1))


def lean_samples(looks: Sequence[TimedLook]) -> LeanSamples:
    """Of those that can tell how crooked the mast is."""
    steady = [(t.novelty, t.analysis) for t in looks if t.analysis and t.analysis.steady]
    table = [(*a.geometry.direction, a.lean - a.bend_lean, a.lean_variance, w) for w, a in steady]
    columns = np.array(table).reshape(-1, 5)
    return LeanSamples(columns[:, :2], *columns[:, 2:].T)


class SourceVote:
    """Each source votes with one look.

    That is its newest, so that a fault shows as soon as it begins. Among looks `at_once`, none is
    newer than another, and it is the look of its typical frame.
    """

    def __init__(
        self,
        looks: Sequence[TimedLook],
        weighted: WeightedLooks,
        misalignment: Floats,
        *,
        at_once: bool = False,
    ) -> None:
        """`looks` are all those of the sources that are being heard."""
        ballots = {
            source: _typical(own, misalignment) if at_once else _newest(own)
            for source, own in looks_by_source(looks).items()
        }
        self._misalignment = misalignment
        self._oriented = {
            source: bool(look.geometry.direction.any()) if at_once else source.oriented
            for source, look in ballots.items()
        }
        self.oriented = bool(ballots) and all(self._oriented.values())
        self.leftover_leans: dict[TrackedSource, float] = {}  # of those whose look is usable
        self.troubles: dict[TrackedSource, Trouble] = {}
        flat = _flat_together(ballots)
        for source, look in ballots.items():
            if look.misfit:
                self.troubles[source] = "misfit"
            elif look.common or source in flat:
                self.troubles[source] = "common"
            elif look.usable:
                self.leftover_leans[source] = look.leftover_lean(misalignment)
                if self.leftover_leans[source] > MOST_LEFTOVER_LEAN:
                    self.troubles[source] = "leaning"
        for source in weighted.strays:
            self.troubles.setdefault(source, "stray")
        monitors = {source.band.array.monitor for source in ballots}
        broken = any(m.mostly_overwhelmed if at_once else m.overwhelmed for m in monitors)
        self.objection = "broken_array" if broken else self._count(weighted.doubt)

    @property
    def faulty(self) -> set[TrackedSource]:
        """Those set aside for good. A stray is not, since the full weighing may yet explain it."""
        return {source for source, trouble in self.troubles.items() if trouble != "stray"}

    def sound_looks(self, looks: Sequence[TimedLook]) -> list[TimedLook]:
        """Those that may count. One that leans stays out even when its source has lost its vote."""
        faulty = self.faulty
        return [
            timed
            for timed in looks
            if timed.source not in faulty
            and timed.analysed.leftover_lean(self._misalignment) <= MOST_LEFTOVER_LEAN
        ]

    def correct_strays(self, chances: Mapping[TrackedSource, float]) -> None:
        """Where the exact likelihood is sure who is a stray, it overrules the screen."""
        for source, chance in chances.items():
            if chance < _SURE_DOUBT and self.troubles.get(source) == "stray":
                del self.troubles[source]
            elif chance > 1 - _SURE_DOUBT and source in self.leftover_leans:
                self.troubles.setdefault(source, "stray")

    @property
    def sector_deg(self) -> tuple[float, float] | None:
        """The bearings that agree, if the strays lie to one side of them, as across a front."""
        sound = [s.bearing_deg for s in self.leftover_leans if s not in self.troubles]
        strays = [s.bearing_deg for s, trouble in self.troubles.items() if trouble == "stray"]
        return agreeing_arc(sound, strays)

    @cached_property
    def leftover_lean(self) -> float:
        """The rms over the sources in use, or over all if there is an objection."""
        leans = self.leftover_leans.items()
        kept = [lean for source, lean in leans if self.objection or source not in self.troubles]
        return float(np.sqrt(np.mean(np.square(kept)))) if kept else 0.0

    def _count(self, doubt: float) -> Objection | None:
        troubles = list(self.troubles.values())
        sound = [source for source in self.leftover_leans if source not in self.troubles]
        leaning = [source for source, trouble in self.troubles.items() if trouble == "leaning"]
        # The ship moves as a whole, so two sources that lean tell of all.
        if len(troubles) > len(sound) or len(leaning) >= max(2, len(self.leftover_leans) / 3):
            worst = max(sorted(troubles), key=troubles.count)
            if worst == "leaning":
                oriented = all(self._oriented[source] for source in leaning)
                return "wrong_attitude" if oriented else "no_attitude"
            return "disagreement" if worst == "stray" else worst
        if not sound:
            return "no_signal"
        stray_share = troubles.count("stray") / (len(sound) + len(troubles))
        if self.sector_deg and doubt <= stray_share + _UNDECIDED_DOUBT:
            return None  # each side agrees with itself, and the update says which it speaks for
        return "disagreement" if len(sound) > 2 and doubt > _MOST_DOUBT else None


def allow_for_front(weighted: WeightedLooks, vote: SourceVote, tuning: Tuning) -> None:
    """Strays that all lie to one side are one coincidence, not one each.

    Otherwise some odd air that half explains both sides would seem likelier than a front. The rest
    are those that the update will speak for, so the air must explain them, and not the far side.
    """
    numbers = zip(weighted.tempering, weighted.sources.tolist(), strict=True)
    beyond = {n for timed, n in numbers if vote.troubles.get(timed.source) == "stray"}
    if beyond and vote.sector_deg:
        every = set(weighted.sources.tolist())
        each = math.log(_FRONT_CHANCE / len(every)) / len(beyond)
        raised = max(each - math.log(tuning.stray_odds), 0.0)
        for number in every:
            weighted.stray_floors[number] += raised if number in beyond else -_RULED_OUT


def agreeing_arc(
    agreeing_deg: Sequence[float | None], stray_deg: Sequence[float | None]
) -> tuple[float, float] | None:
    """From one bearing clockwise to another, if an arc holds all that agree and no stray.

    Sources without a bearing are left out. One stray alone is likelier a fault than a front.
    """
    agreeing = [bearing for bearing in agreeing_deg if bearing is not None]
    strays = [bearing for bearing in stray_deg if bearing is not None]
    if not agreeing or len(strays) < 2:
        return None
    origin = strays[0]
    inside = [(bearing - origin) % 360 for bearing in agreeing]
    outside = [360.0, *((bearing - origin) % 360 for bearing in strays)]
    first, last = min(inside), max(inside)
    if any(first <= bearing <= last for bearing in outside):
        return None
    before = first - max(bearing for bearing in outside if bearing < first)
    after = min(bearing for bearing in outside if bearing > last) - last
    start, end = (
        first - min(before / 2, _SECTOR_MARGIN_DEG),
        last + min(after / 2, _SECTOR_MARGIN_DEG),
    )
    return (origin + start) % 360, (origin + end) % 360


def _newest(looks: list[TimedLook]) -> LookAnalysis:
    return max(looks, key=lambda timed: timed.last_s).analysed


def _typical(looks: list[TimedLook], misalignment: Floats) -> LookAnalysis:
    """The look that holds the middle frame, with the frames in order from sound to faulty."""
    analyses = [timed.analysed for timed in looks]
    telling = [look for look in analyses if look.usable or look.misfit or look.common] or analyses
    telling.sort(key=lambda look: (not look.usable, look.leftover_lean(misalignment)))
    return telling[int(draw(np.array([look.frames for look in telling], float), 1)[0])]


def _flat_together(ballots: Mapping[TrackedSource, LookAnalysis]) -> set[TrackedSource]:
    """Noisy looks may seem flat by chance. If most do, and their mean is flat too, they are."""
    by_band: dict[Band, dict[TrackedSource, LookAnalysis]] = {}
    for source, look in ballots.items():
        if look.usable or look.common:
            by_band.setdefault(source.band, {})[source] = look
    found: set[TrackedSource] = set()
    for band, looks in by_band.items():
        seeming = {source for source, look in looks.items() if look.flat}
        if 2 * len(seeming) > len(looks):
            fields = np.array([look.unmoved for look in looks.values()])
            noise = np.array([look.noise_share for look in looks.values()])
            in_phase = np.exp(-1j * np.angle(fields.sum(axis=1))) / (noise + MODEL_NOISE_SHARE)
            own = min(look.own_noise_share for look in looks.values())
            if is_common(in_phase @ fields, band, float(noise.min()), own):
                found |= seeming
    return found
