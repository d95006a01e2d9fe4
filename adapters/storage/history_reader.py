"""Reading the history file, from any process and without write access."""

import math
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from ductwatch.adapters.errors import InputError
from ductwatch.adapters.messages.update import Update
from ductwatch.adapters.storage.history_format import APPLICATION_ID, VERSION, read_body

# A read that stays open stops the writer from recycling its log, so long ones go page by page.
_PAGE_ROWS = 500


class DamagedHistoryError(InputError):
    """The file is not a history, or no longer a whole one."""


def is_damage(error: sqlite3.Error) -> bool:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    # Our statements are fixed, so a plain SQLITE_ERROR means that a table or a column is gone.
    return code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)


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
                keys = _keys(database, after, until_s, _PAGE_ROWS)
            else:
                keys = _spaced_keys(database, after[0], until_s, every_s)
            bodies = [_body(database, row_id) for _, row_id in keys]
        for body in bodies:
            update = read_body(body, with_profile=with_profile)
            if update is None:
                damaged += 1
            else:
                yield update
        if len(keys) < _PAGE_ROWS:
            break
        after = keys[-1] if every_s is None else (_next_interval(keys[-1][0], every_s), 0)
    if damaged:
        raise DamagedHistoryError(f"{path}: {damaged} damaged update(s) were left out")


def _body(database: sqlite3.Connection, row_id: int) -> bytes:
    """Empty if its page is damaged, so that a bad block costs only the updates in it."""
    try:
        row = database.execute("SELECT body FROM updates WHERE id = ?", (row_id,)).fetchone()
    except sqlite3.Error as error:
        if not is_damage(error):
            raise
        return b""
    return row[0] if row else b""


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
    while len(keys) < _PAGE_ROWS and (first := _keys(database, (since_s, 0), until_s, 1)):
        keys += first
        since_s = _next_interval(first[0][0], every_s)
    return keys


def _next_interval(time_s: float, every_s: float) -> float:
    """Intervals count from the epoch, so that a chart keeps its points as it scrolls."""
    return max((time_s // every_s + 1) * every_s, math.nextafter(time_s, math.inf))


def read_last_estimate(path: Path, among: int) -> Update | None:
    """The last update with status `ok`, if it is among so many of the newest."""
    with reading(path) as database:
        if database is None:
            return None
        row = database.execute(
            "SELECT body FROM updates WHERE id > (SELECT max(id) FROM updates) - ?"
            " AND status = 'ok' ORDER BY id DESC LIMIT 1",
            (among,),
        ).fetchone()
    return None if row is None else read_body(row[0])
