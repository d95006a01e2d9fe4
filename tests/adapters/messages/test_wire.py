import json
import math
import tracemalloc
from dataclasses import FrozenInstanceError, replace

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ductwatch.adapters.errors import FrameError, InputError
from ductwatch.adapters.messages import wire
from ductwatch.adapters.messages.frame import MAX_FRAME_BYTES, MAX_SAMPLE, OPTIONAL_RANGES, Frame
from tests.adapters.specimens import HEIGHTS_M, a_duct, a_frame, a_map, an_update, noise

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=200)
GOOD = msgpack.packb(a_map(seq=7, roll_deg=1.5, samples=noise(samples=1).tobytes()))


def refusal(body):
    with pytest.raises(FrameError) as caught:
        wire.decode_body(body)
    return caught.value


def samples_with(value):
    samples = noise().copy()
    samples[-1, -1] = value
    return samples.tobytes()


def test_a_frame_survives_the_round_trip():
    motion = {"roll_deg": -3.0, "pitch_deg": 1.0, "heave_m": 0.5, "bearing_deg": 359.0}
    sent = a_frame(source="Kråka", seq=9, range_m=5e4, source_height_m=20.0, **motion)
    received = wire.decode_body(wire.encode_frame(sent))
    for name in sent.__slots__:
        assert np.array_equal(getattr(received, name), getattr(sent, name)), name


def test_a_decoded_frame_is_an_ordinary_frozen_frame():
    frame = wire.decode_body(GOOD)
    assert type(frame) is Frame
    assert replace(frame, seq=8).roll_deg == 1.5
    with pytest.raises(FrozenInstanceError):
        frame.seq = 8


def test_a_source_may_be_absent_or_nil_and_is_then_not_written():
    absent = {key: value for key, value in a_map().items() if key != "source"}
    for mapping in (absent, a_map(source=None)):
        frame = wire.decode_body(msgpack.packb(mapping))
        assert frame.source is None
        assert msgpack.unpackb(wire.encode_frame(frame)) == absent


def test_heights_that_were_sound_in_one_frame_must_still_fit_the_next():
    wire.decode_body(GOOD)
    assert "30 heights for 15 elements" in str(refusal(msgpack.packb(a_map(elements=15))))
    assert refusal(msgpack.packb(a_map(heights_m=[True, *HEIGHTS_M[1:]]))).field == "heights_m"


def test_samples_are_little_endian_rows():
    body = msgpack.packb(a_map(samples=np.arange(120, dtype="<f4").tobytes()))
    samples = wire.decode_body(body).samples
    assert samples.shape == (2, 30)
    assert samples[1, 0] == 60 + 61j


def test_numpy_numbers_are_packed():
    with pytest.raises(TypeError):
        msgpack.packb(np.float32(1))
    frame = a_frame(seq=np.int64(3), roll_deg=np.float32(2), samples=noise().astype(complex).T.T)
    received = wire.decode_body(wire.encode_frame(frame))
    assert (received.seq, received.roll_deg) == (3, 2.0)
    update = an_update(seq=np.int64(3), change=np.bool_(True), latency_s=np.float32(0.5))
    assert wire.decode_update(wire.encode_update(update)) == an_update(
        seq=3, change=True, latency_s=0.5
    )


def test_integers_nil_and_unknown_keys_are_accepted():
    extras = {"note": {"a": [1, 2]}, 5: b"x", "ext": msgpack.ExtType(9, b""), "nan": math.nan}
    changes = {"time": 1_800_000_000, "heights_m": list(range(1, 31)), "roll_deg": None}
    frame = wire.decode_body(msgpack.packb(a_map(**changes) | extras))
    assert (frame.time, type(frame.time), frame.roll_deg) == (1.8e9, float, None)
    assert np.array_equal(frame.heights_m, HEIGHTS_M)


@pytest.mark.parametrize(
    ("field", "value", "reason"),
    [
        ("v", 2, "version"),
        ("v", True, "malformed"),
        ("time", None, "malformed"),
        ("time", "noon", "malformed"),
        ("time", math.nan, "non_finite"),
        ("time", 1.8e12, "out_of_range"),
        ("time", msgpack.ExtType(9, b"12345678"), "malformed"),
        ("source", 5, "malformed"),
        ("source", "x" * 129, "out_of_range"),
        ("frequency_hz", 3000.0, "out_of_range"),
        ("frequency_hz", 3e12, "out_of_range"),
        ("frequency_hz", math.inf, "non_finite"),
        ("elements", 0, "out_of_range"),
        ("elements", 257, "out_of_range"),
        ("samples", b"", "malformed"),
        ("samples", noise().tobytes()[:-3], "malformed"),
        ("samples", [1.0] * 30, "malformed"),
        ("samples", samples_with(complex(1, math.nan)), "non_finite"),
        ("samples", samples_with(-math.inf), "non_finite"),
        ("samples", samples_with(-MAX_SAMPLE * 1j), "out_of_range"),
        ("heights_m", [1.0, 2.0], "malformed"),
        ("heights_m", ["1"] * 30, "malformed"),
        ("heights_m", [*range(1, 30), math.nan], "non_finite"),
        ("heights_m", list(range(-1, 29)), "out_of_range"),
        ("heights_m", list(range(1000, 1030)), "out_of_range"),
        ("heights_m", [5.0] * 30, "out_of_range"),
        ("seq", -1, "out_of_range"),
        ("seq", 1.5, "malformed"),
        ("roll_deg", 200, "out_of_range"),
        ("range_m", -1.0, "out_of_range"),
    ],
    ids=lambda value: repr(value)[:16],
)
def test_a_refusal_names_the_field(field, value, reason):
    error = refusal(msgpack.packb(a_map(**{field: value})))
    assert (error.field, error.reason) == (field, reason)
    assert str(error).startswith(f"{field}: ")


