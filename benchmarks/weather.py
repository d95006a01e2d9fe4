"""A ship with no receiver: the first answer, a week's replay, and the daemon at rest.

Run it on a quiet machine with `python -m benchmarks.weather`. It exits 1 if a limit is missed.
"""

import argparse
import socket
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.load import Report
from benchmarks.real_sea import processor_s, timed_s
from ductwatch.adapters.simulator import TRADE_WIND, Instruments
from ductwatch.adapters.simulator.nmea import sentence, weather_sentences
from ductwatch.daemon.simulation.demo import free_port
from ductwatch.solver.air.climate import as_read, draw_weather
from ductwatch.solver.air.weather import WEATHER_KEYS
from tests.daemon.process import Daemon

FIRST_ANSWER_S, WEEK_S = 3, 30
WEEK_READINGS = 7 * 24 * 6
IDLE_CORES, IDLE_MB = 0.03, 150
HEADINGS_PER_S = 10  # a bridge's feed holds far more than weather


def offline(folder: str, report: Report) -> None:
    """Each reading is of another day, so that no estimate can be used twice."""
    rng, keys = np.random.default_rng(0), WEATHER_KEYS[:-1]
    lines = [",".join(["time", *keys])]
    for row in range(WEEK_READINGS):
        weather = draw_weather(rng)
        cells = [f"{getattr(weather, key):.2f}" for key in keys]
        lines.append(",".join([str(1_800_000_000 + 600 * row), *cells]))
    one, week = Path(folder, "one.csv"), Path(folder, "week.csv")
    one.write_text("\n".join(lines[:2]))
    week.write_text("\n".join(lines))
    bare_s = timed_s(folder, "invert", "--help")
    for name, limit_s, arguments in (
        ("first answer", FIRST_ANSWER_S, ("invert", "--weather", one)),
        (f"{WEEK_READINGS} readings", WEEK_S, ("replay", "--weather", week, "--json")),
    ):
        took_s = timed_s(folder, *arguments)
        figure = f"{took_s:.1f} s, {took_s / bare_s:.1f} times the program's start"
        report.line(name, figure, f"under {limit_s}", took_s < limit_s)


def at_rest(folder: str, run_s: int, report: Report) -> None:
    rng, port = np.random.default_rng(0), free_port(kind=socket.SOCK_DGRAM)
    config = f'cache_dir = "{folder}"\n[nmea]\nendpoints = ["udp://127.0.0.1:{port}"]'
    daemon = Daemon(folder, config, "--no-receiver", estimator=None)
    with socket.socket(type=socket.SOCK_DGRAM) as talker:

        def one_second() -> None:
            weather = weather_sentences(Instruments("nmea"), as_read(rng, TRADE_WIND), 90.0, 0.0)
            talker.sendto(weather, ("127.0.0.1", port))
            for _ in range(HEADINGS_PER_S):
                talker.sendto(sentence("HEHDT,90.0,T"), ("127.0.0.1", port))
                time.sleep(1 / HEADINGS_PER_S)

        try:
            daemon.start()
            while not daemon.metric("status", status="ok"):
                one_second()
            before_s, started_s = processor_s(daemon), time.monotonic()
            for _ in range(run_s):
                one_second()
            cores = (processor_s(daemon) - before_s) / (time.monotonic() - started_s)
            peak_mb = daemon.peak_memory_mb()
        finally:
            daemon.close()
    report.line("daemon at rest", f"{cores:.1%} of a core", "under 3%", cores < IDLE_CORES)
    report.line("its peak memory", f"{peak_mb:.0f} MB", f"under {IDLE_MB}", peak_mb < IDLE_MB)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--run-s", type=int, default=60, help="how long the daemon is watched")
    options, report = parser.parse_args(), Report()
    with tempfile.TemporaryDirectory() as folder:
        offline(folder, report)
        at_rest(folder, options.run_s, report)
    return int(report.missed)


if __name__ == "__main__":
    sys.exit(main())
