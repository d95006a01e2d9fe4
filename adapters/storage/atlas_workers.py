"""Builds an atlas in worker processes. Run as a module, this is the worker."""

import pickle
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ductwatch.adapters.host.workers import become_worker, start_worker, usable_cores
from ductwatch.solver.refined.atlas import AtlasSpec, Entries, blank_entries, build_entries

_ROWS_AT_A_TIME = 250  # airs of like size are solved together
_ROWS_PER_WORKER = 750  # fewer are not worth a process's start
_MOST_WORKERS = 8


class BuildError(RuntimeError):
    pass


def build_atlas(
    spec: AtlasSpec, *, polite: bool, stop: threading.Event, on_rows: Callable[[int], None]
) -> Entries:
    """`polite` workers take only the time that nothing else wants, and leave a core alone."""
    total = len(spec.airs)
    entries = blank_entries(spec.paths, total)
    spans = [(at, min(at + _ROWS_AT_A_TIME, total)) for at in range(0, total, _ROWS_AT_A_TIME)]
    workers = max(min(usable_cores() - polite, _MOST_WORKERS, total // _ROWS_PER_WORKER), 1)

    def collect(own: list[tuple[int, int]]) -> None:
        with start_worker(__name__, polite=polite) as worker:
            assert worker.stdin and worker.stdout
            try:
                pickle.dump((spec, own), worker.stdin)
                worker.stdin.close()
                for start, end in own:
                    for array in entries.arrays():
                        part = array[start:end].data.cast("B")
                        if stop.is_set() or worker.stdout.readinto(part) < len(part):  # type: ignore[attr-defined]
                            raise BuildError("a worker stopped before the atlas was whole")
                    on_rows(end - start)
            finally:
                worker.kill()

    with ThreadPoolExecutor(workers, "atlas-worker") as pool:
        list(pool.map(collect, [spans[index::workers] for index in range(workers)]))
    if not all(np.isfinite(array).all() for array in entries.arrays()):
        raise BuildError("the atlas holds numbers that are not finite")
    return entries


def _work() -> None:
    become_worker()
    spec, spans = pickle.load(sys.stdin.buffer)
    for start, end in spans:
        for array in build_entries(spec, start, end).arrays():
            sys.stdout.buffer.write(array.tobytes())
        sys.stdout.buffer.flush()


if __name__ == "__main__":
    _work()
