"""The default settings, in air like the real sea's."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from ductwatch.adapters.simulator import (
    TRADE_WIND,
    Air,
    Instruments,
    Scenario,
    Simulator,
    WeatherFault,
    drawn_air,
    radars,
    sea_air,
)
from ductwatch.daemon.config.settings import Settings
from ductwatch.daemon.offline.invert import invert_frames
from ductwatch.solver.profiles import tabulated
from tests.scenarios.days import (
    AIDED,
    LAYER_PRONE,
    MAST,
    OPEN_SEA,
    assert_undecided,
    each,
    held,
    known_miss,
    on,
    radar_error_db,
    sure_and_wrong,
)
from tests.scenarios.sailing import atlases, sail

pytestmark = pytest.mark.slow

NEAR_SEA_M = np.arange(0, 25, 0.5)
STARVED = {"reason": "under 20 airs carry the draws, so rounding decides", "always": False}


def at_sea(air, sources, faults=(), weather="frames"):
    return Scenario(air, sources, MAST, instruments=Instruments(weather, faults=faults))


def invert(scenario, **settings):
    return invert_frames(Simulator(scenario).frames(5), Settings(**settings), atlases())


def test_ordinary_days_are_evaporation_ducts_that_predict_the_radars():
    shares, times_held = [], 0
    for seed in range(5):
        air = sea_air(seed=seed)
        update = invert(at_sea(air, radars(seed=seed, **AIDED)), draws=9)
        assert update["duct"]["kind"] == "evaporation"
        times_held += held(update, air)
        assert (update["warnings"], update["weather"]["state"]) == ([], "used")
        assert update["alg2"]["start"] == "cold"
        standard = {"profile": {"height_m": [0, 60], "draws": [[340, 347.08]]}}
        shares.append(radar_error_db(update, air) / radar_error_db(standard, air))
    assert max(shares) < 0.25
    assert times_held >= 4


@cache
def drawn_days(layered):
    airs = {seed: drawn_air(seed, layered=layered) for seed in range(10, 16)}
    return [(invert(at_sea(a, radars(seed=s, **AIDED)), draws=9), a) for s, a in airs.items()]


@pytest.mark.parametrize("layered", [False, True], ids=["ocean", "layered"])
def test_days_drawn_from_the_climate_predict_the_radars_and_are_never_sure_and_wrong(layered):
    """The manual's mean errors are 1.2 and 1.5 dB, and it calls 10 dB gross."""
    pairs = drawn_days(layered)
    errors_db = [radar_error_db(*pair) for pair in pairs]
    assert np.median(errors_db) < 2
    assert max(errors_db) < 5
    # The waves from a higher layer come down beyond the sources.
    seen = [(update, air) for update, air in pairs if air.top_m < 300]
    for update in (update for update, air in pairs if air.top_m >= 300):
        assert_undecided(update)
    assert not any(sure_and_wrong(*pair) for pair in seen)
    assert all(update["duct"]["kind"] == air.kind for update, air in seen)


@each("layered", False, known_miss(True, **STARVED))
def test_their_intervals_hold_the_top(layered):
    seen = [(update, air) for update, air in drawn_days(layered) if air.top_m < 300]
    assert sum(held(*pair) for pair in seen) >= max(len(seen) - 1, 3)


@cache
def with_every_aid(day):
    return invert(at_sea(day.air, radars(seed=day.seed, **AIDED)), draws=9)


@on("plain layer", "low layer", "layered", "deep layer")
def test_a_layer_is_found(day):
    air, update = day.air, with_every_aid(day)
    duct, profile = update["duct"], update["profile"]
    assert duct["probability"]["trilinear"] > 0.9
    assert duct["interval"]["top_m"][0] * 0.9 < air.top_m < duct["interval"]["top_m"][1] * 1.1
    assert duct["evaporation_height_m"] is None
    assert profile["m_units"][profile["height_m"].index(duct["top_m"])] == min(profile["m_units"])
    assert np.shape(profile["draws"]) == (9, len(profile["height_m"]))
    assert all(np.argmin(draw) < len(draw) - 1 for draw in profile["draws"])


@each(
    "day limit_db",
    known_miss("plain layer", 2, **STARVED),
    ("low layer", 3),
    known_miss("layered", 3, **STARVED),
    ("deep layer", 3),
)
def test_a_layer_predicts_the_radars(day, limit_db):
    assert radar_error_db(with_every_aid(day), day.air) < limit_db


@each(
    "day",
    "plain layer",
    "low layer",
    "layered",
)
def test_the_evaporation_duct_under_a_layer_is_found(day):
    below_m = NEAR_SEA_M[np.argmin(day.air.profile(NEAR_SEA_M))]
    duct = with_every_aid(day)["duct"]
    assert (duct["evaporation_below_m"] or 0) == pytest.approx(below_m, abs=4)


