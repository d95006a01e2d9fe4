"""Fits every tuned constant of `refined` again, on seeded draws from our own simulator.

python -m benchmarks.refit [--cases N] [--passes N] [--seed N] [--effort X] [--levels]

Each case is sampled once, with the evidence softened. Its airs are then reweighed under each
candidate, so candidates are compared on the same airs and small differences show. The score is the
continuous ranked probability score, which is least for an answer that is both sharp and honest: of
the own radars' loss in real air, and of M in the paper's. Half of the real airs have a layer, and
the prior is told so, or else the likelihood would be bent to make up for a layer's rarity. The
result is printed, to be put into solver/refined/tuning.py. `--levels` fits the constants of levels,
on plain antennas.
"""

import argparse
import os
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import asdict, dataclass, replace
from functools import cache, partial

import numpy as np
from scipy.special import ndtr

from benchmarks.sea_trial import Installation, simulator_for
from ductwatch.adapters import simulator
from ductwatch.adapters.host.workers import usable_cores
from ductwatch.adapters.messages.frame import Frame
from ductwatch.adapters.storage.atlas_store import AtlasStore
from ductwatch.daemon.config.settings import Settings
from ductwatch.daemon.offline.evaluate import worker_pool
from ductwatch.daemon.offline.evaluate_sea import SEA_EXPERIMENTS, SeaExperiment, seeded_case
from ductwatch.daemon.offline.invert import invert_frames
from ductwatch.daemon.pipeline import Pipeline
from ductwatch.solver.air.sea_air import NO_DUCT_BELOW_M
from ductwatch.solver.arrays import Floats, draw, shares_of
from ductwatch.solver.estimation.levels import level_terms
from ductwatch.solver.experiments.paper import (
    PAPER_FREQUENCY_HZ,
    PAPER_HEIGHTS_M,
    PAPER_NOISE_LEVEL,
    SCORED_HEIGHTS_M,
    draw_case,
    with_noise,
)
from ductwatch.solver.experiments.real_sea import MARGIN_DB, RADAR_FREQUENCIES_HZ, radar_table_db
from ductwatch.solver.observations.levels import LevelObservation
from ductwatch.solver.observations.looks import LookObservation
from ductwatch.solver.refined.consensus import tempered
from ductwatch.solver.refined.ensemble import Ensemble
from ductwatch.solver.refined.evidence import Evidence, Scorer, Term
from ductwatch.solver.refined.moves import strata_of
from ductwatch.solver.refined.posterior import Posterior
from ductwatch.solver.refined.prior import HEIGHTS_M, Airs
from ductwatch.solver.refined.refiner import ImmediateSampling, Moment, Summary
from ductwatch.solver.refined.sampler import Job
from ductwatch.solver.refined.shapes import EVAPORATION, TRILINEAR
from ductwatch.solver.refined.tuning import Tuning

