import math
import time
from dataclasses import replace

import numpy as np
import pyais
import pynmeagps
import pytest

from ductwatch.adapters import simulator as sim
from ductwatch.adapters.messages.wire import encode_frame
from ductwatch.adapters.nmea.geodesy import Position, bearing_and_range
from ductwatch.adapters.simulator.receiver import in_real_time
from ductwatch.solver.looks.leans import element_motion
from ductwatch.solver.physics import SPEED_OF_LIGHT_M_PER_S, wavenumber_per_m
from ductwatch.solver.propagation.reflection import two_ray_iq

TUNING_HZ, RATE_HZ, FULL_SCALE = 3.05e9, 20e6, np.float32(10 ** (72 / 20))
ROLLING = sim.Ship(sim.SEAS["moderate"], heading_deg=359.9, speed_m_per_s=6)
STEADY = sim.Radar(side_lobe_db=-35, back_lobe_db=-35, facing_s=1.25)  # heard all the time at 3 km


def among(*vessels, seed=0, **changes):
    return sim.Simulator(sim.Scenario(sources=[], vessels=list(vessels), **changes), seed)


def near(radar=STEADY, name="A", **changes):
    return sim.Vessel(name, 3000.0, radar=replace(radar, **changes))


def times_s(simulator, frames):
    return np.array([simulator.elapsed_s(frame.time) for frame in frames])


def waveform(frame):
    return frame.samples[:, np.argmax(abs(frame.samples).sum(0))]


def pulse_of(frame):
    """Its width, and the offset of its carrier from each sample to the next."""
    wave = waveform(frame)
    wave = wave[abs(wave) > abs(wave).max() / 2]
    return len(wave) / RATE_HZ, np.angle(wave[1:] * wave[:-1].conj()) * RATE_HZ / (2 * math.pi)


def clipped(frame):
    return abs(frame.samples.view("f4")).max() == FULL_SCALE


def test_a_distant_radar_is_heard_for_some_ten_milliseconds_of_each_turn():
    simulator = among(sim.Vessel("A", 55e3), weather=sim.sea_air())
    frames = list(simulator.frames(10))
    at_s = times_s(simulator, frames)
    sweeps = np.split(at_s, np.flatnonzero(np.diff(at_s) > 1) + 1)
    assert [sweep.mean() for sweep in sweeps] == pytest.approx([0.5, 3, 5.5, 8], abs=0.002)
    assert all(0.008 < np.ptp(sweep) < 0.03 for sweep in sweeps)
    told = {(f.source, f.bearing_deg, f.frequency_hz, f.sample_rate_hz) for f in frames}
    assert told == {(None, None, TUNING_HZ, RATE_HZ)}
    samples = np.array([frame.samples for frame in frames])
    assert samples.shape[1:] == (32, 30)
    assert np.mean(abs(samples[:, [0, 1, 2, 3, -4, -3, -2, -1]]) ** 2) == pytest.approx(1, abs=0.05)


def test_side_lobes_lie_where_and_as_far_down_as_asked():
    simulator = among(near(sim.Radar(eirp_dbm=85)), digitiser=sim.Digitiser(trigger_db=10))
    frames = list(simulator.frames(1.5))
    level_db = np.array([10 * np.log10(np.mean(abs(f.samples[7:14]) ** 2)) for f in frames])
    off_deg = np.array([0, 0.9, 3.6, 90])
    found_db = np.interp(0.5 + off_deg / 144, times_s(simulator, frames), level_db)
    assert found_db[1:] - found_db[0] == pytest.approx([-3, -30, -50], abs=0.7)


