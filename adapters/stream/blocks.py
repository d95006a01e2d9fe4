"""Cuts a stream into blocks on a timer: a frame for each continuous transmitter that shares it.

Transmitters that share a stream each have a sub-band of it, which a bank of filters picks out.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from ductwatch.adapters.errors import FrameError
from ductwatch.adapters.messages.frame import Frame
from ductwatch.solver.arrays import Complexes, Flags, Floats, power
from ductwatch.solver.looks.reception import are_magnitudes

# A block of N samples has N * bandwidth / rate Slepian sequences inside a sub-band. The last few
# leak; leaving out this many keeps all that is outside at least 90 dB down, at any frame_samples.
_LEAKY_SEQUENCES = 18
_MAX_FILTER_VALUES = 2**22  # 16 MB, and a second or two to design
_WORTH_BLANKING = 2.0  # times the power of the rest of the block

UNNAMED_SOURCE = "stream"


@dataclass(frozen=True)
class Blocking:
    """The `[stream]` settings that shape frames."""

    frame_samples: int
    max_frames_per_s: float = math.inf
    offsets_hz: Mapping[str, float] = field(default_factory=dict)  # by source
    bandwidth_hz: float | None = None  # None: one source has the whole band


class Reblocker:
    """Frames from an unbroken run of samples at one frequency. After a break, make a new one."""

    def __init__(
        self,
        blocking: Blocking,
        frequency_hz: float,
        sample_rate_hz: float,
        name: str = UNNAMED_SOURCE,
        heights_m: Floats | None = None,
    ) -> None:
        self._heights_m = heights_m
        offsets_hz = blocking.offsets_hz or {name: 0.0}
        self.carriers_hz = {source: frequency_hz + hz for source, hz in offsets_hz.items()}
        self._bank: _FilterBank | None = None
        self.splits = blocking.bandwidth_hz is not None
        self.block_samples = blocking.frame_samples
        if blocking.bandwidth_hz is not None:
            self._bank = _FilterBank(
                list(offsets_hz.values()),
                blocking.bandwidth_hz,
                sample_rate_hz,
                blocking.frame_samples,
            )
            self.block_samples = self._bank.block_samples
        self.stride = max(self.block_samples, math.ceil(sample_rate_hz / blocking.max_frames_per_s))
        self.to_skip = 0
        self._pieces: list[Complexes] = []
        self._loud: list[int] = []  # rows of the unfinished block
        self._held = 0
        self._first_time = 0.0

    def feed(
        self, samples: Complexes, start_time: float, end_time: float, loud: Flags | None = None
    ) -> list[Frame]:
        """The frames that these samples complete, each timed at the middle of its block.

        `loud` marks the samples that hold pulses, which are kept out of the frames.
        """
        frames = []
        step_s = (end_time - start_time) / max(len(samples), 1)
        at = self.to_skip
        while at < len(samples):
            piece = samples[at : at + self.block_samples - self._held]
            if not self._pieces:
                self._first_time = start_time + at * step_s
            self._pieces.append(piece.copy())  # a view would keep its whole message in memory
            if loud is not None:
                self._loud += (self._held + np.flatnonzero(loud[at : at + len(piece)])).tolist()
            self._held += len(piece)
            at += len(piece)
            if self._held == self.block_samples:
                frames += self._frames((self._first_time + start_time + (at - 1) * step_s) / 2)
                at += self.stride - self.block_samples
        self.to_skip = at - len(samples)
        return frames

    def remainder(self) -> list[Frame]:
        """The unfinished block as a short frame. Sub-bands need whole blocks, so they give none."""
        return self._frames(self._first_time) if self._pieces and self._bank is None else []

    def _frames(self, time: float) -> list[Frame]:
        block = np.concatenate(self._pieces, dtype=np.complex64)
        loud, self._pieces, self._loud, self._held = self._loud, [], [], 0
        if 2 * len(loud) > len(block):
            return []
        if self._bank is None:
            by_source = [np.delete(block, loud, axis=0) if loud else block]
        elif are_magnitudes(block) and (block[1:] != block[:-1]).mean() > 0.5:  # not a lull
            detail = "the samples are magnitudes, which have no sub-bands; send IQ, or one source"
            raise FrameError("bad_stream", "stream.sources", detail)
        else:
            by_source = self._bank.split(_blanked(block, loud) if loud else block)
        return [
            Frame(time, source, carrier_hz, samples, self._heights_m)
            for (source, carrier_hz), samples in zip(
                self.carriers_hz.items(), by_source, strict=True
            )
        ]


@np.errstate(all="ignore")
def _blanked(block: Complexes, loud: list[int]) -> Complexes:
    """A gap spreads each source into the other sub-bands, so only what is louder is cut out."""
    rest, rows = np.delete(block, loud, axis=0), np.array(loud)
    louder = power(block[rows]).mean(axis=1) > _WORTH_BLANKING * power(rest).mean()
    block[rows[louder]] = rest.mean(axis=0)
    return block


class _FilterBank:
    """Turns one block of the stream into `frame_samples` samples of each sub-band.

    Blocks are independent, so nothing carries across a gap. The filters are orthogonal, so white
    noise stays white, which the test for a signal relies on; a decimating FIR would colour it.
    A signal within a sub-band keeps its power, so the stream's `unit_dbm` is the frames' too.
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
                f"the sub-bands reach {reach_hz:g} Hz from the centre, but {sample_rate_hz:g} "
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
        """(block_samples, elements) in; for each sub-band, (frame_samples, elements) out."""
        with np.errstate(all="ignore"):  # non-finite samples are refused as frames, by name
            return [
                (self._filters @ (mixer * block).view(np.float32)).view(np.complex64)
                for mixer in self._mixers
            ]


@lru_cache(maxsize=2)
def _lowpass_filters(block_samples: int, frame_samples: int) -> Floats:
    from scipy.signal.windows import dpss  # 25 MB that a daemon without sub-bands need not load

    sequences = dpss(block_samples, (frame_samples + _LEAKY_SEQUENCES) / 2, frame_samples)
    # Diagonalising time within their span gives pulses in order, so the output is a time series.
    _, rotation = np.linalg.eigh((sequences * np.arange(block_samples)) @ sequences.T)
    pulses = rotation.T @ sequences
    pulses /= np.sqrt(np.mean(pulses.sum(axis=1) ** 2))  # the gain at the centre of the sub-band
    return np.asarray(pulses * np.sign(pulses.sum(axis=1, keepdims=True)), np.float32)
