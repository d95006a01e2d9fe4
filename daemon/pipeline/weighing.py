"""Goes over the window before the estimators do: which looks to believe, and how much."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ductwatch.daemon.pipeline.channels import Channel
from ductwatch.daemon.pipeline.sighting import Sighting
from ductwatch.daemon.pipeline.window import Held, Source, Window
from ductwatch.solver.arrays import Floats, Integers, draw, log_sum
from ductwatch.solver.looks.look import novelty
from ductwatch.solver.looks.misalignment import LeanSamples, Misalignment
from ductwatch.solver.refined.atlas import COARSE_AIRS
from ductwatch.solver.refined.consensus import (
    by_source,
    find_change,
    find_consensus,
    tempered,
)
from ductwatch.solver.refined.likelihood import LEAN_SPREAD_LOG_PRIOR, ArrayAtlas
from ductwatch.solver.refined.posterior import carried

_STRAY_PROBABILITY = 0.75
_MEMORY_SHARE = 0.5  # of the window's age: a look's weight falls by e in that time
_LEAN_AIRS, _FEWEST_LEAN_AIRS = 24, 6.0


@dataclass
class Survey:
    """The looks that can be used, oldest first, and what the atlases say of them."""

    looks: list[Held]
    weights: Floats  # for novelty and age
    strays: set[Source] = field(default_factory=set)
    doubt: float = 0.0  # the expected share of sources that disagree with the rest
    tempering: dict[Held, float] = field(default_factory=dict)  # of those that an atlas scanned
    sources: Integers = field(default_factory=lambda: np.zeros(0, int))  # of those, numbered
    stray_floors: Floats = field(default_factory=lambda: np.zeros(0))
    lean_spread: int = 0  # which of the likelihood's spreads the looks show
    change_time: float | None = None


def sighting(held: Held) -> Sighting:
    assert held.sighting is not None
    return held.sighting


def lean_samples(looks: list[Held]) -> LeanSamples:
    """Of those that can tell of the mast."""
    seen = [(held.novelty, held.sighting) for held in looks if held.sighting]
    seen = [(w, s) for w, s in seen if s.steady]
    table = [(*s.known.direction, s.lean, s.lean_variance, weight) for weight, s in seen]
    columns = np.array(table).reshape(-1, 5)
    return LeanSamples(columns[:, :2], *columns[:, 2:].T)


class Surveyor:
    def __init__(self, window: Window, misalignment: Misalignment, *, follow_change: bool) -> None:
        self._window = window
        self._misalignment = misalignment
        self._follow_change = follow_change
        self._surveyed: dict[Source, int] = {}

    def survey(
        self, atlases: Mapping[Channel, ArrayAtlas], log_prior: Floats | None, voters: int
    ) -> Survey:
        self._sight()
        looks = _trusted(self._window.looks)
        survey = Survey(looks, self._weights(looks))
        scanned = np.flatnonzero([held.source.channel in atlases for held in looks])
        if len(scanned) and log_prior is not None:
            first_new = self._scan(survey, scanned, atlases, log_prior, voters)
            if first_new is not None:
                old = [held for held in self._window.looks if held.first_s < first_new.first_s]
                if old:
                    self._window.remove(old, "change")
                    survey = self.survey(atlases, log_prior, voters)
                    survey.change_time = survey.change_time or first_new.first_time
                    return survey
        self._misalignment.refit(lean_samples([h for h in looks if h.source not in survey.strays]))
        return survey

    def _sight(self) -> None:
        for source in self._window.sources.values():
            conditioner = source.channel.conditioner
            changed = [held for held in source.looks if held.sighting is None]
            for held in changed:
                held.sighting = Sighting.of(held.look, conditioner, self._misalignment.angles)
            if source.looks and (changed or self._surveyed.get(source) != len(source.looks)):
                fields = np.array([sighting(held).field for held in source.looks])
                noise = np.array([sighting(held).noise_share for held in source.looks])
                weights = novelty(conditioner.leans, fields, noise)
                for held, weight in zip(source.looks, weights, strict=True):
                    held.novelty = float(weight)
        self._surveyed = {source: len(source.looks) for source in self._window.sources.values()}

    def _weights(self, looks: list[Held]) -> Floats:
        """Ages count from the newest look, and shift weight within a source's repeats."""
        last_s = np.array([held.last_s for held in looks], float)
        age_s = last_s.max(initial=-math.inf) - last_s
        fading = np.exp(-age_s / (_MEMORY_SHARE * self._window.limits.max_age_s))
        novel, sources = np.array([held.novelty for held in looks]), _source_numbers(looks)
        faded = novel * fading
        # A source that is still heard is worth a whole look, however long its field has stood.
        freshest = np.zeros(len(looks))
        np.maximum.at(freshest, sources, fading)
        totals = np.bincount(sources, faded, len(looks))
        return np.asarray(faded * np.maximum(freshest[sources] / totals[sources], 1))

    def _scan(
        self,
        survey: Survey,
        rows: Integers,
        atlases: Mapping[Channel, ArrayAtlas],
        log_prior: Floats,
        voters: int,
    ) -> Held | None:
        """Fill in the survey, unless the air has changed: then return the first look since."""
        looks = [survey.looks[int(row)] for row in rows]
        angles, sources = self._misalignment.angles, _source_numbers(looks)
        # The start of an atlas finds the same fronts, strays and leans as the whole, which would
        # take half of a live update's time.
        log_prior = log_prior[: COARSE_AIRS if self._follow_change else None]
        log_prior = log_prior - log_sum(log_prior)
        scans = [
            sighting(held).scanned(atlases[held.source.channel], angles, len(log_prior))
            for held in looks
        ]
        tuning = atlases[looks[0].source.channel].band.tuning
        moving = [sighting(held).known.direction.any() for held in looks]
        tempering = tempered(survey.weights[rows], sources, tuning)
        tempering[moving] *= tuning.moving_weight
        judged = np.array([scan.log_likelihood for scan in scans])
        totals = np.tensordot(tempering, judged, 1)
        spread = int((log_sum(totals + log_prior) + LEAN_SPREAD_LOG_PRIOR).argmax())
        log_likelihood = judged[:, spread]
        if self._follow_change:
            novel = np.array([held.novelty for held in looks])
            first_new = find_change(log_likelihood, novel, sources, log_prior, voters, tuning)
            if first_new is not None and looks[first_new].first_s > looks[0].first_s:
                return looks[first_new]
        consensus = find_consensus(by_source(log_likelihood, tempering, sources), log_prior, tuning)
        stray = consensus.stray[sources]
        survey.strays = {
            h.source for h, p in zip(looks, stray, strict=True) if p > _STRAY_PROBABILITY
        }
        survey.doubt = float(consensus.stray.mean())
        survey.lean_spread, survey.sources = spread, sources
        survey.stray_floors = consensus.stray_floors
        survey.tempering = dict(zip(looks, tempering.tolist(), strict=True))
        # The one or two nearest airs would pull every lean their own way.
        likely = draw(carried(log_prior, consensus.log_likelihood, _FEWEST_LEAN_AIRS), _LEAN_AIRS)
        for held in looks:
            sighting(held).settle_lean(spread, likely, len(consensus.stray))
        return None


def _trusted(looks: list[Held]) -> list[Held]:
    """The steady ones. A look from a sensor's outage may be upright, but its heave is unknown."""
    oriented = {
        held: sighting(held).known.direction.any() for held in looks if sighting(held).steady
    }
    sensed = {held.source for held, has_attitude in oriented.items() if has_attitude}
    return [held for held in oriented if oriented[held] or held.source not in sensed]


def _source_numbers(looks: list[Held]) -> Integers:
    numbers: dict[Source, int] = {}
    return np.array([numbers.setdefault(held.source, len(numbers)) for held in looks], int)
