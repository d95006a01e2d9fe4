"""Other ships' radars, with nothing configured about any of them."""

import math
from dataclasses import replace

import numpy as np
import pytest

from ductwatch.adapters.simulator import Air, Digitiser, Radar, Sensor, Vessel, solid_state, traffic
from tests.scenarios.days import (
    DAYS,
    LAYER_PRONE,
    OPEN_SEA,
    assert_undecided,
    each,
    on,
    radar_error_db,
    sure_and_wrong,
    top_miss,
)
from tests.scenarios.shipping import among, by_vessel, listed, names_in, sail_among, why_of

pytestmark = pytest.mark.slow

GROSS_DB = 10


def assert_bearings(log, start_s, most_deg=2.5):
    """Each radar that is listed keeps to one vessel's bearing, as closely as it says."""
    misses = []
    owners = {source["name"]: vessel for vessel, source in by_vessel(log).items()}
    for at_s, update in log.entries:
        for source in update["sources"] if at_s >= start_s else ():
            if source["bearing_deg"] is None:
                misses.append((180, 0))
                continue
            true_deg, _ = log.simulator.sightings(log.simulator.elapsed_s(update["time"]))[
                owners[source["name"]]
            ]
            miss_deg = math.remainder(source["bearing_deg"] - true_deg, 360)
            misses.append((miss_deg, source["bearing_error_deg"]))
    miss_deg, error_deg = np.abs(misses).T
    assert np.percentile(miss_deg, 95) < most_deg
    assert np.mean(miss_deg < 2 * error_deg) > 0.85


