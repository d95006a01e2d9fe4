"""What the ship's instruments say about any recent moment."""

import math
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Container, Hashable, Iterable, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from ductwatch.adapters.host.logs import LimitedLog
from ductwatch.adapters.nmea.clocks import FrameAge, FrameClock, ReceiverClock, SensorClock
from ductwatch.adapters.nmea.fields import SentenceError, address_of, type_of
from ductwatch.adapters.nmea.following import Follower
from ductwatch.adapters.nmea.geodesy import Position
from ductwatch.adapters.nmea.links import Link
from ductwatch.adapters.nmea.reports import OWN_AIS, TARGET_TYPES
from ductwatch.adapters.nmea.senders import Instrument
from ductwatch.adapters.nmea.sentences import Quality, Reading, parse_sentence
from ductwatch.adapters.nmea.sieve import Pace
from ductwatch.adapters.nmea.station import Station
from ductwatch.adapters.nmea.survey import MAX_KINDS, OUTCOMES, Heard, Survey, heard_of
from ductwatch.adapters.nmea.track import Smoothing
from ductwatch.adapters.nmea.traffic import Traffic
from ductwatch.adapters.nmea.transducers import (
    WAVE_MEANS,
    Names,
)
from ductwatch.adapters.nmea.weather_sentences import STATION_TYPES, parse_weather
from ductwatch.solver.air.weather import WeatherReading
from ductwatch.solver.radars.targets import Target

# In order of trust: those that state their quality come first.
_GIVEN_BY = {
    "attitude": ("PASHR", "PSXN", "PHOCT", "TSS1", "PHTRO", "PHLIN", "PRDID", "PFEC", "XDR"),
    "heading": ("PASHR", "PSXN", "PHOCT", "THS", "HDT", "PRDID", "PFEC", "HDG", "HDM", "VHW"),
    "position": ("GGA", "GNS", "RMC", "GLL"),
}
ATTITUDE_TYPES = _GIVEN_BY["attitude"]
SENTENCE_TYPES = tuple(dict.fromkeys(sum(_GIVEN_BY.values(), ()) + STATION_TYPES + TARGET_TYPES))
TRAFFIC_TYPES = (*TARGET_TYPES, OWN_AIS)

# For rolls of 7 to 11 s read at 2 to 50 Hz, a cubic over this window predicted best. At 10 Hz, a
# tenth of a second late, it leaves half the error of a line through the last two readings.
_SWING = Smoothing(degree=3, window_s=1.6, stale_s=2.0)
_TURN = Smoothing(degree=1, window_s=2.1, stale_s=3.0, holds=True, circular=True)
_PLACE = Smoothing(degree=1, window_s=5.0, stale_s=10.0, holds=True)
# Each one's group and smoothing, then how far it may jump, and how fast accelerate. A roll of 20
# degrees in 7 s reaches 16 degrees a second squared. A place may jump by 100 m.
_QUANTITIES = {
    "roll": ("attitude", _SWING, 0.3, 20.0),
    "pitch": ("attitude", _SWING, 0.3, 20.0),
    "heave": ("attitude", _SWING, 0.3, 10.0),
    "heading": ("heading", _TURN, 1.0, 3.0),
    "latitude": ("position", _PLACE, 1e-3, 2e-3),
    "longitude": ("position", replace(_PLACE, circular=True), 1e-3, 2e-3),
}
_WAY = ("heading", "latitude", "longitude")
_WATCHED = {"attitude": ("roll", "pitch"), "heading": ("heading",), "position": ("latitude",)}
_QUALITY_STANDS_S = 30.0  # it may be sent less often than the values
_VARIATION_STANDS_S = 3600.0  # a ship does not sail far enough in that time to change it
_FIRST_READING_WITHIN_S = 10.0


