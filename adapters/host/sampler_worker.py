"""Runs `refined`'s sampler in a process of its own. Run as a module, this is that process."""

import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress

import structlog

from ductwatch.adapters.host.workers import become_worker, ending, start_worker
from ductwatch.solver.refined.refiner import Moment, Summary
from ductwatch.solver.refined.sampler import Job, Sampler

log = structlog.get_logger()

_REST_SHARE = 0.4  # of a job's own time, so that the whole daemon stays under one core
_LEAST_REST_S = 0.25  # each summary costs an update
_REST_AFTER_FAILURE_S = 30.0
_DYING_S = 2.0


class SamplerWorker:
    """It always takes the newest offer. A process that fails is replaced, and starts afresh."""

    waits = False

    def __init__(self) -> None:
        self.counts = {"done": 0, "failed": 0}
        self._process: subprocess.Popen[bytes] | None = None
        self._watcher: threading.Thread | None = None
        self._failed = False
        self._offer: tuple[Callable[[], Job], Moment] | None = None
        self._summary: Summary | None = None
        self._lock = threading.Lock()
        self._offered, self._closed = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._serve, name="sampler")
        self._thread.start()

    @property
    def done(self) -> bool:
        return self._summary is not None

    def offer(self, make: Callable[[], Job], moment: Moment) -> None:
        with self._lock:
            self._offer = make, moment
            self._offered.set()

    def take(self) -> Summary | None:
        with self._lock:
            summary, self._summary = self._summary, None
        return summary

    def close(self) -> None:
        with self._lock:
            self._closed.set()
            self._offered.set()
            if self._process:
                self._process.kill()
        self._thread.join()
        self._reap()

    def _serve(self) -> None:
        while self._offered.wait():
            with self._lock:
                if self._closed.is_set():
                    return
                offer, self._offer = self._offer, None
                self._offered.clear()
            assert offer
            self._closed.wait(self._run(*offer))

    def _run(self, make: Callable[[], Job], moment: Moment) -> float:
        """Returns how long to rest."""
        started_s = time.monotonic()
        try:
            process = self._living_process()
            if self._closed.is_set():
                return 0.0
            assert process.stdin and process.stdout
            pickle.dump(make(), process.stdin, pickle.HIGHEST_PROTOCOL)
            process.stdin.flush()
            summary = Summary(pickle.load(process.stdout), moment)
        except Exception as error:
            # A worker's own end tells more than its broken pipe does, so the watcher goes first.
            if self._watcher and isinstance(error, EOFError | OSError | pickle.UnpicklingError):
                self._watcher.join(_DYING_S)
            self._report(repr(error))
            self._reap()
            with self._lock:
                self._offer = self._offer or (make, moment)
                self._offered.set()
            return _REST_AFTER_FAILURE_S
        with self._lock:
            self._summary = summary
        self.counts["done"] += 1
        return max(_REST_SHARE * (time.monotonic() - started_s), _LEAST_REST_S)

    def _living_process(self) -> "subprocess.Popen[bytes]":
        if self._process and not self._failed:
            return self._process
        self._reap()
        self._failed = False
        process = start_worker(__name__, polite=True)
        with self._lock:
            self._process = process
        # It notices an end between jobs too, which may be minutes apart.
        self._watcher = threading.Thread(
            target=lambda: self._report(f"the worker {ending(process.wait())}"),
            name="sampler-watch",
        )
        self._watcher.start()
        return process

    def _report(self, cause: str) -> None:
        """Once for each process."""
        with self._lock:
            if self._failed or self._closed.is_set():
                return
            self._failed = True
        log.error("sampler failed; it will start afresh", error=cause)
        self.counts["failed"] += 1

    def _reap(self) -> None:
        with self._lock:
            process, self._process = self._process, None
        if process:
            with suppress(OSError), process:
                process.kill()
        if self._watcher:
            self._watcher.join()


def _work() -> None:
    become_worker()
    sampler = Sampler()
    with suppress(EOFError):
        while True:
            pickle.dump(sampler.run(pickle.load(sys.stdin.buffer)), sys.stdout.buffer, 5)
            sys.stdout.buffer.flush()


if __name__ == "__main__":
    _work()
