"""The real daemon on loopback: under radars' pulses, a load, a flood, and a soak with faults.

It also times the search for pulses in a stream.

Run it on a quiet machine with `python -m benchmarks.load`. It exits 1 if a limit is missed.
"""

import argparse
import statistics
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import cycle

import numpy as np

from benchmarks.pulses import RADARS, PulseTraffic
from benchmarks.stream import report_stream
from benchmarks.traffic import Timings, Traffic
from ductwatch.adapters.simulator import SEAS
from tests.daemon.process import Daemon

PARTS_S = {"pulses": 60, "latency": 60, "stream": 20, "load": 60, "flood": 20, "soak": 900}
ALONE_S = 20
LATENCY_P99_S = 0.1
PULSE_LATENCY_P99_S = 0.03
BARE_S = 4.0
WARMING_S = 10.0  # after the first estimate, in which the atlas is made ready
MEMORY_MB = {"alg2": 200, "refined": 400}
GROWTH_MB = 10
FLOOD_FACTOR = 10
FLOOD_REASONS = ("rate", "seq_gap", "queue_full")
FAULT_EVERY_S = 4.0


class Report:
    def __init__(self) -> None:
        self.missed = False

    def line(self, name: str, figure: str, limit: str = "", holds: bool = True) -> None:
        self.missed |= not holds
        verdict = f"{limit}: {'holds' if holds else 'MISSED'}" if limit else ""
        print(f"  {name:35}{figure:31} {verdict}".rstrip(), flush=True)

    def latency(self, timings: Timings, limit_s: float) -> None:
        seconds, limit = timings.newest_frame_s(), f"p99 under {1e3 * limit_s:g}"
        holds = bool(np.percentile(seconds, 99) < limit_s)
        self.line("newest frame to subscriber", percentiles(seconds), limit, holds)
        self.line("any frame, with its wait to solve", percentiles(timings.every_frame_s()))

    def pace(self, timings: Timings, per_s: float, duration_s: float, cpu_s: float) -> None:
        rate = len(timings.sent) / duration_s
        sent = f"{len(timings.sent)}, {rate:.0f} a second"
        self.line("frames sent", sent, "as asked", rate > 0.98 * per_s)
        ok = timings.statuses.count("ok") / len(timings.statuses)
        self.line("updates", f"{len(timings.updates) / duration_s:.1f} a second, {ok:.0%} ok")
        self.line("daemon's processor time", f"{cpu_s / duration_s:.0%} of one core")

    def memory(self, daemon: Daemon, estimator: str) -> None:
        peak_mb, limit_mb = daemon.peak_memory_mb(), MEMORY_MB[estimator]
        self.line("peak memory", f"{peak_mb:.0f} MB", f"under {limit_mb}", peak_mb < limit_mb)


@contextmanager
def scraped_daemon(options: argparse.Namespace, report: Report) -> Iterator[Daemon]:
    """It is scraped once a second."""
    done, config = threading.Event(), f"recording.enabled = {str(options.recording).lower()}"
    with tempfile.TemporaryDirectory() as folder:
        daemon = Daemon(folder, config, estimator=options.estimator)

        def scrape() -> None:
            while not done.wait(1):
                for path in ("/metrics", "/healthz", "/api/latest"):
                    daemon.get(path)

        scraper = threading.Thread(target=scrape)
        try:
            daemon.start()
            scraper.start()
            yield daemon
            done.set()
            scraper.join()
            status = daemon.stop()
            report.line("exit status", str(status), "0", status == 0)
        finally:
            done.set()
            if scraper.is_alive():
                scraper.join()
            daemon.close()


def settle(daemon: Daemon, estimator: str, send_for: Callable[[float], Timings]) -> None:
    for _ in range(300):
        statuses = send_for(1).statuses
        if statuses[-1:] == ["ok"] and daemon.metric("estimator", estimator=estimator):
            return
    sys.exit(f"no estimate from {estimator} within five minutes")


