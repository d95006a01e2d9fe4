import pytest
from structlog.testing import capture_logs

from ductwatch.adapters.nmea.following import MIXED
from ductwatch.adapters.nmea.navigator import NmeaOptions
from ductwatch.adapters.simulator.nmea import sentence
from ductwatch.solver.air.weather import WeatherReading
from tests.adapters.nmea.bridge import Bridge

MDA = "WIMDA,,,1.013,B,20,C,18,C,60,,,,,,,,,,7,M"
EAST_AT_5 = "GPVTG,90,T,,M,,N,18,K,A"


def after(bridge, at_s, *contents):
    bridge.hear(at_s, b"".join(map(sentence, contents)))
    return bridge.navigator.weather()


def warnings(logs):
    return [log["event"] for log in logs if log["log_level"] == "warning"]


@pytest.mark.parametrize(
    ("contents", "true_m_per_s"),
    [
        ([EAST_AT_5, "WIMWV,0,R,12,M,A"], 7),
        ([EAST_AT_5, "WIMWV,180,R,2,M,A"], 7),
        (["VWVHW,,T,,M,,N,18,K", "WIMWV,270,R,12,M,A"], 13),
        (["GPRMC,123519,A,4830.0,N,01115.0,E,9.7192,90,230326,,", "WIMWV,90,R,12,M,A"], 13),
        # Set sideways through still air, the ship feels its own motion on the beam.
        (["HEHDT,0,T", "VWVHW,,T,,M,0,N,,K", EAST_AT_5, "WIMWV,90,R,5,M,A"], 0),
        ([EAST_AT_5, "WIMWV,0,R,12,M,A", "WIMWV,0,T,6,M,A", "WIMWV,0,R,12,M,A"], 6),
    ],
)
def test_true_wind_is_worked_out_where_only_the_apparent_is_sent(contents, true_m_per_s):
    assert after(Bridge(), 0, *contents).wind_m_per_s == pytest.approx(true_m_per_s, abs=0.01)


@pytest.mark.parametrize(
    ("contents", "m_per_s"),
    [
        # 4 m/s through the water and 5 over the ground, so a current of 1 runs into the wind.
        (["VWVHW,,T,,M,,N,14.4,K", "WIMWV,0,R,12,M,A"], 8),
        (["VWVHW,,T,,M,,N,14.4,K", "WIMWV,0,T,7,M,A", "WIMWV,0,R,12,M,A", "WIMWV,0,T,7,M,A"], 8),
        (["HEHDT,90,T", "VWVHW,,T,,M,,N,14.4,K", "WIMWD,90,T,,M,,N,7,M"], 8),
        (["HEHDT,90,T", "VWVHW,,T,,M,,N,14.4,K", "WIMWD,270,T,,M,,N,7,M"], 6),
        (["VDVBW,7.7754,5.8315,A,,,V", "WIMWV,90,R,3,M,A"], 4),  # and 3 m/s to starboard
        (["VDVBW,7.7754,0,V,,,V", "WIMWV,0,R,12,M,A"], 7),
        (["VWVHW,,T,,M,0,N,,K", "WIMWV,0,R,12,M,A"], 7),  # a fouled wheel
        (["VWVHW,,T,,M,,N,3.6,K", "WIMWV,0,R,12,M,A"], 7),  # no current is so fast
    ],
)
def test_the_wind_is_that_over_the_water_where_a_sound_log_gives_it(contents, m_per_s):
    reading = after(Bridge(), 0, EAST_AT_5, *contents, contents[-1])
    assert reading.wind_m_per_s == pytest.approx(m_per_s, abs=0.01)


def test_a_sentence_of_zeros_does_not_enter_the_means():
    bridge = Bridge()
    after(bridge, 0, MDA)
    for at_s in range(1, 60):
        reading = after(bridge, at_s, "WIMDA,,,0,B,0,C,0,C,0,,,,,,,,,,0,M")
    assert reading == WeatherReading(20, 18, 60, 7, 1013)
    assert bridge.navigator.weather_ages_s() == [59] * 5


def test_a_doubled_type_letter_shifts_no_transducer():
    xdr = "IIXDR,C,C,10.7,C,AIRTEMP,A,0.5,D,HEEL,P,1.026,B,BARO,A,A,-4,D,RUDDER,H,60,P,AIR"
    assert after(Bridge(), 0, xdr) == WeatherReading(10.7, None, 60, None, 1026)


def test_with_no_receiver_only_the_weather_is_missed():
    bridge = Bridge(NmeaOptions(weather_only=True))
    assert bridge.navigator.fresh == {"weather": False}
    after(bridge, 0, MDA, "IIXDR,A,1,D,ROLL,A,2,D,PTCH")
    after(bridge, 20, MDA)
    assert bridge.navigator.fresh == {"weather": True}


def test_apparent_wind_without_a_fresh_speed_is_not_used():
    bridge = Bridge()
    with capture_logs() as logs:
        after(bridge, 0, EAST_AT_5, MDA.removesuffix("7,M"))
        for at_s in (20, 40):
            assert after(bridge, at_s, "WIMWV,0,R,12,M,A").wind_m_per_s is None
    assert warnings(logs) == ["NMEA wind is apparent, and true wind needs VHW, VBW, VTG or RMC"]


