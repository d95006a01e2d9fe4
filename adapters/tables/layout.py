"""Finds a table's separator and header among titles and comments, and splits its lines."""

import csv
import re
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, dropwhile, islice
from pathlib import Path

from ductwatch.adapters.errors import InputError

Row = tuple[int, list[str]]
"""A line's number in its file, and its cells."""

Score = Callable[[Sequence[str]], tuple[int, int]]
"""How many of the wanted columns some headings name, and how many of them exactly."""

MAX_COLUMNS = 16_384  # a spreadsheet's, which may save them all though they are empty
MAX_HEADING_CHARACTERS = 200  # anything longer is a sentence, and names no column
HEADER_WITHIN_ROWS = 200  # instruments write some dozens of lines about themselves first
_HEADER_WITHIN_CHARACTERS = 2**19
_DESCRIPTION_WITHIN_ROWS = 20_000  # PANGAEA gives a line to each station of a cruise
_SEPARATORS = (",", ";", "\t", "|", " ")
_JSON = re.compile(r"\s*(\{\s*\"|\[\s*[\[{])")
_SPACED_CELL = re.compile(r"\S+(?:\s+[(\[][^)\]]{0,80}[)\]])?")
# A spreadsheet that saves the file again may add quotation marks and its own separators.
_PARAMETER = re.compile(r'(?:"?Parameter\(s\):)?[\s,;"]+(.+?) \(([^()]+)\)(?: \*.*)?[\s,;"]*')
_CLOSING = re.compile(r"\*/(?!\w)")
_WORD = re.compile(r"(?<![\d.])[^\W\d_]")  # the letters in 1e5 and 15T08 start none


@dataclass(frozen=True)
class Layout:
    """`long_names` has one for each heading: what the file declares it to mean, or nothing."""

    header: Row
    above: list[str]
    long_names: list[str]
    rows: Iterator[Row]


def find_layout(path: Path, lines: Iterable[str], score: Score, wanted: Iterable[str]) -> Layout:
    """The header is the row that scores best. The rows below are split as they are asked for."""
    description, lines = _description(iter(lines))
    head, size = [], 0
    for line in islice(lines, HEADER_WITHIN_ROWS):
        head.append(line)
        if (size := size + len(line)) > _HEADER_WITHIN_CHARACTERS:
            break
    if not (text := "".join(head)).strip():
        raise InputError(f"{path}: the file is empty")
    if _JSON.match(text):
        raise InputError(f"{path}: this is JSON, which is not read; save the table as CSV")
    first_line = len(description) + 1
    best, above, separator = max(
        (each for by in _SEPARATORS for each in _candidates(path, head, by, first_line, score)),
        key=lambda candidate: candidate[0],
        default=((0, 0), [], ""),
    )
    if not best[0]:
        raise InputError(f"{path}: found no header row with columns like {', '.join(wanted)}")
    every_row = _split(path, chain(head, lines), separator, first_line)
    rows: Iterator[Row] = dropwhile(lambda row: row[0] < -best[-1], every_row)
    header = next(rows)
    if separator == " ":
        rows = _whole(path, rows, len(header[1]))
    return Layout(header, above, _long_names(description, header[1]), rows)


def holds_data(cells: Sequence[str]) -> bool:
    """Whether a row is neither blank, nor a rule, nor a comment."""
    first = cells[0].strip() if cells else ""
    if first[:1].isalnum():
        return True
    is_comment = first.startswith("#") and not re.fullmatch(r"#[A-Z/0]+[!?]?", first)
    return not is_comment and any(cell.strip(" \t\xa0-=_:`\x1a") for cell in cells)


def check_width(path: Path, row: Row) -> None:
    if len(row[1]) > MAX_COLUMNS:
        raise InputError(f"{path}, line {row[0]}: a table may have at most {MAX_COLUMNS} columns")


def _description(lines: Iterator[str]) -> tuple[list[str], Iterator[str]]:
    """The comment between /* and */ with which PANGAEA's files start, and the other lines."""
    taken = list(islice(lines, 1))
    if taken and taken[0].startswith(("/*", '"/*')):
        while not _CLOSING.search(taken[-1]) and len(taken) < _DESCRIPTION_WITHIN_ROWS:
            if not (line := next(lines, "")):
                break
            taken.append(line)
        if _CLOSING.search(taken[-1]):
            return taken, lines
    return [], chain(taken, lines)


def _long_names(description: Sequence[str], headings: Sequence[str]) -> list[str]:
    """Two columns may share a short name, and are then declared in their order."""
    declared: defaultdict[str, deque[str]] = defaultdict(deque)
    for line in dropwhile(lambda line: "Parameter(s)" not in line[:20], description):
        if match := _PARAMETER.fullmatch(line[: 2 * MAX_HEADING_CHARACTERS]):
            declared[match[2]].append(match[1])
    short_names = (re.split(r" [\[(]", heading.strip())[0] for heading in headings)
    return [declared[name].popleft() if declared[name] else "" for name in short_names]


def _candidates(
    path: Path, head: Sequence[str], separator: str, first_line: int, score: Score
) -> Iterator[tuple[tuple[float, ...], list[str], str]]:
    """Each row's rank as a header, the last figure of which is minus its line; the row above."""
    rows: list[Row] = []
    with suppress(InputError):  # it is raised again if this separator is the right one
        rows.extend(_split(path, head, separator, first_line))
    for at, (line, cells) in enumerate(rows):
        check_width(path, (line, cells))
        text = head[line - first_line].strip()
        if not _WORD.search(text):
            continue
        if any(other in text for other in _SEPARATORS[:-1] if other != separator):
            # The wrong separator leaves the line whole, or cuts up its headings at their spaces.
            widths = [len(below) for _, below in rows[at + 1 : at + 6] if holds_data(below)]
            is_cut_up = separator == " " and widths and len(cells) not in widths
            if is_cut_up or separator not in text:
                continue
        named, exact = score([c for c in cells if len(c) <= MAX_HEADING_CHARACTERS and c])
        share = named / max(len(cells), 1)  # a title has more words beside
        rank = (named, exact, share, -_SEPARATORS.index(separator), -line)
        yield rank, rows[at - 1][1] if at else [], separator


def _split(path: Path, lines: Iterable[str], separator: str, first_line: int) -> Iterator[Row]:
    if separator == " ":
        for number, line in enumerate(lines, first_line):
            cells = _SPACED_CELL.findall(line) if "(" in line or "[" in line else line.split()
            yield number, ["#" + cells[1], *cells[2:]] if cells[:1] == ["#"] != cells else cells
        return
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    read = 0
    try:
        for cells in reader:
            if reader.line_num > read + 1 and separator in cells[-1] and cells[-1][-1] == "\n":
                raise csv.Error("a quotation mark is never closed")
            yield first_line + read, cells
            read = reader.line_num
    except csv.Error as error:
        raise InputError(f"{path}, line {first_line + read}: {error}") from error


def _whole(path: Path, rows: Iterable[Row], width: int) -> Iterator[Row]:
    for line, cells in rows:
        if len(cells) < width and holds_data(cells):
            raise InputError(
                f"{path}, line {line}: {len(cells)} cells under {width} headings; "
                "between spaces, write a missing value as NaN"
            )
        yield line, cells
