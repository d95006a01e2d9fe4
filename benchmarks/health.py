"""How often the array's health calls for a calibration, for each flaw, in drawn airs.

Run it with `python -m benchmarks.health`. It exits 1 if an array that needs none is called due.
"""

import argparse
import sys
from contextlib import closing
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from ductwatch.adapters import simulator as sim
from ductwatch.adapters.messages.update import BandHealth
from ductwatch.adapters.storage.atlas_store import AtlasStore
from ductwatch.daemon.config.estimation import EstimationSettings
from ductwatch.daemon.offline.evaluate_sea import MAST_HEIGHTS_M
from ductwatch.daemon.offline.invert import invert_frames

_GOOD = sim.Array(tuple(MAST_HEIGHTS_M.tolist()), gain_error_db=0.3, phase_error_deg=3)
_NEEDS_NONE = {
    "good": _GOOD,
    "bent by 5 cm": replace(_GOOD, bend_m=0.05),
    "echoes at -15 dB": replace(_GOOD, echo_db=-15),
}
_DRIFTED = {
    "cables 10 degrees": replace(_GOOD, phase_error_deg=10),
    "cables 20 degrees": replace(_GOOD, phase_error_deg=20),
    "places 1 cm": replace(_GOOD, place_error_m=0.01),
}


def _health(array: sim.Array, seed: int, ships: int, atlases: AtlasStore) -> list[BandHealth]:
    air, ship = sim.drawn_air(seed, layered=bool(seed % 2)), sim.Ship(sim.SEAS["moderate"])
    sensor = sim.ordinary_sensor(seed=seed)
    simulator = sim.Simulator(sim.Scenario(air, sim.radars(ships, seed), array, ship, sensor), seed)
    update = invert_frames(simulator.frames(5), EstimationSettings(estimator="alg2"), atlases)
    return update["health"] or []


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=20, help="airs for each row")
    parser.add_argument("--ships", type=int, default=12, help="15 to 80 km away, so some unheard")
    args, false_alarms = parser.parse_args(), 0
    print(f"{'array':20} error removable  due  not  unknown")
    with closing(AtlasStore(wait=True)) as atlases, threadpool_limits(1):
        for name, array in (_NEEDS_NONE | _DRIFTED).items():
            bands = [b for n in range(args.cases) for b in _health(array, n, args.ships, atlases)]
            errors = np.array([(b["error_deg"], b["removable_deg"]) for b in bands], float)
            error_deg, removable_deg = np.nanmedian(errors, axis=0)
            due, sound = (sum(b["calibration_due"] is v for b in bands) for v in (True, False))
            counts = f"{due:4} {sound:4} {args.cases - due - sound:8}"
            print(f"{name:20} {error_deg:5.1f} {removable_deg:9.1f} {counts}", flush=True)
            false_alarms += due * (name in _NEEDS_NONE)
    return int(false_alarms > 0)


if __name__ == "__main__":
    sys.exit(main())
