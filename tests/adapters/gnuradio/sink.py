"""Messages as a PUB Sink writes them. test_tags.py holds this against real ones."""

import struct
from pathlib import Path

import numpy as np

from ductwatch.adapters.gnuradio.decoder import StreamDecoder, StreamFormat
from ductwatch.adapters.stream import Blocking

CAPTURES = Path(__file__).parents[2] / "fixtures" / "gnuradio"
RATE_HZ = 1000.0
START = 1.8e9


def pmt(value):
    if isinstance(value, bytes):
        return value
    if isinstance(value, str):
        return b"\x02" + struct.pack(">H", len(value)) + value.encode()
    if isinstance(value, tuple):
        return b"\x0c" + struct.pack(">I", len(value)) + b"".join(map(pmt, value))
    if isinstance(value, int):
        return b"\x0b" + struct.pack(">Q", value)
    return b"\x04" + struct.pack(">d", value)


def header(first_index, tags=()):
    """`tags` are (index, key, value)."""
    parts = [struct.pack("<Q", i) + pmt(key) + pmt(value) + pmt("radio") for i, key, value in tags]
    return struct.pack("<HBQQ", 0x5FF0, 1, first_index, len(tags)) + b"".join(parts)


def counting(start, stop, channels=8):
    """Channel c of sample i is (i + 1) + c j."""
    return (np.arange(start + 1, stop + 1)[:, None] + 1j * np.arange(channels)).astype("<c8")


def message(start, stop, tags=(), channels=8):
    """Without a header where `tags` is None."""
    return [
        (b"" if tags is None else header(start, tags)) + counting(start, stop, channels).tobytes()
    ]


def decoder(**changes):
    form = {"channels": 8, "pass_tags": True, "frequency_hz": 3e9, "sample_rate_hz": RATE_HZ}
    return StreamDecoder(StreamFormat(**form | {"blocking": Blocking(64)} | changes))


def span(frame):
    """The indices of a frame's first sample and of the one after its last; they must be a run."""
    start = int(frame.samples[0, 0].real) - 1
    stop = start + len(frame.samples)
    np.testing.assert_array_equal(frame.samples, counting(start, stop, frame.elements))
    return start, stop


def captured(path):
    """Each message's parts, and when it arrived."""
    with np.load(path) as file:
        return [
            ([file[key].tobytes() for key in (f"{n}.0", f"{n}.1") if key in file], START + at_s)
            for n, at_s in enumerate(file["arrived_s"])
        ]


# What real GNU Radio sent.
TAGGED = captured(CAPTURES / "tags-and-key.npz")
BARE = captured(CAPTURES / "bare.npz")
