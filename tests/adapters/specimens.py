"""Well-formed frames and updates, for tests to alter."""

import numpy as np

from ductwatch.adapters.messages.frame import Frame
from ductwatch.solver.profiles import Trilinear

HEIGHTS_M = np.arange(1.0, 31.0)
START = 1.8e9
PROFILE_HEIGHTS_M = np.linspace(0, 60, 121)


def noise(seed=0, samples=4, elements=30):
    values = np.random.default_rng(seed).normal(size=(samples, 2 * elements))
    return values.astype("<f4").view("<c8")


def a_frame(time=START, source="tx0", seed=0, **changes):
    fields = {"frequency_hz": 3e9, "samples": noise(seed), "heights_m": HEIGHTS_M} | changes
    return Frame(time, source, **fields)


def a_map(**changes):
    return {
        "v": 1,
        "time": START,
        "source": "tx0",
        "frequency_hz": 3e9,
        "elements": 30,
        "samples": noise().tobytes(),
        "heights_m": HEIGHTS_M.tolist(),
    } | changes


def a_duct(**changes):
    return {
        "kind": "trilinear",
        "base_m": 12.0,
        "thickness_m": 14.0,
        "top_m": 26.0,
        "deficit_m_units": 28.0,
        "slope_m_units_per_m": 0.118,
        "evaporation_height_m": None,
        "min_trapped_frequency_hz": 8.7e8,
        "probability": {"trilinear": 0.97, "evaporation": 0.03, "none": 0.0},
        "interval": {"base_m": [11.0, 13.5]},
        "at_bounds": [],
    } | changes


def a_source(name="tx0", state="used"):
    levels = {"level_db": 0.0, "snr_db": 10.0}
    return {"name": name, "frequency_hz": 3e9, "frames": 2, "age_s": 0.1, "state": state} | levels


def a_health(**changes):
    """Of a sound array, from too few sources to judge."""
    unknown = ("shade_top_m", "error_deg", "removable_deg", "calibration_due")
    known = {"frequency_hz": 3e9, "phased": True, "bend_m": [0.0, 0.0], "steps_m": [], "sources": 1}
    return dict.fromkeys((*unknown, "by_element", "by_sector")) | known | changes


def an_ill_health(**changes):
    by_sector = {
        "sources": [1, *[9] * 11],
        "error_deg": [None, 24, *[14] * 10],
        "shade_db": [None, 0, 0, 0, 0, 9, 11, None, 0, 0, 0, 0],
        "shade_top_m": [*[None] * 5, 13.5, 13.5, *[None] * 5],
    }
    by_element = {"height_m": HEIGHTS_M.tolist(), "error_deg": [31, None, *[8, 17, 12, 3] * 7]}
    flaws = {"bend_m": [0.03, -0.04], "steps_m": [10.5, 20.5], "shade_top_m": 13.2}
    errors = {"sources": 61, "error_deg": 19.2, "removable_deg": 17.4, "calibration_due": True}
    return a_health(by_element=by_element, by_sector=by_sector, **flaws, **errors) | changes


def an_update(**changes):
    return {
        "v": 1,
        "run": "run1",
        "seq": 1,
        "time": START,
        "published": START + 0.01,
        "latency_s": 0.01,
        "status": "ok",
        "reason": None,
        "estimator": "refined",
        "duct": a_duct(),
        "profile": None,
        "alg2": None,
        "alg1": None,
        "window": {"frames": 10, "sources": 5, "span_s": 9.0, "snr_db": 10.4, "looks": 5},
        "sources": [a_source()],
        "array": {"heights_m": HEIGHTS_M.tolist(), "faults": []},
        "motion": None,
        "change": False,
        "change_time": None,
        "warnings": [],
    } | changes


def a_profile(deficit_m_units=28.0, band=True):
    m_units = Trilinear().m_units([12.0, 14.0, deficit_m_units], PROFILE_HEIGHTS_M)
    table = {"height_m": PROFILE_HEIGHTS_M, "m_units": m_units}
    if band:
        spread = np.minimum(PROFILE_HEIGHTS_M / 10, 2.5)
        table |= {"low": m_units - spread, "high": m_units + spread}
    return {name: values.tolist() for name, values in table.items()}


def an_estimate(**changes):
    duct = a_duct(interval={"base_m": [11.0, 13.5], "top_m": [24.5, 27.0]})
    return an_update(**{"duct": duct, "profile": a_profile()} | changes)
