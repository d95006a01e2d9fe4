import heapq

import numpy as np
import pytest
from structlog.testing import capture_logs

from ductwatch.adapters.nmea.navigator import NmeaOptions, Pose
from ductwatch.adapters.simulator import SEAS, Scenario, Sensor, Ship, Simulator
from ductwatch.adapters.simulator.nmea import sentence
from tests.adapters.nmea.bridge import Bridge

MIDNIGHT = 86_400 * 21_000


def roll_error_deg(options=None, *, jitter_s=0.0, late_s=0.0, offset_s=0.0, start=1.8e9, **sensor):
    """The rms error of the roll that frames get as they arrive, in a moderate sea."""
    scenario = Scenario(
        ship=Ship(SEAS["moderate"]), sensor=Sensor("nmea", **sensor), start_time=start
    )
    simulator, bridge, rng = Simulator(scenario), Bridge(options, start), np.random.default_rng(0)
    sent = [(at + jitter_s * rng.random() ** 2, data) for at, data in simulator.sentences(30)]
    frames = [(at + late_s * rng.random() ** 4, at) for at in np.arange(4, 29, 0.137)]
    errors = []
    for now_s, event in heapq.merge(sorted(sent), sorted(frames), key=lambda each: each[0]):
        if isinstance(event, bytes):
            bridge.hear(now_s, event)
        else:
            pose = bridge.pose(event, now_s - event, offset_s)
            errors.append(pose.roll_deg - simulator.voyage.attitude(event).roll_deg)
    return np.sqrt(np.mean(np.square(errors)))


@pytest.mark.parametrize(
    ("case", "limit_deg"),
    [
        ({}, 0.01),
        ({"sentences": "XDR"}, 0.01),
        ({"noise_deg": 0.05}, 0.06),
        ({"rate_hz": 50, "noise_deg": 0.05}, 0.03),
        ({"rate_hz": 2}, 0.04),
        ({"rate_hz": 1}, 0.3),
        ({"jitter_s": 0.15}, 0.025),
        ({"late_s": 0.9}, 0.02),
        ({"start": MIDNIGHT - 15}, 0.01),
        ({"offset_s": -0.5}, 0.01),
        ({"offset_s": 0.1}, 0.01),
        ({"offset_s": -3600, "late_s": 0.3}, 0.03),
    ],
)
def test_frames_get_the_roll_of_their_own_moment(case, limit_deg):
    assert roll_error_deg(**case) < limit_deg


def test_the_configured_delay_is_made_up_for():
    assert roll_error_deg(delay_s=0.2) > 0.3
    assert roll_error_deg(NmeaOptions(delay_s=0.2), delay_s=0.2) < 0.03


def test_a_clock_error_that_looks_like_latency_needs_the_setting():
    assert roll_error_deg(offset_s=-0.15) > 0.2
    assert roll_error_deg(NmeaOptions(receiver_clock="own"), offset_s=-0.15) < 0.01


def ramp(bridge, start_s, stop_s):
    """Roll that reads as the time."""
    for at_s in np.arange(start_s, stop_s, 0.1):
        bridge.hear(at_s, sentence(f"PASHR,,10,T,{at_s:.2f},2,0.5"))


@pytest.mark.parametrize(("clock", "roll_deg"), [("shared", 8), ("auto", 10)])
def test_a_long_latency_that_looks_like_a_clock_error_needs_the_setting(clock, roll_deg):
    bridge = Bridge(NmeaOptions(receiver_clock=clock))
    ramp(bridge, 0, 10)
    assert bridge.pose(8, late_s=2).roll_deg == pytest.approx(roll_deg)


def test_one_wrong_timestamp_does_not_move_the_frames_after_it():
    bridge = Bridge()
    ramp(bridge, 0, 10)
    bridge.pose(9.9, clock_offset_s=3)
    assert bridge.pose(10).roll_deg == pytest.approx(10)


def test_a_step_of_the_receivers_clock_is_followed():
    bridge = Bridge()
    for second in range(20):
        ramp(bridge, second, second + 1)
        pose = bridge.pose(second + 1, clock_offset_s=-2 if second > 10 else 0)
    assert pose.roll_deg == pytest.approx(20)


def test_a_backlog_that_is_read_in_a_burst_does_not_pass_for_new_readings():
    bridge = Bridge()
    for number in range(100):
        bridge.hear(10 + number * 1e-3, sentence(f"PASHR,,10,T,{0.1 * number + 0.2:.2f},2,0"))
    ramp(bridge, 10.2, 11.2)
    assert bridge.pose(11.2).roll_deg == pytest.approx(11.2, abs=0.01)


