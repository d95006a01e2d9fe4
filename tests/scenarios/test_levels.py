"""The duct from received power alone."""

from dataclasses import replace

import numpy as np
import pytest

from ductwatch.adapters import simulator as sim
from ductwatch.adapters.errors import FrameError
from ductwatch.adapters.messages.frame import WeatherMessage
from ductwatch.adapters.messages.level import Level
from ductwatch.solver.estimation.level_window import MAX_ANTENNAS, MAX_LEVEL_SOURCES, MOST_WEIGHED
from tests.scenarios.antennas import DUCTED, FIVE, UNDUCTED, Watch, heard, inverted, passing, whys
from tests.scenarios.days import DAYS, MAST, S_BAND_HZ, radar_error_db
from tests.scenarios.shipping import among

START = sim.Scenario.start_time


def with_source(levels, name, change):
    return [change(level) if level.source == name else level for level in levels]


def louder(level, by_db):
    return level._replace(level_dbm=level.level_dbm and level.level_dbm + by_db)


@pytest.mark.parametrize(
    ("antennas", "least", "most_db"),
    [(FIVE, 0.99, 3), (replace(FIVE, heights_m=(25.0,)), 0.8, 7)],
    ids=["five", "one"],
)
def test_levels_alone_tell_a_layer_from_an_open_sea(antennas, least, most_db):
    layered, open_sea = (inverted(heard(air, antennas)) for air in (DUCTED, UNDUCTED))
    assert (layered["status"], layered["evidence"], layered["alg2"]) == ("ok", ["levels"], None)
    chances = [update["duct"]["probability"]["trilinear"] for update in (layered, open_sea)]
    assert chances[0] > least and chances[1] < 0.3
    assert radar_error_db(layered, DUCTED) < most_db  # standard air is over 20 dB off


@pytest.mark.parametrize(
    "antennas",
    [replace(FIVE, range_known=False, bearing_error_deg=None), replace(FIVE, zero_known=False)],
    ids=["no ranges", "no zero"],
)
def test_with_less_known_a_layer_is_not_ruled_out(antennas):
    layered, open_sea = (inverted(heard(air, antennas)) for air in (DUCTED, UNDUCTED))
    chances = [update["duct"]["probability"]["trilinear"] for update in (layered, open_sea)]
    assert chances[0] > max(0.1, chances[1])
    assert radar_error_db(open_sea, UNDUCTED) < 5  # standard air is 10 dB off


def test_the_weather_counts_beside_them():
    update = inverted([WeatherMessage(START, UNDUCTED.reading), *heard(UNDUCTED)])
    assert (update["evidence"], update["weather"]["state"]) == (["levels", "weather"], "used")
    low_m, high_m = update["duct"]["interval"]["evaporation_height_m"]
    assert low_m <= UNDUCTED.parameters["evaporation_height_m"] <= high_m < low_m + 6


def test_the_fit_lies_in_its_band_and_far_from_standard_air():
    update = inverted(heard())
    fits = update["levels"]
    assert {(fit["source"], fit["height_m"]) for fit in fits} == {
        (level.source, level.height_m) for level in heard()
    }
    measured, low, high, standard, range_m = (
        np.concatenate([fit[key] for fit in fits])
        for key in ("measured_db", "low_db", "high_db", "standard_db", "range_m")
    )
    assert np.mean((low <= measured) & (measured <= high)) > 0.8 and np.median(high - low) < 15
    assert np.median((measured - standard)[range_m > 50e3]) > 20
    assert update["window"]["levels"] == len(heard()) and update["window"]["span_s"] == 1170


@pytest.mark.parametrize(
    ("why", "change"),
    [
        ("stray", lambda level: louder(level, -40)),  # land in the way
        ("unsteady", lambda level: louder(level, -10 * (level.time > START + 620))),
        ("near", lambda level: level._replace(range_m=1500.0)),
        ("far", lambda level: level._replace(range_m=2e5)),
    ],
)
def test_a_source_that_disagrees_is_set_aside_and_named(why, change):
    farthest = max(heard(), key=lambda level: level.range_m).source
    update = inverted(with_source(heard(), farthest, change))
    assert whys(update) == {farthest: why}
    assert any(farthest in each for each in update["warnings"]) == (why in ("stray", "unsteady"))
    assert radar_error_db(update, DUCTED) < 4


