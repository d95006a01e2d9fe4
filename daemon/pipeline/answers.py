"""Puts an estimator's result into an update's `duct` and `profile`."""

import math
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from ductwatch.adapters.messages.update import Duct, Estimator, ProfileTable
from ductwatch.solver.arrays import Floats, Integers
from ductwatch.solver.profiles import Evaporation, Trilinear
from ductwatch.solver.refined.posterior import Posterior
from ductwatch.solver.refined.prior import HEIGHTS_M, AirFamily
from ductwatch.solver.refined.shapes import KINDS, LAYER_KEYS, TRILINEAR
from ductwatch.solver.refractivity import cut_off_hz

_NEAR_SEA_M = [0.0, 0.01, 0.05, 0.2, 0.5, 1.0, 1.5]  # where a surface layer bends sharply
_LEAST_TOP_M = 60
_BELOW_A_LAYER_M = [*_NEAR_SEA_M, *range(2, 14), *range(14, 40, 2)]
_HEIGHTS_ALOFT = 26
_CORNERED_DRAWS = 20  # whose layers' tops are among the heights
_HEADROOM = 1.15
_ON_BOUND = 0.005  # of the bounds' span
_PARAMETERS = (*LAYER_KEYS, "evaporation_height_m", "evaporation_below_m")
_DIGITS = 4


@dataclass(frozen=True)
class Answer:
    estimator: Estimator
    duct: Duct
    profile: ProfileTable
    knows_deep_layers: bool = False  # otherwise only the paper's ducts were considered


def _listed(values: Floats) -> Any:
    return np.round(values.astype(float), 2).tolist()


def _duct(kind: str, values: dict[str, Any], trapped_hz: float | None, pressed: list[str]) -> Duct:
    rounded = {name: round(float(value), _DIGITS) for name, value in values.items()}
    rest = {"min_trapped_frequency_hz": trapped_hz, "probability": None, "interval": None}
    duct = {"kind": kind, **dict.fromkeys(_PARAMETERS), **rounded, **rest, "at_bounds": pressed}
    return cast(Duct, duct)


def point_answer(estimator: Estimator, family: Trilinear, parameters: Floats) -> Answer:
    pressed = np.array(list(family.bounds))[family.near_bounds(parameters, _ON_BOUND)].tolist()
    top_m = max(_LEAST_TOP_M, math.ceil(family.extent()[0]))
    height_m = np.concatenate([_NEAR_SEA_M, np.arange(2.0, top_m + 1)])
    m_units = _listed(family.m_units(parameters, height_m))
    trapped_hz = family.min_trapped_frequency_hz(parameters)
    duct = _duct(family.kind, family.describe(parameters), trapped_hz, pressed)
    return Answer(estimator, duct, ProfileTable(height_m=height_m.tolist(), m_units=m_units))


def refined_answer(posterior: Posterior, kind: str, draws: int) -> Answer:
    """The parameters are those of the typical air, so that they agree with its profile."""
    typical, drawn = posterior.typical(kind), posterior.draws(draws)
    columns = _columns(posterior, np.append(typical, drawn))
    m_units = posterior.m_units[typical, columns]
    low, high = posterior.band(columns)
    profile = ProfileTable(
        height_m=HEIGHTS_M[columns].tolist(),
        m_units=_listed(m_units),
        low=_listed(np.minimum(low, m_units)),
        high=_listed(np.maximum(high, m_units)),
        wave_rms_m=round(posterior.wave_rms_m, 2),
    )
    if draws:
        profile["draws"] = _listed(posterior.m_units[np.ix_(drawn, columns)])

    values = {k: v[typical] for k, v in posterior.shapes.parameters(KINDS.index(kind)).items()}
    if not values.get("evaporation_below_m", 1):
        del values["evaporation_below_m"]
    trapped_hz = _min_trapped_frequency_hz(posterior, typical, values)
    duct = _duct(kind, values, trapped_hz, posterior.at_bounds(kind))
    duct["probability"] = posterior.probability
    duct["interval"] = {
        name: [
            round(float(end), _DIGITS) for end in (min(low, values[name]), max(high, values[name]))
        ]
        for name, (low, high) in posterior.intervals(kind).items()
        if name in values
    }
    return Answer("refined", duct, profile, not posterior.allowed.paper_only)


def _columns(posterior: Posterior, rows: Integers) -> Integers:
    """Which of the prior's heights to publish: few, but enough to draw these airs."""
    airs, shapes = posterior.airs[rows], posterior.shapes[rows]
    layered = airs.family == AirFamily.LAYERED
    tops_m = np.where(layered & (shapes.kind != TRILINEAR), airs.layer_m[1], shapes.least_m)
    highest_m = float(np.where(airs.family == AirFamily.PAPER, tops_m, _HEADROOM * tops_m).max())
    heights_m: list[Any] = [_NEAR_SEA_M, np.arange(2, _LEAST_TOP_M + 1)]
    if highest_m > _LEAST_TOP_M:
        aloft_m = np.geomspace(40, min(highest_m + 5, HEIGHTS_M[-1]), _HEIGHTS_ALOFT)
        base_m = shapes.layer[:1, LAYER_KEYS.index("base_m")]
        heights_m = [_BELOW_A_LAYER_M, aloft_m, base_m, tops_m[:_CORNERED_DRAWS]]
    return np.unique(HEIGHTS_M.searchsorted(np.concatenate(heights_m)))


def _min_trapped_frequency_hz(
    posterior: Posterior, row: int, values: dict[str, Any]
) -> float | None:
    if "evaporation_height_m" in values:
        return Evaporation().min_trapped_frequency_hz(np.array([values["evaporation_height_m"]]))
    if "top_m" not in values:
        return None
    if posterior.airs.family[row] == AirFamily.PAPER:
        paper = posterior.paper
        return paper.min_trapped_frequency_hz(np.array([values[name] for name in paper.bounds]))
    return cut_off_hz(float(values["top_m"]), max(float(values["deficit_m_units"]), 0.01))