def test_signs_can_be_inverted():
    bridge = Bridge(NmeaOptions(invert_roll=True, invert_heave=True))
    ramp(bridge, 0, 3)
    assert bridge.pose(3)[:4] == pytest.approx((-3, 2, -0.5, 10))


def test_heading_and_longitude_are_interpolated_the_short_way_round():
    bridge = Bridge()
    for at_s, heading, longitude in [(0, 359, "17959.94,E"), (1, 1, "17959.94,W")]:
        fix = sentence(f"GPGGA,000000,1000.0,N,{longitude},1")
        bridge.hear(at_s, sentence(f"HEHDT,{heading},T") + fix)
    early, late = bridge.pose(0.25, late_s=0.2), bridge.pose(0.75, late_s=0.25)
    assert (early.heading_deg, late.heading_deg) == pytest.approx((359.5, 0.5))
    assert early.position + late.position == pytest.approx((10, 179.9995, 10, -179.9995), abs=1e-6)


def test_a_stale_feed_gives_nothing_is_reported_and_recovers():
    bridge = Bridge()
    with capture_logs() as logs:
        ramp(bridge, 0, 3)
        assert bridge.navigator.fresh == {"attitude": True, "heading": True, "position": False}
        assert bridge.pose(3.7) == pytest.approx(Pose(heading_deg=10))
        bridge.hear(11, b"")
        assert bridge.pose(11) == Pose()
        assert not any(bridge.navigator.fresh.values())
    warned = [log["event"] for log in logs if log["log_level"] == "warning"]
    assert warned == [f"NMEA {name} is stale" for name in ("attitude", "heading", "position")]
    ramp(bridge, 11, 11.3)
    assert bridge.pose(11.3).roll_deg is None
    ramp(bridge, 11.3, 13)
    assert bridge.pose(13).roll_deg == pytest.approx(13)


def test_each_quantity_follows_the_best_instrument_until_it_falls_silent():
    bridge, headings = Bridge(), []
    for at_s in range(10):
        better = sentence("INTHS,30,A") if at_s in (1, 2) else b""
        bridge.hear(at_s, sentence("HEHDT,10,T") + sentence("GPHDT,20,T") + better)
        headings.append(bridge.pose(at_s).heading_deg)
    assert headings == pytest.approx([10] + [30] * 5 + [10] * 4)


def test_every_sentence_is_counted_and_only_listed_ones_are_used():
    bridge = Bridge(NmeaOptions(sentences=["GPHDT", "XDR"]))
    contents = ["HEHDT,10,T", "GPHDT,20,T", "GPHDT,,T", "IIXDR,A,x,D,ROLL"]
    bridge.hear(0, b"".join(map(sentence, contents)) + b"$GPHDT,30,T*00")
    assert bridge.pose(0).heading_deg == 20
    outcomes = ["accepted", "ignored", "invalid", "malformed", "bad_checksum"]
    assert bridge.navigator.counts == dict.fromkeys(outcomes, 1) | {"disconnects": 0}


@pytest.mark.parametrize(
    ("contents", "heading_deg"),
    [
        (["HCHDG,358.0,1.5,E,2.5,E"], 2),
        (["HCHDG,98.3,,,12.6,W"], 85.7),
        (["HCHDG,98.3,,,,"], None),
        (["GPRMC,123519,A,4830.0,N,01115.0,E,0,0,230326,0,E", "HCHDM,98.3,M"], None),
        (["GPRMC,123519,A,4830.0,N,01115.0,E,0,0,230326,3.1,W", "HCHDG,98.3,,,,"], 95.2),
        (["GPRMC,123519,A,4830.0,N,01115.0,E,0,0,230326,3.1,W", "HCHDM,98.3,M"], 95.2),
        (["SDVHW,182.4,T,181.7,M,0.0,N,0.0,K"], 182.4),
        (["HCHDG,98.3,,,12.6,W", "HEHDT,88,T", "SDVHW,182.4,T,,M,0.0,N,0.0,K"], 88),
    ],
)
def test_a_compass_gives_the_true_heading_if_the_variation_is_known(contents, heading_deg):
    bridge = Bridge()
    bridge.hear(0, b"".join(map(sentence, contents)))
    assert bridge.pose(0).heading_deg == pytest.approx(heading_deg)
