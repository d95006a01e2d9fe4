"""Updates as `refined` publishes them over the real sea: uneven heights, draws and weather."""

import random

import numpy as np

from ductwatch.solver.air.surface_layer import surface_fall
from tests.adapters.specimens import a_duct, a_source, an_update


def uneven_heights_m(top_m, count=80):
    near_m = np.geomspace(0.01, 2, 10)[:-1]
    aloft_m = 2 + (top_m - 2) * np.linspace(0, 1, count - 10) ** 1.8
    return np.concatenate([[0], near_m, aloft_m]).round(2)


def a_draw(rng, height_m, evaporation_m, top_m, drop_m_units):
    """A surface layer, a gradient that wanders, and a trapping layer unless `top_m` is None."""
    fine_m = np.arange(0.0, height_m[-1] + 2)
    waves = np.sin(fine_m[:, None] / rng.uniform(6, 40, 8) + rng.uniform(0, 7, 8))
    gradient = rng.normal(0.118, 0.01) + rng.uniform(0.01, 0.05) * waves.sum(axis=1) / 2
    gradient = 0.118 + (gradient - 0.118) * np.minimum(fine_m / 40, 1)
    m_units = 340 + np.interp(height_m, fine_m, np.cumsum(gradient) - gradient[0])
    m_units -= 0.125 * evaporation_m * surface_fall(height_m, -rng.uniform(0, 0.002))
    if top_m is not None:
        thickness_m = rng.uniform(0.15, 0.3) * top_m
        within = np.clip((height_m - top_m) / thickness_m + 1, 0, 1)
        m_units -= (drop_m_units + 0.118 * thickness_m) * within
    return m_units


def a_real_profile(seed=0, evaporation_m=12.0, tops_m=None, drop_m_units=45.0, draws=19):
    rng = np.random.default_rng(seed)
    height_m = uneven_heights_m(1.15 * tops_m[1] if tops_m else 60, 80 if tops_m else 50)
    many = np.array(
        [
            a_draw(
                rng,
                height_m,
                evaporation_m * rng.lognormal(0, 0.15),
                rng.uniform(*tops_m) if tops_m else None,
                drop_m_units * rng.lognormal(0, 0.2),
            )
            for _ in range(60)
        ]
    )
    low, middle, high = np.percentile(many, [5, 50, 95], axis=0)
    typical = many[abs(many - middle).sum(axis=1).argmin()]
    table = {"height_m": height_m, "m_units": typical, "low": low, "high": high}
    table |= {"draws": many[:draws]} if draws else {}
    return {name: values.round(2).tolist() for name, values in table.items()} | {"wave_rms_m": 0.3}


def a_weather(**changes):
    readings = {"air_c": 24.3, "sea_c": 25.6, "humidity_percent": 74.0, "wind_m_per_s": 7.7}
    return {
        "readings": readings | {"pressure_hpa": 1012.4, "air_height_m": 18.0},
        "evaporation_height_m": 11.4,
        "interval_m": [8.2, 15.1],
        "state": "used",
        "suspects": [],
    } | changes


def a_deep_layer(seed=0, **changes):
    """Its height is poorly known, and an evaporation duct lies under it."""
    interval = {
        "base_m": [141.2, 402.7],
        "thickness_m": [35.4, 120.3],
        "top_m": [190.4, 510.8],
        "deficit_m_units": [32.1, 61.9],
        "evaporation_below_m": [9.4, 15.3],
    }
    sizes = {"base_m": 262.3, "thickness_m": 76.1, "top_m": 338.4, "deficit_m_units": 45.2}
    duct = a_duct(**sizes, evaporation_below_m=12.1, interval=interval)
    profile = a_real_profile(seed, tops_m=(175, 525))
    return an_update(**{"duct": duct, "profile": profile, "weather": a_weather()} | changes)


def an_evaporation_duct(seed=0, **changes):
    duct = dict.fromkeys(a_duct()) | {
        "kind": "evaporation",
        "evaporation_height_m": 12.1,
        "evaporation_below_m": None,
        "min_trapped_frequency_hz": 9.3e9,
        "probability": {"trilinear": 0.04, "evaporation": 0.95, "none": 0.01},
        "interval": {"evaporation_height_m": [9.4, 15.3]},
        "at_bounds": [],
    }
    profile = a_real_profile(seed)
    return an_update(**{"duct": duct, "profile": profile, "weather": a_weather()} | changes)


def weather_alone(**changes):
    absent = {"status": "no_signal", "reason": "Only noise.", "duct": None}
    rest = {"sources": [a_source(state="no_signal")], "weather": a_weather(state="alone")}
    return an_update(**absent | rest | changes)


def a_full_update(seed):
    """As large as the daemon's get: a deep layer's draws, a dozen sources, and every report."""
    rng = random.Random(seed)

    def about(value, digits=4):
        return round(value * rng.uniform(0.7, 1.3), digits)

    update = a_deep_layer(seed, seq=seed, run=rng.randbytes(8).hex(), latency_s=about(0.01, 18))
    update["time"] += about(100, 7)
    update["published"] = update["time"] + update["latency_s"]
    duct = update["duct"]
    duct |= {key: about(value) for key, value in duct.items() if isinstance(value, float)}
    duct["interval"] = {key: [*map(about, ends)] for key, ends in duct["interval"].items()}
    duct["probability"] = {kind: about(0.3, 18) for kind in duct["probability"]}
    update["sources"] = [
        a_source(f"radar {rng.randrange(10**9)}")
        | {"frequency_hz": about(3.05e9, -3), "frames": rng.randrange(300), "age_s": about(2, 2)}
        | {"level_db": about(-40, 1), "snr_db": about(20, 1), "bearing_deg": about(180, 1)}
        for _ in range(12)
    ]
    solved = ("base_m", "thickness_m", "deficit_m_units", "slope_m_units_per_m", "objective")
    update["alg2"] = {key: about(15, 18) for key in solved}
    update["alg2"] |= {"modes": 4, "evaluations": 9, "start": "warm"}
    leans = ("leftover_lean_deg", "roll_misalignment_deg", "pitch_misalignment_deg")
    update["motion"] = {"attitude": True} | {key: about(0.1, 3) for key in leans}
    update["warnings"] = [
        "A trapping layer is there, but the signals say little of its height: its top may lie "
        "anywhere from 190 to 511 m. Transmitters at other ranges would narrow that."
    ]
    return update
