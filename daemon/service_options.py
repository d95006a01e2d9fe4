"""Flags of the commands that use the daemon's sockets."""

from typing import Annotated

import typer

FramesOption = Annotated[
    list[str] | None,
    typer.Option(
        "--frames",
        metavar="ENDPOINT",
        help="A receiver to connect to. Repeatable. By default tcp://127.0.0.1:5601.",
    ),
]
