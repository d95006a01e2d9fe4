"""The sentences in the lines of a log, each with the time that the logger wrote beside it."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from functools import lru_cache
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from ductwatch.adapters.errors import InputError
from ductwatch.adapters.nmea.senders import Sender
from ductwatch.adapters.nmea.splitter import Splitter
from ductwatch.adapters.tables.cells import offset_s, parse_moment_s, tidy

DAY_S = 86_400.0
EPOCH = "1970-01-01"
_LINE_CHARACTERS = 4096  # read at once, since a log may have no line ends

_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_ORDINAL = re.compile(r"(\d{4}|\d\d)[-+:/ ,](\d{3})")  # a year, and a day of it
_DATE = (
    rf"\d{{1,4}}[-/.]\d\d?[-/.]\d{{1,4}}|\d{{8}}|{_ORDINAL.pattern}"
    rf"|\d{{1,4}}[-/ ]{_MONTH}[-/ ]\d{{1,4}}|{_MONTH} +\d\d?,? \d{{4}}"
)
_WRITTEN = re.compile(
    rf"(?<![\d.])(?:(?P<date>{_DATE})[T_ ,;:\t]+)?"
    r"(?P<hour>\d\d?)(?P<mark>:|(?(date)|(?!)))(?P<minute>\d\d)(?P=mark)(?P<second>\d\d([.,]\d+)?)"
    r"(?!:?\d)(?P<half> ?[AP]M)?"
    r"(?: ?(?P<sign>[-+])(?P<hours>\d\d)(?::?(?P<minutes>\d\d))?(?![\d.]))?",
    re.IGNORECASE | re.ASCII,
)
_COUNTED = re.compile(r"(?<![\d.])(\d{13}|\d{10}(\.\d+|,\d{1,6})?)(?!\d)", re.ASCII)


class Logged(NamedTuple):
    """A logger's time. What its date means may take the whole log to tell."""

    date: str  # as it is written, or empty
    seconds: float  # since that midnight, in UTC if the logger says its zone


def logged_sentences(
    path: Path, sender: Sender, left_out: Counter[str]
) -> Iterator[tuple[bytes, Logged | None]]:
    """Sentences are ASCII, so the zeros of UTF-16 and any other encoding's marks can be skipped."""
    splitter = Splitter()
    try:
        with path.open(encoding="latin-1") as file:
            for text in chain(iter(lambda: file.readline(_LINE_CHARACTERS), ""), "\n"):
                line = text.replace("\0", "")
                if not (sentences := splitter.feed(line.encode("latin-1"), sender)):
                    left_out["with no sentence"] += bool(line.strip()) and "$" not in line
                    continue
                start = max(line.find(sentences[0].decode("latin-1")), 0)
                after = line.rpartition(sentences[-1].decode("latin-1"))[2]
                logged = _logged(line[:start].partition("\\")[0]) or _logged(after, last=True)
                for sentence in sentences:
                    told = getattr(sentence, "time", None)
                    dated = told is not None and not (logged and logged.date)
                    yield sentence, Logged(EPOCH, told or 0.0) if dated else logged
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from error


def _logged(text: str, *, last: bool = False) -> Logged | None:
    """After a sentence come a station's number and the like, and the time is the last of them."""
    if text.isspace() or not text:
        return None
    written = _WRITTEN.search(text)
    if not (written and written["date"]) and (counts := _COUNTED.findall(text)):
        count = counts[-1 if last else 0][0].replace(",", ".")
        return Logged(EPOCH, float(count) / (1000 if count[10:].isdigit() else 1))
    if not written:
        return None
    hour, minute = int(written["hour"]), int(written["minute"])
    second = float(written["second"].replace(",", "."))
    if hour > 24 or minute > 59 or second >= 61:
        return None
    if written["half"]:
        hour = hour % 12 + 12 * ("P" in written["half"].upper())
    ahead_s = offset_s(written["sign"], written["hours"], written["minutes"])
    return Logged(written["date"] or "", 3600 * hour + 60 * minute - ahead_s + second)


@lru_cache(maxsize=64)
def midnight_of(date: str, *, day_first: bool) -> float | None:
    """None where it is not a date, with its day and month in that order."""
    with suppress(ValueError):
        if ordinal := _ORDINAL.fullmatch(date):
            form = "%Y %j" if len(ordinal[1]) == 4 else "%y %j"
            return (
                datetime.strptime(" ".join(ordinal.groups()), form).replace(tzinfo=UTC).timestamp()
            )
        return parse_moment_s(tidy(f"{date} 00:00"), day_first or "." in date)
    return None