def test_a_near_ship_with_a_false_range_makes_no_duct():
    levels = heard(UNDUCTED)
    nearest = min(levels, key=lambda level: level.range_m).source
    update = inverted(with_source(levels, nearest, lambda level: level._replace(range_m=8e4)))
    assert whys(update) == {nearest: "stray"} and radar_error_db(update, UNDUCTED) < 3


def test_levels_under_the_floor_speak_for_a_weak_duct_and_alone_are_no_signal():
    def beacon(name, range_m, level_dbm):
        place = {"range_m": range_m, "source_height_m": 15.0, "eirp_dbm": 70.0}
        return Level(START, name, S_BAND_HZ, "a", 25.0, level_dbm, floor_dbm=-88.0, **place)

    near, far = beacon("near", 5e3, -45.0), [beacon(f"far{n}", 6e4 + n * 5e3, None) for n in (0, 1)]
    alone, both = (inverted(each)["duct"]["probability"] for each in ([near], [near, *far]))
    assert both["trilinear"] < 0.6 * alone["trilinear"]
    assert inverted(far)["status"] == "no_signal"


def test_one_level_of_unknown_power_gives_no_estimate():
    update = inverted([Level(START, "link", S_BAND_HZ, "a", 25.0, -60.0, range_m=4e4)])
    assert (update["status"], whys(update)) == ("no_signal", {"link": "untelling"})
    update = inverted(heard(), estimator="alg2")
    assert update["status"] == "poor_fit" and "levels have none" in update["reason"]


def test_a_front_cuts_the_window_short():
    watch = Watch()
    watch.hear(list(sim.Simulator(passing(sim.front(UNDUCTED, DUCTED, 600))).levels(900)))
    changes = [update["time"] - START for update in watch.updates if update["change"]]
    assert 600 < changes[0] <= 720
    before, after = watch.updates[19], watch.updates[-1]
    assert (before["duct"]["kind"], after["duct"]["kind"]) == ("evaporation", "trilinear")
    assert after["window"]["span_s"] <= 300 and not whys(after)


def test_a_radar_that_stops_is_no_change_and_then_all_goes_stale():
    def stopped(level):
        return level._replace(level_dbm=None) if level.time > START + 400 else level

    watch = Watch()
    last = watch.hear(with_source(heard(until_s=900.0), "VESSEL 3", stopped))
    assert not any(update["change"] for update in watch.updates)
    assert (last["status"], last["duct"]["kind"]) == ("ok", "trilinear")
    assert watch.wait(170)["status"] == "ok"
    assert (update := watch.wait(20))["status"] == "stale" and "No usable level" in update["reason"]


def test_a_bearing_gets_its_range_from_the_targets():
    scenario = passing(antennas=replace(FIVE, range_known=False, bearing_error_deg=0.5))
    simulator = sim.Simulator(scenario)
    update = Watch().hear(list(simulator.levels(200)))
    truths = simulator.sightings(180)
    matched = [source for source in update["sources"] if source["target"]]
    assert len(matched) >= 5
    for source in matched:
        bearing_deg, range_m = truths[source["target"]["name"]]
        assert source["target"]["name"] == source["name"]
        assert source["range_m"] == pytest.approx(range_m, abs=100)
        assert source["bearing_deg"] == pytest.approx(bearing_deg, abs=2)


def test_in_a_crowd_those_with_ranges_are_weighed():
    levels = list(sim.Simulator(passing(count=30)).levels(120))
    ranged = {f"VESSEL {number}" for number in range(1, 11)}
    update = inverted(
        [each if each.source in ranged else each._replace(range_m=None) for each in levels], 0.02
    )
    used = {source["name"] for source in update["sources"] if source["state"] == "used"}
    assert len(used) == MOST_WEIGHED and used < ranged and set(whys(update).values()) == {"spare"}