@contextmanager
def settled_daemon(options: argparse.Namespace, report: Report) -> Iterator[Traffic]:
    """Its estimator is ready, on continuous sources."""
    with scraped_daemon(options, report) as daemon:
        traffic = Traffic(daemon, options.sea)
        settle(daemon, options.estimator, partial(traffic.run, 20))
        yield traffic


def percentiles(seconds: np.ndarray) -> str:
    return "p50 {:.1f} ms, p99 {:.1f} ms".format(*1e3 * np.percentile(seconds, [50, 99]))


def measure(
    traffic: Traffic, per_s: float, duration_s: float, report: Report
) -> tuple[Timings, int]:
    """Send, report what any run has in common, and return the timings and the frames dropped."""
    daemon = traffic.daemon
    names = ("frames_used_total", "frames_dropped_total", "process_cpu_seconds_total")
    time.sleep(0.5)
    before = np.array([daemon.metric(name) for name in names])
    timings = traffic.run(per_s, duration_s)
    time.sleep(1)
    trailing = traffic.run(20, 0.5)  # a loss at the very end shows only in the next frame's seq
    time.sleep(0.5)
    used, dropped, cpu_s = np.array([daemon.metric(name) for name in names]) - before
    report.pace(timings, per_s, duration_s, cpu_s)
    unexplained = len(timings.sent) + len(trailing.sent) - used - dropped
    report.line("neither used nor counted as lost", f"{unexplained:.0f}", "none", not unexplained)
    return timings, round(dropped)


def pulse_load(
    options: argparse.Namespace, report: Report, per_s: float, duration_s: float
) -> Timings:
    """On a settled daemon, as in the other parts. What it loses as it starts is shown apart."""
    print(f"Pulses: {per_s:g} frames a second from {RADARS} radars for {duration_s:g} s")
    traffic = PulseTraffic(per_s)
    with scraped_daemon(options, report) as daemon:
        listen = partial(daemon.update, within_s=traffic.tick_s)
        send_for = partial(traffic.run, daemon.receiver.sender, listen=listen)
        daemon.receiver.await_subscriber()
        settle(daemon, options.estimator, send_for)
        send_for(WARMING_S)
        early = daemon.metric("frames_dropped_total")
        before_s = daemon.metric("process_cpu_seconds_total")
        timings = send_for(duration_s)
        cpu_s = daemon.metric("process_cpu_seconds_total") - before_s
        time.sleep(1.5)
        report.pace(timings, per_s, duration_s, cpu_s)
        taken = daemon.metric("pulses_total") + daemon.metric("frames_without_signal_total")
        lost = traffic.sent - taken - early
        report.line("lost", f"{lost:.0f} of {len(timings.sent)}", "none", not lost)
        report.line("lost while it started", f"{early:.0f}")
        if early or lost:
            report.line("why", dropped_by_reason(daemon).strip(" ()"))
        if options.recording:
            lost = traffic.sent - early - daemon.metric("recording_events_total", event="written")
            report.line("missing from the recording", f"{lost:.0f}", "none", not lost)
        sorted_share = daemon.metric("pulses_total", outcome="sorted") / traffic.sent
        report.line("sorted into sweeps", f"{sorted_share:.1%}")
        states = [source["state"] for source in timings.last["sources"]]
        report.line("radars", f"{len(states)} listed, {states.count('used')} used")
        report.memory(daemon, options.estimator)
    ours_s, bare_s = cpu_s / len(timings.sent), traffic.bare_cost_s(BARE_S)
    ratio = f"{ours_s / bare_s:.1f} ({1e6 * ours_s:.0f} against {1e6 * bare_s:.0f} us a frame)"
    report.line("ratio to a bare receiving loop", ratio)
    return timings


def dropped_by_reason(daemon: Daemon) -> str:
    counts = {reason: daemon.dropped(reason) for reason in FLOOD_REASONS}
    counted = ", ".join(f"{count:.0f} {reason}" for reason, count in counts.items() if count)
    return counted and f" ({counted})"


