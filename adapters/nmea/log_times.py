"""The sentences of a logged NMEA feed, each with its time."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import UTC, datetime
from functools import reduce
from itertools import chain, islice
from operator import xor
from pathlib import Path
from typing import NamedTuple

from ductwatch.adapters.errors import InputError
from ductwatch.adapters.nmea.fields import Fields, address_of, type_of
from ductwatch.adapters.nmea.navigator import TRAFFIC_TYPES
from ductwatch.adapters.nmea.sentences import Splitter
from ductwatch.adapters.nmea.survey import label_of
from ductwatch.adapters.tables.cells import parse_moment_s, tidy

DAY_S = 86_400.0
_LINE_CHARACTERS = 4096  # read at once, since a log may have no line ends
_HEAD = 3000  # sentences from which the log's form is judged
_MAX_BETWEEN = 10_000  # sentences from one time to the next
_LONGEST_STEP_S = 15.0  # between times; over a longer one the feed may have paused anywhere
_SAME_CLOCK_S = 2.0  # a motion sensor may count GPS time, or the time since it was switched on

_TAG_TIME = re.compile(r"\\((?:[^\\*]*,)?c:(\d{9,13}(?:\.\d+)?)(?:,[^\\*]*)?)(?:\*(\w\w))?\\")
_LEADING_TIME = re.compile(
    r"(?<![\d.])(\d{4}[-/]\d\d[-/]\d\d[T_ ,;\t]+\d\d:\d\d:\d\d([.,]\d+)?( ?[-+]\d\d(:?\d\d)?)?"
    r"|\d{13}|\d{10}([.,]\d+)?)(?!\d)"
)
_MILLISECONDS_FROM = 1e11  # the year 5138 in seconds, and 1973 in milliseconds
_TIME_FIELDS = {"RMC": 1, "ZDA": 1, "GGA": 1, "GNS": 1, "GLL": 5, "PASHR": 1, "PHOCT": 2}
_MOTION_SENSORS = ("PASHR", "PHOCT")


class _Entry(NamedTuple):
    sentence: bytes
    kind: str
    time: float | None  # the logger's, until the log's form is known


class _Stamp(NamedTuple):
    time_of_day_s: float
    midnight: float | None  # where it has a date


class TimedLog:
    """One pass over a log. Raises InputError for one that has no sentences, or no times."""

    def __init__(self, path: Path) -> None:
        entries = _entries(path)
        head = list(islice(entries, _HEAD))
        if not head:
            raise InputError(f"{path}: it holds no NMEA sentences, such as $GPGGA or !AIVDM")
        self._entries = chain(head, entries)
        logged = [entry.time for entry in head if entry.time is not None]
        stamps = [(entry.kind, stamp) for entry in head if (stamp := _stamp(entry))]
        if not logged and not stamps:
            raise InputError(
                f"{path}: its first {len(head)} sentences have no times; it takes a time such as "
                "2026-03-01T14:30:00.25Z before each, a TAG block with c:, or RMC, ZDA or GGA"
            )
        # An AIS receiver may put times on its own sentences, and the others have none.
        ships = [entry.time is not None for entry in head if entry.kind not in TRAFFIC_TYPES]
        self.by_logger = not stamps or 2 * sum(ships) > len(ships)
        self._whole_seconds = all(time.is_integer() for time in logged)
        self.is_coarse = self._whole_seconds or not self.by_logger
        self._sensor_agrees = _sensor_agrees(stamps)
        trusted = [stamp for kind, stamp in stamps if self._trusts(kind)]
        dated = [stamp for stamp in trusted if stamp.midnight is not None]
        self.is_dated = self.by_logger or bool(dated)
        first = (dated or trusted or [_Stamp(0.0, None)])[0]
        self._near = (first.midnight or 0.0) + first.time_of_day_s

    def __iter__(self) -> Iterator[tuple[float, bytes]]:
        """Nearly in order of time. Without a date, times count from the first day's midnight."""
        entries = self._logged() if self.by_logger else self._stamped()
        start, step_s = -math.inf, 1.0
        run: list[_Entry] = []
        for entry in _without_spikes(entries):
            if entry.time is not None and not start - _LONGEST_STEP_S < entry.time <= start:
                if not self.by_logger:
                    step_s = entry.time - start
                yield from self._spread(run, start, step_s)
                start, run = entry.time, []
            if len(run) == _MAX_BETWEEN:
                yield from self._spread(run, start, math.inf)
                run = []
            run.append(entry)
        yield from self._spread(run, start, step_s)

    def _trusts(self, kind: str) -> bool:
        return self._sensor_agrees or kind not in _MOTION_SENSORS

    def _logged(self) -> Iterator[_Entry]:
        """A whole second is true only for its first line. A sensor's own time may be better."""
        second = None
        for entry in self._entries:
            if not self._whole_seconds or entry.time is None:
                yield entry
                continue
            time, second = None if entry.time == second else entry.time, entry.time
            if entry.kind in _MOTION_SENSORS and (stamp := _stamp(entry)):
                own = _nearest(stamp.time_of_day_s, second)
                if abs(own - second) <= _SAME_CLOCK_S and not own.is_integer():
                    time = own
            yield entry._replace(time=time)

    def _stamped(self) -> Iterator[_Entry]:
        near = self._near
        last: dict[str, float] = {}
        for entry in self._entries:
            time = None
            if self._trusts(entry.kind) and (stamp := _stamp(entry)):
                if self.is_dated and stamp.midnight is not None:
                    near = stamp.midnight + stamp.time_of_day_s
                near = _nearest(stamp.time_of_day_s, near)
                # A stamp that repeats is in whole seconds, and only its first is true.
                time, last[entry.kind] = None if last.get(entry.kind) == near else near, near
            yield entry._replace(time=time)

    def _spread(
        self, run: list[_Entry], start: float, step_s: float
    ) -> Iterator[tuple[float, bytes]]:
        """The sentences from one time until the next. The commonest is taken to come evenly."""
        if not self.is_coarse:
            step_s = 0.0
        untimed = [e for e in run if e.time is None and e.kind not in TRAFFIC_TYPES]
        counts = Counter(label_of(entry.sentence) for entry in untimed)
        ruler, count = counts.most_common(1)[0] if counts else ("", 1)
        tick_s, passed = step_s / count if count > 1 else 0.0, 0
        for entry in run:
            if entry.time is not None:
                yield entry.time, entry.sentence
            elif start > -math.inf and 0 <= step_s <= _LONGEST_STEP_S:
                is_tick = label_of(entry.sentence) == ruler
                yield start + tick_s * (passed + is_tick / 2), entry.sentence
                passed += is_tick