# Each constant is tried this many times greater and smaller; a share, in its odds.
FACTORS = {
    "temperature": 1.2,
    "moving_weight": 1.3,
    "model_error_share": 2.0,
    "degrees_of_freedom": 2.5,
    "forgiven_directions": 1.6,
    "range_blur": 1.6,
    "coherent_trust": 1.25,
    "unplaced_trust": 1.6,
    "paper_odds": 2.0,
    "stray_odds": 4.0,
    "neighbour_share": 2.5,
    "anywhere_share": 4.0,
    "rank_tempering_power": 1.5,
}
LEVEL_FACTORS = {
    "fading_db": 1.6,
    "shadow_error_share": 1.6,
    "lobe_error_db": 1.6,
    "antenna_error_db": 1.3,
    "level_weight": 1.3,
    "unranged_weight": 1.5,
    "track_growth_power": 1.5,
}
LEVEL_EXPERIMENTS = {
    f"{air}-{name}": SeaExperiment(air == "layered", aids, 2, antennas)
    for air in ("ocean", "layered")
    for name, aids, antennas in (
        ("one", ("range", "weather"), simulator.Antennas((25.0,))),
        ("five", ("range", "weather"), simulator.Antennas()),
        ("five-bare", (), simulator.Antennas()),
    )
}
AT_SEA = SEA_EXPERIMENTS | LEVEL_EXPERIMENTS
SHARES = {"growth_power": 2.0, "coherent_share": 1.8, "incoherent_chance": 3.0}
PAPER_EXPERIMENTS = ("paper", "paper-varying", "paper-located", "paper-any-kind", "paper-ship")
SOFTENING = 1.25
KEPT_AIRS = 64  # of each posterior, whose radar tables are the slow part
SIGNIFICANCE = 2.0  # standard errors
LEAST_GAIN = 0.02  # the score does not show what a sharper likelihood costs the sampler
KIND_WEIGHT = 0.3  # of a nat of surprise at whether there is a layer, beside the usual score
# Over the 99th percentile. A ship's array is worse than these, and a few looks scatter more.
MISFIT_MARGIN = 1.9
TAIL_SHARE = 0.05  # of the true tops, that may lie on each side of an interval
CHANGE_SHARES = np.arange(0.03, 0.3, 0.01)  # air that changes by 15 % in 80 km gives the least
CHANGE_EVIDENCES = (3.0, 4.0, 5.0, 6.5, 8.0, 10.0)
FRONT_S, VOYAGE_S = 150.0, 180.0
STREAM = 1000  # added to the seed, so that `evaluate` never scores these cases


@dataclass(frozen=True)
class Trial:
    experiment: str
    evidence: Evidence
    airs: Airs
    log_weights: Floats  # under the prior
    predictions: Floats  # (airs, cells)
    truth: Floats
    true_top_m: float  # where M is least at the ship; NaN in the paper's air


class Kept(ImmediateSampling):
    """Keeps the last posterior."""

    posterior: Posterior | None = None

    def take(self) -> Summary | None:
        if summary := super().take():
            self.posterior = summary.posterior
        return summary


class NoSampling(ImmediateSampling):
    def offer(self, make: Callable[[], Job], moment: Moment) -> None:
        """A change of air is found without the sampler."""


@cache
def atlases(tuning: Tuning) -> AtlasStore:
    return AtlasStore(wait=True, tuning=tuning)


def paper_case(experiment: str, seed: int, number: int) -> tuple[list[Frame], Floats]:
    if experiment == "paper-ship":
        ship = simulator_for(Installation(), seed * STREAM + number)
        return list(ship.frames(22.0)), ship.air(0).profile(SCORED_HEIGHTS_M)
    rng = np.random.default_rng([seed, PAPER_EXPERIMENTS.index(experiment), number])
    case = draw_case(rng, PAPER_FREQUENCY_HZ, varying=experiment == "paper-varying")
    fields = with_noise(rng, case.field.iq(PAPER_HEIGHTS_M), PAPER_NOISE_LEVEL)
    frames = []
    for field, height_m in zip(fields / np.abs(fields).max(), case.source_heights_m, strict=True):
        samples = field[None].astype(np.complex64)
        frames.append(Frame(0.0, f"tx{len(frames)}", PAPER_FREQUENCY_HZ, samples, PAPER_HEIGHTS_M))
        if experiment == "paper-located":
            range_m, height_m = rng.normal([case.range_m, height_m], [100, 0.3])
            frames[-1] = replace(frames[-1], range_m=range_m, source_height_m=height_m)
    return frames, case.true_m_units


