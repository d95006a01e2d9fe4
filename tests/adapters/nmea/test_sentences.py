import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ductwatch.adapters.nmea.fields import SentenceError
from ductwatch.adapters.nmea.sentences import Quality, parse_sentence
from ductwatch.adapters.nmea.splitter import Splitter
from ductwatch.adapters.simulator.nmea import sentence

PASHR = b"$PASHR,163029.000,158.09,T,-0.30,+0.31,+0.01,0.029,0.029,0.059,1,1*3B"
ANGLES = {"roll": -3.4, "pitch": -0.3}
PLACE = {"latitude": -48.5, "longitude": 11.25}
PHOCT = "PHOCT,01,120000.500,T,03,090.000,{},-003.400,{},+00.300,{},+00.250,{},+00.700,+00.010"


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
        ("PASHR,120000,200,T,-3.4,-0.3,,0.1,0.1,71.0,1,1", ANGLES),
        ("PASHR,120000,200,T,-3.4,-0.3,,0.1,0.1,nan,1,1", ANGLES),
        ("PSXN,23,-3.40,-0.30,12.00,0.25", ANGLES | {"heading": 12, "heave": -0.25}),
        ("PRDID,-0.30,-3.40,012.00", ANGLES | {"heading": 12}),
        ("PFEC,GPatt,012.0,-00.3,-03.4", ANGLES | {"heading": 12}),
        ("PFEC,GPhve,-0.250,A", {"heave": -0.25}),
        ("PHTRO,0.30,P,3.40,B", ANGLES),
        ("PHTRO,0.30,M,3.40,T", {"roll": 3.4, "pitch": 0.3}),
        ("PHLIN,0.100,-0.200,0.250", {"heave": 0.25}),
        (PHOCT.format(*"TTTT"), ANGLES | {"heading": 90, "heave": 0.25}),
        (PHOCT.format(*"ITTE"), ANGLES),
        ("IIXDR,A,-3.4,D,HEEL,A,-0.3,D,TRIM,D,0.25,M,HEAVE", ANGLES | {"heave": 0.25}),
        ("IIXDR,A,-0.3,D,PITCH,A,2.0,D,TRIM,A,-3.4,D,ROLL#1,A,9.0,D,ROLL#2", ANGLES),
        ("GNGNS,123519,4830.0,S,01115.0,E,NAN,12,0.8,3.1,40,,,V", PLACE),
        ("GPGLL,4830.0,S,01115.0,E,123519,A,D", PLACE),
        ("IIGLL,4830.0,S,01115.0,E", PLACE),
    ],
)
def test_each_sentence_gives_its_values(content, values):
    assert parsed(content).values == pytest.approx(values)


@pytest.mark.parametrize(
    "content",
    [
        "SDDPT,0.5,0.5",
        "VWVHW,,T,,M,10,N,18.5,K",
        "PASHR,ATT,1,2,3,4,5,6,0",
        "IIXDR,A,7,D,PROP_PITCH",
        "AIVDM,1",
        "ERXDR,A,7,D,TRIM",
        "IIXDR,D,1.2,M,TRIM",
        "PSXN,22,0.1,0.2",
        "PFEC,GPint,1",
        "GPGGAH,1",
    ],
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
        ("HEHDT,12.2,M", "invalid"),
        ("PFEC,GPhve,0.250,V", "invalid"),
        (PHOCT.format(*"IIIE"), "invalid"),
        ("PHTRO,0.30,1.2,3.40,0.1", "malformed"),
        ("PHINF,12", "malformed"),
        ("GPGGA,123519,4830.0,N,01115.0,E,1,03,99.9,,M,,M,,", "invalid"),
        ("GPRMC,123519,A,4830.0,N,01115.0,E,9,84,230326,,,A,U", "invalid"),
        ("GNGNS,123519,4830.0,S,01115.0,E,NN,12,0.8,3.1,40,,", "invalid"),
        ("GNGNS,123519,4830.0,S,01115.0,E,SM,12,0.8,3.1,40,,", "invalid"),
        ("GNGNS,123519,4830.0,S,01115.0,E,AA,12,0.8,3.1,40,,,U", "invalid"),
        ("GPGLL,4830.0,S,01115.0,E,123519,V", "invalid"),
        ("GPGLL,4830.0,S,01115.0,E,123519,A,S", "invalid"),
    ],
)
def test_a_sentence_without_a_good_value_says_why(content, reason):
    with pytest.raises(SentenceError, match=reason):
        parsed(content)


