"""A wrong sign of roll or pitch mirrors the bearings that are found from the roll."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from ductwatch.adapters.simulator import traffic
from ductwatch.solver.looks.mounting import Mounting
from ductwatch.solver.radars.bearings import Bearing
from ductwatch.solver.radars.mirror import MirrorCheck
from ductwatch.solver.radars.targets import Target
from tests.scenarios.days import DAYS
from tests.scenarios.shipping import among
from tests.solver.radars.listening import Hearing, Recording

DAY = DAYS["low layer"]
MISTAKES = {"roll": (-1, 1), "pitch": (1, -1), "both": (-1, -1)}
# The radars that are heard, the share of them that has AIS, other targets, and the lanes' width.
TRAFFIC = {
    "a lone radar without AIS": (1, 0.0, 1, None),
    "a few, none with AIS": (3, 0.0, 3, None),
    "open sea": (6, 0.8, 2, None),
    "busy": (40, 0.8, 28, None),
    "busy, none with AIS": (40, 0.0, 60, None),
    "a fleet without AIS, and a lane on its mirror image": (8, 0.0, 8, 4.0),
}


@cache
def among_ships():
    """Two of them have no AIS, and ships without a radar lie on their mirror images."""
    vessels = traffic(7, 6)
    for number in (0, 1):
        dark = vessels[number] = replace(vessels[number], ais=False)
        mirror_deg, range_m = 2 * 40 - dark.bearing_deg, dark.range_m + 9e3
        decoy = replace(dark, name=f"DECOY {number}", radar=None, ais=True)
        vessels.append(replace(decoy, bearing_deg=mirror_deg, range_m=range_m))
    recording, mounting = Recording.of(among(DAY, vessels), 40), Mounting(np.zeros((2, 30)))
    return replace(recording, frames=[replace(f, mounting=mounting) for f in recording.frames])


def voyage(rng, radars, listed, others, lane_deg, signs=(1, 1), seconds=1):
    """The check after each second, from bearings with errors of a degree."""
    true_deg = rng.normal(60, lane_deg, radars) if lane_deg else rng.uniform(0, 360, radars)
    more_deg = rng.normal(-60, lane_deg, others) if lane_deg else rng.uniform(0, 360, others)
    listed_deg = [*true_deg[rng.random(radars) < listed], *more_deg]
    targets = [Target(str(n), each % 360, 30e3) for n, each in enumerate(listed_deg)]
    true = np.radians(true_deg + rng.normal(0, 1, radars) + rng.normal(0, 0.5))
    found_deg = np.degrees(np.arctan2(signs[0] * np.sin(true), signs[1] * np.cos(true))) % 360
    check = MirrorCheck()
    for time in range(seconds):
        check.update(time, 0.0, {n: Bearing(b, 1.0) for n, b in enumerate(found_deg)}, targets)
    return check


@pytest.mark.parametrize("traffic", TRAFFIC)
def test_right_signs_are_seldom_blamed(traffic):
    rng = np.random.default_rng(0)
    checks = [voyage(rng, *TRAFFIC[traffic]) for _ in range(500)]
    blamed, doubted = np.mean([(bool(c.wrong), c.in_doubt) for c in checks], axis=0)
    print(f"{traffic}: blamed {blamed:.1%}, doubted {doubted:.1%}")
    assert blamed <= 0.002
    assert doubted < 0.05


@pytest.mark.parametrize("wrong", MISTAKES)
@pytest.mark.parametrize("traffic", ["open sea", "busy"])
def test_a_wrong_sign_is_mostly_named_and_never_misnamed(traffic, wrong):
    rng = np.random.default_rng(0)
    checks = [voyage(rng, *TRAFFIC[traffic], MISTAKES[wrong]) for _ in range(200)]
    named, doubted = np.mean([(c.wrong == wrong, c.in_doubt) for c in checks], axis=0)
    print(f"{traffic}, {wrong}: named {named:.1%}, doubted {doubted:.1%}")
    assert named > 0.5
    assert doubted > 0.8
    assert not {check.wrong for check in checks} & MISTAKES.keys() - {wrong}


def test_one_radar_raises_a_doubt_at_once_and_a_warning_if_that_lasts():
    soon, later = (
        voyage(np.random.default_rng(0), 1, 1.0, 0, None, (-1, 1), seconds) for seconds in (9, 200)
    )
    assert (soon.in_doubt, soon.wrong, later.wrong) == (True, None, "roll")


def test_a_verdict_outlasts_the_targets():
    bearings = {number: Bearing(deg, 0.5) for number, deg in enumerate([50.0, 120.0, 200.0])}
    targets, check = [Target(str(deg), deg, 30e3) for deg in (310, 240, 160)], MirrorCheck()
    for time in range(60):
        check.update(time, 0.0, bearings, targets if time < 5 else [])
    assert check.wrong == "roll"


def test_right_signs_keep_their_bearings_ranges_and_mounting():
    hearing = Hearing(among_ships())
    assert set(hearing.verdicts) == {None}
    assert len(hearing.ranges_right()) > 10
    assert all(hearing.ranges_right())
    assert all(frame.mounting for frame in hearing.released[-10:])


@pytest.mark.parametrize("wrong", MISTAKES)
def test_targets_show_a_wrong_sign_and_then_no_bearing_or_range_is_given(wrong):
    hearing = Hearing(among_ships().with_signs(*MISTAKES[wrong]))
    assert hearing.verdicts[-1] == wrong
    assert set(hearing.verdicts) & MISTAKES.keys() == {wrong}
    simulator = hearing.recording.simulator
    assert all(simulator.elapsed_s(time) < 12 for _, time, _ in hearing.bearings)
    assert not hearing.ranges_right()
    for frame in hearing.released[-10:]:  # their leans are right, so they are still used
        assert (frame.bearing_found, frame.bearing_vague, frame.mounting) == (True, True, None)


def test_the_warning_ends_when_the_sign_is_put_right():
    hearing = Hearing(Recording.of(among(DAY, traffic(5, 6)), 60).with_signs(-1, 1, until_s=22))
    assert "roll" in hearing.verdicts
    assert (hearing.verdicts[-1], hearing.roster.mirror.in_doubt) == (None, False)


def test_a_turn_shows_one_wrong_sign_without_any_target():
    recording = Recording.of(among(DAY, traffic(3, 4, ais=False), turn_deg_per_s=0.7), 50)
    assert set(Hearing(recording).verdicts) == {None}
    assert Hearing(recording.with_signs(-1, 1)).verdicts[-1] == "one"