def load_and_flood(options: argparse.Namespace, report: Report) -> None:
    with settled_daemon(options, report) as traffic:
        if options.load_s:
            print(f"Load: {options.rate:g} frames a second for {options.load_s:g} s")
            timings, dropped = measure(traffic, options.rate, options.load_s, report)
            report.line("dropped", str(dropped), "none", not dropped)
            report.latency(timings, LATENCY_P99_S)
            report.memory(traffic.daemon, options.estimator)
        if options.flood_s:
            per_s = FLOOD_FACTOR * options.rate
            print(f"Flood: {per_s:g} frames a second for {options.flood_s:g} s")
            timings, dropped = measure(traffic, per_s, options.flood_s, report)
            report.line("dropped", f"{dropped}{dropped_by_reason(traffic.daemon)}")
            report.line("newest frame to subscriber", percentiles(timings.newest_frame_s()))
            report.memory(traffic.daemon, options.estimator)


def soak(options: argparse.Namespace, report: Report) -> None:
    """Memory is compared between whole rounds of faults, after one round that warms up."""
    with settled_daemon(options, report) as traffic:
        daemon, faults = traffic.daemon, traffic.faults()
        print(f"Soak: {options.soak_rate:g} frames a second for {options.soak_s:g} s, with faults")
        pause_s = min(FAULT_EVERY_S, options.soak_s / (3 * len(faults)))
        resident_mb: list[float] = []
        ends_s = time.monotonic() + options.soak_s
        for fault in cycle(faults):
            fault()
            traffic.run(options.soak_rate, pause_s)
            resident_mb.append(daemon.metric("process_resident_memory_bytes") / 1e6)
            if time.monotonic() > ends_s and len(resident_mb) >= 3 * len(faults):
                break
        first = statistics.median(resident_mb[len(faults) : 2 * len(faults)])
        last = statistics.median(resident_mb[-len(faults) :])
        growth = f"{last - first:+.1f} MB, from {first:.1f}"
        report.line("faults", str(len(resident_mb)))
        report.line("growth of memory", growth, f"under {GROWTH_MB}", last - first < GROWTH_MB)
        report.memory(daemon, options.estimator)
        bugs = daemon.dropped("internal_error") + daemon.metric(
            "faults_total", fault="solver_error"
        )
        report.line("internal errors", f"{bugs:.0f}", "none", not bugs)
        statuses = traffic.run(options.soak_rate, 5).statuses
        report.line("status at the end", "".join(statuses[-1:]), "ok", statuses[-1:] == ["ok"])


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    parser.add_argument("--estimator", choices=MEMORY_MB, default="refined", help="the daemon's")
    parser.add_argument("--sea", choices=SEAS, default="calm", help="in the load, flood and soak")
    parser.add_argument("--recording", action="store_true", help="keep a rolling recording")
    parser.add_argument("--pulses-rate", type=float, default=10_000, help="frames a second")
    parser.add_argument("--latency-rate", type=float, default=2000, help="of pulses, when timed")
    parser.add_argument("--rate", type=float, default=2000, help="of continuous frames in the load")
    parser.add_argument("--soak-rate", type=float, default=2000, help="and in the soak")
    parser.add_argument("--only", choices=PARTS_S, help=f"run one part, for {ALONE_S} s")
    for name, default_s in PARTS_S.items():
        parser.add_argument(f"--{name}-s", type=float, default=default_s, help="0 leaves it out")
    if only := parser.parse_args().only:
        parser.set_defaults(**{f"{name}_s": ALONE_S * (name == only) for name in PARTS_S})
    options, report = parser.parse_args(), Report()
    if options.pulses_s:
        pulse_load(options, report, options.pulses_rate, options.pulses_s)
    if options.latency_s:
        timings = pulse_load(options, report, options.latency_rate, options.latency_s)
        report.latency(timings, PULSE_LATENCY_P99_S)
    if options.stream_s:
        report_stream(options.stream_s, report)
    if options.load_s or options.flood_s:
        load_and_flood(options, report)
    if options.soak_s:
        soak(options, report)
    return int(report.missed)


if __name__ == "__main__":
    sys.exit(main())
