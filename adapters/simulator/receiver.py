"""The simulated receiver: frames or levels, and NMEA, the same for the same seed."""

import heapq
import math
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from ductwatch.adapters.messages.frame import Frame, WeatherMessage
from ductwatch.adapters.messages.level import Level, Message
from ductwatch.adapters.nmea.geodesy import Position
from ductwatch.adapters.simulator.digitiser import Captures
from ductwatch.adapters.simulator.fields import Fields
from ductwatch.adapters.simulator.flaws import Flaws
from ductwatch.adapters.simulator.fleet import Fleet
from ductwatch.adapters.simulator.levels import LevelReceiver
from ductwatch.adapters.simulator.nmea import (
    attitude_sentences,
    position_sentence,
    weather_sentences,
)
from ductwatch.adapters.simulator.scenario import HOWL_DB, Scenario, Source
from ductwatch.adapters.simulator.voyage import Voyage, WeatherStation
from ductwatch.adapters.simulator.weather import Air, air_at
from ductwatch.solver.air.weather import WeatherReading
from ductwatch.solver.arrays import Complexes, Floats, power
from ductwatch.solver.looks.leans import element_motion
from ductwatch.solver.physics import wavenumber_per_m
from ductwatch.solver.propagation.reflection import two_ray_iq

_NAP_S = 0.1
_Event = TypeVar("_Event")