def test_the_field_on_a_rolling_mast_is_that_of_the_true_bearing_and_range():
    radar = replace(STEADY, carrier_hz=TUNING_HZ + 6e6, scatter_hz=0)
    vessel = sim.Vessel("A", 3000, 130, radar, course_deg=250, speed_m_per_s=9)
    simulator = among(vessel, ship=ROLLING)
    for frame in list(simulator.frames(1))[::100]:
        bearing_deg, range_m = simulator.sightings(simulator.elapsed_s(frame.time))["A"]
        motion = frame.roll_deg, frame.pitch_deg, frame.heave_m, bearing_deg
        height_m, toward_m = element_motion(frame.heights_m, *motion)
        wavenumber = wavenumber_per_m(radar.carrier_hz)
        field = two_ray_iq(radar.carrier_hz, 25, range_m, height_m)
        field *= np.exp(1j * wavenumber * toward_m) * 10 ** ((99 - 35 + 90) / 20) / (2 * wavenumber)
        heard = np.vdot(field, frame.samples[10]) / np.vdot(field, field)
        assert abs(heard) == pytest.approx(1, abs=0.01)


def test_a_distant_radar_has_the_field_of_a_continuous_source_in_its_place():
    air = sim.Air.evaporation(15)
    source = sim.Source("tx", TUNING_HZ, 30e3, beamwidth_deg=20, eirp_dbm=99)
    expected = next(sim.Simulator(sim.Scenario(air, [source])).frames(1)).samples[0]
    vessel = sim.Vessel("A", 30e3, weather=air)
    frames = among(vessel, weather=sim.Air.standard()).frames(1)
    loudest = max((frame.samples[10] for frame in frames), key=np.linalg.norm)
    assert abs(np.vdot(expected, loudest) / np.vdot(expected, expected)) == pytest.approx(
        1, abs=0.02
    )


def test_a_magnetron_drifts_scatters_and_jitters():
    simulator = among(near(carrier_hz=TUNING_HZ - 5e6, drift_hz_per_s=1e6, jitter=0.1))
    frames = list(simulator.frames(1))
    at_s, offsets_hz = times_s(simulator, frames), [pulse_of(frame)[1].mean() for frame in frames]
    line = np.polyfit(at_s, offsets_hz, 1)
    assert line == pytest.approx([1e6, -5e6], abs=3e4)
    assert np.std(offsets_hz - np.polyval(line, at_s)) == pytest.approx(1e5, rel=0.1)
    assert np.percentile(np.diff(at_s), [0, 100]) == pytest.approx([0.9e-3, 1.1e-3], rel=0.01)
    assert abs(np.mean([np.exp(1j * np.angle(frame.samples[8, 0])) for frame in frames])) < 0.1


def test_a_radar_starts_falls_silent_changes_its_pulse_and_stops():
    timing = {"start_s": 0.1, "silences_s": ((0.2, 0.4),), "changes_s": ((0.6, 0.2e-6, 0.5e-3),)}
    simulator = among(near(stop_s=0.8, **timing))
    frames = list(simulator.frames(1))
    counts, _ = np.histogram(times_s(simulator, frames), np.linspace(0, 1, 11))
    assert counts == pytest.approx([0, 100, 0, 0, 100, 100, 200, 200, 0, 0], abs=2)
    assert [pulse_of(frames[n])[0] for n in (0, -1)] == pytest.approx([0.6e-6, 0.2e-6], abs=6e-8)


def test_a_solid_state_radar_sends_a_short_pulse_and_a_chirp_on_two_carriers():
    vessel = near(sim.solid_state(long_width_s=10e-6, back_lobe_db=-10))
    short, long = list(among(vessel).frames(0.01))[:2]
    assert long.time - short.time == pytest.approx(30e-6, abs=5e-7)
    assert (len(short.samples), len(long.samples)) == (32, 224)
    assert pulse_of(short)[1].mean() == pytest.approx(0, abs=5e4)
    width_s, offsets_hz = pulse_of(long)
    assert [width_s, *offsets_hz[[0, -1]]] == pytest.approx([10e-6, 2e6, 6e6], rel=0.05)
    fixed = among(vessel, digitiser=sim.Digitiser(max_samples=32))
    assert {len(frame.samples) for frame in fixed.frames(0.01)} == {32}


