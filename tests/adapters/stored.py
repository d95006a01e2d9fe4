"""Updates to store, and disks that refuse them."""

import random
import resource
import time
from contextlib import contextmanager

START_S = 1_800_000_000.0  # 2027-01-15T08:00:00Z


def stored_update(seq, published=None, status="ok", source="tx0"):
    """As large as a real one, and as hard to compress."""
    rng = random.Random(seq)
    curve = [340 - 20 * rng.random() for _ in range(200)]
    duct = {"kind": "trilinear", "base_m": 12.5, "interval": {"base_m": [11.0, 14.0]}}
    return {
        "v": 1,
        "run": "run1",
        "seq": seq,
        "published": START_S + seq if published is None else published,
        "status": status,
        "duct": duct if status == "ok" else None,
        "profile": {"m_units": curve},
        "window": {"frames": 5, "snr_db": -3.5},
        "sources": [{"name": source}],
        "change": False,
    }


@contextmanager
def full_disk(room_bytes=0):
    """No file can be written past that size, by any thread of this process."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room_bytes, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def eventually(condition, within_s=30):
    deadline = time.monotonic() + within_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came about"
        time.sleep(0.01)
    return result
