"""The real-sea experiments, as plain functions: draw a case, report it, and score the update."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypedDict

import numpy as np

from ductwatch.adapters.messages.frame import Frame
from ductwatch.adapters.messages.update import Update
from ductwatch.daemon.offline.sea_frames import ALL_AIDS, MAST_HEIGHTS_M, Aid, sea_frames
from ductwatch.solver.air.sea_air import NO_DUCT_BELOW_M
from ductwatch.solver.arrays import Floats
from ductwatch.solver.profiles import standard_atmosphere
from ductwatch.solver.radar_score import RADAR_FREQUENCIES_HZ, error_db, held_cells, radar_table_db
from ductwatch.solver.sea_cases import FIELD_TOP_M, SeaCase, draw_sea_case

DRAWS = 9  # a tenth fair draw falls within their range four times in five
_GROSS_DB = 10.0
_SURE = 0.9
_SLACK_SHARE, _SLACK_M = 0.1, 0.5  # by which the duct's top may miss its interval
_STREAM = 3  # the paper's experiments and their tuning draw from 0 to 2


@dataclass(frozen=True)
class SeaExperiment:
    layered: bool
    aids: tuple[Aid, ...]
    bands: int


SEA_EXPERIMENTS = {
    f"{air}{suffix}": SeaExperiment(air == "layered", aids, bands)
    for air in ("ocean", "layered")
    for suffix, aids, bands in (("-bare", (), 1), ("", ALL_AIDS, 1), ("-both", ALL_AIDS, 2))
}


def seeded_case(
    experiment: SeaExperiment,
    seed: int,
    number: int,
    frequencies_hz: Sequence[float] = RADAR_FREQUENCIES_HZ,
    heights_m: Floats = MAST_HEIGHTS_M,
) -> tuple[SeaCase, list[Frame]]:
    """Experiments on one kind of air share their cases and noise, so they compare in pairs."""
    air, mast = np.random.default_rng([seed, _STREAM + experiment.layered, number]).spawn(2)
    top_m = max(FIELD_TOP_M, float(heights_m.max()))
    case = draw_sea_case(air, experiment.layered, frequencies_hz[: experiment.bands], top_m=top_m)
    return case, sea_frames(mast, case, experiment.aids, heights_m=heights_m)


@dataclass(frozen=True)
class SeaScore:
    answered: bool
    error_db: float  # of the median over the draws
    held_cells: int  # in which the draws' range holds the truth
    lit_cells: int  # above the floor
    sure_and_wrong: bool


def score_update(update: Update, case: SeaCase) -> SeaScore:
    """Without an answer the operator assumes standard air, so that is what is scored."""
    profile = update["profile"] if update["status"] == "ok" else None
    if profile:
        draws = profile.get("draws") or [profile["m_units"]]
        tables = [radar_table_db(profile["height_m"], m, case.wave_rms_m) for m in draws[:DRAWS]]
    else:
        tables = [
            radar_table_db(case.height_m, standard_atmosphere(case.height_m), case.wave_rms_m)
        ]
    return SeaScore(
        bool(profile),
        error_db(tables, case.truth_db),
        *held_cells(tables, case.truth_db),
        bool(profile) and _sure_and_wrong(update, case.duct_top_m),
    )


def _sure_and_wrong(update: Update, true_top_m: float) -> bool:
    """Whether the kind is called all but certain, while the true top is not where it says."""
    duct = update["duct"]
    if not duct or (duct["probability"] or {}).get(duct["kind"], 0.0) < _SURE:
        return False
    low_m, high_m = 0.0, NO_DUCT_BELOW_M
    if duct["kind"] != "none":
        key = "top_m" if duct["kind"] == "trilinear" else "evaporation_height_m"
        low_m, high_m = (duct["interval"] or {})[key]
    too_low = true_top_m < (1 - _SLACK_SHARE) * low_m - _SLACK_M
    return too_low or true_top_m > (1 + _SLACK_SHARE) * high_m + _SLACK_M


class SeaFigures(TypedDict):
    """All but the first two are shares."""

    error_db: float
    median_db: float
    gross: float  # answered, and wrong by more than 10 dB
    held: float | None  # of the cells above the floor, if there are any
    sure_and_wrong: float
    answered: float


def summarise(scores: Sequence[SeaScore]) -> SeaFigures:
    if not scores:
        raise ValueError("there are no scores to summarise")
    errors_db = [score.error_db for score in scores]
    lit_cells = sum(score.lit_cells for score in scores)
    return SeaFigures(
        error_db=float(np.mean(errors_db)),
        median_db=float(np.median(errors_db)),
        gross=float(np.mean([score.answered and score.error_db > _GROSS_DB for score in scores])),
        held=sum(score.held_cells for score in scores) / lit_cells if lit_cells else None,
        sure_and_wrong=float(np.mean([score.sure_and_wrong for score in scores])),
        answered=float(np.mean([score.answered for score in scores])),
    )
