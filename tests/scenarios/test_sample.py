"""One quick case of the main scenarios. The rest of this folder is slow."""

from tests.scenarios import test_array, test_motion, test_sources, test_weather
from tests.scenarios.days import DAYS


def test_motion_in_a_trade_wind():
    test_motion.test_a_rolling_ship_gets_the_duct_within_ten_seconds(DAYS["trade wind"], "moderate")


def test_a_faulty_element_on_the_open_ocean():
    test_array.test_a_broken_element_is_named_left_out_and_taken_back(DAYS["ocean"], "silent", 64)


def test_a_stray_source_in_a_low_duct():
    test_sources.test_one_bad_source_is_set_aside_and_named(DAYS["low"], "in sight")


def test_a_front_that_brings_a_duct_of_another_kind():
    test_weather.test_a_front_between_kinds_of_air_is_followed(DAYS["evaporation"], DAYS["high"])
