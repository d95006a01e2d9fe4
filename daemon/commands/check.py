"""`ductwatch check`: judge the configuration, and what the receivers send."""

from functools import partial
from typing import Annotated

import typer

from ductwatch.adapters.errors import printable
from ductwatch.adapters.host.logs import configure_logging, report_success
from ductwatch.adapters.host.patience import read_in_time
from ductwatch.adapters.host.process import stop_on_signals
from ductwatch.daemon.config.settings import config_file, load_settings
from ductwatch.daemon.options import ConfigOption, FramesOption
from ductwatch.daemon.receive.diagnosis import diagnose
from ductwatch.daemon.service.preflight import check_configuration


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

    Run as root on the installed service's file, it checks as the service, with its keys.

    Exit status: 0 if all is well, 1 for a problem with the feed, 2 for a bad configuration.
    """
    configure_logging("warning")
    load = partial(load_settings, config, {"frames": frames or None})
    settings = read_in_time("the configuration", load)
    settings = check_configuration(settings, config_file(config))
    report_success("The configuration is valid.")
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
