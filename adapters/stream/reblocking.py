"""Cuts a continuous stream of samples into frames."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ductwatch.adapters.messages.frame import Frame
from ductwatch.adapters.stream.channels import ChannelBank
from ductwatch.solver.arrays import Complexes, Floats

UNNAMED_SOURCE = "stream"


@dataclass(frozen=True)
class Blocking:
    """The `[stream]` settings that shape frames."""

    frame_samples: int
    max_frames_per_s: float = math.inf
    offsets_hz: Mapping[str, float] = field(default_factory=dict)  # by source
    bandwidth_hz: float | None = None  # None: one source has the whole band


class Reblocker:
    """Frames from an unbroken run of samples at one tuning. After a break, make a new one."""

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
        self._bank: ChannelBank | None = None
        self.block_samples = blocking.frame_samples
        if blocking.bandwidth_hz is not None:
            self._bank = ChannelBank(
                list(offsets_hz.values()),
                blocking.bandwidth_hz,
                sample_rate_hz,
                blocking.frame_samples,
            )
            self.block_samples = self._bank.block_samples
        self.stride = max(self.block_samples, math.ceil(sample_rate_hz / blocking.max_frames_per_s))
        self.to_skip = 0
        self._pieces: list[Complexes] = []
        self._held = 0
        self._first_time = 0.0

    def feed(self, samples: Complexes, start_time: float, end_time: float) -> list[Frame]:
        """The frames that these samples complete, each timed at the middle of its block."""
        frames = []
        step_s = (end_time - start_time) / max(len(samples), 1)
        at = self.to_skip
        while at < len(samples):
            piece = samples[at : at + self.block_samples - self._held]
            if not self._pieces:
                self._first_time = start_time + at * step_s
            self._pieces.append(piece.copy())  # a view would keep its whole message in memory
            self._held += len(piece)
            at += len(piece)
            if self._held == self.block_samples:
                frames += self._frames((self._first_time + start_time + (at - 1) * step_s) / 2)
                at += self.stride - self.block_samples
        self.to_skip = at - len(samples)
        return frames

    def remainder(self) -> list[Frame]:
        """The unfinished block as a short frame. Channels need whole blocks, so they give none."""
        return self._frames(self._first_time) if self._pieces and self._bank is None else []

    def _frames(self, time: float) -> list[Frame]:
        block = np.concatenate(self._pieces, dtype=np.complex64)
        self._pieces, self._held = [], 0
        channels = [block] if self._bank is None else self._bank.split(block)
        return [
            Frame(time, source, carrier_hz, samples, self._heights_m)
            for (source, carrier_hz), samples in zip(
                self.carriers_hz.items(), channels, strict=True
            )
        ]