def test_a_carrier_beyond_the_band_is_not_heard():
    vessel = near(carrier_hz=TUNING_HZ + 12e6, named=True)
    assert not list(among(vessel).frames(0.1))
    wide = among(vessel, digitiser=sim.Digitiser(sample_rate_hz=40e6))
    assert {frame.source for frame in wide.frames(0.1)} == {"A"}


def test_pulses_that_coincide_share_a_frame():
    busy = {"interval_s": 2e-5, "jitter": 0.5, "stop_s": 0.02}
    other = near(name="B", carrier_hz=TUNING_HZ + 4e6, height_m=12, **busy)
    frames = list(among(near(**busy), other).frames(1))
    second = [np.linalg.svd(frame.samples, compute_uv=False)[1] for frame in frames]
    shared = np.count_nonzero(np.greater(second, 50))
    assert shared > 50
    assert len(frames) + shared == pytest.approx(2000, abs=30)


def test_the_own_radar_clips_and_has_echoes_from_a_hull_and_from_the_sea():
    hull = sim.Vessel("A", 2000, 90, radar=None)
    simulator = among(hull, own_radar=sim.Radar(facing_s=0, interval_s=2e-3))
    frames = list(simulator.frames(1))
    at_s, direct = times_s(simulator, frames), np.array([clipped(frame) for frame in frames])
    assert direct.sum() == pytest.approx(500, abs=2)
    since_s = at_s - np.maximum.accumulate(at_s * direct)
    range_m = since_s[~direct] * SPEED_OF_LIGHT_M_PER_S / 2
    from_hull = range_m > 1000
    assert range_m[from_hull] == pytest.approx(2000, abs=50)
    assert at_s[~direct][from_hull].mean() == pytest.approx(2.5 / 4, abs=0.005)
    assert 10 < np.count_nonzero(~from_hull) < 60


def test_the_pulses_of_a_sweep_share_the_sensors_error():
    simulator = among(near(interval_s=0.01), ship=ROLLING, sensor=sim.Sensor(noise_deg=0.2))
    frames = list(simulator.frames(20))
    true = [simulator.voyage.attitude(at_s) for at_s in times_s(simulator, frames)]
    errors_deg = [f.roll_deg - t.roll_deg for f, t in zip(frames, true, strict=True)]
    assert np.std(errors_deg) == pytest.approx(0.2, rel=0.25)
    assert np.std(np.diff(errors_deg)) < 0.02
    assert [f.heading_deg for f in frames] == pytest.approx([t.heading_deg for t in true], abs=1e-3)


def test_faults_and_outages_reach_the_frames_of_pulses():
    faults = sim.Fault(0, "silent", 0.1), sim.Fault(1, "deaf", 0.1), sim.Fault(2, "howling", 0.1)
    sensor = sim.Sensor(outages_s=((0.1, 1),))
    before, *_, after = among(near(), array=sim.Array(faults=faults), sensor=sensor).frames(0.2)
    assert (before.roll_deg, after.roll_deg) == (0, None)
    was, now = (np.mean(abs(frame.samples) ** 2, axis=0) for frame in (before, after))
    assert (was[:3] > 10).all()
    assert now[:2] == pytest.approx([0, 1], abs=0.6)
    assert now[2] > 30 * was.mean()


TARGETS = (
    sim.Vessel("Honest", 20e3, 10, course_deg=80, speed_m_per_s=9),
    sim.Vessel("LIAR", 60e3, 100, None, false_place=(200, 25e3)),
    sim.Vessel("DARK", 30e3, 250, None, ais=False),
    sim.Vessel("PLOTTED", 8e3, 300, None, ais=False, plotted=True),
)


