"""A GNU Radio block that passes on only the pulses of a vector stream.

The first item of each capture is tagged with `capture_len` and `rx_time`, and with the radio's
latest `rx_freq` and `rx_rate`. Times count samples from the radio's latest `rx_time`, or from 0.
"""

from collections import deque

import numpy as np
import pmt
from gnuradio import gr

QUIET_SAMPLES = 8  # before and after each pulse
LONGEST_S = 150e-6
WATCHED_ELEMENTS = 4  # spread over the mast, since any one may lie in a null
NOISE_SAMPLES = 256
QUIET_EVERY_S = 0.5  # a capture of noise shows the daemon that the link is alive


class PulseTrigger(gr.basic_block):
    def __init__(
        self, channels: int = 30, sample_rate_hz: float = 20e6, threshold_db: float = 12.0
    ) -> None:
        vectors = [(np.complex64, channels)]
        gr.basic_block.__init__(self, name="Pulse Trigger", in_sig=vectors, out_sig=vectors)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._rate_hz = sample_rate_hz
        self._ratio = 10 ** (threshold_db / 10)
        self._longest = int(LONGEST_S * sample_rate_hz) + 2 * QUIET_SAMPLES
        self._watched = np.linspace(0, channels - 1, min(WATCHED_ELEMENTS, channels)).astype(int)
        self._noise = deque(maxlen=15)  # of each watched element, in the latest calls
        self._tail = np.zeros((0, channels), np.complex64)  # what the next call needs of this one
        self._sent_to = 0  # the index after the last capture
        self._stamp = (0, 0, 0.0)  # index, whole seconds, fraction
        self._tuning = {}
        self._waiting = deque()  # samples and their tags

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if self._waiting else 1] * ninputs

    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        shape = -1, self._tail.shape[1]  # GNU Radio leaves out the axis of a single channel
        samples, out = input_items[0].reshape(shape), output_items[0].reshape(shape)
        if not self._waiting and len(samples):
            samples = samples[: self._read_tags(len(samples))]
            self._search(samples, self.nitems_read(0))
            self.consume(0, len(samples))
        written = 0
        while self._waiting and written < len(out):
            capture, tags = self._waiting.popleft()
            for key, value in tags.items():
                self.add_item_tag(0, self.nitems_written(0) + written, pmt.intern(key), value)
            count = min(len(capture), len(out) - written)
            out[written : written + count] = capture[:count]
            written += count
            if count < len(capture):
                self._waiting.appendleft((capture[count:], {}))
        return written

    def _read_tags(self, count: int) -> int:
        """Take in the first item's tags, and return how many items come before the next ones."""
        first = self.nitems_read(0)
        for tag in self.get_tags_in_window(0, 0, count):
            key = pmt.write_string(tag.key)
            if key not in ("rx_time", "rx_freq", "rx_rate"):
                continue
            if tag.offset > first:
                count = min(count, tag.offset - first)
                continue
            self._tail = self._tail[:0]  # no capture spans an overflow or a retune
            if key == "rx_time":
                self._stamp = (first, *pmt.to_python(tag.value))
            else:
                self._tuning[key] = tag.value
        return count

    def _search(self, samples: np.ndarray, first: int) -> None:
        tail, held = self._tail, len(self._tail)
        first, end = first - held, held + len(samples)

        def rows(start: int, stop: int) -> np.ndarray:
            return np.concatenate(
                [tail[start:stop], samples[max(start - held, 0) : max(stop - held, 0)]]
            )

        squares = np.empty((end, 2 * len(self._watched)), np.float32)  # of I and Q
        for part, place in ((tail, squares[:held]), (samples, squares[held:])):
            part.take(self._watched, axis=1, out=place.view(np.complex64), mode="clip")
        np.square(squares, out=squares)
        some = squares[:: max(end // NOISE_SAMPLES, 1)]
        self._noise.append(np.median(some[:, ::2] + some[:, 1::2], axis=0))
        noise = np.median(self._noise, axis=0) / np.log(2)  # from the median power to the mean
        weights = np.divide(1, len(noise) * noise, np.zeros_like(noise), where=noise > 0)
        loud = np.flatnonzero(squares @ weights.repeat(2).astype(np.float32) > self._ratio)
        keep_from = max(end - QUIET_SAMPLES, 0)
        for burst in np.split(loud, np.flatnonzero(np.diff(loud) > 2 * QUIET_SAMPLES) + 1):
            if not len(burst) or first + burst[-1] < self._sent_to:
                continue
            start = max(int(burst[0]) - QUIET_SAMPLES, self._sent_to - first, 0)
            stop = int(burst[-1]) + 1 + QUIET_SAMPLES
            if stop - start > self._longest:
                # Too long for a pulse, but it may start with the own radar's, ahead of its clutter.
                if first + start > self._sent_to:
                    self._send(rows(start, start + self._longest), first + start)
                self._sent_to = first + min(stop, end)
            elif stop > end:
                keep_from = start
            else:
                self._send(rows(start, stop), first + start)
        if first + keep_from - self._sent_to > QUIET_EVERY_S * self._rate_hz and keep_from:
            start = max(keep_from - QUIET_SAMPLES, 0)
            self._send(rows(start, keep_from), first + start)
        self._tail = rows(keep_from, end)

    def _send(self, capture: np.ndarray, index: int) -> None:
        stamped, seconds, fraction = self._stamp
        whole, fraction = divmod(fraction + (index - stamped) / self._rate_hz, 1)
        time = pmt.make_tuple(pmt.from_uint64(seconds + int(whole)), pmt.from_double(fraction))
        tags = {"capture_len": pmt.from_long(len(capture)), "rx_time": time, **self._tuning}
        self._waiting.append((capture, tags))
        self._sent_to = index + len(capture)
