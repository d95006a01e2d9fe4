"""One estimate from all the frames of a recording, as if they were taken at one moment."""

from collections.abc import Iterable
from pathlib import Path

from ductwatch.adapters.errors import FrameError
from ductwatch.adapters.messages.frame import Frame, Message, WeatherMessage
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
from ductwatch.solver.refined.refiner import Searches


def invert_frames(
    frames: Iterable[Frame],
    settings: EstimationSettings,
    atlases: AtlasStore,
    *,
    searches: Searches | None = None,
) -> Update:
    """The frames are read once, and only a batch of them is held at a time."""
    pipeline, repeats = Pipeline(settings, atlases, mode="invert", searches=searches), Repeats()
    for frame in frames:
        try:
            repeats.fresh(frame)
        except FrameError as error:
            pipeline.drops.note(error, 0.0)
        else:
            pipeline.add(frame)
    return pipeline.update()


def invert_items(
    items: Iterable[Message | FrameError],
    skipped: SkippedFrames,
    settings: Settings,
    completer: FrameCompleter,
    atlases: AtlasStore,
) -> Update:
    """Bad frames are skipped, and it is an InputError if all are. Weather alone needs none."""
    alone, items = weather_alone(items)
    pipeline = Pipeline(without_receiver(settings) if alone else settings, atlases, mode="invert")

    def add_weather(message: WeatherMessage) -> None:
        pipeline.add_weather(completer.complete_weather(message))

    repeats = Repeats()
    for frame in skipped.usable(items, lambda frame: frame, add_weather):
        try:
            pipeline.add(completer.complete(repeats.fresh(frame)))
        except FrameError as error:
            skipped.skip(error)
            pipeline.drops.note(error, 0.0)
    update = pipeline.update()
    skipped.finish()
    return update


def invert_file(
    file: Path,
    reader: FileReader,
    completer: FrameCompleter,
    atlases: AtlasStore,
    nmea: PlayedLog | None = None,
) -> Update:
    """A file with no frame at the time of the log is an InputError too."""
    skipped = SkippedFrames([file])
    if nmea:
        nmea.begin()
    update = invert_items(reader.read(file), skipped, reader.settings, completer, atlases)
    if nmea:
        nmea.finish(skipped.name)
    return update