def make_trial(seed: int, effort: float, experiment: str, number: int) -> Trial | None:
    if experiment in AT_SEA:
        case, frames = seeded_case(AT_SEA[experiment], seed, number)
    else:
        frames, truth = paper_case(experiment, seed, number)
    any_kind = experiment in (*AT_SEA, "paper-any-kind")
    sampling, warmer = Kept(seed, effort), SOFTENING * Tuning().temperature
    soft = Tuning(temperature=warmer, duct_change_share=0, layer_change_share=0)
    weights = "level_weight", "unranged_weight"
    soft = replace(soft, **{name: getattr(soft, name) / SOFTENING**2 for name in weights})
    settings = (
        Settings(refined={"layer_chance": 0.5}) if any_kind else Settings(kinds=("trilinear",))
    )
    invert_frames(frames, settings, atlases(soft), sampling=sampling)
    if (posterior := sampling.posterior) is None:
        return None
    # An unlikely stratum keeps some airs, so that a candidate can raise its odds.
    evidence, strata = posterior.evidence, strata_of(posterior.airs)
    order, masses = np.argsort(strata), np.bincount(strata, posterior.weights)[strata] + 1e-30
    drawn = order[draw((posterior.weights / np.sqrt(masses))[order], KEPT_AIRS)]
    rows, copies = np.unique(drawn, return_counts=True)
    airs, tables = posterior.airs[rows], posterior.m_units[rows]
    fit = evidence.log_likelihood(Ensemble.of(airs, evidence.prior.paper, evidence.bands))
    log_weights = np.log(copies * np.sqrt(masses[rows])) - fit
    if experiment in AT_SEA:
        predictions = np.array([radar_table_db(HEIGHTS_M, m, case.wave_rms_m) for m in tables])
        predictions, truth = predictions.reshape(len(rows), -1), case.truth_db.ravel()
    else:
        predictions = np.array([np.interp(SCORED_HEIGHTS_M, HEIGHTS_M, m) for m in tables])
        if any_kind:  # a surface layer's drop in the lowest metre cannot be seen
            predictions, truth = (
                m[..., 4:] - m[..., 4:].mean(-1)[..., None] for m in (predictions, truth)
            )
    top_m = case.duct_top_m if experiment in AT_SEA else np.nan
    return Trial(experiment, evidence, airs, log_weights, predictions, truth, top_m)


def retuned(trial: Trial, tuning: Tuning) -> Evidence:
    evidence, before = trial.evidence, trial.evidence.tuning
    looks = [t.source for t in evidence.terms if isinstance(t.observation, LookObservation)]
    bands = {band: replace(band, tuning=tuning) for band in evidence.bands}

    def look_weight(each: Tuning) -> float:
        still = float(tempered(np.ones(len(looks)), np.array(looks), each)[0])
        return still * each.moving_weight if trial.experiment == "paper-ship" else still

    observed = [replace(o, band=bands[o.band]) if o.band else o for o, _, _ in evidence.terms]
    pairs = list(zip(evidence.terms, observed, strict=True))
    levels = {term.source: own for term, own in pairs if isinstance(own, LevelObservation)}
    weights = {term.source: term.weight for term in level_terms(levels)}
    terms, floors = [], dict(evidence.stray_floors)
    for (_, source, weight), observation in pairs:
        scale = weights[source] / weight if source in weights else 1.0
        if isinstance(observation, LookObservation):
            scale = look_weight(tuning) / look_weight(before)
        if observation.band:
            alone = evidence.stray_floors[source] - np.log(before.stray_odds)
            floors[source] = scale * alone + np.log(tuning.stray_odds)
        terms.append(Term(observation, source, scale * weight))
    return Evidence(terms, evidence.prior, tuning, floors)


