"""Whether the sampler's odds and intervals mean what they say.

python -m benchmarks.calibration [--cases N] [--effort X] [--seed N]

Each air is drawn from the prior, and its looks from the likelihood's own law. The truth's rank
among the draws must then be uniform, and a kind that is given 80 % must be right that often. A
tempered likelihood is the law of no data, so the constants that temper it are set to do nothing.
This tests the sampler, and `ductwatch evaluate` the model. It exits 1 if a limit is missed.
"""

import argparse
import os
import sys
from functools import cache, partial

import numpy as np
from scipy.stats import binomtest, kstest

from benchmarks.load import Report
from ductwatch.adapters.host.workers import usable_cores
from ductwatch.adapters.storage.atlas_store import AtlasStore
from ductwatch.daemon.offline.evaluate import worker_pool
from ductwatch.daemon.offline.evaluate_sea import MAST_HEIGHTS_M
from ductwatch.solver.arrays import Complexes, power, unit_rows
from ductwatch.solver.estimation.bands import Band, Options, ReceivingArray
from ductwatch.solver.experiments.real_sea import RADAR_FREQUENCIES_HZ
from ductwatch.solver.observations.looks import LookObservation, placed
from ductwatch.solver.refined.atlas import Place
from ductwatch.solver.refined.ensemble import BandFields, Ensemble, ReducedBand
from ductwatch.solver.refined.evidence import Evidence, Scorer, Term
from ductwatch.solver.refined.odds import Prior
from ductwatch.solver.refined.prior import HEIGHTS_M, LATENT_SIZE, Airs
from ductwatch.solver.refined.sampler import Job, Sampler, at_ship
from ductwatch.solver.refined.screen import ArrayAtlas, Screen
from ductwatch.solver.refined.tuning import Tuning

PLAIN = Tuning(degrees_of_freedom=1e-3, forgiven_directions=0, coherent_trust=1, unplaced_trust=1)
PRIOR = Prior()
LOOKS, NOISE_SHARE = 4, 0.05  # untempered, these tell about as much as six real ones
CHANCES = {"60 %": (0.5, 0.7), "80 %": (0.7, 0.9), "95 %": (0.9, 1.01)}
LEAST_P = 0.01


@cache
def atlas() -> ArrayAtlas:
    request = Band(ReceivingArray(MAST_HEIGHTS_M), RADAR_FREQUENCIES_HZ[0], Options()).fine
    return AtlasStore(wait=True, tuning=PLAIN).get([request])[request]


def draw_look(rng: np.random.Generator, band: ReducedBand, heard: BandFields) -> LookObservation:
    """From a source of unknown place, in the first air of `heard`."""

    def pick(shares: np.ndarray) -> int:
        return int(rng.choice(len(shares), p=shares.astype(float) / shares.sum(dtype=float)))

    def white(count: int) -> Complexes:
        return rng.standard_normal(2 * count).view(complex)

    _, by_zone, predicted = placed(band, Place(), heard)
    assert predicted
    zone, share = pick(by_zone[0]), band.tuning.coherent_share
    powers, floor = heard.powers[0, zone], band.disturbance(NOISE_SHARE) / band.rank
    if rng.random() < band.tuning.incoherent_chance:
        field = np.sqrt(powers + floor) * white(band.rank)
    else:
        own = predicted[0][0, zone].reshape(-1, band.rank)[pick(predicted[1][zone])]
        own = own * np.sqrt(share / (power(own).sum() + heard.scattered[0, zone] / (1 - share)))
        field = np.sqrt((1 - share) * powers + floor) * white(band.rank) + own * white(1)
    reduced = unit_rows(field[None] @ heard.shapes[0, zone].conj().T).astype(np.complex64)
    return LookObservation(band, reduced, np.ones((1, 1)), NOISE_SHARE, Place())


def trial(seed: int, effort: float, number: int) -> list[float]:
    """The true top's rank, that of M's rise, the effective airs, the true kind, and the odds."""
    rng, band = np.random.default_rng([seed, number]), atlas().band
    odds = PRIOR.family_odds(PLAIN.paper_odds)
    airs = Airs(rng.choice(len(odds), 1, p=odds / odds.sum()), rng.normal(size=(1, LATENT_SIZE)))
    heard = BandFields.of(band, airs, Ensemble.of(airs, PRIOR.paper).m_units)
    terms = [Term(draw_look(rng, band, heard), source) for source in range(LOOKS)]
    evidence, screen = Evidence(terms, PRIOR, PLAIN), Screen.of([atlas()], PRIOR)
    job = Job(evidence, screen.log_prior, Scorer(screen).tally(evidence).total())
    posterior = Sampler(number, effort).run(job)
    truth = at_ship(airs, evidence, rng)

    def rank(drawn: np.ndarray, true: float) -> float:
        return float(posterior.weights @ ((drawn < true) + rng.random() * (drawn == true)))

    low, high = HEIGHTS_M.searchsorted([10, 30])
    rises = [each.m_units[:, high] - each.m_units[:, low] for each in (posterior, truth)]
    return [
        rank(posterior.shapes.least_m, truth.shapes.least_m[0]),
        rank(rises[0], rises[1][0]),
        posterior.effective_airs,
        truth.shapes.kind[0],
        *posterior.probability.values(),
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=300)
    parser.add_argument("--effort", type=float, default=1.0)
    parser.add_argument("--seed", type=int, default=0)
    options, report = parser.parse_args(), Report()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for the workers
    atlas()  # so that it is built once
    with worker_pool(usable_cores()) as pool:
        run = partial(trial, options.seed, options.effort)
        table = np.array(list(pool.map(run, range(options.cases))))
    print(f"{options.cases} airs; the median run had {np.median(table[:, 2]):.0f} effective ones")
    for name, ranks in (("the top", table[:, 0]), ("M's rise from 10 to 30 m", table[:, 1])):
        p = kstest(ranks, "uniform").pvalue
        tenths = np.histogram(ranks.clip(0, 1), 10, (0, 1))[0]
        held = np.mean(abs(ranks - 0.5) < 0.45)
        found = f"ranks {tenths}, held {held:.0%}, p = {p:.2f}"
        report.line(name, found, f"uniform at p over {LEAST_P}", p > LEAST_P)
    given = table[:, 4:]
    right = table[:, [3]] == np.arange(given.shape[1])
    for name, (low, high) in CHANCES.items():
        if (within := (low <= given) & (given < high)).any():
            count, mean = int(within.sum()), float(given[within].mean())
            p = binomtest(int(right[within].sum()), count, min(mean, 1)).pvalue
            found = f"{count} were given {mean:.0%}, and {right[within].mean():.0%} were right"
            report.line(f"kinds near {name}", found, f"alike at p over {LEAST_P}", p > LEAST_P)
    return int(report.missed)


if __name__ == "__main__":
    sys.exit(main())
