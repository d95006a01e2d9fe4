import msgpack
import numpy as np
import pytest

from ductwatch.adapters.errors import FrameError
from ductwatch.adapters.messages.level import Level, concerns_level
from ductwatch.adapters.messages.wire import decode_message, encode_level
from ductwatch.solver.radars.targets import Target

MAP = {"v": 1, "time": 5, "source": "s", "frequency_hz": 3e9, "antenna": "a", "level_dbm": -60}


def decoded(**changes):
    return decode_message([b"level", msgpack.packb(MAP | changes)])


def test_unknown_keys_are_ignored_and_nil_is_under_the_floor():
    assert decoded(colour="red", range_m=None) == Level(5.0, "s", 3e9, "a", level_dbm=-60.0)
    assert decoded(level_dbm=None, floor_dbm=-85) == Level(5.0, "s", 3e9, "a", floor_dbm=-85.0)


@pytest.mark.parametrize(
    "given",
    [
        {},
        {"level_db": np.float32(3), "floor_db": -20.0, "seq": np.int64(7)},
        {"level_dbm": -50.0, "source_kind": "marine_radar", "targets": (Target("1", 10.0, 2e4),)},
    ],
)
def test_what_is_encoded_comes_back(given):
    level = Level(5.0, "s", 3e9, "a", 12.0, **given)
    assert decode_message([encode_level(level)]) == level


@pytest.mark.parametrize(
    ("changes", "reason", "key"),
    [
        ({"source": None}, "malformed", "source"),
        ({"antenna": 3}, "malformed", "antenna"),
        ({"level_dbm": "loud"}, "malformed", "level_dbm"),
        ({"level_dbm": float("nan")}, "non_finite", "level_dbm"),
        ({"floor_db": 0}, "malformed", "level_db"),
        ({"frequency_hz": 162e6}, "out_of_range", "frequency_hz"),
        ({"height_m": -1}, "out_of_range", "height_m"),
        ({"seq": 1.5}, "malformed", "seq"),
        ({"source": "x" * 129}, "out_of_range", "source"),
        ({"targets": "none"}, "malformed", "targets"),
    ],
)
def test_a_bad_level_is_refused_by_its_key(changes, reason, key):
    with pytest.raises(FrameError) as caught:
        decoded(**changes)
    assert (caught.value.reason, caught.value.field) == (reason, f"level {key}")
    assert concerns_level(caught.value)
