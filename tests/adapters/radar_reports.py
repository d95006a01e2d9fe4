"""Radars as updates list them."""

import random

from tests.adapters.specimens import a_source

SECTOR = {"from_deg": 20.0, "to_deg": 160.4}
# A formula, markup, a terminal's escape, a forged line and a right-to-left override.
HOSTILE_NAME = "=1;+2<img src=x><b>\x1b[2J\n<3>\u202eTHGIN"
_VESSELS = ("NORTHERN TERN", "SEA LAVENDER", "KITTIWAKE", "CAPE FULMAR II", "PETREL BAY", None)


def a_radar(number=1, why=None, vessel=None, **changes):
    target = vessel and {"id": str(235_000_000 + number), "name": vessel}
    radar = {"pulse_width_s": 6e-7, "pulse_interval_s": 1e-3, "scan_s": 2.5, "sweeps": 9}
    unknown = dict.fromkeys(("bearing_deg", "bearing_error_deg", "range_m"))
    source = a_source(f"radar-{number}", "set_aside" if why else "used")
    return source | unknown | {"why": why, "target": target, "radar": radar} | changes


def a_strait(count=40, seed=0, first=1):
    """Twelve are used, all within `SECTOR`. Most lie along two lanes, and two in three have AIS."""
    rng = random.Random(seed)
    whys = [None] * 12 + ["own", "clipped", "no_bearing", "no_bearing", "stray", "stray", "stray"]
    whys += ["near", "spare", "spare", "spare"] * count
    return [_drawn(rng, first + index, why) for index, why in enumerate(whys[:count])]


def _drawn(rng, number, why):
    radar = a_radar(number, why, frequency_hz=round(rng.uniform(3.04e9, 3.06e9), -3))
    radar |= {"frames": rng.randrange(3000), "age_s": round(rng.uniform(0, 3), 2)}
    radar |= {"level_db": round(rng.uniform(-70, -20), 1), "snr_db": round(rng.uniform(15, 50), 1)}
    radar["radar"] = {
        "pulse_width_s": round(rng.uniform(5e-8, 1e-6), 9),
        "pulse_interval_s": round(rng.uniform(3e-4, 2e-3), 6),
        "scan_s": round(rng.uniform(1.3, 2.9), 2),
        "sweeps": rng.randrange(1, 900),
    }
    if why in ("own", "clipped", "no_bearing"):
        return radar
    lanes_deg = rng.choice([35, 215]) + rng.gauss(0, 18)
    bearing_deg = {None: rng.uniform(25, 155), "stray": rng.uniform(200, 320)}.get(why, lanes_deg)
    radar["bearing_deg"] = round(bearing_deg % 360, 1)
    radar["bearing_error_deg"] = round(rng.lognormvariate(-0.5, 0.9), 2)
    if number % 3:
        radar["range_m"] = round(rng.uniform(*(1e3, 6e3) if why == "near" else (12e3, 75e3)), -1)
        radar["target"] = {"id": str(rng.randrange(2 * 10**8, 8 * 10**8))}
        radar["target"]["name"] = rng.choice(_VESSELS)
    return radar
