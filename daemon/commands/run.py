"""`ductwatch run`: the daemon."""

import signal
from functools import partial
from typing import Annotated

import typer

from ductwatch.adapters.host.logs import configure_logging
from ductwatch.adapters.host.patience import read_in_time
from ductwatch.adapters.host.process import stop_on_signals
from ductwatch.daemon.config.settings import load_settings
from ductwatch.daemon.options import (
    ConfigOption,
    EstimatorOption,
    FramesOption,
    KindsOption,
    StateDirOption,
)
from ductwatch.daemon.service.lifecycle import Service


def command(
    config: ConfigOption = None,
    frames: FramesOption = None,
    publish: Annotated[
        str | None,
        typer.Option(
            metavar="ENDPOINT", help="Where to publish updates. By default tcp://127.0.0.1:5602."
        ),
    ] = None,
    http: Annotated[
        str | None,
        typer.Option(
            metavar="HOST:PORT",
            help="Where to serve metrics and the dashboard. By default 127.0.0.1:9602.",
        ),
    ] = None,
    state_dir: StateDirOption = None,
    estimator: EstimatorOption = None,
    kinds: KindsOption = None,
    no_receiver: Annotated[
        bool,
        typer.Option("--no-receiver", help="The ship has no radio: estimate from its weather."),
    ] = False,
) -> None:
    """Run the daemon. SIGHUP reloads the configuration; SIGTERM stops it."""
    stop = stop_on_signals()
    flags = {
        "frames": frames or None,
        "publish": publish,
        "http": http,
        "state_dir": state_dir,
        "estimator": estimator,
        "kinds": kinds,
        "no_receiver": no_receiver or None,
    }
    load = partial(load_settings, config, flags)
    settings = read_in_time("the configuration", load)
    configure_logging(settings.log.level, settings.log.format)
    service = Service(settings, load)
    signal.signal(signal.SIGHUP, lambda *_: service.ask_to_reload())
    service.run(stop)
