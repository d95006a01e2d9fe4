"""Builds the decoder of a GNU Radio feed from the settings."""

from ductwatch.adapters.errors import UsageError
from ductwatch.adapters.gnuradio.decoder import StreamDecoder, StreamFormat
from ductwatch.adapters.messages.frame import FrameError
from ductwatch.adapters.stream.reblocking import UNNAMED_SOURCE, Reblocker
from ductwatch.daemon.config.settings import Settings


def stream_decoder(settings: Settings, position: int = 0) -> StreamDecoder | None:
    """A decoder for the endpoint at `position` in the list, or None for a feed of frames.

    Raises UsageError for settings under which no stream could be read.
    """
    if settings.feed_format != "gnuradio":
        return None
    sink, stream, heights_m = settings.gnuradio, settings.stream, settings.array.heights_m
    if heights_m is None:
        raise UsageError("array.heights_m must be set, since a GNU Radio stream has no heights")
    if sink.channels not in (None, len(heights_m)):
        raise UsageError(
            f"gnuradio.channels is {sink.channels}, but array.heights_m lists {len(heights_m)}"
        )
    for name in ("frequency_hz", "sample_rate_hz"):
        if not sink.pass_tags and getattr(stream, name) is None:
            raise UsageError(f"stream.{name} must be set, since gnuradio.pass_tags is false")
    if sink.use_rx_time and not sink.pass_tags:
        raise UsageError("gnuradio.use_rx_time needs gnuradio.pass_tags")
    if stream.sample_rate_hz is not None:
        try:  # this also designs the filters, before the first message waits for them
            Reblocker(stream.blocking, 0.0, stream.sample_rate_hz)
        except FrameError as error:
            raise UsageError(str(error)) from None
    form = StreamFormat(
        channels=len(heights_m),
        pass_tags=sink.pass_tags,
        blocking=stream.blocking,
        frequency_hz=stream.frequency_hz,
        sample_rate_hz=stream.sample_rate_hz,
        converter_hz=stream.converter_hz,
        use_rx_time=sink.use_rx_time,
    )
    return StreamDecoder(form, f"{UNNAMED_SOURCE}-{position + 1}" if position else UNNAMED_SOURCE)
