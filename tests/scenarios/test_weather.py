from itertools import pairwise

import numpy as np
import pytest

from ductwatch.adapters.simulator import Air, Scenario, Ship, drift, front, transmitters
from ductwatch.solver.profiles import Evaporation, Trilinear
from tests.scenarios.days import DAYS, assert_undecided, each, known_miss, on, sure_and_wrong
from tests.scenarios.sailing import PAPERS_AIR, sail, sail_on

pytestmark = pytest.mark.slow

UNDER_WAY = Ship(speed_m_per_s=10)
HIGH_DUCT = (18, 20, 40)


@pytest.mark.parametrize(("estimator", "limit"), [("refined", 0.03), ("alg2", 0.1)])
def test_a_front_cuts_the_window_short_and_it_grows_again(estimator, limit):
    weather = front(Air.trilinear(12, 14, 28), Air.trilinear(24, 10, 12), at_s=120)
    log = sail(Scenario(weather, ship=UNDER_WAY), 240, every_s=5, estimator=estimator, **PAPERS_AIR)
    assert not any(update["change"] for update in log.between(0, 120) + log.between(170))
    soon = log.between(129, 130)[0]
    assert soon["change"]
    assert log.simulator.elapsed_s(soon["change_time"]) == pytest.approx(120, abs=3)
    assert soon["window"]["span_s"] < 10
    assert log.last["window"]["span_s"] > 110
    assert log.worst_error(129) < limit
    assert {update["alg2"]["start"] for update in log.between(6)} == {"warm"}


@each(
    "before after",
    ("trade wind", "low layer"),
    ("low", "no duct"),
    ("deep layer", "ocean"),
)
def test_a_front_between_kinds_of_air_is_followed(before, after):
    log = sail_on(before, 100, every_s=5, weather=front(before.air, after.air, at_s=40))
    assert not any(update["change"] for update in log.between(0, 40) + log.between(90))
    assert log.simulator.elapsed_s(log.last["change_time"]) == pytest.approx(40, abs=5)
    assert not any(sure_and_wrong(*pair) for pair in log.with_truth(5, 40) + log.with_truth(50))
    log.assert_right(after, 70)


def test_slow_drift_is_followed_without_calling_it_a_change():
    weather = drift(Trilinear(), (12, 14, 28), (15, 12, 33), duration_s=600)
    log = sail(Scenario(weather, ship=UNDER_WAY), 600, every_s=10)
    assert log.worst_error(10) < 0.02
    assert log.last["change_time"] is None
    assert log.last["window"]["span_s"] <= 180


@pytest.mark.parametrize(
    ("day", "weather"),
    [
        (DAYS["low"], drift(Trilinear(), (4, 9, 20), (4.5, 9.5, 18.5), duration_s=300)),
        (DAYS["evaporation"], drift(Evaporation(), (18,), (15,), duration_s=300)),
    ],
    ids=["low", "evaporation"],
)
def test_slow_drift_is_followed_in_other_ducts(day, weather):
    log = sail_on(day, 300, every_s=20, weather=weather, ship=UNDER_WAY)
    log.assert_right(day, 10)
    assert log.last["change_time"] is None


def width(update):
    """The geometric mean of the three intervals, each of which must hold the truth."""
    intervals = update["duct"]["interval"]
    low, high = np.transpose([intervals[name] for name in Trilinear().bounds])
    assert (low < HIGH_DUCT).all() and (high > HIGH_DUCT).all()
    return np.prod(high - low) ** (1 / 3)


def test_new_fields_narrow_the_interval_but_repeats_hardly_do():
    window = {"max_age_s": 1800, "max_looks": 100}
    moving, moored = (
        sail(
            Scenario(Air.trilinear(*HIGH_DUCT), transmitters(2), ship=ship),
            900,
            every_s=30,
            window=window,
            **PAPERS_AIR,
        )
        for ship in (UNDER_WAY, Ship())
    )
    assert width(moving.last) < 0.7 * width(moving.between(100)[0])
    assert width(moored.last) > 0.8 * width(moored.between(100)[0])


@pytest.mark.parametrize(
    ("air", "kind"),
    [
        (Air.standard(), "none"),
        (Air.evaporation(25), "evaporation"),
        (Air.trilinear(20, 10, 15), "trilinear"),
    ],
)
def test_the_kind_is_told_and_holds(air, kind):
    updates = sail(Scenario(air, ship=UNDER_WAY), 60, every_s=5).between(10)
    assert {update["duct"]["kind"] for update in updates} == {kind}
    assert updates[-1]["duct"]["probability"][kind] > 0.3
    assert (updates[-1]["duct"]["min_trapped_frequency_hz"] is None) == (kind == "none")


@on(
    "low",
    "trade wind",
    "low layer",
)
def test_a_ship_under_way_keeps_the_kind_and_finds_the_duct(day):
    log = sail_on(day, 60, every_s=5, ship=UNDER_WAY)
    assert {update["duct"]["kind"] for update in log.between(10)} == {day.air.kind}
    log.assert_right(day, 10)
    assert log.last["change_time"] is None


def test_a_layer_that_the_fields_leave_open_is_not_taken_for_a_change_of_air():
    log = sail_on(DAYS["layered"], 60, every_s=5, ship=UNDER_WAY)
    assert log.last["change_time"] is None
    for update in log.between(10):
        assert_undecided(update)


def test_the_kind_does_not_flap_while_a_duct_slowly_forms():
    weather = drift(Evaporation(), (3,), (22,), duration_s=600)
    log = sail(Scenario(weather, transmitters(snr_db=6)), 600, every_s=5)
    kinds = [update["duct"]["kind"] for update in log.between(5)]
    none = [update["duct"]["probability"]["none"] for update in log.between(5)]
    # A duct of 3 m is on the border between the kinds, so the start must leave both open.
    assert 0.1 < none[0] < 0.9 and none[-1] < 0.01 and kinds[-1] == "evaporation"
    assert sum(before != after for before, after in pairwise(kinds)) <= 2


@each(
    "seed duct",
    (0, (10, 10, 58)),
    (1, (5, 12, 60)),
    known_miss(2, (16, 8, 62), reason="a starved sampler does not find the bound", always=False),
)
def test_a_duct_beyond_the_bounds_presses_against_them(seed, duct):
    scenario = Scenario(Air.trilinear(*duct), transmitters(seed=seed))
    update = sail(scenario, 20, seed=seed, every_s=10).last
    assert update["duct"]["at_bounds"] == ["deficit_m_units"]
    assert "bounds.deficit_m_units" in update["warnings"][0]
