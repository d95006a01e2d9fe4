"""Tells a GNU Radio stream from a feed of frames, so that a mix-up names the setting."""

from collections.abc import Sequence

import numpy as np

from ductwatch.adapters.gnuradio.tags import MAGIC, Header, read_header
from ductwatch.adapters.messages.frame import FrameError

_MAP_MARKS = frozenset([*range(0x80, 0x90), 0xDE, 0xDF])  # the first byte of a msgpack map
_LEAST_STREAM_BYTES = 64  # one sample of the smallest array
_INSPECTED_BYTES = 1024


def tag_header(body: bytes) -> Header | None:
    """The header, where there is one. Samples may start with its magic number by chance."""
    try:
        return read_header(body) if body.startswith(MAGIC) else None
    except FrameError:
        return None


def is_frame_message(parts: Sequence[bytes]) -> bool:
    body = parts[-1] if parts else b""
    return bool(body) and body[0] in _MAP_MARKS and b"\xacfrequency_hz" in body


def explain_refusal(parts: Sequence[bytes], error: FrameError) -> FrameError:
    """For a message that is no frame: `error`, or a better one if it looks like GNU Radio's."""
    if len(parts) not in (1, 2) or is_frame_message(parts):
        return error
    if tag_header(parts[-1]):
        sink = 'with tags; set it to "gnuradio", and gnuradio.pass_tags to true'
    elif _are_samples(parts[-1]):
        sink = 'without tags; set it to "gnuradio"'
    else:
        return error
    detail = f'it is "frames", but this looks like a GNU Radio stream {sink}'
    return FrameError("bad_stream", "feed_format", detail)


def _are_samples(body: bytes) -> bool:
    """Read as floats, text and packed integers reach absurd sizes within a few values."""
    if len(body) < _LEAST_STREAM_BYTES or len(body) % 8:
        return False
    sizes = np.abs(np.frombuffer(body[:_INSPECTED_BYTES], "<f4"))
    return bool(np.all((sizes == 0) | ((sizes > 1e-20) & (sizes < 1e10))))
