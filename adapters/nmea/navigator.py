"""What the ship's instruments say about any recent moment."""

import math
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ductwatch.adapters.host.logs import LimitedLog
from ductwatch.adapters.nmea.clocks import FrameClock, ReceiverClock, SensorClock
from ductwatch.adapters.nmea.geodesy import Position
from ductwatch.adapters.nmea.links import Link
from ductwatch.adapters.nmea.sentences import (
    POSE_TYPES,
    Reading,
    SentenceError,
    address_of,
    parse_sentence,
    type_of,
)
from ductwatch.adapters.nmea.station import Station
from ductwatch.adapters.nmea.track import Smoothing, Track
from ductwatch.adapters.nmea.weather_sentences import STATION_TYPES, parse_weather
from ductwatch.solver.air.weather import WeatherReading

SENTENCE_TYPES = tuple(dict.fromkeys(POSE_TYPES + STATION_TYPES))

# For rolls of 7 to 11 s read at 2 to 50 Hz, a cubic over this window predicted best. At 10 Hz, a
# tenth of a second late, it leaves half the error of a line through the last two readings.
_SWING = Smoothing(degree=3, window_s=1.6, stale_s=2.0)
_SMOOTHING = {
    "roll": _SWING,
    "pitch": _SWING,
    "heave": _SWING,
    "heading": Smoothing(degree=1, window_s=2.1, stale_s=3.0, holds=True, circular=True),
    "latitude": Smoothing(degree=1, window_s=5.0, stale_s=10.0, holds=True),
    "longitude": Smoothing(degree=1, window_s=5.0, stale_s=10.0, holds=True, circular=True),
}
_WATCHED = {"attitude": ("roll", "pitch"), "heading": ("heading",), "position": ("latitude",)}
_GIVEN_BY = {
    "attitude": {"PASHR", "XDR"},
    "heading": {"PASHR", "THS", "HDT"},
    "position": {"GGA", "RMC"},
}
_OUTCOMES = ("accepted", "ignored", "bad_checksum", "malformed", "invalid")
_FIRST_READING_WITHIN_S = 10.0


@dataclass(frozen=True)
class NmeaOptions:
    """The fields mean what the settings of the same names under `nmea` mean."""

    endpoints: Sequence[str] = ()
    sentences: Sequence[str] = SENTENCE_TYPES
    delay_s: float = 0.0
    invert_roll: bool = False
    invert_pitch: bool = False
    invert_heave: bool = False
    receiver_clock: ReceiverClock = "auto"


class Pose(NamedTuple):
    """Each part is None where the feed does not give it for that moment."""

    roll_deg: float | None = None
    pitch_deg: float | None = None
    heave_m: float | None = None
    heading_deg: float | None = None
    position: Position | None = None


