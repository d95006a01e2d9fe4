"""What the receiver and solver threads share: a base class, the queue between them, and drops."""

import sys
import threading
import time
import traceback
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import structlog

from ductwatch.adapters.errors import FrameError
from ductwatch.adapters.host.logs import LimitedLog
from ductwatch.adapters.messages.frame import Frame
from ductwatch.adapters.messages.level import Level, Message, concerns_level
from ductwatch.adapters.web.metrics import Metrics
from ductwatch.daemon.pipeline.drops import Drops

log = structlog.get_logger()

_BUG = FrameError("internal_error", "message", "a bug; report the error in the log")

# How long a thread that wants the interpreter waits for a busy one. The solver lets go of it in
# most calls to NumPy, and could not afford Python's 5 ms for each.
SWITCH_INTERVAL_S = 0.0002
CAPACITY_BYTES = 80 * 2**20  # a second at 10,000 pulses a second, which outlasts a cold solve
# Half a second at 2,000 frames a second. They cost the solver far more than pulses do.
_NAMED_CAPACITY_BYTES = 16 * 2**20
_OVERHEAD_BYTES = 1000  # a frame's objects, so that tiny frames are bounded too


class SupervisedThread(ABC):
    """A thread that works in short steps, so that the supervisor can tell when it has hung."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.progressed_s = time.monotonic()
        self._stopping = threading.Event()
        self._pending_calls: deque[Callable[[], None]] = deque()
        # A daemon thread, so that one that hangs cannot hold up the exit.
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)

    @abstractmethod
    def _step(self) -> None:
        """Do a little work, or wait a tenth of a second at most for some."""

    @abstractmethod
    def _finish(self) -> None:
        """Let go of what only this thread may touch."""

    @property
    def alive(self) -> bool:
        return self._thread.is_alive()

    def start(self) -> None:
        self._thread.start()

    def stop(self, within_s: float = 1.0) -> None:
        self._stopping.set()
        if self._thread.ident is None:
            self._finish()
        else:
            self._thread.join(within_s)

    def stack(self) -> str:
        """Where the thread is now."""
        frame = sys._current_frames().get(self._thread.ident or 0)
        return "".join(traceback.format_stack(frame)) if frame else ""

    def _run_pending_calls(self) -> None:
        """Do what other threads have asked for. Each step calls it."""
        while self._pending_calls:
            self._pending_calls.popleft()()

    def _run(self) -> None:
        try:
            while not self._stopping.is_set():
                self._step()
                self.progressed_s = time.monotonic()
        except Exception:
            log.exception("a thread has failed", thread=self.name)
        finally:
            self._finish()


class QueuedFrame(NamedTuple):
    frame: Message
    arrived_s: float  # monotonic


class FrameQueue:
    """Bounded in bytes. When it is full the oldest frames make way."""

    def __init__(self, capacity_bytes: int = CAPACITY_BYTES) -> None:
        self.size_bytes = self._named_bytes = 0
        self._capacity_bytes = capacity_bytes
        self._frames: deque[QueuedFrame] = deque()
        self._lock = threading.Lock()
        self._filled = threading.Event()

    def __len__(self) -> int:
        return len(self._frames)

    def put(self, *batch: QueuedFrame) -> tuple[int, int]:
        """Add messages without waiting, and return how many frames and levels made way."""
        dropped = [0, 0]
        with self._lock:
            self._frames.extend(batch)
            for frame, _ in batch:
                self._count(frame, 1)
            while (
                self.size_bytes > self._capacity_bytes or self._named_bytes > _NAMED_CAPACITY_BYTES
            ):
                self._count(oldest := self._frames.popleft().frame, -1)
                dropped[isinstance(oldest, Level)] += 1
            self._filled.set()
        return dropped[0], dropped[1]

    def wait(self, timeout_s: float) -> bool:
        """Whether there is a frame, or one comes in time."""
        return self._filled.wait(timeout_s)

    def take_all(self) -> deque[QueuedFrame]:
        with self._lock:
            taken, self._frames = self._frames, deque()
            self.size_bytes = self._named_bytes = 0
            self._filled.clear()
        return taken

    def _count(self, frame: Message, sign: int) -> None:
        if not isinstance(frame, Frame):
            self.size_bytes += sign * _OVERHEAD_BYTES
            return
        samples = frame.samples
        size_bytes = sign * (samples.nbytes + 8 * samples.shape[1] + _OVERHEAD_BYTES)
        self.size_bytes += size_bytes
        if frame.source is not None:
            self._named_bytes += size_bytes


class DropCounter:
    """Counts every frame or level that is dropped, notes it for the status, and logs a few."""

    def __init__(self, metrics: Metrics, drops: Drops) -> None:
        self._dropped, self._drops = metrics.frames_dropped, drops
        self._levels_dropped, self._log = metrics.levels_dropped, LimitedLog()

    def note(self, error: FrameError, at_s: float, count: int = 1, **context: object) -> None:
        of_level = concerns_level(error)
        (self._levels_dropped if of_level else self._dropped).labels(error.reason).inc(count)
        self._drops.note(error, at_s)
        reason, field = error.reason, error.field
        event = "level dropped" if of_level else "frame dropped"
        self._log.warning(
            event, (reason, field), reason=reason, field=field, why=str(error), **context
        )

    def note_bug(self, at_s: float) -> None:
        """Call it while the exception is being handled."""
        self._dropped.labels(_BUG.reason).inc()
        self._drops.note(_BUG, at_s)
        self._log.error("frame dropped", "bug", reason=_BUG.reason, exc_info=True)
