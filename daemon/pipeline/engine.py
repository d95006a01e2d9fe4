"""One pass from waiting frames to a finding. It knows nothing of publishing."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from ductwatch.adapters.messages.frame import Frame, FrameError
from ductwatch.adapters.messages.update import Alg1Report, Alg2Report
from ductwatch.daemon.atlases import Atlases
from ductwatch.daemon.config.estimation import EstimationSettings
from ductwatch.daemon.pipeline import build_update
from ductwatch.daemon.pipeline.answers import Answer, point_answer
from ductwatch.daemon.pipeline.batches import Arrival, read_frames
from ductwatch.daemon.pipeline.channels import Channel, Channels
from ductwatch.daemon.pipeline.estimators import Estimators, pool
from ductwatch.daemon.pipeline.refining import LatestWeather, Refined, Refining
from ductwatch.daemon.pipeline.status import NO_SIGNAL, TAU_NOT_REACHED, Refusal, Verdict
from ductwatch.daemon.pipeline.weighing import Survey, Surveyor, lean_samples
from ductwatch.daemon.pipeline.window import Limits, Window
from ductwatch.solver.looks.misalignment import Misalignment
from ductwatch.solver.refined.likelihood import ArrayAtlas
from ductwatch.solver.refined.refiner import Searches


@dataclass
class Finding:
    verdict: Verdict
    refusal: Refusal | None
    answer: Answer | None = None
    alg1: Alg1Report | None = None
    alg2: Alg2Report | None = None
    without_atlas: set[Channel] = field(default_factory=set)
    change_time: float | None = None
    refined: Refined | None = None


class Engine:
    def __init__(
        self,
        settings: EstimationSettings,
        atlases: Atlases,
        searches: Searches,
        limits: Limits | None = None,
    ) -> None:
        """With `limits` it takes everything as one moment's data, and looks for no change."""
        self.settings = settings
        self.channels = Channels(settings)
        self.window = Window(limits or Limits(settings.window.max_age_s, settings.window.max_looks))
        self.misalignment = Misalignment()
        self.estimators = Estimators(settings)
        self.refining = Refining(searches)
        self.weather = LatestWeather(live=limits is None)
        self.waiting: list[Arrival] = []
        self.newest: Arrival | None = None
        self.stage_seconds: dict[str, float] = {}
        self._atlases = atlases
        self._live = limits is None
        self._surveyor = Surveyor(self.window, self.misalignment, follow_change=self._live)

    def adopt(self, settings: EstimationSettings) -> bool:
        """Take new settings, unless the window's contents or its tables depend on what changed."""
        old = self.settings
        if any(
            getattr(settings, key) != getattr(old, key) for key in ("array", "bounds", "refined")
        ):
            return False
        if settings.pursuit != old.pursuit:
            start, self.estimators = self.estimators.start, Estimators(settings)
            self.estimators.start = start
        self.settings = self.channels.settings = settings
        self.window.limits = Limits(settings.window.max_age_s, settings.window.max_looks)
        return True

    def add(self, frame: Frame, arrived_s: float) -> None:
        # The first sample nearly always settles it, and without a call into NumPy's loops.
        if not frame.samples.item(0) and not frame.samples.any():
            raise FrameError("all_zero", "samples", "all are zero")
        self.waiting.append(Arrival(frame, self.channels.route(frame, arrived_s), arrived_s))
        if frame.weather:
            self.weather.note(frame.weather, arrived_s)

    def ingest(self, now_s: float) -> None:
        arrivals, self.waiting = self.waiting, []
        if arrivals:
            self.newest = max(reversed(arrivals), key=lambda arrival: arrival.frame.time)
        for batch in read_frames(arrivals, self.misalignment.angles):
            self.window.take(batch)
        if gone := self.window.trim(now_s, self.channels.all):
            self.misalignment.remember(lean_samples(gone))

    def find(self, now_s: float) -> Finding:
        self.stage_seconds = {}
        self.refining.refiner.collect()
        with self._stage("ingest"):
            self.ingest(now_s)
        since_s = now_s - self.settings.window.stale_after_s if self._live else -math.inf
        sources = self.window.sources.values()
        heard = [source for source in sources if source.looks and source.heard_s > since_s]
        if self.window.signal_s <= since_s:
            nothing = Verdict([], Survey([], np.zeros(0)), self.misalignment.angles)
            return Finding(nothing, NO_SIGNAL)
        atlases = self._ready_atlases()
        first = next(iter(atlases.values()), None)
        log_prior = self.refining.log_prior(first, self.settings) if first else None
        with self._stage("scan"):
            survey = self._surveyor.survey(atlases, log_prior, len(heard))
            heard = [source for source in heard if source.looks]
            verdict = Verdict(heard, survey, self.misalignment.angles)
        finding = Finding(verdict, verdict.refusal, change_time=survey.change_time)
        if survey.change_time is not None:
            self.refining.forget()
        if finding.refusal is None:
            self._pursue(finding, survey)
        if finding.refusal is None and self._refines(survey):
            # A stray's level still counts, since the full weighing may yet explain its field.
            faulty = {source for source, trouble in verdict.troubles.items() if trouble != "stray"}
            sound = [
                source for source in sources if source.last_s > since_s and source not in faulty
            ]
            with self._stage("refine"):
                finding.refined = self.refining.refine(
                    self.settings, survey, sound, self.weather.at(now_s), atlases, now_s
                )
            finding.answer = finding.refined.answer
            verdict.acquit(finding.refined.agreeing)
            finding.without_atlas = set(self.channels.all) - atlases.keys()
        return finding

    def _refines(self, survey: Survey) -> bool:
        return self.settings.estimator == "refined" and bool(survey.tempering)

    def _pursue(self, finding: Finding, survey: Survey) -> None:
        family = self.settings.bounds.trilinear
        if self.settings.estimator == "alg1":
            with self._stage("alg1"):
                found = self.estimators.algorithm1(pool(survey, set(finding.verdict.troubles)))
            finding.alg1 = build_update.alg1_report(found)
            if found.outcome == "tau_reached":
                finding.answer = point_answer("alg1", family, found.parameters)
            else:
                finding.refusal = TAU_NOT_REACHED
            return
        with self._stage("alg2"):
            pooled = pool(survey, set(finding.verdict.troubles))
            solution = self.estimators.algorithm2(pooled, published=not self._refines(survey))
            finding.alg2 = build_update.alg2_report(family, solution)
            if not self._refines(survey):
                finding.answer = point_answer("alg2", family, solution.parameters)

    def _ready_atlases(self) -> dict[Channel, ArrayAtlas]:
        """Fine ones for `refined`. Coarse ones serve every estimator to judge leans and change."""
        heard = {held.source.channel for held in self.window.looks}
        silent = {source.channel for source in self.window.sources.values() if source.level} - heard
        channels = [c for in_use in (heard, silent) for c in self.channels.all if c in in_use]
        coarse = [channel.coarse for channel in channels]
        if self.settings.estimator == "refined":
            most = self.settings.refined.max_atlases
            fine = [channel.fine for channel in channels[:most]]
            ready = self._atlases.get(fine, meanwhile=coarse[:most], keep=most)
        else:
            ready = self._atlases.get(coarse)
        return {c: ready[key] for c in channels for key in (c.fine, c.coarse) if key in ready}

    @contextmanager
    def _stage(self, name: str) -> Iterator[None]:
        started_s = time.perf_counter()  # a stopwatch; no result depends on it
        yield
        self.stage_seconds[name] = time.perf_counter() - started_s
