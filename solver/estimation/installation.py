"""Tries the likely mistakes of an installation against the data, and names one that fits better.

An array that is listed upside down still shows smooth fields, so some air nearly always explains
them, and surely. What gives it away is that the other order is explained far better.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from ductwatch.solver.arrays import Floats, log_sum
from ductwatch.solver.estimation.bands import Band
from ductwatch.solver.estimation.sources import TimedLook, TrackedSource, source_numbers
from ductwatch.solver.refined.atlas import COARSE_AIRS
from ductwatch.solver.refined.consensus import tempered
from ductwatch.solver.refined.screen import LEAN_SPREAD_LOG_PRIOR, ArrayAtlas, Scan

# `mirrored` is an array that leans against its sensor, which several mistakes would explain.
Mistake = Literal["reversed", "swapped", "reversed_and_swapped", "mirrored", "heave_inverted"]

# Logarithms of how much better a mistake must fit. `python -m benchmarks.mistakes` fits both again.
SUSPECT_EVIDENCE = 3.2
CLEAR_EVIDENCE = 6.4

_SECOND_MISTAKE_COST = 3.0  # two at once are the less likely
_MOST_SOURCE_EVIDENCE = 10.0  # so that one odd source cannot outweigh the rest
_FARTHEST_FIT = 1.3  # looks lie up to 0.9 from air that the atlas knows, and further from other
_MOST_TRIALS = 12
_FIRST_SOURCES = 6
# Between trials, after the first of each source: while a mistake is in question, and otherwise.
_SHORT_REST_S, _LONG_REST_S = 3.0, 30.0
_QUESTION_EVIDENCE = 1.0
_MEMORY_S = 300.0  # after a look's last frame
_GROWTH = 4  # a look is tried again when it has this many times the frames
_HEAVE_PAIR_COST = 0.5  # keeps a sensor that says nothing true from drifting into a verdict
_LEAST_LEAN_VOTES = 3
_LEAST_LEAN_LEAD = 0.5  # of all pairs, some of which cannot tell


class Suspicion(NamedTuple):
    mistake: Mistake
    evidence: float
    explains: bool = True  # if not, neither reading fits, as in air that the atlas does not know
    by_leans: bool = False  # the array leans against its sensor, which leaves no doubt

    @property
    def clear(self) -> bool:
        return self.by_leans or self.evidence >= CLEAR_EVIDENCE

    @property
    def worth_a_warning(self) -> bool:
        return self.explains and self.evidence >= SUSPECT_EVIDENCE


@dataclass(frozen=True)
class _Trial:
    frames: int
    atlas: ArrayAtlas
    noise_share: float
    novelty: float
    scans: list[Scan]  # as given, reversed, swapped, and both


class InstallationCheck:
    def __init__(self) -> None:
        self._trials: dict[TimedLook, _Trial] = {}
        self._tried_s = -math.inf
        self._evidence: Floats = np.zeros(4)
        self._explains, self._in_question = True, False

    def likeliest(
        self,
        looks: Sequence[TimedLook],
        atlases: Mapping[Band, ArrayAtlas],
        log_prior: Floats | None,
        misalignment: Floats,
        now_s: float | None,
    ) -> Suspicion:
        """The mistake that fits these analysed looks best, however little evidence it has.

        Without `now_s`, all looks are of one moment.
        """
        fit = [timed for timed in looks if timed.source.band in atlases and _worth_trying(timed)]
        if log_prior is not None and (chosen := self._choose(_in_turn(fit), now_s)) is not None:
            self._trials = {
                timed: trial or _trial(timed, atlases[timed.source.band], misalignment)
                for timed, trial in chosen.items()
            }
            self._evidence, self._explains = _weigh(self._trials, log_prior)
            # A mistake that has just been made shows only in the newest trial.
            newest, _ = _weigh(dict([*self._trials.items()][-1:]), log_prior)
            self._in_question = max(newest.max(), self._evidence.max()) > _QUESTION_EVIDENCE
        sources = dict.fromkeys(timed.source for timed in looks)
        _, reverse, swap, both = self._evidence.tolist()
        # Reversing the elements mirrors every lean, and so does swapping I and Q.
        leans = _leans(sources)
        if leans == "opposed":
            named: Mistake = "reversed" if reverse - max(swap, 0) > SUSPECT_EVIDENCE else "mirrored"
            return Suspicion(named, reverse, by_leans=True)
        if leans == "followed":
            shape = Suspicion("reversed_and_swapped", both)
        elif both - _SECOND_MISTAKE_COST > max(reverse, swap):
            shape = Suspicion("reversed_and_swapped", both - _SECOND_MISTAKE_COST)
        else:
            shape = Suspicion("reversed", reverse) if reverse > swap else Suspicion("swapped", swap)
        shape = shape._replace(explains=self._explains)
        pairs = [evidence for source in sources for evidence in source.signs.heave]
        heave = Suspicion("heave_inverted", sum(pairs) - _HEAVE_PAIR_COST * len(pairs))
        # A wrong heave can make other readings fit better too, and is the likelier mistake.
        return heave if heave.clear or heave.evidence > shape.evidence else shape

    def _choose(
        self, looks: list[TimedLook], now_s: float | None
    ) -> dict[TimedLook, _Trial | None] | None:
        """The looks to weigh, each with its trial if that still serves; None to leave all as is.

        A trial takes milliseconds, so only a source's first is made without waiting its turn.
        """
        if now_s is None:
            return dict.fromkeys(looks[:_MOST_TRIALS])
        tried = {timed.source for timed in self._trials}
        untried = {t.source: t for t in reversed(looks) if t.source not in tried}
        if untried and len(tried) < _FIRST_SOURCES:
            first = list(untried.values())[: _FIRST_SOURCES - len(tried)]
            return {**self._trials, **dict.fromkeys(first)}
        if now_s - self._tried_s < (_SHORT_REST_S if self._in_question else _LONG_REST_S):
            return None
        self._tried_s = now_s
        kept: dict[TimedLook, _Trial | None] = {
            timed: trial
            for timed, trial in self._trials.items()
            if now_s - timed.last_s < _MEMORY_S
        }
        frames = {timed: trial.frames for timed, trial in self._trials.items()}
        due = [timed for timed in looks if timed.look.frames >= _GROWTH * frames.get(timed, 0)]
        if not due:
            return kept if len(kept) < len(self._trials) else None
        # The source that has waited longest goes next, with its newest look.
        turns = {timed.source: turn for turn, timed in enumerate(kept)}
        fresh = min(due, key=lambda timed: (turns.get(timed.source, -1), -timed.last_s))
        kept.pop(fresh, None)
        own = [timed for timed in kept if timed.source is fresh.source]
        if own and len(kept) >= _FIRST_SOURCES:  # or the past would long outvote the present
            del kept[own[0]]
        return dict([*kept.items(), (fresh, None)][-_MOST_TRIALS:])


def _worth_trying(timed: TimedLook) -> bool:
    """With attitude a look may lean, since a mistake mirrors the lean that was taken out."""
    analysis = timed.analysed
    return analysis.steady or (analysis.usable and bool(analysis.geometry.direction.any()))


def _in_turn(looks: list[TimedLook]) -> list[TimedLook]:
    """Each source's fullest look, then each one's next, and so on."""
    turns: dict[TimedLook, int] = {}
    counts: dict[TrackedSource, int] = {}
    for timed in sorted(looks, key=lambda timed: -timed.look.frames):
        turns[timed] = counts[timed.source] = counts.get(timed.source, 0) + 1
    return sorted(turns, key=turns.__getitem__)


def _trial(timed: TimedLook, atlas: ArrayAtlas, misalignment: Floats) -> _Trial:
    analysis = timed.analysed
    field, leans = analysis.straight_field, analysis.conditioner.leans
    offset = analysis.removed_lean - float(analysis.geometry.direction @ misalignment)
    readings = (field, 1), (field[::-1], -1), (field.conj(), -1), (field[::-1].conj(), 1)
    noise_share = analysis.own_blur_share(atlas)
    scans = [
        atlas.scan(each, noise_share, leans, sense * offset, COARSE_AIRS)
        for each, sense in readings
    ]
    return _Trial(timed.look.frames, atlas, noise_share, timed.novelty, scans)


def _weigh(trials: dict[TimedLook, _Trial], log_prior: Floats) -> tuple[Floats, bool]:
    """The log Bayes factor of each reading over the one given, and whether the best fits well."""
    if not trials:
        return np.zeros(4), True
    looks, log_prior = list(trials), log_prior[:COARSE_AIRS]

    def evidence(log_likelihood: Floats) -> Floats:
        return log_sum(log_sum(log_likelihood + log_prior) + LEAN_SPREAD_LOG_PRIOR)

    numbers = source_numbers(looks)
    novel = np.array([trial.novelty for trial in trials.values()])
    # A source is worth a whole look, even if the looks that share its novelty are untried.
    novel /= np.minimum(np.bincount(numbers, novel), 1)[numbers]
    weights = tempered(novel, numbers, trials[looks[0]].atlas.band.tuning)
    fits = np.array([[scan.log_likelihood for scan in trial.scans] for trial in trials.values()])
    own = np.tensordot((np.unique(numbers)[:, None] == numbers) * weights, fits, 1)
    floors = (evidence(own).max(axis=1) - _MOST_SOURCE_EVIDENCE).astype(np.float32)
    total = np.maximum(own, floors[:, None, None, None]).sum(axis=0)
    each = evidence(total)
    best = int(each.argmax())
    air = np.array([(total[best] + log_prior).max(axis=0).argmax()])
    distances = [
        t.atlas.distances(t.scans[best].fields, t.noise_share, air) for t in trials.values()
    ]
    return each - each[0], bool(np.median(distances) < _FARTHEST_FIT)


def _leans(sources: Collection[TrackedSource]) -> Literal["followed", "opposed"] | None:
    """Whether the array plainly leans with its sensor, or against it."""
    votes = [vote for source in sources for vote in source.signs.lean]
    lead = sum(votes)
    if abs(lead) < max(_LEAST_LEAN_VOTES, _LEAST_LEAN_LEAD * len(votes)):
        return None
    return "opposed" if lead > 0 else "followed"
