"""Reading files that may never answer, such as a pipe or a network mount that has gone."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

from ductwatch.adapters.errors import UsageError

PATIENCE_S = 10.0
_TICK_S = 0.025

_Result = TypeVar("_Result")


def read_in_time(
    what: str, read: Callable[[], _Result], meanwhile: Callable[[], object] = lambda: None
) -> _Result:
    """What `read` returns or raises. It must change nothing, since it may be left running."""
    outcome: Future[_Result] = Future()

    def work() -> None:
        try:
            outcome.set_result(read())
        except Exception as error:
            outcome.set_exception(error)

    # Not an executor's thread, which would hold up the exit.
    threading.Thread(target=work, name="reading", daemon=True).start()
    due_s = time.monotonic() + PATIENCE_S
    while wait([outcome], _TICK_S).not_done:
        if time.monotonic() > due_s:
            raise UsageError(f"{what} could not be read within {PATIENCE_S:g} s")
        meanwhile()
    return outcome.result()
