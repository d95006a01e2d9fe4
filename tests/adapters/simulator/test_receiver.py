import math

import numpy as np
import pytest

from ductwatch.adapters.messages.wire import decode_body, encode_frame
from ductwatch.adapters.simulator import (
    SEAS,
    Air,
    Array,
    Fault,
    Scenario,
    Sensor,
    Ship,
    Simulator,
    Source,
    drift,
    fields,
    front,
    jammer,
    ordinary_sensor,
    reference,
    transmitters,
)
from ductwatch.solver.profiles import Trilinear
from ductwatch.solver.propagation.parabolic import Antenna, propagate, uniform

HEIGHTS_M = np.arange(1.0, 31.0)
DUCT, OTHER = Air.trilinear(10, 15, 30), Air.evaporation(20)
CLEAN = Source("clean", snr_db=100, interval_s=1)
ROLLING = Ship(SEAS["moderate"], heading_deg=20)


def likeness(a, b):
    return abs(np.vdot(a, b)) / np.linalg.norm(a) / np.linalg.norm(b)


def solved(air, height_m=HEIGHTS_M, frequency_hz=3e9, range_m=50e3):
    return propagate(uniform(air.profile), frequency_hz, [Antenna(25)], [range_m]).iq(height_m)[0]


def frames_of(until_s, **scenario):
    return list(Simulator(Scenario(**scenario)).frames(until_s))


def expected_from_attitude(frame, roll_offset_deg=0.0, draught_change_m=0.0):
    roll, pitch = np.radians([frame.roll_deg + roll_offset_deg, frame.pitch_deg])
    bearing, z = np.radians(frame.bearing_deg), HEIGHTS_M - draught_change_m
    toward_m = z * (np.sin(roll) * np.sin(bearing) - np.cos(roll) * np.sin(pitch) * np.cos(bearing))
    field = solved(DUCT, z * np.cos(roll) * np.cos(pitch) + frame.heave_m)
    return field * np.exp(2j * np.pi * 3e9 / 299_792_458 * toward_m)


def test_a_seed_gives_the_same_bytes_however_the_run_is_cut_up():
    scenario = Scenario(ship=ROLLING, sensor=ordinary_sensor())
    whole, cut, other = (Simulator(scenario, seed) for seed in (1, 1, 2))
    expected = [encode_frame(frame) for frame in whole.frames(20)]
    assert [encode_frame(frame) for until_s in (7, 20) for frame in cut.frames(until_s)] == expected
    assert encode_frame(next(other.frames(20))) != expected[0]
    assert [decode_body(body).seq for body in expected] == list(range(20))


def test_each_source_has_its_own_rate_level_noise_and_hours():
    quiet = Source("quiet", level_db=-20, snr_db=0, samples=512, interval_s=4)
    frames = frames_of(20, sources=[quiet, jammer(start_s=5, stop_s=10, samples=512)])
    assert [frame.time for frame in frames] == sorted(frame.time for frame in frames)
    for name, count, level in [("quiet", 5, 0.02), ("jammer", 10, 1001)]:
        heard = [frame.samples for frame in frames if frame.source == name]
        assert len(heard) == count
        assert np.mean(np.abs(heard) ** 2) == pytest.approx(level, rel=0.05)


def test_a_source_that_is_off_the_air_gives_noise_alone():
    (frame,) = frames_of(1, sources=[Source("off", snr_db=-math.inf, samples=2000)])
    strengths = np.linalg.svd(frame.samples, compute_uv=False)
    assert strengths[0] < 1.4 * strengths[-1]


def test_frames_follow_a_front_and_each_sources_own_air_and_frequency():
    sources = [CLEAN, Source("odd", snr_db=100, weather=OTHER), Source("low", 2e9, snr_db=100)]
    frames = frames_of(4, weather=front(DUCT, OTHER, at_s=3), sources=sources)
    expected = [solved(DUCT), solved(OTHER), solved(DUCT, frequency_hz=2e9)]
    expected += [solved(DUCT), solved(DUCT), solved(OTHER)]
    for frame, field in zip(frames, expected, strict=True):
        assert likeness(frame.samples[0], field) > 0.9999