def test_the_largest_sample_allowed_is_just_under_the_limit():
    largest = np.nextafter(np.float32(MAX_SAMPLE), np.float32(0))
    frame = wire.decode_body(msgpack.packb(a_map(samples=samples_with(-largest))))
    assert frame.samples[-1, -1] == -largest


@pytest.mark.parametrize(
    "body", [b"", b"\xc1", b"\x91" * 5000, GOOD[:-1], GOOD + b"\0", b"\x81\x90\0"], ids=len
)
def test_bad_msgpack_has_a_cause_even_where_the_library_gives_none(body):
    error = refusal(body)
    assert error.reason == "malformed"
    assert "()" not in str(error)


@pytest.mark.parametrize("samples", [1, 100])
def test_a_repeated_key_is_refused(samples):
    good = msgpack.packb(a_map(samples=noise(samples=samples).tobytes()))
    body = bytes([good[0] + 1]) + good[1:] + msgpack.packb("time") + msgpack.packb(0.0)
    assert msgpack.unpackb(body)["time"] == 0.0
    assert "twice" in str(refusal(body))


def test_size_is_limited_on_the_wire_and_in_memory():
    assert refusal(msgpack.packb(a_map(samples=bytes(MAX_FRAME_BYTES)))).reason == "oversize"
    nested = msgpack.packb(a_map(extra=[[[]] * 2000] * 2000))
    tracemalloc.start()
    try:
        assert refusal(nested).reason == "oversize"
        assert tracemalloc.get_traced_memory()[1] < len(nested)
    finally:
        tracemalloc.stop()


def test_a_message_is_the_map_with_or_without_its_topic():
    assert wire.decode_message([GOOD]).seq == wire.decode_message([b"frame", GOOD]).seq == 7
    for parts in ([b"duct", GOOD], [b"frame", GOOD, GOOD]):
        with pytest.raises(FrameError, match="expected b'frame'"):
            wire.decode_message(parts)


def assert_refused_or_sound(body):
    try:
        frame = wire.decode_body(body)
    except FrameError as error:
        assert error.reason in ("malformed", "version", "oversize", "out_of_range", "non_finite")
        return
    numbers = [getattr(frame, name) or 0 for name in ("time", "frequency_hz", *OPTIONAL_RANGES)]
    assert np.isfinite(numbers).all()
    assert np.isfinite(np.sum(np.abs(frame.samples) ** 2))
    assert frame.heights_m is None or (frame.heights_m > 0).sum() == frame.elements
    encoded = wire.encode_frame(frame)
    assert wire.encode_frame(wire.decode_body(encoded)) == encoded


scalars = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(-(2**63), 2**64 - 1),
    st.floats(),
    st.text(max_size=5),
    st.binary(max_size=5),
    st.binary(min_size=240, max_size=240),
    st.builds(msgpack.ExtType, st.integers(0, 127), st.binary(max_size=8)),
)
values = scalars | st.lists(scalars, max_size=3) | st.dictionaries(st.text(max_size=2), scalars)


@seeded
@given(st.binary(max_size=64))
def test_any_bytes_are_refused_or_sound(body):
    assert_refused_or_sound(body)


@seeded
@given(st.dictionaries(st.sampled_from([*a_map(), "seq", *OPTIONAL_RANGES]), values, max_size=2))
def test_any_values_are_refused_or_sound(changes):
    assert_refused_or_sound(msgpack.packb(a_map(**changes)))


@seeded
@given(st.dictionaries(st.integers(0, len(GOOD) - 1), st.integers(0, 255), max_size=4))
def test_a_corrupted_frame_is_refused_or_sound(changes):
    assert_refused_or_sound(bytes(changes.get(place, byte) for place, byte in enumerate(GOOD)))


@seeded
@given(st.binary(max_size=64) | values.map(msgpack.packb))
def test_what_is_not_an_update_is_an_input_error(body):
    with pytest.raises(InputError):
        wire.decode_update(body)


def test_an_update_of_another_version_is_refused():
    with pytest.raises(InputError, match="version 2"):
        wire.decode_update(wire.encode_update(an_update(v=2)))


def test_json_is_strict_and_on_one_line():
    update = an_update(duct=a_duct(base_m=math.nan), reason="a\nb \x1b\u2028")
    line = wire.update_json(update)
    assert line.isascii() and line.isprintable()
    assert json.loads(line) == update | {"duct": a_duct(base_m=None)}


@pytest.mark.parametrize("odd", [math.nan, -math.nan, math.inf, np.float64("-inf")])
def test_a_number_that_is_not_finite_becomes_nil_within_a_row_too(odd):
    profile = {"height_m": [0.0, 1.0], "m_units": [340.0, odd]}
    sent = msgpack.unpackb(wire.encode_update(an_update(profile=profile)))["profile"]
    assert sent == {"height_m": [0.0, 1.0], "m_units": [340.0, None]}
