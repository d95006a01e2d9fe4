"""Separates the transmitters that share a stream, each at its own frequency offset."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ductwatch.adapters.messages.frame import FrameError
from ductwatch.solver.arrays import Complexes, Floats

# A block of N samples has N * bandwidth / rate Slepian sequences inside a channel. The last few
# leak; leaving out this many keeps all that is outside at least 90 dB down, at any frame_samples.
_LEAKY_SEQUENCES = 18
_MAX_FILTER_VALUES = 2**22  # 16 MB, and a second or two to design


class ChannelBank:
    """Turns one block of the stream into `frame_samples` samples of each channel.

    Blocks are independent, so nothing carries across a gap. The filters are orthogonal, so white
    noise stays white, which the test for a signal relies on; a decimating FIR would colour it.
    A signal within a channel keeps its power, so the stream's `unit_dbm` is the frames' too.
    """

    def __init__(
        self,
        offsets_hz: Sequence[float],
        bandwidth_hz: float,
        sample_rate_hz: float,
        frame_samples: int,
    ) -> None:
        reach_hz = max(map(abs, offsets_hz)) + bandwidth_hz / 2
        if reach_hz > sample_rate_hz / 2 or bandwidth_hz >= sample_rate_hz:
            raise FrameError(
                "bad_stream",
                "stream.sources",
                f"the channels reach {reach_hz:g} Hz from the centre, but {sample_rate_hz:g} "
                "samples a second do not; check offset_hz, stream.bandwidth_hz and "
                "stream.sample_rate_hz",
            )
        sequences = frame_samples + _LEAKY_SEQUENCES
        self.block_samples = math.ceil(sequences * sample_rate_hz / bandwidth_hz)
        if self.block_samples * sequences > _MAX_FILTER_VALUES:
            least_hz = sample_rate_hz * sequences / (_MAX_FILTER_VALUES // sequences)
            raise FrameError(
                "bad_stream",
                "stream.bandwidth_hz",
                f"{bandwidth_hz:g} Hz is too narrow for {sample_rate_hz:g} samples a second; "
                f"use {math.ceil(least_hz)} Hz or more, lower stream.frame_samples, or decimate",
            )
        self._filters = _lowpass_filters(self.block_samples, frame_samples)
        turns = np.outer(offsets_hz, np.arange(self.block_samples)) / sample_rate_hz
        self._mixers = np.exp(-2j * np.pi * turns).astype(np.complex64)[..., None]

    def split(self, block: Complexes) -> list[Complexes]:
        """(block_samples, elements) in; for each channel, (frame_samples, elements) out."""
        with np.errstate(all="ignore"):  # non-finite samples are refused as frames, by name
            return [
                (self._filters @ (mixer * block).view(np.float32)).view(np.complex64)
                for mixer in self._mixers
            ]


@lru_cache(maxsize=2)
def _lowpass_filters(block_samples: int, frame_samples: int) -> Floats:
    from scipy.signal.windows import dpss  # 25 MB that a daemon without channels need not load

    sequences = dpss(block_samples, (frame_samples + _LEAKY_SEQUENCES) / 2, frame_samples)
    # Diagonalising time within their span gives pulses in order, so the output is a time series.
    _, rotation = np.linalg.eigh((sequences * np.arange(block_samples)) @ sequences.T)
    pulses = rotation.T @ sequences
    pulses /= np.sqrt(np.mean(pulses.sum(axis=1) ** 2))  # the gain at the centre of the channel
    return np.asarray(pulses * np.sign(pulses.sum(axis=1, keepdims=True)), np.float32)
