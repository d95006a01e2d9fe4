"""The sentences of a logged NMEA feed, in order of time."""

import heapq
import math
from collections import Counter
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

from ductwatch.adapters.errors import InputError
from ductwatch.adapters.nmea.fields import Fields, address_of, type_of
from ductwatch.adapters.nmea.log_lines import DAY_S, EPOCH, Logged, logged_sentences, midnight_of
from ductwatch.adapters.nmea.navigator import TRAFFIC_TYPES
from ductwatch.adapters.nmea.senders import Sender
from ductwatch.adapters.nmea.survey import label_of
from ductwatch.solver.air.weather import OLDEST_WEATHER_S

_HEAD = 3000  # sentences from which the log's form is judged
_MAX_HELD = 10_000  # sentences that wait for their time
_LONGEST_STEP_S = 15.0  # between times; over a longer one the feed may have paused anywhere
_SAME_CLOCK_S = 2.0  # a motion sensor may count GPS time, or the time since it was switched on
_ZONE_S = 1800.0  # the step of time zones

_TIME_FIELDS = {"RMC": 1, "ZDA": 1, "GGA": 1, "GNS": 1, "GLL": 5, "PASHR": 1, "PHOCT": 2}
_MOTION_SENSORS = ("PASHR", "PHOCT")


class _Entry(NamedTuple):
    sentence: bytes
    kind: str
    time: float | None = None


class _Stamp(NamedTuple):
    time_of_day_s: float
    midnight: float | None  # where it has a date


