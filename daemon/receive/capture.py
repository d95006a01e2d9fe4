"""Writes what the receivers send to a recording."""

import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from itertools import islice
from pathlib import Path

import structlog

from ductwatch.adapters.errors import InputError
from ductwatch.adapters.host.logs import LimitedLog
from ductwatch.adapters.messages.frame import Frame, FrameError
from ductwatch.adapters.storage.recording import write_recording
from ductwatch.adapters.zeromq.subscribing import LinkEvent
from ductwatch.daemon.config.settings import Settings
from ductwatch.daemon.receive.completion import Intake, build_navigator
from ductwatch.daemon.receive.keys import receiver_keys
from ductwatch.daemon.receive.listener import REFUSAL_ADVICE
from ductwatch.daemon.receive.tap import tap

log = structlog.get_logger()


def start_intake(settings: Settings, stack: ExitStack) -> tuple[Intake, str | None]:
    """An intake with the ship's sensors, or without them and with the reason.

    A running daemon may hold their port.
    """
    navigator = build_navigator(settings)
    if navigator:
        stack.callback(navigator.close)
        try:
            navigator.start()
        except OSError as error:
            return Intake(settings), str(error)
    return Intake(settings, navigator), None


def capture(
    settings: Settings,
    path: Path,
    stop: threading.Event,
    *,
    duration_s: float | None = None,
    max_frames: int | None = None,
) -> tuple[int, Counter[str]]:
    """How many frames were written, and how many messages were left out, by reason.

    Frames get what the configuration and the sensors add, but no filter: `replay` applies that.
    """
    left_out: Counter[str] = Counter()
    limited = LimitedLog()

    def report(endpoint: str, event: LinkEvent) -> None:
        advice = {"do": REFUSAL_ADVICE} if event == "refused" else {}
        limited.info(f"link: {event}", endpoint, endpoint=endpoint, **advice)

    def frames(intake: Intake) -> Iterator[Frame]:
        for _, item, arrived_s in tap(settings, duration_s, stop, report):
            if isinstance(item, FrameError):
                left_out[item.reason] += 1
                limited.warning("message left out", item.reason, why=str(item))
                continue
            with suppress(FrameError):  # it is still worth keeping: heights can be given later
                item = intake.prepare(item, arrived_s)
            yield item

    receiver_keys(settings)  # before the file is made
    with ExitStack() as stack:
        intake, trouble = start_intake(settings, stack)
        if trouble:
            log.warning("recording without the ship's NMEA sensors", why=trouble)
        count = write_recording(path, islice(frames(intake), max_frames))
    if not count:
        path.unlink()
        raise InputError(
            f"no frames came from {', '.join(settings.frames)}, so nothing was written; "
            "`ductwatch check --listen 5` can say why"
        )
    return count, left_out
