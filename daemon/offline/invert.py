"""One estimate from all the frames of a recording, as if they were taken at one moment."""

import math
from collections.abc import Iterable
from pathlib import Path

from ductwatch.adapters.errors import FrameError
from ductwatch.adapters.messages.frame import Frame, WeatherMessage
from ductwatch.adapters.messages.level import Level, Message
from ductwatch.adapters.messages.update import Update
from ductwatch.adapters.nmea.played import PlayedLog
from ductwatch.adapters.storage.atlas_store import AtlasStore
from ductwatch.daemon.config.estimation import EstimationSettings
from ductwatch.daemon.config.settings import Settings
from ductwatch.daemon.offline.files import (
    FileReader,
    SkippedFrames,
    weather_alone,
    without_receiver,
)
from ductwatch.daemon.pipeline import Pipeline
from ductwatch.daemon.receive.completion import FrameCompleter
from ductwatch.daemon.receive.repeats import Repeats
from ductwatch.solver.refined.refiner import Sampling

_COPIED_PULSES = (
    "Some pulses repeat earlier ones exactly, and add nothing to them; unless the recording is "
    "synthetic, check whether the receiver's buffer froze."
)


class _Inversion:
    """A pipeline that takes no samples twice.

    The exception is a still array's pulses: it takes several turns to tell radars apart, and a
    synthetic recording's may all be alike. They fall into the same looks, which count once.
    """

    def __init__(
        self, settings: EstimationSettings, atlases: AtlasStore, sampling: Sampling | None = None
    ) -> None:
        self.pipeline = Pipeline(settings, atlases, mode="invert", sampling=sampling)
        self._repeats, self._has_copies = Repeats(), False

    def add(self, frame: Frame, completed: Frame) -> None:
        try:
            self._repeats.fresh(frame)
        except FrameError as error:
            is_pulse = frame.source is None or frame.sample_rate_hz is not None
            if completed.roll_deg or completed.pitch_deg or not is_pulse:
                self.pipeline.drops.note(error, 0.0)
                raise
            self._has_copies = True
        self.pipeline.add(completed)

    def update(self) -> Update:
        update = self.pipeline.update()
        update["warnings"] += [_COPIED_PULSES] * self._has_copies
        return update


def invert_frames(
    messages: Iterable[Message],
    settings: EstimationSettings,
    atlases: AtlasStore,
    *,
    sampling: Sampling | None = None,
) -> Update:
    """Of complete frames, levels and weather. Only a batch of them is held at a time."""
    inversion = _Inversion(settings, atlases, sampling)
    for message in messages:
        try:
            if isinstance(message, Frame):
                inversion.add(message, message)
            elif isinstance(message, Level):
                inversion.pipeline.add_level(message)
            else:
                inversion.pipeline.add_weather(message)
        except FrameError as error:
            if error.reason != "repeated":  # of which the update warns
                raise
    return inversion.update()


def invert_items(
    items: Iterable[Message | FrameError],
    skipped: SkippedFrames,
    settings: Settings,
    completer: FrameCompleter,
    atlases: AtlasStore,
    sampling: Sampling | None = None,
) -> Update:
    """Bad frames are skipped, and it is an InputError if all are. Weather alone needs none."""
    alone, items = weather_alone(items)
    inversion = _Inversion(without_receiver(settings) if alone else settings, atlases, sampling)

    pipeline, levels_time = inversion.pipeline, -math.inf

    def add_other(message: WeatherMessage | Level) -> None:
        nonlocal levels_time
        if isinstance(message, Level):
            pipeline.add_level(completer.complete_level(message))
            levels_time = max(levels_time, message.time)
        else:
            pipeline.add_weather(completer.complete_weather(message))

    for frame in skipped.usable(items, lambda frame: frame, add_other):
        try:
            inversion.add(frame, completer.complete(frame))
        except FrameError as error:
            skipped.skip(error)
    if levels_time >= 0 and (weather := completer.weather_message(levels_time)):
        pipeline.add_weather(weather)  # frames carry it, and levels do not
    skipped.finish()
    return inversion.update()


def invert_file(
    file: Path,
    reader: FileReader,
    completer: FrameCompleter,
    atlases: AtlasStore,
    nmea: PlayedLog | None = None,
    sampling: Sampling | None = None,
) -> Update:
    """A file with no frame at the time of the log is an InputError too."""
    skipped = SkippedFrames([file])
    if nmea:
        nmea.begin()
    update = invert_items(reader.read(file), skipped, reader.settings, completer, atlases, sampling)
    if nmea:
        nmea.finish(skipped.name)
    return update
