import math
from dataclasses import replace

import numpy as np
import pytest

from ductwatch.adapters.errors import InputError
from ductwatch.adapters.simulator import (
    SEAS,
    Array,
    Fault,
    Scenario,
    Ship,
    Simulator,
    Source,
    ordinary_sensor,
    reference,
)
from ductwatch.daemon.offline.calibrate import Beacon, gather, report_lines

ROUGH = Array(gain_error_db=1.5, phase_error_deg=120)


def simulated(*sources, array=ROUGH, seed=0, **scenario):
    return Simulator(Scenario(sources=list(sources), array=array, **scenario), seed)


def errors_deg(gains, true):
    """Both level and phase, as a turn of phase, up to the factor that all elements share."""
    ratio = gains / true
    return np.degrees(abs(ratio / ratio.mean() - 1)) / math.sqrt(2)


def solved(simulator, until_s=20, beacon=None):
    (carrier,) = gather(simulator.frames(until_s), None, beacon)
    found = carrier.solve()
    return found, "\n".join(report_lines(carrier, found))


def test_a_receivers_offset_does_not_enter_the_gains():
    simulator = simulated(reference(modulation="qpsk"))
    frames = [replace(frame, samples=frame.samples + 3) for frame in simulator.frames(20)]
    (carrier,) = gather(frames, None, None)
    assert errors_deg(carrier.solve().gains, simulator.gains).max() < 1


@pytest.mark.parametrize(
    ("source", "until_s"),
    [
        (reference(snr_db=-5), 20),
        (reference(samples=1, snr_db=15), 20),
        (reference(samples=2000, snr_db=0, level_db=-150), 0.1),
    ],
)
def test_the_stated_error_is_the_real_one(source, until_s):
    simulator = simulated(source)
    found, _ = solved(simulator, until_s)
    real = np.sqrt(np.mean(errors_deg(found.gains, simulator.gains) ** 2))
    assert real == pytest.approx(np.sqrt(np.mean(found.error_deg**2)), rel=0.3)


def test_a_beacon_serves_even_on_a_rolling_ship_if_the_attitude_is_exact():
    ship = Ship(SEAS["slight"], draught_change_m=0.4)
    simulator = simulated(reference(path="sight"), ship=ship)
    found, report = solved(simulator, beacon=Beacon(1500, 2, 0.4))
    assert errors_deg(found.gains, simulator.gains).max() < 2
    assert "WARNING" not in report


def beacon_heard(cables_deg, ship, seed=3, **sensor):
    array, sensor = Array(phase_error_deg=cables_deg), ordinary_sensor(seed=seed, **sensor)
    simulator = simulated(reference(path="sight"), array=array, ship=ship, sensor=sensor, seed=seed)
    return simulator, *solved(simulator, 60, Beacon(1500, 2, 0))


@pytest.mark.parametrize(
    ("cables_deg", "ship", "sensor", "most_deg"),
    [
        (0, Ship(SEAS["rough"]), {}, 1),
        (20, Ship(SEAS["rough"]), {}, 5),
        (5, Ship(SEAS["moderate"]), {"delay_s": 0.1}, 2),
        (10, Ship(misalignment_deg=(0.3, 0.1)), {"noise_deg": 0}, 3),
        (120, Ship(SEAS["rough"], turn_deg_per_s=6, misalignment_deg=(0.4, 0.3)), {}, 5),
    ],
)
def test_a_lean_that_the_sensor_misses_does_not_enter_the_gains(cables_deg, ship, sensor, most_deg):
    simulator, found, _ = beacon_heard(cables_deg, ship, **sensor)
    real_deg = np.sqrt(np.mean(errors_deg(found.gains, simulator.gains) ** 2))
    assert found.usable.all()
    assert real_deg < min(most_deg, 2 * np.sqrt(np.mean(found.error_deg**2)))


def test_a_lean_that_cannot_be_told_from_the_cables_is_refused():
    with pytest.raises(InputError, match="cannot be told from the cables"):
        beacon_heard(120, Ship(SEAS["rough"]))


def test_a_lean_that_nothing_could_check_is_said_to_be_left_out_of_the_errors():
    _, report = solved(simulated(reference(path="sight")), beacon=Beacon(1500, 2, 0))
    assert "54 degrees rms for each 0.1 degree of lean" in report


def test_receivers_with_no_common_phase_are_each_calibrated_by_cable_but_not_on_a_beacon():
    array = replace(ROUGH, phase_groups=tuple(n // 10 for n in range(30)))
    simulator = simulated(reference(), array=array)
    found, _ = solved(simulator)
    assert abs(found.gains / simulator.gains).std() < 0.02
    for own in np.split(np.arange(30), 3):
        assert errors_deg(found.gains[own], simulator.gains[own]).max() < 1
    with pytest.raises(InputError, match="a beacon needs one phase"):
        solved(simulated(reference(path="sight"), array=array), beacon=Beacon(1500, 2, 0))


def test_an_element_in_a_beacons_null_is_left_out():
    simulator = simulated(reference(path="sight", height_m=4, snr_db=40))
    found, _ = solved(simulator, beacon=Beacon(1515, 4, 0))
    assert np.flatnonzero(~found.usable).tolist() == [18]
    assert errors_deg(found.gains[found.usable], simulator.gains[found.usable]).max() < 12


def test_broken_elements_are_left_out_and_spoil_no_others():
    faults = Fault(3, "deaf"), Fault(7, "silent"), Fault(9, "howling")
    simulator = simulated(reference(), array=Array(phase_error_deg=90, faults=faults))
    found, report = solved(simulator, until_s=4)
    assert "left out         3, 7, 9:" in report
    assert errors_deg(found.gains[found.usable], simulator.gains[found.usable]).max() < 2


def test_pulses_without_a_source_are_passed_over_and_are_no_reference():
    named = list(simulated(reference()).frames(10))
    pulses = [replace(frame, source=None) for frame in simulated(Source("radar")).frames(10)]
    (alone,), (among,) = (gather(f, None, None) for f in (named, [*pulses, *named, *pulses]))
    assert np.array_equal(among.solve().gains, alone.solve().gains)
    with pytest.raises(InputError, match=f"{len(pulses)} frames have no `source`"):
        gather(pulses, None, None)


def test_a_distant_transmitter_taken_for_the_reference_gets_a_warning():
    assert "not as described" in solved(simulated(reference(path="duct", range_m=50e3)))[1]


@pytest.mark.parametrize(
    ("sources", "beacon", "message"),
    [
        ([reference(snr_db=-math.inf)], None, "no steady reference"),
        ([reference(samples=1, stop_s=2)], None, "record 8 frames"),
        ([reference(), Source("other")], None, "choose with --source"),
        ([reference()], Beacon(None, 4, 0), "give --range-m"),
        ([Source("far", geometry_known=True)], Beacon(None, None, 0), "100 to 3000 m away"),
    ],
)
def test_what_cannot_give_gains_is_refused(sources, beacon, message):
    with pytest.raises(InputError, match=message):
        solved(simulated(*sources), beacon=beacon)


def test_a_frozen_buffer_does_not_make_the_gains_seem_better_known():
    frames = list(simulated(reference()).frames(10))
    (carrier,) = gather(frames + frames[-3:] * 20, None, None)
    assert carrier.frames == len(frames)
