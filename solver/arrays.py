"""The kinds of array that the solver passes around, sums over them, and threads to share them."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, fields
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Numbers = NDArray[np.inexact[Any]]
Integers = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]

_Item = TypeVar("_Item")

_MOST_THREADS = 4  # more would only wait for the interpreter's lock
_pool: ContextVar[ThreadPoolExecutor | None] = ContextVar("pool", default=None)


@dataclass(frozen=True)
class Rows:
    """Arrays with one row for each frame, or each air."""

    def __getitem__(self, rows: Integers | Flags | slice) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    def put(self, rows: Integers, other: Self) -> None:
        for field in fields(self):
            getattr(self, field.name)[rows] = getattr(other, field.name)

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        names = [field.name for field in fields(cls)]
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))


def power(values: Numbers) -> Floats:
    """Squared magnitude, without the square root that `abs` would take."""
    squared: Floats = values.real**2 + values.imag**2
    return squared


def unit_rows(rows: Complexes) -> Complexes:
    return np.asarray(rows / np.sqrt(power(rows).sum(axis=-1, keepdims=True) + 1e-30))


def spread_points(count: int, dimensions: int) -> Floats:
    """Points that fill the unit cube evenly: multiples of the powers of one irrational number."""
    root = 2.0
    for _ in range(60):
        root = (1 + root) ** (1 / (dimensions + 1))
    strides = root ** -np.arange(1.0, dimensions + 1)
    return np.asarray((0.5 + np.outer(np.arange(count), strides)) % 1)


def log_sum(log_values: Floats) -> Floats:
    """Along the last axis. SciPy's takes five times as long."""
    peak = log_values.max(axis=-1, keepdims=True)
    relative = log_values - peak
    np.maximum(relative, -60, out=relative)  # keeps the exponential out of slow subnormal numbers
    return np.asarray(np.log(np.exp(relative, out=relative).sum(axis=-1)) + peak[..., 0])


def draw(weights: Floats, count: int, offset: float = 0.5) -> Integers:
    """Systematic sampling. No chance enters, unless the `offset` is drawn between 0 and 1."""
    cumulative = np.cumsum(weights, dtype=float)
    marks = (np.arange(count) + offset) / max(count, 1) * cumulative[-1]
    return np.asarray(np.searchsorted(cumulative, marks))


def shares_of(log_weights: Floats) -> Floats:
    """Weights that sum to one along the last axis. Minus infinity gives exactly zero."""
    relative = log_weights - log_weights.max(axis=-1, keepdims=True)
    weights = np.exp(np.maximum(relative, -60)) * (relative > -np.inf)
    return np.asarray(weights / weights.sum(axis=-1, keepdims=True))


def effective_count(log_weights: Floats) -> Floats:
    """How many equal weights would be worth as much, along the last axis."""
    return np.asarray(1 / np.square(shares_of(log_weights)).sum(axis=-1))


@contextmanager
def using_cores(count: int) -> Iterator[None]:
    """For a command that has the computer to itself; outside this, work stays on one thread.

    The batches are the same for any number of threads, and so are the results.
    """
    with ThreadPoolExecutor(min(count, _MOST_THREADS), "sums") as pool:
        token = _pool.set(pool)
        try:
            yield
        finally:
            _pool.reset(token)


def for_each(work: Callable[[_Item], None], batches: Iterable[_Item]) -> None:
    pool = _pool.get()
    list(pool.map(work, batches) if pool else map(work, batches))
