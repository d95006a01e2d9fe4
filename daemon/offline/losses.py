"""Tells the user what a command could not use, without stopping it and without flooding."""

import sys
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

import structlog

from ductwatch.adapters.errors import InputError
from ductwatch.adapters.host.logs import printable
from ductwatch.adapters.messages.frame import Frame, FrameError
from ductwatch.daemon.offline.files import FileReader, files_in

log = structlog.get_logger()


def report_failure(error: Exception) -> None:
    print(f"ductwatch: {printable(str(error))}", file=sys.stderr)


class Losses:
    """The losses of one input. Each kind of bad frame gets one warning, and a count at the end."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self.name = str(paths[0]) + (f" and {len(paths) - 1} more" if paths[1:] else "")
        self.failed_files = 0
        self._offered = 0
        self._skipped: Counter[str] = Counter()
        self._last: FrameError | None = None

    def read(self, reader: FileReader, paths: Iterable[Path]) -> Iterator[Frame | FrameError]:
        """The files as one recording. One that cannot be read is reported and passed over."""
        for file in [file for path in paths for file in files_in(path)]:
            try:
                yield from reader.read(file)
            except InputError as error:
                self.failed_files += 1
                report_failure(error)

    def skip(self, error: FrameError) -> None:
        kind = f"{error.field} ({error.reason})"
        if kind not in self._skipped:
            log.warning("frame skipped", file=self.name, field=error.field, problem=str(error))
        self._skipped[kind] += 1
        self._last = error

    def usable(
        self, items: Iterable[Frame | FrameError], prepare: Callable[[Frame], Frame]
    ) -> Iterator[Frame]:
        """The frames that are sound, and that `prepare` does not refuse."""
        for item in items:
            self.offer()
            try:
                if isinstance(item, FrameError):
                    raise item
                yield prepare(item)
            except FrameError as error:
                self.skip(error)

    def offer(self) -> None:
        self._offered += 1

    def finish(self) -> None:
        """Sum up. An input with no frame left is an InputError."""
        skipped = self._skipped.total()
        if skipped == self._offered and not self.failed_files:
            cause = f"no frame can be used; {self._last}" if skipped else "it holds no frames"
            raise InputError(f"{self.name}: {cause}")
        if skipped > 1:
            kinds = ", ".join(f"{count} for {kind}" for kind, count in self._skipped.items())
            log.warning(f"{skipped} of {self._offered} frames skipped: {kinds}", file=self.name)
