"""Finds the files of a SigMF recording, in a folder or inside an archive.

The `sigmf` package reads a compressed archive into memory, and pairs the wrong files in an archive
that holds a collection, so it is not used here."""

import hashlib
import json
import lzma
import shutil
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO

from ductwatch.adapters.errors import InputError

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")

_CHUNK_BYTES = 2**22
_MAX_METADATA_BYTES = 2**29  # the captures of some two million frames
_DAMAGE = (tarfile.TarError, zipfile.BadZipFile, lzma.LZMAError, zlib.error, EOFError, RuntimeError)


@dataclass(frozen=True)
class Part:
    """A file's bytes, which may lie inside another file."""

    name: str
    path: Path
    start: int
    size: int

    def read(self, offset: int, size: int) -> bytes:
        with self.path.open("rb") as file:
            file.seek(self.start + offset)
            data = file.read(size)
        if len(data) < size:
            raise InputError(f"{self.name} is cut off")
        return data

    def json_text(self) -> str:
        if self.size > _MAX_METADATA_BYTES:
            raise InputError(f"{self.name} is over {_MAX_METADATA_BYTES >> 20} MB")
        data = self.read(0, self.size)
        return data.decode(json.detect_encoding(data), "replace")

    def sha512(self) -> str:
        digest = hashlib.sha512()
        for offset in range(0, self.size, _CHUNK_BYTES):
            digest.update(self.read(offset, min(_CHUNK_BYTES, self.size - offset)))
        return digest.hexdigest()


@dataclass(frozen=True)
class Store:
    """Names are relative to a folder, or to the root of an archive."""

    tops: list[str]  # the collections, or failing that the recordings, that were asked for
    find: Callable[[str], Part]


def is_sigmf(path: Path) -> bool:
    return path.name.lower().endswith((META, DATA, COLLECTION, *ARCHIVES))


def beside(name: str, sibling: str) -> str:
    """The name of a file that metadata refers to. It may not lead out of that file's folder."""
    path = PurePosixPath(sibling)
    if path.is_absolute() or ".." in path.parts or "\0" in sibling:
        raise InputError(f"{name} refers to {sibling!r}, which is outside its folder")
    return str(PurePosixPath(name).parent / path)


@contextmanager
def open_store(path: Path) -> Iterator[Store]:
    if not path.name.lower().endswith(ARCHIVES):
        top = path.with_suffix(META) if path.suffix.lower() == DATA else path
        yield Store([str(top)], _file)
        return
    with tempfile.TemporaryDirectory(prefix="ductwatch-") as scratch:
        try:
            parts = {str(PurePosixPath(part.name)): part for part in _members(path, Path(scratch))}
        except _DAMAGE as error:
            cause = str(error).splitlines()[0].rstrip(":") if str(error) else "cut off"
            raise InputError(f"it is not a whole SigMF archive ({cause})") from error

        def find(name: str) -> Part:
            if name not in parts:
                raise InputError(f"the archive lacks {name}")
            return parts[name]

        # macOS adds a hidden ._NAME beside each file that it archives.
        names = sorted(name for name in parts if not PurePosixPath(name).name.startswith("._"))
        tops = [n for n in names if n.endswith(COLLECTION)] or [
            n for n in names if n.endswith(META)
        ]
        if not tops:
            raise InputError(f"the archive holds no {META} file")
        yield Store(tops, find)


def _file(name: str) -> Part:
    path = Path(name)
    if not path.is_file():
        raise InputError(f"{name} is missing")
    return Part(name, path, 0, path.stat().st_size)


def _members(path: Path, scratch: Path) -> Iterator[Part]:
    """A plain tar is read in place. What is compressed is unpacked, under names of our own."""
    with path.open("rb") as file:
        head = file.read(6)
    if head.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(path) as zipped:
            for entry in zipped.infolist():
                yield _unpack(entry.filename, zipped.open(entry), entry.file_size, scratch)
        return
    compressed = head.startswith((b"\x1f\x8b", b"\xfd7zXZ"))
    with tarfile.open(path, "r:*" if compressed else "r:") as tar:
        for member in tar:
            content = tar.extractfile(member) if member.isfile() else None
            if content is not None and (compressed or member.issparse()):
                yield _unpack(member.name, content, member.size, scratch)
            elif content is not None:
                yield Part(member.name, path, member.offset_data, member.size)


def _unpack(name: str, content: IO[bytes], size: int, scratch: Path) -> Part:
    if size > shutil.disk_usage(scratch).free // 2:
        raise InputError(f"{name} is too large to unpack in {scratch.parent}; set TMPDIR")
    with content, tempfile.NamedTemporaryFile(dir=scratch, delete=False) as copy:
        shutil.copyfileobj(content, copy)
    return Part(name, Path(copy.name), 0, size)
