"""What a message from `zeromq.pub_sink` holds: a header of tags, bare samples, or neither.

The sink puts the header before its samples when Pass Tags is on. Telling the forms apart lets an
error name the setting that is wrong.
"""

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ductwatch.adapters.errors import FrameError
from ductwatch.adapters.messages.wire import MAP_MARKS

MAGIC = b"\xf0\x5f\x01"  # 0x5FF0, then version 1
MAX_DEPTH = 32
MAX_VALUES = 50_000  # 256 channels with ten plain tags each come to 8,000

_HEAD = struct.Struct("<3sQQ")
_INDEX = struct.Struct("<Q")
_SHORT, _COUNT = struct.Struct(">H"), struct.Struct(">I")
_UNIFORM_HEAD = struct.Struct(">BIB")

# The type bytes of GNU Radio's polymorphic types (PMT).
_CONSTANTS = {0x00: True, 0x01: False, 0x06: None}
_NUMBERS = {
    0x03: struct.Struct(">i"),
    0x04: struct.Struct(">d"),
    0x0B: struct.Struct(">Q"),
    0x0D: struct.Struct(">q"),
}
_SYMBOL, _COMPLEX, _UNIFORM_VECTOR = 0x02, 0x05, 0x0A
_LINKS = (0x07, 0x09)  # a pair, and a link of a dictionary
_SEQUENCES = (0x08, 0x0C)  # a vector and a tuple
_UNIFORM_ITEM_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)

_LEAST_STREAM_BYTES = 64  # one sample of the smallest array
_INSPECTED_BYTES = 1024


@dataclass(frozen=True, slots=True)
class Tag:
    index: int
    key: object
    value: object  # None for the types that no tag of ours has


@dataclass(frozen=True, slots=True)
class Header:
    first_index: int
    tags: list[Tag]
    size_bytes: int


def read_header(message: bytes) -> Header:
    """The header of a message that starts with MAGIC. It has no length, so every tag is walked."""
    reader = _Reader(message)
    _, first_index, count = reader.unpack(_HEAD)
    tags = []
    for _ in range(count):
        (index,) = reader.unpack(_INDEX)
        key, value, _source = reader.value(), reader.value(), reader.value()
        tags.append(Tag(index, key, value))
    return Header(first_index, tags, reader.at)


def tag_header(body: bytes) -> Header | None:
    """The header, where there is one. Samples may start with its magic number by chance."""
    try:
        return read_header(body) if body.startswith(MAGIC) else None
    except FrameError:
        return None


def is_frame_message(parts: Sequence[bytes]) -> bool:
    body = parts[-1] if parts else b""
    return bool(body) and body[0] in MAP_MARKS and b"\xacfrequency_hz" in body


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


def _damaged(detail: str) -> FrameError:
    return FrameError("bad_stream", "tags", detail)


class _Reader:
    def __init__(self, data: bytes) -> None:
        self._data = data
        self._values = 0
        self.at = 0

    def _skip(self, size: int) -> int:
        start, self.at = self.at, self.at + size
        if self.at > len(self._data):
            raise _damaged("the message ends inside its tag header")
        return start

    def unpack(self, layout: struct.Struct) -> tuple[Any, ...]:
        return layout.unpack_from(self._data, self._skip(layout.size))

    def _kind(self) -> int:
        self._values += 1
        if self._values > MAX_VALUES:
            raise _damaged(f"the header holds more than {MAX_VALUES} values")
        return self._data[self._skip(1)]

    def value(self, depth: int = 0) -> object:
        if depth > MAX_DEPTH:
            raise _damaged(f"a value is nested more than {MAX_DEPTH} deep")
        kind = self._kind()
        if kind not in _LINKS:
            return self._body(kind, depth)
        while kind in _LINKS:  # a loop, so that a long list or dictionary is not a deep one
            self.value(depth + 1)
            kind = self._kind()
        self._body(kind, depth)
        return None

    def _body(self, kind: int, depth: int) -> object:
        if kind in _CONSTANTS:
            return _CONSTANTS[kind]
        if kind in _NUMBERS:
            return self.unpack(_NUMBERS[kind])[0]
        if kind in _SEQUENCES:
            return tuple([self.value(depth + 1) for _ in range(self.unpack(_COUNT)[0])])
        if kind == _SYMBOL:
            start = self._skip(self.unpack(_SHORT)[0])
            return self._data[start : self.at].decode(errors="replace")
        if kind == _COMPLEX:
            self._skip(16)
        elif kind == _UNIFORM_VECTOR:
            subtype, count, padding = self.unpack(_UNIFORM_HEAD)
            if subtype >= len(_UNIFORM_ITEM_BYTES):
                raise _damaged(f"a uniform vector has the unknown subtype {subtype}")
            self._skip(padding + count * _UNIFORM_ITEM_BYTES[subtype])
        else:
            raise _damaged(f"a value has the unknown type 0x{kind:02x}")
        return None
