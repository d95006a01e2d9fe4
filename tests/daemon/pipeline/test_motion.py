"""Readings of motion and place that are stuck or offset are named, and sound ones are not."""

import math
from dataclasses import replace

import numpy as np
import pytest

from ductwatch.adapters.simulator import SEAS, Scenario, Ship, Simulator, ordinary_sensor
from ductwatch.adapters.simulator.nmea import sentence
from ductwatch.adapters.simulator.voyage import Voyage
from ductwatch.daemon.config.settings import Settings
from ductwatch.daemon.offline.invert import invert_frames
from ductwatch.daemon.pipeline.motion import MotionWatch
from ductwatch.daemon.pipeline.pipeline import reception
from ductwatch.daemon.receive.completion import FrameCompleter
from tests.adapters.nmea.bridge import Bridge
from tests.adapters.specimens import a_frame
from tests.daemon.pipeline.test_mistakes import ALG2, both_ways, live, voyage
from tests.scenarios.days import DAYS
from tests.scenarios.sailing import atlases

FRAME = a_frame()


def told(readings, until_s, every_s=1.0, lowest_m=6.0):
    """Each warning with the time at which it first appeared, and the last frame as believed."""
    watch, first_s = MotionWatch(ages=True), {}
    for at_s in np.arange(0, until_s, every_s).tolist():
        frame = replace(FRAME, **readings(at_s))
        watch.note(frame, at_s, lowest_m)
        for warning in watch.warnings(at_s):
            first_s.setdefault(warning, at_s)
    return first_s, watch.believed(frame, reception(frame, at_s))


def under_way(sea="moderate", digits=3, speed_m_per_s=8.0, seed=0):
    ship = Voyage(Ship(SEAS[sea], heading_deg=40), np.random.default_rng(seed))

    def readings(at_s):
        now, run_m = ship.attitude(at_s), speed_m_per_s * at_s
        values = now.roll_deg, now.pitch_deg, now.mast_heave_m, now.heading_deg, 30e3 + run_m
        names = "roll_deg", "pitch_deg", "heave_m", "heading_deg", "range_m"
        rounded = {name: round(value, digits) for name, value in zip(names, values, strict=True)}
        return rounded | {"position": (36 + run_m / 111e3, 18.0)}

    return readings


@pytest.mark.parametrize("every_s", [0.2, 1.0, 5.0])
@pytest.mark.parametrize("digits", [1, 3])
@pytest.mark.parametrize("sea", SEAS)
def test_sound_readings_are_not_blamed(sea, digits, every_s):
    assert told(under_way(sea, digits), 300, every_s, lowest_m=1.0)[0] == {}


def test_a_ship_at_anchor_may_roll_in_one_place():
    assert told(under_way("rough", speed_m_per_s=0), 300)[0] == {}


def test_a_still_array_may_lean_and_keep_its_heading():
    still = {"roll_deg": 3.0, "pitch_deg": -1.0, "heave_m": 0.0, "heading_deg": 12.0}
    assert told(lambda _: still | {"range_m": 4e4}, 300)[0] == {}


def test_a_range_that_is_corrected_once_is_not_stuck():
    assert told(lambda at_s: {"range_m": 4e4 + 900 * (at_s > 20)}, 200)[0] == {}


@pytest.mark.parametrize("every_s", [0.1, 1.0, 2.5])
@pytest.mark.parametrize("period_s", [6, 12, 19])
def test_a_great_swell_is_not_an_offset_wherever_the_recording_begins(period_s, every_s):
    for start_s in np.linspace(0, period_s, 8, endpoint=False):

        def swell(at_s, start_s=start_s):
            return {"heave_m": round(3 * math.cos(2 * math.pi * (at_s + start_s) / period_s), 1)}

        first_s, believed = told(swell, 40, every_s)
        assert first_s == {} and believed.heave_m is not None


@pytest.mark.parametrize("since_s", [0, 100])
@pytest.mark.parametrize(("offset_m", "within_s"), [(8, 0), (-30, 0), (3, 12), (-2, 15), (1, 64)])
def test_an_offset_heave_is_soon_left_out(offset_m, within_s, since_s):
    def readings(at_s):
        return {"heave_m": under_way()(at_s)["heave_m"] + offset_m * (at_s >= since_s)}

    first_s, believed = told(readings, since_s + 80)
    assert since_s <= min(first_s.values()) <= since_s + within_s + 5 * bool(since_s)
    assert all("heave" in warning for warning in first_s) and believed.heave_m is None


@pytest.mark.parametrize(
    ("field", "within_s", "unused"),
    [
        ("roll_deg", 16, False),
        ("pitch_deg", 16, False),
        ("heave_m", 16, True),
        ("heading_deg", 121, True),
        ("range_m", 31, True),
    ],
)
def test_a_reading_that_freezes_is_named(field, within_s, unused):
    sound = under_way()
    first_s, believed = told(lambda t: sound(t) | {field: sound(min(t, 50))[field]}, 200)
    assert all(field.partition("_")[0] in warning for warning in first_s)
    assert any("is stuck" in words and at_s <= 50 + within_s for words, at_s in first_s.items())
    assert (getattr(believed, field) is None) == unused


