"""Knows a stream that goes round and round, as from a radio whose buffers have frozen.

Frames are cut from it at other places on each turn, so they seldom repeat one another.
"""

import math

import numpy as np

from ductwatch.adapters.gnuradio.width import VALUE_BYTES

_LANDMARK_ITEMS = 8
_LANDMARK_VALUES = 64  # at least, which even a bit of noise in each never gives twice
_LONGEST_TURN_S = 3.0  # a driver's buffers hold a fraction of a second
_RETURNS = 2  # so that what is held back of the first turn has become frames


class RingWatch:
    """Keeps a few items as a landmark, and looks for them in all that follows."""

    def __init__(self, channels: int) -> None:
        self._channels = channels
        self._items = max(_LANDMARK_ITEMS, math.ceil(_LANDMARK_VALUES / channels))
        self._landmark = self._tail = b""
        self._seen_s, self._returns = -math.inf, 0

    def repeats(self, payload: memoryview, wall_s: float) -> bool:
        """Whether this message, of whole items, lies in a ring."""
        item_bytes = VALUE_BYTES * self._channels
        data = self._tail + payload
        self._tail = data[-(self._items - 1) * item_bytes :]
        if self._landmark and self._landmark in data:
            self._seen_s, self._returns = wall_s, self._returns + 1
        elif not self._landmark or abs(wall_s - self._seen_s) > _LONGEST_TURN_S:
            last = data[-self._items * item_bytes :]
            self._landmark = last if self._is_distinctive(last) else b""
            self._seen_s, self._returns = wall_s, 0
        return self._returns >= _RETURNS

    def _is_distinctive(self, data: bytes) -> bool:
        """A quiet stretch that rounds to one value may well come again."""
        items = np.frombuffer(data, "<u8").reshape(-1, self._channels)
        return len(items) == self._items and bool((items[1:] != items[:-1]).mean() > 0.5)
