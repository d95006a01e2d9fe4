"""Frames from the receivers' sockets, in whichever format they send.

The daemon's receiver thread drives a `Listener`. `record` and `check` use `listen`.
"""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple, Self

import zmq

from ductwatch.adapters.errors import FrameError, UsageError
from ductwatch.adapters.gnuradio.decoder import StreamDecoder, StreamFormat
from ductwatch.adapters.gnuradio.tags import explain_refusal
from ductwatch.adapters.messages.level import Message
from ductwatch.adapters.messages.wire import decode_message
from ductwatch.adapters.stream import UNNAMED_SOURCE, Reblocker
from ductwatch.adapters.zeromq.curve import ClientKeys
from ductwatch.adapters.zeromq.sockets import Context
from ductwatch.adapters.zeromq.subscribing import QUEUE_MESSAGES, LinkEvent, Subscription
from ductwatch.daemon.config.settings import Settings
from ductwatch.daemon.receive.input_filter import InputFilter
from ductwatch.daemon.receive.keys import receiver_keys
from ductwatch.daemon.receive.repeats import Repeats
from ductwatch.solver.air.weather import OLDEST_WEATHER_S

REFUSAL_ADVICE = "check that it is a ZeroMQ publisher, and that both sides agree on CURVE and keys"
_TEND_EVERY_S = 0.1
TURN_S = 0.01  # the longest that one busy receiver keeps the others waiting


class Receiver:
    """One receiver: its link, its format and its filters."""

    def __init__(self, settings: Settings, position: int, link: Subscription) -> None:
        self.link = link
        self.endpoint = link.endpoint
        self.stream = stream_decoder(settings, position)
        self.input_filter = InputFilter(settings.link.max_delay_s, time.time)
        self.repeats = Repeats()

    def decode(self, parts: list[bytes]) -> Sequence[Message]:
        """The weather, or the frames that a message completes, or a FrameError."""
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
        self.receivers: list[Receiver] = []
        # Weather comes minutes apart, and a socket that is being rebuilt would miss it.
        silence_s = OLDEST_WEATHER_S if settings.no_receiver else settings.link.silence_s
        try:
            for position, endpoint in enumerate(settings.frames):
                link = Subscription(
                    self._context,
                    endpoint,
                    keys=keys[position],
                    silence_s=silence_s,
                    on_event=partial(on_event, endpoint),
                )
                self.receivers.append(Receiver(settings, position, link))
        except Exception:
            self.close()
            raise
        self._poller = zmq.Poller()
        self._tend_at_s = 0.0  # events are reported by `deliver` alone, and so on its thread

    def _tend(self) -> None:
        self._poller = zmq.Poller()
        for receiver in self.receivers:
            receiver.link.tend()
            self._poller.register(receiver.link.socket, zmq.POLLIN)
        self._tend_at_s = time.monotonic() + _TEND_EVERY_S

    def deliver(self, handle: Callable[[Receiver, list[bytes], float], None]) -> None:
        """Hand over the messages that wait, each with its monotonic arrival. It returns soon."""
        if time.monotonic() >= self._tend_at_s:
            self._tend()
        ready = dict(self._poller.poll(round(1000 * _TEND_EVERY_S)))
        for receiver in self.receivers:
            if receiver.link.socket in ready:
                _take_turn(receiver, handle)

    def close(self) -> None:
        self._context.destroy(linger=0)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _take_turn(receiver: Receiver, handle: Callable[[Receiver, list[bytes], float], None]) -> None:
    ends_s, taken = time.monotonic() + TURN_S, 0
    while (now_s := time.monotonic()) < ends_s or not taken:
        if parts := receiver.link.receive():
            handle(receiver, parts, now_s)
            taken += 1
        # A queue that was full has more behind it, which libzmq needs a moment to bring in.
        elif taken < QUEUE_MESSAGES or not receiver.link.socket.poll(1):
            return


class Received(NamedTuple):
    receiver: Receiver
    item: Message | FrameError
    arrived_s: float


def listen(
    settings: Settings,
    duration_s: float | None,
    stop: threading.Event,
    on_event: Callable[[str, LinkEvent], None],
) -> Iterator[Received]:
    """Each frame as it is decoded, before any filter, or what is wrong with its message."""
    received: list[Received] = []

    def take(receiver: Receiver, parts: list[bytes], arrived_s: float) -> None:
        try:
            received.extend(
                Received(receiver, frame, arrived_s) for frame in receiver.decode(parts)
            )
        except FrameError as error:
            received.append(Received(receiver, error, arrived_s))

    with Listener(settings, receiver_keys(settings), on_event) as listener:
        started_s = time.monotonic()
        while not stop.is_set() and time.monotonic() - started_s < (duration_s or float("inf")):
            listener.deliver(take)
            yield from received
            received.clear()


def stream_decoder(settings: Settings, position: int = 0) -> StreamDecoder | None:
    """A decoder for the endpoint at `position` in the list, or None if whole frames come.

    Raises UsageError for settings under which no stream could be read.
    """
    if settings.feed_format != "gnuradio":
        return None
    sink, stream, heights_m = settings.gnuradio, settings.stream, settings.array.heights_m
    if heights_m is None:
        raise UsageError("array.heights_m must be set, since a GNU Radio stream has no heights")
    if sink.channels not in (None, len(heights_m)):
        raise UsageError(
            f"gnuradio.channels is {sink.channels}, but array.heights_m lists {len(heights_m)}"
        )
    for name in ("frequency_hz", "sample_rate_hz"):
        if not sink.pass_tags and getattr(stream, name) is None:
            raise UsageError(f"stream.{name} must be set, since gnuradio.pass_tags is false")
    if sink.use_rx_time and not sink.pass_tags:
        raise UsageError("gnuradio.use_rx_time needs gnuradio.pass_tags")
    if stream.sample_rate_hz is not None:
        try:  # this also designs the filters, before the first message waits for them
            Reblocker(stream.blocking, 0.0, stream.sample_rate_hz)
        except FrameError as error:
            raise UsageError(str(error)) from None
    form = StreamFormat(
        channels=len(heights_m),
        pass_tags=sink.pass_tags,
        blocking=stream.blocking,
        frequency_hz=stream.frequency_hz,
        sample_rate_hz=stream.sample_rate_hz,
        converter_hz=stream.converter_hz,
        use_rx_time=sink.use_rx_time,
    )
    return StreamDecoder(form, f"{UNNAMED_SOURCE}-{position + 1}" if position else UNNAMED_SOURCE)


def same_receivers(one: Settings, other: Settings) -> bool:
    """Whether a Listener for the one serves the other. A new one forgets what a stream has said."""
    names = ["frames", "link", "feed_format", "gnuradio", "stream"]
    same_width = len(one.array.heights_m or ()) == len(other.array.heights_m or ())
    return all(getattr(one, name) == getattr(other, name) for name in names) and (
        same_width or one.feed_format == "frames"
    )
