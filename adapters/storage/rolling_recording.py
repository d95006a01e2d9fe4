"""A rolling recording: the newest frames in numbered files, within a total size."""

import os
import re
import time
from contextlib import suppress
from io import FileIO
from pathlib import Path

from ductwatch.adapters.messages.frame import Frame
from ductwatch.adapters.messages.level import Message
from ductwatch.adapters.messages.wire import encode_message
from ductwatch.adapters.storage.write_queue import WriteQueue

QUEUE_BYTES = 90_000_000  # a second at 10,000 pulses a second, which the solver may take at once
BATCH_BYTES = 2_000_000
WRITE_EVERY_S = 0.05
FRAME_OVERHEAD_BYTES = 1100  # its objects in memory, which is more than its keys on the disk
FILES = 20  # so that deleting the oldest gives up a twentieth of the recording

# The number gives the order, since the wall clock may step. The time is for people.
_NAME = re.compile(r"(\d{8,})-\d{8}T\d{6}Z\.frames")


class Recorder:
    """`counts` has those of a WriteQueue, in frames, and `deleted` (files). It never raises."""

    def __init__(self, folder: Path, max_bytes: int) -> None:
        self._files = _Files(folder, max_bytes)
        self._queue = WriteQueue(
            "recording",
            self._files,
            capacity_bytes=QUEUE_BYTES,
            batch_bytes=min(BATCH_BYTES, max_bytes // FILES),
            rest_s=WRITE_EVERY_S,
        )

    @property
    def counts(self) -> dict[str, int]:
        return self._queue.counts | {"deleted": self._files.deleted}

    @property
    def healthy(self) -> bool:
        return self._queue.healthy

    def append(self, message: Message) -> None:
        """It never waits for the disk. A frame's arrays must not change afterwards."""
        arrays = message.samples.nbytes + 9 * message.elements if isinstance(message, Frame) else 0
        self._queue.put(message, arrays + FRAME_OVERHEAD_BYTES)

    def flush(self, within_s: float = 10.0) -> bool:
        return self._queue.flush(within_s)

    def close(self) -> None:
        self._queue.close()


class _Files:
    """Only files that bear our names are counted or deleted: to keep one, rename it."""

    def __init__(self, folder: Path, max_bytes: int) -> None:
        self.deleted = 0
        self._folder = folder
        self._max_bytes = max_bytes
        self._file: FileIO | None = None
        self._limit_bytes = 0  # what the open file may grow to

    def open(self) -> None:
        if self._file is None:
            self._folder.mkdir(parents=True, exist_ok=True)
        elif not Path(str(self._file.name)).exists():
            self.close()
            self.open()

    def write(self, batch: list[Message]) -> None:
        data = memoryview(b"".join(map(encode_message, batch)))
        if self._file is None or self._file.tell() + len(data) > self._limit_bytes:
            self.close()
            self._limit_bytes = max(self._max_bytes // FILES, len(data))
            self._file = self._next_file()
        whole = self._file.tell()
        try:
            while data:
                data = data[self._file.write(data) :]
        except OSError as error:
            with suppress(OSError):  # leave no half frame, and no empty file
                self._file.truncate(whole)
                if not whole:
                    Path(str(self._file.name)).unlink()
            raise OSError(f"{self._folder}: {error.strerror}") from error

    def close(self) -> None:
        if self._file is not None:
            with suppress(OSError), self._file:
                os.fsync(self._file.fileno())
            self._file = None

    def _next_file(self) -> FileIO:
        """Room is made before the file is begun, so only a frame above the limit can pass it."""
        ours = sorted(
            (int(match[1]), path, path.stat().st_size)
            for path in self._folder.iterdir()
            if (match := _NAME.fullmatch(path.name))
        )
        excess = sum(size for *_, size in ours) + self._limit_bytes - self._max_bytes
        for _, path, size in ours:
            if excess <= 0:
                break
            path.unlink(missing_ok=True)
            self.deleted += 1
            excess -= size
        number = ours[-1][0] + 1 if ours else 1
        now = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
        try:
            return FileIO(self._folder / f"{number:08}-{now}.frames", "x")
        except OSError as error:  # without the file's name, a lasting fault is logged only once
            raise OSError(f"{self._folder}: {error.strerror}") from error