class TimedLog:
    """One pass over a log. Raises InputError for one that has no sentences, or no times."""

    def __init__(self, path: Path, sender: Sender) -> None:
        self.odd_lines: Counter[str] = Counter()  # so far, by what is odd about them
        self.notes: list[str] = []  # of what had to be judged
        lines = logged_sentences(path, sender, self.odd_lines)
        head = list(islice(lines, _HEAD))
        if not head:
            raise InputError(f"{path}: it holds no NMEA sentences, such as $GPGGA or !AIVDM")
        self._lines = chain(head, lines)
        stamped = [
            (e.kind, stamp, logged) for s, logged in head if (stamp := _stamp(e := _entry(s)))
        ]
        stamps = [(kind, stamp) for kind, stamp, _ in stamped]
        logged = [each for _, each in head if each]
        if not logged and not stamps:
            raise InputError(
                f"{path}: its first {len(head)} sentences have no times; it takes a time such as "
                "2026-03-01T14:30:00.25Z beside each, a TAG block with c:, or RMC, ZDA or GGA"
            )
        self._day_first = self._judge_order({each.date for each in logged}, stamps)
        self._zone_s = self._judge_zone([(stamp, each) for _, stamp, each in stamped if each])
        # An AIS receiver may put times on its own sentences, and the others have none.
        ships = [self._has_date(each) for s, each in head if _entry(s).kind not in TRAFFIC_TYPES]
        self.by_logger = not stamps or 2 * sum(ships) > len(ships)
        self._whole_seconds = all(each.seconds % 1 == 0 for each in logged)
        self.is_coarse = self._whole_seconds or not self.by_logger
        self._sensor_agrees = _sensor_agrees(stamps)
        trusted = [stamp for kind, stamp in stamps if self._trusts(kind)]
        dated = [stamp for stamp in trusted if stamp.midnight is not None]
        self.is_dated = any(map(self._has_date, logged)) if self.by_logger else bool(dated)
        first = (dated or trusted or [_Stamp(logged[0].seconds if logged else 0.0, None)])[0]
        self._near = (first.midnight or 0.0) + first.time_of_day_s

    def __iter__(self) -> Iterator[tuple[float, bytes]]:
        """Nearly in order of time. Without a date, times count from the first day's midnight."""
        return self._in_order(self._timed())

    def _judge_order(self, dates: set[str], stamps: list[tuple[str, _Stamp]]) -> bool:
        """Whether a date such as 03/04/2026 has its day first, by all the dates in the log."""
        own = {stamp.midnight for _, stamp in stamps if stamp.midnight is not None}
        orders = [
            {midnight_of(d, day_first=first) for d in dates} - {None} for first in (False, True)
        ]
        month_first, day_first = ((len(each), len(each & own)) for each in orders)
        if month_first == day_first and orders[0] != orders[1]:
            self.notes.append(f"its dates, such as {max(dates)}, are taken to have the month first")
        return day_first > month_first

    def _judge_zone(self, pairs: list[tuple[_Stamp, Logged]]) -> float:
        """A logger on local time keeps whole hours or half hours from the sentences' own times."""
        apart_s = {
            stamp.time_of_day_s: math.remainder(logged.seconds - stamp.time_of_day_s, DAY_S)
            for stamp, logged in pairs
            if logged.date != EPOCH
        }
        zones = Counter(
            round(each / _ZONE_S)
            for each in apart_s.values()
            if abs(math.remainder(each, _ZONE_S)) <= _SAME_CLOCK_S
        )
        zone, count = zones.most_common(1)[0] if zones else (0, 0)
        if not zone or count < 2 or 2 * count <= len(apart_s):
            return 0.0
        self.notes.append(
            f"by its sentences' own times, its logger keeps UTC{zone * _ZONE_S / 3600:+g}"
        )
        return zone * _ZONE_S

    def _midnight(self, logged: Logged) -> float | None:
        found = midnight_of(logged.date, day_first=self._day_first)
        return midnight_of(logged.date, day_first=not self._day_first) if found is None else found

    def _has_date(self, logged: Logged | None) -> bool:
        return logged is not None and self._midnight(logged) is not None

    def _timed(self) -> Iterator[tuple[float, bytes]]:
        start, step_s = -math.inf, 1.0
        run: list[_Entry] = []
        for entry in self._logged() if self.by_logger else self._stamped():
            if entry.time is not None and not start - _LONGEST_STEP_S < entry.time <= start:
                if not self.by_logger:
                    step_s = entry.time - start
                yield from self._spread(run, start, step_s)
                start, run = entry.time, []
            if len(run) == _MAX_HELD:
                yield from self._spread(run, start, math.inf)
                run = []
            run.append(entry)
        yield from self._spread(run, start, step_s)

    def _in_order(self, timed: Iterable[tuple[float, bytes]]) -> Iterator[tuple[float, bytes]]:
        """What leaps ahead waits, so that it holds up none of the lines that come after it."""
        held: list[tuple[float, int, bytes]] = []
        reached, latest, given = -math.inf, -1, 0  # the time and the place in the log, and a count
        before = -math.inf
        for number, (time, sentence) in enumerate(chain(timed, [(math.inf, b"")])):
            self.odd_lines["where the time steps back"] += time < before - _LONGEST_STEP_S
            heapq.heappush(held, (time, number, sentence))
            before, ended = time, time == math.inf
            while len(held) > ended and (
                ended or len(held) > _MAX_HELD or held[0][0] <= reached + _LONGEST_STEP_S
            ):
                due, place, sentence = heapq.heappop(held)
                # Most of the log went on without it, and for long, or never came near its time.
                alone = place < latest and due > reached + OLDEST_WEATHER_S and given > len(held)
                if alone or place < latest - _MAX_HELD:
                    self.odd_lines["stamped ahead of the rest, and left out"] += 1
                    continue
                if due < reached - _LONGEST_STEP_S:
                    self.odd_lines["too late for the frames of their time"] += 1
                else:
                    reached, latest, given = max(reached, due), max(latest, place), given + 1
                yield due, sentence

    def _trusts(self, kind: str) -> bool:
        return self._sensor_agrees or kind not in _MOTION_SENSORS

    def _logged(self) -> Iterator[_Entry]:
        """A whole second is true only for its first line. A sensor's own time may be better."""
        second, near = None, self._near
        for sentence, logged in self._lines:
            entry = _entry(sentence)
            if logged and not self.is_dated:
                near = _nearest(logged.seconds, near)
                entry = entry._replace(time=near)
            elif logged and (midnight := self._midnight(logged)) is not None:
                zone_s = 0.0 if logged.date == EPOCH else self._zone_s
                entry = entry._replace(time=midnight + logged.seconds - zone_s)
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
        for sentence, _ in self._lines:
            entry, time = _entry(sentence), None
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
            else:
                self.odd_lines["with no time, and left out"] += 1


def _entry(sentence: bytes) -> _Entry:
    return _Entry(sentence, type_of(address_of(sentence)))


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
            midnight = _own_midnight(f[9][4:], f[9][2:4], f[9][:2])
        elif kind == "ZDA" and f[4]:
            midnight = _own_midnight(f[4], f[3], f[2])
    except ValueError:  # a bad checksum too
        return None
    return _Stamp(time_of_day_s, midnight)


def _own_midnight(year: str, month: str, day: str) -> float:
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
