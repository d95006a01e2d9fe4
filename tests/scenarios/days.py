"""The kinds of air that scenarios run in, each with its own seed, and what counts as right."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pytest

from ductwatch.adapters.display.update_text import update_report
from ductwatch.adapters.simulator import (
    TRADE_WIND,
    Air,
    Array,
    Instruments,
    Layer,
    Scenario,
    Source,
    drawn_air,
    radars,
    sea_air,
    transmitters,
)
from ductwatch.daemon.offline.evaluate_sea import is_sure_and_wrong
from ductwatch.solver.air.sea_air import NO_DUCT_BELOW_M, TABLE_HEIGHTS_M
from ductwatch.solver.experiments.real_sea import error_db, radar_table_db
from ductwatch.solver.refined.odds import LAYER_CHANCE

DEEP = Layer(base_m=90, thickness_m=70, deficit_m_units=30)
DRY_TRADES = replace(TRADE_WIND, humidity_percent=72.0)  # a duct of 13 m carries far radars
MAST = Array(tuple(np.linspace(6, 32, 30).tolist()), gain_error_db=0.3, phase_error_deg=3)
AIDED = {"geometry_known": True, "level_known": True}
OPEN_SEA, LAYER_PRONE = LAYER_CHANCE, 0.5  # what a ship sets as `refined.layer_chance`
S_BAND_HZ, X_BAND_HZ = 3e9, 9.4e9  # any other carrier needs an atlas of its own


@dataclass(frozen=True)
class Day:
    air: Air
    seed: int  # of the sources' places and of the noise
    top_share: float  # by which the duct's top may be missed

    def sources(self, count=5, **changes):
        """The paper's, or on the real sea ships of known place. All have the paper's noise."""
        if self.air.ideal:
            return transmitters(count, self.seed, **changes)
        ships = {"frequency_hz": S_BAND_HZ, "eirp_dbm": None, "geometry_known": True}
        return radars(count, self.seed, **ships | {"samples": Source.samples} | changes)

    def scenario(self, **changes):
        weather = Instruments("frames" if self.air.reading else "none")
        return replace(Scenario(self.air, self.sources(), instruments=weather), **changes)


DAYS = {
    "paper": Day(Air.trilinear(12, 14, 28), 0, 0.2),
    "low": Day(Air.trilinear(4, 9, 20), 1, 0.2),
    "high": Day(Air.trilinear(24, 16, 35), 2, 0.2),
    "evaporation": Day(Air.evaporation(18), 3, 0.2),
    "trade wind": Day(sea_air(DRY_TRADES, seed=4), 4, 0.2),
    "deep layer": Day(sea_air(layer=DEEP, seed=5), 5, 0.35),
    "ocean": Day(drawn_air(6), 6, 0.25),
    "layered": Day(drawn_air(7, layered=True), 7, 0.35),
    "no duct": Day(Air.standard(), 8, 0.0),
    "low layer": Day(sea_air(DRY_TRADES, Layer(30, 25, 12), seed=9), 9, 0.35),
    "plain sea": Day(sea_air(), 1, 0.2),
    "plain layer": Day(sea_air(layer=DEEP), 1, 0.35),
}


def on(*names):
    """Run a test on these days, or on all."""
    return each("day", *names or DAYS)


def each(arguments, *cases):
    """Parametrize over cases in which the name of a day stands for that day."""
    return pytest.mark.parametrize(arguments.split(), [_case(case) for case in cases])


def known_miss(*values, reason, always=True):
    """A case that the estimator gets wrong. Once it gets it right, the test says so.

    That is unless it is not `always` wrong, but only with some random numbers.
    """
    return _case(values, pytest.mark.xfail(reason=reason, raises=AssertionError, strict=always))


def _case(case, marks=()):
    if hasattr(case, "marks"):
        return case
    values = case if isinstance(case, tuple) else (case,)
    name = "-".join(map(str, values))
    return pytest.param(*(DAYS.get(value, value) for value in values), id=name, marks=marks)


def top_of(duct):
    """Where M is least, and the interval for it."""
    if duct["kind"] == "none":
        return 0.0, (0.0, NO_DUCT_BELOW_M)
    key = "top_m" if duct["kind"] == "trilinear" else "evaporation_height_m"
    return duct[key], (duct["interval"] or {}).get(key)


def true_top_m(air):
    return air.parameters.get("top_m") or air.parameters.get("evaporation_height_m", 0.0)


def top_miss(update, air):
    """As a share of the true top. No answer, or the wrong kind, misses by all of it."""
    duct = update["duct"]
    if duct and air.kind == "none":  # a duct too weak to trap any radar is as good as none
        return float((duct["min_trapped_frequency_hz"] or np.inf) < X_BAND_HZ)
    if not duct or duct["kind"] != air.kind:
        return 1.0
    return abs(top_of(duct)[0] / true_top_m(air) - 1)


def held(update, air):
    low_m, high_m = top_of(update["duct"])[1]
    return low_m <= true_top_m(air) <= high_m


def sure_and_wrong(update, air):
    return is_sure_and_wrong(update, true_top_m(air))


def assert_undecided(update, chance=OPEN_SEA):
    """Under a layer that the data cannot show: its odds stay near the prior's, in words too.

    Other layers are ruled out, so the odds may fall to the share of layers that can hide.
    """
    layer = update["duct"]["probability"]["trilinear"]
    assert 0.05 < layer / (1 - layer) / (chance / (1 - chance)) < 10
    assert re.search(
        "cannot be ruled out|may be a trapping layer|ncertain", update_report("", update)
    )


def radar_tables_db(update, air):
    """What the update's draws predict for the ship's own radars, and the truth."""
    profile, heights_m = update["profile"], TABLE_HEIGHTS_M
    tables = [radar_table_db(profile["height_m"], m, air.wave_rms_m) for m in profile["draws"][:9]]
    far = air.far and air.far(heights_m)
    return tables, radar_table_db(heights_m, air.profile(heights_m), air.wave_rms_m, far)


def radar_error_db(update, air):
    return error_db(*radar_tables_db(update, air))