class Navigator:
    """Safe to use from any thread. Without `start` it has no sockets, and takes `hear` alone."""

    def __init__(
        self,
        options: NmeaOptions,
        *,
        clock: Callable[[], float] = time.monotonic,
        wall_clock: Callable[[], float] = time.time,
    ) -> None:
        self._options, self._clock, self._wall_clock = options, clock, wall_clock
        self._inverted = {name for name in _SMOOTHING if getattr(options, f"invert_{name}", False)}
        self._lock = threading.Lock()
        self._tracks = {name: Track(smoothing) for name, smoothing in _SMOOTHING.items()}
        self._talkers: dict[str, str] = {}
        self._frame_clock, self._sensor_clock = FrameClock(options.receiver_clock), SensorClock()
        self._counts = dict.fromkeys(_OUTCOMES, 0)
        self._links: list[Link] = []
        self._log = LimitedLog(interval_s=60, clock=clock)
        self._started_s = clock()
        self._reported: dict[str, bool] = {}
        self._station = Station(self._log)
        listed = {name if name in SENTENCE_TYPES else type_of(name) for name in options.sentences}
        self._listed = {group for group, types in _GIVEN_BY.items() if types & listed}
        self._relied_on = False

    def start(self) -> None:
        """Open the endpoints. A UDP port that is taken is an OSError; TCP is tried for ever."""
        try:
            for endpoint in self._options.endpoints:
                self._links.append(Link(endpoint, self.hear))
        except OSError:
            self.close()
            raise

    def close(self) -> None:
        for link in self._links:
            link.close()

    @property
    def counts(self) -> dict[str, int]:
        """Running totals of sentences by outcome, and of lost or refused connections."""
        return self._counts | {"disconnects": sum(link.disconnects for link in self._links)}

    @property
    def fresh(self) -> dict[str, bool]:
        """For each kind of reading that this feed is expected to give, whether it is arriving."""
        with self._lock:
            return self._fresh()

    def hear(self, sentences: Sequence[bytes]) -> None:
        """Take sentences that have just arrived."""
        arrived_s = self._clock()
        for sentence in sentences:
            try:
                used = self._wants(sentence) and self._use(sentence, arrived_s)
                outcome = "accepted" if used else "ignored"
            except SentenceError as error:
                outcome = error.reason
                text = sentence[:100].decode("ascii", "backslashreplace")
                self._log.warning("NMEA sentence dropped", outcome, reason=outcome, sentence=text)
            with self._lock:
                self._counts[outcome] += 1
        self._report_staleness()

    def pose(self, source: str, frame_time: float, arrived_s: float | None = None) -> Pose:
        """The ship when a frame was taken. `arrived_s` is on `clock`, and by default is now."""
        now_s = self._clock()
        arrived_s = now_s if arrived_s is None else arrived_s
        lag_s = self._wall_clock() - (now_s - arrived_s) - frame_time
        with self._lock:
            at_s = arrived_s - self._frame_clock.age_s(source, lag_s, arrived_s)
            roll, pitch, heave, heading, latitude, longitude = [
                track.at(at_s + self._options.delay_s) for track in self._tracks.values()
            ]
        position = None
        if latitude is not None and longitude is not None:
            position = Position(latitude, math.remainder(longitude, 360))
        return Pose(roll, pitch, heave, None if heading is None else heading % 360, position)

    def weather(self) -> WeatherReading | None:
        """The last few minutes' means, without the sensors' heights; None if nothing is fresh."""
        with self._lock:
            return self._station.reading(self._clock())

    def rely_on_pose(self) -> None:
        """Note that frames need this feed's attitude, so that its absence is a fault."""
        self._relied_on = True

    def _use(self, sentence: bytes, arrived_s: float) -> bool:
        """XDR and RMC can serve both the pose and the weather."""
        reading = parse_sentence(sentence)
        try:
            weather = parse_weather(sentence)
        except SentenceError:
            if reading is None:
                raise
            weather = None
        with self._lock:
            used = reading is not None and self._take(reading, arrived_s)
            if weather:
                heading_deg = self._tracks["heading"].at(arrived_s)
                used |= self._station.take(address_of(sentence), weather, arrived_s, heading_deg)
        return used

    def _wants(self, sentence: bytes) -> bool:
        address = address_of(sentence)
        return address in self._options.sentences or type_of(address) in self._options.sentences

    def _take(self, reading: Reading, arrived_s: float) -> bool:
        at_s = self._sensor_clock.moment_s(reading.time_of_day_s, arrived_s)
        if at_s is None:
            return False
        names = [name for name in reading.values if self._follows(name, reading.address, at_s)]
        for name in names:
            sign = -1 if name in self._inverted else 1
            self._tracks[name].add(at_s, sign * reading.values[name])
        return bool(names)

    def _follows(self, name: str, address: str, at_s: float) -> bool:
        """Two instruments never quite agree, so each quantity follows one until it falls silent."""
        talker = self._talkers.get(name)
        if talker == address:
            return True
        if talker and self._tracks[name].is_fresh(at_s) and _rank(talker) <= _rank(address):
            return False
        self._talkers[name], self._tracks[name] = address, Track(_SMOOTHING[name])
        self._log.info("NMEA talker chosen", name, quantity=name, sentence=address)
        return True

    def _fresh(self) -> dict[str, bool]:
        now_s = self._clock()
        # A feed may be there for its weather alone. What it never gave is then not missed.
        for_weather = self._station.ever_heard and not self._relied_on
        fresh = {
            group: all(self._tracks[name].is_fresh(now_s) for name in names)
            for group, names in _WATCHED.items()
            if names[0] in self._talkers or (group in self._listed and not for_weather)
        }
        if self._station.ever_heard:
            fresh["weather"] = self._station.reading(now_s) is not None
        return fresh

    def _report_staleness(self) -> None:
        with self._lock:
            overdue = self._clock() > self._started_s + _FIRST_READING_WITHIN_S
            news = {
                group: fresh
                for group, fresh in self._fresh().items()
                if fresh != self._reported.get(group, None if overdue else False)
            }
            self._reported |= news
        for group, fresh in news.items():
            if fresh:
                self._log.info(f"NMEA {group} is arriving")
            else:
                self._log.warning(f"NMEA {group} is stale")


def _rank(address: str) -> int:
    return POSE_TYPES.index(type_of(address))
