import pickle

import numpy as np
import pytest

from ductwatch.solver.radars.matching import Heard, Matcher
from ductwatch.solver.radars.targets import Target


def watch(scene, seconds=60, matcher=None):
    """The matches at each second. `scene` gives the radars and the targets at a time."""
    matcher = matcher or Matcher()
    return [matcher.update(time, *scene(time)) for time in range(seconds)]


def radar(bearing_deg, near=False):
    return Heard(bearing_deg % 360, 0.25, near)


def ship(bearing_deg, range_m=30e3, id="ship", **more):
    return Target(id, bearing_deg % 360, range_m, **more)


def doubt(scene, seconds=60):
    return watch(scene, seconds)[-1]["r"].doubt


@pytest.mark.parametrize("bearing_deg", [70, 359.7])
def test_a_clean_match_comes_after_twenty_seconds_and_stays(bearing_deg):
    found = watch(
        lambda t: ({"r": radar(bearing_deg + 0.4)}, [ship(bearing_deg), ship(200, id="b")]), 400
    )
    assert not any(found[:20])
    assert {each["r"].target.id for each in found[20:]} == {"ship"}
    assert 0.02 < found[-1]["r"].doubt < 0.06


@pytest.mark.parametrize("first_s", [1, 7, 45])
def test_a_radar_that_comes_later_waits_no_longer(first_s):
    def scene(t):
        return {"old": radar(200)} | ({"r": radar(70)} if t >= first_s else {}), [
            ship(70),
            ship(200, id="b"),
        ]

    matched = ["r" in each for each in watch(scene, 100)]
    assert not any(matched[: first_s + 20])
    assert all(matched[first_s + 21 :])


def test_a_shared_drift_leaves_less_doubt_and_a_crowd_more():
    crowd = [ship(bearing, id=str(bearing)) for bearing in range(100, 400, 6)]

    def scene(drift, others):
        return lambda t: ({"r": radar(70 + drift * t)}, [ship(70 + drift * t), *others])

    assert doubt(scene(0, crowd), 150) > 1.3 * doubt(scene(0.02, crowd), 150)
    assert doubt(scene(0, crowd)) > doubt(scene(0, []))


def test_a_match_is_dropped_when_the_bearings_part():
    found = watch(lambda t: ({"r": radar(70)}, [ship(70 + 0.05 * max(t - 60, 0))]), 200)
    assert found[60]
    assert not any(found[95:])  # by 1.75 degrees


def test_a_target_that_only_crosses_the_bearing_is_never_matched():
    assert not any(watch(lambda t: ({"r": radar(70)}, [ship(66 + 0.04 * t)]), 200))


def test_a_rival_ends_a_match_at_once_however_good_it_was():
    def scene(t):
        rival = [ship(70.8 + 0.03 * t, 50e3, "rival")] * (t >= 170)
        return {"r": radar(70 + 0.03 * t)}, [ship(70 + 0.03 * t), *rival]

    found = watch(scene, 260)
    assert found[169]
    assert not any(found[170:])


def test_drift_tells_two_targets_on_one_bearing_apart():
    found = watch(lambda t: ({"r": radar(70)}, [ship(70), ship(70 + 0.03 * t, 50e3, "b")]), 150)
    assert not found[25]
    assert found[-1]["r"].target.id == "ship"


def test_one_vessel_in_two_lists_is_no_rival_and_keeps_its_name():
    both = [ship(70.3, 30.1e3, "plot", error_m=400), ship(70, name="ALBA")]
    match = watch(lambda t: ({"r": radar(70.3)}, both))[-1]["r"]
    assert match.target.name == "ALBA"


def test_two_radars_may_share_a_target_with_more_doubt():
    found = watch(lambda t: ({"r": radar(70), "s": radar(70.1)}, [ship(70)]))[-1]
    assert found.keys() == {"r", "s"}
    assert found["r"].doubt > 1.5 * doubt(lambda t: ({"r": radar(70)}, [ship(70)]))


@pytest.mark.parametrize(("near", "owner"), [(True, "close"), (False, "far")])
def test_the_field_rules_out_targets_too_near_or_too_far(near, owner):
    targets = [ship(70, 3e3, "close", error_m=30), ship(70, 20e3, "far")]
    assert watch(lambda t: ({"r": radar(70, near)}, targets))[-1]["r"].target.id == owner


