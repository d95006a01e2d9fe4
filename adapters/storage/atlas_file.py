"""Atlases on disk: the bare arrays one after another, then a checksum of them and of their key."""

import fcntl
import hashlib
import mmap
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import astuple
from pathlib import Path
from typing import Any

import numpy as np

from ductwatch.adapters.storage.atomic import atomic_write
from ductwatch.solver.refined.atlas import REVISION, AtlasSpec, Entries, blank_entries

_CHECKSUM_BYTES = 32
_READ_BYTES = 2**20
_MOST_BYTES = 2**30  # a dozen atlases or more; the longest unused go first
_LOCK_POLL_S = 0.1


class DamagedAtlasError(ValueError):
    pass


def _key(spec: AtlasSpec) -> bytes:
    """All that the contents depend on."""
    layout = [(a.shape, a.dtype.str) for a in blank_entries(spec, 0).arrays().values()]
    shapes = [(type(block.family).__name__, block.shape) for block in spec.grid.blocks]
    return repr((REVISION, astuple(spec), shapes, layout)).encode()


def atlas_path(folder: Path, spec: AtlasSpec) -> Path:
    digest = hashlib.sha256(_key(spec)).hexdigest()[:16]
    fineness = "fine" if spec.grid.fine else "coarse"
    return folder / f"{spec.frequency_hz / 1e6:.0f}MHz-{fineness}-{digest}.atlas"


class MappedAtlas:
    """Its arrays read the file in place, so only the rows in use take up memory."""

    def __init__(self, path: Path, spec: AtlasSpec) -> None:
        rows = blank_entries(spec, 1).arrays().values()
        profiles = len(spec.grid)
        size = profiles * sum(row.nbytes for row in rows)
        with path.open("rb") as file:
            if path.stat().st_size != size + _CHECKSUM_BYTES:
                raise DamagedAtlasError("it has the wrong size")
            checksum = hashlib.sha256(_key(spec))
            for start in range(0, size, _READ_BYTES):
                checksum.update(file.read(min(_READ_BYTES, size - start)))
            if file.read() != checksum.digest():
                raise DamagedAtlasError("its checksum is wrong")
            self._map = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        with suppress(OSError):
            path.touch()  # marks it as lately used
        arrays: list[Any] = []
        offset = 0
        for row in rows:
            flat = np.frombuffer(self._map, row.dtype, profiles * row.size, offset)
            arrays.append(flat.reshape(profiles, *row.shape[1:]))
            offset += flat.nbytes
        self.entries = Entries(*arrays)

    def release_pages(self) -> None:
        self._map.madvise(mmap.MADV_DONTNEED)


def save_atlas(path: Path, spec: AtlasSpec, entries: Entries) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    checksum = hashlib.sha256(_key(spec))
    with atomic_write(path) as file:
        for array in entries.arrays().values():
            checksum.update(array.data)
            file.write(array.data)
        file.write(checksum.digest())
    kept_bytes = 0
    for other in sorted(path.parent.glob("*.atlas"), key=lambda p: -p.stat().st_mtime):
        kept_bytes += other.stat().st_size
        if kept_bytes > _MOST_BYTES and other != path:
            other.unlink()


@contextmanager
def sole_builder(path: Path, stop: threading.Event) -> Iterator[None]:
    """Wait for any other process that is building this atlas. Without a lock file, go ahead."""
    with ExitStack() as stack:
        with suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            lock = stack.enter_context(path.with_suffix(".lock").open("ab"))
            while not stop.is_set():
                with suppress(BlockingIOError):
                    fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    for draft in path.parent.glob(f".{path.name}.*.part"):
                        draft.unlink()  # left by a builder that was killed
                    break
                stop.wait(_LOCK_POLL_S)
        yield
