"""Text files as editors and spreadsheets save them."""

import codecs
import io
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from ductwatch.adapters.errors import InputError

MAX_TEXT_BYTES = 16 * 2**20  # a sounding at one level a second is under 1 MB
MAX_LINE_CHARACTERS = 2**20  # of a file that is read a line at a time, and so may be of any size

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_ZERO_BYTES = "it holds zero bytes, so it is damaged or not a text file"


def read_text(path: Path, *, any_code_page: bool = False) -> str:
    """The file's text, without a byte-order mark, and with every line ending in a bare newline.

    A legacy code page cannot be told from the bytes, so it is refused, unless the caller reads
    only numbers and ASCII words and says so with `any_code_page`.
    """
    try:
        with path.open("rb") as file:
            data = file.read(MAX_TEXT_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from error
    return decode_text(path, data, any_code_page=any_code_page)


def decode_text(path: Path, data: bytes, *, any_code_page: bool = False) -> str:
    """As `read_text`, for bytes that have been read already."""
    encoding = _encoding(path, data)
    if len(data) > MAX_TEXT_BYTES:
        raise InputError(f"{path}: a text file may have at most {MAX_TEXT_BYTES >> 20} MB")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if not (any_code_page and encoding == "utf-8"):
            line = data[: error.start].decode(encoding, "replace").count("\n") + 1
            raise InputError(
                f"{path}, line {line}: not valid {encoding.upper()}; save the file as UTF-8"
            ) from error
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")
    if "\0" in text:
        raise InputError(f"{path}: {_ZERO_BYTES}")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def read_lines(path: Path) -> Iterator[str]:
    """One at a time, for a caller that reads only numbers and ASCII words, in any code page."""
    try:
        with io.BufferedReader(io.FileIO(path), 2**16) as file:
            encoding = _encoding(path, start := file.peek())
            try:
                codecs.getincrementaldecoder(encoding)().decode(start)
            except UnicodeDecodeError:
                encoding = "cp1252" if encoding == "utf-8" else encoding
            if start.startswith(codecs.BOM_UTF8):
                file.read(len(codecs.BOM_UTF8))
            with io.TextIOWrapper(file, encoding, "replace") as text:
                for line in iter(partial(text.readline, MAX_LINE_CHARACTERS), ""):
                    if "\0" in line:
                        raise InputError(f"{path}: {_ZERO_BYTES}")
                    if len(line) == MAX_LINE_CHARACTERS:
                        most = f"{MAX_LINE_CHARACTERS >> 20} MB"
                        raise InputError(f"{path}: a line of a table may have at most {most}")
                    yield line.lstrip("\ufeff")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from error


def _encoding(path: Path, data: bytes) -> str:
    if data.startswith(_WORKBOOK_MARKS):
        raise InputError(f"{path}: this is a workbook or an archive, not text; save it as CSV")
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows itself by the zero half of each ASCII character.
    even, odd = data[0:64:2], data[1:64:2]
    if odd and all(even) and not any(odd):
        return "utf-16-le"
    if odd and all(odd) and not any(even):
        return "utf-16-be"
    return "utf-8"
