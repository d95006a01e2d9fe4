"""Other ships' radars, on our own simulator's draws.

python -m benchmarks.radars [near] [ranges] [arrays] [--cases N] [--seed N]

`near` shows what the thresholds of solver/radars/nearness.py catch and mistake, and fits
the ratio again: one far field in 50 reaches it. `ranges` scores the estimate with no AIS, with
true AIS, and with AIS in which every ship gives a false range. `arrays` sorts the same traffic on
each kind of array, with no estimate of the air.
"""

import argparse
import math
from collections import Counter
from contextlib import closing
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from ductwatch.adapters import simulator as sim
from ductwatch.adapters.host.logs import configure_logging
from ductwatch.adapters.storage.atlas_store import AtlasStore
from ductwatch.daemon.config.settings import Settings
from ductwatch.daemon.offline.invert import invert_frames
from ductwatch.solver.experiments.real_sea import draw_sea_case, error_db, held_cells
from ductwatch.solver.propagation.reflection import two_ray_iq
from ductwatch.solver.radars.nearness import is_near, nearer_fit_ratio
from ductwatch.solver.radars.sightings import Sighting
from tests.scenarios.days import Day, radar_tables_db, sure_and_wrong
from tests.scenarios.shipping import among
from tests.solver.radars.listening import ARRAYS, Hearing, Recording
from tests.solver.radars.signals import TUNING_HZ, sighted

_MISTAKEN_SHARE = 0.02
_DURATION_S = 45.0
_SHIPS, _HEARD_PULSES = 12, 60  # fewer pulses are not three passes of a beam


def near(cases: int, seed: int) -> None:
    rng = np.random.default_rng(seed)

    def seen(shape: object) -> Sighting:
        sighting = sighted(rng, rng.uniform(0, 100), rng.uniform(0, 360), shape=shape)
        gains = np.exp(rng.normal(0, 0.035, 30) + 1j * np.radians(rng.normal(0, 3, 30)))
        return replace(sighting, heard=sighting.heard * gains)

    far = []
    for number in range(4 * cases):
        field = draw_sea_case(rng, bool(number % 2), [TUNING_HZ]).bands[0].field
        far += [seen(lambda z, f=field, n=n: f.iq(z)[n]) for n in range(6)]
    ratios = [*map(nearer_fit_ratio, far)]
    print(f"15 to 80 km: {np.mean([*map(is_near, far)]):.1%} of {len(far)} are called near")
    print(f"one in 50 reaches a ratio of {np.quantile(ratios, 1 - _MISTAKEN_SHARE):.2f}")
    for range_m in (500, 1500, 3000, 5000, 7000, 9000, 11000):
        close = [
            seen(lambda z, h=height_m, r=range_m: two_ray_iq(TUNING_HZ, h, r, z))
            for height_m in rng.uniform(8, 40, 100)
        ]
        print(f"{range_m / 1e3:g} km: {np.mean([*map(is_near, close)]):.0%}")


def _spoofed(vessel: sim.Vessel) -> sim.Vessel:
    return replace(vessel, false_place=(vessel.bearing_deg, (vessel.range_m + 15e3) % 60e3 + 18e3))


def ranges(cases: int, seed: int) -> None:
    feeds = {"no AIS": lambda v: replace(v, ais=False), "true": lambda v: v, "false": _spoofed}
    with closing(AtlasStore(wait=True)) as atlases:
        for name, feed in feeds.items():
            rows, misses = [], []
            for number in range(1000 * seed, 1000 * seed + cases):
                day = Day(sim.drawn_air(number, layered=bool(number % 2)), number, 0.0)
                vessels = [feed(vessel) for vessel in sim.traffic(6, number)]
                simulator = sim.Simulator(among(day, vessels), number)
                update = invert_frames(simulator.frames(_DURATION_S), Settings(draws=9), atlases)
                if update["status"] != "ok":
                    continue
                truths = simulator.sightings(simulator.elapsed_s(update["time"])).values()
                for source in update["sources"]:
                    if (found := source["bearing_deg"]) is not None:
                        miss = min(abs(math.remainder(found - true, 360)) for true, _ in truths)
                        misses.append((miss, miss < 2 * source["bearing_error_deg"]))
                ranged = np.mean([source["range_m"] is not None for source in update["sources"]])
                tables = radar_tables_db(update, day.air)
                wrong = sure_and_wrong(update, day.air)
                rows.append([error_db(*tables), wrong, ranged, *held_cells(*tables)])
            errors_db, wrong, ranged, held, cells = np.transpose(rows)
            miss_deg, within = np.transpose(misses)
            print(
                f"{name:7} answered {len(rows)}/{cases}, ranged {ranged.mean():.0%}, error "
                f"{errors_db.mean():.2f} dB (median {np.median(errors_db):.2f}), held "
                f"{held.sum() / cells.sum():.0%}, sure and wrong {wrong.sum():.0f}; bearings: "
                f"median miss {np.median(miss_deg):.2f}, {within.mean():.0%} within two errors",
                flush=True,
            )


def arrays(cases: int, seed: int) -> None:
    for name, array in ARRAYS.items():
        rows, bearings = [], []
        for number in range(1000 * seed, 1000 * seed + cases):
            day = Day(sim.drawn_air(number, layered=bool(number % 2)), number, 0.0)
            scenario = replace(among(day, sim.traffic(_SHIPS, number)), array=array)
            hearing = Hearing(Recording.of(scenario, _DURATION_S, number))
            pulses, owners = Counter(hearing.recording.senders.values()), hearing.owners.values()
            heard = {vessel for vessel, count in pulses.items() if count >= _HEARD_PULSES}
            ranged, sent = hearing.ranges_right(), len(hearing.released)
            radars = len(heard), len(heard & set(owners)), len(owners) - len(set(owners))
            rows.append([*radars, sent, hearing.mixed, len(ranged), ranged.count(False)])
            bearings.append(hearing.misses_deg())
        total, used, extra, sent, mixed, with_range, wrong = np.sum(rows, axis=0)
        miss_deg, error_deg = np.hstack(bearings)
        words = "none"
        if len(miss_deg):
            within = np.mean(miss_deg < 2 * error_deg)
            words = f"median miss {np.median(miss_deg):.2f}, {within:.0%} within two errors"
        print(
            f"{name:15} used {used}/{total}, extra names {extra}, sweeps mixed {mixed / sent:.1%}, "
            f"ranged {with_range / sent:.0%} ({wrong} wrong); bearings: {words}",
            flush=True,
        )


def main() -> None:
    parts = {"near": near, "ranges": ranges, "arrays": arrays}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=" or ".join(parts))
    parser.add_argument("--cases", type=int, default=30)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    if unknown := set(options.parts) - parts.keys():
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    configure_logging("error", "console")
    with threadpool_limits(1):
        for name in options.parts:
            parts[name](options.cases, options.seed)


if __name__ == "__main__":
    main()