@on("plain layer", "deep layer", "layered")
def test_a_layer_whose_height_the_data_do_not_show_is_said_to_be_so(day):
    far = [replace(s, range_m=60e3 + 4e3 * n) for n, s in enumerate(radars(2, seed=day.seed))]
    update = invert(at_sea(day.air, far, weather="none"))
    low_m, high_m = update["duct"]["interval"]["top_m"]
    assert low_m < day.air.top_m < high_m
    assert f"anywhere from {low_m:.0f} to {high_m:.0f} m" in " ".join(update["warnings"])
    assert "draws" not in update["profile"]


@each(
    "day chance",
    known_miss("plain layer", OPEN_SEA, reason="rounding decides the top's tail", always=False),
    ("low layer", OPEN_SEA),
)
def test_range_alone_narrows_the_interval(day, chance):
    def width_m(**aids):
        scenario = at_sea(day.air, radars(seed=day.seed, **aids), weather="none")
        duct = invert(scenario, refined={"layer_chance": chance})["duct"]
        return np.ptp(duct["interval"]["top_m"]) if duct["kind"] == "trilinear" else math.inf

    assert width_m(range_known=True) < 0.8 * width_m()


@each("day chance", ("deep layer", OPEN_SEA), ("deep layer", LAYER_PRONE), ("layered", OPEN_SEA))
def test_without_levels_a_layer_that_only_far_sources_meet_is_left_open(day, chance):
    """Their fields are as like what turbulence scatters into a shadow."""
    sources = radars(seed=day.seed, range_known=True)
    update = invert(at_sea(day.air, sources, weather="none"), refined={"layer_chance": chance})
    assert_undecided(update, chance)


@each("seed share", (0, 0.7), (1, 0.85), (2, 0.85))
def test_sources_that_are_on_and_not_heard_speak_against_a_duct(seed, share):
    air = sea_air(replace(TRADE_WIND, air_c=26.0, sea_c=26.0, humidity_percent=97.0))
    near = radars(1, seed, range_m=16e3, prefix="near", **AIDED)
    far = radars(4, seed, range_m=70e3, eirp_dbm=62.0, **AIDED)
    alone, told = (invert(at_sea(air, s, weather="none")) for s in (near, near + far))
    assert [source["state"] for source in told["sources"]] == ["used"] + ["no_signal"] * 4
    before, after = (update["duct"]["probability"]["trilinear"] for update in (alone, told))
    assert after < share * before


@each("seed", 0, 1, 2, 3)
def test_a_failed_hygrometer_is_set_aside_named_and_taken_back(seed):
    air = sea_air(replace(TRADE_WIND, humidity_percent=60.0))
    faults = (WeatherFault("humidity_percent", "failed", stop_s=20),)
    log = sail(at_sea(air, radars(seed=seed + 1, **AIDED), faults), 40, seed=seed, every_s=10)
    spoilt = log.between(15, 20)[0]
    assert spoilt["weather"]["state"] == "set_aside"
    assert "humidity_percent" in spoilt["weather"]["suspects"]
    assert "hygrometer" in spoilt["warnings"][0]
    assert spoilt["duct"]["evaporation_height_m"] == pytest.approx(air.top_m, rel=0.2)
    assert (log.last["weather"]["state"], log.last["warnings"]) == ("used", [])


@on("plain sea", "trade wind", "ocean")
def test_without_a_transmitter_the_weather_speaks_alone_and_says_so(day):
    update = invert(at_sea(day.air, radars(eirp_dbm=None, snr_db=-math.inf)))
    assert (update["status"], update["duct"], update["profile"]) == ("no_signal", None, None)
    low_m, high_m = update["weather"]["interval_m"]
    assert update["weather"]["state"] == "alone"
    assert low_m < day.air.top_m < high_m


@on("plain sea", "ocean", "low layer")
def test_a_wrong_scale_of_the_levels_is_warned_of(day):
    frames = Simulator(at_sea(day.air, radars(seed=day.seed, **AIDED))).frames(5)
    frames = [replace(frame, unit_dbm=frame.unit_dbm + 40) for frame in frames]
    warnings = invert_frames(frames, Settings(), atlases())["warnings"]
    assert any("check unit_dbm" in warning for warning in warnings)


@pytest.mark.parametrize(
    "m_units",
    [
        ([0, 10, 20, 60], [340, 341, 240, 245]),
        ([0, 100, 130, 200], [340, 352, 250, 258]),
    ],
    ids=["a low drop of 100", "a deep drop of 100"],
)
@pytest.mark.parametrize("seed", [1, 2])
def test_air_beyond_the_prior_is_never_ok_without_a_warning(m_units, seed):
    sources = radars(seed=seed, eirp_dbm=None, snr_db=25.0, geometry_known=True)
    update = invert(Scenario(Air(tabulated(*m_units), top_m=m_units[0][2]), sources))
    assert update["status"] != "ok" or update["warnings"]
    said = [update["reason"] or "", *update["warnings"]]
    assert any("explains" in sentence for sentence in said)
    assert not any("The data fit far better" in sentence for sentence in said)
