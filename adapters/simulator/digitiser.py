"""The triggered digitiser, which turns radars' pulses into frames."""

import math
from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np

from ductwatch.adapters.simulator.flaws import Flaws
from ductwatch.adapters.simulator.fleet import Fleet
from ductwatch.adapters.simulator.pulses import KNOTS_S, STRETCH_S, Airwaves, Pulses, joined
from ductwatch.adapters.simulator.scenario import HOWL_DB, Scenario
from ductwatch.adapters.simulator.voyage import Voyage, motion_table
from ductwatch.solver.arrays import Complexes, Floats, power

_QUIET_SAMPLES = 4  # before the pulse that set off the trigger, and at least as many after
_READING_KEYS = ("roll_deg", "pitch_deg", "heave_m", "heading_deg")

Capture = tuple[float, str | None, Complexes, dict[str, Any]]
"""The time of its first sample, its source, its samples, and the motion sensor's reading."""


class Captures:
    """They are made a stretch at a time, so they do not depend on how they are asked for."""

    def __init__(
        self,
        scenario: Scenario,
        voyage: Voyage,
        fleet: Fleet,
        gains: Complexes,
        flaws: Flaws,
        rng: np.random.Generator,
    ) -> None:
        self._scenario, self._voyage, self._gains = scenario, voyage, gains.astype(np.complex64)
        waves, self._noise, self._sensor, self._oscillators = rng.spawn(4)
        self._flaws, self._airwaves = flaws, Airwaves(scenario, voyage, fleet, flaws, waves)
        self._names = {
            number: vessel.name
            for number, vessel in enumerate(scenario.vessels)
            if vessel.radar and vessel.radar.named
        }
        self._sensor_noise = self._sensor.normal(size=4)
        self._ready: deque[Capture] = deque()
        self._held: list[Pulses] = []  # their frame was still open when the last stretch ended
        self._made_s = 0.0

    def until(self, until_s: float) -> Iterator[Capture]:
        while True:
            if self._ready:
                if self._ready[0][0] >= until_s:
                    return
                yield self._ready.popleft()
            elif self._made_s >= until_s + self._reach_s:
                return
            else:
                self._ready.extend(self._stretch())

    @property
    def _reach_s(self) -> float:
        """How long before the end of a stretch a frame may start, and yet belong to the next."""
        digitiser = self._scenario.digitiser
        return 2 * digitiser.max_samples / digitiser.sample_rate_hz

    def _stretch(self) -> list[Capture]:
        start_s, self._made_s = self._made_s, self._made_s + STRETCH_S
        sensed = self._sensed(start_s)
        parts = [part for part in (*self._held, *self._airwaves.stretch(start_s)) if len(part.at_s)]
        if not parts:
            return []
        pulses = joined(parts)
        frame_of, opens_s, lengths = self._frames(pulses)
        closes_s = opens_s + (lengths + _QUIET_SAMPLES) / self._scenario.digitiser.sample_rate_hz
        done = closes_s < self._made_s
        self._held = [pulses.take(~done[frame_of])]
        samples: dict[int, Complexes] = {}
        for length in np.unique(lengths[done]).tolist():
            alike = done & (lengths == length)
            numbers, within = np.flatnonzero(alike), alike[frame_of]
            rows = np.searchsorted(numbers, frame_of[within])
            made = self._samples(pulses.take(within), rows, opens_s[alike], length)
            samples.update(zip(numbers.tolist(), map(np.copy, made), strict=True))
        first = np.searchsorted(frame_of, np.flatnonzero(done))
        times_s, senders = opens_s[done].tolist(), pulses.vessel[first].tolist()
        readings = self._readings(opens_s[done], start_s, sensed)
        return [
            (at_s, self._names.get(int(sender)), samples[number], reading)
            for number, (at_s, sender, reading) in enumerate(
                zip(times_s, senders, readings, strict=True)
            )
        ]

    def _frames(self, pulses: Pulses) -> tuple[Any, Floats, Any]:
        """Each pulse's frame, and each frame's start and length. An open frame takes in more."""
        digitiser, rate_hz = self._scenario.digitiser, self._scenario.digitiser.sample_rate_hz
        starts = np.floor(pulses.at_s * rate_hz).astype(int) - _QUIET_SAMPLES
        ends = np.ceil((pulses.at_s + pulses.width_s) * rate_hz).astype(int) + _QUIET_SAMPLES
        frame_of: list[int] = []
        opens: list[int] = []
        lengths: list[int] = []
        for start, end in zip(starts.tolist(), ends.tolist(), strict=True):
            if not opens or start + _QUIET_SAMPLES >= opens[-1] + lengths[-1]:
                opens.append(start)
                lengths.append(0)
            whole = math.ceil((end - opens[-1]) / digitiser.samples) * digitiser.samples
            lengths[-1] = min(max(lengths[-1], whole), digitiser.max_samples)
            frame_of.append(len(opens) - 1)
        return np.array(frame_of), np.array(opens) / rate_hz, np.array(lengths)

    def _samples(self, pulses: Pulses, frame_of: Any, opens_s: Floats, length: int) -> Complexes:
        """(frames, samples, elements)"""
        digitiser, array = self._scenario.digitiser, self._scenario.array
        sample_s, width_s = 1 / digitiser.sample_rate_hz, pulses.width_s[:, None]
        since_s = (opens_s[frame_of] - pulses.at_s)[:, None] + sample_s * np.arange(length)
        # An edge takes one sample, as it would behind the receiver's filter.
        envelope = np.clip(np.minimum(since_s, width_s - since_s) / sample_s + 0.5, 0, 1)
        off_tune_hz = pulses.carrier_hz[:, None] - digitiser.frequency_hz
        turns = since_s * (off_tune_hz + pulses.chirp_hz[:, None] * (since_s / width_s - 1) / 2)
        turns += self._noise.random((len(turns), 1))
        waves = (envelope * np.exp(2j * math.pi * turns)).astype(np.complex64)

        first = np.diff(frame_of, prepend=-1) > 0
        signal = waves[first, :, None] * pulses.rows[first, None]
        for later in np.flatnonzero(~first):
            signal[frame_of[later]] += np.outer(waves[later], pulses.rows[later])
        noise_level = 10 ** ((array.noise_dbm - array.unit_dbm) / 20)
        samples = self._white(signal.shape, noise_level)
        for fault in array.faults:
            on = (fault.start_s <= opens_s) & (opens_s < fault.stop_s)
            if fault.fault == "howling":
                howl = np.sqrt(power(signal[on]).mean((1, 2)))[:, None] * 10 ** (HOWL_DB / 20)
                samples[on, :, fault.element] += howl * self._white((len(howl), length), 1.0)
                continue
            signal[on, :, fault.element] = 0
            if fault.fault == "silent":
                samples[on, :, fault.element] = 0
        samples += signal
        samples *= self._gains
        samples = self._flaws.turned(samples, self._oscillators)
        full_scale, parts = noise_level * 10 ** (digitiser.full_scale_db / 20), samples.view("f4")
        np.clip(parts, -full_scale, full_scale, out=parts)
        return self._flaws.detected(samples)

    def _white(self, shape: tuple[int, ...], level: float) -> Complexes:
        parts = self._noise.standard_normal((*shape, 2), np.float32)
        parts *= level / math.sqrt(2)
        return parts.view(np.complex64)[..., 0]

    def _sensed(self, start_s: float) -> Floats:
        """The sensor's noise wanders from one draw to the next, so a sweep's pulses share it."""
        before, self._sensor_noise = self._sensor_noise, self._sensor.normal(size=4)
        readings = []
        for since_s in KNOTS_S.tolist():
            blend = math.pi / 2 * since_s / STRETCH_S
            noise = (math.cos(blend) * before + math.sin(blend) * self._sensor_noise).tolist()
            readings.append(self._voyage.sensed(self._scenario.sensor, start_s + since_s, noise))
        return motion_table(readings)

    def _readings(self, at_s: Floats, start_s: float, sensed: Floats) -> list[dict[str, Any]]:
        sensor = self._scenario.sensor
        values = np.array([np.interp(at_s, start_s + KNOTS_S, row) for row in sensed])
        values[-1] %= 360
        return [
            dict(zip(_READING_KEYS, reading, strict=True))
            if sensor.output == "frames" and not sensor.out_at(time_s)
            else {}
            for time_s, reading in zip(at_s.tolist(), values.T.tolist(), strict=True)
        ]
