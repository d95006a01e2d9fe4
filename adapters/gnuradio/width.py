"""Checks the configured number of channels, which is not on the wire.

Samples cut to the wrong width still look like samples, so none is used until it is borne out.
"""

import math

from ductwatch.adapters.errors import FrameError

VALUE_BYTES = 8  # complex64

_PERIOD_S = 1.0  # over which throughput is measured; a message's jitter is a few per cent of it
_RATE_TOLERANCE = 0.025
_PERIODS_TO_DISTRUST = 3  # a stall gives one slow period and one fast one, never three alike


def _wrong_width(channels: int, evidence: str) -> FrameError:
    return FrameError(
        "bad_stream",
        "gnuradio.channels",
        f"{channels} channels are configured, but {evidence}; gnuradio.channels and the length of "
        "array.heights_m must equal the vector length of a sink of complex type",
    )


def _count_items(payload_bytes: int, channels: int) -> int:
    items, rest = divmod(payload_bytes, channels * VALUE_BYTES)
    if rest:
        raise _wrong_width(channels, f"a message of {payload_bytes} bytes does not divide by that")
    return items


class WidthByIndex:
    """With tags, each message's index says how many items the one before it held."""

    def __init__(self, channels: int) -> None:
        self._channels = channels
        self._last: tuple[int, int] | None = None
        self._implied = 0.0
        self._trusted = False

    def trusts(self, first_index: int, payload_bytes: int) -> bool:
        last, self._last = self._last, (first_index, payload_bytes)
        items = first_index - last[0] if last else 0
        before, implied = self._implied, last[1] / VALUE_BYTES / items if last and items > 0 else 0
        self._implied = implied
        if implied == self._channels:
            self._trusted = True
        elif not 0 < implied < self._channels:  # loss makes it less; this is a restart or worse
            self._trusted = False
        # Only twice alike is proof, since a lost message also changes the ratio.
        if not self._trusted and implied == before != 0 and implied % 1 == 0:
            raise _wrong_width(self._channels, f"the stream has {implied:.0f}")
        if payload_bytes % (self._channels * VALUE_BYTES):
            self._trusted = False
        _count_items(payload_bytes, self._channels)
        return self._trusted


class WidthByRate:
    """Without tags, there are only the sizes of the messages and the rate at which they come."""

    def __init__(self, channels: int, sample_rate_hz: float) -> None:
        self._channels = channels
        self._sample_rate_hz = sample_rate_hz
        self._trusted = False
        self._since_s: float | None = None
        self._values = self._common = 0
        self._suspect: int | None = None
        self._periods = 0

    def trusts(self, wall_s: float, payload_bytes: int) -> bool:
        if payload_bytes % (self._channels * VALUE_BYTES):
            self._trusted, self._since_s = False, None
        values = _count_items(payload_bytes, self._channels) * self._channels
        self._values += values
        self._common = math.gcd(self._common, values)
        elapsed_s = -1.0 if self._since_s is None else wall_s - self._since_s
        if elapsed_s >= _PERIOD_S:
            self._judge(self._values / elapsed_s / self._sample_rate_hz)
        if not 0 <= elapsed_s < _PERIOD_S:
            self._since_s, self._values, self._common = wall_s, 0, 0
        if self._periods >= (_PERIODS_TO_DISTRUST if self._trusted else 2):
            self._trusted = False
            raise _wrong_width(
                self._channels,
                f"samples come at the rate of {self._suspect}, unless stream.sample_rate_hz is "
                "wrong or the stream has gaps, which need gnuradio.pass_tags",
            )
        return self._trusted

    def _judge(self, measured: float) -> None:
        """Suspect a width that fits the rate and divides every message, where ours does not fit."""
        fitting = [
            width
            for width in range(1, 513)
            if self._common % width == 0 and abs(measured / width - 1) < _RATE_TOLERANCE
        ]
        if self._channels in fitting or not fitting:
            # A rate that fits no width twice running is loss, and says nothing against ours.
            self._trusted |= bool(fitting) or self._suspect == 0
            self._suspect, self._periods = 0, 0
            return
        suspect = min(fitting, key=lambda width: abs(measured - width))
        self._periods = self._periods + 1 if self._suspect in fitting else 1
        self._suspect = suspect
