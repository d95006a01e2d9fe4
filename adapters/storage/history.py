"""Every update, kept in SQLite by a thread of its own."""

import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from ductwatch.adapters.errors import InputError
from ductwatch.adapters.messages.update import Update
from ductwatch.adapters.storage.history_format import encode_body
from ductwatch.adapters.storage.history_reader import read_last_estimate, read_range
from ductwatch.adapters.storage.history_writer import Entry, HistoryWriter
from ductwatch.adapters.storage.write_queue import WriteQueue

DEFAULT_MAX_AGE_DAYS = 400.0  # a year's seasons, and a month in which to export them
DEFAULT_MAX_SIZE_MB = 4000.0  # those days, at one update a minute, fit with some 25 radars
QUEUE_BYTES = 12_000_000  # 40 s of updates that list 40 radars, at twenty a second
BATCH_BYTES = 200_000
COMMIT_EVERY_S = 0.5  # the most that a crash can lose; a lone update is committed at once
ESTIMATE_AMONG = 10_000  # any estimate further back is too old to start from


class History:
    """Safe to use from any thread. Nothing here raises because of the disk or the file.

    `counts` has those of a WriteQueue, and `damaged` (files set aside), `thinned` and `expired`
    (updates deleted to keep within the bounds).
    """

    def __init__(
        self,
        path: Path,
        *,
        max_age_s: float = DEFAULT_MAX_AGE_DAYS * 86_400,
        max_bytes: int = int(DEFAULT_MAX_SIZE_MB * 1e6),
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._path = path
        self._clock = clock
        self._writer = HistoryWriter(path, max_age_s, max_bytes)
        self._queue = WriteQueue(
            "history",
            self._writer,
            capacity_bytes=QUEUE_BYTES,
            batch_bytes=BATCH_BYTES,
            rest_s=COMMIT_EVERY_S,
        )

    @property
    def counts(self) -> dict[str, int]:
        return self._queue.counts | self._writer.counts

    @property
    def healthy(self) -> bool:
        return self._queue.healthy

    @property
    def size_bytes(self) -> int:
        return self._writer.size_bytes

    def append(self, update: Update) -> None:
        """It never waits for the disk."""
        packed = encode_body(update)
        entry = Entry(update["published"], update["status"], self._clock(), packed)
        self._queue.put(entry, len(packed))

    def last_estimate(self) -> Update | None:
        """The newest update whose status was `ok`, unless it is far back."""
        with suppress(InputError, OSError):
            return read_last_estimate(self._path, ESTIMATE_AMONG)
        return None

    def thinned(
        self, since_s: float, until_s: float | None = None, max_points: int = 720
    ) -> list[Update]:
        """Updates spread evenly over a range of `published`, oldest first; by default until now.

        They come without their profiles, whose draws would take 60 kB of memory each.
        """
        until_s = time.time() if until_s is None else until_s
        updates: list[Update] = []
        if until_s > since_s:
            # Whole milliseconds, so that the same span always gives the same intervals.
            every_s = round((until_s - since_s) / max(max_points - 1, 1) + 0.001, 3)
            with suppress(InputError, OSError):
                span = self._path, since_s, until_s, every_s
                updates.extend(read_range(*span, with_profile=False, thorough=False))
        return updates[-max_points:]

    def flush(self, within_s: float = 10.0) -> bool:
        """Wait until all that was appended can be read, and say whether that came about."""
        return self._queue.flush(within_s)

    def close(self) -> None:
        self._queue.close()
