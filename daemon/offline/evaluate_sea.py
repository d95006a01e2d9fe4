"""Runs the real-sea experiments through the same path that `invert` takes."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import cache, partial
from itertools import chain
from pathlib import Path

import numpy as np
from rich.console import Console
from rich.progress import track

from ductwatch.adapters.host.workers import usable_cores
from ductwatch.adapters.storage.atlas_store import AtlasStore
from ductwatch.daemon.config.estimation import ArraySettings, EstimationSettings
from ductwatch.daemon.offline.evaluate import Outcome, scored_profile, worker_pool
from ductwatch.daemon.offline.invert import invert_frames
from ductwatch.daemon.offline.sea_experiments import (
    DRAWS,
    SEA_EXPERIMENTS,
    SeaScore,
    score_update,
    seeded_case,
)
from ductwatch.solver.arrays import Floats
from ductwatch.solver.experiments.paper import SCORED_HEIGHTS_M
from ductwatch.solver.experiments.real_sea import error_db, yardsticks

_MOST_WORKERS = 4  # each holds the atlases of both bands in its own memory


@dataclass(frozen=True)
class SeaTrial:
    settings: EstimationSettings
    frequencies_hz: tuple[float, ...]
    heights_m: Floats
    seed: int


@dataclass(frozen=True)
class _Result:
    score: SeaScore
    yardsticks_db: dict[str, float]
    true_m_units: Floats  # on SCORED_HEIGHTS_M
    m_units: Floats


@dataclass(frozen=True)
class SeaOutcome:
    scores: list[SeaScore]
    yardsticks_db: dict[str, float]  # mean errors on the same cases
    profiles: Outcome  # of the lowest 60 m, for the paper's measure


def run_sea_experiments(
    trial: SeaTrial, names: Sequence[str], cases: int
) -> Iterator[tuple[str, SeaOutcome]]:
    with worker_pool(min(usable_cores(), _MOST_WORKERS)) as pool:
        for name in names:
            # The first case runs here, so that a missing atlas is built once and in plain view.
            with closing(AtlasStore(trial.settings.cache_dir, wait=True)) as atlases:
                first = _run_case(trial, name, 0, atlases)
            work = chain([first], pool.map(partial(_run_case, trial, name), range(1, cases)))
            results = list(track(work, name, total=cases, console=Console(stderr=True)))
            yield name, _outcome(trial.settings.estimator, results)


@cache
def _workers_atlases(cache_dir: Path | None) -> AtlasStore:
    return AtlasStore(cache_dir, wait=True)


def _run_case(
    trial: SeaTrial, name: str, number: int, atlases: AtlasStore | None = None
) -> _Result:
    case, frames = seeded_case(
        SEA_EXPERIMENTS[name], trial.seed, number, trial.frequencies_hz, trial.heights_m
    )
    # The configured gains and draught belong to the user's own mast, not to the simulated one.
    settings = trial.settings.model_copy(update={"draws": DRAWS, "array": ArraySettings()})
    update = invert_frames(frames, settings, atlases or _workers_atlases(settings.cache_dir))
    return _Result(
        score_update(update, case),
        {key: error_db(table, case.truth_db) for key, table in yardsticks(case).items()},
        np.interp(SCORED_HEIGHTS_M, case.height_m, case.near_m_units),
        scored_profile(update),
    )


def _outcome(estimator: str, results: Sequence[_Result]) -> SeaOutcome:
    yardsticks_db = {
        key: float(np.mean([result.yardsticks_db[key] for result in results]))
        for key in results[0].yardsticks_db
    }
    truths = np.array([result.true_m_units for result in results])
    estimates = {estimator: np.array([result.m_units for result in results])}
    return SeaOutcome([r.score for r in results], yardsticks_db, Outcome(truths, estimates, {}))