class Simulator:
    """Each method that takes `until_s` goes on from where its last call stopped."""

    def __init__(self, scenario: Scenario | None = None, seed: int = 0) -> None:
        self.scenario = scenario = scenario or Scenario()
        root = np.random.default_rng(seed)
        fixed, self._signals, self._readings, self._talk = root.spawn(4)
        eddies, weather, levels = root.spawn(3)
        self.voyage = Voyage(scenario.ship, fixed)
        self._fields = Fields(scenario, self.voyage, eddies)
        self._station = WeatherStation(scenario.instruments, weather)
        self._unit_error_db = levels.normal(0, scenario.sensor.unit_error_db)
        self._eirp_errors_db = levels.normal(
            0, scenario.sensor.eirp_error_db, len(scenario.sources)
        )
        array = scenario.array
        self._heights_m = np.array(array.heights_m, float)
        level, phase = fixed.normal(size=(2, len(self._heights_m)))
        turn = math.radians(array.phase_error_deg) * phase
        self.gains: Complexes = 10 ** (array.gain_error_db * level / 20) * np.exp(1j * turn)
        self._scatter = _white(fixed, len(scenario.sources), len(self._heights_m))
        self._due = sorted((s.start_s, number, 0) for number, s in enumerate(scenario.sources))
        self._frames_sent = self._readings_sent = self._weather_sent = 0
        traffic, pulses = root.spawn(2)
        built, self._oscillators = root.spawn(2)
        self.flaws = Flaws(array, built)
        self.gains *= self.flaws.steps
        self._groups = array.declared_groups
        self._fleet = Fleet(scenario, self.voyage, traffic)
        self._captures: Captures | None = None
        self._levels: LevelReceiver | None = None
        if scenario.antennas:
            self._levels = LevelReceiver(scenario, self.voyage, self._fields, self._fleet, pulses)
            self._due = []
        elif scenario.vessels or scenario.own_radar:
            self._captures = Captures(
                scenario, self.voyage, self._fleet, self.gains, self.flaws, pulses
            )
        self._targets_due_s = self._weather_due_s = 0.0
        self._weather: WeatherReading | None = None  # as pulses' frames carry it

    @property
    def positions(self) -> dict[str, Position]:
        """Where each source is, as the configuration would list it."""
        names = (source.name for source in self.scenario.sources)
        return dict(zip(names, self._fields.positions, strict=True))

    def air(self, at_s: float) -> Air:
        """The truth."""
        return air_at(self.scenario.weather, at_s)

    def sightings(self, at_s: float) -> dict[str, tuple[float, float]]:
        """The truth: each vessel's bearing from the bow, and its range."""
        heading_deg, places = self.voyage.attitude(at_s).heading_deg, self._fleet.places(at_s)
        return {
            vessel.name: ((bearing_deg - heading_deg) % 360, range_m)
            for vessel, (bearing_deg, range_m) in zip(self.scenario.vessels, places, strict=True)
        }

    def elapsed_s(self, time: float) -> float:
        """The simulated clock at a frame's or an update's `time`."""
        return time - self.scenario.start_time - self.scenario.receiver_clock_offset_s

    def frames(self, until_s: float) -> Iterator[Frame]:
        return (frame for _, frame in self._timed_frames(until_s))

    def levels(self, until_s: float) -> Iterator[Level]:
        """Of a scenario that has `antennas`."""
        return (level for _, level in (self._levels.until(until_s) if self._levels else ()))

    def messages(self, until_s: float) -> Iterator[tuple[float, Message]]:
        """All that the receiver sends, with its time. Beside levels, weather goes by itself."""
        if not self._levels:
            yield from self._timed_frames(until_s)
            return
        for at_s, level in self._levels.until(until_s):
            if (weather := self._new_weather(at_s)) is not None:
                yield at_s, WeatherMessage(level.time, weather)
            yield at_s, level

    def _new_weather(self, at_s: float) -> WeatherReading | None:
        instruments = self.scenario.instruments
        if instruments.output != "frames" or at_s < self._weather_due_s:
            return None
        self._weather_due_s, truth = at_s + instruments.interval_s, self.air(at_s).reading
        self._weather = truth and self._station.read(truth, at_s)
        return self._weather

    def sentences(self, until_s: float) -> Iterator[tuple[float, bytes]]:
        """Each NMEA datagram with the time at which it is sent. There is a fix once a second."""
        streams = self._motion_sentences(until_s), self._weather_sentences(until_s)
        return heapq.merge(*streams, self._fleet.sentences(until_s), key=lambda event: event[0])

    def events(self, until_s: float) -> Iterator[tuple[float, Message | bytes]]:
        """The receiver's messages and NMEA datagrams in order of time."""
        streams: list[Iterator[tuple[float, Message | bytes]]]
        streams = [self.sentences(until_s), self.messages(until_s)]
        return heapq.merge(*streams, key=lambda event: event[0])

    def _weather_sentences(self, until_s: float) -> Iterator[tuple[float, bytes]]:
        instruments, speed_m_per_s = self.scenario.instruments, self.scenario.ship.speed_m_per_s
        if instruments.output != "nmea":
            return
        while (at_s := self._weather_sent * instruments.interval_s) < until_s:
            self._weather_sent += 1
            if truth := self.air(at_s).reading:
                reading, attitude = self._station.read(truth, at_s), self.voyage.attitude(at_s)
                yield (
                    at_s,
                    weather_sentences(instruments, reading, attitude.heading_deg, speed_m_per_s),
                )

    def _motion_sentences(self, until_s: float) -> Iterator[tuple[float, bytes]]:
        sensor = self.scenario.sensor
        while sensor.output == "nmea" and (at_s := self._readings_sent / sensor.rate_hz) < until_s:
            self._readings_sent += 1
            if attitude := self.voyage.reading(sensor, at_s, self._talk):
                time = self.scenario.start_time + at_s
                datagram = attitude_sentences(sensor, attitude, time - sensor.delay_s)
                if at_s % 1 < 0.999 / sensor.rate_hz:
                    datagram += position_sentence(self.voyage.position(at_s), time)
                yield at_s, datagram

    def _timed_frames(self, until_s: float) -> Iterator[tuple[float, Frame]]:
        while self._due and self._due[0][0] < until_s:
            yield from self._pulse_frames(self._due[0][0])
            at_s, number, count = heapq.heappop(self._due)
            source = self.scenario.sources[number]
            if at_s < source.stop_s:
                next_s = source.start_s + (count + 1) * source.interval_s
                heapq.heappush(self._due, (next_s, number, count + 1))
                yield at_s, self._frame(number, at_s)
        yield from self._pulse_frames(until_s)

    def _pulse_frames(self, until_s: float) -> Iterator[tuple[float, Frame]]:
        scenario = self.scenario
        for at_s, name, samples, reading in self._captures.until(until_s) if self._captures else ():
            self._new_weather(at_s)
            frame = Frame(
                scenario.start_time + scenario.receiver_clock_offset_s + at_s,
                name,
                scenario.digitiser.frequency_hz,
                samples,
                self._heights_m if scenario.array.heights_in_frames else None,
                self._frames_sent,
                weather=self._weather,
                sample_rate_hz=scenario.digitiser.sample_rate_hz,
                phase_groups=self._groups,
                **reading,
                **self._targets(at_s),
            )
            self._frames_sent += 1
            yield at_s, frame

    def _targets(self, at_s: float) -> dict[str, Any]:
        """For the first frame of each second."""
        if at_s < self._targets_due_s or self.scenario.sensor.output != "frames":
            return {}
        self._targets_due_s = math.floor(at_s) + 1
        return {"targets": self._fleet.targets(at_s)}

    def _frame(self, number: int, at_s: float) -> Frame:
        scenario, source = self.scenario, self.scenario.sources[number]
        bearing_deg, range_m = self._fields.geometry(number, at_s)
        pattern = self._pattern(number, at_s, bearing_deg, range_m)
        frame = Frame(
            time=scenario.start_time + scenario.receiver_clock_offset_s + at_s,
            source=source.name,
            frequency_hz=source.frequency_hz,
            samples=self._samples(source, pattern, at_s, range_m),
            heights_m=self._heights_m if scenario.array.heights_in_frames else None,
            seq=self._frames_sent,
            phase_groups=self._groups,
        )
        self._frames_sent += 1
        sensor = scenario.sensor
        if sensor.output == "frames" and (
            attitude := self.voyage.reading(sensor, at_s, self._readings)
        ):
            frame = replace(
                frame,
                roll_deg=attitude.roll_deg,
                pitch_deg=attitude.pitch_deg,
                heave_m=attitude.mast_heave_m,
                bearing_deg=(bearing_deg - attitude.heading_deg) % 360,
            )
            if self._captures:
                frame = replace(frame, heading_deg=attitude.heading_deg, **self._targets(at_s))
        return self._with_aids(frame, number, at_s, range_m)

    def _with_aids(self, frame: Frame, number: int, at_s: float, range_m: float) -> Frame:
        scenario, source = self.scenario, self.scenario.sources[number]
        sensor = scenario.sensor
        if source.geometry_known or source.range_known:
            frame = replace(frame, range_m=self._readings.normal(range_m, sensor.range_noise_m))
        if source.geometry_known:
            height_m = self._readings.normal(source.height_m, sensor.source_height_noise_m)
            frame = replace(frame, source_height_m=height_m)
        if source.level_known and source.eirp_dbm is not None:
            frame = replace(
                frame,
                eirp_dbm=source.eirp_dbm + float(self._eirp_errors_db[number]),
                unit_dbm=scenario.array.unit_dbm + self._unit_error_db,
            )
        if scenario.instruments.output == "frames" and (truth := self.air(at_s).reading):
            frame = replace(frame, weather=self._station.read(truth, at_s))
        return frame

    def _pattern(self, number: int, at_s: float, bearing_deg: float, range_m: float) -> Complexes:
        """The field on the moving elements, over its rms on the elements at rest.

        For a source that has an `eirp_dbm`, it is over the field in free space.
        """
        source, ship = self.scenario.sources[number], self.scenario.ship
        if source.path == "injected":
            return np.ones(len(self._heights_m), complex)
        if source.path == "scattered":
            return np.asarray(self._scatter[number])

        def heard(height_m: Floats) -> Complexes:
            if source.path == "sight":
                return range_m * two_ray_iq(source.frequency_hz, source.height_m, range_m, height_m)
            return np.asarray(self._fields.field(number, at_s).iq(height_m)[0])

        attitude, at_rest_m = self.voyage.attitude(at_s), self._heights_m - ship.draught_change_m
        height_m, toward_m = element_motion(
            at_rest_m,
            attitude.roll_deg + ship.misalignment_deg[0],
            attitude.pitch_deg + ship.misalignment_deg[1],
            attitude.mast_heave_m,
            bearing_deg - attitude.heading_deg,
        )
        moved = heard(height_m) * np.exp(1j * wavenumber_per_m(source.frequency_hz) * toward_m)
        if self.flaws.depend_on_bearing:
            moved *= self.flaws.factors(source.frequency_hz, bearing_deg - attitude.heading_deg)
        if source.eirp_dbm is not None:
            return np.asarray(moved)
        return np.asarray(moved / math.sqrt(power(heard(at_rest_m)).mean()))

    def _amplitudes(self, source: Source, range_m: float) -> tuple[float, float]:
        """Of the signal where the pattern is 1, and of the noise."""
        if source.eirp_dbm is not None:
            array = self.scenario.array
            spreading = 2 * wavenumber_per_m(source.frequency_hz) * max(range_m, 1.0)
            level = 10 ** ((source.eirp_dbm - array.unit_dbm) / 20) / spreading
            return level, 10 ** ((array.noise_dbm - array.unit_dbm) / 20)
        level = 10 ** (source.level_db / 20)
        if source.snr_db == -math.inf:
            return 0.0, level
        return level, level * 10 ** (-source.snr_db / 20)

    def _samples(
        self, source: Source, pattern: Complexes, at_s: float, range_m: float
    ) -> Complexes:
        rng, (level, noise_level) = self._signals, self._amplitudes(source, range_m)
        signal = np.outer(level * _waveform(rng, source), pattern)
        noise = noise_level * _white(rng, *signal.shape)
        samples = signal + noise
        for fault in self.scenario.array.faults:
            if not fault.start_s <= at_s < fault.stop_s:
                continue
            if fault.fault == "howling":
                howl = math.sqrt(power(signal + noise).mean()) * 10 ** (HOWL_DB / 20)
                samples[:, fault.element] += howl * _white(rng, source.samples)
            else:
                samples[:, fault.element] = noise[:, fault.element] if fault.fault == "deaf" else 0
        samples = self.flaws.turned(samples * self.gains, self._oscillators)
        return np.asarray(self.flaws.detected(samples), np.complex64)


