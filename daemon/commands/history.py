"""`ductwatch history`: stored updates as CSV or JSON."""

import math
import re
import sys
import time
from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, BinaryIO

import typer

from ductwatch.adapters.display.history_csv import csv_lines
from ductwatch.adapters.errors import InputError, UsageError
from ductwatch.adapters.messages.wire import update_json
from ductwatch.adapters.storage.atomic import atomic_write, refuse_existing
from ductwatch.adapters.storage.history_reader import DamagedHistoryError, read_range, reading
from ductwatch.daemon.config.settings import load_settings
from ductwatch.daemon.options import ConfigOption, JsonOption, StateDirOption

_UNITS_S = {
    **dict.fromkeys(("s", "sec", "second"), 1),
    **dict.fromkeys(("m", "min", "minute"), 60),
    **dict.fromkeys(("h", "hr", "hour"), 3600),
    **dict.fromkeys(("d", "day"), 86_400),
    **dict.fromkeys(("w", "week"), 604_800),
}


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
    state_dir: StateDirOption = None,
    config: ConfigOption = None,
) -> None:
    """Export stored updates as CSV or JSON. The daemon may be running."""
    now_s = time.time()
    since_s = -math.inf if since is None else parse_moment_s("--since", since, now_s)
    until_s = math.inf if until is None else parse_moment_s("--until", until, now_s)
    every_s = None if every is None else _parse_duration_s("--every", every)
    if since_s >= until_s:
        raise UsageError(f"--since {since} is not before --until {until}")
    try:
        refuse_existing(output, taken=Path.is_file)
    except InputError as error:
        raise UsageError(f"--output: {error}") from None
    if file is None or file.is_dir():
        file = load_settings(config, {"state_dir": file or state_dir}).history_file
        for aside in sorted(file.parent.glob(f"{file.name}.damaged-*[Z0-9]")):
            print(
                f"ductwatch: earlier updates are in {aside}; name it to export them",
                file=sys.stderr,
            )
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


def parse_moment_s(flag: str, text: str, now_s: float) -> float:
    """An ISO 8601 time (UTC unless it says otherwise), a Unix time, or a time before now."""
    word = text.strip().lower()
    named = {"now": now_s, "today": now_s // 86_400 * 86_400}
    named["yesterday"] = named["today"] - 86_400
    if word in named:
        return named[word]
    ago_s = _duration_s(word.removeprefix("-").removesuffix("ago"))
    if ago_s is not None:
        return now_s - ago_s
    # Fewer digits would be a date or a count of something, and more would be milliseconds.
    if re.fullmatch(r"\d{9,10}(\.\d*)?", word):
        return float(word)
    try:
        moment = datetime.fromisoformat(word.upper().removesuffix("UTC").strip())
    except ValueError:
        raise UsageError(
            f"{flag}: {text!r} is not a time; write 2026-03-01, 2026-03-01T14:30 (UTC), "
            "seconds since 1970, or an age such as 6h"
        ) from None
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def _parse_duration_s(flag: str, text: str) -> float:
    duration_s = _duration_s(text)
    if not duration_s:
        raise UsageError(f"{flag}: {text!r} is not a duration such as 30s, 10min, 6h or 2d")
    return duration_s


def _duration_s(text: str) -> float | None:
    match = re.fullmatch(r"(\d{1,12}(?:\.\d+)?) *([a-z]+)", text.strip().lower())
    if match is None or match[2] == "ms":
        return None
    unit_s = _UNITS_S.get(match[2]) or _UNITS_S.get(match[2].removesuffix("s"))
    return None if unit_s is None else float(match[1]) * unit_s
