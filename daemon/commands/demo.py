"""`ductwatch demo`: a simulated ship, the daemon, and the estimate beside the truth."""

import math
import signal
import time
from collections.abc import Callable
from typing import Annotated

import typer
from rich.console import Console
from rich.live import Live

from ductwatch.adapters.display.update_text import print_result
from ductwatch.adapters.errors import UsageError
from ductwatch.adapters.host.logs import configure_logging
from ductwatch.adapters.host.process import stop_on_signals
from ductwatch.adapters.zeromq.sockets import host_and_port
from ductwatch.daemon.config.settings import Settings, load_settings
from ductwatch.daemon.options import EstimatorOption
from ductwatch.daemon.simulation.demo import (
    Demonstration,
    comparison_lines,
    comparison_screen,
    demonstration,
    free_port,
)

_REFRESH_S = 0.2
_LINES_EVERY_S = 2.0


def command(
    duration: Annotated[
        float | None, typer.Option(min=1, metavar="SECONDS", help="By default, until Ctrl-C.")
    ] = None,
    http: Annotated[
        str | None,
        typer.Option(
            metavar="HOST:PORT",
            help="The dashboard. By default 127.0.0.1:9602, or a free port if that is taken.",
        ),
    ] = None,
    estimator: EstimatorOption = None,
    paper: Annotated[
        bool,
        typer.Option(
            "--paper", help="The paper's duct and transmitters, in place of the real sea's."
        ),
    ] = False,
    levels_only: Annotated[
        bool,
        typer.Option(
            "--levels-only", help="Five plain antennas that report power, in place of the array."
        ),
    ] = False,
) -> None:
    """Watch the daemon follow a day's ducts from a simulated ship among radars."""
    if levels_only and (paper or estimator not in (None, "refined")):
        raise UsageError("--levels-only takes the real sea, and the estimator refined")
    stop = stop_on_signals()
    signal.signal(signal.SIGHUP, lambda *_: stop.set())  # the terminal has gone
    configure_logging("error", "console")  # warnings are on the screen, and would scroll it
    # The rest of the user's configuration describes their own ship, not this one.
    chosen = load_settings(None, {"estimator": estimator, "http": http})
    own = {
        "estimator": chosen.estimator,
        "cache_dir": chosen.cache_dir,
        "http": http or f"127.0.0.1:{free_port(host_and_port(Settings().http)[1])}",
    }
    with demonstration(own, stop.is_set, paper, levels_only) as shown:
        print_result(f"Dashboard  http://{shown.settings.http}/")
        print_result(f"Updates    ductwatch watch {shown.settings.publish}")
        print_result("Everything here is simulated. Ctrl-C stops it.\n")
        end_s = time.monotonic() + (duration or math.inf)

        def goes_on() -> bool:
            time.sleep(_REFRESH_S)
            shown.check()
            return not stop.is_set() and time.monotonic() < end_s

        console = Console()
        if console.is_interactive:
            _draw(console, shown, goes_on)
        else:
            _print(shown, goes_on)


def _draw(console: Console, shown: Demonstration, goes_on: Callable[[], bool]) -> None:
    with Live(console=console, auto_refresh=False) as live:
        while goes_on():
            live.update(comparison_screen(shown.simulator, shown.latest), refresh=True)


def _print(shown: Demonstration, goes_on: Callable[[], bool]) -> None:
    due_s = 0.0
    while goes_on():
        if shown.latest and time.monotonic() >= due_s:
            due_s = time.monotonic() + _LINES_EVERY_S
            if not print_result(comparison_lines(shown.simulator, shown.latest)):
                return
