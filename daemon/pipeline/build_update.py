"""Puts the estimators' results and the window's state into the parts of an update."""

import math
from dataclasses import dataclass
from functools import cache
from typing import cast

import numpy as np

from ductwatch.adapters.messages.update import (
    Alg1Report,
    Alg2Report,
    ArrayReport,
    Duct,
    Estimator,
    MotionReport,
    ProfileTable,
    SourceReport,
    SourceState,
    WindowReport,
)
from ductwatch.daemon.pipeline.channels import Array
from ductwatch.daemon.pipeline.status import Verdict
from ductwatch.daemon.pipeline.window import Source, Window
from ductwatch.solver.arrays import Floats
from ductwatch.solver.profiles import Family
from ductwatch.solver.pursuit.algorithm1 import SmallestSubspace
from ductwatch.solver.pursuit.algorithm2 import Solution
from ductwatch.solver.refined.posterior import Posterior

_NEAR_SEA_M = [0.0, 0.01, 0.05, 0.2, 0.5, 1.0, 1.5]  # where an evaporation duct bends sharply
_LEAST_TOP_M = 60
_ON_BOUND = 0.005  # of the bounds' span
_PARAMETERS = "base_m thickness_m top_m deficit_m_units slope_m_units_per_m evaporation_height_m"
_DIGITS = 4


@dataclass(frozen=True)
class Answer:
    estimator: Estimator
    duct: Duct
    profile: ProfileTable


@cache
def profile_heights_m(families: tuple[Family, ...]) -> Floats:
    top_m = max(_LEAST_TOP_M, *(math.ceil(family.extent()[0]) for family in families))
    return np.concatenate([_NEAR_SEA_M, np.arange(2.0, top_m + 1)])


def _listed(values: Floats) -> list[float]:
    return cast(list[float], np.round(values, 2).tolist())


def _duct(family: Family, parameters: Floats, at_bounds: list[str]) -> Duct:
    values = {name: round(float(v), _DIGITS) for name, v in family.describe(parameters).items()}
    trapped_hz = family.min_trapped_frequency_hz(parameters)
    rest = {"min_trapped_frequency_hz": trapped_hz, "probability": None, "interval": None}
    duct = {"kind": family.kind, **dict.fromkeys(_PARAMETERS.split()), **values, **rest}
    return cast(Duct, duct | {"at_bounds": [name for name in at_bounds if name in values]})


def point_answer(
    estimator: Estimator, family: Family, parameters: Floats, height_m: Floats
) -> Answer:
    pressed = np.array(list(family.bounds))[family.near_bounds(parameters, _ON_BOUND)].tolist()
    m_units = _listed(family.m_units(parameters, height_m))
    profile = ProfileTable(height_m=height_m.tolist(), m_units=m_units)
    return Answer(estimator, _duct(family, parameters, pressed), profile)


def refined_answer(posterior: Posterior, kind: str, height_m: Floats) -> Answer:
    cloud = posterior.clouds[kind]
    duct = _duct(cloud.family, cloud.weights @ cloud.parameters, cloud.at_bounds())
    duct["probability"] = posterior.probability
    duct["interval"] = {
        name: [round(end, _DIGITS) for end in ends] for name, ends in cloud.intervals().items()
    }
    mean, low, high = map(_listed, posterior.profile(kind, height_m))
    profile = ProfileTable(height_m=height_m.tolist(), m_units=mean, low=low, high=high)
    return Answer("refined", duct, profile)


def alg2_report(family: Family, solution: Solution) -> Alg2Report:
    values = family.describe(solution.parameters)
    return Alg2Report(
        base_m=float(values["base_m"]),
        thickness_m=float(values["thickness_m"]),
        deficit_m_units=float(values["deficit_m_units"]),
        slope_m_units_per_m=float(values["slope_m_units_per_m"]),
        objective=solution.objective,
        modes=solution.modes,
        evaluations=solution.evaluations,
        start=solution.start,
    )


def alg1_report(found: SmallestSubspace) -> Alg1Report:
    return Alg1Report(
        modes=found.modes, residual=found.residual, tau=found.tau, outcome=found.outcome
    )


def _snr_db(noise_share: float) -> float:
    share = min(max(noise_share, 1e-6), 0.999)
    return round(10 * math.log10((1 - share) / share), 1)


def window_report(window: Window) -> WindowReport:
    looks = window.looks
    holding = [source for source in window.sources.values() if source.looks]
    return WindowReport(
        frames=sum(held.look.frames for held in looks),
        sources=len({source.name for source in holding}),
        span_s=max(held.last_s for held in looks) - looks[0].first_s if looks else 0.0,
        snr_db=_snr_db(sum(s.noise_share for s in holding) / len(holding)) if holding else None,
        looks=len(looks),
    )


def source_report(source: Source, state: SourceState, now_s: float) -> SourceReport:
    return SourceReport(
        name=source.name,
        frequency_hz=source.frequency_hz,
        frames=source.frames,
        age_s=round(max(now_s - source.last_s, 0.0), 2),
        level_db=None if state == "no_signal" else round(source.level_db, 1),
        snr_db=None if state == "no_signal" else _snr_db(source.noise_share),
        state=state,
    )


def array_report(array: Array) -> ArrayReport:
    heights_m = array.listed_m.tolist()
    return ArrayReport(
        heights_m=heights_m,
        faults=[
            {"element": element, "height_m": heights_m[element], "fault": fault}
            for element, fault in array.monitor.faults.items()
        ],
    )


def motion_report(verdict: Verdict, misalignment: Floats) -> MotionReport:
    roll_deg, pitch_deg = (np.round(np.degrees(misalignment), 3) + 0.0).tolist()
    return MotionReport(
        attitude=verdict.oriented,
        leftover_lean_deg=round(math.degrees(verdict.leftover_lean), 3),
        roll_misalignment_deg=roll_deg,
        pitch_misalignment_deg=pitch_deg,
    )