def test_drift_reports_its_truth_and_solves_each_air_once(monkeypatch):
    calls = []
    monkeypatch.setattr(fields, "propagate", lambda *a, **k: calls.append(1) or propagate(*a, **k))
    simulator = Simulator(Scenario(drift(Trilinear(), (10, 10, 20), (20, 10, 40), 50)))
    assert len(list(simulator.frames(300))) == 300
    assert len(calls) == 6
    assert simulator.air(29).parameters["base_m"] == pytest.approx(14)
    assert simulator.air(300).parameters["deficit_m_units"] == 40


def test_a_ship_under_way_hears_the_field_of_its_new_range():
    source = Source("ahead", bearing_deg=0, snr_db=100, start_s=505, geometry_known=True)
    ship, sensor = Ship(speed_m_per_s=10), Sensor(range_noise_m=0, source_height_noise_m=0)
    (frame,) = frames_of(506, weather=DUCT, sources=[source], ship=ship, sensor=sensor)
    assert (frame.range_m, frame.source_height_m) == pytest.approx((44_950, 25))
    assert likeness(frame.samples[0], solved(DUCT, range_m=44_950)) > 0.9999


def test_the_attitude_in_a_frame_explains_its_samples():
    frames = frames_of(8, weather=DUCT, sources=[CLEAN], ship=ROLLING)
    assert max(abs(frame.roll_deg) for frame in frames) > 2
    for frame in frames:
        assert frame.bearing_deg == pytest.approx(70, abs=2)
        assert likeness(frame.samples[0], expected_from_attitude(frame)) > 0.9999


def test_misalignment_and_draught_move_the_mast_unreported():
    ship = Ship(misalignment_deg=(0.3, 0), draught_change_m=0.5)
    (frame,) = frames_of(1, weather=DUCT, sources=[CLEAN], ship=ship)
    assert (frame.roll_deg, frame.heave_m) == (0, 0)
    assert likeness(frame.samples[0], expected_from_attitude(frame, 0.3, 0.5)) > 0.9999


def test_the_sensor_has_its_bias_noise_and_outages():
    sensor = Sensor(noise_deg=0.1, bias_deg=(0.5, -0.2), outages_s=((400, 410),))
    frames = frames_of(410, sources=[CLEAN], sensor=sensor)
    angles_deg = np.array([(frame.roll_deg, frame.pitch_deg) for frame in frames[:400]])
    assert angles_deg.mean(axis=0) == pytest.approx([0.5, -0.2], abs=0.02)
    assert angles_deg.std(axis=0) == pytest.approx([0.1, 0.1], rel=0.15)
    assert all(frame.roll_deg is None for frame in frames[400:])


@pytest.mark.parametrize(("output", "datagrams"), [("nmea", 20), ("none", 0)])
def test_attitude_may_come_as_nmea_or_not_at_all(output, datagrams):
    events = list(Simulator(Scenario(ship=ROLLING, sensor=Sensor(output))).events(2))
    assert [at_s for at_s, _ in events] == sorted(at_s for at_s, _ in events)
    frames = [event for _, event in events if not isinstance(event, bytes)]
    assert [(frame.roll_deg, frame.bearing_deg) for frame in frames] == [(None, None)] * 2
    assert len(events) - len(frames) == datagrams


def test_elements_break_and_recover():
    faults = tuple(Fault(n, fault, 1, 2) for n, fault in enumerate(["silent", "deaf", "howling"]))
    source = reference(samples=4000, snr_db=10, interval_s=1)
    frames = frames_of(3, sources=[source], array=Array(faults=faults))
    before, broken, after = (np.mean(abs(f.samples[:, :4]) ** 2, axis=0) for f in frames)
    assert broken == pytest.approx([0, 0.1, 111, 1.1], rel=0.06)
    assert [*before, *after] == pytest.approx([1.1] * 8, rel=0.06)


def test_an_injected_reference_shows_the_gain_errors_of_any_array():
    array = Array(tuple(np.linspace(40, 5, 200)), False, gain_error_db=1, phase_error_deg=10)
    simulator = Simulator(Scenario(sources=[reference(snr_db=100)], array=array, ship=ROLLING))
    frame = next(simulator.frames(1))
    assert frame.heights_m is None
    assert likeness(frame.samples[0], simulator.gains) > 0.999999
    assert np.std(np.angle(simulator.gains, deg=True)) == pytest.approx(10, rel=0.15)
    assert np.std(20 * np.log10(abs(simulator.gains))) == pytest.approx(1, rel=0.15)


def test_transmitters_take_turns():
    assert [source.start_s for source in transmitters(4, interval_s=2)] == [0, 0.5, 1, 1.5]
