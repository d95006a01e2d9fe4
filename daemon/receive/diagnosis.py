"""Listens to the receivers for a while, and says what is wrong with what they send."""

import errno
import os
import statistics
import threading
import time
from collections import Counter
from contextlib import ExitStack
from dataclasses import dataclass, field

from ductwatch.adapters.errors import FrameError
from ductwatch.adapters.messages.frame import Frame, WeatherMessage, weather_map
from ductwatch.adapters.messages.level import NO_ANTENNA_HEIGHT, Level, level_error
from ductwatch.adapters.zeromq.subscribing import MAX_PART_BYTES, LinkEvent
from ductwatch.daemon.config.settings import Settings
from ductwatch.daemon.receive import nmea_findings
from ductwatch.daemon.receive.completion import FrameCompleter, missing_sensors
from ductwatch.daemon.receive.listener import REFUSAL_ADVICE, Received, listen
from ductwatch.daemon.receive.sensors import open_completer
from ductwatch.solver.air.weather import WeatherReading
from ductwatch.solver.observations.weather import observe_weather

_MAX_NAMES = 1000
_NAMES_SHOWN = 8
_MANY_SOURCES = 100  # no ship hears so many transmitters; a name that holds a counter does this


@dataclass
class Findings:
    """A problem loses frames or prevents an estimate. A note is only worth knowing."""

    summary: str = ""
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def diagnose(settings: Settings, duration_s: float, stop: threading.Event) -> dict[str, Findings]:
    """What was found, by endpoint."""
    with ExitStack() as stack:
        completer, trouble = open_completer(settings, stack)
        counts = nmea_findings.FrameCounts()
        logs = {endpoint: _ReceiverLog(settings, completer, counts) for endpoint in settings.frames}

        def note(endpoint: str, event: LinkEvent) -> None:
            logs[endpoint].events[event] += 1

        started_s = time.monotonic()
        for received in listen(settings, duration_s, stop, note):
            logs[received.receiver.endpoint].add(received)
        listened_s = time.monotonic() - started_s
    found = {endpoint: log.findings(listened_s) for endpoint, log in logs.items()}
    readings = [*(log.weather for log in logs.values()), completer.weather()]
    if weather := next(filter(None, readings), None):
        found["weather"] = _weather_findings(weather)
    if settings.no_receiver and not (weather and observe_weather(weather)):
        found.setdefault("weather", Findings("none")).problems.append(
            "there is no receiver, and too little weather came for an estimate; it takes three of "
            "the air's and the sea's temperatures, the humidity and the wind"
        )
    if completer.navigator:
        survey = completer.navigator.survey()
        found["nmea"] = Findings(
            nmea_findings.summary(survey),
            nmea_findings.problems(survey, settings, counts, listened_s),
            nmea_findings.notes(survey, settings, counts),
        )
    elif trouble and os.strerror(errno.EADDRINUSE) in trouble:
        found["nmea"] = Findings("not heard", notes=[f"{trouble}; is the daemon using it?"])
    elif trouble:
        found["nmea"] = Findings("not heard", [trouble])
    return found


def _has_attitude(frame: Frame) -> bool:
    return frame.roll_deg is not None or frame.pitch_deg is not None


class _Lack:
    """Counts the frames that lack something."""

    def __init__(self) -> None:
        self._by_source: Counter[str | None] = Counter()
        self._served: set[str | None] = set()

    @property
    def frames(self) -> int:
        return self._by_source.total()

    def note(self, source: str | None, lacks: bool, *, awaited: bool) -> None:
        """What is `awaited` from NMEA is not missed in the frames before it first comes."""
        if source not in self._by_source and len(self._by_source) >= _MAX_NAMES:
            source = ""
        self._by_source[source] += lacks
        if awaited and not lacks and source not in self._served:
            self._served.add(source)
            self._by_source[source] = 0


