"""The format of the history file: its table, and an update as the body of a row."""

import zlib
from typing import Any, cast

import msgpack
import numpy as np

from ductwatch.adapters.messages.update import Update
from ductwatch.adapters.messages.wire import encode_update
from ductwatch.solver.arrays import Floats, Integers

APPLICATION_ID = int.from_bytes(b"duct")
VERSION = 2  # 1 had no packed profiles, and is otherwise the same
SCHEMA = f"""
CREATE TABLE IF NOT EXISTS updates (
    id INTEGER PRIMARY KEY,
    published REAL NOT NULL,      -- the update's own, by the wall clock
    status TEXT NOT NULL,
    running_s REAL NOT NULL,      -- the daemon's running time, summed over its starts
    total_bytes INTEGER NOT NULL, -- the size of all bodies ever stored, up to this one
    lasting INTEGER NOT NULL,     -- 1 if it is kept when the rest are thinned out
    body BLOB NOT NULL            -- the update as msgpack, its draws packed, compressed with zlib
);
CREATE INDEX IF NOT EXISTS by_time ON updates (published);
CREATE INDEX IF NOT EXISTS to_thin ON updates (id) WHERE NOT lasting;
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {VERSION};
"""

_LEAST_KEYS = {"published", "status", "sources"}
_CURVES = ("m_units", "low", "high")
_PACKED = "packed"
_HUNDREDTHS = 100
_LARGEST = 1e6  # second differences of hundredths then fit in 32 bits


def encode_body(update: Update) -> bytes:
    """Not yet compressed, which is left to the writer's thread."""
    profile: dict[str, Any] = dict(update.get("profile") or {})
    if not profile.get("draws") or (packed := _pack(profile)) is None:
        return encode_update(update)
    rest = {key: value for key, value in profile.items() if key not in (*packed[0], "draws")}
    return encode_update(cast(Update, {**update, "profile": rest | {_PACKED: packed}}))


def read_body(body: bytes, *, with_profile: bool = True) -> Update | None:
    """None where the checksum or the layout shows damage."""
    try:
        update = msgpack.unpackb(zlib.decompress(body))
        if not update.keys() >= _LEAST_KEYS:
            return None
        if not with_profile:
            update["profile"] = update["fallback"] = None
        elif _PACKED in (profile := update.get("profile") or {}):
            update["profile"] = _unpack(*profile.pop(_PACKED)) | profile
    except (zlib.error, ValueError, TypeError, AttributeError):
        return None
    return cast(Update, update)


def _pack(profile: dict[str, Any]) -> tuple[list[str], int, bytes] | None:
    """The names of the rows before the draws, the length of a row, and the rows.

    The curves bend alike, so a row holds only how its second differences depart from the median
    curve's, and those are mostly zero. None for a profile that would not come back exactly.
    """
    names = [name for name in _CURVES if name in profile]
    try:
        values = np.array([*(profile[name] for name in names), *profile["draws"]], float)
        height_m = np.array([profile["height_m"]], float)
    except (ValueError, TypeError, KeyError):
        return None
    if values.ndim != 2 or not _in_hundredths(values):
        return None
    bends = _bends(values)
    shared = np.sort(bends, axis=0)[len(bends) // 2]
    rows = np.vstack([bends - shared, shared])
    if height_m.shape[1:] == shared.shape and _in_hundredths(height_m):
        names, rows = ["height_m", *names], np.vstack([_bends(height_m), rows])
    unsigned = ((rows << 1) ^ (rows >> 31)).astype("<u4")  # 0, -1, 1, -2... become 0, 1, 2, 3...
    planes = unsigned.reshape(-1, 1).view(np.uint8).T  # all the low bytes, then all the next
    low, upper = planes[0].tobytes(), planes[1:].tobytes()
    # Apart, so that each gets a code that suits it.
    packer = zlib.compressobj(strategy=zlib.Z_RLE)
    parts = packer.compress(low), packer.flush(zlib.Z_BLOCK), packer.compress(upper), packer.flush()
    return names, len(shared), b"".join(parts)


def _in_hundredths(values: Floats) -> bool:
    if not (abs(values) < _LARGEST).all():
        return False
    return bool((np.rint(values * _HUNDREDTHS) / _HUNDREDTHS == values).all())


def _bends(values: Floats) -> Integers:
    whole = np.rint(values * _HUNDREDTHS).astype(np.int64)
    return np.diff(whole, 2, prepend=np.zeros((len(whole), 2), np.int64))


def _unpack(names: list[str], length: int, data: bytes) -> dict[str, Any]:
    planes = np.frombuffer(zlib.decompress(data), np.uint8).reshape(4, -1)
    unsigned = planes.T.copy().view("<u4").reshape(-1, length).astype(np.int64)
    rows = (unsigned >> 1) ^ -(unsigned & 1)
    rows[int("height_m" in names) : -1] += rows[-1]
    values = (rows[:-1].cumsum(axis=1).cumsum(axis=1) / _HUNDREDTHS).tolist()
    return dict(zip(names, values, strict=False)) | {"draws": values[len(names) :]}
