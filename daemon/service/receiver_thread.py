"""The thread that receives. It decodes and filters frames, and never solves."""

import math
import sys
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Sequence

from ductwatch.adapters.errors import FrameError
from ductwatch.adapters.host.logs import LimitedLog
from ductwatch.adapters.messages.frame import Frame, WeatherMessage
from ductwatch.adapters.messages.level import Level, concerns_level, level_error
from ductwatch.adapters.messages.wire import LEVEL_TOPIC
from ductwatch.adapters.web.metrics import Metrics
from ductwatch.adapters.zeromq.curve import ClientKeys
from ductwatch.adapters.zeromq.subscribing import MAX_PART_BYTES, LinkEvent
from ductwatch.daemon.config.settings import Settings
from ductwatch.daemon.pipeline.drops import Drops
from ductwatch.daemon.receive.input_filter import RateLimit
from ductwatch.daemon.receive.listener import REFUSAL_ADVICE, TURN_S, Listener, Receiver
from ductwatch.daemon.service.threads import (
    SWITCH_INTERVAL_S,
    DropCounter,
    FrameQueue,
    QueuedFrame,
    SupervisedThread,
)

# When frames come thick and fast this thread rests between turns. Waking for each frame would cost
# as much again as decoding it, and in a flood the solver would seldom get the interpreter.
_REST_S = 0.003
# It rests this much longer for a solve to end, since what comes meanwhile is for the next one.
# At 10,000 pulses a second that is 1.6 MB, which the kernel's buffers hold.
_GIVING_WAY_S = 0.02
# In a turn it keeps the interpreter this long. Trading it with the solver every few frames makes
# both half as slow again. A stream's turn is mostly NumPy's, so there the usual interval is best.
_TURN_SWITCH_INTERVAL_S = 0.003
_FILTER_NEWS = {
    "seq_gap": "frames were lost on the way",
    "level_gap": "levels were lost on the way",
    "out_of_order": "frames arrive out of order",
    "restart": "receiver restarted",
    "clock_step": "receiver's clock is offset or has stepped; following it",
}


