"""The decoder on bytes that real GNU Radio sent."""

import pytest

from ductwatch.adapters.errors import FrameError
from ductwatch.adapters.gnuradio.tags import explain_refusal, read_header
from tests.adapters.gnuradio.sink import CAPTURES, captured, decoder, message, span

TAGGED = captured(CAPTURES / "tags-and-key.npz")
BARE = captured(CAPTURES / "bare.npz")


def decode(messages, **changes):
    stream = decoder(**changes)
    return [frame for parts, wall_s in messages for frame in stream.feed(parts, wall_s)]


def test_tags_give_the_frequency_the_rate_and_the_breaks():
    frames = decode(TAGGED, frequency_hz=None, sample_rate_hz=None, use_rx_time=True)
    starts = [*range(100, 2010 - 63, 64), *range(2010, 3020 - 63, 64), *range(3020, 4000 - 63, 64)]
    assert [span(frame) for frame in frames] == [(start, start + 64) for start in starts]
    for frame, start in zip(frames, starts, strict=True):
        assert frame.frequency_hz == (3e9 if start < 2010 else 3.1e9)
        overflow_s = 0.25 if start >= 3020 else 0
        middle = 1_750_000_000.5 + (start + 31.5) / 1000 + overflow_s
        assert frame.time == pytest.approx(middle, abs=1e-5, rel=0)


def test_a_radios_overflow_shows_as_lost_frames():
    frames = decode(TAGGED)
    assert frames[-1].seq - len(frames) == 4  # 250 samples


def test_a_stream_without_tags_or_key_is_read():
    frames = decode(BARE, pass_tags=False)
    assert len(frames) > 30
    assert all(span(frame)[1] <= 4000 for frame in frames)
    times = [frame.time for frame in frames]
    assert times == sorted(times)


@pytest.mark.parametrize(
    ("messages", "changes", "setting"),
    [
        (TAGGED, {"pass_tags": False}, "gnuradio.pass_tags"),
        (BARE, {"pass_tags": True}, "gnuradio.pass_tags"),
        *((TAGGED, {"channels": count}, "gnuradio.channels") for count in (9, 10, 16)),
        *((BARE, {"pass_tags": False, "channels": n}, "gnuradio.channels") for n in (9, 10, 16)),
        (TAGGED[1:], {"frequency_hz": None}, "stream.frequency_hz"),
        (TAGGED[1:], {"sample_rate_hz": None}, "stream.sample_rate_hz"),
    ],
)
def test_a_wrong_setting_is_named_before_any_frame_is_made(messages, changes, setting):
    stream = decoder(**changes)
    with pytest.raises(FrameError) as error:
        for parts, wall_s in messages:
            assert stream.feed(parts, wall_s) == []
    assert error.value.field == setting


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
