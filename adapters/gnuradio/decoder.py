"""Frames from the messages of a stock `zeromq.pub_sink` that carries a vector stream.

A flowgraph with a trigger sends only captures. It tags the first item of each with its length and
its `rx_time`, so the samples between them are an overflow in all but name.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ductwatch.adapters.errors import FrameError
from ductwatch.adapters.gnuradio.radio import ArrivalClock, RadioState, SampleClock
from ductwatch.adapters.gnuradio.rings import RingWatch
from ductwatch.adapters.gnuradio.tags import (
    MAGIC,
    Header,
    Tag,
    is_frame_message,
    read_header,
    tag_header,
)
from ductwatch.adapters.gnuradio.width import VALUE_BYTES, WidthByIndex, WidthByRate
from ductwatch.adapters.messages.frame import (
    MAX_FRAME_BYTES,
    Frame,
    check_frame,
    quick_frame,
    repeated_samples,
)
from ductwatch.adapters.stream import UNNAMED_SOURCE, Blocking, Reblocker
from ductwatch.adapters.stream.framer import Framer, PulseHistory, Tuning, frame_capture
from ductwatch.solver.arrays import Complexes

CAPTURE_KEY = "capture_len"
_MAX_TAGGED_ITEMS = 64  # in one message; each costs a new set of mixers


@dataclass(frozen=True)
class StreamFormat:
    """What the wire does not say. The fields mean what the settings of the same names mean."""

    channels: int
    pass_tags: bool
    blocking: Blocking
    frequency_hz: float | None = None
    sample_rate_hz: float | None = None
    converter_hz: float = 0.0
    use_rx_time: bool = False


@dataclass
class _Capture:
    """One that has not all come yet."""

    missing: int
    pieces: list[Complexes] = field(default_factory=list)


class StreamDecoder:
    """Holds the state of one sink's stream, for one thread.

    Samples that were lost show as a jump in the frames' `seq`.
    """

    def __init__(self, form: StreamFormat, name: str = UNNAMED_SOURCE) -> None:
        self._form = form
        self._name = name
        self._by_index = WidthByIndex(form.channels)
        self._by_rate = WidthByRate(form.channels, form.sample_rate_hz or 1.0)
        self._ring = RingWatch(form.channels)
        self._clock = ArrivalClock()
        self._radio = RadioState(form.frequency_hz, form.sample_rate_hz, form.converter_hz)
        self._sample_clock = SampleClock()
        self._history = PulseHistory()
        self._run: Framer | None = None
        self._triggered = False
        self._capture: _Capture | None = None
        self._frames: list[Frame] = []
        self._errors: list[FrameError] = []
        self._to_skip = self._last_index = self._next_index = self._seq = 0

    def feed(self, parts: Sequence[bytes], wall_s: float) -> list[Frame]:
        """The frames that one message completes. `wall_s` is when it arrived.

        A frame that is not usable is counted as lost, unless that leaves none.
        """
        try:
            header, payload = self._open(parts)
            self._decode(header, payload, wall_s)
        except FrameError:
            self._cut()
            raise
        frames, errors, self._frames, self._errors = self._frames, self._errors, [], []
        if errors and not frames:
            raise errors[0]
        return frames

    def _open(self, parts: Sequence[bytes]) -> tuple[Header, memoryview]:
        if is_frame_message(parts):
            detail = 'it is "gnuradio", but the receiver sends frames; set it to "frames"'
            raise FrameError("bad_stream", "feed_format", detail)
        if len(parts) not in (1, 2):
            detail = f"it has {len(parts)} parts, and a PUB Sink sends one or two"
            raise FrameError("bad_stream", "message", detail)
        body = parts[-1]
        if self._form.pass_tags and body.startswith(MAGIC):
            header = read_header(body)
        elif self._form.pass_tags or tag_header(body):
            state, sink = ("true", "no") if self._form.pass_tags else ("false", "a")
            detail = f"it is {state}, but the sink sends {sink} tag header; match its Pass Tags"
            raise FrameError("bad_stream", "gnuradio.pass_tags", detail)
        else:
            header = Header(self._next_index, [], 0)
        return header, memoryview(body)[header.size_bytes :]

    def _decode(self, header: Header, payload: memoryview, wall_s: float) -> None:
        items = len(payload) // (VALUE_BYTES * self._form.channels)
        lost = header.first_index - self._next_index
        restarted = header.first_index < self._last_index
        self._last_index, self._next_index = header.first_index, header.first_index + items
        if restarted:
            self._radio.forget()
            self._clock.restart()
            self._triggered = False
        if lost:
            self._cut(max(lost, 0))
        if not self._triggered and any(tag.key == CAPTURE_KEY for tag in header.tags):
            self._triggered, self._run = True, None  # what it holds is the end of a capture
        try:
            if self._form.pass_tags:
                trusted = self._by_index.trusts(header.first_index, len(payload))
            else:
                trusted = self._by_rate.trusts(wall_s, len(payload))
            runs = _tags_by_position(header, items)
        except FrameError:
            self._radio.read(header.tags)  # a radio sends them only once
            raise
        # Captures are cut at the same places on each turn, so their frames show a ring.
        if frozen := trusted and not self._triggered and self._ring.repeats(payload, wall_s):
            self._errors.append(repeated_samples())
        if frozen or not trusted:
            self._radio.read(header.tags)
            self._radio.require()
            self._cut()
            self._clock.restart()
            return
        samples = np.frombuffer(payload, "<c8").reshape(items, self._form.channels)
        for (start, tags), stop in zip(runs.items(), [*runs, items][1:], strict=True):
            skipped = 0.0
            if tags and (gap := self._radio.read(tags)):
                self._cut(0 if self._triggered else gap.skipped)
                skipped = gap.skipped if gap.measured else math.inf  # the arrival sets the time
            if tags and (length := _capture_length(tags, self._form.channels)):
                self._capture = _Capture(length)
            if self._radio.known or stop == items:
                skipped += max(lost, 0) if start == 0 else 0
                index = header.first_index + start
                self._take(samples[start:stop], index, skipped, items - stop, wall_s)

    def _take(
        self, samples: Complexes, index: int, lost: float, following: int, wall_s: float
    ) -> None:
        frequency_hz, rate_hz = self._radio.require()
        duration_s = len(samples) / rate_hz
        if not self._form.pass_tags and self._clock.paused(wall_s, duration_s):
            self._cut()
        span = self._clock.place(wall_s, duration_s, lost / rate_hz, following / rate_hz)
        radio_time = self._radio.radio_time(index) if self._form.use_rx_time else None
        time = self._sample_clock.place(span[0], lost, len(samples), rate_hz)
        if radio_time is not None:
            span = radio_time, radio_time + duration_s
        elif self._history.heard:
            span = time, time + duration_s
        if self._triggered:
            self._collect(samples, span[0], Tuning(frequency_hz, rate_hz, self._form.channels))
            return
        if self._run is None:
            blocks = Reblocker(self._form.blocking, frequency_hz, rate_hz, self._name)
            blocks.to_skip = min(self._to_skip, blocks.stride)  # breaks do not add frames
            tuning = Tuning(frequency_hz, rate_hz, self._form.channels)
            self._run = Framer(blocks, tuning, self._history)
        self._number(self._run.feed(samples, *span))

    def _collect(self, samples: Complexes, time: float, tuning: Tuning) -> None:
        if (capture := self._capture) is None:
            return  # its start was lost
        capture.pieces.append(samples[: capture.missing].copy())
        capture.missing -= len(capture.pieces[-1])
        if not capture.missing:
            self._capture = None
            whole = np.concatenate(capture.pieces)
            time -= (len(whole) - len(capture.pieces[-1])) / tuning.rate_hz
            self._number(frame_capture(whole, time, tuning, self._history))

    def _cut(self, lost: int = 0) -> None:
        """End the run and drop the unfinished block, so that no frame spans a break."""
        run, self._run, self._capture = self._run, None, None
        if run is not None:
            self._number(run.finish())
            blocks = run.blocks
            self._to_skip = max(blocks.to_skip - lost, 0)
            self._seq += min(-(-lost // blocks.stride), 2**20) * len(blocks.carriers_hz)
        elif self._triggered and lost:
            self._seq += 1  # at least

    def _number(self, frames: list[Frame]) -> None:
        for frame in frames:
            self._seq += 1
            fields = frame.time, frame.source, frame.frequency_hz, frame.samples
            numbered = quick_frame(*fields, seq=self._seq, sample_rate_hz=frame.sample_rate_hz)
            try:
                self._frames.append(check_frame(numbered))
            except FrameError as error:
                self._errors[:] = self._errors or [error]
            if frame.source is None:
                self._sample_clock.heard_pulse(frame.time)


def _capture_length(tags: list[Tag], channels: int) -> int:
    """Of the capture that starts at these tags, or 0."""
    most = MAX_FRAME_BYTES // (VALUE_BYTES * channels)
    for tag in tags:
        if tag.key == CAPTURE_KEY:
            if type(tag.value) is not int or not 1 <= tag.value <= most:
                detail = f"{CAPTURE_KEY} must be a whole number of samples from 1 to {most}"
                raise FrameError("bad_stream", "tags", detail)
            return tag.value
    return 0


def _tags_by_position(header: Header, items: int) -> dict[int, list[Tag]]:
    """The tags that matter, by their item's place in the message, in order from 0."""
    if not header.tags:  # as in nearly every message
        return {0: []}
    runs: dict[int, list[Tag]] = defaultdict(list, {0: []})
    for tag in sorted(header.tags, key=lambda tag: tag.index):
        if tag.key in (*RadioState.KEYS, CAPTURE_KEY):
            runs[max(min(tag.index - header.first_index, items - 1), 0)].append(tag)
    captures = sum(tag.key == CAPTURE_KEY for tag in header.tags)
    if len(runs) - captures > _MAX_TAGGED_ITEMS:
        raise FrameError("bad_stream", "tags", f"over {_MAX_TAGGED_ITEMS} items carry radio tags")
    return runs
