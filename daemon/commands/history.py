import math
import sys
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, BinaryIO

import typer

from ductwatch.adapters.display.history_csv import csv_lines
from ductwatch.adapters.errors import InputError, UsageError
from ductwatch.adapters.messages.wire import update_json
from ductwatch.adapters.storage.atomic import atomic_write
from ductwatch.adapters.storage.history_reader import DamagedHistoryError, read_range, reading
from ductwatch.daemon.config.settings import load_settings
from ductwatch.daemon.options import ConfigOption, JsonOption, parse_duration_s, parse_moment_s


def command(
    file: Annotated[
        Path | None, typer.Argument(help="A history file. By default the one in the state folder.")
    ] = None,
    since: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="From then: 2026-03-01T14:30 (UTC), or an age like 6h."),
    ] = None,
    until: Annotated[
        str | None, typer.Option(metavar="TIME", help="Up to then, and not including it.")
    ] = None,
    every: Annotated[
        str | None,
        typer.Option(metavar="DURATION", help="Only the first update in each 10min, 1h..."),
    ] = None,
    as_json: JsonOption = False,
    output: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write to this new file.")
    ] = None,
    state_dir: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The daemon's state folder.")
    ] = None,
    config: ConfigOption = None,
) -> None:
    """Export stored updates as CSV or JSON. The daemon may be running."""
    now_s = time.time()
    since_s = -math.inf if since is None else parse_moment_s("--since", since, now_s)
    until_s = math.inf if until is None else parse_moment_s("--until", until, now_s)
    every_s = None if every is None else parse_duration_s("--every", every)
    if since_s >= until_s:
        raise UsageError(f"--since {since} is not before --until {until}")
    if output is not None and output.is_file():
        raise UsageError(f"--output: {output} exists already; remove it or choose another name")
    if file is None or file.is_dir():
        file = load_settings(config, {"state_dir": file or state_dir}).history_file
    if not file.exists():
        raise InputError(
            f"there is no history at {file}; give the daemon's --state-dir "
            "(/var/lib/ductwatch under systemd)"
        )
    with reading(file):
        pass  # a file that is no history is refused before anything is printed

    updates = read_range(file, since_s, until_s, every_s)
    as_json = as_json or (output is not None and output.suffix.lower() in (".json", ".jsonl"))
    lines = map(update_json, updates) if as_json else csv_lines(updates)
    if output is None:
        count, damage = _write(lines, sys.stdout.buffer)
    else:
        with atomic_write(output, replace=False) as stream:
            count, damage = _write(lines, stream)
    if damage is not None:
        raise InputError(f"{damage}; the export holds what could be read")
    if count == (0 if as_json else 1):
        print(f"ductwatch: {file} has no updates in that range", file=sys.stderr)


def _write(lines: Iterable[str], stream: BinaryIO) -> tuple[int, DamagedHistoryError | None]:
    count = 0
    try:
        for line in lines:
            stream.write(f"{line}\n".encode())
            count += 1
    except DamagedHistoryError as damage:
        return count, damage
    finally:
        stream.flush()
    return count, None
