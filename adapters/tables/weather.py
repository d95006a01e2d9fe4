"""A table of the ship's weather, and what it says of any moment."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import structlog

from ductwatch.adapters.errors import InputError
from ductwatch.adapters.messages.frame import WeatherMessage
from ductwatch.adapters.tables.cells import day_comes_first, parse_moment_s
from ductwatch.adapters.tables.table import Quantity, Table, read_table
from ductwatch.adapters.units import (
    HUMIDITY_UNITS,
    LENGTHS,
    PRESSURES,
    SPEEDS,
    TEMPERATURES,
)
from ductwatch.solver.air.weather import (
    MEASURED_KEYS,
    SENSORS,
    WEATHER_RANGES,
    WeatherReading,
    all_zero,
)
from ductwatch.solver.arrays import Flags, Floats
from ductwatch.solver.refractivity import relative_humidity_percent

log = structlog.get_logger()

REACH_S = 5400.0  # of a row, so that a log kept every three hours leaves no gaps
# Either side. A log of every second holds gusts, and the formula needs means.
_MEAN_WITHIN_S = 150.0
_STEP_S = 10.0  # frames this close share a reading, since each new one costs a run of the formula
_MISSING_CODES = (-99.0, -99.9, -99.99, 99.0, 99.9, 99.99, 999.0, 999.9, 9999.0, 9999.9)
_RANGES = WEATHER_RANGES | {"dew_point_c": (-60.0, 40.0)}


def _temperature_of(*things: str) -> list[str]:
    forms = ("{}", "{} temperature", "{} temp", "t {}", "temp {}", "temperature {}")
    return [form.format(thing) for thing in things for form in forms]


_ZONES = dict.fromkeys(("UTC", "GMT", "Z", "s", "unix", "ISO"), 1.0)
_QUANTITIES = {
    "time": Quantity(("time", "timestamp", "date time", "utc", "unix time", "epoch"), _ZONES),
    "date": Quantity(("date",), _ZONES),
    "air_c": Quantity(
        [*_temperature_of("air", "dry bulb"), "temperature", "temp", "ta", "atmp"], TEMPERATURES
    ),
    "sea_c": Quantity(
        [*_temperature_of("sea", "water", "sea water", "sea surface"), "sst", "ts", "wtmp"],
        TEMPERATURES,
    ),
    "humidity_percent": Quantity(
        ("humidity", "relative humidity", "rel humidity", "relh", "rh"), HUMIDITY_UNITS
    ),
    "dew_point_c": Quantity([*_temperature_of("dew point"), "td", "dewp"], TEMPERATURES),
    "wind_m_per_s": Quantity(
        ("wind", "wind speed", "true wind", "true wind speed", "wind speed true", "tws", "wspd"),
        SPEEDS,
    ),
    "pressure_hpa": Quantity(
        ("pressure", "air pressure", "sea level pressure", "barometer", "baro", "pres", "slp"),
        PRESSURES,
    ),
    "air_height_m": Quantity(("air height", "thermometer height", "zt"), LENGTHS),
    "wind_height_m": Quantity(("wind height", "anemometer height", "zu"), LENGTHS),
    "salinity_psu": Quantity(("salinity", "sss"), dict.fromkeys(("psu", "ppt", "g/kg"), 1.0)),
}


class WeatherTable:
    """Each quantity's values in order of time. Without times, one row holds throughout."""

    def __init__(self, path: Path, times_s: Floats | None, columns: dict[str, Floats]) -> None:
        self.path = path
        self._timeless = times_s is None
        times_s = np.zeros(1) if times_s is None else times_s
        self.span_s = float(times_s.min()), float(times_s.max())
        order = np.argsort(times_s, kind="stable")
        self._times_s = np.unique(times_s)
        rows = {key: order[np.isfinite(values[order])] for key, values in columns.items()}
        self._series = {key: (times_s[at], columns[key][at]) for key, at in rows.items() if len(at)}
        self._last: tuple[float, WeatherReading | None] = (math.nan, None)

    def at(self, time: float) -> WeatherReading | None:
        """None where no row is within REACH_S."""
        time = 0.0 if self._timeless else round(time / _STEP_S) * _STEP_S
        if time != self._last[0]:
            found = {key: _value_at(time, *series) for key, series in self._series.items()}
            known = {key: round(value, 2) for key, value in found.items() if value is not None}
            self._last = time, WeatherReading(**known) if known else None
        return self._last[1]

    def age_s(self, time: float) -> float | None:
        """How far the nearest row is. None for a table without times."""
        after = int(self._times_s.searchsorted(time))
        near_s = self._times_s[max(after - 1, 0) : after + 1]
        return None if self._timeless else float(abs(near_s - time).min())

    def messages(self, now: float) -> Iterator[WeatherMessage]:
        """One at the time of each row, with nothing interpolated. A row with none is of `now`."""
        for time in self._times_s.tolist():
            found = {key: _values_about(time, *series) for key, series in self._series.items()}
            known = {key: round(float(own.mean()), 2) for key, own in found.items() if len(own)}
            message = WeatherMessage(time, WeatherReading(**known))
            yield replace(message, time=now, age_s=None) if self._timeless else message


