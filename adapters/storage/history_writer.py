"""Adding to the history file, and keeping it within its bounds. Used by one thread."""

import math
import sqlite3
import zlib
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import structlog

from ductwatch.adapters.storage.atomic import set_aside
from ductwatch.adapters.storage.history_format import SCHEMA, VERSION
from ductwatch.adapters.storage.history_reader import (
    DamagedHistoryError,
    is_damage,
    reading,
)

log = structlog.get_logger()

LASTING_EVERY_S = 60.0  # ducts change over tens of minutes
LASTING_CHANGE_AFTER_S = 5.0  # a change of status lasts too, but flapping must not fill the file
DETAIL_SHARE = 0.25  # of the file, that the newest updates keep before the oldest are given up
PRUNE_ROWS = 25  # under 100 kB, small beside the least size that can be set
PRUNE_ROUNDS = 80  # for each write, so that a lowered limit is reached without holding up the queue

_NEW_FILE = """
PRAGMA page_size = 1024;  -- updates of 1 to 3.5 kB spill over small pages, and leave little unused
PRAGMA auto_vacuum = FULL;
"""
_SETUP = """
PRAGMA journal_mode = WAL;
PRAGMA synchronous = FULL;  -- ships lose power, and nobody is waiting for this thread
PRAGMA secure_delete = OFF;
PRAGMA journal_size_limit = 4194304;
PRAGMA wal_autocheckpoint = 256;
"""


class Entry(NamedTuple):
    published: float
    status: str
    clock_s: float  # monotonic
    packed: bytes


class _Tail(NamedTuple):
    """What the next row continues from."""

    running_s: float = 0.0
    total_bytes: int = 0
    clock_s: float = math.inf
    lasting_at_s: float = -math.inf
    lasting_status: str = ""


class HistoryWriter:
    """Age is counted in running time, which no step of the wall clock can change."""

    def __init__(self, path: Path, max_age_s: float, max_bytes: int) -> None:
        self.counts = dict.fromkeys(("damaged", "thinned", "expired"), 0)
        self.size_bytes = 0
        self._path = path
        self._max_age_s = max_age_s
        self._max_bytes = max_bytes
        self._database: sqlite3.Connection | None = None
        self._inode = 0
        self._tail = _Tail()

    def open(self) -> None:
        if self._database is not None and not self._still_in_place():
            with suppress(sqlite3.Error):  # its log has stayed behind, under the old name
                self._database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
            self.close()
        if self._database is None:
            try:
                self._connect()
            except (DamagedHistoryError, sqlite3.Error) as error:
                self._start_afresh(error)

    def write(self, batch: list[Entry]) -> None:
        try:
            self._store(batch)
        except sqlite3.Error as error:
            self._start_afresh(error)
            self._store(batch)

    def close(self) -> None:
        if self._database is not None:
            with suppress(sqlite3.Error):
                self._database.close()
            self._database = None

    def _still_in_place(self) -> bool:
        try:
            return self._path.stat().st_ino == self._inode
        except OSError:
            return False

    def _connect(self) -> None:
        self._path.parent.mkdir(parents=True, exist_ok=True)
        has_tables = False
        if self._path.exists():
            with reading(self._path) as old:  # refuses a newer format before we touch it
                has_tables = old is not None
        self._database = database = sqlite3.connect(self._path, timeout=1.0)
        database.executescript(_SETUP if has_tables else _NEW_FILE + _SETUP)
        if not has_tables:
            database.executescript(f"BEGIN IMMEDIATE; {SCHEMA} COMMIT;")
        elif database.execute("PRAGMA user_version").fetchone()[0] < VERSION:
            database.execute(f"PRAGMA user_version = {VERSION}")  # its rows stay as they are
        last = database.execute(
            "SELECT running_s, total_bytes FROM updates ORDER BY id DESC LIMIT 1"
        ).fetchone()
        self._tail = _Tail(*last or ())
        self._inode = self._path.stat().st_ino
        self.size_bytes = _used_bytes(database)

    def _start_afresh(self, error: Exception) -> None:
        if isinstance(error, sqlite3.Error) and not is_damage(error):
            raise OSError(f"{self._path}: {error}") from error
        self.close()
        aside = set_aside(self._path, ("-wal", "-shm", "-journal"))
        self.counts["damaged"] += 1
        log.error("the history was damaged; starting anew", kept_as=str(aside), error=str(error))
        self._connect()

    def _store(self, batch: list[Entry]) -> None:
        database, tail, rows = self._database, self._tail, []
        assert database is not None
        for entry in batch:
            body = zlib.compress(entry.packed)
            running_s = tail.running_s + max(entry.clock_s - tail.clock_s, 0.0)
            changed = entry.status != tail.lasting_status
            gap_s = LASTING_CHANGE_AFTER_S if changed else LASTING_EVERY_S
            lasting = running_s - tail.lasting_at_s >= gap_s
            mark = (running_s, entry.status) if lasting else tail[3:]
            tail = _Tail(running_s, tail.total_bytes + len(body), entry.clock_s, *mark)
            rows.append((entry.published, entry.status, running_s, tail.total_bytes, lasting, body))
        with database:
            database.executemany("INSERT INTO updates VALUES (NULL, ?, ?, ?, ?, ?, ?)", rows)
            thinned, expired = self._prune(database, tail)
        self._tail = tail
        with suppress(sqlite3.Error):  # the batch is stored, and must not be tried again
            self.size_bytes = _used_bytes(database)
        self.counts["thinned"] += thinned
        self.counts["expired"] += expired

    def _prune(self, database: sqlite3.Connection, tail: _Tail) -> tuple[int, int]:
        thinned = 0
        expired = _delete_oldest(database, before_s=tail.running_s - self._max_age_s)
        for _ in range(PRUNE_ROUNDS):
            if _used_bytes(database) > self._max_bytes:
                if self._has_spare_detail(database, tail):
                    thinned += database.execute(
                        "DELETE FROM updates WHERE id IN"
                        " (SELECT id FROM updates WHERE NOT lasting ORDER BY id LIMIT ?)",
                        (PRUNE_ROWS,),
                    ).rowcount
                    continue
                gone = _delete_oldest(database, before_s=math.inf)
            elif expired:
                gone = _delete_oldest(database, before_s=tail.running_s - self._max_age_s)
            else:
                break
            if not gone:
                break
            expired += gone
        return thinned, expired

    def _has_spare_detail(self, database: sqlite3.Connection, tail: _Tail) -> bool:
        oldest = database.execute(
            "SELECT total_bytes FROM updates WHERE NOT lasting ORDER BY id LIMIT 1"
        ).fetchone()
        return bool(oldest) and tail.total_bytes - oldest[0] > DETAIL_SHARE * self._max_bytes


def _delete_oldest(database: sqlite3.Connection, before_s: float) -> int:
    return database.execute(
        "DELETE FROM updates WHERE id IN (SELECT id FROM updates ORDER BY id LIMIT ?)"
        " AND running_s < ?",
        (PRUNE_ROWS, before_s),
    ).rowcount


def _used_bytes(database: sqlite3.Connection) -> int:
    return int(
        database.execute(
            "SELECT (page_count - freelist_count) * page_size"
            " FROM pragma_page_count, pragma_freelist_count, pragma_page_size"
        ).fetchone()[0]
    )
