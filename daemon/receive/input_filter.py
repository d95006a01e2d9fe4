"""Which of a receiver's frames may go on: those that are new, in order, timely and not too many."""

from collections import Counter, OrderedDict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

from ductwatch.adapters.errors import FrameError
from ductwatch.adapters.messages.frame import Frame, WeatherMessage
from ductwatch.adapters.messages.level import Level, Message
from ductwatch.daemon.config.service import MAX_DELAY_S
from ductwatch.daemon.receive.timestamps import LiveClock, RecordedClock, with_lookahead
from ductwatch.solver.air.weather import OLDEST_WEATHER_S

# Frames are remembered until they would be late anyway, within these numbers.
_FEWEST_REMEMBERED = 16_384
_MOST_REMEMBERED = 76_000  # more than arrive in MAX_DELAY_S at the default link.max_frames_per_s
_MARK_SAMPLES = 64
_REMEMBERED_SOURCES = 1024
_MAX_SEQ_GAP = 10**8  # half a day at 2,000 a second; a longer jump is a new count, not loss
# When this many frames in a row seem older than their source's last, that one was the odd one.
_MAX_REORDERED_RUN = 2
_LEVEL_DELAY_S = 60.0  # a level may be a mean, or wait for its receiver's next report


class _Newest(NamedTuple):
    time: float
    seq: int | None
    refusals: int = 0


class _Sequence:
    """Follows one kind of message by its seq, and counts those that never came as `gap`."""

    def __init__(self, counts: Counter[str], gap: str, max_delay_s: float) -> None:
        self.dropped = 0  # unread, since the message that `_counted` holds
        self._counts, self._gap, self._max_delay_s = counts, gap, max_delay_s
        self._counted: tuple[int, float] | None = None  # the highest seq, and that message's time

    def follow(self, message: Frame | Level) -> None:
        if message.seq is None:
            return
        if self._counted is not None:
            seq, time = self._counted
            missing = message.seq - seq - 1
            if missing < 0 and 0 <= time - message.time <= self._max_delay_s:
                self._counts["out_of_order"] += missing < -1
                return
            if 0 <= missing <= _MAX_SEQ_GAP:
                if missing > self.dropped:
                    self._counts[self._gap] += missing - self.dropped
            elif missing != -1:
                self._counts["restart"] += 1
        self._counted, self.dropped = (message.seq, message.time), 0


