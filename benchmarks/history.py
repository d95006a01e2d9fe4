"""What the history costs: size, time on the hot path, and the dashboard's query.

Run it with `python -m benchmarks.history`. It stores the largest updates of `refined` over and
over, as if they came twenty a second, and goes on past the size limit.
"""

import argparse
import itertools
import statistics
import tempfile
import time
from contextlib import closing
from pathlib import Path

from benchmarks.load import Report
from ductwatch.adapters.storage.history import History
from ductwatch.adapters.storage.history_reader import read_range
from tests.adapters.real_sea import a_full_update

SPECIMENS = 100
MOST_BYTES = 4000
UPDATES_PER_S = 20
BURST = 400  # half of what the queue holds


class Voyage:
    """Appends updates on a clock of its own."""

    def __init__(self, path: Path, max_bytes: int) -> None:
        self.now_s = 0.0
        self.history = History(path, max_bytes=max_bytes, clock=lambda: self.now_s)
        self._updates = itertools.cycle([a_full_update(seed) for seed in range(SPECIMENS)])

    def store(self, count: int) -> tuple[float, float]:
        """The median time of one append, and the processor time for each update in all."""
        appends_s, started_s = [], time.process_time()
        for number in range(1, count + 1):
            self.now_s += 1 / UPDATES_PER_S
            update = next(self._updates) | {"published": self.now_s}
            before_s = time.perf_counter()
            self.history.append(update)
            appends_s.append(time.perf_counter() - before_s)
            if number % BURST == 0 or number == count:
                self.history.flush(60)
        return statistics.median(appends_s), (time.process_time() - started_s) / count


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=60, help="of updates before the limit")
    count = parser.parse_args().minutes * 60 * UPDATES_PER_S
    report = Report()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "history.sqlite"
        voyage = Voyage(path, max_bytes=10**12)
        with closing(voyage.history) as history:
            append_s, cpu_s = voyage.store(count)
            started_s = time.process_time()
            points = len(history.thinned(0, voyage.now_s))
            thinned_s = time.process_time() - started_s
            sum(1 for _ in read_range(path))
            whole_s = time.process_time() - started_s - thinned_s
        size_bytes = path.stat().st_size
        print(f"{count} updates")
        each = size_bytes / count
        report.line("size of one", f"{each:.0f} bytes", f"under {MOST_BYTES}", each < MOST_BYTES)
        report.line("append, on the hot path", f"{append_s * 1e6:.0f} µs")
        report.line("processor time for one", f"{cpu_s * 1e6:.0f} µs")
        ratio = f"{thinned_s * 1e3:.0f} ms, 1/{whole_s / thinned_s:.0f} of reading all"
        report.line(f"thinned to {points} points", ratio)

        print(f"{count // 4} more, at the size limit")
        later = Voyage(path, max_bytes=size_bytes)
        later.now_s = voyage.now_s
        with closing(later.history):
            report.line("processor time for one", f"{later.store(count // 4)[1] * 1e6:.0f} µs")
        share = path.stat().st_size / size_bytes
        report.line("size", f"{share:.1%} of the limit", "at most 100 %", share <= 1)
    return report.missed


if __name__ == "__main__":
    raise SystemExit(main())
