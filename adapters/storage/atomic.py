"""Changing files so that a slip, a crash or a full disk loses nothing."""

import itertools
import os
import secrets
import stat
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from ductwatch.adapters.errors import InputError


def refuse_existing(
    *paths: Path | None,
    advice: str = "choose another name or remove it",
    taken: Callable[[Path], bool] = os.path.lexists,
) -> None:
    """An InputError for the first path that is taken. `taken=Path.is_file` lets devices pass."""
    for path in paths:
        if path is not None and taken(path):
            raise InputError(f"{path} already exists; {advice}")


@contextmanager
def atomic_write(
    path: Path, *, mode: int | None = None, replace: bool = True
) -> Iterator[BinaryIO]:
    """A binary file that takes the place of `path` only once it is whole and on the disk.

    `mode` holds from the first byte; without it a replaced file keeps its permissions. With
    `replace=False` an existing file raises FileExistsError. A link is followed, and a device or
    a pipe is simply written to.
    """
    if path.exists() and not path.is_file():
        with path.open("wb") as stream:
            yield stream
        return
    target = Path(os.path.realpath(path))
    if mode is None and target.exists():
        mode = stat.S_IMODE(target.stat().st_mode)
    draft = target.with_name(f".{target.name[:48]}.{secrets.token_hex(4)}.part")
    try:
        flags = os.O_RDWR | os.O_CREAT | os.O_EXCL
        with os.fdopen(os.open(draft, flags, 0o666 if mode is None else mode), "w+b") as file:
            if mode is not None:
                with suppress(PermissionError):  # FAT, as on a memory stick, has no modes
                    os.fchmod(file.fileno(), mode)
            yield file
            file.flush()
            os.fsync(file.fileno())
        if not replace:
            target.touch(exist_ok=False)  # claims the name; not every file system has hard links
        draft.replace(target)
        _sync_folder(target.parent)
    except OSError as error:
        if error.errno is None or error.filename not in (None, str(draft), draft):
            raise
        raise OSError(error.errno, error.strerror, str(path)) from None  # the user's own name
    finally:
        with suppress(OSError):
            draft.unlink()


def set_aside(path: Path, companions: Sequence[str] = ()) -> Path:
    """Rename a damaged file to NAME.damaged-TIME, which nothing deletes, and return that path.

    `companions` are the endings of files that belong to it, such as SQLite's `-wal`.
    """
    name = f"{path.name}.damaged-{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime())}"
    names = itertools.chain([name], (f"{name}.{count}" for count in itertools.count(2)))
    aside = next(place for place in map(path.with_name, names) if not os.path.lexists(place))
    # Companions first: after a crash in between, they must not be applied to a fresh file.
    for ending in companions:
        with suppress(FileNotFoundError):
            Path(f"{path}{ending}").rename(f"{aside}{ending}")
    path.rename(aside)
    _sync_folder(path.parent)
    return aside


def _sync_folder(folder: Path) -> None:
    with suppress(OSError):  # some file systems cannot, and the rename itself has been done
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
