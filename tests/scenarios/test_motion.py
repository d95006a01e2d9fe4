import pytest

from ductwatch.adapters.simulator import (
    SEAS,
    Air,
    Scenario,
    Sensor,
    Ship,
    ordinary_sensor,
    transmitters,
)
from tests.scenarios.sailing import sail

# For the worst update of a voyage. A duct with one more mode fits this one nearly as well, and the
# posterior mean leans toward it at times.
SHIP_LIMIT = 0.05
WEAK = transmitters(samples=64, snr_db=-6)


def at_sea(sea="moderate", sensor=None, **ship):
    return Scenario(sources=WEAK, ship=Ship(SEAS[sea], **ship), sensor=sensor or ordinary_sensor())


@pytest.mark.parametrize(
    ("sea", "estimator", "limit"),
    [
        ("moderate", "refined", SHIP_LIMIT),
        ("rough", "refined", SHIP_LIMIT),
        ("moderate", "alg2", 0.1),
    ],
)
def test_a_rolling_ship_gets_the_duct_within_ten_seconds(sea, estimator, limit):
    log = sail(at_sea(sea), 40, estimator=estimator)
    assert log.worst_error(10) < limit
    assert log.last["motion"]["attitude"]
    assert 0.02 < log.last["motion"]["leftover_lean_deg"] < 0.15


def test_a_crooked_mast_is_learnt():
    log = sail(at_sea(misalignment_deg=(0.8, -0.5), sensor=Sensor(noise_deg=0.05)), 60)
    assert log.worst_error(20) < SHIP_LIMIT
    assert log.last["motion"]["roll_misalignment_deg"] == pytest.approx(0.8, abs=0.1)
    assert log.last["motion"]["pitch_misalignment_deg"] == pytest.approx(-0.5, abs=0.1)
    assert log.last["motion"]["leftover_lean_deg"] < 0.12


def test_motion_without_attitude_is_refused_and_named():
    for update in sail(at_sea(sensor=Sensor("none")), 40).between(5):
        assert (update["status"], update["duct"]) == ("poor_fit", None)
        assert "no attitude" in update["reason"]


def test_a_sensor_that_lags_is_blamed():
    for update in sail(at_sea(sensor=Sensor(delay_s=1.0)), 40).between(15):
        assert update["status"] == "poor_fit"
        assert "signs and delay" in update["reason"]


def test_the_estimate_returns_after_the_sensor_does():
    log = sail(at_sea(sensor=ordinary_sensor(outages_s=((30, 60),))), 100)
    assert {update["status"] for update in log.between(40, 60)} == {"poor_fit"}
    assert all(
        u["status"] != "ok" or u["duct"]["interval"]["top_m"][1] > 24 for u in log.between(5)
    )
    assert log.worst_error(70) < SHIP_LIMIT


def test_a_change_of_draught_is_allowed_for():
    scenario = Scenario(Air.trilinear(8, 8, 40), ship=Ship(draught_change_m=0.9))
    told = sail(scenario, 20, array={"draught_change_m": 0.9})
    assert told.worst_error(15) < 0.02
    assert told.worst_error(15) < sail(scenario, 20).worst_error(15) / 2