@dataclass(frozen=True)
class NmeaOptions:
    """The fields mean what the settings of the same names under `nmea` mean."""

    endpoints: Sequence[str] = ()
    sentences: Sequence[str] = SENTENCE_TYPES
    transducers: Names = field(default_factory=dict)
    delay_s: float = 0.0
    invert_roll: bool = False
    invert_pitch: bool = False
    invert_heave: bool = False
    receiver_clock: ReceiverClock = "auto"
    invert_only: Sequence[str] = ()
    interface: str | None = None
    weather_only: bool = False  # no setting; there is no array, so nothing else is missed


class Pose(NamedTuple):
    """Each part is None where the feed does not give it for that moment."""

    roll_deg: float | None = None
    pitch_deg: float | None = None
    heave_m: float | None = None
    heading_deg: float | None = None
    position: Position | None = None


@dataclass
class _Memory:
    """What is kept of one sentence from one sender."""

    clock: SensorClock = field(default_factory=SensorClock)
    quality: Quality | None = None
    quality_s: float = -math.inf


class Navigator:
    """Safe to use from any thread. Without `start` it has no sockets, and takes `hear` alone."""

    def __init__(
        self,
        options: NmeaOptions,
        *,
        clock: Callable[[], float] = time.monotonic,
        wall_clock: Callable[[], float] = time.time,
        repeat_warnings_s: float = 60.0,
    ) -> None:
        self._options, self._clock, self._wall_clock = options, clock, wall_clock
        self._inverted = {name for name in _QUANTITIES if getattr(options, f"invert_{name}", False)}
        self._lock = threading.Lock()
        self._log = LimitedLog(interval_s=repeat_warnings_s, clock=clock)
        self._heard: dict[Instrument, Heard] = {}
        self._frame_clock = FrameClock(options.receiver_clock)
        self._counts = dict.fromkeys(OUTCOMES, 0)
        self._links: list[Link] = []
        self._started_s = clock()
        self._reported: dict[str, bool] = {}
        listed = listed_types(options.sentences) - {"VHW"}  # which is there for its speed
        self._listed = {group for group, types in _GIVEN_BY.items() if listed.intersection(types)}
        self._wants_ais = "VDM" in listed
        self._relied_on = False
        self._forget()

    def _forget(self) -> None:
        self._followers = {name: _follower(name, self._log) for name in _QUANTITIES}
        self._memories: OrderedDict[Instrument, _Memory] = OrderedDict()
        self._station, self._traffic = (
            Station(self._log, self._options.transducers),
            Traffic(self._log),
        )
        self._variation_deg, self._variation_s = 0.0, -math.inf

    def start(self) -> None:
        """Open the endpoints. A UDP port that is taken is an OSError; TCP is tried for ever."""
        try:
            for endpoint in self._options.endpoints:
                self._links.append(Link(endpoint, self.hear, self._options.interface))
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
        """Take sentences that have just arrived. Those about traffic can wait for the others."""
        arrived_s, reports = self._clock(), []
        for sentence in sentences:
            if type_of(address_of(sentence)) in TRAFFIC_TYPES:
                reports.append(sentence)
            else:
                self._hear(sentence, arrived_s)
        if reports:
            with self._lock:
                ship = self._pose_at(arrived_s, _WAY)
            for sentence in reports:
                self._hear(sentence, arrived_s, ship)
        self._report_staleness()

    def pose(self, source: Hashable, frame_time: float, arrived_s: float | None = None) -> Pose:
        """The ship when a frame was taken."""
        return self.pose_at(self.moment_s(source, frame_time, arrived_s))

    def moment_s(
        self, source: Hashable, frame_time: float, arrived_s: float | None = None
    ) -> float:
        """When readings of a frame's moment arrive. It is on `clock`, like `arrived_s` (now)."""
        now_s = self._clock()
        arrived_s = now_s if arrived_s is None else arrived_s
        lag_s = self._wall_clock() - (now_s - arrived_s) - frame_time
        with self._lock:
            age_s = self._frame_clock.age_s(source, lag_s, arrived_s)
        return arrived_s - age_s + self._options.delay_s

    @property
    def frame_age(self) -> FrameAge:
        """Of the frame that `moment_s` was last given."""
        return self._frame_clock.latest

    def pose_at(self, moment_s: float) -> Pose:
        with self._lock:
            return self._pose_at(moment_s, _QUANTITIES)

    def targets_at(self, moment_s: float) -> tuple[Target, ...] | None:
        """None until some target has been reported."""
        if not self._traffic.ever_heard:
            return None
        return self._traffic.around(self.pose_at(moment_s).position, moment_s).targets

    def weather(self) -> WeatherReading | None:
        """The last few minutes' means, without the sensors' heights; None if nothing is fresh."""
        with self._lock:
            return self._station.reading(self._clock())

    def weather_ages_s(self) -> list[float]:
        """Since each of those quantities was last heard."""
        with self._lock:
            return self._station.ages_s(self._clock())

    def is_under_way(self) -> bool:
        with self._lock:
            return self._station.is_under_way(self._clock())

    def rely_on_pose(self) -> None:
        """Note that frames need this feed's attitude, so that its absence is a fault."""
        self._relied_on = True

    def survey(self) -> Survey:
        """What has been heard, and what is made of it."""
        now_s, traffic = self._clock(), self._traffic
        lookout = (
            traffic.around(self.pose_at(now_s).position, now_s) if traffic.ever_heard else None
        )
        with self._lock:
            followers, station = self._followers, self._station
            followed = {
                name: one
                for name, each in followers.items()
                if (one := each.instrument) and not each.is_refused
            }
            mixed = [(name, one) for name, each in followers.items() for one in each.mixed]
            return Survey(
                heard=deepcopy(self._heard),
                followed=followed | station.instruments,
                mixed=[*mixed, *station.mixed.items()],
                roll_interval_s=followers["roll"].interval_s,
                has_weather=station.ever_heard,
                bytes_heard={link.endpoint: link.bytes_heard for link in self._links},
                lookout=lookout,
            )

    def _hear(self, sentence: bytes, arrived_s: float, ship: Pose | None = None) -> None:
        """A sentence about traffic comes with the ship's pose, and is read outside the lock."""
        instrument = Instrument.of(sentence)
        with self._lock:
            heard = heard_of(sentence, self._heard)
        try:
            if not self._wants(instrument):
                used = False
            elif ship:
                received = getattr(sentence, "time", None)
                age_s = 0.0 if received is None else max(self._wall_clock() - received, 0.0)
                used = self._traffic.take(
                    sentence, arrived_s, ship.position, ship.heading_deg, age_s
                )
            else:
                with self._lock:
                    used = self._use(sentence, arrived_s, heard)
            outcome = "accepted" if used else "ignored"
        except SentenceError as error:
            outcome = error.reason
            text = sentence[:100].decode("ascii", "backslashreplace")
            self._log.warning("NMEA sentence dropped", outcome, reason=outcome, sentence=text)
        with self._lock:
            heard.outcomes[outcome] += 1
            self._counts[outcome] += 1

    def _pose_at(self, at_s: float, wanted: Container[str]) -> Pose:
        roll, pitch, heave, heading, latitude, longitude = [
            each.at(at_s) if name in wanted else None for name, each in self._followers.items()
        ]
        position = None
        if latitude is not None and longitude is not None:
            position = Position(latitude, math.remainder(longitude, 360))
        return Pose(roll, pitch, heave, None if heading is None else heading % 360, position)

    def _memory_of(self, instrument: Instrument) -> _Memory:
        memories = self._memories
        if instrument not in memories:
            memories[instrument] = _Memory()
            if len(memories) > MAX_KINDS:
                memories.popitem(last=False)
        memories.move_to_end(instrument)
        return memories[instrument]

    def _wants(self, instrument: Instrument) -> bool:
        """PHINF and VDO give nothing of their own, and must not be lost by being left unlisted."""
        if type_of(instrument.address) == OWN_AIS:
            return self._wants_ais
        return instrument.address == "PHINF" or instrument.is_among(self._options.sentences)

    def _use(self, sentence: bytes, arrived_s: float, heard: Heard) -> bool:
        """XDR, VHW and RMC can serve both the pose and the weather, and fail in one alone."""
        instrument, used, errors = Instrument.of(sentence), False, []
        try:
            found = parse_sentence(sentence, self._options.transducers)
            if isinstance(found, Quality):
                for address in found.addresses:
                    memory = self._memory_of(instrument._replace(address=address))
                    memory.quality, memory.quality_s, used = found, arrived_s, True
            elif found:
                used = self._take(instrument, found, arrived_s, heard)
        except SentenceError as error:
            self._refuse(instrument, error.quantities, arrived_s)
            errors.append(error)
        try:
            names = {}
            if type_of(instrument.address) == "XDR":
                names = heard.note_transducers(sentence, self._options.transducers, self._log)
            if weather := parse_weather(sentence, self._options.transducers):
                heard.values |= weather
                heading_deg = self._followers["heading"].at(arrived_s)
                used |= self._station.take(instrument, weather, names, arrived_s, heading_deg)
        except SentenceError as error:
            errors.append(error)
        if errors and not used:
            raise errors[0]
        return used

    def _take(
        self, instrument: Instrument, reading: Reading, arrived_s: float, heard: Heard
    ) -> bool:
        memory, invert_only = self._memory_of(instrument), self._options.invert_only
        if memory.quality and arrived_s <= memory.quality_s + _QUALITY_STANDS_S:
            reading = memory.quality.applied_to(reading)
        if reading.variation_deg is not None:
            self._variation_deg, self._variation_s = reading.variation_deg, arrived_s
        if reading.magnetic:
            known = arrived_s <= self._variation_s + _VARIATION_STANDS_S
            reading = reading.from_true_north(self._variation_deg if known else None)
        at_s = memory.clock.moment_s(reading.time_of_day_s, arrived_s)
        if at_s is None:
            return False
        self._refuse(instrument, reading.refused, at_s)
        heard.refused = set(reading.refused)
        inverted = self._inverted if not invert_only or instrument.is_among(invert_only) else ()
        used = False
        for name, stated in reading.values.items():
            value = heard.values[name] = -stated if name in inverted else stated
            named = instrument._replace(transducer=reading.transducers.get(name, ""))
            used |= self._followers[name].add(
                named,
                _rank(name, named),
                at_s,
                value,
                reduced=name in reading.reduced,
                resolution=reading.resolution,
            )
        return used

    def _refuse(self, instrument: Instrument, quantities: Iterable[str], at_s: float) -> None:
        for name in quantities:
            self._followers[name].refuse(instrument, at_s)

    def _fresh(self) -> dict[str, bool]:
        now_s = self._clock()
        if self._options.weather_only:
            return {"weather": self._station.reading(now_s) is not None}
        # A feed may be there for its weather alone. What it never gave is then not missed.
        for_weather = self._station.ever_heard and not self._relied_on
        fresh = {
            group: all(self._followers[name].is_fresh(now_s) for name in names)
            for group, names in _WATCHED.items()
            if self._followers[names[0]].instrument or (group in self._listed and not for_weather)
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


def listed_types(names: Iterable[str]) -> set[str]:
    """The types of sentence among names as `nmea.sentences` has them."""
    addresses = (name.partition("@")[0] for name in names)
    return {address if address in SENTENCE_TYPES else type_of(address) for address in addresses}


def _follower(quantity: str, log: LimitedLog) -> Follower:
    _, smoothing, jump, per_s2 = _QUANTITIES[quantity]
    pace = Pace(jump, per_s2, smoothing.stale_s, not smoothing.holds, smoothing.circular)
    return Follower(quantity, smoothing, pace, log)


def _rank(quantity: str, instrument: Instrument) -> float:
    averaged = bool(WAVE_MEANS.search(instrument.transducer))
    return _GIVEN_BY[_QUANTITIES[quantity][0]].index(type_of(instrument.address)) + averaged / 2
