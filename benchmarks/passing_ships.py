"""Calibration on six hours of passing ships, scored on fresh cases of the real sea.

Run it with `python -m benchmarks.passing_ships [TRIAL ...]`. It exits 1 if a limit is missed.
"""

import argparse
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ductwatch.adapters import simulator as sim
from ductwatch.adapters.errors import InputError
from ductwatch.adapters.messages.frame import Frame
from ductwatch.adapters.storage.atlas_store import AtlasStore
from ductwatch.adapters.tables.gains import read_gains, write_gains
from ductwatch.daemon.config.settings import Settings, load_settings
from ductwatch.daemon.offline.calibrate_ships import hear_traffic, learn_table, report_lines
from ductwatch.daemon.offline.evaluate_sea import (
    MAST_HEIGHTS_M,
    SeaScore,
    score_update,
    sea_frames,
    summarise,
)
from ductwatch.daemon.offline.files import SkippedFrames
from ductwatch.daemon.offline.invert import invert_frames
from ductwatch.daemon.receive.completion import FrameCompleter
from ductwatch.solver.arrays import Complexes
from ductwatch.solver.calibration.airs import AirChooser
from ductwatch.solver.calibration.fit import Fit
from ductwatch.solver.experiments.real_sea import RADAR_FREQUENCIES_HZ, SeaCase, draw_sea_case
from ductwatch.solver.looks.calibration import Calibration
from ductwatch.solver.looks.mounting import Mounting, Shade
from ductwatch.solver.physics import wavenumber_per_m

FREQUENCY_HZ = RADAR_FREQUENCIES_HZ[0]
PERFECT = sim.Array(tuple(MAST_HEIGHTS_M.tolist()))
FLAWED = replace(
    PERFECT,
    phase_error_deg=20,
    place_error_m=0.01,
    bend_m=0.05,
    echo_db=-15,
    shades=(sim.Shade(90, 270, 13),),
)
DURATION_S = 6 * 3600.0
SHIPS_AT_ONCE, STAY_S, FRAME_EVERY_S = 6, 1800.0, 360.0
YAW_DEG = 10.0  # stands in for the ships' own motion, which would take a new field for each frame
WITHIN_DB = 0.5  # of a perfect array
HARM_DB = 0.1
DRAWS = 9


@dataclass(frozen=True)
class Trial:
    array: sim.Array
    steady: bool  # one duct throughout, with ships to starboard only


TRIALS = {
    "changing": Trial(FLAWED, steady=False),
    "steady-perfect": Trial(PERFECT, steady=True),
    "steady-flawed": Trial(FLAWED, steady=True),
}


def traffic(trial: Trial, seed: int, duration_s: float = DURATION_S) -> sim.Simulator:
    """Ships with no aids come and go, heard from a rolling ship with an ordinary sensor."""
    rng, day = np.random.default_rng([seed, 7]), sim.day_at_sea(duration_s, seed=seed)
    steady, sources = sim.drawn_air(seed, layered=seed % 2 == 1), []
    for number, start_s in enumerate(np.arange(0, duration_s, STAY_S).tolist()):
        # An air of their own, so that the simulator solves for these ships alone.
        air = replace(steady if trial.steady else day(start_s + STAY_S / 2))
        shared = {"weather": air, "start_s": start_s, "stop_s": start_s + STAY_S}
        ships = sim.radars(
            SHIPS_AT_ONCE,
            1000 * seed + number,
            f"ship{number}-",
            interval_s=FRAME_EVERY_S,
            **shared,
        )
        span_deg = (YAW_DEG, 180 - YAW_DEG) if trial.steady else (0, 360)
        sources += [replace(ship, bearing_deg=rng.uniform(*span_deg)) for ship in ships]
    ship = sim.Ship(replace(sim.SEAS["slight"], yaw_deg=YAW_DEG))
    # A table takes in the sensor's bias, and the fresh cases have no sensor to share it.
    sensor = sim.ordinary_sensor(bias_deg=(0.0, 0.0), heading_noise_deg=0.5)
    return sim.Simulator(sim.Scenario(steady, sources, trial.array, ship, sensor), seed)