def test_gusts_are_averaged_and_a_change_is_followed_in_five_minutes():
    bridge = Bridge()
    winds = [
        after(bridge, at_s, f"WIMWD,,,,,,,{(6 if at_s < 400 else 12) + 3 * (-1) ** at_s},M")
        for at_s in range(720)
    ]
    speeds = [wind.wind_m_per_s for wind in winds]
    assert speeds[100:400] == pytest.approx([6] * 300, abs=0.05)
    assert speeds[550] == pytest.approx(9, abs=0.2)
    assert speeds[-1] == pytest.approx(12, abs=0.05)
    assert len({id(wind) for wind in winds}) == 72


def test_each_quantity_follows_the_best_instrument_and_goes_stale_by_itself():
    bridge = Bridge()
    assert after(bridge, 0, MDA, "YXMTW,19,C", MDA) == WeatherReading(20, 19, 60, 7, 1013)
    assert after(bridge, 60, MDA).sea_c == 19
    assert after(bridge, 120, MDA).sea_c == 18
    assert after(bridge, 1030, "YXMTW,17,C") == WeatherReading(sea_c=17)
    with capture_logs() as logs:
        assert after(bridge, 1940) is None
    assert warnings(logs) == ["NMEA weather is stale"]
    assert bridge.navigator.fresh == {"weather": False}


@pytest.mark.parametrize("second", [{"host": "b"}, {}])
def test_two_thermometers_are_not_averaged(second):
    bridge = Bridge()
    with capture_logs() as logs:
        for at_s in range(30):
            bridge.hear(at_s, sentence("YXMTW,18.0,C"))
            bridge.hear(at_s + 0.5, sentence("YXMTW,24.0,C"), **second)
    assert bridge.navigator.weather().sea_c == 18
    assert warnings(logs) == ([] if second else [MIXED])


def test_two_anemometers_or_transducers_are_not_averaged():
    bridge = Bridge()
    for at_s in range(30):
        after(bridge, at_s, "WIMWV,0,T,6,M,A", "IIXDR,C,20.0,C,Air#0", "IIXDR,C,20.4,C,Air#1")
        bridge.hear(at_s, sentence("WIMWV,0,T,9,M,A"), port=2, host="b")
    assert bridge.navigator.weather() == WeatherReading(air_c=20, wind_m_per_s=6)


def test_an_impossible_value_is_named_and_the_rest_kept():
    with capture_logs() as logs:
        assert after(Bridge(), 0, MDA.replace("20,C", "999.9,C")) == WeatherReading(
            None, 18, 60, 7, 1013
        )
    assert [log["quantity"] for log in logs if log["log_level"] == "warning"] == ["air_c"]


def test_one_sentence_can_give_attitude_and_weather():
    bridge = Bridge()
    assert after(bridge, 0, "IIXDR,A,1,D,ROLL,A,2,D,PTCH,C,20,C,Air").air_c == 20
    assert bridge.navigator.fresh == {"attitude": True, "weather": True}
    assert bridge.navigator.counts["accepted"] == 1


def test_a_feed_of_weather_alone_misses_no_attitude():
    bridge = Bridge()
    with capture_logs() as logs:
        for at_s in range(0, 60, 5):
            after(bridge, at_s, MDA)
    assert (bridge.navigator.fresh, warnings(logs)) == ({"weather": True}, [])
    assert Bridge(NmeaOptions(sentences=["WIMDA", "MTW"])).navigator.fresh == {}


def test_a_motion_sensor_that_falls_silent_is_missed_beside_the_weather():
    bridge = Bridge()
    after(bridge, 0, MDA, "IIXDR,A,1,D,ROLL,A,2,D,PTCH")
    after(bridge, 20, MDA)
    assert bridge.navigator.fresh == {"attitude": False, "weather": True}


def test_sentences_that_are_not_listed_give_no_weather():
    bridge = Bridge(NmeaOptions(sentences=["PASHR", "XDR", "THS", "HDT", "GGA", "RMC"]))
    assert after(bridge, 0, MDA) is None
    assert bridge.navigator.fresh == dict.fromkeys(["attitude", "heading", "position"], False)


@pytest.mark.parametrize(
    "contents",
    [
        ["WIMDA,,,,,21,C,,,,,12.9,C"],
        ["WIMTA,21,C", "WIMHU,,,12.9,C"],
        ["IIXDR,C,21,C,DryBulb,C,16.1,C,WetBulb"],
        ["WIXDR,H,60,P,RH", "WIMTA,21,C", "WIMHU,,,5,C"],
    ],
)
def test_humidity_is_worked_out_where_no_hygrometer_gives_it(contents):
    assert after(Bridge(), 0, *contents).humidity_percent == pytest.approx(60, abs=0.5)


def test_an_unknown_transducer_is_told_of_once_and_is_used_when_it_is_named():
    contents = [MDA, "IIXDR,C,22.5,C,Intake,C,40,C,Air,H,55,P,Mast", "IIXDR,G,21,,Ch1"]
    bridge = Bridge()
    with capture_logs() as logs:
        assert after(bridge, 0, *contents) == after(bridge, 100, *contents)
    assert [log["transducer"] for log in logs if "transducer" in log] == [
        "INTAKE (type C)",
        "MAST (type H)",
    ]
    names = {"sea_c": "intake", "humidity_percent": "Mast", "air_c": "CH1"}
    reading = after(Bridge(NmeaOptions(transducers=names)), 0, *contents, *contents)
    assert (reading.air_c, reading.sea_c, reading.humidity_percent) == (21, 22.5, 55)
