"""The one object that `run`, `replay`, `invert` and the tests drive."""

import math
import secrets
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ductwatch.adapters.messages.frame import Frame, FrameError
from ductwatch.adapters.messages.update import SourceReport, Update
from ductwatch.daemon.atlases import Atlases
from ductwatch.daemon.config.estimation import EstimationSettings
from ductwatch.daemon.pipeline import build_update
from ductwatch.daemon.pipeline.engine import Engine, Finding
from ductwatch.daemon.pipeline.status import (
    NO_SIGNAL,
    STANDING_IN,
    WAITING,
    Refusal,
    evidence_warnings,
    reach_warnings,
    spacing_warnings,
    stale,
)
from ductwatch.daemon.pipeline.window import Limits
from ductwatch.solver.air.weather import WeatherReading
from ductwatch.solver.refined.refiner import ImmediateSearches, Searches

_OVERTAKEN_S = 2.0  # a frame this much older was overtaken; more is a step of the receiver's clock
_CHANGE_FLAG_S = 30.0  # long enough for a slow scrape or a glance to catch it


class Pipeline:
    """For one thread. Frames age by when they arrived on `clock`, never by their own stamps."""

    def __init__(
        self,
        settings: EstimationSettings,
        atlases: Atlases,
        *,
        clock: Callable[[], float] = time.monotonic,
        wall_clock: Callable[[], float] = time.time,
        limits: Limits | None = None,
        searches: Searches | None = None,
    ) -> None:
        """Without `searches` to run them elsewhere, an update waits for `refined`'s searches."""
        self._searches = searches or ImmediateSearches()
        self.engine = Engine(settings, atlases, self._searches, limits)
        self.stage_seconds: dict[str, float] = {}
        self._atlases = atlases
        self._clock = clock
        self._wall_clock = wall_clock
        self._limits = limits
        self._run = secrets.token_hex(8)
        self._seq = 0
        self._finding: Finding | None = None
        self._arrivals_seen = atlases.arrivals
        self._reconfigured = False
        self._last_frame_s = self._changed_s = -math.inf
        self._time: float | None = None
        self._change_time: float | None = None
        self._evicted_before: Counter[str] = Counter()

    @property
    def has_news(self) -> bool:
        atlas_came = self._atlases.arrivals != self._arrivals_seen
        sharper = self.engine.refining.refiner.has_news
        return bool(self.engine.waiting) or atlas_came or sharper or self._reconfigured

    @property
    def evicted(self) -> dict[str, int]:
        """Frames that have left the window, by reason."""
        return {why: n + self._evicted_before[why] for why, n in self.engine.window.evicted.items()}

    def add(self, frame: Frame, arrived_s: float) -> None:
        """Queue a checked frame that has its heights, or raise FrameError."""
        self.engine.add(frame, arrived_s)
        self._last_frame_s = max(self._last_frame_s, arrived_s)

    def note_weather(self, reading: WeatherReading) -> None:
        """Weather from the ship's instruments, for when no frames come to carry it."""
        now_s = self._clock()
        if now_s - self._last_frame_s > self.engine.settings.window.stale_after_s:
            self.engine.weather.note(reading, now_s)

    def update(self) -> Update:
        """Solve if there is news. Otherwise say what still holds."""
        engine, now_s = self.engine, self._clock()
        fresh, self.stage_seconds = bool(engine.waiting), {}
        if self.has_news:
            self._arrivals_seen, self._reconfigured = self._atlases.arrivals, False
            self._finding = engine.find(now_s)
            self.stage_seconds = engine.stage_seconds
            if self._finding.change_time is not None:
                self._changed_s, self._change_time = now_s, self._finding.change_time
        else:
            engine.ingest(now_s)
        if engine.newest:
            taken = engine.newest.frame.time
            if self._time is None or not 0 < self._time - taken < _OVERTAKEN_S:
                self._time = taken
        update = self._compose(now_s)
        if fresh and engine.newest:
            update["latency_s"] = max(self._clock() - engine.newest.arrived_s, 0.0)
        return update

    def resume(self, update: Update) -> None:
        """Start warm from an update of an earlier run."""
        if report := update.get("alg2"):
            values = [report.get(name) for name in self.engine.settings.bounds.trilinear.bounds]
            if all(isinstance(value, int | float) for value in values):
                self.engine.estimators.start = np.array(values, float)

    def reconfigure(self, settings: EstimationSettings) -> None:
        """Apply new settings. The window is kept unless they change what its contents mean."""
        engine = self.engine
        if not engine.adopt(settings):
            waiting, start = engine.waiting, engine.estimators.start
            self._restart(settings)
            if start is not None and len(start) == len(settings.bounds.trilinear.bounds):
                self.engine.estimators.start = start
            for arrival in waiting:
                with suppress(FrameError):
                    self.add(arrival.frame, arrival.arrived_s)
        self._reconfigured = self._finding is not None

    def reset(self) -> None:
        """Forget all that was heard and learnt, as after a failure that may have spoilt it."""
        self._restart(self.engine.settings)

    def _restart(self, settings: EstimationSettings) -> None:
        self._evicted_before.update(self.engine.window.evicted)
        self.engine = Engine(settings, self._atlases, self._searches, self._limits)
        self._finding, self._reconfigured = None, False

    def _refusal(self, now_s: float) -> Refusal | None:
        patience_s = self.engine.settings.window.stale_after_s
        if self._time is not None and now_s - self._last_frame_s > patience_s:
            return stale(now_s - self._last_frame_s)
        if self._finding is None or self.engine.newest is None:
            return WAITING
        if now_s - self.engine.window.signal_s > patience_s:
            return NO_SIGNAL
        if self._finding.answer and not self.engine.window.looks:
            return stale(now_s - self._last_frame_s)
        return self._finding.refusal

    def _compose(self, now_s: float) -> Update:
        engine, refusal = self.engine, self._refusal(now_s)
        finding = self._finding if self._finding and refusal is self._finding.refusal else None
        answer = finding.answer if finding else None
        channels = list({source.channel: None for source in engine.window.sources.values()})
        warnings = spacing_warnings(channels)
        if finding and answer:
            if answer.estimator != engine.settings.estimator:
                warnings.append(STANDING_IN)
            warnings += finding.verdict.warnings()
            warnings += reach_warnings(answer, channels)
        refined = finding.refined if finding else None
        warnings += evidence_warnings(refined) if refined else []
        misalignment = engine.misalignment.angles
        self._seq += 1
        return Update(
            v=1,
            run=self._run,
            seq=self._seq,
            time=self._time,
            published=self._wall_clock(),
            latency_s=None,
            status=refusal.status if refusal else "ok",
            reason=refusal.reason if refusal else None,
            estimator=answer.estimator if answer else engine.settings.estimator,
            duct=answer.duct if answer else None,
            profile=answer.profile if answer else None,
            alg2=finding.alg2 if finding else None,
            alg1=finding.alg1 if finding else None,
            window=build_update.window_report(engine.window),
            sources=self._sources(finding, now_s),
            array=build_update.array_report(engine.newest.channel.array) if engine.newest else None,
            motion=build_update.motion_report(finding.verdict, misalignment) if finding else None,
            weather=build_update.weather_report(engine.weather.at(now_s), refined),
            change=now_s - self._changed_s < _CHANGE_FLAG_S,
            change_time=self._change_time,
            warnings=warnings,
        )

    def _sources(self, finding: Finding | None, now_s: float) -> list[SourceReport]:
        reports = []
        for source in self.engine.window.sources.values():
            has_atlas = bool(finding and source.channel not in finding.without_atlas)
            state = finding.verdict.state(source, has_atlas=has_atlas) if finding else "no_signal"
            reports.append(build_update.source_report(source, state, now_s))
        return sorted(reports, key=lambda report: (report["name"], report["frequency_hz"]))