def in_real_time(
    events: Callable[[float], Iterable[tuple[float, _Event]]],
    start_time: float,
    duration_s: float,
    stopped: Callable[[], bool],
) -> Iterator[tuple[float, _Event]]:
    """Each of a simulator's events when it is due, counted from `start_time` on the wall clock."""
    started_s = time.monotonic() - (time.time() - start_time)

    def reached(at_s: float) -> bool:
        while not stopped() and (wait_s := started_s + at_s - time.monotonic()) > 0:
            time.sleep(min(wait_s, _NAP_S))
        return not stopped()

    # A second at a time, since the search for a next pulse has no end where no radar is heard.
    second = 0
    while second < duration_s and reached(second - 1):
        second += 1
        for at_s, event in events(min(second, duration_s)):
            if not reached(at_s):
                return
            yield at_s, event


def _white(rng: np.random.Generator, *shape: int) -> Complexes:
    return np.asarray((rng.normal(size=shape) + 1j * rng.normal(size=shape)) / math.sqrt(2))


def _waveform(rng: np.random.Generator, source: Source) -> Complexes:
    if source.modulation == "noise":
        return _white(rng, source.samples)
    turns: Floats
    if source.modulation == "qpsk":
        turns = rng.integers(4, size=source.samples) / 4
    else:
        turns = rng.uniform(-0.05, 0.05) * np.arange(source.samples)  # a little off tune
    return np.asarray(np.exp(2j * math.pi * (turns + rng.random())))