def test_the_window_is_bounded_and_says_what_it_leaves_out():
    watch, first = Watch(), heard()[0]
    watch.hear(heard(until_s=90.0))
    flood = [first._replace(time=START + 90, source=f"n{n}") for n in range(2 * MAX_LEVEL_SOURCES)]
    update = watch.hear(flood)
    names = {source["name"] for source in update["sources"]}
    assert len(names) <= MAX_LEVEL_SOURCES and {level.source for level in heard()} <= names
    assert any(f"over {MAX_LEVEL_SOURCES} sources" in each for each in update["warnings"])
    with pytest.raises(FrameError, match=f"antennas at {MAX_ANTENNAS} heights"):
        for number in range(MAX_ANTENNAS):
            watch.pipeline.add_level(first._replace(height_m=40.0 + number), watch.now_s)


def test_antennas_count_beside_an_array_and_answer_when_it_cannot():
    day = DAYS["plain layer"]
    frames = list(sim.Simulator(day.scenario(instruments=sim.Instruments()), day.seed).frames(5))
    both = inverted([*frames, *heard()])
    assert both["evidence"] == ["array", "levels"] and both["alg2"]
    rng = np.random.default_rng(0)
    turns = [np.exp(2j * np.pi * rng.random(each.elements), dtype="c8") for each in frames]
    scrambled = [replace(f, samples=f.samples * t) for f, t in zip(frames, turns, strict=True)]
    update = inverted([*scrambled, *heard()])
    assert (update["status"], update["evidence"]) == ("ok", ["levels"])
    assert update["warnings"][0].startswith("The array gives no estimate.")


@pytest.mark.parametrize("heights_m", [(25.0,), FIVE.heights_m])
def test_pulses_on_channels_with_no_common_phase_become_each_radars_peak(heights_m):
    array = sim.Array(heights_m, phase_groups=tuple(range(len(heights_m))))
    digitiser = sim.Digitiser(S_BAND_HZ)
    vessels = sim.traffic(4, 1, digitiser)
    scenario = sim.Scenario(DUCTED, [], array, vessels=vessels, digitiser=digitiser)
    frames = [replace(frame, unit_dbm=-90.0) for frame in sim.Simulator(scenario).frames(30)]
    update = inverted(frames)
    assert (update["status"], update["evidence"]) == ("ok", ["levels"])
    assert update["duct"]["probability"]["trilinear"] > 0.28  # twice what the prior gives it
    used = [source for source in update["sources"] if source["state"] == "used"]
    assert len(used) == len(update["sources"]) == 4
    for source in used:
        sweeps = source["radar"]["sweeps"]
        assert sweeps - 2 <= source["levels"] / len(heights_m) <= sweeps


def test_a_steady_signal_on_one_channel_is_refused_with_the_reason():
    scenario = sim.Scenario(DUCTED, sim.transmitters(samples=64, snr_db=20), sim.Array((25.0,)))
    update = inverted(sim.Simulator(scenario).frames(5))
    assert update["status"] == "no_signal" and "send level messages" in update["warnings"][-1]


def test_an_arrays_radars_bring_their_levels_once_they_have_ranges():
    day, digitiser = DAYS["plain layer"], sim.Digitiser(S_BAND_HZ)
    scenario = replace(among(day, sim.traffic(4, 1, digitiser)), digitiser=digitiser)
    frames = list(sim.Simulator(scenario).frames(50))
    assert inverted([replace(each, targets=None) for each in frames], 0.02)["evidence"] == ["array"]
    update = inverted(frames, 0.1)
    assert update["evidence"] == ["array", "levels"]
    assert {(fit["antenna"], fit["used"]) for fit in update["levels"]} == {("array", True)}


def test_an_arrays_level_follows_the_range_of_a_ship_under_way():
    beacon = sim.Source("b", S_BAND_HZ, 20e3, 180, 15.0, samples=16, interval_s=100.0)
    beacon = replace(beacon, eirp_dbm=90.0, geometry_known=True, level_known=True)
    scenario = sim.Scenario(UNDUCTED, [beacon], MAST, sim.Ship(speed_m_per_s=15))
    (fit,) = inverted(sim.Simulator(scenario).frames(1500))["levels"]
    assert fit["range_m"][0] < 21e3 < 40e3 < fit["range_m"][-1]
    assert fit["measured_db"][0] - fit["measured_db"][-1] > 6
    assert all(map(float.__le__, fit["low_db"], fit["measured_db"]))
    assert all(map(float.__le__, fit["measured_db"], fit["high_db"]))