def _values_about(time: float, times_s: Floats, values: Floats) -> Floats:
    return values[slice(*np.searchsorted(times_s, [time - _MEAN_WITHIN_S, time + _MEAN_WITHIN_S]))]


def _value_at(time: float, times_s: Floats, values: Floats) -> float | None:
    if len(about := _values_about(time, times_s, values)) > 1:
        return float(about.mean())
    after = int(np.searchsorted(times_s, time))
    around = slice(max(after - 1, 0), after + 1)
    times_s, values = times_s[around], values[around]
    if times_s[0] <= time <= times_s[-1] <= times_s[0] + 2 * REACH_S:
        return float(np.interp(time, times_s, values))
    nearest = abs(times_s - time).argmin()
    return float(values[nearest]) if abs(times_s[nearest] - time) <= REACH_S else None


def read_weather(path: Path, columns: Mapping[str, str] = {}) -> WeatherTable:
    table = read_table(path, _QUANTITIES)
    keys = [key for key in _RANGES if _has(table, key)]
    blank = _rows_of_zeros(table, [key for key in keys if key in (*MEASURED_KEYS, "dew_point_c")])
    return _weather(path, table, keys, blank)


def _weather(path: Path, table: Table, keys: list[str], blank: Flags) -> WeatherTable:
    columns = {key: _column(table, key, blank) for key in keys}
    dew_point_c = columns.pop("dew_point_c", None)
    if dew_point_c is not None and "air_c" in columns:
        given = columns.get("humidity_percent", np.full(len(table), np.nan))
        humidity = np.where(
            np.isnan(given), relative_humidity_percent(columns["air_c"], dew_point_c), given
        )
        for row in np.flatnonzero(humidity > _RANGES["humidity_percent"][1]):
            raise table.error(row, "the dew point is above the air's temperature")
        columns["humidity_percent"] = humidity
    if not any(np.isfinite(columns[key]).any() for key in SENSORS if key in columns):
        raise InputError(
            f"{path}: found no values of {', '.join(SENSORS)} under {table.headings!r:.200}"
        )
    return WeatherTable(path, _times_s(table), columns)


def _has(table: Table, key: str) -> bool:
    """`wind direction` and `sea state` start like ours; `wind (Beaufort)` needs its message."""
    if key not in table or table.has_exactly(key):
        return key in table
    rest = _QUANTITIES[key].unit_in(table.heading(key)) or ""
    return not re.match("dir|angle|gust|state|depth|height|level|flag|qc", rest)


def _rows_of_zeros(table: Table, keys: list[str]) -> Flags:
    cells = np.array([table.numbers(key, converted=False) for key in keys]).reshape(-1, len(table))
    blank = np.array([all_zero(row[np.isfinite(row)].tolist()) for row in cells.T])
    if blank.any():
        first = table.place(blank.argmax())
        log.warning("weather that is all zeros is left out", rows=int(blank.sum()), first=first)
    return blank


def _column(table: Table, key: str, blank: Flags) -> Floats:
    values, heading = np.where(blank, np.nan, table.numbers(key)), table.heading(key)
    least, most = _RANGES[key]
    impossible = (values < least) | (values > most)
    coded = np.isin(table.numbers(key, converted=False), _MISSING_CODES)
    values[impossible & coded] = np.nan
    for row in np.flatnonzero(impossible & ~coded):
        raise table.error(
            row,
            f"{key} cannot be {values[row]:g}, as {heading!r} makes it, but only {least:g} to "
            f"{most:g}; name the column's unit in its heading, or leave the cell empty",
        )
    # Knots are as usual at sea as metres a second, and no value tells one from the other.
    if key == "wind_m_per_s" and not _QUANTITIES[key].unit_in(heading):
        for cell, value in zip(table.texts(key), values, strict=True):
            if value > 0 and not cell[-1].isalpha():
                raise InputError(
                    f"{table.path}: {heading!r} could be in knots or metres a second; "
                    "name it 'wind (kn)' or 'wind (m/s)'"
                )
    return values


def _times_s(table: Table) -> Floats | None:
    # In that order they make one text; "date time" is itself a name of the time.
    names = [name for name in ("date", "time") if name in table]
    if not names:
        if len(table) > 1:
            raise InputError(
                f"{table.path}: its {len(table)} rows need a column `time`; found "
                f"{table.headings!r:.200}. Only a single row holds without one"
            )
        return None
    if names[1:] and not table.has_exactly("date"):
        names = ["time"]
    cells = [" ".join(parts).strip() for parts in zip(*map(table.texts, names), strict=True)]
    if cells == [""]:
        return None
    day_first, times_s = day_comes_first(cells), np.zeros(len(table))
    for row, cell in enumerate(cells):
        try:
            times_s[row] = parse_moment_s(cell, day_first)
        except ValueError as error:
            raise table.error(row, f"the time {cell[:40]!r} {error}") from None
    return times_s
