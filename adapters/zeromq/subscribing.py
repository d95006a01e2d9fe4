"""The sockets that connect: the daemon's for frames, and a subscriber's for updates."""

import time
from collections.abc import Callable, Generator
from typing import Literal

import zmq
from zmq.utils.monitor import recv_monitor_message

from ductwatch.adapters.messages.frame import MAX_FRAME_BYTES
from ductwatch.adapters.messages.update import Update
from ductwatch.adapters.messages.wire import UPDATE_TOPIC, decode_update
from ductwatch.adapters.zeromq.curve import ClientKeys
from ductwatch.adapters.zeromq.sockets import DEFAULT_UPDATES, Context, connect, new_socket
from ductwatch.adapters.zeromq.waiting import waiting_message

LinkEvent = Literal["connected", "disconnected", "refused", "silent"]

# Past this libzmq drops the link, so it is generous; the decoder enforces the real limit.
MAX_PART_BYTES = 4 * MAX_FRAME_BYTES
# libzmq's queue counts messages, not bytes, so only a short one bounds memory. Nothing is lost
# when it is full: the rest waits in the kernel's buffer and then at the sender. A shorter one
# runs dry while pulses pour in, and each time the reader must wait for the interpreter again.
QUEUE_MESSAGES = 64
# Not round: a receiver that sends at round intervals must not always meet the moment of rebuilding.
SILENCE_S = 7.3
_RETRY_S = 0.25  # after a dropped link; time enough to read what had already arrived
_REFUSED_RETRY_S = 1.0

_EVENTS: dict[int, LinkEvent] = {
    zmq.EVENT_HANDSHAKE_SUCCEEDED: "connected",
    zmq.EVENT_DISCONNECTED: "disconnected",
    zmq.EVENT_HANDSHAKE_FAILED_AUTH: "refused",
    zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL: "refused",
    zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL: "refused",
}


class Subscription:
    """A SUB socket that is built anew whenever its link drops or stays silent.

    libzmq's own reconnection is not enough. It gives up for good after an oversize message or a
    refused key, and cannot see a link that was cut without a close.
    """

    def __init__(
        self,
        context: Context,
        endpoint: str,
        *,
        topic: bytes = b"",
        keys: ClientKeys | None = None,
        silence_s: float = SILENCE_S,
        on_event: Callable[[LinkEvent], None] = lambda _: None,
    ) -> None:
        self.endpoint = endpoint
        self.connected = False
        self._context = context
        self._topic = topic
        self._keys = keys
        self._silence_s = silence_s
        self._on_event = on_event
        self._open()

    def _open(self) -> None:
        self.socket = new_socket(self._context, zmq.SUB, self.endpoint)
        self.socket.maxmsgsize = MAX_PART_BYTES
        self.socket.rcvhwm = QUEUE_MESSAGES
        if self._keys:
            self._keys.apply(self.socket)
        self.socket.subscribe(self._topic)
        self._monitor = self.socket.get_monitor_socket(sum(_EVENTS))
        try:
            connect(self.socket, self.endpoint)
        except ValueError:
            self._monitor.close(linger=0)
            raise
        self._heard_s = time.monotonic()
        self._retry_s: float | None = None

    def receive(self) -> list[bytes] | None:
        """The next message if one is waiting."""
        if parts := waiting_message(self.socket):
            self._heard_s = time.monotonic()
        return parts

    def tend(self) -> None:
        """Note what happened to the link, and replace `socket` if need be. Call it often."""
        now_s = time.monotonic()
        while self._monitor.poll(0):
            self._note(_EVENTS[recv_monitor_message(self._monitor)["event"]], now_s)
        silent = now_s - self._heard_s > self._silence_s
        dropped = self._retry_s is not None and now_s >= self._retry_s
        if (silent or dropped) and not self.socket.poll(0):
            if not dropped:
                self._on_event("silent")
            self.close()
            self._open()

    def _note(self, event: LinkEvent, now_s: float) -> None:
        was_connected, self.connected = self.connected, event == "connected"
        if self.connected:
            self._retry_s, self._heard_s = None, now_s
        elif self._retry_s is None:
            self._retry_s = now_s + (_RETRY_S if was_connected else _REFUSED_RETRY_S)
        if event != "disconnected" or was_connected:
            self._on_event(event)

    def close(self) -> None:
        self.connected = False
        if not self.socket.closed:
            self.socket.disable_monitor()
            self.socket.close()
        self._monitor.close(linger=0)


def subscribe(
    endpoint: str = DEFAULT_UPDATES,
    *,
    keys: ClientKeys | None = None,
    timeout_s: float | None = None,
    on_event: Callable[[LinkEvent], None] = lambda _: None,
) -> Generator[Update, None, None]:
    """The daemon's updates, each once, starting with its latest. It outlasts restarts.

    With `timeout_s`, waiting that long for an update raises TimeoutError.
    """
    context: Context = zmq.Context()
    try:
        link = Subscription(context, endpoint, topic=UPDATE_TOPIC, keys=keys, on_event=on_event)
        last, waiting_since_s = None, time.monotonic()
        while True:
            if link.socket.poll(100) and (parts := link.receive()):
                update = decode_update(parts[-1])
                if last != (last := (update["run"], update["seq"])):
                    yield update
                    waiting_since_s = time.monotonic()
            elif timeout_s is not None and time.monotonic() - waiting_since_s > timeout_s:
                raise TimeoutError(f"no update from {endpoint} in {timeout_s:g} s")
            link.tend()
    finally:
        context.destroy(linger=0)