class _ReceiverLog:
    """What one receiver has sent, and what the daemon would have made of it."""

    def __init__(
        self, settings: Settings, completer: FrameCompleter, counts: nmea_findings.FrameCounts
    ) -> None:
        self.events: Counter[str] = Counter()
        self._settings = settings
        self._completer = completer
        self._counts = counts  # of all receivers together
        self._frames = self._usable = self._pulses = self._without_rate = 0
        self._weather_messages = self._unplaced_levels = 0
        self._antennas: set[str] = set()  # that levels name
        self._targets: int | None = None  # in the latest of the receiver's own lists
        self._still, self._without_bearing = _Lack(), _Lack()
        self._errors: Counter[tuple[str, str]] = Counter()
        self._examples: dict[tuple[str, str], str] = {}
        self._sources: set[str] = set()
        self._offsets_s: list[float] = []
        self._filter_counts: Counter[str] = Counter()
        self._off_clock = False
        self._late_s = 0.0
        self._last: Frame | None = None
        self._left_out: dict[str, str] = {}
        self._levels: Counter[tuple[bool, bool]] = Counter()  # by having eirp_dbm, and unit_dbm
        self.weather: WeatherReading | None = None

    def add(self, received: Received) -> None:
        receiver, item, arrived_s = received
        if isinstance(item, WeatherMessage):
            self._weather_messages += 1
            self._left_out.update(item.left_out)
            self.weather = self._completer.complete_weather(item).weather
            return
        self._frames += 1
        self._filter_counts = receiver.input_filter.counts
        try:
            if isinstance(item, FrameError):
                receiver.input_filter.note_dropped()
                raise item
            try:
                if isinstance(item, Level):
                    self._antennas.add(item.antenna)
                    self._describe_source(item)
                    receiver.input_filter.admit_level(item, arrived_s)
                else:
                    self._describe(item)
                    receiver.input_filter.admit(item, arrived_s)
            except FrameError as error:
                # Until an offset clock has been believed, its frames are refused as they must be.
                if self._usable or error.reason not in ("late", "future"):
                    raise
                self._off_clock = True
                return
            if isinstance(item, Level):
                self._judge_level(self._completer.complete_level(item, arrived_s))
            else:
                self._judge(self._completer.complete(receiver.repeats.fresh(item), arrived_s))
        except FrameError as error:
            self._errors[error.reason, error.field] += 1
            self._examples.setdefault((error.reason, error.field), str(error))

    def _describe(self, frame: Frame) -> None:
        self._last = frame
        self._counts.own_attitude += _has_attitude(frame)
        self._left_out.update(frame.left_out)
        if frame.targets is not None:
            self._targets, self._counts.own_targets = len(frame.targets), True
        if frame.source is None:
            self._pulses += 1
            self._without_rate += frame.sample_rate_hz is None
        self._describe_source(frame)

    def _describe_source(self, message: Frame | Level) -> None:
        if message.source is not None and len(self._sources) < _MAX_NAMES:
            self._sources.add(message.source)
        if len(self._offsets_s) < _MAX_NAMES:
            self._offsets_s.append(message.time - time.time())

    def _judge_level(self, level: Level) -> None:
        if level.height_m is None:
            raise level_error("no_heights", "height_m", NO_ANTENNA_HEIGHT)
        self._usable += 1
        self._unplaced_levels += (level.range_m, level.bearing_deg, level.true_bearing_deg) == (
            None,
        ) * 3

    def _judge(self, frame: Frame) -> None:
        if not frame.samples.any():
            raise FrameError("all_zero", "samples", "all are zero")
        self._usable += 1
        self._late_s = frame.late_s
        self._levels[frame.eirp_dbm is not None, frame.unit_dbm is not None] += 1
        self.weather = frame.weather or self.weather
        self._counts.usable += 1
        self._counts.with_attitude += _has_attitude(frame)
        awaited = self._completer.navigator is not None
        self._still.note(frame.source, not _has_attitude(frame), awaited=awaited)
        self._counts.pulses += frame.source is None
        self._counts.with_heading += frame.heading_deg is not None
        if _has_attitude(frame) and frame.source is not None:
            self._without_bearing.note(frame.source, frame.bearing_deg is None, awaited=awaited)

    def findings(self, duration_s: float) -> Findings:
        if not self._frames:
            weather = f"; {self._weather_messages} weather message(s)" * bool(
                self._weather_messages
            )
            found = Findings(f"no frames{weather}")
            found.problems += [self._why_nothing(duration_s)] * (not self._settings.no_receiver)
            self._judge_aids(found)
            return found
        found = Findings(self._summary(duration_s))
        for kind, count in self._errors.most_common():
            found.problems.append(f"{count} dropped ({kind[0]}): {self._examples[kind]}")
        self._judge_link(found, duration_s)
        self._judge_clock(found)
        if self._unplaced_levels:
            found.notes.append(
                f"{self._unplaced_levels} levels have no range or bearing, and so tell less; a "
                "transmitter listed with its position gets its range from NMEA or `site`"
            )
        if len(self._sources) >= (_MAX_NAMES if self._antennas else _MANY_SOURCES):
            found.problems.append(
                "`source` keeps changing; it must name the transmitter, or be left out of a pulse"
            )
        if self._late_s:
            when = f"{abs(self._late_s):.1f} s {'late' if self._late_s > 0 else 'early'}"
            found.notes.append(
                f"frames come {when} by their `time`, so they may not get the attitude of that "
                "moment; see nmea.receiver_clock"
            )
        if still := self._still.frames:
            found.notes.append(
                f"{still} frames have no roll or pitch, which is right only for an array "
                "that stands still; on a ship, send them or set nmea.endpoints"
            )
        if without_bearing := self._without_bearing.frames:
            found.notes.append(
                f"{without_bearing} frames have attitude but no bearing_deg, so their sources' "
                "bearings are sought from the roll; a transmitter listed with its position gets "
                "its bearing and range from NMEA"
            )
        if self._without_rate:
            found.notes.append(
                f"{self._without_rate} pulses have no sample_rate_hz, which gives a radar's "
                "carrier and pulse width"
            )
        if self._targets is not None:
            found.notes.append(f"its frames list {self._targets} targets")
        elif self._pulses and not self._settings.nmea.endpoints:
            found.notes.append(
                "radars get no ranges without targets; send AIS, TTM or TLL to nmea.endpoints"
            )
        self._judge_aids(found)
        return found

    def _judge_aids(self, found: Findings) -> None:
        found.notes += [f"{field} is left out: {why}" for field, why in self._left_out.items()]
        words = {
            (True, True): "have eirp_dbm and unit_dbm, so their level counts",
            (True, False): "have eirp_dbm, which counts only with unit_dbm; see `levels`",
            (False, True): "have unit_dbm, which counts with a marine radar or with eirp_dbm; "
            "see `transmitters`",
        }
        found.notes += [f"{n} frames {words[has]}" for has, n in self._levels.items() if any(has)]

    def _summary(self, duration_s: float) -> str:
        kind = "frames" if not self._antennas else "frames and levels" if self._last else "levels"
        text = f"{self._usable} of {self._frames} {kind} usable"
        text += f", {self._frames / duration_s:.1f} a second"
        text += f"; {len(self._antennas)} antenna(s)" * bool(self._antennas)
        names = sorted(self._sources)
        listed = ", ".join(names[:_NAMES_SHOWN]) + (", ..." if len(names) > _NAMES_SHOWN else "")
        if self._last is None:
            return text + f"; sources: {listed}" * bool(names)
        samples, elements = self._last.samples.shape
        heard = [f"sources: {listed}"] if names else []
        heard += [f"{self._pulses} unnamed pulses"] if self._pulses else []
        return (
            f"{text}; {elements} elements by {samples} samples at "
            f"{self._last.frequency_hz / 1e9:.4g} GHz; {'; '.join(heard)}"
        )

    def _why_nothing(self, duration_s: float) -> str:
        if self.events["refused"]:
            return f"the handshake failed; {REFUSAL_ADVICE}"
        if self.events["disconnected"]:
            return f"the link keeps dropping; is a message over {MAX_PART_BYTES} bytes?"
        if self._weather_messages:
            return "only weather comes; if the ship has no radio, set no_receiver"
        if self.events["connected"]:
            return (
                f"connected, but nothing came in {duration_s:.3g} s; is the receiver sending? "
                "A triggered one sends only while it hears a radar"
            )
        return "nothing answers there; the receiver must be running, and must bind this endpoint"

    def _judge_link(self, found: Findings, duration_s: float) -> None:
        limit = self._settings.link.max_frames_per_s
        if self._frames / duration_s > limit:
            found.problems.append(f"over {limit:g} frames a second; see link.max_frames_per_s")
        if count := self._filter_counts["seq_gap"]:
            found.problems.append(f"{count} frames were lost on the way, going by seq")
        if count := self._filter_counts["level_gap"]:
            found.problems.append(f"{count} levels were lost on the way, going by seq")
        if (count := self._filter_counts["restart"]) > 1:
            found.problems.append(f"seq went back {count} times; it must count all the frames")
        if count := self.events["disconnected"]:
            found.problems.append(f"the link dropped {count} times")

    def _judge_clock(self, found: Findings) -> None:
        if not self._off_clock:
            return
        offset_s = statistics.median(self._offsets_s)
        text = f"timestamps are {abs(offset_s):.1f} s {'ahead of' if offset_s > 0 else 'behind'} "
        if self._filter_counts["clock_step"]:
            found.notes.append(f"{text}this machine's clock; the daemon follows the offset")
        else:
            found.problems.append(
                f"{text}this machine's clock, and no steady offset was seen; "
                "listen for longer, and check that `time` is in seconds and runs at real speed"
            )


def _weather_findings(weather: WeatherReading) -> Findings:
    found = Findings(", ".join(f"{key} {value:g}" for key, value in weather_map(weather).items()))
    missing, evidence = ", ".join(missing_sensors(weather)), observe_weather(weather)
    if evidence is None:
        found.notes.append(f"too little to use without {missing}" if missing else "it is unusable")
        return found
    low_m, high_m = evidence.interval_m
    found.notes.append(
        f"alone, it puts the evaporation duct at {evidence.evaporation_height_m:.0f} m "
        f"(90 %: {low_m:.0f} to {high_m:.0f})"
    )
    if missing:
        found.notes.append(f"{missing} is missing, which widens that")
    if weather.air_height_m is None or weather.wind_height_m is None:
        found.notes.append("set weather.air_height_m and weather.wind_height_m")
    return found
