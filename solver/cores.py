"""Shares batches of NumPy's work among threads, for a command that has the computer to itself.

The batches are the same for any number of threads, and so are the results.
"""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Batch = TypeVar("Batch")

_MOST_THREADS = 4  # more would only wait for the interpreter's lock
_pool: ContextVar[ThreadPoolExecutor | None] = ContextVar("pool", default=None)


@contextmanager
def using_cores(count: int) -> Iterator[None]:
    """Outside this, all work stays on the caller's thread."""
    with ThreadPoolExecutor(min(count, _MOST_THREADS), "sums") as pool:
        token = _pool.set(pool)
        try:
            yield
        finally:
            _pool.reset(token)


def for_each(work: Callable[[Batch], None], batches: Iterable[Batch]) -> None:
    pool = _pool.get()
    list(pool.map(work, batches) if pool else map(work, batches))
