"""The history's rows straight from the pages of its file, for when SQLite cannot reach them.

SQLite finds a row through the table's inner pages. One of those that is lost, or lies beyond a cut,
hides hundreds of rows that are whole. The layout is that of SQLite's "Database File Format".
"""

import os
import struct
from collections.abc import Iterator
from contextlib import suppress
from typing import BinaryIO, NamedTuple

_TABLE_LEAF = 13  # the first byte of such a page
_COLUMNS = 7
_NULL, _FLOAT, _EMPTY_BLOB = 0, 7, 12  # of a record's serial types
_INTEGER_BYTES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8, 8: 0}  # a whole `published` is stored so
_MALFORMED = (IndexError, KeyError, ValueError, struct.error)


class _Cell(NamedTuple):
    published: float
    row_id: int
    record: slice  # the part of it that is in this page
    record_bytes: int
    body_bytes: int  # the record ends with the body


class Pages:
    """Not for the writer's process: to close any handle of a file drops all its locks on it."""

    def __init__(self, file: BinaryIO) -> None:
        self._descriptor = file.fileno()
        page_bytes, stated_pages = struct.unpack(">16xH10xI", os.pread(self._descriptor, 32, 0))
        self._page_bytes: int = 65_536 if page_bytes == 1 else page_bytes
        self._size_bytes = os.fstat(self._descriptor).st_size
        stated_bytes: int = self._page_bytes * stated_pages
        self.cut_ratio = max(stated_bytes / self._size_bytes - 1, 0.0)  # missing to remaining

    def rows(self) -> Iterator[tuple[float, int, int]]:
        """When each was published, its id, and its place in the file."""
        for start in range(self._page_bytes, self._size_bytes, self._page_bytes):
            page = self._page_at(start)
            if page[0] != _TABLE_LEAF:
                continue
            with suppress(struct.error):
                for offset in struct.unpack_from(f">{int.from_bytes(page[3:5])}H", page, 8):
                    with suppress(*_MALFORMED):
                        cell = _cell(page, offset)
                        yield cell.published, cell.row_id, start + offset

    def body(self, place: int, row_id: int) -> bytes:
        """Empty if the row is no longer there. Its own checksum will show any other damage."""
        offset = place % self._page_bytes
        page = self._page_at(place - offset)
        try:
            cell = _cell(page, offset)
        except _MALFORMED:
            return b""
        record, link = bytearray(page[cell.record]), page[cell.record.stop :][:4]
        while len(record) < min(cell.record_bytes, self._size_bytes) and any(link):
            page = self._page_at((int.from_bytes(link) - 1) * self._page_bytes)
            link = page[:4]
            record += page[4:]
        body = record[cell.record_bytes - cell.body_bytes : cell.record_bytes]
        return bytes(body) if cell.row_id == row_id else b""

    def _page_at(self, start: int) -> bytes:
        return os.pread(self._descriptor, self._page_bytes, start).ljust(self._page_bytes, b"\0")


def _cell(page: bytes, offset: int) -> _Cell:
    record_bytes, offset = _varint(page, offset)
    row_id, start = _varint(page, offset)
    header_bytes, offset = _varint(page, start)
    types = []
    for _ in range(_COLUMNS):
        serial, offset = _varint(page, offset)
        types.append(serial)
    if offset != start + header_bytes or types[0] != _NULL:
        raise ValueError("not a row of updates")
    if types[1] == _FLOAT:
        (published,) = struct.unpack_from(">d", page, offset)
    else:
        published = int.from_bytes(page[offset : offset + _INTEGER_BYTES[types[1]]], signed=True)
    record = slice(start, start + _bytes_in_page(record_bytes, len(page)))
    return _Cell(published, row_id, record, record_bytes, (types[-1] - _EMPTY_BLOB) // 2)


def _bytes_in_page(record_bytes: int, page_bytes: int) -> int:
    """The rest of a record goes to a chain of other pages."""
    most, least = page_bytes - 35, (page_bytes - 12) * 32 // 255 - 23
    if record_bytes <= most:
        return record_bytes
    filling = least + (record_bytes - least) % (page_bytes - 4)
    return filling if filling <= most else least


def _varint(page: bytes, offset: int) -> tuple[int, int]:
    """Its value, and the offset after it. None of ours needs the ninth byte."""
    value = 0
    for at in range(offset, offset + 8):
        value = value << 7 | page[at] & 0x7F
        if page[at] < 0x80:
            return value, at + 1
    raise ValueError("too long")