def test_instruments_that_freeze_together_are_named_and_are_believed_again_once_they_move():
    sound, watch, standing = under_way("rough"), MotionWatch(ages=True), {}
    for at_s in range(300):
        watch.note(replace(FRAME, **sound(50 if 50 < at_s < 120 else at_s)), at_s, 6.0)
        standing[at_s] = " ".join(watch.warnings(at_s)), watch.knows_position
    words, knows_position = standing[119]
    assert all(name in words for name in ("roll", "pitch", "heave", "position", "range"))
    assert not knows_position
    assert standing[299] == ("", True)


@pytest.mark.parametrize("knots", [0.2, 12.0])
def test_a_position_that_never_moves_is_stuck_only_if_the_ship_does(knots):
    bridge, watch = Bridge(start_time=FRAME.time), MotionWatch(ages=True)
    buoy = {"name": FRAME.source, "latitude_deg": 36.3, "longitude_deg": 18.0}
    completer = FrameCompleter(Settings(transmitters=[buoy]), bridge.navigator)
    for at_s in range(40):
        bridge.hear(at_s, sentence(f"GPRMC,,A,3600.000,N,01800.000,E,{knots},0.0,,,"))
        frame = completer.complete(replace(FRAME, time=FRAME.time + at_s))
        watch.note(frame, at_s, 6.0)
    assert frame.range_m == pytest.approx(33.3e3, rel=0.01)
    assert watch.knows_position == (knots < 1)
    assert (watch.believed(frame, reception(frame, at_s)).range_m is None) == (knots > 1)


def test_a_heave_that_sinks_elements_is_told_of_before_it_can_be_judged():
    (warning,) = told(lambda _: {"heave_m": -3.0}, 1, lowest_m=1.0)[0]
    assert "under water" in warning


def test_a_lever_arm_may_hold_the_mast_high_and_its_part_outlasts_the_sensors():
    def readings(at_s, sensed_m=0.0):
        lift_m = 2 + math.sin(at_s)
        return under_way()(at_s) | {"heave_m": lift_m + sensed_m, "lift_m": lift_m}

    assert told(readings, 100)[0] == {}
    first_s, believed = told(lambda at_s: readings(at_s, 0.3), 100)
    assert ["heave is stuck at 0.3 m" in warning for warning in first_s] == [True]
    assert believed.heave_m == readings(99)["lift_m"]


@pytest.mark.parametrize("share", [0, 1])
@pytest.mark.parametrize("offset_m", [8, 25, -30, 3, -2])
def test_a_false_heave_gives_the_duct_of_no_heave_and_a_warning(offset_m, share):
    frames = voyage("paper", "moderate")
    without = invert_frames([replace(f, heave_m=None) for f in frames], ALG2, atlases())
    spoilt = [replace(f, heave_m=max(offset_m + share * f.heave_m, -30)) for f in frames]
    followed, inverted = both_ways(spoilt)
    assert inverted["duct"] == without["duct"]
    for update in (followed, inverted):
        assert update["status"] == "ok"
        assert update["duct"]["top_m"] == pytest.approx(26, rel=DAYS["paper"].top_share)
        assert sum("heave" in warning for warning in update["warnings"]) == 1


def test_a_long_recording_keeps_no_look_from_before_its_heave_was_judged():
    sources = [replace(s, interval_s=0.01) for s in Scenario().sources]
    scenario = Scenario(sources=sources, ship=Ship(SEAS["moderate"]), sensor=ordinary_sensor())
    frames = [replace(f, heave_m=f.heave_m + 3) for f in Simulator(scenario).frames(10)]
    update = invert_frames(frames, ALG2, atlases())
    assert 1000 <= update["window"]["frames"] <= len(frames) - 1000
    assert update["duct"]["top_m"] == pytest.approx(26, abs=2)


@pytest.mark.parametrize("stuck", [["roll"], ["pitch"], ["roll", "pitch"]])
def test_a_stuck_attitude_is_refused_and_named(stuck):
    changes = {f"{name}_deg": 1.5 for name in stuck}
    for update in both_ways([replace(f, **changes) for f in voyage("paper", "moderate")]):
        assert update["status"] == "poor_fit"
        assert f"no change in the reported {' or '.join(stuck)};" in update["reason"]


def test_a_frozen_range_leaves_the_window():
    frames = [*voyage(sources=1), *(replace(f, time=f.time + 30) for f in voyage(sources=1))]
    frames += [replace(frame, time=frame.time + 60) for frame in frames]
    ranged = [replace(f, range_m=5e4 - 50 * min(n, 10)) for n, f in enumerate(frames)]
    updates = live(ranged, ALG2)
    assert [update["sources"][0]["range_m"] for update in (updates[10], updates[-1])] == [
        49500,
        None,
    ]
    assert any("range is stuck at 49500 m" in warning for warning in updates[-1]["warnings"])
