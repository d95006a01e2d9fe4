"""What a radio's tags say about its frequency, its rate and its clock."""

import math
from collections.abc import Iterable

from ductwatch.adapters.gnuradio.tags import Tag
from ductwatch.adapters.host.logs import LimitedLog
from ductwatch.adapters.messages.frame import FrameError

_SAME_TIME_SAMPLES = 1.5  # an rx_time this near the count of samples marks no overflow
_SAME_HZ = 1e6  # a difference that no estimate would show


class Tuning:
    """A frequency tag beats the setting, since radios are retuned.

    A rate setting beats the tag, since a decimating block passes the radio's own rate on.
    """

    KEYS = ("rx_freq", "rx_rate", "rx_time")

    def __init__(
        self, frequency_hz: float | None, sample_rate_hz: float | None, converter_hz: float
    ) -> None:
        self._configured = frequency_hz, sample_rate_hz
        self._converter_hz = converter_hz
        self._log = LimitedLog(60.0)
        self.forget()

    def forget(self) -> None:
        self._frequency_hz, self._rate_hz = self._configured
        self._stamp: tuple[int, float, float] | None = None  # index, whole seconds, fraction
        self._skipped = 0

    @property
    def known(self) -> bool:
        return self._frequency_hz is not None and self._rate_hz is not None

    def require(self) -> tuple[float, float]:
        """The centre frequency and the sample rate."""
        if self._frequency_hz is None:
            raise _unknown("stream.frequency_hz", "rx_freq")
        if self._rate_hz is None:
            raise _unknown("stream.sample_rate_hz", "rx_rate")
        return self._frequency_hz, self._rate_hz

    def read(self, tags: Iterable[Tag]) -> bool:
        """Take the tags in, and say whether they mark a break in the samples."""
        before, overflowed = (self._frequency_hz, self._rate_hz), False
        for tag in tags:
            match tag.key, tag.value:
                case "rx_freq", int(hz) | float(hz) if math.isfinite(hz):
                    self._retune(hz + self._converter_hz)
                case "rx_rate", int(hz) | float(hz) if 1 <= hz <= 1e10:
                    rate_hz = self._configured[1] or hz
                    if self._stamp and self._stamp[0] != tag.index and rate_hz != self._rate_hz:
                        self._stamp = None
                    self._rate_hz = rate_hz
                case "rx_time", (int(seconds), float(fraction)) if 0 <= fraction <= 1:
                    overflowed |= self._restamp(tag.index, seconds, fraction)
        return overflowed or before != (self._frequency_hz, self._rate_hz)

    def take_skipped(self) -> int:
        """How many samples the radio dropped since the last call."""
        skipped, self._skipped = self._skipped, 0
        return skipped

    def radio_time(self, index: int) -> float | None:
        if self._stamp is None or self._rate_hz is None:
            return None
        stamped, seconds, fraction = self._stamp
        return seconds + (fraction + (index - stamped) / self._rate_hz)

    def _retune(self, frequency_hz: float) -> None:
        configured_hz = self._configured[0] or frequency_hz
        if frequency_hz != self._frequency_hz and abs(frequency_hz - configured_hz) > _SAME_HZ:
            self._log.warning(
                "the rx_freq tag overrides stream.frequency_hz, until the next restart",
                frequency_hz=frequency_hz,
            )
        self._frequency_hz = frequency_hz

    def _restamp(self, index: int, seconds: float, fraction: float) -> bool:
        last, self._stamp = self._stamp, (index, seconds, fraction)
        if last is None or self._rate_hz is None:
            return True
        skipped = (seconds - last[1] + (fraction - last[2])) * self._rate_hz - (index - last[0])
        self._skipped += max(round(skipped), 0)
        return abs(skipped) > _SAME_TIME_SAMPLES


def _unknown(setting: str, key: str) -> FrameError:
    detail = f"it is not set, and no {key} tag has come; a radio sends that only when it starts"
    return FrameError("bad_stream", setting, detail)
