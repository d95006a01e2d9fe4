"""Finds the flaws that an array's sources share: steps of phase, shade, and a bend.

Each is a few numbers, so it is fitted and undone, where an element's own error only blurs the
answer. Any one look could pass a flaw off as other air. All of them together cannot.
"""

import math
from collections import deque
from collections.abc import Callable, Generator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ductwatch.solver.arrays import Floats, log_sum, shares_of
from ductwatch.solver.estimation.analysis import LookAnalysis
from ductwatch.solver.estimation.bands import Band, Findings
from ductwatch.solver.estimation.sources import TimedLook, looks_by_source
from ductwatch.solver.estimation.weighing import WeightedLooks
from ductwatch.solver.looks.flatness import is_tall
from ductwatch.solver.looks.groups import find_steps
from ductwatch.solver.refined.odds import Prior
from ductwatch.solver.refined.screen import LEAN_SPREAD_LOG_PRIOR, TYPICAL_AIRS, Screen, Shades

# It pauses after each look, so that no live update pays for more, and ends with what it has found.
_Fit = Generator[None, None, Findings]
_Stage = Callable[[Band, Sequence[TimedLook], WeightedLooks], _Fit]

_REST_S = 30.0
_MOST_SOURCES, _MOST_STEP_SOURCES = 8, 4
_BEND_AIRS = 150
_WORTH_CHANCE = 0.4  # a flaw that is less likely is left out

_SHADE_CHANCE = 0.15  # that an array has any; then each source is as likely shaded as not
_SHADE_TOPS = np.linspace(0.1, 0.5, 5)  # as shares of the array's length
_SHADE_LOSSES_DB = (6.0, 12.0)
_SHADE_EDGE_M = 0.8  # about a Fresnel zone, some metres behind the obstacle
_SHADES_KEPT = 3
_NAMED_CHANCE = 0.9

_BEND_CHANCE = 0.3
_BEND_M = 0.04  # rms each way, of a mast's top in wind and sun
_CURVE_RADIANS = 0.2  # rms over the array, between the curves that are tried
_CURVES, _BENDS_PER_CURVE = np.arange(-3, 4), 4
_LEAN_REACH = math.radians(0.4)
_MOVED_VARIANCES, _SHARPER = 4.0, 2.0  # a new bend has every look weighed again


class FlawSearch:
    def __init__(self) -> None:
        self._waiting: deque[tuple[Band, _Stage]] = deque()
        self._running: tuple[Band, _Fit] | None = None
        self._begun_s, self._sources = -math.inf, 0

    def begin(self, looks: Sequence[TimedLook], prior: Prior, now_s: float | None) -> None:
        """A new search, if one is due."""
        sources = {timed.source for timed in looks}
        due = now_s is None or now_s - self._begun_s >= _REST_S
        more = self._sources < min(len(sources), _MOST_SOURCES)
        if (due or more) and not (self._waiting or self._running):
            self._begun_s, self._sources = now_s or 0.0, len(sources)
            bands = dict.fromkeys(timed.source.band for timed in looks)
            stages: list[_Stage] = [_steps, partial(_shade, prior), _bend]
            self._waiting.extend((band, stage) for stage in stages for band in bands)

    def advance(self, looks: Sequence[TimedLook], weighted: WeightedLooks, *, whole: bool) -> bool:
        """By one look, or by the `whole` search. It stops when a band's findings have changed, and
        says so, since the looks must then be weighed again."""
        while self._running or self._waiting:
            if not self._running:
                band, stage = self._waiting.popleft()
                self._running = (
                    band,
                    stage(band, [t for t in looks if t.source.band is band], weighted),
                )
            band, fit = self._running
            try:
                next(fit)
                if not whole:
                    return False
            except StopIteration as end:
                before, band.findings, self._running = band.findings, end.value, None
                if band.findings is not before:
                    return True
        return False


def _fullest(looks: Sequence[TimedLook], most: int) -> list[LookAnalysis]:
    """One for each of the sources that were heard last."""
    own = looks_by_source(sorted(looks, key=lambda timed: -timed.last_s)).values()
    return [max(each, key=lambda timed: timed.novelty).analysed for each in own][:most]


