"""Drives the daemon's input filter, completer and pipeline on a recording's own clock."""

import math
from collections.abc import Iterable, Iterator

from ductwatch.adapters.errors import FrameError
from ductwatch.adapters.messages.frame import Frame
from ductwatch.adapters.messages.update import Update
from ductwatch.adapters.nmea.played import PlayedLog
from ductwatch.adapters.storage.atlas_store import AtlasStore
from ductwatch.adapters.tables.weather import WeatherTable
from ductwatch.daemon.config.settings import Settings
from ductwatch.daemon.offline.files import SkippedFrames
from ductwatch.daemon.pipeline import Pipeline
from ductwatch.daemon.receive.completion import FrameCompleter
from ductwatch.daemon.receive.input_filter import InputFilter


class Replay:
    """The updates that a daemon would publish if solving took no time.

    Once a silence has made the estimate stale, each repeat of that status waits twice as long.
    """

    def __init__(
        self,
        settings: Settings,
        atlases: AtlasStore,
        skipped: SkippedFrames,
        weather: WeatherTable | None = None,
        nmea: PlayedLog | None = None,
    ) -> None:
        self._settings = settings
        self._skipped = skipped
        self._completer = FrameCompleter(settings, nmea, weather)
        self._now_s = self._wall_offset_s = 0.0
        self._updated_s = self._last_frame_s = -math.inf
        self._pipeline = Pipeline(
            settings,
            atlases,
            clock=lambda: self._now_s,
            wall_clock=lambda: self._now_s + self._wall_offset_s,
        )

    def updates(self, items: Iterable[Frame | FrameError]) -> Iterator[Update]:
        for item in InputFilter(self._settings.link.max_delay_s).replay(items):
            self._skipped.offer()
            if isinstance(item, FrameError):
                self._skipped.skip(item)
                continue
            frame, arrived_s = item
            while (due_s := self._next_update_s()) < arrived_s:
                yield self._update(due_s)
            self._add(frame, arrived_s)
        if self._pipeline.has_news:
            yield self._update(self._next_update_s())

    def _add(self, frame: Frame, arrived_s: float) -> None:
        self._now_s, self._wall_offset_s = arrived_s, frame.time - arrived_s
        try:
            self._pipeline.add(self._completer.complete(frame), arrived_s)
            self._last_frame_s = arrived_s
        except FrameError as error:
            self._skipped.skip(error)

    def _next_update_s(self) -> float:
        if self._last_frame_s == -math.inf:
            return math.inf
        if self._pipeline.has_news:
            return max(self._now_s, self._updated_s + 1 / self._settings.updates.max_per_s)
        stale_for_s = self._updated_s - self._last_frame_s - self._settings.window.stale_after_s
        return self._updated_s + max(self._settings.updates.status_every_s, stale_for_s)

    def _update(self, now_s: float) -> Update:
        self._now_s = self._updated_s = now_s
        if reading := self._completer.weather(now_s + self._wall_offset_s):
            self._pipeline.note_weather(reading)
        return self._pipeline.update()
