"""`ductwatch evaluate`: the paper's two experiments, for every estimator."""

import json
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console

from ductwatch.adapters.display.plots import check_picture_path
from ductwatch.adapters.errors import UsageError
from ductwatch.daemon.config.estimation import PursuitSettings
from ductwatch.daemon.offline import evaluate_report as evaluation_report
from ductwatch.daemon.offline.evaluate import (
    HeightsOption,
    Trial,
    array_settings,
    check_frequency,
    evaluator,
)
from ductwatch.daemon.options import ConfigOption, JsonOption
from ductwatch.solver.experiments import PAPER_FREQUENCY_HZ, PAPER_NOISE_LEVEL


def command(
    cases: Annotated[int, typer.Option(min=1, help="Cases in each experiment.")] = 100,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same cases.")] = 0,
    frequency_hz: Annotated[float, typer.Option(help="The carrier.")] = PAPER_FREQUENCY_HZ,
    heights_m: HeightsOption = None,
    noise_level: Annotated[
        float, typer.Option(help="The noise's norm over the signal's, from 0 to 3.")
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
    """Score the estimators on simulated fields, beside the paper's results."""
    settings, heights = array_settings(config, heights_m)
    if not 0 <= noise_level <= 3:
        raise UsageError(f"--noise-level: {noise_level:g} is not between 0 and 3")
    if plot is not None:
        check_picture_path(plot)
    frequency_hz = check_frequency(frequency_hz, "--frequency-hz")
    trial = Trial(settings, frequency_hz, heights, noise_level, seed)
    variants = {
        "alg1": trial.variant("alg1"),
        "alg2, paper's weights": trial.variant("alg2", PursuitSettings(paper_weights=True)),
        "alg2": trial.variant("alg2"),
    }
    with evaluator(trial) as running:
        if tune:
            alpha, beta = running.tune(training_cases)
            variants["alg2, tuned"] = trial.variant("alg2", PursuitSettings(alpha=alpha, beta=beta))
            snippet = f"For the configuration:\n\n[pursuit]\nalpha = {alpha}\nbeta = {beta}\n"
            print(json.dumps({"alpha": alpha, "beta": beta}) if as_json else snippet)
        variants["refined"] = trial.variant("refined")
        outcomes = {number: running.experiment(number, variants, cases) for number in (1, 2)}
    for number, outcome in outcomes.items():
        if as_json:
            print(*map(json.dumps, evaluation_report.rows(number, outcome)), sep="\n")
        else:
            console = Console(highlight=False)
            console.width = max(console.width, 90)
            console.print(evaluation_report.table(number, outcome))
    if plot is not None:
        evaluation_report.draw(outcomes, plot)
