"""Frames from the receivers' sockets, in whichever format they send."""

import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Self

import zmq

from ductwatch.adapters.gnuradio.recognition import explain_refusal
from ductwatch.adapters.messages.frame import Frame, FrameError
from ductwatch.adapters.messages.wire import decode_message
from ductwatch.adapters.zeromq.curve import ClientKeys
from ductwatch.adapters.zeromq.sockets import Context
from ductwatch.adapters.zeromq.subscribing import QUEUE_MESSAGES, LinkEvent, Subscription
from ductwatch.daemon.config.settings import Settings
from ductwatch.daemon.receive.feeds import stream_decoder
from ductwatch.daemon.receive.input_filter import FrameGate

REFUSAL_ADVICE = "check that it is a ZeroMQ publisher, and that both sides agree on CURVE and keys"
_TEND_EVERY_S = 0.1
_TURN_S = 0.01  # the longest that one busy receiver keeps the others waiting


class Feed:
    """One receiver: its link, its format and its gate."""

    def __init__(self, settings: Settings, position: int, link: Subscription) -> None:
        self.link = link
        self.endpoint = link.endpoint
        self.stream = stream_decoder(settings, position)
        self.gate = FrameGate(settings.link.max_delay_s, time.time)

    def decode(self, parts: list[bytes]) -> list[Frame]:
        """The frames that a message completes, or a FrameError."""
        if self.stream:
            return self.stream.feed(parts, time.time())
        try:
            return [decode_message(parts)]
        except FrameError as error:
            raise explain_refusal(parts, error) from None


class Listener:
    """Connects to every receiver in the settings. For one thread at a time."""

    def __init__(
        self,
        settings: Settings,
        keys: Sequence[ClientKeys | None],
        on_event: Callable[[str, LinkEvent], None],
    ) -> None:
        self._context: Context = zmq.Context()
        self.feeds: list[Feed] = []
        try:
            for position, endpoint in enumerate(settings.frames):
                link = Subscription(
                    self._context,
                    endpoint,
                    keys=keys[position],
                    silence_s=settings.link.silence_s,
                    on_event=partial(on_event, endpoint),
                )
                self.feeds.append(Feed(settings, position, link))
        except Exception:
            self.close()
            raise
        self._poller = zmq.Poller()
        self._tend_at_s = 0.0  # events are reported by `deliver` alone, and so on its thread

    def _tend(self) -> None:
        self._poller = zmq.Poller()
        for feed in self.feeds:
            feed.link.tend()
            self._poller.register(feed.link.socket, zmq.POLLIN)
        self._tend_at_s = time.monotonic() + _TEND_EVERY_S

    def deliver(self, handle: Callable[[Feed, list[bytes], float], None]) -> None:
        """Hand over the messages that wait, each with its monotonic arrival. It returns soon."""
        if time.monotonic() >= self._tend_at_s:
            self._tend()
        ready = dict(self._poller.poll(round(1000 * _TEND_EVERY_S)))
        for feed in self.feeds:
            if feed.link.socket in ready:
                _take_turn(feed, handle)

    def close(self) -> None:
        self._context.destroy(linger=0)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _take_turn(feed: Feed, handle: Callable[[Feed, list[bytes], float], None]) -> None:
    ends_s, taken = time.monotonic() + _TURN_S, 0
    while (now_s := time.monotonic()) < ends_s or not taken:
        if parts := feed.link.receive():
            handle(feed, parts, now_s)
            taken += 1
        # A queue that was full has more behind it, which libzmq needs a moment to bring in.
        elif taken < QUEUE_MESSAGES or not feed.link.socket.poll(1):
            return


def same_feeds(one: Settings, other: Settings) -> bool:
    """Whether a Listener for the one serves the other. A new one forgets what a stream has said."""
    names = ["frames", "link", "feed_format", "gnuradio", "stream"]
    same_width = len(one.array.heights_m or ()) == len(other.array.heights_m or ())
    return all(getattr(one, name) == getattr(other, name) for name in names) and (
        same_width or one.feed_format == "frames"
    )
