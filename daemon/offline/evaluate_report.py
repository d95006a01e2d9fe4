"""Shows an evaluation beside the paper's own results."""

import math
from pathlib import Path
from typing import TypedDict

import numpy as np
from rich import box
from rich.table import Table

from ductwatch.adapters.display.plots import picture
from ductwatch.daemon.offline.evaluate import Outcome
from ductwatch.solver.scoring import SCORED_HEIGHTS_M

# Mean, median and standard deviation in Gilles, Earls and Bindel (2019), of 20 cases each.
_PAPER = {
    1: {"alg1": (0.331, 0.296, 0.281), "alg2": (0.231, 0.198, 0.129)},
    2: {"alg1": (0.441, 0.370, 0.292), "alg2": (0.274, 0.200, 0.208)},
}
_TITLES = {1: "uniform air", 2: "air that varies along the path"}
_DRAWN = {"alg1": ("#999999", ":"), "alg2": ("#d55e00", "--"), "refined": ("#0072b2", "-")}
_PANELS = 10  # for each experiment
_COLUMNS = 5


class Row(TypedDict):
    experiment: int
    estimator: str
    cases: int
    answered: float
    mean: float
    median: float
    deviation: float
    root_mean: float
    root_median: float
    coverage: float | None


def rows(experiment: int, outcome: Outcome) -> list[Row]:
    return [
        Row(
            experiment=experiment,
            estimator=name,
            cases=len(estimates),
            answered=float(np.isfinite(estimates[:, 0]).mean()),
            mean=float((score := outcome.scores(name)).squared.mean()),
            median=float(np.median(score.squared)),
            deviation=float(score.squared.std()),
            root_mean=float(score.root.mean()),
            root_median=float(np.median(score.root)),
            coverage=outcome.coverage.get(name),
        )
        for name, estimates in outcome.estimates.items()
    ]


def table(experiment: int, outcome: Outcome) -> Table:
    title = f"Experiment {experiment}, {_TITLES[experiment]}: RNL2 of {len(outcome.truths)} cases"
    shown = Table("Estimator", title=title, box=box.SIMPLE_HEAD, title_justify="left")
    for heading in ("Mean", "Median", "S.d.", "Root\nmean", "Root\nmedian", "Answers", "In 90 %"):
        shown.add_column(heading, justify="right")
    for name, figures in _PAPER[experiment].items():
        shown.add_row(f"{name}, published", *(f"{figure:.3f}" for figure in figures), style="dim")
    for row in rows(experiment, outcome):
        errors = row["mean"], row["median"], row["deviation"], row["root_mean"], row["root_median"]
        shares = (f"{x:.0%}" if x is not None else "" for x in (row["answered"], row["coverage"]))
        shown.add_row(row["estimator"], *(f"{error:.3f}" for error in errors), *shares)
    return shown


def draw(outcomes: dict[int, Outcome], path: Path) -> None:
    """The first cases of each experiment, as they came."""
    panels = [
        (experiment, outcome, case)
        for experiment, outcome in outcomes.items()
        for case in range(min(len(outcome.truths), _PANELS))
    ]
    lines = math.ceil(len(panels) / _COLUMNS)
    with picture(path, 2.4 * _COLUMNS, 2.4 * lines + 0.8) as figure:
        for place, (experiment, outcome, case) in enumerate(panels, 1):
            axes = figure.add_subplot(lines, _COLUMNS, place)
            axes.plot(outcome.truths[case], SCORED_HEIGHTS_M, color="black", lw=2.5, label="true")
            for name, (colour, dashes) in _DRAWN.items():
                estimate = outcome.estimates[name][case]
                axes.plot(estimate, SCORED_HEIGHTS_M, dashes, color=colour, label=name)
            axes.set_title(f"Experiment {experiment}, case {case + 1}", fontsize="medium")
        figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=4)
        figure.supxlabel("Modified refractivity M (M-units)")
        figure.supylabel("Height (m)")
