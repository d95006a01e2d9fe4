"""Updates as the rows of a CSV table that a spreadsheet can open safely."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Mapping
from datetime import UTC, datetime
from typing import Any

from ductwatch.adapters.display.update_text import WEATHER_SENSORS
from ductwatch.adapters.errors import printable
from ductwatch.adapters.messages.update import Update

_WITH_INTERVAL = ("base_m", "thickness_m", "top_m", "deficit_m_units", "evaporation_height_m")
_RUN_ID = re.compile(r"(?=.*[a-df])[0-9a-f]{16}")  # with such a letter it cannot pass for a number

# Each column, with the way to its value in an update.
_PLAIN: dict[str, tuple[str | int, ...]] = {
    "published": ("published",),
    "time": ("time",),
    "run": ("run",),
    "seq": ("seq",),
    "status": ("status",),
    "estimator": ("estimator",),
    "kind": ("duct", "kind"),
    **{name: ("duct", name) for name in _WITH_INTERVAL},
    "slope_m_units_per_m": ("duct", "slope_m_units_per_m"),
    "min_trapped_frequency_hz": ("duct", "min_trapped_frequency_hz"),
    **{
        f"{name}_{end}": ("duct", "interval", name, index)
        for name in _WITH_INTERVAL
        for index, end in enumerate(("low", "high"))
    },
    **{
        f"probability_{kind}": ("duct", "probability", kind)
        for kind in ("trilinear", "evaporation", "none")
    },
    "at_bounds": ("duct", "at_bounds"),
    "change": ("change",),
    "frames": ("window", "frames"),
    "span_s": ("window", "span_s"),
    "snr_db": ("window", "snr_db"),
    "leftover_lean_deg": ("motion", "leftover_lean_deg"),
    "latency_s": ("latency_s",),
    "reason": ("reason",),
    "warnings": ("warnings",),
}
# Spreadsheets count columns, so new ones go at the end of these.
_LATER: dict[str, tuple[str | int, ...]] = {
    "evaporation_below_m": ("duct", "evaporation_below_m"),
    "evaporation_below_m_low": ("duct", "interval", "evaporation_below_m", 0),
    "evaporation_below_m_high": ("duct", "interval", "evaporation_below_m", 1),
    "wave_rms_m": ("profile", "wave_rms_m"),
    "weather_state": ("weather", "state"),
    "weather_evaporation_height_m": ("weather", "evaporation_height_m"),
    "weather_evaporation_height_m_low": ("weather", "interval_m", 0),
    "weather_evaporation_height_m_high": ("weather", "interval_m", 1),
    "weather_suspects": ("weather", "suspects"),
    **{name: ("weather", "readings", name) for name in WEATHER_SENSORS},
}
COLUMNS = ("published_utc", *_PLAIN, "sources", "faulty_elements", *_LATER)


def csv_lines(updates: Iterable[Update]) -> Iterator[str]:
    """The header, then a line for each update, all without line ends."""
    yield ",".join(COLUMNS)
    for update in updates:
        line = io.StringIO()
        csv.writer(line, lineterminator="").writerow(map(_cell, _values(update)))
        yield line.getvalue()


def _values(update: Update) -> list[Any]:
    moment = datetime.fromtimestamp(update["published"], UTC)
    faults = _find(update, ("array", "faults")) or ()
    return [
        moment,
        *(_find(update, way) for way in _PLAIN.values()),
        [source["name"] for source in update["sources"]],
        [f"{fault['fault']} {fault['element']}" for fault in faults],
        *(_find(update, way) for way in _LATER.values()),
    ]


def _find(value: Any, way: tuple[str | int, ...]) -> Any:
    for step in way:
        if value is not None:
            value = value.get(step) if isinstance(value, Mapping) else value[step]
    return value


def _cell(value: Any) -> Any:
    match value:
        case datetime():
            return value.isoformat(timespec="milliseconds").replace("+00:00", "Z")
        case bool():
            return str(value).lower()
        case list():
            return _as_text(" | ".join(value))
        case str():
            return _as_text(value)
    return value


def _as_text(text: str) -> str:
    """Put an apostrophe before whatever a spreadsheet would take for a formula or a number.

    Where the list separator is a semicolon, cells also begin after each semicolon in the line.
    """
    text = re.sub(r'([;,][\s"]*)(?=[=+@-])', r"\1'", printable(text))
    return text if not text or text[0].isalpha() or _RUN_ID.fullmatch(text) else f"'{text}"
