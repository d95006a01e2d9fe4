"""Flags that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

ConfigOption = Annotated[
    Path | None, typer.Option("--config", metavar="FILE", help="A TOML configuration file.")
]
EstimatorOption = Annotated[
    str | None,
    typer.Option("--estimator", metavar="NAME", help="refined (the default), alg2 or alg1."),
]
KindsOption = Annotated[
    str | None,
    typer.Option(
        "--kinds",
        metavar="LIST",
        help="Kinds of profile that refined may consider, separated by commas: "
        "trilinear, evaporation, none. By default all.",
    ),
]
DrawsOption = Annotated[
    int | None,
    typer.Option(
        "--draws",
        min=0,
        max=200,
        metavar="N",
        help="Put N equally likely profiles in profile.draws of --json. By default none.",
    ),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON, one result to a line.")]
