"""Times the paper's recipe beside ours, and a refined update, in one run on one core.

python -m benchmarks.solver [recipe] [update] [ratios] [growth] [atlas]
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
from ductwatch.adapters.host.workers import usable_cores
from ductwatch.adapters.storage.atlas_store import AtlasStore
from ductwatch.adapters.storage.atlas_workers import build_atlas
from ductwatch.daemon.config.settings import Settings
from ductwatch.daemon.offline.evaluate_sea import MAST_HEIGHTS_M
from ductwatch.daemon.pipeline import Pipeline
from ductwatch.solver.arrays import Complexes, Floats
from ductwatch.solver.experiments.paper import (
    PAPER_FREQUENCY_HZ,
    PAPER_HEIGHTS_M,
    PAPER_NOISE_LEVEL,
    SCORED_HEIGHTS_M,
    draw_case,
    rnl2,
    with_noise,
)
from ductwatch.solver.experiments.real_sea import RADAR_FREQUENCIES_HZ
from ductwatch.solver.profiles import Trilinear
from ductwatch.solver.pursuit.algorithm2 import Algorithm2, Weights
from ductwatch.solver.pursuit.subspace import ModalArray
from ductwatch.solver.refined.refiner import ImmediateSampling, Moment
from ductwatch.solver.refined.sampler import Job

NOISE_SHARE = PAPER_NOISE_LEVEL**2 / (1 + PAPER_NOISE_LEVEL**2)
WARM_SOLVES = 50
DEEP_LAYER = simulator.Layer(base_m=90, thickness_m=70, deficit_m_units=30)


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


class LaterSampling(ImmediateSampling):
    """As in a daemon, it answers between the updates, and its time is counted apart."""

    waits = False

    def __init__(self) -> None:
        super().__init__()
        self.seconds = self.count = 0.0
        self._offer: tuple[Callable[[], Job], Moment] | None = None

    def offer(self, make: Callable[[], Job], moment: Moment) -> None:
        self._offer = make, moment

    def answer(self) -> None:
        offer, self._offer = self._offer, None
        if offer:
            started_s = time.perf_counter()
            super().offer(*offer)
            self.seconds += time.perf_counter() - started_s
            self.count += 1


def time_updates(title: str, scenario: simulator.Scenario, **changes: object) -> Floats:
    """One update for each frame, once the window has filled, with the daemon's 19 draws. Each of
    the sampler's summaries brings one more.

    Returns the median seconds of a frame's update, and of Algorithm 2's part in it.
    """
    settings, now_s = Settings.model_validate({"draws": 19} | changes), 0.0
    feed, sampling = simulator.Simulator(scenario, seed=0), LaterSampling()
    seconds, summary_seconds = [], []
    with closing(AtlasStore(settings.cache_dir, wait=True)) as atlases:
        pipeline = Pipeline(settings, atlases, clock=lambda: now_s, sampling=sampling)
        filled_s = settings.window.max_age_s
        for number, frame in enumerate(list(feed.frames(filled_s + 200))):
            now_s, started_s = feed.elapsed_s(frame.time), time.perf_counter()
            pipeline.add(frame, now_s)
            if not (full := now_s >= filled_s) and number % 10:
                continue
            update = pipeline.update()
            took_s = time.perf_counter() - started_s
            seconds += [(took_s, pipeline.stage_seconds.get("alg2", 0.0))] * full
            sampling.answer()
            if sampling.done:
                started_s = time.perf_counter()
                update = pipeline.update()
                summary_seconds += [time.perf_counter() - started_s] * full
    assert update["status"] == "ok" and update["estimator"] == settings.estimator, update["reason"]
    median, p99 = 1e3 * np.percentile(seconds, [50, 99], axis=0)[:, 0]
    looks = update["window"]["looks"]
    print(f"  {title:38} median {median:5.1f} ms, p99 {p99:5.1f} ms; {looks} looks", flush=True)
    if summary_seconds:
        print(
            f"  {'':38} a summary's update {1e3 * np.median(summary_seconds):.1f} ms;"
            f" {sampling.count:.0f} jobs took {sampling.seconds / now_s:.1%} of the time"
        )
    return np.median(seconds, axis=0)


def under_way(**shared: object) -> simulator.Scenario:
    """The fields keep changing, so that the window fills with distinct looks."""
    sources = simulator.transmitters(5, **shared)
    return simulator.Scenario(sources=sources, ship=simulator.Ship(speed_m_per_s=12.0))


def real_air(
    frequencies_hz: tuple[float, ...] = RADAR_FREQUENCIES_HZ[:1],
    layer: simulator.Layer | None = None,
    *,
    aided: bool = True,
    interval_s: float = 5.0,
) -> simulator.Scenario:
    """Six radars in each band, heard by a mast under way."""
    known = {"geometry_known": aided, "level_known": aided, "interval_s": interval_s}
    sources = [
        source
        for band, hz in enumerate(frequencies_hz)
        for source in simulator.radars(seed=band + 1, prefix=f"{band}-", frequency_hz=hz, **known)
    ]
    return simulator.Scenario(
        simulator.sea_air(layer=layer, seed=0),
        sources,
        simulator.Array(tuple(MAST_HEIGHTS_M.tolist()), gain_error_db=0.3, phase_error_deg=3),
        simulator.Ship(speed_m_per_s=12.0),
        instruments=simulator.Instruments("frames" if aided else "none"),
    )


def update() -> None:
    print("An update, from frame to map: 30 elements, five or six sources a band")
    time_updates("alg2", under_way(), estimator="alg2")
    time_updates("refined", under_way())
    time_updates("refined, range and height known", under_way(geometry_known=True))
    time_updates("refined, real air, fields alone", real_air(aided=False))
    time_updates("refined, real air, all aids", real_air())
    time_updates("refined, a deep layer, all aids", real_air(layer=DEEP_LAYER))
    rolling = replace(
        under_way(samples=64, snr_db=-6),
        ship=simulator.Ship(simulator.SEAS["moderate"], speed_m_per_s=12.0),
        sensor=simulator.ordinary_sensor(),
    )
    time_updates("refined, rolling, 64 samples a frame", rolling)


def ratios() -> None:
    print("An update in both bands, with all aids")
    scenario = real_air(RADAR_FREQUENCIES_HZ)
    alg2_s, solve_s = time_updates("alg2", scenario, estimator="alg2")
    refined_s, _ = time_updates("refined", scenario)
    print(f"  refined takes {refined_s / alg2_s:.2f} times as long as alg2 (limit 1.2)")
    print(f"  alg2 takes {alg2_s / solve_s:.2f} times as long as its warm solve (limit 1.5)")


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
    for frequency_hz in RADAR_FREQUENCIES_HZ:
        spec = Settings().options.atlas_spec(frequency_hz, float(PAPER_HEIGHTS_M.max()), fine=True)
        started_s = time.perf_counter()
        entries = build_atlas(spec, polite=False, stop=threading.Event(), on_rows=lambda _: None)
        megabytes = sum(array.nbytes for array in entries.arrays()) / 1e6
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
        "ratios": ratios,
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
