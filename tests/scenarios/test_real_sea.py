"""The default settings, in air like the real sea's."""

import math
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import numpy as np
import pytest

from ductwatch.adapters.simulator import (
    TRADE_WIND,
    Air,
    Array,
    Instruments,
    Layer,
    Scenario,
    Simulator,
    WeatherFault,
    day_at_sea,
    radars,
    sea_air,
)
from ductwatch.daemon.config.settings import Settings
from ductwatch.daemon.offline.files import SkippedFrames
from ductwatch.daemon.offline.invert import invert_frames
from ductwatch.daemon.offline.replay import Replay
from ductwatch.solver.experiments.real_sea import error_db, radar_table_db
from ductwatch.solver.profiles import tabulated
from tests.scenarios.sailing import atlases, sail

MAST = Array(tuple(np.linspace(6, 32, 30).tolist()), gain_error_db=0.3, phase_error_deg=3)
AIDED = {"geometry_known": True, "level_known": True}
DEEP = Layer(base_m=90, thickness_m=70, deficit_m_units=30)
HEIGHTS_M = np.concatenate([[0], np.geomspace(0.01, 700, 600)])


def at_sea(air, sources=None, faults=(), weather="frames", **aids):
    sources = radars(seed=1, **aids) if sources is None else sources
    return Scenario(air, sources, MAST, instruments=Instruments(weather, faults=faults))


def invert(scenario, **settings):
    return invert_frames(Simulator(scenario).frames(5), Settings(**settings), atlases())


def radar_error_db(update, air):
    profile = update["profile"]
    tables = [radar_table_db(profile["height_m"], m, air.wave_rms_m) for m in profile["draws"]]
    return error_db(tables, radar_table_db(HEIGHTS_M, air.profile(HEIGHTS_M), air.wave_rms_m))


@pytest.mark.timeout(900)
def test_a_replayed_day_is_followed_without_flicker():
    """Each minute stands for half an hour, so the air moves far faster than real air does."""
    day_s = 48 * 60
    sources = radars(seed=1, interval_s=12.0, **AIDED)
    simulator = Simulator(at_sea(day_at_sea(day_s, step_s=60), sources))
    frames = simulator.frames(day_s)
    updates = [
        u
        for u in Replay(Settings(), atlases(), SkippedFrames([Path("day")])).updates(frames)
        if u["duct"]
    ]
    kinds = [kind for kind, _ in groupby(update["duct"]["kind"] for update in updates)]
    assert kinds == ["evaporation", "trilinear", "evaporation"]
    tops_m = {}
    for update in updates:
        air = simulator.air(simulator.elapsed_s(update["time"]))
        if air.kind == update["duct"]["kind"] == "trilinear":
            tops_m[air] = update["duct"]["top_m"]
    assert len(tops_m) >= 16
    assert np.median([abs(top_m / air.top_m - 1) for air, top_m in tops_m.items()]) < 0.2


def test_ordinary_days_are_evaporation_ducts_that_predict_the_radars():
    shares, held = [], 0
    for seed in range(5):
        air = sea_air(seed=seed)
        update = invert(at_sea(air, radars(seed=seed, **AIDED)), draws=9)
        low_m, high_m = update["duct"]["interval"]["evaporation_height_m"]
        assert update["duct"]["kind"] == "evaporation"
        held += low_m <= air.top_m <= high_m
        assert (update["warnings"], update["weather"]["state"]) == ([], "used")
        assert update["alg2"]["start"] == "cold"
        standard = {"profile": {"height_m": [0, 60], "draws": [[340, 347.08]]}}
        shares.append(radar_error_db(update, air) / radar_error_db(standard, air))
    assert max(shares) < 0.25
    assert held >= 4


