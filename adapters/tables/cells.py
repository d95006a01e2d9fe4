"""Numbers as they are typed into the cells of a table."""

import math
import re
import unicodedata
from collections.abc import Iterable

_BLANKS = frozenset(
    {"", "na", "n/a", "#n/a", "nan", "null", "none", "nil", "missing", "m", "mm", "?", "."}
)
_RULE = re.compile(r"[-/*\u2013\u2014]+")
_NUMBER = re.compile(r"([-+]?[.,]?\d(?:[\d.,' ]*\d)?[.,]?)(e[-+]?\d+)?\s*([^\d.,()+-]*)", re.A)
_PLAIN = {
    ".": re.compile(r"[-+]?(\d*|[1-9]\d{0,2}([,' ]\d{3})+)(\.\d*)?"),
    ",": re.compile(r"[-+]?(\d*|[1-9]\d{0,2}([.' ]\d{3})+)(,\d*)?"),
}


def tidy(cell: str) -> str:
    """Lower case, with full-width forms, odd spaces and the typographic minus made plain."""
    return unicodedata.normalize("NFKC", cell).replace("\u2212", "-").casefold().strip()


def is_blank(cell: str) -> bool:
    """Whether a tidied cell is empty, or holds one of the usual words for a missing value."""
    return cell in _BLANKS or _RULE.fullmatch(cell) is not None


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that tidied cells show, or None if they show both or neither."""
    shown: set[str] = set()
    for cell in cells:
        if match := _NUMBER.fullmatch(cell):
            readings = _readings(match)
            if len(readings) == 1:
                shown.update(readings)
    return shown.pop() if len(shown) == 1 else None


def parse_number(cell: str, mark: str | None) -> tuple[float, str]:
    """A tidied cell's value and the unit after it. A ValueError says what is wrong with it."""
    match = _NUMBER.fullmatch(cell)
    readings = _readings(match) if match else {}
    if not match or not readings:
        raise ValueError("is not a number")
    if len(set(readings.values())) == 1:
        value = next(iter(readings.values()))
    elif mark is not None:
        value = readings[mark]
    elif "," not in cell:
        value = readings["."]
    else:
        raise ValueError(f"could mean {readings[',']:g} or {readings['.']:g}; write one of those")
    if not math.isfinite(value):
        raise ValueError("is too large")
    return value, match[3]


def _readings(match: re.Match[str]) -> dict[str, float]:
    """The value under each decimal mark with which the digits are well formed."""
    digits, exponent = match[1], match[2] or ""
    return {
        mark: float(re.sub(rf"[^-+\d{mark}]", "", digits).replace(",", ".") + exponent)
        for mark, form in _PLAIN.items()
        if form.fullmatch(digits)
    }
