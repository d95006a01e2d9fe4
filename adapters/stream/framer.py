"""Searches an unbroken run of samples for pulses, and leaves the rest to the timer's blocks."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ductwatch.adapters.messages.frame import MAX_FRAME_BYTES, Frame, quick_frame
from ductwatch.adapters.stream.blocks import Reblocker
from ductwatch.adapters.stream.budget import PulseBudget
from ductwatch.adapters.stream.bursts import (
    QUIET_SAMPLES,
    Bursts,
    Found,
    search_capture,
    search_stretch,
)
from ductwatch.solver.arrays import Complexes, Floats

LEAST_SEARCHED_RATE_HZ = 20e3  # any slower, and a radar's pulses leave no quiet samples between
_LONGEST_PULSE_S = 150e-6  # solid-state marine radars reach about 100 microseconds
_LEAST_LONGEST = 8  # a filter draws even the shortest pulse out over some samples
# The reach on each side of a burst, over which it must stand out, is this many longest pulses.
_REACH, _LEAST_REACH = 6, 384
_STRETCH_REACHES = 10  # are searched at once: 9 ms. The last and the first are searched twice.
_LEAST_ROWS_PER_ELEMENT = 8  # to learn a background from
_NOISE_FRAMES_PER_S = 100.0  # between pulses; enough to show a signal that is weak or on tune


@dataclass
class PulseHistory:
    """What outlasts a break in the stream."""

    heard: bool = False
    budget: PulseBudget = field(default_factory=PulseBudget)


@dataclass(frozen=True)
class Tuning:
    """What the samples of a run have in common."""

    frequency_hz: float
    rate_hz: float
    elements: int
    heights_m: Floats | None = None

    @property
    def longest(self) -> int:
        """The samples in the longest pulse."""
        fitting = MAX_FRAME_BYTES // (8 * self.elements) - 2 * QUIET_SAMPLES
        return min(max(math.ceil(_LONGEST_PULSE_S * self.rate_hz), _LEAST_LONGEST), fitting)

    @property
    def reach(self) -> int:
        """A run that is shorter than this can be searched only as a capture."""
        return max(_REACH * self.longest, _LEAST_REACH, _LEAST_ROWS_PER_ELEMENT * self.elements)


def frame_capture(
    samples: Complexes, time: float, tuning: Tuning, history: PulseHistory
) -> list[Frame]:
    """The pulses in what a trigger has captured. `time` is that of the first sample."""
    return _pulse_frames(samples, search_capture(samples, tuning.longest), time, tuning, history)


def _pulse_frames(
    samples: Complexes,
    pulses: Bursts,
    time: float,
    tuning: Tuning,
    history: PulseHistory,
    cleaned: Callable[[Complexes], Complexes] = np.copy,
) -> list[Frame]:
    if not len(pulses.starts):
        return []
    history.heard = True
    starts, stops = pulses.where(history.budget.admit(samples, pulses, time, tuning.rate_hz))
    return [
        quick_frame(
            time + start / tuning.rate_hz,
            None,
            tuning.frequency_hz,
            cleaned(samples[max(start - QUIET_SAMPLES, 0) : stop + QUIET_SAMPLES]),
            tuning.heights_m,
            sample_rate_hz=tuning.rate_hz,
        )
        for start, stop in zip(starts.tolist(), stops.tolist(), strict=True)
    ]


class Framer:
    """Frames from an unbroken run. It holds some samples back, until `finish` ends the run.

    Until a pulse has been heard, the blocks are just those that the timer alone would give.
    """

    def __init__(self, blocks: Reblocker, tuning: Tuning, history: PulseHistory) -> None:
        self.blocks = blocks
        self._tuning = tuning
        self._history = history
        self._stride = blocks.stride
        self._searched = tuning.rate_hz >= LEAST_SEARCHED_RATE_HZ
        self._reach = tuning.reach
        self._size = _STRETCH_REACHES * self._reach
        self._buffer = np.empty((0, tuning.elements), np.complex64)
        # Places in the buffer: its end, and the ends of the timer's samples and of the last pulse.
        self._held = self._passed = self._framed = 0
        self._clock = 0.0, 0  # a time, and its place
        self._cluttered = False

    def feed(self, samples: Complexes, start_time: float, end_time: float) -> list[Frame]:
        if not self._searched:
            return self.blocks.feed(samples, start_time, end_time)
        self._clock = start_time, self._held
        frames = []
        while len(samples):
            room = self._size - self._held
            self._hold(samples[:room])
            samples = samples[room:]
            if self._held == self._size:
                frames += self._search(self._size - self._reach)
                self._keep(2 * self._reach)
        return frames

    def finish(self) -> list[Frame]:
        if self._held >= self._reach:
            return self._search(self._held)
        if self._history.heard:  # too few to search, and they may hold a pulse
            return []
        return self.blocks.feed(self._buffer[: self._held], self._time(0), self._time(self._held))

    def _hold(self, piece: Complexes) -> None:
        end = self._held + len(piece)
        if end > len(self._buffer):  # it grows, since a run may be far shorter than a stretch
            grown = np.empty((min(4 * end, self._size), self._tuning.elements), np.complex64)
            grown[: self._held] = self._buffer[: self._held]
            self._buffer = grown
        self._buffer[self._held : end] = piece
        self._held = end

    def _keep(self, count: int) -> None:
        shift = self._held - count
        self._buffer[:count] = self._buffer[shift : self._held]
        self._held, self._passed, self._framed = count, self._passed - shift, self._framed - shift
        self._clock = self._clock[0], self._clock[1] - shift

    def _time(self, place: int) -> float:
        time, known = self._clock
        return time + (place - known) / self._tuning.rate_hz

    @np.errstate(all="ignore")
    def _search(self, end: int) -> list[Frame]:
        """The frames that start before `end`."""
        samples, tuning = self._buffer[: self._held], self._tuning
        found = search_stretch(samples, tuning.longest, self._reach, self._cluttered)
        self._cluttered = found.cluttered
        # A pulse's start may move by a sample between two searches, so they overlap a little.
        first = max(self._framed, self._passed - tuning.longest)
        pulses = found.pulses.where((found.pulses.starts >= first) & (found.pulses.starts < end))
        self._framed = int(pulses.stops.max(initial=self._framed))
        frames = []
        if found.loud is not None:
            forecast = found.background.forecast(samples, found.loud)
            cleaned = forecast.removed_from if forecast else np.copy
            frames = _pulse_frames(samples, pulses, self._time(0), tuning, self._history, cleaned)
        return sorted(frames + self._blocks(found, end), key=lambda frame: frame.time)

    def _blocks(self, found: Found, end: int) -> list[Frame]:
        start, self._passed = self._passed, end
        wary = self._history.heard and not self.blocks.splits
        sparse = math.ceil(self._tuning.rate_hz / _NOISE_FRAMES_PER_S)
        if wary and sparse > self._stride:
            self.blocks.stride = self._stride if found.background.holds_signal else sparse
        loud = None if found.loud is None else found.loud[start:end]
        frames = self.blocks.feed(self._buffer[start:end], self._time(start), self._time(end), loud)
        return [frame for frame in frames if not wary or found.background.explains(frame.samples)]
