"""A target is a vessel that AIS or the ship's radar plot reports. It may carry a radar."""

from typing import NamedTuple

MAX_TARGETS = 256  # in one list
FASTEST_M_PER_S = 30.0  # 58 knots, which the fastest ferries do not reach


class Target(NamedTuple):
    """Where it lies from the ship at one moment."""

    id: str  # the same from one report to the next
    true_bearing_deg: float
    range_m: float
    error_m: float = 100.0  # rms, of its place
    name: str | None = None  # text from outside
