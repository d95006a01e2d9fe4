"""Levels: a field trial's run, radars' levels on the array, the daemon under load, and big tables.

python -m benchmarks.levels [beacon] [array] [load] [day] [table] [--cases N] [--seed N]

Run it on a quiet machine. It exits 1 if a limit is missed.
"""

import argparse
import json
import math
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import cycle
from pathlib import Path

import numpy as np

from benchmarks.load import Report
from benchmarks.real_sea import MEMORY_MB, processor_s, watched
from ductwatch.adapters import simulator as sim
from ductwatch.adapters.host.workers import usable_cores
from ductwatch.adapters.messages.level import Level
from ductwatch.adapters.messages.wire import LEVEL_TOPIC, encode_level
from ductwatch.adapters.storage.atlas_store import AtlasStore
from ductwatch.adapters.tables.level_columns import MAX_ROWS
from ductwatch.adapters.tables.levels import write_level_table
from ductwatch.adapters.web.metrics import LEVEL_DROP_REASONS
from ductwatch.daemon.config.settings import Settings
from ductwatch.daemon.offline.evaluate import worker_atlases, worker_pool
from ductwatch.daemon.offline.files import FileReader, SkippedFrames
from ductwatch.daemon.offline.invert import invert_file, invert_frames
from ductwatch.daemon.offline.replay import Replay
from ductwatch.daemon.receive.completion import FrameCompleter
from ductwatch.daemon.simulation.scenario import on_antennas, opening
from ductwatch.solver.experiments.real_sea import RADAR_FREQUENCIES_HZ
from ductwatch.solver.refined.refiner import ImmediateSampling
from tests.daemon.process import DUCTWATCH, Daemon
from tests.scenarios.days import Day, radar_error_db, true_top_m
from tests.scenarios.shipping import among

STERN_M, BEACON_HZ, RUN_M, RUN_S = (4.0, 7.0, 10.0, 13.0), 9.4e9, (3e3, 45e3), 8400.0
HEIGHT_RMS_M, LEAST_HELD = 1.0, 0.8  # a 90 % interval holds in 24 of 30 cases, 39 times in 40
LISTENING_S, SCALE_ERROR_DB = 1200.0, 1.5
SOURCES, LEVELS_PER_S, LOAD_S, WARMING_S = 200, 2000, 60.0, 40.0
DAY_S, GROWTH_MB = 86_400.0, 10
TABLE_ROWS, TABLE_S, REFUSAL_S = 1_000_000, 60.0, 5.0


def beacon_run(seed: int, interval_s: float = 10.0) -> sim.Simulator:
    """As in CASPER: four antennas at the stern, and one beacon, on an ocean day."""
    scenario = sim.Scenario(sim.drawn_air(seed), antennas=sim.Antennas(STERN_M, interval_s))
    return sim.Simulator(opening(scenario, *RUN_M, BEACON_HZ, RUN_S), seed)


def _beacon_case(seed: int) -> tuple[float, float, bool]:
    simulator, settings = beacon_run(seed), Settings()
    with tempfile.TemporaryDirectory() as folder:
        write_level_table(path := Path(folder, "run.csv"), simulator.levels(RUN_S))
        atlases, completer = worker_atlases(None, True), FrameCompleter(settings)
        duct = invert_file(path, FileReader(settings), completer, atlases)["duct"]
    assert duct and duct["interval"] is not None
    true_m = simulator.air(0).parameters.get("evaporation_height_m", 0.0)
    key = "evaporation_height_m" if duct["kind"] == "evaporation" else "evaporation_below_m"
    low_m, high_m = duct["interval"].get(key, (0.0, 3.0))
    return true_m, duct.get(key) or 0.0, low_m <= true_m <= high_m


