"""The hand-over from the thread that receives to the one that solves."""

import threading
from collections import deque
from typing import NamedTuple

from ductwatch.adapters.messages.frame import Frame

CAPACITY_BYTES = 16 * 2**20  # half a second at 2,000 frames a second; three cold solves
_OVERHEAD_BYTES = 1000  # a frame's objects, so that tiny frames are bounded too


class Arrival(NamedTuple):
    frame: Frame
    arrived_s: float  # monotonic


def _size_bytes(frame: Frame) -> int:
    return frame.samples.nbytes + 8 * frame.elements + _OVERHEAD_BYTES


class FrameQueue:
    """Bounded in bytes. When it is full the oldest frames make way."""

    def __init__(self, capacity_bytes: int = CAPACITY_BYTES) -> None:
        self.size_bytes = 0
        self._capacity_bytes = capacity_bytes
        self._arrivals: deque[Arrival] = deque()
        self._lock = threading.Lock()
        self._filled = threading.Event()

    def __len__(self) -> int:
        return len(self._arrivals)

    def put(self, arrival: Arrival) -> int:
        """Add a frame without waiting, and return how many were dropped for it."""
        dropped = 0
        with self._lock:
            self._arrivals.append(arrival)
            self.size_bytes += _size_bytes(arrival.frame)
            while self.size_bytes > self._capacity_bytes:
                self.size_bytes -= _size_bytes(self._arrivals.popleft().frame)
                dropped += 1
            if not self._filled.is_set():
                self._filled.set()
        return dropped

    def wait(self, timeout_s: float) -> bool:
        """Whether there is a frame, or one comes in time."""
        return self._filled.wait(timeout_s)

    def take_all(self) -> deque[Arrival]:
        with self._lock:
            taken, self._arrivals, self.size_bytes = self._arrivals, deque(), 0
            self._filled.clear()
        return taken