def _entries(path: Path) -> Iterator[_Entry]:
    """Sentences are ASCII, so the zeros of UTF-16 and any other encoding's marks can be skipped."""
    splitter = Splitter()
    try:
        with path.open(encoding="latin-1") as file:
            for text in chain(iter(lambda: file.readline(_LINE_CHARACTERS), ""), "\n"):
                line = text.replace("\0", "")
                if sentences := splitter.feed(line.encode("latin-1")):
                    start = max(line.find(sentences[0].decode("latin-1")), 0)
                    time = _logged_time(line[:start]) if start else None
                    for sentence in sentences:
                        yield _Entry(sentence, type_of(address_of(sentence)), time)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from error


def _logged_time(before: str) -> float | None:
    if match := _LEADING_TIME.search(before.partition("\\")[0]):
        with suppress(ValueError):
            return parse_moment_s(tidy(match[1].replace(";", " ")), day_first=False)
    if not (match := _TAG_TIME.search(before)):
        return None
    if match[3] and match[3].upper() != f"{reduce(xor, match[1].encode('latin-1')):02X}":
        return None
    time = float(match[2])
    return time / 1000 if time >= _MILLISECONDS_FROM else time


def _stamp(entry: _Entry) -> _Stamp | None:
    """The sentence's own time. A receiver without a fix may give any."""
    if (kind := entry.kind) not in _TIME_FIELDS:
        return None
    try:
        f, midnight = Fields(entry.sentence), None
        time_of_day_s = f.time_of_day_s(_TIME_FIELDS[kind])
        unfixed = {"RMC": f[2] == "V", "GGA": f[6] == "0", "GLL": f[6] == "V"}.get(kind)
        if unfixed or time_of_day_s is None or time_of_day_s > DAY_S + 1:
            return None
        if kind == "RMC" and f[9]:
            midnight = _midnight(f[9][4:], f[9][2:4], f[9][:2])
        elif kind == "ZDA" and f[4]:
            midnight = _midnight(f[4], f[3], f[2])
    except ValueError:  # a bad checksum too
        return None
    return _Stamp(time_of_day_s, midnight)


def _midnight(year: str, month: str, day: str) -> float:
    century = "20" if len(year) == 2 else ""
    return datetime(int(century + year[:4]), int(month[:2]), int(day[:2]), tzinfo=UTC).timestamp()


def _nearest(time_of_day_s: float, near: float) -> float:
    return time_of_day_s + DAY_S * round((near - time_of_day_s) / DAY_S)


def _sensor_agrees(stamps: Iterable[tuple[str, _Stamp]]) -> bool:
    """Whether the motion sensor's clock is the satellite receiver's, as far as can be told."""
    sensor_s, apart_s = None, []
    for kind, stamp in stamps:
        if kind in _MOTION_SENSORS:
            sensor_s = stamp.time_of_day_s
        elif sensor_s is not None:
            apart_s.append(abs(math.remainder(stamp.time_of_day_s - sensor_s, DAY_S)))
    return min(apart_s, default=0.0) <= _SAME_CLOCK_S


def _without_spikes(entries: Iterable[_Entry]) -> Iterator[_Entry]:
    """Leaves out a time that leaps ahead of those on both sides, which would hold up the rest."""
    before = -math.inf
    held: list[_Entry] = []
    for entry in entries:
        if entry.time is not None:
            if held:
                spike = (held[0].time or 0.0) > entry.time + _LONGEST_STEP_S
                yield from held[spike:]
                held = []
            leaps, before = entry.time > before + _LONGEST_STEP_S, entry.time
            if leaps:
                held = [entry]
                continue
        if not held:
            yield entry
        elif len(held) < _MAX_BETWEEN:
            held.append(entry)
    yield from held