def beacon(options: argparse.Namespace, report: Report) -> None:
    print("One beacon, opening from 3 to 45 km, as a table of path loss")
    seeds = (seed for seed in range(options.seed, 10**6) if true_top_m(sim.drawn_air(seed)))
    with worker_pool(usable_cores()) as pool:
        chosen = [next(seeds) for _ in range(options.cases)]
        true_m, found_m, held = np.transpose(list(pool.map(_beacon_case, chosen)))
    print(
        "  true and found:", *(f"{a:g}/{b:g}" for a, b in sorted(zip(true_m, found_m, strict=True)))
    )
    rms_m = math.sqrt(np.mean(np.square(found_m - true_m)))
    report.line(
        "the duct's height, rms",
        f"{rms_m:.2f} m",
        f"at most {HEIGHT_RMS_M:g}",
        rms_m <= HEIGHT_RMS_M,
    )
    holds = held.mean() >= LEAST_HELD
    report.line(
        "90 % intervals that held", f"{held.mean():.0%}", f"{LEAST_HELD:.0%} or more", holds
    )


def _array_case(seed: int, *, scaled: bool) -> list[float]:
    day = Day(sim.drawn_air(seed, layered=bool(seed % 2)), seed, 0.0)
    # Slow pulses in narrow beams keep the recording small, and lose none of its sweeps.
    vessels = sim.traffic(6, seed, interval_s=2e-3, side_lobe_db=-45.0, back_lobe_db=-60.0)
    frames = list(sim.Simulator(among(day, vessels), seed).frames(LISTENING_S))
    if scaled:
        unit_dbm = np.random.default_rng(seed).normal(sim.Array.unit_dbm, SCALE_ERROR_DB)
        frames = [replace(frame, unit_dbm=unit_dbm) for frame in frames]
    errors_db = []
    for heard in ([replace(frame, targets=None) for frame in frames], frames):
        update = invert_frames(heard, Settings(draws=19), worker_atlases(None, True))
        errors_db.append(radar_error_db(update, day.air) if update["status"] == "ok" else math.nan)
    return errors_db


def array(options: argparse.Namespace, report: Report) -> None:
    print("Twenty minutes of six unnamed radars on the array, at 3.05 GHz")
    with worker_pool(usable_cores()) as pool:
        seeds = range(options.seed, options.seed + options.cases)
        errors_db = np.array(
            list(pool.map(partial(_array_case, scaled=not options.no_scale), seeds))
        )
    print("  without and with:", *(f"{a:.1f}/{b:.1f}" for a, b in errors_db))
    answered = errors_db[np.isfinite(errors_db).all(axis=1)]
    gains_db = -np.diff(answered).ravel()
    gain_db, error_db = gains_db.mean(), gains_db.std(ddof=1) / math.sqrt(len(gains_db))
    report.line("answered both ways", f"{len(answered)} of {len(errors_db)}")
    report.line("without AIS, and with", "{:.2f} and {:.2f} dB".format(*answered.mean(axis=0)))
    figure = f"{gain_db:.2f} dB, give or take {error_db:.2f}"
    report.line("the gain", figure, "over twice that", gain_db > 2 * error_db)


