"""`ductwatch watch`: print a running daemon's updates."""

import re
import signal
from contextlib import closing, suppress
from itertools import islice
from pathlib import Path
from typing import Annotated

import typer

from ductwatch.adapters.display.update_text import print_result, update_lines
from ductwatch.adapters.host.logs import LimitedLog, configure_logging
from ductwatch.adapters.messages.wire import update_json
from ductwatch.adapters.zeromq import subscribe
from ductwatch.adapters.zeromq.subscribing import LinkEvent
from ductwatch.daemon.config.settings import load_settings
from ductwatch.daemon.options import ConfigOption, JsonOption, KeyOption
from ductwatch.daemon.receive.keys import subscriber_keys

_TROUBLES = {
    "disconnected": "the daemon has gone; waiting for it",
    "silent": "no updates; is the daemon running?",
    "refused": "refused; check --key, --server-key and the daemon's security.subscriber_keys",
}


def command(
    endpoint: Annotated[
        str | None, typer.Argument(help="By default the daemon's own: tcp://127.0.0.1:5602.")
    ] = None,
    as_json: JsonOption = False,
    count: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Stop after this many updates.")
    ] = None,
    key: KeyOption = None,
    server_key: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The daemon's .key file, for CURVE.")
    ] = None,
    config: ConfigOption = None,
) -> None:
    """Print a running daemon's updates, starting with its latest."""
    configure_logging()
    settings = load_settings(config)
    endpoint = endpoint or re.sub(r"//(\*|0\.0\.0\.0|\[::\]):", "//127.0.0.1:", settings.publish)
    keys = subscriber_keys(settings, endpoint, key, server_key)
    log = LimitedLog(interval_s=60)

    def report(event: LinkEvent) -> None:
        if event in _TROUBLES:
            log.warning(_TROUBLES[event], endpoint=endpoint)

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    updates = subscribe(endpoint, keys=keys, on_event=report)
    with suppress(KeyboardInterrupt), closing(updates):
        wanted = islice(updates, count)
        for line in map(update_json, wanted) if as_json else update_lines(wanted):
            if not print_result(line):
                return
