"""The real daemon in real air with all aids: its start on an empty cache, and both bands at once.

Run it on a quiet machine with `python -m benchmarks.real_sea`. It exits 1 if a limit is missed.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from benchmarks.load import Report, percentiles
from benchmarks.solver import DEEP_LAYER, real_air
from benchmarks.traffic import Traffic
from ductwatch.adapters.messages.wire import encode_frame
from ductwatch.adapters.simulator import Layer, Simulator
from ductwatch.solver.experiments.real_sea import RADAR_FREQUENCIES_HZ
from tests.daemon.process import DUCTWATCH, Daemon

FRAMES_PER_S = 5
FIRST_ANSWER_S, WHOLE_S = (30, 90), (300, 900)  # in each band
LATENCY_P99_S, AGE_S = 0.02, 2.0
MEMORY_MB = 600
INVERT_S = {"open": (6, 10), "layered": (6, 30), "six files": (6, 10)}  # by the number of bands


def processes(daemon: Daemon) -> list[Path]:
    own = Path(f"/proc/{daemon.process.pid}")
    children = " ".join(path.read_text() for path in own.glob("task/*/children")).split()
    return [own, *(Path("/proc", child) for child in children)]


def memory_mb(daemon: Daemon) -> float:
    """With its workers. A page that they share counts once."""
    texts = [(each / "smaps_rollup").read_text() for each in processes(daemon)]
    return sum(int(text.partition("Pss:")[2].split()[0]) for text in texts if text) * 1024 / 1e6


def processor_s(daemon: Daemon) -> float:
    times = [(each / "stat").read_text().rpartition(")")[2].split() for each in processes(daemon)]
    return sum(int(ticks) for row in times for ticks in row[11:15]) / os.sysconf("SC_CLK_TCK")


@contextmanager
def watched(daemon: Daemon) -> Iterator[list[float]]:
    """The dashboard is open, so coverage is computed. It gives the memory, as it is sampled."""
    done, sampled_mb = threading.Event(), []

    def watch() -> None:
        while not done.wait(1):
            daemon.get("/dashboard/state")
            with suppress(OSError):  # a worker has just ended
                sampled_mb.append(memory_mb(daemon))

    thread = threading.Thread(target=watch)
    thread.start()
    try:
        yield sampled_mb
    finally:
        done.set()
        thread.join()


@contextmanager
def sailing(cache: str, bands_hz: tuple[float, ...], layer: Layer | None) -> Iterator[Traffic]:
    scenario = real_air(bands_hz, layer, interval_s=6 * len(bands_hz) / FRAMES_PER_S)
    frames = list(Simulator(scenario).frames(150))
    with tempfile.TemporaryDirectory() as folder:
        daemon = Daemon(folder, f'cache_dir = "{cache}"', "--estimator", "refined")
        try:
            yield Traffic(daemon.start(), "calm", frames)
        finally:
            daemon.close()


def latency(report: Report, name: str, seconds: list[float]) -> None:
    holds = bool(np.percentile(seconds, 99) < LATENCY_P99_S)
    report.line(name, percentiles(np.array(seconds)), f"p99 under {1e3 * LATENCY_P99_S:g}", holds)


def answers_refined(daemon: Daemon) -> bool:
    update = json.loads(daemon.get("/api/latest")[1])
    return (update["status"], update["estimator"]) == ("ok", "refined")


def start_up(cache: str, band: int, report: Report) -> None:
    frequency_hz = RADAR_FREQUENCIES_HZ[band]
    print(f"An empty cache at {frequency_hz / 1e9:g} GHz")
    with sailing(cache, (frequency_hz,), None) as traffic:
        daemon, started_s = traffic.daemon, time.monotonic()
        traffic.run(FRAMES_PER_S, 1)  # the first solve is cold, and builds Algorithm 2's guard
        seconds: list[float] = []
        for name, limit_s, reached in (
            ("first refined answer", FIRST_ANSWER_S, answers_refined),
            ("the atlas is whole", WHOLE_S, lambda daemon: daemon.metric("atlases_ready")),
        ):
            while not reached(daemon) and time.monotonic() - started_s < limit_s[band]:
                seconds.extend(traffic.run(FRAMES_PER_S, 1).newest_frame_s())
            took_s = time.monotonic() - started_s
            report.line(name, f"{took_s:.0f} s", f"within {limit_s[band]}", took_s < limit_s[band])
        latency(report, "frame to subscriber meanwhile", seconds)


def under_way(cache: str, bands: int, layer: Layer | None, run_s: float, report: Report) -> None:
    air = "a deep layer" if layer else "an evaporation duct"
    print(f"{FRAMES_PER_S} frames a second in {bands} of the bands, under {air}")
    with sailing(cache, RADAR_FREQUENCIES_HZ[:bands], layer) as traffic:
        daemon = traffic.daemon
        with watched(daemon) as sampled_mb:
            while daemon.metric("atlases_ready") < bands or not answers_refined(daemon):
                traffic.run(FRAMES_PER_S, 2)
            before_s = processor_s(daemon)
            timings = traffic.run(FRAMES_PER_S, run_s)
            cores = (processor_s(daemon) - before_s) / run_s
        age_s = np.median(timings.until_estimated_s())
        report.line(
            "frame to `refined`", f"median {age_s:.1f} s", f"within {AGE_S:g}", age_s <= AGE_S
        )
        latency(report, "frame to subscriber", timings.newest_frame_s().tolist())
        report.line("processor time", f"{cores:.0%} of one core", "under one", cores < 1)
        peak_mb = max(sampled_mb)
        report.line("peak memory", f"{peak_mb:.0f} MB", f"under {MEMORY_MB}", peak_mb < MEMORY_MB)


def timed_s(cache: str, *arguments: str | Path) -> float:
    """A command from its start to its end."""
    environment, started_s = os.environ | {"DUCTWATCH_CACHE_DIR": cache}, time.monotonic()
    subprocess.run([*DUCTWATCH, *arguments], check=True, stdout=subprocess.DEVNULL, env=environment)
    return time.monotonic() - started_s


def invert(cache: str, report: Report) -> None:
    print("`invert`, from its start to its end")
    for bands in (1, 2):
        with tempfile.TemporaryDirectory() as folder:
            files = [Path(folder, name) for name in ("open.frames", "layered.frames")]
            for file, layer in zip(files, (None, DEEP_LAYER), strict=True):
                frames = Simulator(real_air(RADAR_FREQUENCIES_HZ[:bands], layer)).frames(5)
                file.write_bytes(b"".join(map(encode_frame, frames)))
            for chosen in (files[:1], files[1:], 3 * files):
                each_s = timed_s(cache, "invert", *chosen) / len(chosen)
                name = chosen[0].stem if len(chosen) == 1 else "six files"
                most_s, title = INVERT_S[name][bands - 1], f"{bands} of the bands, {name}"
                report.line(title, f"{each_s:.1f} s each", f"at most {most_s}", each_s <= most_s)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--run-s", type=float, default=60, help="length of each run under way")
    parser.add_argument("--cache", help="a folder of atlases to use, in place of timing the start")
    options, report = parser.parse_args(), Report()
    with tempfile.TemporaryDirectory() as empty:
        cache = options.cache or empty
        for band in () if options.cache else range(2):
            start_up(cache, band, report)
        for bands, layer in ((1, None), (2, None), (2, DEEP_LAYER)):
            under_way(cache, bands, layer, options.run_s, report)
        invert(cache, report)
    return int(report.missed)


if __name__ == "__main__":
    sys.exit(main())
