import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from structlog.testing import capture_logs

from ductwatch.adapters.errors import InputError
from ductwatch.adapters.messages.frame import MAX_FRAME_BYTES, Frame
from ductwatch.adapters.messages.wire import encode_frame
from ductwatch.adapters.storage.recording import read_recording, write_recording
from tests.adapters.specimens import a_frame, a_map, noise

BODIES = [encode_frame(a_frame(seq=seq)) for seq in range(3)]
WHOLE = b"".join(BODIES)


def read(folder, data):
    """Each frame's seq or each error's field, and the warnings."""
    path = folder / "test.frames"
    path.write_bytes(data)
    with capture_logs() as logs:
        items = [x.seq if isinstance(x, Frame) else x.field for x in read_recording(path)]
    return items, [entry["event"] for entry in logs]


def test_a_recording_is_the_maps_one_after_another(tmp_path):
    frames = [a_frame(seq=seq, samples=noise(seq, samples=500)) for seq in range(9)]
    assert write_recording(tmp_path / "a.frames", frames) == 9
    with (tmp_path / "a.frames").open("rb") as file:
        assert [mapping["seq"] for mapping in msgpack.Unpacker(file)] == list(range(9))
    for written, back in zip(frames, read_recording(tmp_path / "a.frames"), strict=True):
        assert np.array_equal(written.samples, back.samples)


@pytest.mark.parametrize("missing", [1, 500, len(BODIES[2]) - 1])
def test_a_cut_is_read_up_to_with_a_warning(tmp_path, missing):
    assert read(tmp_path, WHOLE[:-missing]) == ([0, 1], ["recording is cut off in mid-frame"])


def test_whole_and_empty_files_give_no_warning(tmp_path):
    assert read(tmp_path, WHOLE) == ([0, 1, 2], [])
    assert read(tmp_path, b"") == ([], [])


@pytest.mark.parametrize("tail", [bytes(4096), b"\xc1"], ids=["zeros", "invalid"])
def test_damage_gives_one_warning(tmp_path, tail):
    assert read(tmp_path, WHOLE + tail) == ([0, 1, 2], ["recording is damaged"])


def test_bad_frames_do_not_affect_their_neighbours(tmp_path):
    bad = [a_map(time="noon"), [1, 2], a_map(samples=bytes(MAX_FRAME_BYTES))]
    data = BODIES[0] + b"".join(map(msgpack.packb, bad)) + BODIES[1]
    assert read(tmp_path, data) == ([0, "time", "message", "message", 1], [])


@pytest.mark.parametrize("data", [b"time,source\n", b"\x89PNG\r\n", WHOLE[:100]], ids=len)
def test_another_kind_of_file_is_named(tmp_path, data):
    with pytest.raises(InputError, match=r"test\.frames"):
        read(tmp_path, data)


def test_an_existing_file_is_never_replaced(tmp_path):
    path = tmp_path / "a.frames"
    path.write_bytes(WHOLE)
    with pytest.raises(InputError, match="already exists"):
        write_recording(path, [])
    assert path.read_bytes() == WHOLE


@settings(derandomize=True, database=None, deadline=None, max_examples=150)
@given(tail=st.binary(max_size=40), keep=st.integers(0, len(BODIES[2])))
def test_whatever_follows_the_earlier_frames_are_read(tmp_path_factory, tail, keep):
    data = BODIES[0] + BODIES[1] + BODIES[2][:keep] + tail
    items, warnings = read(tmp_path_factory.getbasetemp(), data)
    assert items[:2] == [0, 1]
    assert warnings or len(items) > 2 or not (keep or tail)