def score_trial(candidates: list[Tuning], trial: Trial) -> Floats:
    """For each candidate: the score, the median's error, the share held, the surprise at the
    kind, and the misfit. Then, if the kind is right, the top's rank by CHANGE_SHARES."""
    ensembles: dict[tuple[float, float], Ensemble] = {}
    order = trial.predictions.argsort(axis=0)
    misses = np.take_along_axis(trial.predictions, order, axis=0) - trial.truth
    cells, rows = np.arange(len(trial.truth)), []
    for tuning in candidates:
        evidence, key = (
            retuned(trial, tuning),
            (tuning.neighbour_share, tuning.anywhere_share),
        )
        if key not in ensembles:
            ensembles[key] = Ensemble.of(trial.airs, evidence.prior.paper, evidence.bands)
        bands = dict(zip(evidence.bands, ensembles[key].bands.values(), strict=True))
        ensemble = replace(ensembles[key], bands=bands)
        new, old = (
            evidence.prior.family_odds(t.paper_odds) for t in (tuning, trial.evidence.tuning)
        )
        odds = (new / old)[trial.airs.family]
        weights = shares_of(trial.log_weights + np.log(odds) + evidence.log_likelihood(ensemble))
        below = weights[order].cumsum(axis=0)
        score = 2 * weights[order] * misses * ((misses > 0) - below + weights[order] / 2)
        low, middle, high = (misses[(below >= p).argmax(axis=0), cells] for p in (0.05, 0.5, 0.95))
        margin = MARGIN_DB * (trial.experiment in AT_SEA) + 1e-3
        held = np.mean((low <= margin) & (high >= -margin))
        outlying = 0.0
        if not rows:
            outlying = np.exp(
                Scorer(ensemble).misses(evidence, weights).get(LookObservation.kind, 0)
            )
        kind = EVAPORATION if trial.experiment.startswith("ocean") else TRILINEAR
        layer = weights @ (ensemble.shapes.kind == TRILINEAR)
        surprise = -np.log(max(layer if kind == TRILINEAR else 1 - layer, 0.01))
        within, ranks = weights * (ensemble.shapes.kind == kind), np.nan * CHANGE_SHARES
        if within.sum() > 0.5 and trial.true_top_m > NO_DUCT_BELOW_M:
            above = np.log(trial.true_top_m / np.maximum(ensemble.shapes.least_m, 1))
            ranks = ndtr(above / CHANGE_SHARES[:, None]) @ within / within.sum()
        error = np.abs(middle).mean()
        rows.append((score.sum(axis=0).mean(), error, held, surprise, outlying, *ranks))
    return np.array(rows)


def neighbours(tuning: Tuning, *, levels: bool) -> Iterable[tuple[str, float]]:
    for name, factor in (LEVEL_FACTORS if levels else FACTORS | SHARES).items():
        for step in (1 / factor, factor):
            value = getattr(tuning, name)
            moved = value * step / (1 - value + value * step) if name in SHARES else value * step
            yield name, float(f"{moved:.2g}")


def improve(pool: Executor, trials: list[Trial], tuning: Tuning) -> Tuning:
    """One pass. Of the moves that are clearly better, it makes as many as help together."""
    names = np.array([trial.experiment for trial in trials])

    def gains(candidates: list[Tuning]) -> tuple[Floats, Floats, Floats]:
        table = np.array(list(pool.map(partial(score_trial, [tuning, *candidates]), trials)))
        usual = np.array([table[names == name, 0, 0].mean() for name in names])
        relative = (table[:, :1, 0] - table[:, 1:, 0]) / usual[:, None]
        relative += KIND_WEIGHT * (table[:, :1, 3] - table[:, 1:, 3])
        return relative.mean(axis=0), relative.std(axis=0) / np.sqrt(len(trials)), table[:, 0]

    moves = list(neighbours(tuning, levels=names[0] in LEVEL_EXPERIMENTS))
    gain, error, table = gains([replace(tuning, **{name: value}) for name, value in moves])
    for name in dict.fromkeys(names):
        score, miss, held = table[names == name, :3].mean(axis=0)
        print(f"  {name:16} score {score:.3f}, error {miss:.2f}, 90 % interval held {held:.2f}")
    candidates = [tuning]
    for index in np.argsort(-gain):
        name, value = moves[index]
        print(f"  {name} = {value:g}: {gain[index]:+.2%} +- {error[index]:.2%}")
        if gain[index] > max(SIGNIFICANCE * error[index], LEAST_GAIN):
            candidates.append(replace(candidates[-1], **{name: value}))
    return candidates[int(gains(candidates)[0].argmax())]


def fit_warnings_and_intervals(pool: Executor, trials: list[Trial], tuning: Tuning) -> Tuning:
    table = np.array(list(pool.map(partial(score_trial, [tuning]), trials)))[:, 0]
    ratio = round(float(MISFIT_MARGIN * np.percentile(table[:, 4], 99)), 1)
    tuning = replace(tuning, unexplained_ratio=ratio)
    for name, air in (("duct_change_share", "ocean"), ("layer_change_share", "layered")):
        ranks = table[[trial.experiment.startswith(air) for trial in trials], 5:]
        ranks = ranks[~np.isnan(ranks[:, 0])]
        missed = np.array([ranks < 0.05, ranks > 0.95]).mean(axis=1).T
        least = int(np.append(missed.mean(axis=1)[:-1] <= TAIL_SHARE, True).argmax())
        tuning = replace(tuning, **{name: round(float(CHANGE_SHARES[least]), 2)})
        print(f"  {name}: of {len(ranks)} tops, {missed[least].round(3)} lie below and above")
    return tuning