def calibrated(simulator: sim.Simulator, atlases: AtlasStore, path: Path) -> Settings | None:
    """The settings that name the new table, if one was written."""
    settings, frames = load_settings(None, {}), simulator.frames(DURATION_S)
    heard = hear_traffic(frames, settings, FrameCompleter(settings), SkippedFrames([path]))
    try:
        table = learn_table(heard, settings, atlases, None)
    except InputError as error:
        print(f"  {error}")
        return None
    print(*(f"  {line}" for line in report_lines(heard, table)), sep="\n")
    write_gains(path, table.bands, replace=True, mounting=table.mounting)
    return load_settings(None, {"array.gains_file": path})


def told_the_truth(simulator: sim.Simulator, path: Path) -> Settings:
    """With the best table there could be. It leaves the echoes, and the signal lost in shade."""
    array = simulator.scenario.array
    flaws, shades = sim.Flaws(replace(array, echo_db=None), np.random.default_rng(0)), []
    for shade in array.shades:
        loss_db = -20 * np.log10(abs(flaws.factors(FREQUENCY_HZ, shade.from_deg)))
        shades.append(Shade(round(shade.from_deg), round(shade.to_deg), loss_db.clip(0)))
    return with_table(simulator.gains, Mounting(simulator.flaws.places_m, tuple(shades)), path)


def told_the_lean(simulator: sim.Simulator, learnt: Path, path: Path) -> Settings:
    """With the learnt table, less the part of its error that is a straight line in height."""
    table, about_m = read_gains(learnt), MAST_HEIGHTS_M - MAST_HEIGHTS_M.mean()
    assert table.mounting
    gains = 1 / table.correction(FREQUENCY_HZ, len(about_m)).astype(complex)
    left, along = gains / simulator.gains, about_m / (about_m @ about_m)
    slope = np.angle(left / left.mean()) @ along
    tilts = (table.mounting.places_m - simulator.flaws.places_m) @ along
    lean = np.sqrt((slope / wavenumber_per_m(FREQUENCY_HZ)) ** 2 + tilts @ tilts / 2)
    print(f"  It leaves a lean of {np.degrees(lean):.3f} degrees, rms over the bearings.")
    mounting = Mounting(table.mounting.places_m - np.outer(tilts, about_m), table.mounting.shades)
    return with_table(gains * np.exp(-1j * slope * about_m), mounting, path)


def with_table(gains: Complexes, mounting: Mounting, path: Path) -> Settings:
    bands = [(FREQUENCY_HZ, Calibration(gains, np.zeros(len(gains)), gains != 0, 1.0))]
    write_gains(path, bands, replace=True, mounting=mounting)
    return load_settings(None, {"array.gains_file": path})


def fresh_cases(seed: int, count: int) -> list[SeaCase]:
    """Every other one has a layer."""
    draws = (np.random.default_rng([seed, 8, number]) for number in range(count))
    return [draw_sea_case(rng, n % 2 == 1, [FREQUENCY_HZ]) for n, rng in enumerate(draws)]


def heard_by(simulator: sim.Simulator | None, case: SeaCase, number: int) -> Iterator[Frame]:
    """Through that simulator's array, or a perfect one. The bearings and the noise are the same."""
    rng = np.random.default_rng([9, number])
    bearings_deg = rng.uniform(0, 360, len(case.bands[0].range_m))
    factors = (
        simulator.gains * simulator.flaws.factors(FREQUENCY_HZ, bearings_deg) if simulator else ()
    )
    frames = sea_frames(rng, case, factors=list(factors))
    for frame, bearing_deg in zip(frames, bearings_deg.tolist(), strict=True):
        yield replace(frame, bearing_deg=bearing_deg)


def score(
    simulator: sim.Simulator | None,
    settings: Settings,
    case: SeaCase,
    number: int,
    atlases: AtlasStore,
) -> SeaScore:
    frames = map(FrameCompleter(settings).complete, heard_by(simulator, case, number))
    update = invert_frames(frames, settings.model_copy(update={"draws": DRAWS}), atlases)
    return score_update(update, case)


def line(name: str, scores: list[SeaScore]) -> str:
    figures = summarise(scores)
    shares = (
        f"{key} {figures[key]:.0%}" for key in ("answered", "gross", "held", "sure_and_wrong")
    )
    return f"  {name:<13} {figures['error_db']:.2f} dB; {', '.join(shares)}"


