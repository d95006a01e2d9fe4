"""The pipeline on a ship whose radio is absent or silent."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from ductwatch.adapters.messages.frame import Frame, WeatherMessage
from ductwatch.daemon.config.settings import Settings
from ductwatch.daemon.pipeline import Pipeline
from ductwatch.daemon.pipeline.status import voided
from ductwatch.solver.air.weather import SENSORS, WeatherReading

START = 1.8e9
WINDY = WeatherReading(21, 22.5, 60, 11, 1015, 15, 20, 35)  # COARE 3.6 gives a duct of 17.2 m
NO_ATLASES = SimpleNamespace(arrivals=0, get=lambda *_, **__: {})


class Ship:
    def __init__(self, **settings):
        self.now_s = 0.0
        settings = Settings(**{"no_receiver": True} | settings)
        self.pipeline = Pipeline(settings, NO_ATLASES, clock=lambda: self.now_s)

    def at(self, now_s, reading=None, **message):
        self.now_s = now_s
        if reading:
            self.pipeline.add_weather(WeatherMessage(START + now_s, reading, **message), now_s)
        return self.pipeline.update()

    def over(self, hours, every_s, steady, weather=WINDY):
        """The last update of a watch in which only the `steady` readings never change."""
        for step, now_s in enumerate(np.arange(0, 3600 * hours + 1, every_s).tolist()):
            moved = {k: getattr(weather, k) + step % 2 / 100 for k in SENSORS if k not in steady}
            update = self.at(now_s, replace(weather, **moved))
        return update


def said(update):
    return " ".join(update["warnings"])


def test_the_weather_alone_is_an_estimate():
    ship = Ship(draws=19)
    assert "No weather has arrived" in ship.at(0)["reason"]
    ship.at(5, WINDY)
    update = ship.at(65)
    assert (update["status"], update["evidence"], update["alg2"]) == ("ok", ["weather"], None)
    assert (update["time"], update["estimate_time"]) == (START + 5, START + 5)
    assert update["duct"]["evaporation_height_m"] == pytest.approx(17.2, abs=0.9)
    assert update["duct"]["probability"]["trilinear"] == pytest.approx(0.15, abs=0.01)
    assert (update["weather"]["state"], update["weather"]["age_s"]) == ("used", 60)
    assert (len(update["profile"]["draws"]), update["fallback"]) == (19, None)
    (warning,) = update["warnings"]
    assert "cannot see a trapping layer" in warning


def test_a_ship_sets_the_chance_of_a_layer_and_a_reload_applies_it():
    ship = Ship()
    ship.at(0, WINDY)
    ship.pipeline.reconfigure(Settings(no_receiver=True, refined={"layer_chance": 0.5}))
    update = ship.at(1)
    assert update["duct"]["probability"]["trilinear"] == pytest.approx(0.5, abs=0.02)
    assert "usual 50 %" in said(update)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"humidity_percent": None}, "no humidity reading, so 78 % is assumed"),
        ({"wind_m_per_s": None}, "no wind reading, so 7 m/s is assumed"),
        ({"sea_c": None}, "a sea 1 C warmer than the air is assumed"),
        ({"air_c": None}, "air 1 C cooler than the sea is assumed"),
        ({"pressure_hpa": None, "salinity_psu": None}, "1013 hPa and a salinity of 35"),
        ({"air_height_m": None}, "the thermometer at 15 m"),
        ({"air_c": 24}, "The air is stable"),
        ({"air_c": 30, "humidity_percent": 30}, "may be higher and stronger"),
        ({"wind_m_per_s": 2}, "The wind is light"),
    ],
)
def test_whatever_was_assumed_or_weakens_it_is_named(change, words):
    update = Ship().at(0, replace(WINDY, **change))
    assert update["status"] == "ok"
    assert words in said(update)
    assert list(update["weather"]["assumed"]) == [k for k, v in change.items() if v is None]


def test_each_quantity_ages_out_by_itself():
    ship = Ship()
    ship.at(0, WINDY, age_s=100)
    dry = replace(WINDY, humidity_percent=None)
    update = ship.at(700, dry)
    assert (update["weather"]["age_s"], update["weather"]["assumed"]) == (800, {})
    assert "13 minutes old" in said(update)
    assert "no humidity" in said(ship.at(810, dry))
    assert ship.at(1700)["status"] == "ok"
    update = ship.at(1720)
    assert (update["status"], update["duct"], update["weather"]) == ("stale", None, None)
    assert ship.at(1730, WINDY)["status"] == "ok"


def test_senders_of_different_quantities_add_up_and_a_late_message_changes_nothing():
    ship = Ship()
    update = ship.at(0, WeatherReading(air_c=21, humidity_percent=60))
    assert update["status"] == "no_signal"
    assert "no sea temperature or wind" in update["reason"]
    assert ship.at(5, WeatherReading(sea_c=22.5, wind_m_per_s=11))["status"] == "ok"
    assert ship.at(10, WeatherReading(air_c=5), age_s=600)["weather"]["readings"]["air_c"] == 21


def test_zeros_are_not_weather():
    zeros, ship = WeatherReading(0, 0, None, 0, None, 15, 20), Ship()
    update = ship.at(0, zeros)
    assert (update["status"], update["duct"]) == ("no_signal", None)
    assert "only zeros" in update["reason"]
    good = ship.at(10, WINDY)
    update = ship.at(20, zeros)
    assert (update["duct"], update["estimate_time"]) == (good["duct"], START + 10)
    assert "only zeros" in said(update) and "only zeros" not in said(good)
    assert Ship().at(0, WeatherReading(0, 0, 80, 0))["status"] == "ok"  # a calm among the ice


@pytest.mark.parametrize(
    ("hours", "every_s", "steady", "stuck"),
    [
        (1.9, 600, SENSORS, []),
        (2, 600, SENSORS, list(SENSORS)),
        (9, 10_800, SENSORS, list(SENSORS)),
        (2, 30, ["wind_m_per_s"], ["wind_m_per_s"]),
        (4, 600, ["humidity_percent", "sea_c"], ["humidity_percent"]),
        (24, 1800, ["sea_c"], ["sea_c"]),
        (24, 10_800, ["air_c", "sea_c"], []),  # a deck log in whole degrees
    ],
)
def test_readings_that_are_stuck_for_hours_are_not_used(hours, every_s, steady, stuck):
    ship = Ship()
    update = ship.over(hours, every_s, steady)
    assert update["weather"]["stuck"] == stuck
    assert not update["weather"]["readings"].keys() & stuck
    assert (update["status"] == "ok") == (len(stuck) < 2)
    assert ("not changed for hours" in (update["reason"] or said(update))) == bool(stuck)
    moved = replace(WINDY, **{key: getattr(WINDY, key) + 0.1 for key in SENSORS})
    assert ship.at(ship.now_s + 60, moved)["weather"]["stuck"] == []


def test_fog_may_keep_a_hygrometer_still_for_longer():
    fog = replace(WINDY, humidity_percent=100)
    assert Ship().over(8, 1200, ["humidity_percent"], fog)["weather"]["stuck"] == []


def test_a_silent_receiver_is_not_hidden_and_the_weather_stands_by():
    ship = Ship(no_receiver=False)
    update = ship.at(0, WINDY)
    assert (update["status"], update["time"], update["evidence"]) == ("waiting", None, [])
    assert (update["duct"], update["profile"], update["weather"]["state"]) == (None, None, "alone")
    alone = Ship().at(0, WINDY)
    assert update["fallback"] == {key: alone[key] for key in update["fallback"]}
    assert voided(update, "The solver failed.")["fallback"] is None
    assert Ship(no_receiver=False, kinds=("trilinear",)).at(0, WINDY)["fallback"] is None


def test_frames_that_give_nothing_on_a_ship_with_no_receiver_are_spoken_of():
    ship, noise = Ship(), np.random.default_rng(0).normal(size=(8, 60)).view(complex)
    frame = Frame(START, "tx", 3e9, noise.astype("<c8"), np.arange(1.0, 31), weather=WINDY)
    ship.pipeline.add(frame, 0.0)
    update = ship.at(1)
    assert (update["status"], update["evidence"]) == ("ok", ["weather"])
    assert "Frames arrive, but give no estimate. The frames hold only noise" in said(update)


@pytest.mark.parametrize("setting", [{"estimator": "alg2"}, {"kinds": ("trilinear",)}], ids=str)
def test_settings_under_which_the_weather_cannot_answer_are_refused(setting):
    with pytest.raises(ValueError, match="with no_receiver the estimate is the weather's"):
        Ship(**setting)
