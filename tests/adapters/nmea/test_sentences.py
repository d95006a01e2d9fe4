import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ductwatch.adapters.nmea.sentences import SentenceError, Splitter, parse_sentence
from ductwatch.adapters.simulator.nmea import sentence

PASHR = b"$PASHR,163029.000,158.09,T,-0.30,+0.31,+0.01,0.029,0.029,0.059,1,1*3B"
ANGLES = {"roll": -3.4, "pitch": -0.3}


def parsed(content):
    return parse_sentence(sentence(content).strip())


def test_pashr_gives_attitude_heave_heading_and_time():
    reading = parse_sentence(PASHR)
    assert reading.values == {"roll": -0.3, "pitch": 0.31, "heave": 0.01, "heading": 158.09}
    assert reading.time_of_day_s == 16 * 3600 + 30 * 60 + 29


def test_pashr_may_lack_time_heading_and_heave():
    reading = parsed("PASHR,,,,-3.4,-0.3,,,,,0,0")
    assert (reading.values, reading.time_of_day_s) == (ANGLES, None)


@pytest.mark.parametrize(
    ("content", "values"),
    [
        ("HEHDT,0.0,T", {"heading": 0}),
        ("INTHS,359.9,A", {"heading": 359.9}),
        ("IIXDR,A,-0.3,D,PTCH,A,-3.4,D,ROLL", ANGLES),
        ("YXXDR,C,19.5,C,TempAir,A,-3.4,D,Heel,A,-0.3,D,PITCH#1,A,9,D,RUDDER", ANGLES),
        ("IIXDR,A,-3.4,D,M5_ROLL", {"roll": -3.4}),
        ("GPGGA,123519,4830.0,S,01115.0,W,1,08,,,M,,M,,", {"latitude": -48.5, "longitude": -11.25}),
        ("GNRMC,123519,A,0030.0,N,17915.0,E,9,84,230326,,", {"latitude": 0.5, "longitude": 179.25}),
    ],
)
def test_each_sentence_gives_its_values(content, values):
    assert parsed(content).values == pytest.approx(values)


@pytest.mark.parametrize(
    "content",
    ["HCHDG,98.3,0.0,E,12.6,W", "PASHR,ATT,1,2,3,4,5,6,0", "ERXDR,A,7,D,PROP_PITCH", "AIVDM,1"],
)
def test_other_sentences_are_passed_over(content):
    assert parsed(content) is None


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        ("HEHDT,,T", "invalid"),
        ("HEHDT,nan,T", "invalid"),
        ("HEHDT,361,T", "invalid"),
        ("HETHS,12.2,V", "invalid"),
        ("HETHS,12.2,S", "invalid"),
        ("PASHR,,,,,,,,,,0,0", "invalid"),
        ("PASHR,163029.0,158,T,1,1,0,5.0,5.0,9.9,1,0", "invalid"),
        ("PASHR,163029.0,158,T,99,1,0,,,,1,1", "invalid"),
        ("GPGGA,123519,4830.0,N,01115.0,E,0,08,,,M,,M,,", "invalid"),
        ("GPGGA,123519,4830.0,,01115.0,,1,08,,,M,,M,,", "invalid"),
        ("GPRMC,123519,V,4830.0,N,01115.0,E,9,84,230326,,", "invalid"),
        ("GPRMC,123519,A,4830.0,N,01115.0,E,9,84,230326,,,N", "invalid"),
        ("IIXDR,A,x,D,PTCH", "malformed"),
        ("PASHR,163029.0,158,T,1,1,up,,,,1,1", "malformed"),
        ("PASHR", "malformed"),
    ],
)
def test_a_sentence_without_a_good_value_says_why(content, reason):
    with pytest.raises(SentenceError, match=reason):
        parsed(content)


@pytest.mark.parametrize("damaged", [PASHR.replace(b"-0.30", b"-5.30"), PASHR[:-3], PASHR[:-1]])
def test_the_checksum_must_be_there_and_right(damaged):
    with pytest.raises(SentenceError, match="bad_checksum"):
        parse_sentence(damaged)


@pytest.mark.parametrize("size", [1, 7, 1000])
def test_sentences_are_found_wherever_the_stream_is_cut(size):
    stream = b"9,1*00\r\nUdPbC\0\\s:GP01*5F\\" + PASHR + PASHR + b"\n$HEHDT,1,T\r\n" + PASHR
    splitter = Splitter()
    found = [s for at in range(0, len(stream), size) for s in splitter.feed(stream[at : at + size])]
    assert found == [PASHR, PASHR, b"$HEHDT,1,T", PASHR]


@settings(derandomize=True, deadline=None, max_examples=300)
@given(
    st.sampled_from(["PASHR", "IIXDR", "HEHDT", "HETHS", "GPGGA", "GPRMC", "GPGGAH", "HETHS2"]),
    st.lists(st.sampled_from([*"ADTNEW1-é", "", "ROLL", "inf", "1e999", "4830.0", "120000.5"])),
)
def test_any_fields_give_sound_values_or_a_sentence_error(address, fields):
    with contextlib.suppress(SentenceError):
        reading = parsed(",".join([address, *fields]))
        assert reading is None or all(abs(value) <= 360 for value in reading.values.values())
