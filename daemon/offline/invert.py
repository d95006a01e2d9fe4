"""One estimate from all the frames of a recording, as if they were taken at one moment."""

from collections.abc import Callable, Iterable
from pathlib import Path

from ductwatch.adapters.errors import FrameError
from ductwatch.adapters.messages.frame import Frame
from ductwatch.adapters.messages.update import Update
from ductwatch.adapters.nmea.played import PlayedLog
from ductwatch.adapters.storage.atlas_store import AtlasStore
from ductwatch.daemon.config.estimation import EstimationSettings
from ductwatch.daemon.offline.files import FileReader, SkippedFrames
from ductwatch.daemon.pipeline import Pipeline
from ductwatch.daemon.receive.completion import FrameCompleter
from ductwatch.solver.refined.refiner import Searches


def _refuse(error: FrameError) -> None:
    raise error


def invert_frames(
    frames: Iterable[Frame],
    settings: EstimationSettings,
    atlases: AtlasStore,
    *,
    on_refusal: Callable[[FrameError], None] = _refuse,
    searches: Searches | None = None,
) -> Update:
    """The frames are read once, and only a batch of them is held at a time."""
    pipeline = Pipeline(settings, atlases, mode="invert", searches=searches)
    for frame in frames:
        try:
            pipeline.add(frame)
        except FrameError as error:
            on_refusal(error)
    return pipeline.update()


def invert_file(
    file: Path,
    reader: FileReader,
    completer: FrameCompleter,
    atlases: AtlasStore,
    nmea: PlayedLog | None = None,
) -> Update:
    """Bad frames are skipped. A file with no good one, or none in the log, is an InputError."""
    skipped = SkippedFrames([file])
    if nmea:
        nmea.begin()
    frames = skipped.usable(reader.read(file), completer.complete)
    update = invert_frames(frames, reader.settings, atlases, on_refusal=skipped.skip)
    skipped.finish()
    if nmea:
        nmea.finish(skipped.name)
    return update
