"""Recordings (`*.frames`): the messages' msgpack maps, one after another."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

import msgpack
import structlog

from ductwatch.adapters.errors import FrameError, InputError
from ductwatch.adapters.messages.frame import MAX_FRAME_BYTES
from ductwatch.adapters.messages.level import Message
from ductwatch.adapters.messages.wire import MAP_MARKS, decode_body, encode_message
from ductwatch.adapters.storage.atomic import refuse_existing

log = structlog.get_logger()

_CHUNK_BYTES = 2**18
_MAX_ITEM_BYTES = 8 * MAX_FRAME_BYTES  # so that an oversize frame can be stepped over
# Almost any bytes are valid msgpack. This many items in a row that are not maps mean damage,
# such as the run of zeros that a power cut leaves.
_MAX_STRAY_ITEMS = 8


class _Unreadable(Exception):
    """The rest of the file cannot be split into frames."""


def is_recording(path: Path) -> bool:
    """Whether a plain file starts with a map that has a version, as its first key or any other."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        head = file.read(MAX_FRAME_BYTES)
    return head[:1] != b"" and head[0] in MAP_MARKS and b"\xa1v\x01" in head and head[1:4] != b"HDF"


def read_recording(path: Path) -> Iterator[Message | FrameError]:
    """Each message in turn, or what is wrong with it.

    A file that is cut off or damaged is read up to that point, with a warning. One that holds
    something else is an InputError.
    """
    read_bytes = 0
    with Path(path).open("rb") as file:
        if (head := file.peek(1)) and head[0] not in MAP_MARKS:
            raise InputError(f"{path} is not a recording: it does not start with a msgpack map")
        try:
            for body in _split(file):
                read_bytes += len(body)
                try:
                    yield decode_body(body)
                except FrameError as error:
                    yield error
        except _Unreadable as cause:
            if not read_bytes:
                raise InputError(f"{path} holds no whole frame: it is {cause}") from None
            log.warning(f"recording is {cause}", path=str(path), read_bytes=read_bytes)


def _split(file: BinaryIO) -> Iterator[bytes]:
    unpacker = msgpack.Unpacker(max_buffer_size=_MAX_ITEM_BYTES + _CHUNK_BYTES)
    pending, start = bytearray(), 0
    strays: list[bytes] = []
    while chunk := file.read(_CHUNK_BYTES):
        pending += chunk
        unpacker.feed(chunk)
        while _skip(unpacker):
            size, start = unpacker.tell() - start, unpacker.tell()
            strays.append(bytes(pending[:size]))
            del pending[:size]
            if strays[-1][0] in MAP_MARKS:
                yield from strays
                strays.clear()
            elif len(strays) >= _MAX_STRAY_ITEMS:
                raise _Unreadable("damaged")
        if len(pending) > _MAX_ITEM_BYTES:
            raise _Unreadable("damaged")
    yield from strays
    if pending:  # the unpacker itself says nothing of a last map that is not whole
        raise _Unreadable("cut off in mid-frame")


def _skip(unpacker: msgpack.Unpacker) -> bool:
    try:
        unpacker.skip()
    except msgpack.OutOfData:
        return False
    except ValueError:
        raise _Unreadable("damaged") from None
    return True


def write_recording(path: Path, messages: Iterable[Message]) -> int:
    """Write them as they come, so that a stop keeps them, and return how many there were."""
    refuse_existing(path)
    count = 0
    with Path(path).open("xb") as file:
        for message in messages:
            file.write(encode_message(message))
            file.flush()
            count += 1
    return count
