"""The two radiosonde listings, cut into a header and rows."""

import re
from dataclasses import dataclass
from pathlib import Path

from ductwatch.adapters.errors import InputError
from ductwatch.adapters.tables.table import Row

_SPC_START = re.compile(r"\s*%RAW%", re.I)
_SPC_END = re.compile(r"\s*%END%", re.I)
_SPC_HEADINGS = ["PRES", "HGHT", "TEMP", "DWPT", "WDIR", "WSPD"]
_WYOMING_START = re.compile(r"\s*PRES +HGHT +TEMP\b", re.I)
_WYOMING_END = re.compile(r"\s*(</pre|station\b|.*observations at)", re.I)
_LEVEL_CELLS = 4  # pressure, height, temperature and humidity


@dataclass(frozen=True)
class Listing:
    header: Row
    rows: list[Row]
    notes: list[str]


def find_listing(path: Path, text: str) -> Listing | None:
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
            return Listing((starts[0], heading.split()), rows, notes)
        rows = [(number, line.split(",")) for number, line in body]
        return Listing((starts[0], _SPC_HEADINGS), rows, notes)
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
