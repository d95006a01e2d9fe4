"""`ductwatch check`: judge the configuration, and what the receivers send."""

from typing import Annotated

import typer

from ductwatch.adapters.errors import printable
from ductwatch.adapters.host.logs import configure_logging
from ductwatch.adapters.host.process import stop_on_signals
from ductwatch.daemon.config.settings import load_settings
from ductwatch.daemon.options import ConfigOption, FramesOption
from ductwatch.daemon.receive.diagnosis import diagnose
from ductwatch.daemon.service.lifecycle import preflight


def command(
    config: ConfigOption = None,
    frames: FramesOption = None,
    listen: Annotated[
        float | None,
        typer.Option(
            min=0.1,
            max=3600,
            metavar="SECONDS",
            help="Also listen to the receivers for this long; 5 is enough for most.",
        ),
    ] = None,
) -> None:
    """Check the configuration and, with --listen, what the receivers send.

    Exit status: 0 if all is well, 1 for a problem with the feed, 2 for a bad configuration.
    """
    configure_logging("warning")
    settings = load_settings(config, {"frames": frames or None})
    preflight(settings)
    print("The configuration is valid.", flush=True)
    if listen is None:
        return
    found = diagnose(settings, listen, stop_on_signals())
    for subject, findings in found.items():
        print(printable(f"{subject}: {findings.summary}"))
        for label, lines in (("problem", findings.problems), ("note", findings.notes)):
            for line in lines:
                print(printable(f"  {label}: {line}"))
    if any(findings.problems for findings in found.values()):
        raise typer.Exit(1)
