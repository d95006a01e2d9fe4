"""Times the paper's recipe beside ours, and a refined update, in one run on one core.

python -m benchmarks.solver [recipe] [update] [growth] [atlas]
"""

import argparse
import threading
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.paper_recipe import solve_as_published
from ductwatch.adapters import simulator
from ductwatch.adapters.storage.atlas_workers import build_atlas, usable_cores
from ductwatch.daemon.atlases import Atlases, atlas_spec
from ductwatch.daemon.config.settings import Settings
from ductwatch.daemon.pipeline import Pipeline
from ductwatch.solver.arrays import Complexes, Floats
from ductwatch.solver.experiments import (
    PAPER_FREQUENCY_HZ,
    PAPER_HEIGHTS_M,
    PAPER_NOISE_LEVEL,
    draw_case,
    with_noise,
)
from ductwatch.solver.profiles import Trilinear
from ductwatch.solver.pursuit.algorithm2 import Algorithm2, Weights
from ductwatch.solver.pursuit.subspace import ModalArray
from ductwatch.solver.scoring import SCORED_HEIGHTS_M, rnl2

NOISE_SHARE = PAPER_NOISE_LEVEL**2 / (1 + PAPER_NOISE_LEVEL**2)
WARM_SOLVES = 50


def timed(work: Callable[[], Floats]) -> tuple[float, Floats]:
    started_s = time.perf_counter()
    result = work()
    return time.perf_counter() - started_s, result


def recipe(cases: int) -> None:
    """Each warm solve sees one source's noise drawn afresh, as when a frame has come."""
    rng, family = np.random.default_rng(0), Trilinear()
    array = ModalArray(family, PAPER_FREQUENCY_HZ, PAPER_HEIGHTS_M)
    weights = Weights()
    beta = weights.beta_for(NOISE_SHARE, len(PAPER_HEIGHTS_M))
    algorithm = Algorithm2(family, weights)

    def ours(fields: Complexes, start: Floats | None = None) -> Floats:
        observed = array.observe(fields / np.linalg.norm(fields))
        return algorithm.solve([observed], NOISE_SHARE, start).parameters

    first_s = timed(partial(ours, np.ones((1, len(PAPER_HEIGHTS_M)), complex)))[0]
    runs: dict[str, list[tuple[float, float]]] = {"paper's recipe": [], "cold": [], "warm": []}
    for _ in range(cases):
        case = draw_case(rng, PAPER_FREQUENCY_HZ, varying=False)
        clean = case.field.iq(PAPER_HEIGHTS_M)
        fields = with_noise(rng, clean, PAPER_NOISE_LEVEL)
        results = [
            ("paper's recipe", timed(partial(solve_as_published, fields, weights.alpha, beta)))
        ]
        results.append(("cold", timed(partial(ours, fields))))
        for solve in range(WARM_SOLVES):
            source = solve % len(fields)
            fields[source] = with_noise(rng, clean, PAPER_NOISE_LEVEL)[source]
            results.append(("warm", timed(partial(ours, fields, results[-1][1][1]))))
        for name, (seconds, parameters) in results:
            error = rnl2(family.m_units(parameters, SCORED_HEIGHTS_M), case.true_m_units).squared
            runs[name].append((seconds, float(error)))
    print(f"Algorithm 2 on {cases} cases, all with our alpha and beta")
    baseline_s = np.mean([seconds for seconds, _ in runs["paper's recipe"]])
    for name, rows in runs.items():
        seconds, errors = np.transpose(rows)
        print(
            f"  {name:15} mean {1e3 * seconds.mean():8.2f} ms,"
            f" {baseline_s / seconds.mean():5.0f} x;"
            f" RNL2 mean {errors.mean():.3f}, median {np.median(errors):.3f}"
        )
    print(f"  the first solve on an array, which builds the guard: {1e3 * first_s:.0f} ms")


def time_updates(title: str, scenario: simulator.Scenario, **changes: object) -> None:
    """One update for each frame, once the window has filled."""
    settings, now_s = Settings.model_validate(changes), 0.0
    feed, seconds = simulator.Simulator(scenario, seed=0), []
    with closing(Atlases(settings, wait=True)) as atlases:
        pipeline = Pipeline(settings, atlases, clock=lambda: now_s)
        filled_s = settings.window.max_age_s
        for number, frame in enumerate(feed.frames(filled_s + 200)):
            now_s = feed.elapsed_s(frame.time)
            started_s = time.perf_counter()
            pipeline.add(frame, now_s)
            if now_s >= filled_s or number % 10 == 0:
                update = pipeline.update()
                seconds += [time.perf_counter() - started_s] * (now_s >= filled_s)
    assert update["status"] == "ok" and update["estimator"] == settings.estimator, update["reason"]
    median, p99 = 1e3 * np.percentile(seconds, [50, 99])
    looks = update["window"]["looks"]
    print(f"  {title:42} median {median:5.1f} ms, p99 {p99:5.1f} ms ({looks} looks)", flush=True)


def under_way(**shared: object) -> simulator.Scenario:
    """The fields keep changing, so that the window fills with distinct looks."""
    sources = simulator.transmitters(5, **shared)
    return simulator.Scenario(sources=sources, ship=simulator.Ship(speed_m_per_s=12.0))


def update() -> None:
    print("An update, from frame to map: 30 elements, five sources")
    time_updates("alg2", under_way(), estimator="alg2")
    time_updates("refined", under_way())
    time_updates("refined, range and height known", under_way(geometry_known=True))
    rolling = replace(
        under_way(samples=64, snr_db=-6),
        ship=simulator.Ship(simulator.SEAS["moderate"], speed_m_per_s=12.0),
        sensor=simulator.ordinary_sensor(),
    )
    time_updates("refined, rolling, 64 samples a frame", rolling)
    time_updates("refined, 9.4 GHz", under_way(frequency_hz=9.4e9))


def growth() -> None:
    print("How a refined update grows")
    time_updates("the default window", under_way())
    longer = {"max_age_s": 1800, "max_looks": 240}
    time_updates("ten times the age", under_way(), window=longer)
    crowded = simulator.Scenario(sources=simulator.transmitters(50, interval_s=37.5))
    time_updates("ten times the looks, from 50 sources", crowded, window={"max_looks": 240})
    for elements in (30, 64, 128, 256):
        array = simulator.Array(tuple(np.linspace(1, 30, elements).tolist()))
        time_updates(
            f"{elements} elements, 64 samples", replace(under_way(samples=64), array=array)
        )


def atlas() -> None:
    print(f"Building an atlas on {usable_cores()} cores")
    for frequency_hz in (3e9, 9.4e9):
        spec = atlas_spec(Settings(), frequency_hz, float(PAPER_HEIGHTS_M.max()), fine=True)
        started_s = time.perf_counter()
        entries = build_atlas(spec, polite=False, stop=threading.Event(), on_rows=lambda _: None)
        megabytes = sum(array.nbytes for array in entries.arrays().values()) / 1e6
        seconds = time.perf_counter() - started_s
        print(f"  {frequency_hz / 1e9:g} GHz: {seconds:.0f} s, {megabytes:.0f} MB on disk")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="by default all")
    parser.add_argument("--cases", type=int, default=20, help="for the paper's recipe")
    args = parser.parse_args()
    parts = {
        "recipe": partial(recipe, args.cases),
        "update": update,
        "growth": growth,
        "atlas": atlas,
    }
    if unknown := set(args.parts) - parts.keys():
        parser.error(f"no part is called {', '.join(sorted(unknown))}")
    with threadpool_limits(1):
        for name in args.parts or parts:
            parts[name]()


if __name__ == "__main__":
    main()
