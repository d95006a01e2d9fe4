"""Tables of numbers as people save them: any separator, title rows, units, blank cells."""

import copy
import io
import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, partial
from pathlib import Path
from typing import Self, SupportsIndex

import numpy as np

from ductwatch.adapters.errors import InputError
from ductwatch.adapters.tables.cells import decimal_mark, is_blank, parse_number, tidy
from ductwatch.adapters.tables.layout import (
    MAX_HEADING_CHARACTERS,
    Row,
    check_width,
    find_layout,
    holds_data,
)
from ductwatch.adapters.units import Unit, from_unit
from ductwatch.solver.arrays import Floats

MAX_LINES = 500_000  # of a table that is held whole; 16 MB of an archive's soundings have fewer
_MISSING_CODE = re.compile(r"-9{3,}([.,](0*|9+))?|9{5,}([.,](0*|9+))?|-32768([.,]0*)?")
# Most cells are so simple that they need none of the care that the others get.
_SIMPLE = {
    mark: re.compile(rf" ?(?!-999|-32768)-?\d{{1,4}}([{mark}]\d{{1,20}})?", re.A) for mark in ".,"
}
_LONGEST_NAME_WORDS = 8
_BATCH_CELLS = 20_000  # larger batches are slower, as they leave the processor's cache


@dataclass(frozen=True)
class Quantity:
    """What a column may be called, and the units it may be in.

    A heading is a name, then perhaps a unit; case, spaces and punctuation do not count. A bare
    name is taken to be in our own unit.
    """

    names: Collection[str]
    units: Mapping[str, Unit] = field(default_factory=dict)

    @cached_property
    def _plain_names(self) -> set[str]:
        return {plain(name) for name in self.names}

    @cached_property
    def _plain_units(self) -> dict[str, Unit]:
        return {"": 1.0} | {plain(name): how for name, how in self.units.items()}

    def unit_in(self, heading: str) -> str | None:
        """What follows the longest of our names that starts the heading; None if none does."""
        words = _words(heading[:MAX_HEADING_CHARACTERS])
        for count in range(min(len(words), _LONGEST_NAME_WORDS), 0, -1):
            if "".join(words[:count]) in self._plain_names:
                return "".join(words[count + (words[count : count + 1] == ("in",)) :])
        return None

    def is_heading(self, heading: str) -> bool:
        unit = self.unit_in(heading)
        return unit is not None and self.knows(unit)

    def knows(self, unit: str) -> bool:
        return plain(unit) in self._plain_units

    def distinct_units(self) -> list[str]:
        """The first spelling of each unit."""
        spellings: dict[Unit, str] = {}
        for name, how in self.units.items():
            spellings.setdefault(how, name)
        return list(spellings.values())

    def unit(self, name: str) -> Unit:
        return self._plain_units.get(plain(name), 1.0)

    def convert(self, value: float, unit: str) -> float:
        return from_unit(value, self.unit(unit))


def match_columns(
    headings: Sequence[str], quantities: Mapping[str, Quantity]
) -> dict[str, list[int]]:
    """The columns of each quantity. A heading with unknown words in it counts only as a last
    resort, so that `height error` does not hide `height`, and `height (yd)` gets its message."""
    exact: dict[str, list[int]] = {}
    loose: dict[str, list[int]] = {}
    for index, heading in enumerate(headings):
        found = [name for name, it in quantities.items() if it.unit_in(heading) is not None]
        known = [name for name in found if quantities[name].is_heading(heading)]
        for name in known or found:
            (exact if known else loose).setdefault(name, []).append(index)
    return loose | exact


@lru_cache(maxsize=1024)
def _words(text: str) -> tuple[str, ...]:
    return tuple(re.findall(r"[a-z0-9]+|%", tidy(text)))


def plain(text: str) -> str:
    """A name or a unit without case, spaces or punctuation."""
    return "".join(_words(text))