def test_frames_list_the_targets_once_a_second():
    simulator = among(*TARGETS, own_radar=sim.Radar(interval_s=0.02))
    lists = [frame.targets for frame in simulator.frames(3) if frame.targets is not None]
    assert len(lists) == 3
    assert [target.name for target in lists[0]] == [None, "Honest", "LIAR"]
    assert [t.true_bearing_deg for t in lists[0]] == pytest.approx([300, 10, 200], abs=0.6)
    assert [t.range_m for t in lists[0]] == pytest.approx([8e3, 20e3, 25e3], abs=100)


def test_the_feed_carries_ais_at_its_real_rates_and_the_radar_plot():
    simulator = among(*TARGETS, sensor=sim.Sensor("nmea"))
    feed = list(simulator.sentences(60))
    reports = [
        (at_s, pyais.decode(*datagram.split(), error_if_checksum_invalid=True))
        for at_s, datagram in feed
        if datagram.startswith(b"!AIVDM")
    ]
    mmsi = {report.shipname: report.mmsi for _, report in reports if report.msg_type == 5}
    assert mmsi.keys() == {"HONEST", "LIAR"}
    honest, liar = (
        [(at_s, r) for at_s, r in reports if (r.msg_type, r.mmsi) == (1, mmsi[name])]
        for name in ("HONEST", "LIAR")
    )
    assert (len(honest), len(liar)) == (10, 6)
    for (at_s, report), place in ((honest[-1], None), (liar[-1], (200, 25e3))):
        told = bearing_and_range(simulator.voyage.position(at_s), Position(report.lat, report.lon))
        assert told == pytest.approx(place or simulator.sightings(at_s)["Honest"], rel=0.01)
    assert (honest[0][1].speed, honest[0][1].course) == (17.5, 80)
    plots = [pynmeagps.NMEAReader.parse(datagram) for _, datagram in feed if b"TTM" in datagram]
    assert len(plots) == 24
    assert list(map(float, plots[0].payload[1:3])) == pytest.approx([8e3 / 1852, 300], rel=0.02)


def test_the_frames_depend_on_the_seed_and_not_on_how_they_are_asked_for():
    def sent(seed, *stops_s):
        simulator = among(*sim.traffic(5), seed=seed, own_radar=sim.Radar(interval_s=0.01))
        return [encode_frame(frame) for stop_s in stops_s for frame in simulator.frames(stop_s)]

    assert sent(1, 2) == sent(1, 0.1, 0.25, 1.3, 2) != sent(2, 2)


def test_traffic_fills_the_digitisers_band_and_takes_shared_fields():
    digitiser = sim.Digitiser(9.41e9, 100e6)
    vessels = sim.traffic(40, 1, digitiser, ais=False, jitter=0.2)
    assert 25e6 < max(abs(vessel.radar.carrier_hz - 9.41e9) for vessel in vessels) <= 30e6
    assert all(15e3 <= v.range_m <= 80e3 and 500 <= 1 / v.radar.interval_s <= 3000 for v in vessels)
    assert {(vessel.ais, vessel.radar.jitter) for vessel in vessels} == {(False, 0.2)}


def test_a_run_in_real_time_can_be_stopped_while_no_radar_is_heard():
    simulator, stop_s = among(near(stop_s=0)), time.monotonic() + 0.2
    events = in_real_time(
        simulator.events, time.time(), math.inf, lambda: time.monotonic() > stop_s
    )
    assert not list(events)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sim.Radar(interval_s=0), "interval_s must be"),
        (lambda: sim.Radar(jitter=1), "jitter must be"),
        (lambda: sim.Radar(changes_s=((5, 1e-6, 0),)), "changes_s needs"),
        (lambda: sim.Vessel("A", math.nan), "range_m must be"),
        (lambda: sim.Digitiser(samples=2048), "max_samples must be"),
        (lambda: among(near(), near()), "a name of its own"),
    ],
)
def test_what_cannot_be_simulated_is_refused_by_name(make, message):
    with pytest.raises(ValueError, match=message):
        make()
