"""How good the motion sensor and the calibration must be, on the same ducts for every row.

Run it with `python -m benchmarks.installation`. It exits 1 if the group `nmea` misses its limits.
"""

import argparse
import sys
from contextlib import closing

from threadpoolctl import threadpool_limits

from benchmarks.sea_trial import Installation, trial
from ductwatch.adapters.host.logs import configure_logging
from ductwatch.adapters.simulator import SEAS
from ductwatch.adapters.storage.atlas_store import AtlasStore

_ARM = {"lever_arm_m": (20.0, -4.0), "sensor_height_m": 8.0}
OVER_NMEA = Installation({"delay_s": 0.05}, _ARM, nmea={"delay_s": 0.05})
_PERFECT = {"noise_deg": 0, "bias_deg": (0, 0), "heave_noise_m": 0, "heading_noise_deg": 0}


def _sensor(name: str, *values: float) -> dict[str, Installation]:
    return {f"{name} {value:g}": Installation(sensor={name: value}) for value in values}


def _array(name: str, *values: float) -> dict[str, Installation]:
    return {f"{name} {value:g}": Installation(array={name: value}) for value in values}


GROUPS = {
    "nmea": {
        "bearing alone": OVER_NMEA,
        "with range and height": Installation(
            OVER_NMEA.sensor, _ARM, nmea=OVER_NMEA.nmea, with_geometry=True
        ),
    },
    "baseline": {
        "perfect sensor": Installation(_PERFECT),
        "ordinary sensor": Installation(),
        "rough sea": Installation(ship={"sea": SEAS["rough"]}),
    },
    "noise": _sensor("noise_deg", 0.2, 0.3),
    "bias": {f"bias_deg {b:g}": Installation({"bias_deg": (b, -b)}) for b in (1, 2)},
    "delay": _sensor("delay_s", 0.1, 0.2),
    "rate": {f"rate_hz {hz}": Installation({"rate_hz": hz}, nmea={}) for hz in (5, 2)},
    "heave": _sensor("heave_noise_m", 0.5, 1),
    "bearing": _sensor("heading_bias_deg", 2, 5),
    "gain": _array("gain_error_db", 1, 2),
    "phase": _array("phase_error_deg", 20, 30),
    "places": _array("place_error_m", 0.005, 0.01),
    "bend": _array("bend_m", 0.05, 0.1),
    "echoes": _array("echo_db", -15, -10),
    "signs": {
        f"{name} inverted": Installation(nmea={f"invert_{name}": True})
        for name in ("roll", "pitch", "heave")
    },
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=", ".join(GROUPS))
    parser.add_argument("--cases", type=int, default=100, help="ducts for each row")
    arguments = parser.parse_args()
    if arguments.cases < 1 or set(arguments.groups) - set(GROUPS):
        parser.error(f"give one case or more, and groups among {', '.join(GROUPS)}")
    configure_logging("error")
    missed = False
    print(f"{'':34}   mean  median      held  answered  lean, deg")
    with threadpool_limits(1), closing(AtlasStore(wait=True)) as atlases:
        for group in arguments.groups or GROUPS:
            for name, installation in GROUPS[group].items():
                score = trial(installation, arguments.cases, atlases)
                missed |= group == "nmea" and not score.holds
                print(
                    f"{group:10}{name:24}{score.mean:7.3f}{score.median:8.3f}{score.held:10.2f}"
                    f"{score.answered:10.2f}{score.leftover_lean_deg:11.2f}"
                    f"  {'holds' if score.holds else 'misses'}",
                    flush=True,
                )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
