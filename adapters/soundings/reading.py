"""From a file in any of the formats to a sounding."""

from pathlib import Path

import numpy as np

from ductwatch.adapters.errors import InputError
from ductwatch.adapters.soundings.columns import QUANTITIES, levels
from ductwatch.adapters.soundings.listings import find_listing
from ductwatch.adapters.soundings.sounding import Sounding
from ductwatch.adapters.tables.encoding import read_text
from ductwatch.adapters.tables.table import Table, parse_table
from ductwatch.solver.arrays import Floats, Integers

# A balloon sinks for a moment now and then. More than this is a second profile, or shuffled rows,
# and sorting two profiles into one would make a trapping layer of every other step.
_MAX_SINKING_SHARE = 0.05
_GROUND_M = 2.0  # the height of a weather screen: a first level there is the surface


def read_sounding(path: Path) -> Sounding:
    """The format is told from the content. An InputError names the line and the cause."""
    text = read_text(path, any_code_page=True)
    listing = find_listing(path, text)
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