class Rows:
    """Rows of data under their headings, by the columns' positions. A row may be short.

    `row_name` is what messages call a row, for a file that has no lines.
    """

    def __init__(
        self, path: Path, headings: list[str], rows: Sequence[Row], row_name: str = "line"
    ) -> None:
        self.path, self.headings, self.row_name = path, headings, row_name
        self.lines = [line for line, _ in rows]
        self._rows = [cells for _, cells in rows]
        self.mark: str | None = None  # the decimal mark, if it is known
        width = len(headings)
        for index, cells in enumerate(self._rows):
            if len(cells) > width and any(map(tidy, cells[width:])):
                raise self.error(
                    index,
                    f"{len(cells)} cells under {width} headings; "
                    "with decimal commas, separate the cells by semicolons",
                )

    def __len__(self) -> int:
        return len(self._rows)

    def error(self, row: SupportsIndex, cause: str) -> InputError:
        """An error that names the file and the line of a row, counted from 0."""
        return InputError(f"{self.path}, {self.place(row)}: {cause}")

    def place(self, row: SupportsIndex) -> str:
        return f"{self.row_name} {self.lines[row]}"

    def part(self, rows: slice) -> Self:
        part = copy.copy(self)
        part.lines, part._rows = self.lines[rows], self._rows[rows]
        return part

    def cells_at(self, index: int) -> list[str]:
        """As they are written."""
        return [cells[index] if index < len(cells) else "" for cells in self._rows]

    def quote_at(self, row: SupportsIndex, index: int) -> str:
        """A cell with its heading."""
        cell = "".join(self._rows[row][index : index + 1])
        return f"{tidy(cell)[:40]!r} under {self.headings[index]!r}"

    def find_mark(self, indices: Iterable[int]) -> None:
        """Lets these columns show the decimal mark. Only a comma can put it in doubt."""
        columns = [self.cells_at(index) for index in indices]
        if any("," in "".join(cells) for cells in columns):
            self.mark = decimal_mark(map(tidy, set().union(*columns)))

    def numbers_at(self, index: int, quantity: Quantity, unit: str = "") -> tuple[Floats, Floats]:
        """A column as it is written, and in our unit, with NaN for a missing value.

        `unit` is that of the cells that name none.
        """
        cells, how = self.cells_at(index), quantity.unit(unit)
        is_simple = _SIMPLE[self.mark or "."].fullmatch
        positions = {cell: at for at, cell in enumerate(dict.fromkeys(cells))}
        written, converted = [], []
        for cell in positions:
            if is_simple(cell):
                value, own_how = float(cell.replace(",", ".")), how
            else:
                try:
                    value, own_unit = self._number(tidy(cell), quantity)
                except ValueError as error:
                    row = cells.index(cell)
                    raise self.error(row, f"{self.quote_at(row, index)} {error}") from None
                own_how = quantity.unit(own_unit) if plain(own_unit) else how
            written.append(value)
            converted.append(from_unit(value, own_how))
        rows = np.fromiter(map(positions.__getitem__, cells), np.intp, len(cells))
        return np.array(written)[rows], np.array(converted)[rows]

    def _number(self, cell: str, quantity: Quantity) -> tuple[float, str]:
        if is_blank(cell) or _MISSING_CODE.fullmatch(cell):
            return math.nan, ""
        value, unit = parse_number(cell, self.mark)
        if not quantity.knows(unit):
            raise ValueError("is not a number in a known unit")
        return value, unit


def batches(
    path: Path, headings: list[str], rows: Iterator[Row], numeric: Sequence[int]
) -> Iterator[Rows]:
    """For a table too long to hold whole. Its `numeric` columns show the decimal mark."""
    mark = None
    while batch := _next_batch(rows):
        some = Rows(path, headings, batch)
        some.mark = mark
        if mark is None:
            some.find_mark(numeric)
        mark = some.mark
        yield some


def _next_batch(rows: Iterator[Row]) -> list[Row]:
    batch, cells = [], 0
    for row in rows:
        batch.append(row)
        if (cells := cells + len(row[1])) > _BATCH_CELLS and len(batch) > 1:
            break
    return batch