def _steps(band: Band, looks: Sequence[TimedLook], _: WeightedLooks) -> _Fit:
    findings, smooth = band.findings, band.conditioner.smooth
    chosen = sorted(_fullest(looks, _MOST_SOURCES), key=lambda look: look.own_noise_share)
    if not (band.coherent and smooth.dense and chosen):
        return findings
    steps_m: tuple[float, ...] = ()
    if findings.steps_m or any(look.error_share for look in chosen):
        fields = np.array([look.unjoined for look in chosen[:_MOST_STEP_SOURCES]])
        steps_m = find_steps(fields, smooth, band.array.heights_m)
        yield
    return findings if steps_m == findings.steps_m else replace(findings, steps_m=steps_m)


def _scanned(
    looks: Sequence[TimedLook], weighted: WeightedLooks
) -> tuple[list[LookAnalysis], float]:
    """The looks to fit to, as they are just now, and what each counts for."""
    scanned = [timed for timed in looks if timed in weighted.tempering]
    chosen = [replace(look) for look in _fullest(scanned, _MOST_SOURCES)]
    total = sum(weighted.tempering[timed] for timed in scanned)
    return chosen, total / max(len(looks_by_source(scanned)), 1)


def _counted(look: LookAnalysis, fits: Floats, weight: float, log_prior: Floats) -> Floats:
    """Log-likelihoods (..., airs), weighted, and no lower than a stray's."""
    assert look.scan and look.atlas
    alone = log_sum(weight * look.scan.log_likelihood[:, :TYPICAL_AIRS] + log_prior).max()
    floor = alone + math.log(look.atlas.band.tuning.stray_odds)
    return np.asarray(np.maximum(np.float32(weight) * fits, np.float32(floor)))


def _shade(prior: Prior, band: Band, looks: Sequence[TimedLook], weighted: WeightedLooks) -> _Fit:
    findings, heights_m = band.findings, band.array.heights_m
    chosen, weight = _scanned(looks, weighted)
    if len(chosen) < 2 or not is_tall(heights_m):
        return findings
    tops_m = np.tile(heights_m.min() + _SHADE_TOPS * np.ptp(heights_m), len(_SHADE_LOSSES_DB))
    losses = np.repeat(1 - 10 ** (-np.array(_SHADE_LOSSES_DB) / 20), len(_SHADE_TOPS))
    below = (1 - np.tanh((heights_m - tops_m[:, None]) / (2 * _SHADE_EDGE_M))) / 2
    factors = np.vstack([np.ones(len(heights_m)), 1 - losses[:, None] * below])
    joint = yield from _shaded(chosen, factors, weight, _first(weighted.without_looks))
    odds = [1 - _SHADE_CHANCE, *[_SHADE_CHANCE / len(tops_m)] * 2 * len(tops_m)]
    evidence = log_sum(joint) + np.log(odds)
    # What all sources share may be the air's doing, so it is allowed for but not named.
    named = shares_of(evidence)[1 : len(factors)].sum() >= _NAMED_CHANCE
    evidence = evidence[: len(factors)]
    kept = 1 + np.argsort(-evidence[1:])[:_SHADES_KEPT]
    suspected = not named and 1 - shares_of(evidence)[0] >= _WORTH_CHANCE
    if suspected and not any(look.mostly_errors for look in chosen):
        # For clean looks the typical airs lie so far apart that shade can stand in for one that
        # they lack. All the airs take too long to be asked every time.
        every = Screen.of([look.atlas for look in chosen if look.atlas], prior).log_prior
        joint = yield from _shaded(chosen, factors[[0, kept[0]]], weight, every)
        without, with_shade, _ = log_sum(joint) - log_sum(joint[:, :TYPICAL_AIRS])
        evidence[0] += without - with_shade
    chances = shares_of(evidence)
    if 1 - chances[0] < _WORTH_CHANCE:
        return replace(findings, shades=None, shade_top_m=None) if findings.shades else findings
    same = findings.shades and (findings.shades.factors == factors[kept[0]]).all(axis=1).any()
    if same and named == (findings.shade_top_m is not None):
        return findings
    shaded = (1 - chances[0]) / 2 * chances[kept] / chances[kept].sum()
    shades = Shades(factors[[0, *kept]], np.array([1 - shaded.sum(), *shaded]))
    top_m = float(tops_m[kept[0] - 1]) if named else None
    return replace(findings, shades=shades, shade_top_m=top_m)


