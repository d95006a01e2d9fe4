"""Reads a sounding from a table, or from an SPC or Wyoming listing, which it makes a table."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ductwatch.adapters.errors import InputError
from ductwatch.adapters.soundings.columns import QUANTITIES, levels
from ductwatch.adapters.soundings.sounding import Sounding
from ductwatch.adapters.tables.encoding import read_text
from ductwatch.adapters.tables.table import Row, Table, parse_table
from ductwatch.solver.arrays import Floats, Integers

_SPC_START = re.compile(r"\s*%RAW%", re.I)
_SPC_END = re.compile(r"\s*%END%", re.I)
_SPC_HEADINGS = ["PRES", "HGHT", "TEMP", "DWPT", "WDIR", "WSPD"]
_WYOMING_START = re.compile(r"\s*PRES +HGHT +TEMP\b", re.I)
_WYOMING_END = re.compile(r"\s*(</pre|station\b|.*observations at)", re.I)
_LEVEL_CELLS = 4  # pressure, height, temperature and humidity

# A balloon sinks for a moment now and then. More than this is a second profile, or shuffled rows,
# and sorting two profiles into one would make a trapping layer of every other step.
_MAX_SINKING_SHARE = 0.05
_GROUND_M = 2.0  # the height of a weather screen: a first level there is the surface


def read_sounding(path: Path) -> Sounding:
    """The format is told from the content. An InputError names the line and the cause."""
    text = read_text(path, any_code_page=True)
    listing = _find_listing(path, text)
    if listing:
        table, notes = Table(path, listing.header, listing.rows, QUANTITIES), listing.notes
    else:
        table, notes = parse_table(path, text, QUANTITIES), []
    height_m, m_units = levels(table)
    whole = np.flatnonzero(np.isfinite(height_m + m_units))
    rows = _rising(table, height_m, whole) if len(whole) else whole
    if len(rows) < 2 or height_m[rows[-1]] <= 0:
        raise InputError(f"{path}: {_why_too_few(table)}")
    notes += _left_out(table, np.setdiff1d(np.arange(len(table)), whole), "a value is missing")
    notes += _left_out(table, np.setdiff1d(whole, rows), "the height repeats or turns back")
    if (first_m := height_m[rows[0]]) > _GROUND_M:
        notes.append(
            f"The first level is {first_m:g} m above the sea. Below it the standard slope is "
            "assumed, so a duct down there does not show."
        )
    return Sounding(path.name, height_m[rows], m_units[rows], tuple(notes))


def _rising(table: Table, height_m: Floats, rows: Integers) -> Integers:
    """The rows, from the lowest up, that lie above all before them."""
    if height_m[rows[0]] > height_m[rows[-1]]:
        rows = rows[::-1]
    climb_m = height_m[rows[1:]] - np.maximum.accumulate(height_m[rows])[:-1]
    if np.sum(climb_m < 0) > _MAX_SINKING_SHARE * len(rows):
        row = rows[1 + np.argmax(climb_m < 0)]
        raise table.error(
            row,
            f"the height {height_m[row]:g} m is out of order; keep one profile, sorted by height",
        )
    return np.append(rows[0], rows[1:][climb_m > 0])


def _why_too_few(table: Table) -> str:
    for name in filter(table.has_exactly, QUANTITIES):
        if np.isnan(table.numbers(name)).all():
            return f"the column for {name} has no values"
    return "a profile needs two heights with every value, and one of them above the sea"


def _left_out(table: Table, rows: Integers, why: str) -> list[str]:
    if not len(rows):
        return []
    lines = ", ".join(str(table.lines[row]) for row in rows[:5])
    more = f" and {len(rows) - 5} more" if len(rows) > 5 else ""
    return [f"Left out where {why}: line{'s' * (len(rows) > 1)} {lines}{more}."]


@dataclass(frozen=True)
class _Listing:
    header: Row
    rows: list[Row]
    notes: list[str]


def _find_listing(path: Path, text: str) -> _Listing | None:
    """The first sounding of an SPC or Wyoming listing; None if the text is neither."""
    lines = list(enumerate(text.replace("\xa0", " ").split("\n"), 1))  # as copied from a browser
    for start, end in ((_SPC_START, _SPC_END), (_WYOMING_START, _WYOMING_END)):
        starts = [number for number, line in lines if start.match(line)]
        if not starts:
            continue
        last = next((n for n, line in lines[starts[0] :] if end.match(line) or n in starts), None)
        body = lines[starts[0] : last and last - 1]
        notes = (
            [f"The file holds {len(starts)} soundings; this is the first."] if starts[1:] else []
        )
        heading = lines[starts[0] - 1][1]
        # Wyoming's listing needs no closing line, but a whole row is as wide as the heading.
        closed = start is _WYOMING_START and not 0 < len(lines[-1][1].rstrip()) < len(
            heading.rstrip()
        )
        if last is None and not closed:
            notes.append("The file ends within the sounding, so it may have been cut short.")
            body = body[:-1]  # all after the last line end, which may be half a number
        if start is _WYOMING_START:
            rows = [(n, _under_headings(f"{path}, line {n}", line, heading)) for n, line in body]
            return _Listing((starts[0], heading.split()), rows, notes)
        rows = [(number, line.split(",")) for number, line in body]
        return _Listing((starts[0], _SPC_HEADINGS), rows, notes)
    return None


def _under_headings(where: str, line: str, heading: str) -> list[str]:
    """A missing value is left blank, so a cell is known by the heading that it ends under."""
    ends = [word.end() for word in re.finditer(r"\S+", heading)]
    cells = {word.end(): word[0] for word in re.finditer(r"\S+", line)}
    if len(cells) == len(ends) or len(cells) < _LEVEL_CELLS - 1:
        return list(cells.values())
    if not cells.keys() <= set(ends):
        raise InputError(f"{where}: the values do not line up under their headings")
    return [cells.get(end, "") for end in ends]
