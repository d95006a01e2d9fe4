"""`ductwatch evaluate`: the paper's two experiments for every estimator, and the real sea."""

import json
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console

from ductwatch.adapters.display.plots import check_picture_path
from ductwatch.adapters.errors import UsageError
from ductwatch.daemon.config.estimation import PursuitSettings
from ductwatch.daemon.offline import evaluate_report
from ductwatch.daemon.offline.evaluate import Outcome, Trial, evaluator
from ductwatch.daemon.offline.evaluate_sea import (
    MAST_HEIGHTS_M,
    SEA_EXPERIMENTS,
    SeaTrial,
    run_sea_experiments,
)
from ductwatch.daemon.options import (
    ArrayHeightsOption,
    ConfigOption,
    JsonOption,
    array_settings,
    check_frequency,
)
from ductwatch.solver.experiments.paper import PAPER_FREQUENCY_HZ, PAPER_NOISE_LEVEL
from ductwatch.solver.experiments.real_sea import RADAR_FREQUENCIES_HZ

_GROUPS = {"paper": ["1", "2"], "sea": list(SEA_EXPERIMENTS)}
_PAPER_CASES = 100
_SEA_CASES = 24  # each takes seconds, in six experiments


def command(
    experiments: Annotated[
        str,
        typer.Option(
            metavar="LIST",
            help=f"Any of paper (1, 2) and sea ({', '.join(SEA_EXPERIMENTS)}), with commas.",
        ),
    ] = "paper,sea",
    cases: Annotated[
        int | None,
        typer.Option(
            min=1,
            help=f"Cases in each experiment. By default {_PAPER_CASES}, or {_SEA_CASES} at sea.",
        ),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same cases.")] = 0,
    frequency_hz: Annotated[
        float | None, typer.Option(help="The carrier. By default 3e9, or 3.05e9 at sea.")
    ] = None,
    heights_m: ArrayHeightsOption = None,
    noise_level: Annotated[
        float, typer.Option(help="The paper's noise over its signal, in norm, from 0 to 3.")
    ] = PAPER_NOISE_LEVEL,
    tune: Annotated[
        bool, typer.Option("--tune", help="First fit Algorithm 2's alpha and beta on other cases.")
    ] = False,
    training_cases: Annotated[int, typer.Option(min=1, help="Cases for --tune.")] = 50,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw true and estimated profiles (.png, .svg or .pdf)."),
    ] = None,
    config: ConfigOption = None,
    as_json: JsonOption = False,
) -> None:
    """Score the estimators on simulated fields: the paper's experiments, and the real sea."""
    settings, heights = array_settings(config, heights_m)
    chosen = _choose(experiments)
    paper = [int(name) for name in chosen if name in _GROUPS["paper"]]
    sea = [name for name in chosen if name in _GROUPS["sea"]]
    if not 0 <= noise_level <= 3:
        raise UsageError(f"--noise-level: {noise_level:g} is not between 0 and 3")
    if not paper and (tune or plot):
        raise UsageError("--tune and --plot need one of the paper's experiments, 1 or 2")
    if plot is not None:
        check_picture_path(plot)
    if frequency_hz is not None:
        check_frequency(frequency_hz, "--frequency-hz")
    console = Console(highlight=False)
    console.width = max(console.width, 90)

    if paper:
        trial = Trial(settings, frequency_hz or PAPER_FREQUENCY_HZ, heights, noise_level, seed)
        outcomes = _run_paper(trial, paper, cases or _PAPER_CASES, tune * training_cases, as_json)
        for number, outcome in outcomes.items():
            if as_json:
                print(*map(json.dumps, evaluate_report.rows(number, outcome)), sep="\n")
            else:
                console.print(evaluate_report.table(number, outcome))
        if plot is not None:
            evaluate_report.draw(outcomes, plot)
    if sea:
        first_hz, second_hz = RADAR_FREQUENCIES_HZ
        mast_m = heights if settings.array.heights_m else MAST_HEIGHTS_M
        sea_trial = SeaTrial(settings, (frequency_hz or first_hz, second_hz), mast_m, seed)
        at_sea = dict(run_sea_experiments(sea_trial, sea, cases or _SEA_CASES))
        if as_json:
            for name, sea_outcome in at_sea.items():
                print(json.dumps(evaluate_report.sea_row(name, sea_outcome)))
        else:
            console.print(evaluate_report.sea_table(at_sea))


def _choose(experiments: str) -> list[str]:
    known = [name for group in _GROUPS.values() for name in group]
    chosen: set[str] = set()
    for name in (part.strip().lower() for part in experiments.split(",")):
        if name not in (*known, *_GROUPS):
            choices = ", ".join([*_GROUPS, *known])
            raise UsageError(f"--experiments: {name!r} is not one of {choices}")
        chosen.update(_GROUPS.get(name, [name]))
    return [name for name in known if name in chosen]


def _run_paper(
    trial: Trial, numbers: list[int], cases: int, training_cases: int, as_json: bool
) -> dict[int, Outcome]:
    """With training cases, Algorithm 2 is tuned first and its weights are printed."""
    variants = {
        "alg1": trial.variant("alg1"),
        "alg2, paper's weights": trial.variant("alg2", PursuitSettings(paper_weights=True)),
        "alg2": trial.variant("alg2"),
    }
    with evaluator(trial) as running:
        if training_cases:
            alpha, beta = running.tune(training_cases)
            variants["alg2, tuned"] = trial.variant("alg2", PursuitSettings(alpha=alpha, beta=beta))
            snippet = f"For the configuration:\n\n[pursuit]\nalpha = {alpha}\nbeta = {beta}\n"
            print(json.dumps({"alpha": alpha, "beta": beta}) if as_json else snippet)
        variants["refined"] = trial.variant("refined")
        return {number: running.experiment(number, variants, cases) for number in numbers}
