"""One estimate from all the frames of a recording, as if they were taken at one moment."""

import math
from collections.abc import Callable, Iterable

from ductwatch.adapters.messages.frame import Frame, FrameError
from ductwatch.adapters.messages.update import Update
from ductwatch.daemon.atlases import Atlases
from ductwatch.daemon.config.estimation import EstimationSettings
from ductwatch.daemon.pipeline import Pipeline
from ductwatch.daemon.pipeline.window import Limits
from ductwatch.solver.refined.refiner import Searches

MOST_LOOKS = 256  # far beyond the number at which model error outweighs noise
_LIMITS = Limits(math.inf, MOST_LOOKS, max_sources=MOST_LOOKS, new_looks_per_batch=MOST_LOOKS)
_BATCH_BYTES = 2**25
_BATCH_FRAMES = 1000


def _refuse(error: FrameError) -> None:
    raise error


def invert_frames(
    frames: Iterable[Frame],
    settings: EstimationSettings,
    atlases: Atlases,
    *,
    on_refusal: Callable[[FrameError], None] = _refuse,
    searches: Searches | None = None,
) -> Update:
    """The frames are read once, and only a batch of them is held at a time."""
    pipeline = Pipeline(settings, atlases, clock=lambda: 0.0, limits=_LIMITS, searches=searches)
    engine, waiting_bytes = pipeline.engine, 0
    earliest, latest = math.inf, -math.inf
    for frame in frames:
        if waiting_bytes > _BATCH_BYTES or len(engine.waiting) >= _BATCH_FRAMES:
            engine.ingest(0.0)
            waiting_bytes = 0
        try:
            pipeline.add(frame, 0.0)
        except FrameError as error:
            on_refusal(error)
            continue
        waiting_bytes += frame.samples.nbytes
        earliest, latest = min(earliest, frame.time), max(latest, frame.time)
    update = pipeline.update()
    if earliest <= latest:
        update["time"], update["window"]["span_s"] = latest, latest - earliest
    update["latency_s"] = None
    return update