def _shaded(
    chosen: list[LookAnalysis], factors: Floats, weight: float, log_prior: Floats
) -> Generator[None, None, Floats]:
    """Log-posteriors, (cases, airs). No source is shaded, as the first factors have it; or any may
    be, by each of the others in turn; or all are."""
    each = np.eye(len(factors), dtype=np.float32)
    mixing, typical = np.vstack([(each + each[0]) / 2, each[1:]]), _first(log_prior)
    joint = log_prior + LEAN_SPREAD_LOG_PRIOR[:, None].astype(np.float32)
    for look in chosen:
        fits = look.fit_shaded(factors, mixing, len(log_prior))
        joint = joint + _counted(look, fits, weight, typical)
        yield
    return np.asarray(np.logaddexp.reduce(joint, axis=1))


def _first(log_prior: Floats) -> Floats:
    return np.asarray(log_prior[:TYPICAL_AIRS] - log_sum(log_prior[:TYPICAL_AIRS]))


def _bend(band: Band, looks: Sequence[TimedLook], weighted: WeightedLooks) -> _Fit:
    findings, mast = band.findings, band.conditioner.bends
    facing = [timed for timed in looks if timed.analysed.geometry.facing.any()]
    chosen, weight = _scanned(facing, weighted)
    if len(chosen) < 3 or not (band.phased and is_tall(band.array.heights_m)):
        return findings  # two numbers can give two sources any bends
    # Two elements show no curve at all, but the lean still tells.
    curves_m = _CURVES * _CURVE_RADIANS / max(mast.radians_per_m, _CURVE_RADIANS / (2 * _BEND_M))
    axis_m = np.linspace(curves_m[0], curves_m[-1], (len(curves_m) - 1) * _BENDS_PER_CURVE + 1)
    step_m = axis_m[1] - axis_m[0]
    trials_m = np.stack(np.meshgrid(axis_m, axis_m), axis=-1).reshape(-1, 2)
    trials_m = trials_m[np.hypot(*trials_m.T) <= min(axis_m[-1], 3 * _BEND_M + step_m)]
    nearness = shares_of(-0.5 * np.square(trials_m / _BEND_M).sum(axis=1))
    # A motion sensor's bias gives the same leans as a bend, with no curve.
    biased = _BEND_CHANCE * any(look.geometry.direction.any() for look in chosen)
    unbent = biased * nearness + (1 - _BEND_CHANCE - biased) * (nearness == nearness.max())
    prior = np.array([_BEND_CHANCE * nearness, unbent + 1e-30])

    log_prior = _first(weighted.without_looks)
    scans = np.array([look.scan.log_likelihood[:, :TYPICAL_AIRS] for look in chosen if look.scan])
    # The likeliest with any lean, since a bend is mostly a lean.
    airs = np.argsort(-(weight * scans.sum(axis=0) + log_prior).max(axis=0))[:_BEND_AIRS]
    joint = log_prior[airs] + LEAN_SPREAD_LOG_PRIOR[:, None].astype(np.float32)
    for look in chosen:
        fits = _counted(look, look.fit_bent(curves_m, axis_m, _LEAN_REACH, airs), weight, log_prior)
        place = (trials_m @ look.geometry.facing - axis_m[0]) / step_m
        below = np.clip(place.astype(int), 0, len(axis_m) - 2)
        beyond = (place - below).astype(np.float32)[:, None, None]
        joint = joint + (1 - beyond) * fits[:, below] + beyond * fits[:, below + 1]
        yield
    bent, straight = log_sum(log_sum(joint)) + np.log(prior)
    if log_sum(bent) - log_sum(straight) < math.log(_WORTH_CHANCE / (1 - _WORTH_CHANCE)):
        return (
            replace(findings, bend_m=(0.0, 0.0), bend_covariance=None)
            if any(findings.bend_m)
            else findings
        )
    shares = shares_of(np.logaddexp(bent, straight))
    away_m = trials_m - (bend_m := shares @ trials_m)
    covariance = (away_m.T * shares) @ away_m + step_m**2 / 12 * np.eye(2)
    if (old := findings.bend_covariance) is not None:
        moved_m = bend_m - findings.bend_m
        near = moved_m @ np.linalg.solve(covariance, moved_m) < _MOVED_VARIANCES
        if near and old.trace() < _SHARPER * covariance.trace():
            return findings
    return replace(findings, bend_m=tuple(bend_m.tolist()), bend_covariance=covariance)
