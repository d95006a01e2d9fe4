"""What a coverage diagram costs, and what computing one does to the daemon's latency.

Run it on a quiet machine with `python -m benchmarks.coverage`. It exits 1 if a limit is missed.
"""

import argparse
import json
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from benchmarks.load import MEMORY_MB, Report, percentiles, settled_daemon
from ductwatch.adapters.messages.saved_update import conditions_of
from ductwatch.daemon.config.service import RadioSettings
from ductwatch.solver.propagation.coverage import compute_coverage
from tests.adapters.real_sea import a_real_profile
from tests.daemon.process import Daemon

FRAMES_PER_S = 10
ROUNDS = 3  # with and without a viewer in turn, so that other load falls on both alike
ADDED_MEDIAN_S = 0.005
WORST_S = 0.03  # at p99
# The most that the settings allow: it takes the most memory, and outlasts a round.
LARGEST = "coverage = {frequency_hz = 10e9, max_range_m = 400e3, max_height_m = 1500}"


def diagrams(report: Report) -> None:
    print("One diagram of the default size, from 19 draws over a rough sea")
    for air, tops_m in (("evaporation duct", None), ("layer at 175 to 525 m", (175, 525))):
        conditions = conditions_of(a_real_profile(tops_m=tops_m), "refined")
        for frequency_hz in (156e6, 3.05e9, 9.41e9):
            started_s = time.process_time()
            compute_coverage(conditions, RadioSettings(frequency_hz=frequency_hz).threshold)
            cpu_s = time.process_time() - started_s
            report.line(f"{frequency_hz / 1e9:g} GHz, {air}", f"{cpu_s:.1f} s of CPU")


@contextmanager
def viewer(daemon: Daemon) -> Iterator[None]:
    """Asks as the page does, while the daemon computes coverage."""
    done = threading.Event()

    def poll() -> None:
        while not done.is_set():
            daemon.get("/dashboard/state")
            daemon.get("/dashboard/trend")
            done.wait(1)

    daemon.reload(LARGEST)
    thread = threading.Thread(target=poll)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
    state = json.loads(daemon.get("/dashboard/state")[1])
    if state["coverage_time"] or state["coverage_failed"]:
        sys.exit("the diagram ended before the round did; shorten --round-s")
    daemon.reload("")


def latency(options: argparse.Namespace, report: Report) -> None:
    print(f"Frame to subscriber, with {options.estimator}")
    alone_s, watched_s = [], []
    with settled_daemon(options, report) as traffic:
        for _ in range(ROUNDS):
            alone_s.extend(traffic.run(FRAMES_PER_S, options.round_s).newest_frame_s())
            with viewer(traffic.daemon):
                watched_s.extend(traffic.run(FRAMES_PER_S, options.round_s).newest_frame_s())
        report.line("nobody looking", percentiles(np.array(alone_s)))
        watched, in_time = percentiles(np.array(watched_s)), np.percentile(watched_s, 99) < WORST_S
        report.line("while coverage is computed", watched, f"p99 under {1e3 * WORST_S:g}", in_time)
        added_s = np.median(watched_s) - np.median(alone_s)
        limit = f"under {1e3 * ADDED_MEDIAN_S:g}"
        report.line(
            "added to the median", f"{1e3 * added_s:+.1f} ms", limit, added_s < ADDED_MEDIAN_S
        )
        report.memory(traffic.daemon, options.estimator)


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    parser.add_argument("--estimator", choices=MEMORY_MB, default="alg2", help="the daemon's")
    parser.add_argument("--round-s", type=float, default=10, help="length of each round")
    parser.set_defaults(sea="calm", recording=False)
    options, report = parser.parse_args(), Report()
    diagrams(report)
    latency(options, report)
    return int(report.missed)


if __name__ == "__main__":
    sys.exit(main())