class InputFilter:
    """Refuses duplicates, reordered frames, backlogs and wrong timestamps, for one receiver.

    `counts` holds running totals of what it sees but does not refuse: `seq_gap` (frames that
    never came), `out_of_order` (frames that came after a higher seq), `restart` and `clock_step`.
    Levels have a seq of their own, and those that never came are `level_gap`.
    """

    def __init__(
        self, max_delay_s: float = MAX_DELAY_S, wall_clock: Callable[[], float] | None = None
    ) -> None:
        self.counts: Counter[str] = Counter()
        self._max_delay_s = max_delay_s
        self._clock = LiveClock(max_delay_s, wall_clock)
        self._weather_clock, self._wall_clock = LiveClock(max_delay_s, wall_clock), wall_clock
        self._last_weather: WeatherMessage | None = None
        self._seen: set[int] = set()
        self._seen_before: set[int] = set()
        self._seen_since = 0.0  # the time of the first frame in `_seen`
        self._newest: OrderedDict[tuple[str, float], _Newest] = OrderedDict()
        self._frame_seq = _Sequence(self.counts, "seq_gap", max_delay_s)
        self._level_seq = _Sequence(self.counts, "level_gap", max_delay_s)
        self._level_clock = LiveClock(max(max_delay_s, _LEVEL_DELAY_S), wall_clock)

    def admit(self, frame: Frame, arrived_s: float) -> None:
        """Raise FrameError unless the frame is new and timely. `arrived_s` is monotonic."""
        self._refuse_duplicate(frame)
        self._frame_seq.follow(frame)
        self._refuse_reordered(frame, stepped=self._clock.check(frame.time, arrived_s))

    def admit_level(self, level: Level, arrived_s: float) -> None:
        """The same for a level. Levels are summed, so their order does not matter."""
        with _of("level"):
            self._refuse_seen(hash(level), level.time, "level")
            self._level_seq.follow(level)
            self.counts["clock_step"] += self._level_clock.check(level.time, arrived_s)

    def admit_weather(self, message: WeatherMessage, arrived_s: float) -> WeatherMessage:
        """The message with its age, or a FrameError. A mean over minutes may well come late."""
        with _of("weather"):
            self._refuse_repeated(message)
            late_s = self._wall_clock() - message.time if self._wall_clock else 0.0
            if 0 <= late_s <= OLDEST_WEATHER_S:
                return replace(message, age_s=late_s)
            if self._weather_clock.check(message.time, arrived_s):
                self.counts["clock_step"] += 1
        return message

    def replay(
        self, frames: Iterable[Message | FrameError]
    ) -> Iterator[tuple[Message, float] | FrameError]:
        """Filter a recording. Each frame comes with its arrival on a clock that never goes back.

        That clock starts at the first frame's time and follows the timestamps, pauses included.
        """
        clock = RecordedClock(self._max_delay_s)
        for frame, following in with_lookahead(frames):
            if isinstance(frame, FrameError):
                self.note_dropped()
                yield frame
                continue
            try:
                if isinstance(frame, WeatherMessage):
                    with _of("weather"):
                        self._refuse_repeated(frame)
                        frame = replace(frame, age_s=clock.advance_seldom(frame.time, following))
                elif isinstance(frame, Level):
                    with _of("level"):
                        self._refuse_seen(hash(frame), frame.time, "level")
                        clock.advance_seldom(frame.time, following)
                else:
                    self._refuse_duplicate(frame)
                    self._frame_seq.follow(frame)
                    self._refuse_reordered(frame, stepped=clock.advance(frame.time, following))
            except FrameError as error:
                yield error
            else:
                yield frame, clock.now_s

    def note_dropped(self) -> None:
        """Note a message that was dropped unread, so that it does not count as a gap as well."""
        self._frame_seq.dropped += 1
        self._level_seq.dropped += 1

    def _refuse_repeated(self, message: WeatherMessage) -> None:
        if message == self._last_weather:
            raise FrameError("duplicate", "time", "this weather has been received before")
        self._last_weather = message

    def _refuse_duplicate(self, frame: Frame) -> None:
        # The samples tell apart frames that have no seq and share a timestamp. Some are taken
        # from every row, since a pulse may fill only one, and the quiet ones may be all zero.
        samples = frame.samples
        step = min(1 + samples.size // _MARK_SAMPLES, max(samples.shape[1] - 1, 1))
        some = samples.ravel()[::step].tobytes()
        mark = hash((frame.time, frame.source, frame.frequency_hz, frame.seq, some))
        self._refuse_seen(mark, frame.time, "frame")

    def _refuse_seen(self, mark: int, time: float, kind: str) -> None:
        if mark in self._seen or mark in self._seen_before:
            raise FrameError("duplicate", "time", f"this {kind} has been received before")
        if (count := len(self._seen)) >= _FEWEST_REMEMBERED and (
            count >= _MOST_REMEMBERED or abs(time - self._seen_since) > self._max_delay_s
        ):
            self._seen_before, self._seen = self._seen, set()
        if not self._seen:
            self._seen_since = time
        self._seen.add(mark)

    def _refuse_reordered(self, frame: Frame, stepped: bool) -> None:
        """Order holds within a source only: a receiver may work on several at once.

        Frames without a source may each be another radar's, so they have no order to keep.
        """
        if stepped:
            self.counts["clock_step"] += 1
            self._newest.clear()
        if frame.source is None:
            return
        source = frame.source, frame.frequency_hz
        newest = self._newest.get(source)
        if newest and 0 < newest.time - frame.time <= self._max_delay_s:
            if frame.seq is not None and newest.seq is not None:
                reordered = frame.seq < newest.seq
            else:
                reordered = newest.refusals < _MAX_REORDERED_RUN
            if reordered:
                self._newest[source] = newest._replace(refusals=newest.refusals + 1)
                detail = f"{newest.time - frame.time:.3g} s older than the source's last frame"
                raise FrameError("reordered", "time", detail)
        self._newest[source] = _Newest(frame.time, frame.seq)
        self._newest.move_to_end(source)
        if len(self._newest) > _REMEMBERED_SOURCES:
            self._newest.popitem(last=False)


@contextmanager
def _of(kind: str) -> Iterator[None]:
    try:
        yield
    except FrameError as error:
        raise FrameError(error.reason, f"{kind} {error.field}", error.detail) from None


class RateLimit:
    """A token bucket that holds one second's worth, so that a burst after a hiccup passes."""

    def __init__(self, per_s: float) -> None:
        self.per_s = per_s
        self._capacity = max(per_s, 1.0)
        self._tokens = self._capacity
        self._filled_s: float | None = None

    def allows(self, now_s: float) -> bool:
        if self._filled_s is not None:
            earned = self.per_s * (now_s - self._filled_s)
            self._tokens = min(self._tokens + earned, self._capacity)
        self._filled_s = now_s
        if self._tokens < 1:
            return False
        self._tokens -= 1
        return True