def first_changes(seed: int, number: int) -> list[float]:
    """On one voyage into a front: when each of CHANGE_EVIDENCES first declares a change."""
    before = simulator.drawn_air(seed + number, layered=number % 2 == 1)
    after = simulator.drawn_air(seed + number + STREAM, layered=number % 2 == 0)
    scenario = simulator.Scenario(
        simulator.front(before, after, FRONT_S),
        simulator.radars(6, seed + number),
        ship=simulator.Ship(speed_m_per_s=10),
    )
    feed = simulator.Simulator(scenario, seed)
    frames = [(feed.elapsed_s(frame.time), frame) for frame in feed.frames(VOYAGE_S)]

    def first_change_s(evidence: float) -> float:
        tuning, now_s = Tuning(change_evidence=evidence), 0.0
        pipeline = Pipeline(Settings(), atlases(tuning), clock=lambda: now_s, sampling=NoSampling())
        for count, (now_s, frame) in enumerate(frames):
            pipeline.add(frame, now_s)
            if count % 3 == 0 and pipeline.update()["change"]:
                return now_s
        return np.inf

    return [first_change_s(evidence) for evidence in CHANGE_EVIDENCES]


def fit_change(pool: Executor, seed: int, voyages: int) -> float:
    """One step above the least evidence that steady air never reached."""
    times_s = np.array(list(pool.map(partial(first_changes, seed), range(voyages))))
    false, found = (times_s < FRONT_S).sum(axis=0), np.isfinite(times_s).sum(axis=0)
    for evidence, wrong, right in zip(CHANGE_EVIDENCES, false, found - false, strict=True):
        print(f"  change_evidence = {evidence:g}: {right} of {voyages} fronts, {wrong} false")
    return CHANGE_EVIDENCES[min(np.count_nonzero(false) + 1, len(CHANGE_EVIDENCES) - 1)]


def make_trials(
    pool: Executor, seed: int, cases: int, effort: float, *, levels: bool
) -> list[Trial]:
    with closing(AtlasStore(wait=True)) as store:
        for frequency_hz in () if levels else (PAPER_FREQUENCY_HZ, *RADAR_FREQUENCIES_HZ):
            store.entries(
                Settings().options.atlas_spec(frequency_hz, PAPER_HEIGHTS_M.max(), fine=True)
            )
    wanted = [
        (name, number)
        for name in (LEVEL_EXPERIMENTS if levels else (*PAPER_EXPERIMENTS, *SEA_EXPERIMENTS))
        for number in range(cases // 2 if name.endswith("both") else cases)
    ]
    return [
        each
        for each in pool.map(partial(make_trial, seed, effort), *zip(*wanted, strict=True))
        if each
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=40, help="of each experiment")
    parser.add_argument("--passes", type=int, default=3)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--effort", type=float, default=0.6)
    parser.add_argument("--levels", action="store_true")
    args = parser.parse_args()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for the workers
    seed, tuning = STREAM + args.seed, Tuning()
    with worker_pool(usable_cores()) as pool:
        trials = make_trials(pool, seed, args.cases, args.effort, levels=args.levels)
        for number in range(args.passes):
            print(f"Pass {number + 1}: what each move gains", flush=True)
            before, tuning = tuning, improve(pool, trials, tuning)
            if tuning == before:
                break
        if not args.levels:
            tuning = fit_warnings_and_intervals(pool, trials, tuning)
            tuning = replace(
                tuning, change_evidence=fit_change(pool, seed, max(args.cases // 2, 1))
            )
    for name, value in asdict(tuning).items():
        shipped = getattr(Tuning(), name)
        print(f"{name}: float = {value:g}" + f"  # was {shipped:g}" * (value != shipped))


if __name__ == "__main__":
    main()