@pytest.mark.parametrize("damaged", [PASHR.replace(b"-0.30", b"-5.30"), PASHR[:-3], PASHR[:-1]])
def test_the_checksum_must_be_there_and_right(damaged):
    with pytest.raises(SentenceError, match="bad_checksum"):
        parse_sentence(damaged)


@pytest.mark.parametrize("start", [b"$PRDID,-0.30,-3.40,", b"$PFEC,GPatt,012.0,-00.3,"])
def test_an_old_sentence_needs_no_checksum_if_it_is_whole(start):
    (whole,) = Splitter().feed(start + b"12.5")
    assert parse_sentence(whole).values["pitch"] == -0.3
    for end in (b"1", b"12.5*", b"12.5*00"):
        with pytest.raises(SentenceError, match="bad_checksum"):
            parse_sentence(start + end)


def test_tss1_is_used_only_when_whole_and_settled():
    assert parse_sentence(b":0A12F0  0025F-0340 -0030").values == ANGLES | {"heave": 0.25}
    for status in b"ughf?":
        with pytest.raises(SentenceError, match="invalid"):
            parse_sentence(b":0A12F0  0025%c-0340 -0030" % status)
    (cut,) = Splitter().feed(b":0A12F0  0025F-040 -0030\r\n")
    with pytest.raises(SentenceError, match="malformed"):
        parse_sentence(cut)


@pytest.mark.parametrize(
    ("content", "refused"),
    [
        ("PSXN,20,1,0,0,0", set()),
        ("PSXN,20,0,2,0,1", {"heave"}),
        ("PSXN,20,0,0,2,2", {"heading", "roll", "pitch"}),
        ("PHINF,00000009", {"heading", "heave"}),
        ("PHINF,00000020", {"heading", "roll", "pitch", "heave"}),
        ("PHINF,20000002", set()),
    ],
)
def test_a_sentence_of_quality_names_what_is_bad(content, refused):
    assert set(parsed(content).refused) == refused


@pytest.mark.parametrize("size", [1, 9, 1000])
def test_a_source_is_taken_from_its_own_tag_blocks_and_a_loggers_words_are_passed_over(size):
    tss1 = b":0A12F0  0025F-0340 -0030"
    stream = b"UdPbC\0\\s:HE0001,n:7*1A\\\\c:123456*00\\" + PASHR + b"\r\n" + PASHR
    stream += b"\r\n2026-01-02T03:04:05.678901Z " + tss1 + b"\n\\g:1-1-9,s:MR0002*00\\" + tss1
    splitter = Splitter()
    found = [s for at in range(0, len(stream), size) for s in splitter.feed(stream[at : at + size])]
    assert found == [PASHR, PASHR, tss1, tss1]
    assert [each.sender.source for each in found] == ["HE0001", "", "", "MR0002"]


@pytest.mark.parametrize("size", [1, 7, 1000])
def test_sentences_are_found_wherever_the_stream_is_cut(size):
    stream = b"9,1*00\r\nUdPbC\0\\s:GP01*5F\\" + PASHR + PASHR + b"\n$HEHDT,1,T\r\n" + PASHR
    splitter = Splitter()
    found = [s for at in range(0, len(stream), size) for s in splitter.feed(stream[at : at + size])]
    assert found == [PASHR, PASHR, b"$HEHDT,1,T", PASHR]


@settings(derandomize=True, deadline=None, max_examples=300)
@given(
    st.sampled_from(
        [
            "PASHR",
            "IIXDR",
            "HEHDT",
            "HETHS",
            "GPGGA",
            "GPRMC",
            "GPGGAH",
            "HETHS2",
            "GNGNS",
            "GPGLL",
            "PSXN,23",
            "PSXN,20",
            "PHOCT",
            "PHTRO",
            "PHINF",
            "PRDID",
            "PFEC,GPatt",
        ]
    ),
    st.lists(st.sampled_from([*"ADTNEW1-é", "", "ROLL", "inf", "1e999", "4830.0", "120000.5"])),
)
def test_any_fields_give_sound_values_or_a_sentence_error(address, fields):
    with contextlib.suppress(SentenceError):
        reading = parsed(",".join([address, *fields]))
        assert isinstance(reading, Quality | None) or all(
            abs(value) <= 360 for value in reading.values.values()
        )
