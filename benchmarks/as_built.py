"""How well the real sea is read through arrays as they are built, on the same cases for each.

python -m benchmarks.as_built [ARRAY ...] [--cases N] [--seed N] [--effort X] [--tuning NAME=X,Y]

Half of the cases have a layer. With `--tuning` it tries each value of a constant of
solver/refined/tuning.py; that is how those for an array's errors are fitted again.
"""

import argparse
import os
from dataclasses import replace
from functools import cache, partial

import numpy as np

from ductwatch.adapters.host.workers import usable_cores
from ductwatch.adapters.simulator import Array, Shade
from ductwatch.adapters.storage.atlas_store import AtlasStore
from ductwatch.daemon.config.settings import Settings
from ductwatch.daemon.offline.evaluate import worker_pool
from ductwatch.daemon.offline.evaluate_sea import (
    ALL_AIDS,
    MAST_HEIGHTS_M,
    Aid,
    SeaScore,
    flawed_sea_frames,
    score_update,
    summarise,
)
from ductwatch.daemon.offline.invert import invert_frames
from ductwatch.solver.experiments.real_sea import RADAR_FREQUENCIES_HZ, draw_sea_case
from ductwatch.solver.refined.refiner import ImmediateSampling
from ductwatch.solver.refined.tuning import Tuning

GOOD = Array(tuple(MAST_HEIGHTS_M.tolist()), gain_error_db=0.3, phase_error_deg=3)
FLAWS = {
    "drifted": {"phase_error_deg": 20},
    "bent": {"bend_m": 0.05},
    "echoes": {"echo_db": -15},
    "deckhouse": {"shades": (Shade(90, 270, top_m=13),)},
    "crooked": {"place_error_m": 0.01},
}
FIVE_FLAWS = replace(GOOD, **{key: x for flaw in FLAWS.values() for key, x in flaw.items()})
ARRAYS: dict[str, tuple[Array, tuple[Aid, ...]]] = {
    "good": (GOOD, ()),
    **{name: (replace(GOOD, **flaw), ()) for name, flaw in FLAWS.items()},
    "five-flaws": (FIVE_FLAWS, ()),
    "steps": (replace(GOOD, phase_steps_deg=(0, 70, 200)), ()),
    "three-receivers": (replace(GOOD, phase_groups=tuple(n // 10 for n in range(30))), ()),
    "pairs": (replace(GOOD, phase_groups=tuple(n // 2 for n in range(30))), ()),
    "magnitudes": (replace(GOOD, magnitudes=True), ()),
    "good-aided": (GOOD, ALL_AIDS),
    "five-flaws-aided": (FIVE_FLAWS, ALL_AIDS),
    "four-aided": (replace(GOOD, heights_m=(7, 13, 21, 31)), ALL_AIDS),
    "two-aided": (replace(GOOD, heights_m=(10, 30)), ALL_AIDS),
    "panel-aided": (replace(GOOD, heights_m=tuple(np.linspace(18, 20, 16).tolist())), ALL_AIDS),
}
STREAM = 21  # so that neither `evaluate` nor `refit` has these cases


@cache
def atlases(tuning: Tuning) -> AtlasStore:
    return AtlasStore(wait=True, tuning=tuning)


def score_case(name: str, tuning: Tuning, effort: float, seed: int, number: int) -> SeaScore:
    air, mast = np.random.default_rng([seed, STREAM, number]).spawn(2)
    case = draw_sea_case(air, number % 2 == 1, RADAR_FREQUENCIES_HZ[:1])
    frames = flawed_sea_frames(mast, case, *ARRAYS[name])
    sampling = ImmediateSampling(seed, effort)
    return score_update(
        invert_frames(frames, Settings(draws=9), atlases(tuning), sampling=sampling), case
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("arrays", nargs="*", metavar="ARRAY", help=", ".join(ARRAYS))
    parser.add_argument("--cases", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--effort", type=float, default=1.0)
    parser.add_argument("--tuning", metavar="NAME=X,Y,...")
    args = parser.parse_args()
    if args.cases < 1 or set(args.arrays) - set(ARRAYS):
        parser.error(f"give one case or more, and arrays among {', '.join(ARRAYS)}")
    tunings = {"": Tuning()}
    if args.tuning:
        constant, values = args.tuning.split("=")
        tunings = {x: Tuning(**{constant: float(x)}) for x in values.split(",")}
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for the workers
    with worker_pool(usable_cores()) as pool:
        for name in args.arrays or ARRAYS:
            for value, tuning in tunings.items():
                score = partial(score_case, name, tuning, args.effort, args.seed)
                figures = summarise(list(pool.map(score, range(args.cases))))
                shown = (f"{key} {x:.2f}" for key, x in figures.items() if x is not None)
                print(f"{name:18}{value:6}", *shown, sep="  ", flush=True)


if __name__ == "__main__":
    main()