class Table(Rows):
    """The rows under a header. Columns go by the keys of the quantities that were asked for."""

    def __init__(
        self,
        path: Path,
        header: Row,
        rows: Sequence[Row],
        quantities: Mapping[str, Quantity],
        row_name: str = "line",
    ) -> None:
        check_width(path, header)
        self._quantities = quantities
        self._header_line, headings = header[0], [cell.strip() for cell in header[1]]
        self._columns = match_columns(headings, quantities)
        rows = [row for row in rows if holds_data(row[1]) and row[1] != header[1]]
        if rows and self._is_units_row(rows[0][1]):
            for index, unit in enumerate(rows[0][1][: len(headings)]):
                heading = headings[index]
                if plain(unit) and not any(it.unit_in(heading) for it in quantities.values()):
                    headings[index] += f" ({unit.strip(' ()[]')})"
            rows, self._columns = rows[1:], match_columns(headings, quantities)
        if not rows:
            raise InputError(f"{path}: there are no rows under the header on line {header[0]}")
        super().__init__(path, headings, rows, row_name)
        self.find_mark(indices[0] for indices in self._columns.values())

    def __contains__(self, name: str) -> bool:
        return name in self._columns

    def has_exactly(self, name: str) -> bool:
        """Whether the column is there under a heading with no unknown words in it."""
        return name in self and self._quantities[name].is_heading(self.heading(name))

    def names_unit(self, name: str) -> bool:
        return bool(self._quantities[name].unit_in(self.heading(name)))

    def quote(self, row: SupportsIndex, name: str) -> str:
        return self.quote_at(row, self._column(name))

    def heading(self, name: str) -> str:
        return self.headings[self._columns[name][0]]

    def numbers(self, name: str, *, required: bool = False, converted: bool = True) -> Floats:
        """A column in the caller's unit, or else as it is written.

        A missing value is NaN, or an error if `required`.
        """
        quantity, index = self._quantities[name], self._column(name)
        heading = self.headings[index]
        written, values = self.numbers_at(index, quantity, quantity.unit_in(heading) or "")
        if required and (missing := np.isnan(written)).any():
            raise self.error(missing.argmax(), f"there is no value under {heading!r}")
        return values if converted else written

    def _column(self, name: str) -> int:
        quantity = self._quantities[name]
        where = f"{self.path}, line {self._header_line}" if self._header_line else self.path
        if name not in self:
            raise InputError(f"{where}: no column {name!r} among {self.headings!r:.200}")
        first, *others = (self.headings[index] for index in self._columns[name])
        if not quantity.is_heading(first):
            known = ", ".join(quantity.distinct_units()) or "none"
            raise InputError(f"{where}: the unit of {first!r} is not known; use {known}")
        if others:
            raise InputError(f"{where}: both {first!r} and {others[0]!r} give {name}; keep one")
        return self._columns[name][0]

    def _is_units_row(self, cells: Sequence[str]) -> bool:
        """Words alone, of which one at least is a unit that its column may be in."""
        words = False
        for name, indices in self._columns.items():
            for cell in (tidy(cells[index]) for index in indices if index < len(cells)):
                if re.match(r"[-+.,]*\d", cell):
                    return False
                words |= bool(plain(cell)) and self._quantities[name].knows(cell)
        return words


def parse_table(path: Path, text: str, quantities: Mapping[str, Quantity]) -> Table:
    """The table in a file's text. Its header is the row that names the most of `quantities`."""
    check_length(path, text)
    layout = find_layout(path, io.StringIO(text), partial(_header_score, quantities), quantities)
    return Table(path, layout.header, list(layout.rows), quantities)


def check_length(path: Path, text: str) -> None:
    if text.count("\n") > MAX_LINES:
        raise InputError(f"{path}: this kind of file may have at most {MAX_LINES} lines")


def _header_score(quantities: Mapping[str, Quantity], cells: Sequence[str]) -> tuple[int, int]:
    cells = [cell for cell in dict.fromkeys(cells) if not cell[0].isdigit()]
    named = match_columns(cells, quantities)
    return len(named), sum(quantities[name].is_heading(cells[at[0]]) for name, at in named.items())