def assert_useful(log, start_s, most_db=4.0):
    """A few radars alone show a layer's top only roughly, so the test is what they predict."""
    pairs = log.with_truth(start_s)
    assert {update["status"] for update, _ in pairs} == {"ok"}
    assert not any(sure_and_wrong(*pair) for pair in pairs)
    assert np.median([radar_error_db(*pair) for pair in pairs[:: -len(pairs) // 3]]) < most_db


def test_a_crowded_strait_with_the_own_radar_on():
    day = DAYS["low layer"]
    near = [
        Vessel("FERRY", 1500, 200, Radar(3.053e9, interval_s=2e-3)),
        Vessel("TUG", 4000, 20, Radar(3.046e9, interval_s=1.7e-3, facing_s=1.3)),
    ]
    log = sail_among(day, [*traffic(38, 2), *near], 45, own_radar=Radar(interval_s=2e-3))
    assert_useful(log, 15)
    found = by_vessel(log)
    assert len(found) == 40
    assert len(names_in(log)) == 41
    assert (found["FERRY"]["why"], found["TUG"]["why"]) == ("near", "near")
    assert why_of(log.last) == {None: 12, "spare": 26, "near": 2, "own": 1}
    ranged = {vessel: source for vessel, source in found.items() if source["target"]}
    assert len(ranged) >= 15
    for vessel, source in ranged.items():
        assert source["target"]["name"] == vessel
        assert source["range_m"] == pytest.approx(log.simulator.sightings(45)[vessel][1], abs=200)
    assert log.last["window"]["looks"] <= 24


@each(
    "day chance",
    ("trade wind", OPEN_SEA),
    ("low layer", OPEN_SEA),
    ("deep layer", LAYER_PRONE),
)
def test_a_lone_radar_is_one_draw_however_long_it_is_heard(day, chance):
    alone = [Vessel("ALONE", 32e3, 110, ais=False)]
    log = sail_among(day, alone, 60, refined={"layer_chance": chance})
    assert {update["status"] for update in log.between(0, 5)} == {"waiting"}
    assert {update["status"] for update in log.between(20)} == {"ok"}
    assert not any(sure_and_wrong(*pair) for pair in log.with_truth(20))
    assert names_in(log) == {"radar-1"}
    assert_bearings(log, 20)
    (source,) = log.last["sources"]
    assert source["frames"] <= source["radar"]["sweeps"] == 24
    assert log.last["window"]["looks"] <= 4
    assert source["radar"]["scan_s"] == pytest.approx(2.5, abs=0.02)
    assert source["radar"]["pulse_width_s"] == pytest.approx(0.6e-6, rel=0.1)
    assert source["radar"]["pulse_interval_s"] == pytest.approx(1e-3, rel=0.02)


def test_a_layer_whose_waves_come_down_beyond_a_lone_radar_is_left_open():
    log = sail_among(DAYS["deep layer"], [Vessel("ALONE", 32e3, 110, ais=False)], 60)
    for update in log.between(20):
        assert_undecided(update)


@each("day heading", ("low layer", True), ("trade wind", False))
def test_a_turn_keeps_names_and_bearings(day, heading):
    """By 120 degrees. Without a gyro, the bearings themselves must follow it."""
    scenario = among(day, traffic(6, 1), turn_deg_per_s=1.5)
    log = sail_among(day, scenario, 80, without=() if heading else ("heading_deg", "targets"))
    assert_useful(log, 30)
    assert names_in(log) == {source["name"] for source in log.last["sources"]}
    assert len(by_vessel(log)) == len(log.last["sources"]) >= 5
    assert_bearings(log, 40, 2.5 if heading else 6)
    assert any(source["target"] for source in log.last["sources"]) == heading


@on("trade wind", "low layer")
def test_a_target_on_the_bearing_of_a_radar_that_it_does_not_own(day):
    """One ship has a radar and no AIS. Another, half as far off, crosses its bearing.

    The range may be used while the two bearings agree, and must go once they are 4 degrees apart.
    """
    dark = Vessel("DARK", 44e3, 300, ais=False)
    decoy = Vessel("DECOY", 22e3, 301, None, course_deg=210, speed_m_per_s=10)
    log = sail_among(day, [*traffic(4, 1), dark, decoy], 150, every_s=5)
    assert_useful(log, 20)
    name = by_vessel(log, "DARK")["DARK"]["name"]
    assert all(listed(update)[name]["range_m"] is None for update in log.between(135))
    assert listed(log.last)[name]["state"] == "used"
    assert sum(source["target"] is not None for source in log.last["sources"]) >= 3


def test_two_targets_on_one_bearing_give_no_range():
    day, still = DAYS["low layer"], {"speed_m_per_s": 0}
    vessels = [Vessel("OWNER", 44e3, 300), Vessel("OTHER", 22e3, 300, None)]
    log = sail_among(day, among(day, [*vessels, Vessel("CLEAR", 30e3, 80)], **still), 50)
    name = by_vessel(log, "OWNER")["OWNER"]["name"]
    assert all(listed(update)[name]["range_m"] is None for update in log.between(15))
    assert by_vessel(log)["CLEAR"]["target"]["name"] == "CLEAR"


@on("trade wind", "low layer", "deep layer")
def test_spoofed_ranges_do_not_make_the_estimate_sure_and_wrong(day):
    """Every ship gives its true bearing and a false range, which nothing can give away."""
    vessels = [
        replace(v, false_place=(v.bearing_deg, (v.range_m + 15e3) % 60e3 + 18e3), speed_m_per_s=0)
        for v in traffic(6, day.seed)
    ]
    log = sail_among(day, among(day, vessels, speed_m_per_s=0), 60, every_s=5)
    assert sum(source["target"] is not None for source in log.last["sources"]) >= 3
    assert_useful(log, 15, GROSS_DB)


@each("day list_deg", ("trade wind", 0.0), ("low layer", 0.0), ("low layer", 2.0))
def test_a_still_ship_needs_no_bearing(day, list_deg):
    sensor = Sensor(noise_deg=0.05, bias_deg=(list_deg, 0.0))
    scenario = among(day, traffic(6, 1), sea="calm", misalignment_deg=(list_deg, 0.0))
    log = sail_among(day, replace(scenario, sensor=sensor), 30)
    assert_useful(log, 12)
    assert len(log.last["sources"]) >= 5
    assert {(s["state"], s["bearing_deg"]) for s in log.last["sources"]} == {("used", None)}


@on("trade wind", "low layer")
def test_radars_of_one_make_stay_apart(day):
    make = {"carrier_hz": 3.052e9, "width_s": 0.6e-6, "interval_s": 1e-3, "scan_s": 2.5}
    log = sail_among(day, traffic(4, 1, **make, drift_hz_per_s=0), 40, estimator="alg2")
    assert len(names_in(log)) == len(by_vessel(log)) == 4
    assert_bearings(log, 25)


def test_radars_are_followed_from_the_slowest_turn_to_the_fastest():
    """The own radar is loud all the time, and the pieces that it is cut into are no turns."""
    turns_per_min = (20, 45, 52, 56, 60, 64)
    vessels = [
        replace(vessel, radar=replace(vessel.radar, scan_s=60 / rate))
        for vessel, rate in zip(traffic(6, 1), turns_per_min, strict=True)
    ]
    own = Radar(interval_s=2e-3)
    log = sail_among(DAYS["low layer"], vessels, 25, own_radar=own, estimator="alg2")
    assert len(names_in(log)) == 7
    found = [60 / source["radar"]["scan_s"] for source in by_vessel(log).values()]
    assert found == pytest.approx(turns_per_min, rel=0.01)
    owns = [s for update in log.between(0) for s in update["sources"] if s["why"] == "own"]
    assert {source["radar"]["scan_s"] for source in owns} == {None}


@each("low_hz high_hz", (2.9e9, 3.1e9), (9.2e9, 9.5e9))
@pytest.mark.parametrize("heard", ["low end", "high end", "all"])
def test_radars_are_followed_across_their_band(low_hz, high_hz, heard):
    day, width_hz = DAYS["low layer"], high_hz - low_hz if heard == "all" else 16e6
    low_hz = high_hz - width_hz if heard == "high end" else low_hz
    digitiser = Digitiser(low_hz + width_hz / 2, 1.1 * width_hz)
    carriers_hz = np.linspace(low_hz, low_hz + width_hz, 4).tolist()
    vessels = [
        replace(vessel, radar=replace(vessel.radar, carrier_hz=carrier_hz))
        for vessel, carrier_hz in zip(traffic(4, 1), carriers_hz, strict=True)
    ]
    log = sail_among(day, replace(among(day, vessels), digitiser=digitiser), 25, estimator="alg2")
    assert (log.last["status"], len(names_in(log))) == ("ok", 4)
    found = [source["frequency_hz"] for source in by_vessel(log).values()]
    assert found == pytest.approx(carriers_hz, abs=1e6)
    assert_bearings(log, 20)


def test_a_name_outlasts_drift_a_change_of_pulse_and_minutes_of_silence():
    changes = {"changes_s": ((20, 0.25e-6, 0.5e-3),), "silences_s": ((40, 220),)}
    vessels = traffic(6, 1, **changes, drift_hz_per_s=8e3, jitter=0.1)
    log = sail_among(DAYS["low layer"], vessels, 250, estimator="alg2")
    before = by_vessel(replace(log, entries=log.entries[:7]))
    assert len(names_in(log)) == len(before) == 6
    assert {v: s["name"] for v, s in by_vessel(log).items()} == {
        v: s["name"] for v, s in before.items()
    }
    assert "poor_fit" not in {update["status"] for update in log.between(0)}
    assert {update["status"] for update in log.between(243)} == {"ok"}


def test_solid_state_radars_with_one_pulse_or_two():
    day = DAYS["low layer"]
    vessels = [
        replace(
            vessel,
            radar=solid_state(
                carrier_hz=3.044e9 + 1e6 * number,
                scan_s=2.2 + 0.1 * number,
                facing_s=0.4 * number,
                long_width_s=10e-6 * (number % 2),
            ),
        )
        for number, vessel in enumerate(traffic(4, 1))
    ]
    log = sail_among(day, vessels, 30)
    assert_useful(log, 15)
    assert len(names_in(log)) == len(by_vessel(log)) == 4


def test_only_near_radars_give_no_estimate():
    vessels = [Vessel("FERRY", 2500, 200, Radar(3.053e9, interval_s=2e-3))]
    own = Radar(interval_s=2e-3)
    log = sail_among(DAYS["trade wind"], vessels, 20, own_radar=own, estimator="alg2")
    assert all(update["duct"] is None for update in log.between(0))
    assert log.last["status"] == "no_signal"
    assert "too near" in log.last["reason"]
    assert why_of(log.last) == {"near": 1, "own": 1}


def across_a_front(beyond, chance):
    """Four radars in the paper's air, and some beyond in other air."""
    ours = [replace(v, bearing_deg=60 + 25 * n) for n, v in enumerate(traffic(4, 3))]
    theirs = [
        replace(v, name=f"BEYOND {n}", bearing_deg=240 + 25 * n, range_m=30e3 + 4e3 * n)
        for n, v in enumerate(traffic(beyond, 4, weather=Air.evaporation(20)))
    ]
    return sail_among(DAYS["paper"], ours + theirs, 40, every_s=5, refined={"layer_chance": chance})


def test_with_even_odds_across_a_front_it_takes_a_side_or_says_that_they_disagree():
    for update in across_a_front(4, OPEN_SEA).between(25):
        assert update["sector"] or "The sources disagree" in update["reason"]


@each("beyond chance", (3, OPEN_SEA), (4, LAYER_PRONE))
def test_across_a_front_the_estimate_says_which_bearings_it_speaks_for(beyond, chance):
    day, other, log = DAYS["paper"], Air.evaporation(20), across_a_front(beyond, chance)
    for update, _ in log.with_truth(25):
        assert update["status"] == "ok"
        start_deg, end_deg = update["sector"].values()
        voters = [source for source in update["sources"] if source["why"] != "near"]
        assert len(voters) >= 4 + beyond - 1  # a far field may pass for a near one
        for source in voters:
            inside = (source["bearing_deg"] - start_deg) % 360 < (end_deg - start_deg) % 360
            assert source["why"] == (None if inside else "stray")
        assert any("speaks only for bearings" in warning for warning in update["warnings"])
    beyond_is_used = by_vessel(log)["BEYOND 0"]["state"] == "used"
    air = other if beyond_is_used else day.air
    assert np.median([top_miss(update, air) for update in log.between(25)]) < day.top_share


def test_a_lagging_sensor_gives_no_estimate():
    day = DAYS["low layer"]
    log = sail_among(day, replace(among(day, traffic(6, 1)), sensor=Sensor(delay_s=1.0)), 60)
    assert all(update["duct"] is None for update in log.between(0))


@on("paper", "low layer")
def test_named_continuous_sources_get_their_bearings_too(day):
    scenario = among(day, [], speed_m_per_s=0)
    sources = day.sources(samples=64, snr_db=-3, interval_s=2.0)
    log = sail_among(day, replace(scenario, sources=sources), 50, without=("bearing_deg",))
    assert "poor_fit" not in {update["status"] for update in log.between(0)}
    assert_useful(log, 20)
    heading_deg = log.simulator.voyage.attitude(50).heading_deg
    for source in sources:
        found_deg = listed(log.last)[source.name]["bearing_deg"]
        assert abs(math.remainder(found_deg + heading_deg - source.bearing_deg, 360)) < 3
