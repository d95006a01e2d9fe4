"""Builds an atlas in worker processes, so that neither its time nor its lock delays an update.

Run as a module, this is the worker. Plain child processes are used because `multiprocessing` would
import the caller's main script again, and would leave workers behind after a `kill -9`.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ductwatch.solver.refined.atlas import (
    AtlasSpec,
    Entries,
    average_over_cells,
    blank_entries,
    build_entries,
)

_ROWS_AT_A_TIME = 32
_ROWS_PER_WORKER = 1000  # fewer are not worth a process's start
_MOST_WORKERS = 8


class BuildError(RuntimeError):
    pass


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def build_atlas(
    spec: AtlasSpec, *, polite: bool, stop: threading.Event, on_rows: Callable[[int], None]
) -> Entries:
    """`polite` workers take only the time that nothing else wants."""
    total = len(spec.grid)
    entries = blank_entries(spec, total)
    spans = [(at, min(at + _ROWS_AT_A_TIME, total)) for at in range(0, total, _ROWS_AT_A_TIME)]
    workers = max(min(usable_cores(), _MOST_WORKERS, total // _ROWS_PER_WORKER), 1)
    command = [sys.executable, "-P", "-m", __name__, *["--polite"] * polite]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}

    def collect(own: list[tuple[int, int]]) -> None:
        pipe = subprocess.PIPE
        with subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment) as worker:
            assert worker.stdin and worker.stdout
            try:
                pickle.dump((spec, own), worker.stdin)
                worker.stdin.close()
                for start, end in own:
                    for array in entries.arrays().values():
                        part = array[start:end].data.cast("B")
                        if stop.is_set() or worker.stdout.readinto(part) < len(part):  # type: ignore[attr-defined]
                            raise BuildError("a worker stopped before the atlas was whole")
                    on_rows(end - start)
            finally:
                worker.kill()

    with ThreadPoolExecutor(workers, "atlas-worker") as pool:
        list(pool.map(collect, [spans[index::workers] for index in range(workers)]))
    if not all(np.isfinite(array).all() for array in entries.arrays().values()):
        raise BuildError("the atlas holds numbers that are not finite")
    average_over_cells(spec, entries)
    return entries


def _work() -> None:
    # The parent decides when to stop, and if it dies the next write ends this process quietly.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    spec, spans = pickle.load(sys.stdin.buffer)
    if "--polite" in sys.argv:
        os.nice(19)
    for start, end in spans:
        for array in build_entries(spec, start, end).arrays().values():
            sys.stdout.buffer.write(array.tobytes())
        sys.stdout.buffer.flush()


if __name__ == "__main__":
    _work()
