"""Goes over the looks before the estimators do: which to believe, how much, and whether at all."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from ductwatch.solver.arrays import Floats, Integers, draw, log_sum
from ductwatch.solver.estimation.analysis import MOST_LEFTOVER_LEAN
from ductwatch.solver.estimation.bands import Band
from ductwatch.solver.estimation.sources import TimedLook, TrackedSource, looks_by_source
from ductwatch.solver.looks.leans import LeanSamples
from ductwatch.solver.refined.atlas import COARSE_AIRS
from ductwatch.solver.refined.consensus import by_source, find_change, find_consensus, tempered
from ductwatch.solver.refined.likelihood import LEAN_SPREAD_LOG_PRIOR, ArrayAtlas
from ductwatch.solver.refined.posterior import carried

Trouble = Literal["misfit", "leaning", "stray"]  # of one source
Objection = Literal[  # to any estimate at all
    "no_signal",
    "misfit",
    "disagreement",
    "broken_array",
    "no_attitude",
    "wrong_attitude",
    "tau_not_reached",
]

_STRAY_PROBABILITY = 0.75  # well past even odds, since one noisy look can reach those
_MOST_DOUBT = 0.45  # with nearly half of the sources stray, there is no majority to believe
_LEAN_AIRS, _FEWEST_LEAN_AIRS = 24, 6.0


@dataclass
class WeightedLooks:
    """The looks that can be used, oldest first, and what the atlases say of them."""

    looks: list[TimedLook] = field(default_factory=list)
    weights: Floats = field(default_factory=lambda: np.zeros(0))  # for novelty and age
    # If the air has changed: the first look since. The fields below are then left empty.
    first_in_new_air: TimedLook | None = None
    strays: set[TrackedSource] = field(default_factory=set)
    doubt: float = 0.0  # the expected share of sources that disagree with the rest
    tempering: dict[TimedLook, float] = field(default_factory=dict)  # of those an atlas scanned
    sources: Integers = field(default_factory=lambda: np.zeros(0, int))  # of those, numbered
    stray_floors: Floats = field(default_factory=lambda: np.zeros(0))
    lean_spread: int = 0  # which of the likelihood's spreads the looks show


def weigh_looks(
    looks: Sequence[TimedLook],
    atlases: Mapping[Band, ArrayAtlas],
    log_prior: Floats | None,
    misalignment: Floats,
    *,
    memory_s: float,
    voters: int | None,
) -> WeightedLooks:
    """Of analysed looks, oldest first. Each one's analysis keeps its scan and its settled lean.

    A look's weight falls by e in `memory_s`. A change of air needs most of the `voters`, which is
    the number of sources being heard; with None, all looks are of one moment.
    """
    trusted = _trusted(looks)
    weighted = WeightedLooks(trusted, _faded(trusted, memory_s))
    rows = np.flatnonzero([timed.source.band in atlases for timed in trusted])
    if not len(rows) or log_prior is None:
        return weighted
    scanned = [trusted[int(row)] for row in rows]
    sources = _source_numbers(scanned)
    # The start of an atlas finds the same fronts, strays and leans as the whole, which would take
    # half of a live update's time.
    log_prior = log_prior[: None if voters is None else COARSE_AIRS]
    log_prior = log_prior - log_sum(log_prior)
    scans = [
        timed.analysed.scanned(atlases[timed.source.band], misalignment, len(log_prior))
        for timed in scanned
    ]
    tuning = atlases[scanned[0].source.band].band.tuning
    moving = [timed.analysed.geometry.direction.any() for timed in scanned]
    tempering = tempered(weighted.weights[rows], sources, tuning)
    tempering[moving] *= tuning.moving_weight
    judged = np.array([scan.log_likelihood for scan in scans])
    totals = np.tensordot(tempering, judged, 1)
    spread = int((log_sum(totals + log_prior) + LEAN_SPREAD_LOG_PRIOR).argmax())
    log_likelihood = judged[:, spread]

    if voters is not None:
        novel = np.array([timed.novelty for timed in scanned])
        first_new = find_change(log_likelihood, novel, sources, log_prior, voters, tuning)
        if first_new is not None and scanned[first_new].first_s > scanned[0].first_s:
            weighted.first_in_new_air = scanned[first_new]
            return weighted

    consensus = find_consensus(by_source(log_likelihood, tempering, sources), log_prior, tuning)
    chances = zip(scanned, consensus.stray[sources], strict=True)
    weighted.strays = {timed.source for timed, chance in chances if chance > _STRAY_PROBABILITY}
    weighted.doubt = float(consensus.stray.mean())
    weighted.lean_spread, weighted.sources = spread, sources
    weighted.stray_floors = consensus.stray_floors
    weighted.tempering = dict(zip(scanned, tempering.tolist(), strict=True))
    # The one or two nearest airs would pull every lean their own way.
    likely = draw(carried(log_prior, consensus.log_likelihood, _FEWEST_LEAN_AIRS), _LEAN_AIRS)
    for timed in scanned:
        timed.analysed.settle_lean(spread, likely, len(consensus.stray))
    return weighted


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
    novel, sources = np.array([timed.novelty for timed in looks]), _source_numbers(looks)
    faded = novel * fading
    # A source that is still heard is worth a whole look, however long its field has stood.
    freshest = np.zeros(len(looks))
    np.maximum.at(freshest, sources, fading)
    totals = np.bincount(sources, faded, len(looks))
    return np.asarray(faded * np.maximum(freshest[sources] / totals[sources], 1))


def _source_numbers(looks: list[TimedLook]) -> Integers:
    numbers: dict[TrackedSource, int] = {}
    return np.array([numbers.setdefault(timed.source, len(numbers)) for timed in looks], int)


def lean_samples(looks: Sequence[TimedLook]) -> LeanSamples:
    """Of those that can tell how crooked the mast is."""
    steady = [(t.novelty, t.analysis) for t in looks if t.analysis and t.analysis.steady]
    table = [(*a.geometry.direction, a.lean, a.lean_variance, weight) for weight, a in steady]
    columns = np.array(table).reshape(-1, 5)
    return LeanSamples(columns[:, :2], *columns[:, 2:].T)


class SourceVote:
    """Sources vote with their newest looks, so that a fault shows as soon as it begins."""

    def __init__(
        self, looks: Sequence[TimedLook], weighted: WeightedLooks, misalignment: Floats
    ) -> None:
        """`looks` are all those of the sources that are being heard."""
        by_voter = looks_by_source(looks)
        self.oriented = bool(by_voter) and all(source.oriented for source in by_voter)
        self.leftover_leans: dict[TrackedSource, float] = {}  # of those whose look is usable
        self.troubles: dict[TrackedSource, Trouble] = {}
        for source, own in by_voter.items():
            newest = max(own, key=lambda timed: timed.last_s).analysed
            if newest.misfit:
                self.troubles[source] = "misfit"
            elif newest.usable:
                self.leftover_leans[source] = newest.leftover_lean(misalignment)
                if self.leftover_leans[source] > MOST_LEFTOVER_LEAN:
                    self.troubles[source] = "leaning"
        for source in weighted.strays:
            self.troubles.setdefault(source, "stray")
        self.objection = self._count(by_voter, weighted.doubt)

    def clear_strays(self, sources: set[TrackedSource]) -> None:
        """These fit the same air as the rest after all, now that they have been weighed in full."""
        self.troubles = {s: t for s, t in self.troubles.items() if t != "stray" or s not in sources}

    @cached_property
    def leftover_lean(self) -> float:
        """The rms over the sources in use, or over all if there is an objection."""
        leans = self.leftover_leans.items()
        kept = [lean for source, lean in leans if self.objection or source not in self.troubles]
        return float(np.sqrt(np.mean(np.square(kept)))) if kept else 0.0

    def _count(self, voters: Collection[TrackedSource], doubt: float) -> Objection | None:
        if any(source.band.array.monitor.overwhelmed for source in voters):
            return "broken_array"
        troubles = list(self.troubles.values())
        sound = [source for source in self.leftover_leans if source not in self.troubles]
        leaning = [source for source, trouble in self.troubles.items() if trouble == "leaning"]
        # The ship moves as a whole, so two sources that lean tell of all.
        if len(troubles) > len(sound) or len(leaning) >= max(2, len(self.leftover_leans) / 3):
            worst = max(sorted(troubles), key=troubles.count)
            if worst == "leaning":
                return "wrong_attitude" if all(s.oriented for s in leaning) else "no_attitude"
            return "misfit" if worst == "misfit" else "disagreement"
        if not sound:
            return "no_signal"
        return "disagreement" if len(sound) > 2 and doubt > _MOST_DOUBT else None
