import struct
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ductwatch.adapters.errors import FrameError
from ductwatch.adapters.gnuradio.tags import MAX_DEPTH, MAX_VALUES, read_header
from ductwatch.adapters.messages.frame import check_frame
from tests.adapters.gnuradio.sink import CAPTURES, START, captured, decoder, header, message, span

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)
TAGGED = captured(CAPTURES / "tags-and-key.npz")
RICH = max((parts[1] for parts, _ in TAGGED), key=lambda body: read_header(body).size_bytes)


@seeded
@given(st.lists(st.tuples(st.integers(1, 150), st.booleans(), st.booleans()), max_size=30))
def test_any_cutting_loss_and_retuning_gives_whole_runs_at_one_frequency(script):
    stream, first, retunes, last = decoder(), 0, [(0, 3e9)], (0, 0.0)
    for size, lost, retuned in script:
        start, first = first, first + size
        if lost:
            continue
        tags = [(start + size // 2, "rx_freq", 3e9 + first)] if retuned else []
        retunes += [(index, hz) for index, _, hz in tags]
        try:
            frames = stream.feed(message(start, first, tags), START + first / 1000)
        except FrameError as error:  # the same share lost twice at the start looks like this
            assert (error.field, last[0]) == ("gnuradio.channels", 0)
            continue
        for frame in frames:
            begin, end = span(frame)
            assert not any(begin < index < end for index, _ in retunes)
            assert frame.frequency_hz == [hz for index, hz in retunes if index <= begin][-1]
            assert begin >= last[0] and frame.time > last[1]
            last = end, frame.time


@seeded
@given(st.lists(st.tuples(st.integers(0, len(RICH) - 1), st.integers(0, 255))), st.integers(0))
def test_damaged_bytes_give_a_frame_error_and_the_stream_recovers(changes, cut):
    damaged = bytearray(RICH)
    for place, byte in changes:
        damaged[place] = byte
    stream = decoder()
    for parts, wall_s in TAGGED[:3]:
        stream.feed(parts, wall_s)
    with suppress(FrameError):
        for frame in stream.feed([bytes(damaged[: len(damaged) - cut % 9000])], START + 1):
            check_frame(frame)
    frames = [stream.feed(message(i, i + 100), START + 2 + i / 1000) for i in range(0, 400, 100)]
    assert frames[-1]


numbers = st.floats() | st.integers(0, 2**64 - 1)
radio_tags = st.tuples(
    st.integers(0, 400) | st.integers(0, 2**64 - 1),
    st.sampled_from(["rx_freq", "rx_rate", "rx_time"]),
    numbers | st.tuples(numbers, numbers) | st.text("ab"),
)


@seeded
@given(st.lists(st.lists(radio_tags, max_size=6), max_size=4), st.booleans())
def test_absurd_tags_give_sound_frames_or_a_frame_error(tags_by_message, use_rx_time):
    stream = decoder(sample_rate_hz=None, use_rx_time=use_rx_time)
    for number, tags in enumerate([[(0, "rx_rate", 1000.0)], *tags_by_message]):
        with suppress(FrameError):
            for frame in stream.feed(message(100 * number, 100 * number + 100, tags), START):
                span(check_frame(frame))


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
