"""Atlases on disk: the bare arrays one after another, then a checksum of them and of their key."""

import fcntl
import hashlib
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import astuple
from pathlib import Path

from ductwatch.adapters.storage.atomic import atomic_write
from ductwatch.solver.refined.atlas import REVISION, AtlasSpec, Entries, blank_entries

_CHECKSUM_BYTES = 32
_MOST_BYTES = 2**30  # a dozen atlases or more; the longest unused go first
_LOCK_POLL_S = 0.1


class DamagedAtlasError(ValueError):
    pass


def _key(spec: AtlasSpec) -> bytes:
    """All that the contents depend on."""
    layout = [(a.shape, a.dtype.str) for a in blank_entries(spec.paths, 0).arrays()]
    # Another NumPy may draw another sample of the prior.
    sample = len(spec.airs), spec.airs.latent[-1, -4:].round(6).tolist()
    return repr((REVISION, astuple(spec), sample, layout)).encode()


def atlas_path(folder: Path, spec: AtlasSpec) -> Path:
    digest = hashlib.sha256(_key(spec)).hexdigest()[:16]
    fineness = "fine" if spec.fine else "coarse"
    return folder / f"{spec.paths.frequency_hz / 1e6:.0f}MHz-{fineness}-{digest}.atlas"


def load_atlas(path: Path, spec: AtlasSpec) -> Entries:
    entries = blank_entries(spec.paths, len(spec.airs))
    with path.open("rb") as file:
        if path.stat().st_size != sum(a.nbytes for a in entries.arrays()) + _CHECKSUM_BYTES:
            raise DamagedAtlasError("it has the wrong size")
        checksum = hashlib.sha256(_key(spec))
        for array in entries.arrays():
            file.readinto(array.data.cast("B"))
            checksum.update(array.data)
        if file.read() != checksum.digest():
            raise DamagedAtlasError("its checksum is wrong")
    with suppress(OSError):
        path.touch()  # marks it as lately used
    return entries


def save_atlas(path: Path, spec: AtlasSpec, entries: Entries) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    checksum = hashlib.sha256(_key(spec))
    with atomic_write(path) as file:
        for array in entries.arrays():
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
