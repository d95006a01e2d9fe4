"""Steady traffic for the real daemon, and the faults that the soak mixes into it."""

import itertools
import math
import signal
import socket
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from typing import Any

import msgpack
import numpy as np

from ductwatch.adapters.messages.frame import MAX_FRAME_BYTES, Frame
from ductwatch.adapters.messages.update import Update
from ductwatch.adapters.messages.wire import FRAME_TOPIC, encode_frame
from ductwatch.adapters.simulator import (
    SEAS,
    Scenario,
    Ship,
    Simulator,
    ordinary_sensor,
    transmitters,
)
from ductwatch.adapters.zeromq import subscribe
from ductwatch.adapters.zeromq.sockets import host_and_port
from ductwatch.adapters.zeromq.subscribing import MAX_PART_BYTES
from tests.daemon.process import Daemon, Receiver

POOL_S = 22.0  # two rolls of the ship; these frames are sent over and over with new stamps
_MOST_AT_ONCE = 200


def unrepeated(data: bytes, number: int) -> bytes:
    """With the number in the lowest bits of the last four floats, since copies are dropped."""
    tail = bytearray(data[-16:])
    tail[::4] = number.to_bytes(4, "little")
    return data[:-16] + tail


@dataclass
class Timings:
    sent: list[float] = field(default_factory=list)  # each frame's time
    updates: list[tuple[float, float]] = field(default_factory=list)  # its time, and its receipt
    estimates: list[tuple[float, float]] = field(default_factory=list)  # likewise, of `refined`
    statuses: list[str] = field(default_factory=list)
    last: Update | None = None

    def note(self, update: Update | None, since: float) -> None:
        """Count an update that has just come, if it answers a frame sent since then."""
        if update and update["estimator"] == "refined" and update["estimate_time"]:
            self.estimates.append((update["estimate_time"], time.time()))
        if update and update["latency_s"] is not None and update["time"] >= since:
            self.updates.append((update["time"], time.time()))
            self.statuses.append(update["status"])
            self.last = update

    def newest_frame_s(self) -> np.ndarray:
        """From the sending of each update's newest frame to the update's receipt."""
        return np.diff(self.updates).ravel()

    def every_frame_s(self) -> np.ndarray:
        """From the sending of each frame to the receipt of the first update that holds it."""
        return self._until_s(self.updates)

    def until_estimated_s(self) -> np.ndarray:
        """Likewise, until the sampler's summary holds it."""
        return self._until_s(self.estimates)

    def _until_s(self, answers: list[tuple[float, float]]) -> np.ndarray:
        times, receipts = np.transpose(answers)
        sent = np.array([each for each in self.sent if each <= times[-1]])
        return receipts[np.searchsorted(times, sent)] - sent


class Traffic:
    """From the simulator: by default five sources on 30 elements, 64 samples a frame."""

    def __init__(self, daemon: Daemon, sea: str, frames: Iterable[Frame] | None = None) -> None:
        self.daemon = daemon
        motion = {} if sea == "calm" else {"ship": Ship(SEAS[sea]), "sensor": ordinary_sensor()}
        scenario = Scenario(sources=transmitters(5, samples=64, interval_s=0.05), **motion)
        frames = frames or Simulator(scenario).frames(POOL_S)
        self._pool = itertools.cycle([msgpack.unpackb(encode_frame(frame)) for frame in frames])
        self._names = itertools.count()
        self._last: dict[str, Any] = {}

    def body(self, **changes: Any) -> bytes:
        self.daemon.receiver.seq += 1
        stamps = {"time": time.time(), "seq": self.daemon.receiver.seq}
        frame = next(self._pool)
        samples = unrepeated(frame["samples"], self.daemon.receiver.seq)
        self._last = frame | stamps | {"samples": samples} | changes
        return msgpack.packb(self._last)

    def send(self, body: bytes) -> None:
        self.daemon.receiver.sender.send_parts([FRAME_TOPIC, body])

    def run(self, per_s: float, duration_s: float) -> Timings:
        timings, started_s, since = Timings(), time.monotonic(), time.time()
        while (elapsed_s := time.monotonic() - started_s) < duration_s:
            for _ in range(min(math.ceil(per_s * elapsed_s) - len(timings.sent), _MOST_AT_ONCE)):
                self.send(self.body())
                timings.sent.append(self._last["time"])
            timings.note(self.daemon.update(within_s=0.001), since)
        return timings

    def faults(self) -> list[Callable[[], None]]:
        bursts = [self._bad_frames, self._oversize, self._names_without_end, self._wrong_times]
        return [
            *(lambda burst=burst: self._send_all(burst()) for burst in bursts),
            self._restart_receiver,
            self._pause_daemon,
            self._stuck_http_clients,
            self._passing_subscribers,
            self.daemon.reload,
        ]

    def _send_all(self, bodies: Iterator[bytes]) -> None:
        for body in bodies:
            self.send(body)

    def _bad_frames(self) -> Iterator[bytes]:
        for _ in range(100):
            yield from (b"", b"\xc1", self.body(frequency_hz=-1.0), self.body(samples=bytes(240)))
            yield self.body(samples=np.full(30, np.nan, "<c8").tobytes())

    def _oversize(self) -> Iterator[bytes]:
        yield from (bytes(MAX_FRAME_BYTES + 1), bytes(MAX_PART_BYTES + 1))

    def _names_without_end(self) -> Iterator[bytes]:
        return (self.body(source=f"name-{next(self._names)}") for _ in range(500))

    def _wrong_times(self) -> Iterator[bytes]:
        yield from [self.body()] * 10
        yield self.body(time=time.time() + 1e8)
        yield from (self.body(time=time.time() - age_s) for age_s in range(500, 10, -1))

    def _restart_receiver(self) -> None:
        self.daemon.receiver.close()
        self.daemon.receiver = Receiver(self.daemon.receiver.endpoint)

    def _pause_daemon(self) -> None:
        self.daemon.process.send_signal(signal.SIGSTOP)
        time.sleep(2.5)
        self.daemon.process.send_signal(signal.SIGCONT)

    def _stuck_http_clients(self) -> None:
        with ExitStack() as stack:
            for _ in range(20):
                client = socket.create_connection(host_and_port(self.daemon.http))
                stack.enter_context(client).sendall(b"GET /metr")
            time.sleep(0.2)

    def _passing_subscribers(self) -> None:
        for _ in range(5):
            with closing(subscribe(self.daemon.publish, timeout_s=10)) as updates:
                next(updates)
