"""A navigator that hears a logged feed, as far as the frames' times have come."""

import math
import re
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from ductwatch.adapters.errors import InputError
from ductwatch.adapters.messages.frame import WeatherMessage
from ductwatch.adapters.nmea.fields import address_of, type_of
from ductwatch.adapters.nmea.log_times import DAY_S, TimedLog
from ductwatch.adapters.nmea.navigator import ATTITUDE_TYPES, TRAFFIC_TYPES, Navigator, NmeaOptions
from ductwatch.adapters.nmea.station import STEP_S
from ductwatch.solver.air.weather import OLDEST_WEATHER_S

_AHEAD_S = 2.0  # so that attitude is fitted to readings on both sides of a frame
_BEHIND_S = 20.0  # a track keeps its readings for longer than this
_COVERS_S = 10.0  # a frame this near to some sentence is within the log
_MAX_REWINDS = 64  # for one input, whose sources may each have been written in turn
_MOTION_ALONE = set(ATTITUDE_TYPES) - {"XDR"}
_MOTION_WITH_TIMES = ("PASHR", "PHOCT")


class PlayedLog(Navigator):
    """For one thread. The frames' times are taken to be on the log's clock.

    Raises InputError for a log that cannot be read, or has no times.
    """

    def __init__(self, path: Path, options: NmeaOptions) -> None:
        self._path, self._now = path, 0.0
        self._timed = TimedLog(path)
        options = replace(
            options,
            sentences=_without_hosts(options.sentences),
            invert_only=_without_hosts(options.invert_only),
            # A sentence's own time is when it was measured, and a logger's when it arrived.
            delay_s=options.delay_s if self._timed.by_logger else 0.0,
        )
        super().__init__(options, clock=lambda: self._now)
        self._days_s = 0.0  # added to the times of a log without dates
        self._start()
        self.begin()

    def begin(self) -> None:
        """Expect the frames of another input."""
        self._frames = math.inf, -math.inf
        self._covered = False
        self._rewinds = 0

    def finish(self, name: str) -> None:
        """Raise InputError if no frame since `begin` lay within the log."""
        if self._covered or self._frames[0] == math.inf:
            return
        while self._next:
            self._step()
        first, last = (self._text(time + self._days_s) for time in (self._first, self._last))
        raise InputError(
            f"{self._path} has nothing at the time of {name}: it runs from {first} to {last}, and "
            f"the frames from {' to '.join(map(_moment, self._frames))}"
        )

    def moment_s(
        self, source: Hashable, frame_time: float, arrived_s: float | None = None
    ) -> float:
        is_first = self._frames[0] == math.inf
        self._frames = min(self._frames[0], frame_time), max(self._frames[1], frame_time)
        moment_s = frame_time + self._options.delay_s
        if is_first and not self._timed.is_dated:
            self._find_day(moment_s)
        self._play(moment_s)
        began = moment_s > self._first + self._days_s - _COVERS_S
        # While the log goes on, it may be as sparse as a weather station's.
        if began and self._heard_until > moment_s - (OLDEST_WEATHER_S if self._next else _COVERS_S):
            self._covered = True
        else:
            self._log.warning("the NMEA log has nothing at a frame's time", at=_moment(frame_time))
        return moment_s

    def weather_messages(self) -> Iterator[WeatherMessage]:
        """The whole log with no frames: its weather, step by step, for as long as any is new."""
        due_s, told_s = self._first + STEP_S, -math.inf
        while self._next:
            time, sentence = self._next
            self._now = max(self._now, time)
            if type_of(address_of(sentence)) not in TRAFFIC_TYPES:
                self.hear([sentence])
            self._step()
            if self._next and self._next[0] < due_s:
                continue
            due_s = self._next[0] + STEP_S if self._next else math.inf
            if (reading := self._station.means(self._now)) and self._station.heard_s > told_s:
                told_s = self._station.heard_s
                yield WeatherMessage(told_s, reading, age_s=max(self._station.ages_s(told_s)))
        if told_s == -math.inf:
            raise InputError(f"{self._path}: it holds no usable weather, such as MDA, MTW or MWV")

    def _report_staleness(self) -> None:
        """A log may be there for any one thing, and what it lacks is not missed."""

    def _start(self) -> None:
        self._sentences = iter(self._timed)
        self._next = next(self._sentences, None)
        if self._next is None:
            raise InputError(f"{self._path}: none of its sentences has a time that can be used")
        self._first = self._last = self._next[0]
        self._heard_until = -math.inf

    def _rewind(self) -> None:
        self._rewinds += 1
        if self._rewinds > _MAX_REWINDS or not self._path.is_file():
            raise InputError(
                f"{self._path} cannot be played again and again; put the frames in order of time"
            )
        self._timed = TimedLog(self._path)
        self._forget()
        self._start()

    def _step(self) -> None:
        self._next = next(self._sentences, None)
        if self._next:
            self._last = max(self._last, self._next[0])

    def _find_day(self, moment_s: float) -> None:
        """The log began in the day before the first frame; or after, if it is over by then."""
        days_s = DAY_S * math.floor((moment_s + _COVERS_S - self._first) / DAY_S)
        for shift_s in (days_s, days_s + DAY_S):
            if shift_s != self._days_s and self._heard_until > -math.inf:
                self._rewind()
            self._days_s = shift_s
            self._play(moment_s)
            if self._next or self._heard_until > moment_s - _COVERS_S:
                return

    def _play(self, moment_s: float) -> None:
        if self._first + self._days_s - _COVERS_S < moment_s < self._heard_until - _BEHIND_S:
            self._rewind()
        while self._next and (time := self._next[0] + self._days_s) <= moment_s + _AHEAD_S:
            if time > max(moment_s - OLDEST_WEATHER_S, self._heard_until - _BEHIND_S):
                self._hear_logged(time, self._next[1], moment_s)
            self._heard_until = max(self._heard_until, time)
            self._step()
        self._now = moment_s

    def _hear_logged(self, time: float, sentence: bytes, wanted_s: float) -> None:
        kind = type_of(address_of(sentence))
        if kind in _MOTION_ALONE and time < wanted_s - _BEHIND_S:
            return
        self._now = time
        self.hear([sentence])
        if self._timed.is_coarse and (roll := self._followers["roll"].instrument):
            guessed = roll.address == address_of(sentence) and kind not in _MOTION_WITH_TIMES
            if guessed:
                self._log.warning(
                    "the NMEA log's attitude has no exact times, so it is taken to come evenly"
                )

    def _text(self, time: float) -> str:
        return _moment(time) if self._timed.is_dated else _moment(time % DAY_S).partition("T")[2]


def _without_hosts(names: Iterable[str]) -> list[str]:
    """A log keeps a TAG block's source, but not a sender's address or our endpoint."""
    return [re.sub(r"@.*[.:].*", "", name) for name in names]


def _moment(time: float) -> str:
    return f"{datetime.fromtimestamp(min(max(time, 0.0), 2.5e11), UTC):%Y-%m-%dT%H:%M:%SZ}"