def refit(seed: int, atlases: AtlasStore, airs: int = 12) -> None:
    """What the fit puts down to one steady air on a perfect array, by degree of polynomial."""
    settings, found = load_settings(None, {}), []
    for own in range(airs):
        frames = traffic(TRIALS["steady-perfect"], seed + own).frames(DURATION_S)
        (heard,) = hear_traffic(frames, settings, FrameCompleter(settings), SkippedFrames([Path()]))
        spec, glimpses = heard.band.coarse.spec, heard.gleaner.glimpses()
        assert glimpses
        chooser = AirChooser(spec, atlases.entries(spec), MAST_HEIGHTS_M, settings.options.any_air)
        fit = Fit(
            glimpses, MAST_HEIGHTS_M, np.zeros(len(MAST_HEIGHTS_M), int), chooser, mounts=True
        )
        fit.refine(6, airs=False)
        fit.refine(12)
        found += [term.values[0] for term in fit.air]
    print("_AIR_ERROR, as each degree shows it:", np.sqrt(np.mean(np.square(found), 0)).round(2))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trials", nargs="*", metavar="TRIAL", help=", ".join(TRIALS))
    parser.add_argument("--seed", type=int, default=100)
    parser.add_argument("--arrays", type=int, default=6, help="each is calibrated on its own day")
    parser.add_argument("--cases", type=int, default=48, help="which the arrays share out")
    parser.add_argument("--refit", action="store_true", help="measure the fit's constant instead")
    options, plain, missed = parser.parse_args(), load_settings(None, {}), False
    if set(options.trials) - set(TRIALS) or not 0 < options.arrays <= options.cases:
        parser.error(f"give trials among {', '.join(TRIALS)}, and a case or more for each array")
    if options.refit:
        with closing(AtlasStore(wait=True)) as atlases:
            refit(0, atlases)
        return 0
    cases = list(enumerate(fresh_cases(options.seed, options.cases)))
    with closing(AtlasStore(wait=True)) as atlases, tempfile.TemporaryDirectory() as folder:
        perfect = [score(None, plain, case, number, atlases) for number, case in cases]
        bare: dict[tuple[sim.Array, int], SeaScore] = {
            (PERFECT, number): each for number, each in enumerate(perfect)
        }
        for name in options.trials or TRIALS:
            print(name)
            trial, after, told = TRIALS[name], {}, defaultdict(list)
            for own in range(options.arrays):
                simulator = traffic(trial, options.seed + own)
                settings, aided = calibrated(simulator, atlases, path := Path(folder, "learnt")), {}
                if settings and not trial.steady:
                    aided["true lean"] = told_the_lean(simulator, path, Path(folder, "lean"))
                    aided["true table"] = told_the_truth(simulator, Path(folder, "true"))
                for number, case in cases[own :: options.arrays]:
                    if (key := (trial.array, number)) not in bare:
                        bare[key] = score(simulator, plain, case, number, atlases)
                    mended = settings and score(simulator, settings, case, number, atlases)
                    after[number] = mended or bare[key]
                    for arm, helped in aided.items():
                        told[arm].append(score(simulator, helped, case, number, atlases))
            arms = {
                "perfect": perfect,
                "as built": [bare[trial.array, number] for number, _ in cases],
                "calibrated": [after[number] for number, _ in cases],
                **told,
            }
            print(*(line(*arm) for arm in arms.items()), sep="\n")
            against, most_db = ("as built", HARM_DB) if trial.steady else ("perfect", WITHIN_DB)
            pairs = zip(arms["calibrated"], arms[against], strict=True)
            worse_db = np.array([ours.error_db - theirs.error_db for ours, theirs in pairs])
            error_db, holds = worse_db.std() / len(cases) ** 0.5, worse_db.mean() <= most_db
            print(
                f"  calibrated less {against}: {worse_db.mean():+.2f} dB, give or take "
                f"{error_db:.2f}; the limit is {most_db:+.1f}{'' if holds else ': MISSED'}",
                flush=True,
            )
            missed |= not holds
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