@pytest.mark.parametrize(
    "targets",
    [
        lambda t: [ship(70), ship(200)],
        lambda t: [ship(70, 30e3 if t < 10 else 60e3)],
        lambda t: [ship(70, error_m=5e3)],
        lambda t: [ship(70, id=str(t))],
        lambda t: [ship(70, 0.0, error_m=0.0)],
    ],
    ids=["in two places", "jumps", "vague", "never the same", "at the ship"],
)
def test_a_suspect_target_is_not_matched(targets):
    assert not any(watch(lambda t: ({"r": radar(70)}, targets(t))))


def test_a_radar_is_matched_again_as_soon_as_it_is_heard_again():
    found = watch(lambda t: ({} if 30 < t < 90 else {"r": radar(70)}, [ship(70)]), 91)
    assert not found[89]
    assert found[90]


def test_a_clock_that_steps_back_starts_the_watch_anew():
    matcher, scene = Matcher(), ({"r": radar(70)}, [ship(70)])
    assert [bool(matcher.update(time, *scene)) for time in (1000, 1020, 5, 25)] == [0, 1, 0, 1]


def test_names_without_end_do_not_grow_the_memory():
    def size(seconds):
        matcher = Matcher()
        watch(lambda t: ({f"{t:4}": radar(t)}, [ship(t, id=f"{t:4}")]), seconds, matcher)
        return len(pickle.dumps(matcher))

    assert size(1000) < 1.1 * size(200)


def traffic(rng, ships, radars, unlisted, lanes, seconds=120, step_s=4):
    """Ships on straight courses, of which the first have radars, and errors that last."""
    bearing = rng.uniform(0, 2 * np.pi, ships)
    course = rng.uniform(0, 2 * np.pi, ships)
    if lanes:
        bearing, course = (np.pi * rng.integers(2, size=(2, ships))) + 0.2 * rng.normal(
            size=(2, ships)
        )
    place = rng.uniform(10e3, 80e3, ships) * np.exp(1j * bearing)
    velocity = rng.uniform(2, 10, ships) * np.exp(1j * course) - 7
    listed = np.flatnonzero(rng.random(ships) > unlisted)
    error_deg, gyro_deg = np.exp(rng.uniform(np.log(0.15), np.log(1.5), radars)), rng.normal(0, 0.5)
    errors, lasting = rng.normal(size=radars), np.exp(-step_s / 30)
    offset = 70 * (rng.normal(size=ships) + 1j * rng.normal(size=ships))
    for time in range(0, seconds, step_s):
        errors = lasting * errors + np.sqrt(1 - lasting**2) * rng.normal(size=radars)
        true = place + velocity * time
        found_deg = np.angle(true[:radars], deg=True) + gyro_deg + errors * error_deg
        said_deg, said_m = np.angle(true + offset, deg=True), abs(true + offset)
        yield (
            time,
            {str(n): Heard(found_deg[n], error_deg[n], False) for n in range(radars)},
            [Target(str(n), said_deg[n], said_m[n]) for n in listed],
        )


@pytest.mark.parametrize(
    ("ships", "radars", "unlisted", "lanes", "least_found", "most_wrong"),
    [
        (8, 6, 0.2, False, 0.85, 0.015),
        (60, 40, 0.2, False, 0.5, 0.05),
        (60, 40, 0.7, False, 0.3, 0.1),
        (30, 20, 0.2, True, 0.25, 0.11),
        (256, 40, 0.2, False, 0.1, 0.13),
    ],
    ids=["open sea", "busy", "few have AIS", "lanes", "crowded"],
)
def test_matches_are_seldom_wrong_and_no_oftener_than_their_doubt_says(
    ships, radars, unlisted, lanes, least_found, most_wrong
):
    rng, wrong, doubts, chances = np.random.default_rng(1), [], [], 0
    for _ in range(1200 // radars):
        matcher = Matcher()
        for time, heard, targets in traffic(rng, ships, radars, unlisted, lanes):
            matches = matcher.update(time, heard, targets)
            chances += (time >= 20) * sum(target.id in heard for target in targets)
            wrong += [match.target.id != name for name, match in matches.items()]
            doubts += [match.doubt for match in matches.values()]
    found = (len(wrong) - sum(wrong)) / chances
    print(f"found {found:.3f}, wrong {np.mean(wrong):.3f}, doubt {np.mean(doubts):.3f}")
    assert found > least_found
    assert np.mean(wrong) < most_wrong
    wrong, doubts = np.array(wrong), np.array(doubts)
    for half in (doubts <= np.median(doubts), doubts > np.median(doubts)):
        assert wrong[half].mean() < doubts[half].mean()
