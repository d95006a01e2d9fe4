"""What can be found of a damaged history without its index, and how much is missing."""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterable, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from ductwatch.adapters.storage.history_pages import Pages

Key = tuple[float, int]  # when a row was published, and its id

_ROW = np.dtype([("published", float), ("id", np.int64), ("place", np.int64)])
_NEIGHBOURS = 10  # on each side of a gap


class Loss(NamedTuple):
    rows: int
    exact: bool


class Salvage:
    """`newest` come through SQLite, since the rows that are still in its log are in no page."""

    def __init__(self, newest: Iterable[Key], pages: Pages | None) -> None:
        self._pages = pages
        rows = np.fromiter(chain(pages.rows() if pages else (), ((*k, 0) for k in newest)), _ROW)
        rows = rows[np.isfinite(rows["published"])]
        rows = rows[np.unique(rows["id"], return_index=True)[1]]
        self._published, self._ids, self._places = (rows[name].copy() for name in _ROW.names or ())
        self._order = np.argsort(self._published, kind="stable")

    def key_after(self, after: Key) -> Key | None:
        rank = bisect_right(self._order, after, key=self._key)
        return self._key(self._order[rank]) if rank < len(self._order) else None

    def _key(self, row: int) -> Key:
        return float(self._published[row]), int(self._ids[row])

    def body(self, row_id: int) -> bytes:
        """Empty if no page holds it."""
        row = self._ids.searchsorted(row_id)
        if self._pages and row < len(self._ids) and self._ids[row] == row_id and self._places[row]:
            return self._pages.body(int(self._places[row]), row_id)
        return b""

    def loss(
        self, span_s: tuple[float, float], known: Sequence[int], damaged: Callable[[int], bool]
    ) -> Loss:
        """The ids that are `known` to be lost, and the gaps in the ids that reach into the span.

        Thinning leaves gaps too, so `damaged` says whether the table is broken after an id.
        """
        found, (since_s, until_s), known_ids = len(self._ids), span_s, np.sort(known)
        steps = np.diff(self._ids, prepend=0)
        lost, exact = len(known), True
        for gap in [*np.flatnonzero(steps > 1).tolist(), found]:
            low_s, low = self._key(gap - 1) if gap else (-math.inf, 0)
            high_s, high = self._key(gap) if gap < found else (math.inf, math.inf)
            if max(low_s, high_s) < since_s or min(low_s, high_s) >= until_s or not damaged(low):
                continue
            if 0 < gap < found:  # the lost rows lay as far apart as their neighbours
                spacing = np.median(steps[max(gap - _NEIGHBOURS, 1) : gap + _NEIGHBOURS + 1])
                counted = int(np.ptp(known_ids.searchsorted([low, high])))
                lost += max(round(steps[gap] / spacing) - 1 - counted, 0)
                exact &= bool(spacing == 1) and since_s <= low_s <= high_s < until_s
            else:  # no row shows how far it reaches, but the size of a cut does
                cut_off = round(gap * self._pages.cut_ratio) if self._pages else 0
                lost, exact = max(lost, cut_off, 1), False
        return Loss(lost, exact)
