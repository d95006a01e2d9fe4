from dataclasses import replace

import pytest

from ductwatch.adapters.simulator import SEAS, Air, Sensor, Ship, ordinary_sensor
from tests.scenarios.days import (
    DAYS,
    assert_undecided,
    each,
    on,
    sure_and_wrong,
    top_of,
    true_top_m,
)
from tests.scenarios.sailing import sail_on

pytestmark = pytest.mark.slow

# For the worst update of a voyage. A duct with one more mode fits the paper's nearly as well, and
# the posterior mean leans toward it at times.
SHIP_LIMIT = 0.05


def roll(day, until_s, sea="moderate", sensor=None, settings=None, **ship):
    """With sources that are weaker than the noise."""
    sources, sensor = day.sources(samples=64, snr_db=-6), sensor or ordinary_sensor(seed=day.seed)
    ship = Ship(SEAS[sea], **ship)
    return sail_on(day, until_s, settings, sources=sources, ship=ship, sensor=sensor)


@each(
    "day sea",
    ("paper", "moderate"),
    ("paper", "rough"),
    ("low", "rough"),
    ("low layer", "moderate"),
    ("no duct", "moderate"),
)
def test_a_rolling_ship_gets_the_duct_within_ten_seconds(day, sea):
    log = roll(day, 40, sea)
    log.assert_right(day, 10, paper_rnl2=SHIP_LIMIT)
    assert log.last["motion"]["attitude"]
    assert 0.02 < log.last["motion"]["leftover_lean_deg"] < 0.15


def test_a_layer_that_the_fields_leave_open_stays_open_on_a_rolling_ship():
    for update in roll(DAYS["layered"], 40, "moderate").between(10):
        assert_undecided(update)


@on("paper", "low", "high")
def test_algorithm_2_alone_gets_it_too(day):
    log = roll(day, 40, settings={"estimator": "alg2"})
    assert log.worst_error(10) < 0.1
    assert log.last["motion"]["attitude"]
    assert 0.02 < log.last["motion"]["leftover_lean_deg"] < 0.15


@on("paper", "evaporation", "low layer")
def test_a_crooked_mast_is_learnt(day):
    log = roll(day, 60, misalignment_deg=(0.8, -0.5), sensor=Sensor(noise_deg=0.05))
    log.assert_right(day, 20, paper_rnl2=SHIP_LIMIT)
    assert log.last["motion"]["roll_misalignment_deg"] == pytest.approx(0.8, abs=0.1)
    assert log.last["motion"]["pitch_misalignment_deg"] == pytest.approx(-0.5, abs=0.1)
    assert log.last["motion"]["leftover_lean_deg"] < 0.12


@on()
def test_motion_without_attitude_is_refused_and_named(day):
    for update in roll(day, 40, sensor=Sensor("none")).between(5):
        assert (update["status"], update["duct"]) == ("poor_fit", None)
        assert "no attitude" in update["reason"]


@on("paper", "trade wind", "deep layer")
def test_a_sensor_that_lags_is_blamed(day):
    for update in roll(day, 40, sensor=Sensor(delay_s=1.0)).between(15):
        assert update["status"] == "poor_fit"
        assert "signs and delay" in update["reason"]


@on("paper", "high", "ocean")
def test_the_estimate_returns_after_the_sensor_does(day):
    log = roll(day, 100, sensor=ordinary_sensor(seed=day.seed, outages_s=((30, 60),)))
    assert {update["status"] for update in log.between(40, 60)} == {"poor_fit"}
    assert not any(sure_and_wrong(*pair) for pair in log.with_truth(5))
    highest_m = [top_of(u["duct"])[1][1] for u in log.between(5) if u["status"] == "ok"]
    assert min(highest_m) > true_top_m(day.air) - 2
    log.assert_right(day, 70, paper_rnl2=SHIP_LIMIT)


@pytest.mark.parametrize(
    "day",
    [replace(DAYS["paper"], air=Air.trilinear(8, 8, 40)), DAYS["low"], DAYS["high"]],
    ids=["strong", "low", "high"],
)
def test_a_change_of_draught_is_allowed_for(day):
    ship = Ship(draught_change_m=0.9)
    told = sail_on(day, 20, {"array": {"draught_change_m": 0.9}}, ship=ship)
    assert told.worst_error(15) < 0.02
    if day.air.top_m < 20:  # a metre hardly matters in a higher duct
        assert told.worst_error(15) < sail_on(day, 20, ship=ship).worst_error(15) / 2
