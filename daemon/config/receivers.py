"""Settings of receivers that speak other formats than our frames."""

from itertools import pairwise
from typing import Literal, Self

from pydantic import Field, model_validator

from ductwatch.adapters.stream.reblocking import Blocking
from ductwatch.daemon.config.section import Section


class GnuRadioSettings(Section):
    channels: int | None = Field(
        None,
        ge=8,
        le=256,
        description="The sink's vector length; unset, the length of `array.heights_m`.",
    )
    pass_tags: bool = Field(False, description="Whether the sink's Pass Tags is on.")
    use_rx_time: bool = Field(
        False,
        description="Take frame times from `rx_time` tags. Only for a radio whose clock is UTC.",
    )


class StreamSource(Section):
    name: str = Field(min_length=1, max_length=32, description="What the transmitter is called.")
    offset_hz: float = Field(0.0, description="Its carrier minus the centre frequency.")


class StreamSettings(Section):
    frequency_hz: float | None = Field(
        None, gt=0, description="Centre frequency at the antenna, where the stream gives none."
    )
    converter_hz: float = Field(
        0.0, description="Added to a frequency that the stream gives, for a radio behind a mixer."
    )
    sample_rate_hz: float | None = Field(
        None,
        ge=1,
        le=1e10,
        description="Samples a second in each channel; unset, what the stream says.",
    )
    frame_samples: int = Field(64, ge=1, le=1024, description="Samples in each frame.")
    max_frames_per_s: float = Field(
        20.0,
        ge=0.01,
        le=1000,
        description="Most frames a second for each source; the samples between them are skipped.",
    )
    sources: tuple[StreamSource, ...] = Field(
        (), max_length=16, description="Transmitters in the stream; none, and it is one source."
    )
    bandwidth_hz: float | None = Field(
        None,
        gt=0,
        description="Width of each source's channel; unset, the least spacing of the sources.",
    )

    @model_validator(mode="after")
    def _sources_are_distinct(self) -> Self:
        if len({source.name for source in self.sources}) < len(self.sources):
            raise ValueError("two of the sources have the same name")
        spacing_hz = self._least_spacing_hz
        if spacing_hz == 0:
            raise ValueError("two of the sources have the same offset_hz")
        if spacing_hz and self.bandwidth_hz and self.bandwidth_hz > spacing_hz:
            raise ValueError(
                f"bandwidth_hz is {self.bandwidth_hz:g}, but two sources are only "
                f"{spacing_hz:g} Hz apart, so their channels would overlap"
            )
        return self

    @property
    def _least_spacing_hz(self) -> float | None:
        offsets_hz = sorted(source.offset_hz for source in self.sources)
        return min((high - low for low, high in pairwise(offsets_hz)), default=None)

    @property
    def blocking(self) -> Blocking:
        return Blocking(
            frame_samples=self.frame_samples,
            max_frames_per_s=self.max_frames_per_s,
            offsets_hz={source.name: source.offset_hz for source in self.sources},
            bandwidth_hz=self.bandwidth_hz or self._least_spacing_hz,
        )


class SigMFSettings(Section):
    origin_height_m: float | None = Field(
        None,
        ge=-100,
        le=100,
        description="Height above the waterline of z = 0 in `spatial:element_geometry`.",
    )


class ReceiverSettings(Section):
    feed_format: Literal["frames", "gnuradio"] = Field(
        "frames", description="What the receivers send: our frames, or a GNU Radio vector stream."
    )
    gnuradio: GnuRadioSettings = GnuRadioSettings()
    stream: StreamSettings = StreamSettings()
    sigmf: SigMFSettings = SigMFSettings()