def _crowd(seed: int, interval_s: float) -> sim.Simulator:
    """The ships sail in circles, so that none is left behind."""
    scenario = sim.Scenario(sim.sea_air(layer=sim.Layer(90, 70, 30)), [])
    antennas = sim.Antennas(interval_s=interval_s, floor_dbm=-110.0)
    scenario = on_antennas(scenario, antennas, SOURCES // 2, RADAR_FREQUENCIES_HZ, seed)
    vessels = [replace(vessel, turn_deg_per_s=0.1) for vessel in scenario.vessels]
    return sim.Simulator(replace(scenario, vessels=vessels, ship=sim.Ship()), seed)


def load(options: argparse.Namespace, report: Report) -> None:
    print(f"{LEVELS_PER_S} levels a second from {SOURCES} sources, on five antennas in both bands")
    pool, sent = cycle(list(_crowd(options.seed, 0.5).levels(LOAD_S + WARMING_S))), 0
    with tempfile.TemporaryDirectory() as folder, Daemon(folder, estimator=None) as daemon:

        def send(duration_s: float) -> list[str]:
            nonlocal sent
            started_s, before, statuses = time.monotonic(), sent, []
            while (passed_s := time.monotonic() - started_s) < duration_s:
                while sent - before < LEVELS_PER_S * passed_s:
                    body = encode_level(next(pool)._replace(time=time.time(), seq=sent))
                    daemon.receiver.sender.send_parts([LEVEL_TOPIC, body])
                    sent += 1
                if update := daemon.update(within_s=0.005):
                    statuses.append(update["status"])
            return statuses

        with watched(daemon) as sampled_mb:
            send(WARMING_S)
            before_s = processor_s(daemon)
            statuses = send(LOAD_S)
            cores = (processor_s(daemon) - before_s) / LOAD_S
        time.sleep(1)
        lost = sent - daemon.metric("levels_received_total")
        lost += sum(daemon.metric("levels_dropped_total", reason=r) for r in LEVEL_DROP_REASONS)
    ok = statuses.count("ok") / len(statuses)
    report.line("updates that are ok", f"{ok:.0%} of {len(statuses)}", "all", ok == 1)
    report.line("lost", f"{lost:.0f} of {sent}", "none", not lost)
    report.line(
        "processor time, with the workers", f"{cores:.0%} of one core", "under one", cores < 1
    )
    peak_mb = max(sampled_mb)
    report.line("peak memory", f"{peak_mb:.0f} MB", f"under {MEMORY_MB}", peak_mb < MEMORY_MB)


def _resident_mb() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * 4096 / 1e6


def day(options: argparse.Namespace, report: Report) -> None:
    print(f"A replayed day of {SOURCES} sources that change their names each hour")
    hour = list(_crowd(options.seed, 120.0).levels(3600.0))

    def levels() -> Iterator[Level]:
        for number in range(round(DAY_S / 3600)):
            for level in hour:
                yield level._replace(
                    time=level.time + 3600 * number, source=f"{level.source}/{number}"
                )

    settings, by_hour_mb, statuses = Settings(), [0.0] * 25, []
    with closing(AtlasStore(wait=True)) as atlases:
        sampling = ImmediateSampling(effort=0.01)  # the fewest airs, so that a day takes minutes
        replay = Replay(settings, atlases, SkippedFrames([Path("day")]), sampling=sampling)
        for update in replay.updates(levels()):
            by_hour_mb[int((update["published"] - hour[0].time) // 3600)] = _resident_mb()
            statuses.append(update["status"] == "ok")
    report.line("updates that are ok", f"{np.mean(statuses):.0%} of {len(statuses)}")
    growth_mb = max(by_hour_mb[20:]) - max(by_hour_mb[2:6])
    figure = f"{growth_mb:+.1f} MB, to {max(by_hour_mb):.0f}"
    report.line("memory after the sixth hour", figure, f"under {GROWTH_MB}", growth_mb < GROWTH_MB)


def table(options: argparse.Namespace, report: Report) -> None:
    print("`invert` of a table of path loss, from its start to its end")
    run = partial(subprocess.run, capture_output=True, text=True)
    with tempfile.TemporaryDirectory() as folder:
        simulator = beacon_run(options.seed, len(STERN_M) * RUN_S / TABLE_ROWS)
        rows = write_level_table(path := Path(folder, "run.csv"), simulator.levels(RUN_S))
        started_s = time.monotonic()
        update = json.loads(run([*DUCTWATCH, "invert", path, "--json"], check=True).stdout)
        took_s = time.monotonic() - started_s
        holds = took_s < TABLE_S and update["window"]["levels"] == rows
        report.line(f"{rows} rows", f"{took_s:.0f} s", f"under {TABLE_S:g}", holds)
        header, row = path.read_text().splitlines(keepends=True)[:2]
        path.write_text(header + row * (MAX_ROWS + 1))
        started_s = time.monotonic()
        refusal = run([*DUCTWATCH, "invert", path]).stderr
        took_s = time.monotonic() - started_s
        holds = took_s < REFUSAL_S and f"at most {MAX_ROWS} rows" in refusal
        report.line(f"{MAX_ROWS + 1} rows", f"refused in {took_s:.1f} s", "at once", holds)


def main() -> int:
    parts = {part.__name__: part for part in (beacon, array, load, day, table)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parser.add_argument("--cases", type=int, default=30)
    parser.add_argument("--seed", type=int, default=100)
    parser.add_argument("--no-scale", action="store_true", help="the array sends no unit_dbm")
    options, report = parser.parse_args(), Report()
    if unknown := set(options.parts) - parts.keys():
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    for name in options.parts:
        parts[name](options, report)
    return int(report.missed)


if __name__ == "__main__":
    sys.exit(main())
