"""The cells of a table as people type them: blanks, numbers with units, dates and times."""

import math
import re
import unicodedata
from collections.abc import Iterable
from datetime import datetime, timedelta

_BLANKS = frozenset(
    {"", "na", "n/a", "#n/a", "nan", "null", "none", "nil", "missing", "m", "mm", "?", "."}
)
_LONGEST_CELL = 100  # of a number or a time; the patterns are slow to refuse a long one
_RULE = re.compile(r"[-/*\u2013\u2014]+")
_NUMBER = re.compile(r"([-+]?[.,]?\d(?:[\d.,' ]*\d)?[.,]?)(e[-+]?\d+)?\s*([^\d.,()+-]*)", re.A)
_PLAIN = {
    ".": re.compile(r"[-+]?(\d*|[1-9]\d{0,2}([,' ]\d{3})+)(\.\d*)?"),
    ",": re.compile(r"[-+]?(\d*|[1-9]\d{0,2}([.' ]\d{3})+)(,\d*)?"),
}

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_EPOCH = datetime(1970, 1, 1)
_UNIX = re.compile(r"\d{9,10}([.,]\d*)?|\d[.,]\d{7,}e\+?0?9")  # fewer digits would lose minutes
_UNIX_MS = re.compile(r"\d{12,13}")
_DATE = (
    r"(?P<compact>\d{8})|(?P<year>[12]\d{3})[-/ ](?P<day_of_year>[0-3]\d\d)"
    r"|(?P<first>\d{1,4}|[a-z]{3,9})\.?(?P<mark>[-/. ]) ?(?P<second>\d{1,2}|[a-z]{3,9})"
    r"[-/., ]+(?P<third>\d{4}|\d{1,2})"
)
_CLOCK = (
    r"(?P<hour>\d{1,2})[:.]?(?P<minute>\d\d)(?:[:.]?(?P<second_of>\d\d(?:[.,]\d+)?))?"
    r" ?(?:(?P<half>[ap])m?)? ?(?P<zone>z|utc|gmt)?"
    r" ?(?:(?P<sign>[-+])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?"
)
_MOMENT = re.compile(rf"(?:{_DATE})[t_, ]+{_CLOCK}", re.ASCII)
_ADVICE = "write it as 2026-03-01T14:30:00Z, or as seconds since 1970"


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
        if match := _match(_NUMBER, cell):
            readings = _readings(match)
            if len(readings) == 1:
                shown.update(readings)
    return shown.pop() if len(shown) == 1 else None


def parse_number(cell: str, mark: str | None) -> tuple[float, str]:
    """A tidied cell's value and the unit after it. A ValueError says what is wrong with it."""
    match = _match(_NUMBER, cell)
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


def _match(form: re.Pattern[str], cell: str) -> re.Match[str] | None:
    return form.fullmatch(cell) if len(cell) <= _LONGEST_CELL else None


def _readings(match: re.Match[str]) -> dict[str, float]:
    """The value under each decimal mark with which the digits are well formed."""
    digits, exponent = match[1], match[2] or ""
    return {
        mark: float(re.sub(rf"[^-+\d{mark}]", "", digits).replace(",", ".") + exponent)
        for mark, form in _PLAIN.items()
        if form.fullmatch(digits)
    }


def parse_moment_s(cell: str, day_first: bool | None, ahead_s: float = 0.0) -> float:
    """A tidied cell as seconds since 1970. A ValueError says what is wrong with it.

    `ahead_s` is by how much its clock is ahead of UTC, unless the cell says so itself.
    """
    if _UNIX.fullmatch(cell):
        return float(cell.replace(",", "."))
    if _UNIX_MS.fullmatch(cell) and not cell.startswith("20"):  # not 202603011430
        return int(cell) / 1000
    match = _match(_MOMENT, re.sub(r"^(20\d{6})(\d{4}|\d{6})$", r"\1t\2", cell))
    if match is None:
        raise ValueError(f"is not a date with a time of day; {_ADVICE}")
    year, month, day = _date(match, day_first)
    hour = int(match["hour"])
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"] == "p")
    ends_day = (hour, match["minute"]) == (24, "00")  # as loggers write midnight
    try:
        moment = datetime(year, month, day, 0 if ends_day else hour, int(match["minute"]))
    except ValueError:
        raise ValueError(f"is not in the calendar; {_ADVICE}") from None
    if match["zone"] or match["sign"]:
        ahead_s = offset_s(match["sign"], match["hours"], match["minutes"])
    second = float((match["second_of"] or "0").replace(",", "."))
    return (moment - _EPOCH + timedelta(days=ends_day)).total_seconds() - ahead_s + second


def offset_s(sign: str | None, hours: str | None, minutes: str | None) -> float:
    """Of a time zone."""
    return (-60.0 if sign == "-" else 60.0) * (60 * int(hours or 0) + int(minutes or 0))


def _date(match: re.Match[str], day_first: bool | None) -> tuple[int, int, int]:
    if digits := match["compact"]:
        return int(digits[:4]), int(digits[4:6]), int(digits[6:])
    if match["year"]:
        day = datetime(int(match["year"]), 1, 1) + timedelta(int(match["day_of_year"]) - 1)
        return day.year, day.month, day.day if day.year == int(match["year"]) else 0
    texts = match["first"], match["second"], match["third"]
    first, second, third = map(_number, texts)
    if texts[0].isdigit() and len(texts[0]) == 4:
        return first, second, third
    if len(texts[2]) < 4 and texts[0].isdigit() and texts[1].isdigit() and match["mark"] == "-":
        raise ValueError(f"could have its year first or last; {_ADVICE}")
    if not (texts[0].isdigit() and texts[1].isdigit()):
        day_first = texts[0].isdigit()
    elif day_first is None and match["mark"] == ".":
        day_first = True
    elif day_first is None and first != second:
        raise ValueError(f"could have the day or the month first; {_ADVICE}")
    year = third if third >= 100 else 2000 + third
    return (year, second, first) if day_first else (year, first, second)


def _number(text: str) -> int:
    """A month's name counts as its number, and any other word as a month that does not exist."""
    if text.isdigit():
        return int(text)
    return _MONTHS.index(text[:3]) + 1 if text[:3] in _MONTHS else 0
