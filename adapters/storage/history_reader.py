"""The format of the history file, and reading it, from any process and without write access."""

import math
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, cast

import msgpack
import numpy as np

from ductwatch.adapters.errors import InputError
from ductwatch.adapters.messages.update import Update
from ductwatch.adapters.messages.wire import encode_update
from ductwatch.solver.arrays import Floats, Integers

_CURVES = ("m_units", "low", "high")
_PACKED = "packed"
_HUNDREDTHS = 100
_LARGEST = 1e6  # second differences of hundredths then fit in 32 bits

APPLICATION_ID = int.from_bytes(b"duct")
VERSION = 2  # 1 had no packed profiles, and is otherwise the same
SCHEMA = f"""
CREATE TABLE IF NOT EXISTS updates (
    id INTEGER PRIMARY KEY,
    published REAL NOT NULL,      -- the update's own, by the wall clock
    status TEXT NOT NULL,
    running_s REAL NOT NULL,      -- the daemon's running time, summed over its starts
    total_bytes INTEGER NOT NULL, -- the size of all bodies ever stored, up to this one
    lasting INTEGER NOT NULL,     -- 1 if it is kept when the rest are thinned out
    body BLOB NOT NULL            -- the update as msgpack, its draws packed, compressed with zlib
);
CREATE INDEX IF NOT EXISTS by_time ON updates (published);
CREATE INDEX IF NOT EXISTS to_thin ON updates (id) WHERE NOT lasting;
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {VERSION};
"""

# A read that stays open stops the writer from recycling its log, so long ones go page by page.
PAGE_ROWS = 500


def encode_body(update: Update) -> bytes:
    """Not yet compressed, which is left to the writer's thread."""
    profile: dict[str, Any] = dict(update.get("profile") or {})
    if not profile.get("draws") or (packed := _pack(profile)) is None:
        return encode_update(update)
    rest = {key: value for key, value in profile.items() if key not in (*packed[0], "draws")}
    return encode_update(cast(Update, {**update, "profile": rest | {_PACKED: packed}}))


def read_body(body: bytes, *, with_profile: bool = True) -> Update | None:
    """None where the checksum or the layout shows damage."""
    try:
        update = msgpack.unpackb(zlib.decompress(body))
        if not with_profile:
            update["profile"] = None
        elif _PACKED in (profile := update.get("profile") or {}):
            update["profile"] = _unpack(*profile.pop(_PACKED)) | profile
    except (zlib.error, ValueError, TypeError, AttributeError):
        return None
    return cast(Update, update)


def _pack(profile: dict[str, Any]) -> tuple[list[str], int, bytes] | None:
    """The names of the rows before the draws, the length of a row, and the rows."""
    names = [name for name in _CURVES if name in profile]
    try:
        values = np.array([*(profile[name] for name in names), *profile["draws"]], float)
        height_m = np.array([profile["height_m"]], float)
    except (ValueError, TypeError, KeyError):
        return None
    if values.ndim != 2 or not _in_hundredths(values):
        return None
    bends = _bends(values)
    shared = np.sort(bends, axis=0)[len(bends) // 2]
    rows = np.vstack([bends - shared, shared])
    if height_m.shape[1:] == shared.shape and _in_hundredths(height_m):
        names, rows = ["height_m", *names], np.vstack([_bends(height_m), rows])
    unsigned = ((rows << 1) ^ (rows >> 31)).astype("<u4")  # 0, -1, 1, -2... become 0, 1, 2, 3...
    planes = unsigned.reshape(-1, 1).view(np.uint8).T  # all the low bytes, then all the next
    low, upper = planes[0].tobytes(), planes[1:].tobytes()
    # Apart, so that each gets a code that suits it.
    packer = zlib.compressobj(strategy=zlib.Z_RLE)
    parts = packer.compress(low), packer.flush(zlib.Z_BLOCK), packer.compress(upper), packer.flush()
    return names, len(shared), b"".join(parts)


def _in_hundredths(values: Floats) -> bool:
    if not (abs(values) < _LARGEST).all():
        return False
    return bool((np.rint(values * _HUNDREDTHS) / _HUNDREDTHS == values).all())


def _bends(values: Floats) -> Integers:
    whole = np.rint(values * _HUNDREDTHS).astype(np.int64)
    return np.diff(whole, 2, prepend=np.zeros((len(whole), 2), np.int64))


def _unpack(names: list[str], length: int, data: bytes) -> dict[str, Any]:
    planes = np.frombuffer(zlib.decompress(data), np.uint8).reshape(4, -1)
    unsigned = planes.T.copy().view("<u4").reshape(-1, length).astype(np.int64)
    rows = (unsigned >> 1) ^ -(unsigned & 1)
    rows[int("height_m" in names) : -1] += rows[-1]
    values = (rows[:-1].cumsum(axis=1).cumsum(axis=1) / _HUNDREDTHS).tolist()
    return dict(zip(names, values, strict=False)) | {"draws": values[len(names) :]}


class DamagedHistoryError(InputError):
    """The file is not a history, or no longer a whole one."""


def is_damage(error: sqlite3.Error) -> bool:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    # Our statements are fixed, so a plain SQLITE_ERROR means that a table or a column is gone.
    return code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)


