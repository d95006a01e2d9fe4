"""A thread that repeats one short step, and shows that it is getting on."""

import sys
import threading
import time
import traceback
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable

import structlog

log = structlog.get_logger()


class Loop(ABC):
    def __init__(self, name: str) -> None:
        self.name = name
        self.progressed_s = time.monotonic()
        self._stopping = threading.Event()
        self._errands: deque[Callable[[], None]] = deque()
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

    def _run_errands(self) -> None:
        """Do what other threads have asked for. Each step calls it."""
        while self._errands:
            self._errands.popleft()()

    def _run(self) -> None:
        try:
            while not self._stopping.is_set():
                self._step()
                self.progressed_s = time.monotonic()
        except Exception:
            log.exception("a thread has failed", thread=self.name)
        finally:
            self._finish()
