"""A bounded queue and a thread that keep a slow, full or broken disk off the caller's path."""

import threading
from collections import deque
from typing import Generic, Protocol, TypeVar

import structlog

from ductwatch.adapters.host.logs import LimitedLog

log = structlog.get_logger()

Item = TypeVar("Item")

RETRY_S = 1.0  # a failed attempt is cheap, and the sooner it succeeds the less is lost
CLOSE_WITHIN_S = 2.0  # a hung disk must not hold up a stop
OVERFLOW_LOG_EVERY_S = 60.0


class Sink(Protocol[Item]):
    def open(self) -> None:
        """Get ready to write, unless it is ready already."""

    def write(self, batch: list[Item]) -> None:
        """Store all of the batch, or raise and store none of it."""

    def close(self) -> None:
        """Let go of the files without raising. `open` may follow."""


class WriteQueue(Generic[Item]):
    """Items wait in memory while the sink fails; past the capacity the oldest are lost.

    Every item ends in one count: `written`, `queue_full` (the disk was too slow) or
    `write_failed` (it was failing). `errors` counts the failed attempts.
    """

    def __init__(
        self, name: str, sink: Sink[Item], *, capacity_bytes: int, batch_bytes: int, rest_s: float
    ) -> None:
        """After emptying the queue the writer rests for `rest_s`, so that items share a write."""
        self._name = name
        self._sink = sink
        self._capacity_bytes = capacity_bytes
        self._batch_bytes = batch_bytes
        self._rest_s = rest_s
        self._queue: deque[tuple[Item, int]] = deque()
        self._queued_bytes = 0
        self._in_hand = 0
        self._changed = threading.Condition()
        self._closing = threading.Event()
        self._fault: str | None = None
        self._overflow_seen = 0
        self._limited = LimitedLog(OVERFLOW_LOG_EVERY_S)
        self._counts = dict.fromkeys(("written", "queue_full", "write_failed", "errors"), 0)
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)
        self._thread.start()

    @property
    def counts(self) -> dict[str, int]:
        return dict(self._counts)

    @property
    def healthy(self) -> bool:
        return self._fault is None

    def put(self, item: Item, size_bytes: int) -> None:
        with self._changed:
            if self._closing.is_set():
                self._counts["write_failed"] += 1
                return
            self._queue.append((item, size_bytes))
            self._queued_bytes += size_bytes
            if len(self._queue) == 1:  # the writer waits only while the queue is empty
                self._changed.notify_all()
            self._shed()

    def flush(self, within_s: float = 10.0) -> bool:
        """Wait until nothing is left to write, and say whether that came about."""
        with self._changed:
            return self._changed.wait_for(lambda: not self._queue and not self._in_hand, within_s)

    def close(self) -> None:
        with self._changed:
            self._closing.set()
            self._changed.notify_all()
        self._thread.join(CLOSE_WITHIN_S)
        with self._changed:
            lost = len(self._queue) + self._in_hand
            self._counts["write_failed"] += lost
            self._queue.clear()
            self._queued_bytes = self._in_hand = 0
        if lost:
            log.error(f"stopping with part of the {self._name} unwritten", lost=lost)

    def _shed(self) -> None:
        while self._queued_bytes > self._capacity_bytes:
            self._queued_bytes -= self._queue.popleft()[1]
            self._counts["queue_full" if self.healthy else "write_failed"] += 1

    def _run(self) -> None:
        self._attempt([])  # a fault shows at start-up, and not only with the first item
        while True:
            last_chance = self._closing.is_set()
            batch = self._take()
            if not batch:
                break
            stored = self._attempt([item for item, _ in batch])
            self._settle(batch, stored)
            self._note_overflow()
            if not stored and last_chance:
                break
            if not stored or not self._queue:
                self._closing.wait(self._rest_s if stored else RETRY_S)
        self._sink.close()

    def _take(self) -> list[tuple[Item, int]]:
        batch: list[tuple[Item, int]] = []
        room = self._batch_bytes
        with self._changed:
            self._changed.wait_for(lambda: self._queue or self._closing.is_set())
            while self._queue and (not batch or self._queue[0][1] <= room):
                batch.append(self._queue.popleft())
                room -= batch[-1][1]
            self._queued_bytes -= self._batch_bytes - room
            self._in_hand = len(batch)
        return batch

    def _attempt(self, items: list[Item]) -> bool:
        try:
            self._sink.open()
            if items:
                self._sink.write(items)
        except Exception as error:  # whatever it is, this thread must outlive it
            if str(error) != self._fault:
                log.error(f"cannot write the {self._name}; will keep trying", error=str(error))
            self._fault = str(error)
            self._counts["errors"] += 1
            self._sink.close()
            return False
        if self._fault is not None:
            log.info(f"the {self._name} is being written again")
            self._fault = None
        return True

    def _settle(self, batch: list[tuple[Item, int]], stored: bool) -> None:
        with self._changed:
            if stored:
                self._counts["written"] += self._in_hand
            elif self._in_hand:
                self._queue.extendleft(reversed(batch))
                self._queued_bytes += sum(size for _, size in batch)
                self._shed()
            self._in_hand = 0
            self._changed.notify_all()

    def _note_overflow(self) -> None:
        lost = self._counts["queue_full"]
        if lost > self._overflow_seen:
            self._limited.warning(f"the disk is too slow for the {self._name}", lost_so_far=lost)
            self._overflow_seen = lost
