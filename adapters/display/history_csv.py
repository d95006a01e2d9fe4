"""Updates as the rows of a CSV table that a spreadsheet can open safely."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Mapping
from datetime import UTC, datetime
from typing import Any, get_args

from ductwatch.adapters.errors import printable
from ductwatch.adapters.messages.update import (
    DUCT_ROWS,
    WEATHER_SENSORS,
    DuctParameter,
    Kind,
    Update,
)

# Spreadsheets count columns, so those that came after the first release stand at the end.
_FIRST_PARAMETERS, _LATER_PARAMETERS = DUCT_ROWS[:6], DUCT_ROWS[6:]
_RUN_ID = re.compile(r"(?=.*[a-df])[0-9a-f]{16}")  # with such a letter it cannot pass for a number

_Way = tuple[str | int, ...]  # the keys and indices that lead to a value in an update


def _value_columns(parameters: Iterable[DuctParameter]) -> dict[str, _Way]:
    """Those that have an interval come first."""
    keys = [each.key for each in sorted(parameters, key=lambda each: not each.exports_interval)]
    return {key: ("duct", key) for key in keys}


def _interval_columns(parameters: Iterable[DuctParameter]) -> dict[str, _Way]:
    return {
        f"{each.key}_{end}": ("duct", "interval", each.key, index)
        for each in parameters
        if each.exports_interval
        for index, end in enumerate(("low", "high"))
    }


_FIRST: dict[str, _Way] = {
    "published": ("published",),
    "time": ("time",),
    "run": ("run",),
    "seq": ("seq",),
    "status": ("status",),
    "estimator": ("estimator",),
    "kind": ("duct", "kind"),
    **_value_columns(_FIRST_PARAMETERS),
    "min_trapped_frequency_hz": ("duct", "min_trapped_frequency_hz"),
    **_interval_columns(_FIRST_PARAMETERS),
    **{f"probability_{kind}": ("duct", "probability", kind) for kind in get_args(Kind)},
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
_LATER: dict[str, _Way] = {
    **_value_columns(_LATER_PARAMETERS),
    **_interval_columns(_LATER_PARAMETERS),
    "wave_rms_m": ("profile", "wave_rms_m"),
    "weather_state": ("weather", "state"),
    "weather_evaporation_height_m": ("weather", "evaporation_height_m"),
    "weather_evaporation_height_m_low": ("weather", "interval_m", 0),
    "weather_evaporation_height_m_high": ("weather", "interval_m", 1),
    "weather_suspects": ("weather", "suspects"),
    **{name: ("weather", "readings", name) for name in WEATHER_SENSORS},
    "sector_from_deg": ("sector", "from_deg"),
    "sector_to_deg": ("sector", "to_deg"),
}
# Each is a list, with an entry for each source in use.
_USED: dict[str, _Way] = {
    "used_sources": ("name",),
    "used_bearings_deg": ("bearing_deg",),
    "used_ranges_m": ("range_m",),
    "used_vessels": ("target", "name"),
}
_LATEST: dict[str, _Way] = {
    "evidence": ("evidence",),
    "estimate_time": ("estimate_time",),
    "weather_age_s": ("weather", "age_s"),
    "effective_airs": ("effective_airs",),
}
# Each is that of the worst band.
_HEALTH = {"array_error_deg": "error_deg", "calibration_due": "calibration_due"}
COLUMNS = (
    *("published_utc", *_FIRST, "sources", "faulty_elements"),
    *(*_LATER, *_USED, *_LATEST, *_HEALTH),
)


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
    used = [source for source in update["sources"] if source.get("state") == "used"]
    return [
        moment,
        *(_find(update, way) for way in _FIRST.values()),
        [source["name"] for source in update["sources"]],
        [f"{fault['fault']} {fault['element']}" for fault in faults],
        *(_find(update, way) for way in _LATER.values()),
        *(_entries([_find(source, way) for source in used]) for way in _USED.values()),
        *(_find(update, way) for way in _LATEST.values()),
        *(_worst(update, key) for key in _HEALTH.values()),
    ]


def _worst(update: Update, key: str) -> Any:
    values = (band.get(key) for band in _find(update, ("health",)) or ())
    return max((value for value in values if value is not None), default=None)


def _entries(values: list[Any]) -> list[str]:
    known = any(value is not None for value in values)
    return ["?" if value is None else str(value) for value in values] if known else []


def _find(value: Any, way: _Way) -> Any:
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
