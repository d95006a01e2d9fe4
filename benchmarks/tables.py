"""What tables cost: each kind at ten times its size, and a month of one-second weather.

Run it with `python -m benchmarks.tables`. It exits 1 if a limit is missed.
"""

import argparse
import gc
import io
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterable, Iterator
from contextlib import redirect_stderr, redirect_stdout, suppress
from pathlib import Path

import numpy as np

from benchmarks.load import Report
from ductwatch.adapters.errors import InputError
from ductwatch.adapters.host.logs import configure_logging
from ductwatch.adapters.tables.gains import read_gains
from ductwatch.adapters.tables.weather import read_weather
from ductwatch.daemon.commands.profile import command as profile
from tests.daemon.process import DUCTWATCH

MOST_RATIO = 13  # ten, and some room for the processor's cache
TURNS = range(5)
MONTH_MB = 300
DAY_S = 86_400


def weather(rows: int, others: int = 0) -> Iterator[str]:
    """One row a second."""
    yield "time,air_c,sea_c,rh,wind_m_per_s,slp" + "".join(f",x{n}" for n in range(others))
    rng, start = np.random.default_rng(0), np.datetime64("2027-01-01T00:00:00")
    for row in range(rows):
        values = rng.normal((21, 22.5, 60, 11, 1015), (0.3, 0.1, 2, 1, 0.3)).round(2)
        yield f"{start + row}Z," + ",".join(map(str, values.tolist())) + ",1" * others


def sounding(levels: int, headings: str = "", cells: str = "", spike: float = 0) -> Iterator[str]:
    """Every other step of M is a trapping layer."""
    yield "height,M" + headings
    for at in range(levels):
        m_units = 340 + 0.06 * at + at % 2 + spike * (at % 20 == 10)
        yield f"{at / 2},{m_units:.2f}{cells}"


def gains(bands: int) -> Iterator[str]:
    yield "frequency_hz,element,gain_db,phase_deg"
    yield from (f"{3e9 + band:.0f},{n},{n / 9:.2f},{n}" for band in range(bands) for n in range(30))


def json_line(count: int) -> list[str]:
    return [str([{"height": at, "M": 340} for at in range(count)]).replace("'", '"')]


def wide_sounding(columns: int) -> Iterator[str]:
    return sounding(50, "".join(f",x{n}" for n in range(columns)), ",1" * columns)


# The reader, the usual size, and the lines of a table of any size.
CASES: dict[str, tuple[Callable[[Path], object], int, Callable[[int], Iterable[str]]]] = {
    "weather rows": (read_weather, 10_000, weather),
    "weather columns": (read_weather, 1200, lambda count: weather(50, count)),
    "gains bands": (read_gains, 100, gains),
    "sounding columns": (profile, 1200, wide_sounding),
    "jagged levels": (profile, 2000, sounding),
    "levels with spikes": (profile, 2000, lambda count: sounding(count, spike=60)),
    "rows under blanks": (profile, 2000, lambda count: sounding(count, "," * (count // 10))),
    "JSON items, refused": (profile, 150, json_line),
}


def write(path: Path, lines: Iterable[str]) -> Path:
    with path.open("w") as file:
        file.writelines(f"{line}\n" for line in lines)
    return path


def took_s(read: Callable[[Path], object], path: Path) -> float:
    refusals = [InputError] if path.suffix == ".json" else []
    started_s = time.process_time()
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()), suppress(*refusals):
        read(path)
    return time.process_time() - started_s


def peak_mb(read: Callable[[Path], object], path: Path) -> float:
    tracemalloc.start()
    took_s(read, path)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak_bytes / 2**20


def tenfold(folder: str, report: Report) -> None:
    print("At ten times the size: processor time and memory, each with its ratio")
    for name, (read, size, lines) in CASES.items():
        suffix = ".json" if lines is json_line else ".csv"
        usual, large = (write(Path(folder, f"{n}{suffix}"), lines(n)) for n in (size, 10 * size))
        # Ten of the one against one of the other, in turns, so that both meet the same load.
        pairs_s = np.array(
            [
                (np.mean([took_s(read, usual) for _ in range(10)]), took_s(read, large))
                for _ in TURNS
            ]
        )
        slower = float(np.median(pairs_s[:, 1] / pairs_s[:, 0]))
        large_mb = peak_mb(read, large)
        larger = large_mb / peak_mb(read, usual)
        figure = f"{pairs_s[:, 1].min():.3f} s x{slower:.1f}, {large_mb:.0f} MB x{larger:.1f}"
        holds = max(slower, larger) <= MOST_RATIO
        report.line(f"{10 * size} {name}", figure, f"at most x{MOST_RATIO}", holds)


def month(folder: str, days: int, report: Report) -> None:
    path = write(Path(folder, "month.csv"), weather(days * DAY_S))
    print(f"{days} days of one-second weather, {path.stat().st_size / 1e6:.0f} MB")
    environment = os.environ | {"DUCTWATCH_CACHE_DIR": folder}
    for command in ("invert", "replay"):
        arguments = [*DUCTWATCH, command, "--weather", str(path)]
        with subprocess.Popen(arguments, stdout=subprocess.DEVNULL, env=environment) as process:
            _, status, usage = os.wait4(process.pid, 0)
        used_mb = usage.ru_maxrss / 1024
        figure = f"{usage.ru_utime + usage.ru_stime:.0f} s, {used_mb:.0f} MB"
        report.line(command, figure, f"under {MONTH_MB} MB", not status and used_mb < MONTH_MB)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=30, help="of weather; 0 leaves that out")
    days, report = parser.parse_args().days, Report()
    configure_logging("error")
    gc.freeze()  # or only the longer runs would pay for a sweep of all that is imported
    with tempfile.TemporaryDirectory() as folder:
        tenfold(folder, report)
        if days:
            month(folder, days, report)
    return int(report.missed)


if __name__ == "__main__":
    sys.exit(main())
