import contextlib
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ductwatch.adapters.nmea.fields import SentenceError
from ductwatch.adapters.nmea.weather_sentences import STATION_TYPES, parse_weather
from ductwatch.adapters.simulator.nmea import sentence

AIR = {"air_c": 20, "humidity_percent": 60, "pressure_hpa": 1009.5}


def parsed(content):
    return parse_weather(sentence(content).strip())


@pytest.mark.parametrize(
    ("content", "values"),
    [
        (
            "WIMDA,29.81,I,1.0095,B,20.0,C,18.5,C,60.0,,12.0,C,80,T,77,M,14.0,N,7.2,M",
            AIR | {"sea_c": 18.5, "wind_m_per_s": 7.2, "wind_from_deg": 80},
        ),
        (
            "WIMDA,29.81,I,,,20,C,,,,,12.0,C,,,,,10,N,,",
            {"air_c": 20, "dew_point_c": 12, "pressure_hpa": 1009.5, "wind_m_per_s": 5.144},
        ),
        ("WIMDA,,,1009.5,B,68,F,,,60", AIR),
        ("YXMTW,+0.0,C", {"sea_c": 0}),
        ("WIMWD,80,T,,M,10,N,,M", {"wind_m_per_s": 5.144, "wind_from_deg": 80}),
        ("WIMWV,,T,36,K,A", {"wind_m_per_s": 10}),
        ("WIMWV,344.0,R,10,S", {"apparent_m_per_s": 4.47, "apparent_deg": 344}),
        ("WIMWV,,R,0.0,M,A", {"apparent_m_per_s": 0, "apparent_deg": 0}),
        ("WIXDR,C,20,C,0,C,24,C,1,H,60,P,0,P,1009.5,H,0", AIR),
        ("IIXDR,C,20,C,TempAir,H,60,P,Humidity,P,1.0095,B,Barometer", AIR),
        ("YDXDR,C,293.15,K,Air,H,60,P,Air,P,100950,P,Baro#1", AIR),
        ("IIXDR,A,3,D,ROLL,C,18.5,C,ENV_WATER_T,C,,C,AirTemp", {"sea_c": 18.5}),
        ("WIXDR,C,20,C,4,C,24,C,5,H,60,P,4,P,1009.5,H,4", AIR),
        ("WIXDR,C,20,C,,H,60,P,,P,1.0095,B,", AIR),
        ("IIXDR,C,20,C,Outside Temp,H,60,%,Rel_Hum,P,1009.5,H,BP1", AIR),
        ("IIXDR,C,12,C,DewPoint,C,16,C,WET_BULB", {"dew_point_c": 12, "wet_bulb_c": 16}),
        ("IIXDR,C,C,-2.-5,C,AIRTEMP,A,-1.-3,D,TRIM", {"air_c": -2.5}),
        ("WIXDR,A,42,D,1,S,36,K,1", {"apparent_m_per_s": 10, "apparent_deg": 42}),
        (
            "WIXDR,A,28,D,3,A,42,D,4,A,53,D,5,S,8,M,3,S,10,M,4,S,17,M,5",
            {"apparent_m_per_s": 10, "apparent_deg": 42},
        ),
        ("IIXDR,S,10,N,TrueWindSpeed", {"wind_m_per_s": 5.144}),
        ("WIMHU,,9.9,12.0,C", {"dew_point_c": 12}),
        ("WIMMB,29.81,I,,B", {"pressure_hpa": 1009.5}),
        ("IIVWR,42,L,,N,,M,36,K", {"apparent_m_per_s": 10, "apparent_deg": -42}),
        ("IIMWV,42,R,1968.5,F,00", {"apparent_m_per_s": 10, "apparent_deg": 42}),
        ("GPVTG,54.7,T,,M,,N,18,K,A", {"ground_m_per_s": 5, "course_deg": 54.7}),
        ("GPRMC,123519,A,4830.0,N,01115.0,E,0.0,,230326,,", {"ground_m_per_s": 0}),
        ("VWVHW,,T,,M,10,N,18.5,K", {"water_m_per_s": 5.144}),
    ],
)
def test_each_sentence_gives_its_values(content, values):
    assert parsed(content) == pytest.approx(values, rel=1e-3)


@pytest.mark.parametrize(
    "content",
    [
        "YXXDR,C,12.1,C,WCHR,C,25,C,HINX",
        "IIXDR,C,40,C,Engine#0,P,3.1,B,EngineOil#0,C,22,C,0,H,40,P,Cabin",
        "ERXDR,C,41,C,Air",
        "IIXDR,C,20,C,Temp,C,60,C,FreshWaterTemp,C,35,C,AirIntake",
        "WIXDR,C,25.5,C,2,U,10.6,N,0,C,20,C,TEMP2,S,10,M,WindSpeed",
        "GPVTG,54.7,T,,M,5,N,,K,N",
        "VWVHW,,T,,M,,N,,K",
        "HEHDT,10,T",
    ],
)
def test_what_is_not_the_weather_is_passed_over(content):
    assert parsed(content) is None


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        ("WIMWV,10,R,5,M,V", "invalid"),
        *((f"IIMWV,10,R,5,M,{code}", "invalid") for code in ("01", "02", "04", "08", "09")),
        ("IIVWR,42,,10,N", "invalid"),
        ("WIMWV,999.9,R,5,M,A", "invalid"),
        ("WIMWV,,R,5,M,A", "invalid"),
        ("WIMDA" + "," * 20, "invalid"),
        ("YXMTW,nan,C", "invalid"),
        ("WIMWV,10,R,5,,A", "malformed"),
        ("YXMTW,warm,C", "malformed"),
    ],
)
def test_a_sentence_without_a_good_value_says_why(content, reason):
    with pytest.raises(SentenceError, match=reason):
        parsed(content)


def test_the_checksum_must_be_there_and_right():
    good = sentence("YXMTW,18.5,C").strip()
    for damaged in (good.replace(b"18", b"19"), good[:-3]):
        with pytest.raises(SentenceError, match="bad_checksum"):
            parse_weather(damaged)


@settings(derandomize=True, deadline=None, max_examples=300)
@given(
    st.sampled_from(STATION_TYPES),
    st.lists(st.sampled_from([*"ACMNRTB0é", "", "AIR", "inf", "1e308", "-257.14", "12.5"])),
)
def test_any_fields_give_finite_values_or_a_sentence_error(kind, fields):
    with contextlib.suppress(SentenceError):
        assert all(map(math.isfinite, (parsed(",".join([f"WI{kind}", *fields])) or {}).values()))