def _body(database: sqlite3.Connection, row_id: int) -> bytes:
    """Empty if its page is damaged, so that a bad block costs only the updates in it."""
    try:
        row = database.execute("SELECT body FROM updates WHERE id = ?", (row_id,)).fetchone()
    except sqlite3.Error as error:
        if not is_damage(error):
            raise
        return b""
    return row[0] if row else b""


@contextmanager
def reading(path: Path) -> Iterator[sqlite3.Connection | None]:
    """A connection that changes nothing, or None if the file has no tables yet."""
    # With nothing in the log, the file itself is the whole history. SQLite would still make the
    # log and its index, which takes write access and free space, unless told that nothing changes.
    real = path.resolve()
    mode = "mode=ro" if _has_log(real) else "mode=ro&immutable=1"
    try:
        with closing(sqlite3.connect(f"{real.as_uri()}?{mode}", uri=True)) as database:
            database.execute("BEGIN")  # one snapshot, or a row thinned meanwhile would seem damaged
            yield database if _check(path, database) else None
    except sqlite3.Error as error:
        if is_damage(error):
            raise DamagedHistoryError(f"{path} is damaged, or not a history: {error}") from error
        raise InputError(f"cannot read {path}: {error}") from error


def _has_log(path: Path) -> bool:
    try:
        return Path(f"{path}-wal").stat().st_size > 0
    except FileNotFoundError:
        return False


def _check(path: Path, database: sqlite3.Connection) -> bool:
    application, version, tables = database.execute(
        "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_master)"
        " FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if not (application or version or tables):
        return False
    if application != APPLICATION_ID or version < 1:
        raise DamagedHistoryError(f"{path} is a database, but not a ductwatch history")
    if version > VERSION:
        raise InputError(
            f"{path} was written by a newer ductwatch (format {version}, and this one knows "
            f"{VERSION}); upgrade, or move the file away"
        )
    return True


def read_range(
    path: Path,
    since_s: float = -math.inf,
    until_s: float = math.inf,
    every_s: float | None = None,
    *,
    with_profile: bool = True,
) -> Iterator[Update]:
    """Updates with since_s <= published < until_s, in that order.

    With `every_s`, only the first in each such interval, at a cost that does not depend on how
    many are passed over. Damaged updates are reported at the end, after all that can be read.
    """
    damaged = 0
    after = (since_s, 0)
    while True:
        with reading(path) as database:
            if database is None:
                break
            if every_s is None:
                keys = _keys(database, after, until_s, PAGE_ROWS)
            else:
                keys = _spaced_keys(database, after[0], until_s, every_s)
            bodies = [_body(database, row_id) for _, row_id in keys]
        for body in bodies:
            update = read_body(body, with_profile=with_profile)
            if update is None:
                damaged += 1
            else:
                yield update
        if len(keys) < PAGE_ROWS:
            break
        after = keys[-1] if every_s is None else (_next_interval(keys[-1][0], every_s), 0)
    if damaged:
        raise DamagedHistoryError(f"{path}: {damaged} damaged update(s) were left out")


def _keys(
    database: sqlite3.Connection, after: tuple[float, int], until_s: float, most: int
) -> list[tuple[float, int]]:
    return database.execute(
        "SELECT published, id FROM updates WHERE (published, id) > (?, ?) AND published < ?"
        " ORDER BY published, id LIMIT ?",
        (*after, until_s, most),
    ).fetchall()


def _spaced_keys(
    database: sqlite3.Connection, since_s: float, until_s: float, every_s: float
) -> list[tuple[float, int]]:
    keys: list[tuple[float, int]] = []
    while len(keys) < PAGE_ROWS and (first := _keys(database, (since_s, 0), until_s, 1)):
        keys += first
        since_s = _next_interval(first[0][0], every_s)
    return keys


def _next_interval(time_s: float, every_s: float) -> float:
    """Intervals count from the epoch, so that a chart keeps its points as it scrolls."""
    return max((time_s // every_s + 1) * every_s, math.nextafter(time_s, math.inf))


def read_newest(path: Path, *, status: str | None = None, among: int = 1) -> Update | None:
    """The last update stored, or the last with that status among so many."""
    with reading(path) as database:
        if database is None:
            return None
        row = database.execute(
            "SELECT body FROM updates WHERE id > (SELECT max(id) FROM updates) - ?"
            " AND status = coalesce(?, status) ORDER BY id DESC LIMIT 1",
            (among, status),
        ).fetchone()
    return None if row is None else read_body(row[0])