def test_a_deep_layer_is_found_with_the_evaporation_duct_under_it():
    air = sea_air(layer=DEEP)
    update = invert(at_sea(air, **AIDED), draws=9)
    duct, profile = update["duct"], update["profile"]
    assert duct["probability"]["trilinear"] > 0.9
    assert duct["interval"]["top_m"][0] * 0.9 < 160 < duct["interval"]["top_m"][1] * 1.1
    assert duct["evaporation_height_m"] is None
    assert duct["evaporation_below_m"] == pytest.approx(sea_air().top_m, abs=4)
    assert profile["height_m"][np.argmin(profile["m_units"])] == duct["top_m"]
    assert np.shape(profile["draws"]) == (9, len(profile["height_m"]))
    assert all(np.argmin(draw) < len(draw) - 1 for draw in profile["draws"])
    assert radar_error_db(update, air) < 2


def test_a_layer_whose_height_the_data_do_not_show_is_said_to_be_so():
    near = [replace(s, range_m=60e3 + 4e3 * n) for n, s in enumerate(radars(2, seed=1))]
    update = invert(at_sea(sea_air(layer=DEEP), near, weather="none"))
    low_m, high_m = update["duct"]["interval"]["top_m"]
    assert low_m < 160 < high_m
    assert f"anywhere from {low_m:.0f} to {high_m:.0f} m" in " ".join(update["warnings"])
    assert "draws" not in update["profile"]


def test_range_alone_narrows_the_interval():
    def width_m(**aids):
        duct = invert(at_sea(sea_air(layer=DEEP), weather="none", **aids))["duct"]
        return np.diff(duct["interval"]["top_m"])[0]

    assert width_m(range_known=True) < 0.8 * width_m()


def test_sources_that_are_on_and_not_heard_speak_against_a_duct():
    air = sea_air(replace(TRADE_WIND, air_c=26.0, sea_c=26.0, humidity_percent=97.0))
    near = radars(1, range_m=16e3, prefix="near", **AIDED)
    far = radars(4, range_m=70e3, eirp_dbm=62.0, **AIDED)
    alone, told = (invert(at_sea(air, s, weather="none")) for s in (near, near + far))
    assert [source["state"] for source in told["sources"]] == ["used"] + ["no_signal"] * 4
    assert (
        told["duct"]["probability"]["trilinear"] < 0.7 * alone["duct"]["probability"]["trilinear"]
    )


def test_a_failed_hygrometer_is_set_aside_named_and_taken_back():
    air = sea_air(replace(TRADE_WIND, humidity_percent=60.0))
    faults = (WeatherFault("humidity_percent", "failed", stop_s=20),)
    log = sail(at_sea(air, faults=faults, **AIDED), 40, every_s=10)
    spoilt = log.between(15, 20)[0]
    assert spoilt["weather"]["state"] == "set_aside"
    assert "humidity_percent" in spoilt["weather"]["suspects"]
    assert "hygrometer" in spoilt["warnings"][0]
    assert spoilt["duct"]["evaporation_height_m"] == pytest.approx(air.top_m, rel=0.2)
    assert (log.last["weather"]["state"], log.last["warnings"]) == ("used", [])


def test_without_a_transmitter_the_weather_speaks_alone_and_says_so():
    air = sea_air()
    update = invert(at_sea(air, radars(eirp_dbm=None, snr_db=-math.inf)))
    assert (update["status"], update["duct"], update["profile"]) == ("no_signal", None, None)
    low_m, high_m = update["weather"]["interval_m"]
    assert update["weather"]["state"] == "alone"
    assert low_m < air.top_m < high_m


def test_a_wrong_scale_of_the_levels_is_warned_of():
    frames = Simulator(at_sea(sea_air(), **AIDED)).frames(5)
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
def test_air_beyond_the_prior_is_never_ok_without_a_warning(m_units):
    sources = radars(seed=1, eirp_dbm=None, snr_db=25.0, geometry_known=True)
    update = invert(Scenario(Air(tabulated(*m_units), top_m=m_units[0][2]), sources))
    assert update["status"] != "ok" or update["warnings"]
    if m_units[0][2] > 100:  # the low one passes for a deeper layer of doubtful height
        assert any("explains" in warning for warning in update["warnings"])
