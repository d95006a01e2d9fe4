"""Listens to the receivers beside the daemon, for `record` and `check`."""

import threading
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

from ductwatch.adapters.messages.frame import Frame, FrameError
from ductwatch.adapters.zeromq.subscribing import LinkEvent
from ductwatch.daemon.config.settings import Settings
from ductwatch.daemon.receive.keys import receiver_keys
from ductwatch.daemon.receive.listener import Feed, Listener


class Heard(NamedTuple):
    feed: Feed
    item: Frame | FrameError
    arrived_s: float


def tap(
    settings: Settings,
    duration_s: float | None,
    stop: threading.Event,
    on_event: Callable[[str, LinkEvent], None],
) -> Iterator[Heard]:
    """Each frame as it is decoded, before any gate, or what is wrong with its message."""
    heard: list[Heard] = []

    def take(feed: Feed, parts: list[bytes], arrived_s: float) -> None:
        try:
            heard.extend(Heard(feed, frame, arrived_s) for frame in feed.decode(parts))
        except FrameError as error:
            heard.append(Heard(feed, error, arrived_s))

    with Listener(settings, receiver_keys(settings), on_event) as listener:
        started_s = time.monotonic()
        while not stop.is_set() and time.monotonic() - started_s < (duration_s or float("inf")):
            listener.deliver(take)
            yield from heard
            heard.clear()
