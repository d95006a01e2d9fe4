"""Puts the state of the window, the array and the weather into the parts of an update."""

import math

import numpy as np

from ductwatch.adapters.messages.update import (
    Alg1Report,
    Alg2Report,
    ArrayReport,
    MotionReport,
    SourceReport,
    SourceState,
    WeatherReport,
    WeatherState,
    WindowReport,
)
from ductwatch.daemon.pipeline.channels import Array
from ductwatch.daemon.pipeline.refining import Refined
from ductwatch.daemon.pipeline.status import Verdict
from ductwatch.daemon.pipeline.window import Source, Window
from ductwatch.solver.air.weather import WEATHER_KEYS, WeatherReading, weather_evidence
from ductwatch.solver.arrays import Floats
from ductwatch.solver.profiles import Family
from ductwatch.solver.pursuit.algorithm1 import SmallestSubspace
from ductwatch.solver.pursuit.algorithm2 import Solution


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


def weather_report(reading: WeatherReading | None, refined: Refined | None) -> WeatherReport | None:
    if reading is None:
        return None
    evidence = weather_evidence(reading)
    values = ((key, getattr(reading, key)) for key in WEATHER_KEYS)
    state: WeatherState = "alone"
    suspects = refined.weather_suspects if refined else ()
    if refined and refined.weather_used:
        state = "set_aside" if suspects else "used"
    return WeatherReport(
        readings={key: round(float(value), 2) for key, value in values if value is not None},
        evaporation_height_m=round(evidence.evaporation_height_m, 1) if evidence else None,
        interval_m=[round(end, 1) for end in evidence.interval_m] if evidence else None,
        state=state if evidence else "incomplete",
        suspects=list(suspects) if evidence else [],
    )
