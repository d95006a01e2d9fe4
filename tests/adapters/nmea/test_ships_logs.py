"""Logs in the forms of real instruments and loggers, all of one weather or of one vessel."""

from dataclasses import asdict
from pathlib import Path

import pytest
from structlog.testing import capture_logs

from ductwatch.adapters.nmea.navigator import NmeaOptions
from ductwatch.adapters.nmea.played import PlayedLog
from ductwatch.adapters.simulator.nmea import sentence

FIXTURES = Path(__file__).parents[2] / "fixtures"
START = 1_800_000_000
WEATHER = {
    "air_c": 21,
    "sea_c": 22.5,
    "humidity_percent": 60,
    "wind_m_per_s": 11,
    "pressure_hpa": 1015,
}


def played(folder, names):
    return PlayedLog([FIXTURES / folder / name for name in names.split()], NmeaOptions())


@pytest.mark.parametrize(
    "names",
    [
        "reference.nmea",
        "mta-mhu-mmb.nmea",
        "vwr.nmea",
        "vwt.nmea",
        "wxt-wind.nmea",
        "gill-mph.nmea",
        "gill-status-00.nmea",
        "young.nmea",
        "navico-xdr.nmea",
        "scs.log",
        "day-of-year.log",
        "bridge.nmea hygrometer.nmea",
    ],
)
def test_each_gives_the_same_weather_with_frames_and_without(names):
    log = played("weather", names)
    log.pose("tx", START)
    *_, last = played("weather", names).weather_messages()
    assert last.time == pytest.approx(START + 25, abs=1)
    for reading in (log.weather(), last.weather):
        assert {key: asdict(reading)[key] for key in WEATHER} == pytest.approx(WEATHER, abs=0.04)


@pytest.mark.parametrize(
    ("names", "mmsi"),
    [
        ("reference-ais.nmea", "200000002"),
        ("gofree.nmea", "200000002"),
        ("mmsi-111111111.nmea", "111111111"),
        ("own-ship.nmea uscg-ais.log", "200000002"),
        ("pghp-ais.log own-ship.nmea", "200000002"),
    ],
)
def test_each_gives_the_same_vessel(names, mmsi):
    log = played("ais", names)
    with capture_logs() as logs:
        for time in range(START, START + 31, 5):
            (target,) = log.targets_at(log.moment_s("tx", time))
            assert (target.id, target.name) == (mmsi, "VESSEL 2")
            assert target.range_m == pytest.approx(28_600, abs=50)
            assert target.true_bearing_deg == pytest.approx(39.0, abs=0.1)
        log.finish("frames")
    assert [entry for entry in logs if entry["log_level"] == "warning"] == []


def test_the_account_says_what_was_used_and_all_that_was_not(tmp_path):
    lines = [
        sentence("YXMTW,18,C"),
        sentence("SDDPT,0.5,0.5"),
        sentence("IIXDR,C,20,C,Air,C,9,C,Fridge,H,60,Q,RH"),
        sentence("WIMWV,10,T,5,M,V"),
        b"$WIMTA,21,C*00\n",
        b"0R0,Ta=29.5C,Ua=46.8P\n",
    ]
    (near := tmp_path / "near.log").write_bytes(b"".join(b"%d %b" % (START, s) for s in lines))
    (far := tmp_path / "far.log").write_bytes(b"%d %b" % (START + 7200, lines[0]))
    log = PlayedLog([near, far], NmeaOptions())
    log.pose("tx", START)
    with capture_logs() as logs:
        log.finish("sea.frames")
    missed, odd, account = (entry["event"].replace(f" in {near}", "") for entry in logs)
    assert missed.startswith(f"{far} has nothing at the time of sea.frames: it runs from 2027")
    assert odd == f"{near} has 1 line(s) with no sentence"
    assert account == (
        "NMEA used: YXMTW for sea_c; IIXDR for air_c. Not used: SDDPT; "
        "transducer FRIDGE (type C) of IIXDR; transducer RH (type H) of IIXDR; "
        "1 of WIMWV with no good value; 1 of WIMTA with a bad checksum or none"
    )