class ReceiverThread(SupervisedThread):
    def __init__(
        self,
        settings: Settings,
        keys: Sequence[ClientKeys | None],
        queue: FrameQueue,
        metrics: Metrics,
        solver_idle: threading.Event,
        drops: Drops,
    ) -> None:
        super().__init__("receiver")
        self._queue = queue
        self._metrics = metrics
        self._solver_idle = solver_idle
        self._drops = DropCounter(metrics, drops)
        self._log = LimitedLog()
        self._overflow = FrameError("queue_full", "message", "the solver has fallen behind")
        self._last_frame_time: float | None = None
        self._admitted: dict[str, list[QueuedFrame]] = defaultdict(list)  # by endpoint
        self._listener = Listener(settings, keys, self._on_link_event)
        self._begin(settings)
        metrics.read_from(
            receiver_expected=lambda: not settings.no_receiver,
            receiver_connected=lambda: {
                each.endpoint: each.link.connected for each in self._listener.receivers
            },
            receiver_clock_offset_seconds=lambda: self._offsets_s,
            last_frame_timestamp_seconds=lambda: self._last_frame_time,
            frame_queue_bytes=lambda: queue.size_bytes,
        )

    def _begin(self, settings: Settings) -> None:
        self._no_receiver = settings.no_receiver
        per_s = settings.link.max_frames_per_s
        self._rates = {endpoint: RateLimit(per_s) for endpoint in settings.frames}
        self._excess = FrameError(
            "rate", "message", f"over {per_s:g} a second; see link.max_frames_per_s"
        )
        self._offsets_s: dict[str, float] = {}
        self._said_silent: set[str] = set()
        self._filter_counts = {endpoint: Counter[str]() for endpoint in settings.frames}

    def open_listener(self, settings: Settings, keys: Sequence[ClientKeys | None]) -> Listener:
        """Sockets for other settings, which `switch` then takes. It raises if they are unusable."""
        return Listener(settings, keys, self._on_link_event)

    def switch(self, settings: Settings, listener: Listener) -> None:
        def apply() -> None:
            self._listener.close()
            self._listener = listener
            self._begin(settings)

        self._pending_calls.append(apply)

    def _step(self) -> None:
        self._run_pending_calls()
        self._messages = self._bytes = self._excess_messages = 0
        self._levels = self._excess_levels = 0  # among those
        self._first_arrival_s, self._overflowed = math.inf, False
        started_s = time.monotonic()
        self._listener.deliver(self._take)
        sys.setswitchinterval(SWITCH_INTERVAL_S)
        for endpoint in list(self._admitted):
            self._hand_on(endpoint, self._admitted.pop(endpoint))
        if self._bytes or self._messages:
            self._report()
            if self._first_arrival_s - started_s < _REST_S:
                self._rest()

    def _rest(self) -> None:
        """Not while it is behind, unless the frames are being dropped anyway."""
        if time.monotonic() - self._first_arrival_s < TURN_S:
            time.sleep(_REST_S)
            self._solver_idle.wait(_GIVING_WAY_S)
        elif self._excess_messages or self._overflowed:
            time.sleep(_REST_S)

    def _finish(self) -> None:
        self._listener.close()

    def _take(self, receiver: Receiver, parts: list[bytes], arrived_s: float) -> None:
        if arrived_s < self._first_arrival_s:
            self._first_arrival_s = arrived_s
            if not receiver.stream:
                sys.setswitchinterval(_TURN_SWITCH_INTERVAL_S)
        self._bytes += sum(map(len, parts))
        # A stream must be read whole, and thins itself. Frames are refused before they cost much.
        if not (receiver.stream or self._rates[receiver.endpoint].allows(arrived_s)):
            self._messages += 1
            self._excess_messages += 1
            self._levels += parts[0] == LEVEL_TOPIC
            self._excess_levels += parts[0] == LEVEL_TOPIC
            receiver.input_filter.note_dropped()
            return
        try:
            frames = receiver.decode(parts)
        except Exception as error:
            self._messages += 1
            receiver.input_filter.note_dropped()
            if isinstance(error, FrameError):
                self._levels += concerns_level(error)
                self._drops.note(error, time.monotonic(), endpoint=receiver.endpoint)
            else:
                self._drops.note_bug(arrived_s)
            return
        self._messages += len(frames)
        for frame in frames:
            try:
                if isinstance(frame, Frame):
                    receiver.input_filter.admit(frame, arrived_s)
                    receiver.repeats.fresh(frame)
                elif isinstance(frame, Level):
                    self._levels += 1
                    receiver.input_filter.admit_level(frame, arrived_s)
                else:
                    frame = receiver.input_filter.admit_weather(frame, arrived_s)
            except FrameError as error:
                source = getattr(frame, "source", None)
                self._drops.note(error, time.monotonic(), endpoint=receiver.endpoint, source=source)
            else:
                self._admitted[receiver.endpoint].append(QueuedFrame(frame, arrived_s))

    def _hand_on(self, endpoint: str, batch: list[QueuedFrame]) -> None:
        if any(overflow := self._queue.put(*batch)):
            self._note_each(self._overflow, *overflow)
            self._overflowed = True
        heard = (message for message, _ in reversed(batch))
        if last := next((each for each in heard if not isinstance(each, WeatherMessage)), None):
            self._last_frame_time = time.time()
            self._offsets_s[endpoint] = last.time - self._last_frame_time
        if endpoint in self._said_silent:
            self._said_silent.remove(endpoint)
            self._log.info("receiver is sending again", endpoint, endpoint=endpoint)

    def _report(self) -> None:
        """Counters are brought up to date once for many messages, which is cheaper."""
        self._metrics.frames_received.inc(self._messages - self._levels)
        self._metrics.levels_received.inc(self._levels)
        self._metrics.bytes_received.inc(self._bytes)
        excess_levels = self._excess_levels
        self._note_each(self._excess, self._excess_messages - excess_levels, excess_levels)
        for receiver in self._listener.receivers:
            reported = self._filter_counts[receiver.endpoint]
            for event, total in receiver.input_filter.counts.items():
                if total > reported[event]:
                    self._report_filter(receiver.endpoint, event, total - reported[event])
                    reported[event] = total

    def _note_each(self, error: FrameError, frames: int, levels: int) -> None:
        if frames:
            self._drops.note(error, time.monotonic(), frames)
        if levels:
            of_levels = level_error(error.reason, error.field, error.detail)
            self._drops.note(of_levels, time.monotonic(), levels)

    def _report_filter(self, endpoint: str, event: str, count: int) -> None:
        metrics = self._metrics
        lost = {"seq_gap": metrics.frames_dropped, "level_gap": metrics.levels_dropped}.get(event)
        (lost.labels("seq_gap") if lost else metrics.receiver_events.labels(event)).inc(count)
        self._log.warning(_FILTER_NEWS[event], endpoint, endpoint=endpoint, count=count)

    def _on_link_event(self, endpoint: str, event: LinkEvent) -> None:
        self._metrics.receiver_events.labels(event).inc()
        if event == "disconnected":
            causes = f"it closed, the link failed, or a message was over {MAX_PART_BYTES} bytes"
            self._log.warning("receiver disconnected", endpoint, endpoint=endpoint, why=causes)
        elif event == "refused":
            self._log.warning(
                "handshake with the receiver failed", endpoint, endpoint=endpoint, do=REFUSAL_ADVICE
            )
        elif endpoint in self._said_silent or (event == "silent" and self._no_receiver):
            return  # a silence brings a reconnection every few seconds, for as long as it lasts
        elif event == "connected":
            self._log.info("receiver connected", endpoint, endpoint=endpoint)
        else:
            self._said_silent.add(endpoint)
            self._log.warning("receiver is silent; reconnecting", endpoint, endpoint=endpoint)
