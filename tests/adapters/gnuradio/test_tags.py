import struct

import pytest

from ductwatch.adapters.errors import FrameError
from ductwatch.adapters.gnuradio.tags import MAX_DEPTH, MAX_VALUES, explain_refusal, read_header
from tests.adapters.gnuradio.sink import (
    BARE,
    TAGGED,
    header,
    message,
)


@pytest.mark.parametrize(
    ("value", "problem"),
    [
        (b"\x0c\0\0\0\1" * (MAX_DEPTH + 1) + b"\x06", "nested"),
        (b"\x07" * 100_000, "nested"),
        (b"\x07\x06" * MAX_VALUES + b"\x06", "more than"),
        (b"\x08\xff\xff\xff\xff" + b"\x06" * 2 * MAX_VALUES, "more than"),
        (b"\x0a\x0b\xff\xff\xff\xff\x01\0", "ends inside"),
        (b"\x0a\x0c\0\0\0\1\x01\0", "subtype 12"),
        (b"\x42", "type 0x42"),
    ],
    ids=range(7),
)
def test_nesting_and_counts_are_bounded(value, problem):
    with pytest.raises(FrameError, match=problem):
        read_header(header(0, [(0, "key", value)]))


def test_a_huge_count_of_tags_is_refused_at_the_end_of_the_message():
    with pytest.raises(FrameError, match="ends inside"):
        read_header(struct.pack("<HBQQ", 0x5FF0, 1, 0, 2**64 - 1))


def test_a_long_dictionary_is_not_a_deep_one():
    body = header(0, [(0, "key", b"\x09\x07\x00\x01" * 1000 + b"\x06")])
    assert read_header(body + b"samples").size_bytes == len(body)


@pytest.mark.parametrize("messages", [TAGGED, BARE])
def test_a_stream_taken_for_frames_names_the_setting(messages):
    refusal = FrameError("malformed", "message", "not one msgpack map")
    assert {explain_refusal(parts, refusal).field for parts, _ in messages} == {"feed_format"}


def test_the_tests_own_sink_writes_the_same_bytes():
    body = TAGGED[0][0][1]
    tags = [(tag.index, tag.key, tag.value) for tag in read_header(body).tags]
    assert len(tags) == 3 * 8
    assert message(0, 100, tags) == [body]
    assert message(0, 100, None) == BARE[0][0]
