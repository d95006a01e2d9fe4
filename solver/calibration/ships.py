"""Calibration on passing ships: fit the array's errors, and try them on held-out ships."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ductwatch.solver.arrays import Complexes, Flags, Floats, Integers
from ductwatch.solver.calibration.airs import AirChooser
from ductwatch.solver.calibration.fit import Fit
from ductwatch.solver.calibration.glimpses import Glimpses
from ductwatch.solver.calibration.likelihood import Likelihood
from ductwatch.solver.calibration.shade import Sector
from ductwatch.solver.looks.mounting import MOST_SHADE_DB, Mounting, Shade

LEAST_SHIPS = 12  # three for each part that is held out
_FOLDS = 4
_LEAST_SPREAD = 0.04  # the least variance of the bearings' unit vectors: an even arc of 140 degrees
_SIGNIFICANCE = 3.0  # standard errors, over the ships
_LEAST_GAIN = 0.1  # in log-likelihood; a table that holds only a trace of the air gains less
_MOST_UNEXPLAINED = 0.25  # more than any mast's echoes: the fit has failed, or these are no ships
_NEPER_DB = 20 / math.log(10)


class Unlearnable(Exception):
    """It says why, in words for the user."""


@dataclass(frozen=True)
class Trial:
    """How ships that were held out fare, without the new table and with it."""

    ships: int
    better: int
    unexplained: tuple[float, float]  # the median ship's share of power
    sureness: float  # that the mean gain in log-likelihood is worth having, in standard errors


@dataclass(frozen=True)
class Learnt:
    gains: Complexes  # beyond those that the glimpses were corrected for; 1 where not `heard`
    error_deg: Floats  # of their phases; NaN where not `heard`
    heard: Flags
    mounting: Mounting | None  # the whole of it, with what was known before
    trial: Trial


def learn_from_ships(
    glimpses: Glimpses,
    heights_m: Floats,
    groups: Integers,
    airs_for: Callable[[Floats], AirChooser],
    known: Mounting | None = None,
    *,
    mounts: bool = True,
) -> Learnt:
    """The `known` mounting is refined, or only undone if not `mounts`. It raises Unlearnable."""
    heard = glimpses.hearing
    _require_enough(glimpses, groups[heard])
    own, heights_m, groups = glimpses.through(heard, known), heights_m[heard], groups[heard]
    airs = airs_for(heights_m)
    starts = [Fit(own, heights_m, groups, airs, mounts=mounts) for _ in range(2)]
    starts[1].start_from_neighbours()
    for fit in starts:
        for shade in known.shades if known and mounts else ():
            top_m = heights_m[shade.loss_db[heard] > 0].max(initial=0)
            fit.add_shade(Sector(shade.from_deg, shade.to_deg), top_m, fixed=True)
        fit.refine(6, airs=False)
    fit = max(starts, key=lambda start: float(start.likelihood.scores.sum()))
    del starts
    fit.refine(4)
    fit.seek_shades()
    fit.refine(8)
    _require_one_phase(fit, heights_m)

    trial = _try_on_held_out(fit, lambda: Likelihood(own, heights_m, groups, airs))
    before, after = trial.unexplained
    if trial.sureness < _SIGNIFICANCE:
        raise Unlearnable(
            f"a new table would not predict held-out ships surely better: {trial.better} of "
            f"{trial.ships} fit better, and {after:.1%} of their power is unexplained, against "
            f"{before:.1%} now. The array is sound, or this recording cannot show its errors"
        )
    if after > _MOST_UNEXPLAINED:
        raise Unlearnable(
            f"the best table leaves {after:.0%} of held-out ships' power unexplained. Check the "
            "heights, the bearings, the attitude and its signs, and the phase groups"
        )
    gains, error_deg = np.ones(len(heard), complex), np.full(len(heard), np.nan)
    level = fit.level.along[0]
    gains[heard] = np.exp(level - np.median(level) + 1j * fit.phase.along[0])
    error_deg[heard] = np.degrees(fit.phase_error)
    return Learnt(gains, error_deg, heard, _mounting(fit, heard, known) if mounts else known, trial)


def _require_enough(glimpses: Glimpses, groups: Integers) -> None:
    if glimpses.ships < LEAST_SHIPS:
        raise Unlearnable(
            f"it takes {LEAST_SHIPS} ships heard clearly with bearings, not {glimpses.ships}"
        )
    if np.linalg.eigvalsh(np.cov(glimpses.facing.T))[0] < _LEAST_SPREAD:
        raise Unlearnable(
            "the ships lie on too few bearings to tell the elements' places from their phases, or "
            "shade from gain. Record for longer, or turn the ship"
        )
    if len(np.unique(groups)) == len(groups):
        raise Unlearnable("no two elements that hear share a phase, so there is none to compare")


def _require_one_phase(fit: Fit, heights_m: Floats) -> None:
    """Else the fit would hide the jumps between undeclared receivers with false gains."""
    borders_m = np.unique(heights_m)[:-1]
    gains = fit.likelihood.gain_from_parting(heights_m[:, None] > borders_m)
    ships = np.eye(fit.glimpses.ship.max() + 1)[fit.glimpses.ship].T
    sureness = _sureness(ships @ gains / ships.sum(axis=1, keepdims=True))
    if sureness.max() > _SIGNIFICANCE:
        raise Unlearnable(
            "the phase jumps from frame to frame, as it does between separate receivers, most "
            f"plainly above the element at {borders_m[sureness.argmax()]:.1f} m. Declare the "
            "receivers with --phase-groups"
        )


def _sureness(gains: Floats) -> Floats:
    """The mean over the ships, which are the first axis, in standard errors."""
    return np.asarray(gains.mean(axis=0) / (gains.std(axis=0, ddof=1) / len(gains) ** 0.5 + 1e-9))


def _try_on_held_out(fit: Fit, fresh: Callable[[], Likelihood]) -> Trial:
    """Every ship is judged by a table that was fitted without it, less the term for the air."""
    ships = np.unique(fit.glimpses.ship, return_inverse=True)[1]
    # In order of first hearing, so that every part has some of each hour's ships.
    folds = np.argsort(np.argsort(np.unique(ships, return_index=True)[1]))[ships] % _FOLDS
    predicted = np.zeros_like(fit.logs)
    for fold in range(_FOLDS):
        part = copy.deepcopy(fit, {id(fit.likelihood.chooser): fit.likelihood.chooser})
        part.counted = (folds != fold).astype(float)
        part.refine(3)
        part.move_edges()
        part.refine(2)
        predicted[folds == fold] = part.logs[folds == fold]
    scores, unexplained = [], []
    for logs in (0 * predicted, predicted):
        likelihood = fresh()
        for step in range(8):
            likelihood.settle(logs)
            if step in (2, 4):
                likelihood.choose_airs(fit.counted)
        scores.append(np.bincount(ships, likelihood.scores) / np.bincount(ships))
        unexplained.append(np.bincount(ships, likelihood.unexplained) / np.bincount(ships))
    # A source that is no field from over the sea says nothing either way.
    gains = np.logaddexp(scores[1], 0) - np.logaddexp(scores[0], 0)
    before, after = np.median(unexplained, axis=1).tolist()
    return Trial(
        len(gains), int((gains > 0).sum()), (before, after), float(_sureness(gains - _LEAST_GAIN))
    )


def _mounting(fit: Fit, heard: Flags, known: Mounting | None) -> Mounting:
    places_m = np.zeros((2, len(heard)))
    places_m[:, heard] = sum(term.along for term in fit.places)
    losses_db: dict[tuple[int, int], Floats] = {}
    for shade in known.shades if known else ():
        edges = shade.from_deg, shade.to_deg
        losses_db[edges] = losses_db.get(edges, 0) + shade.loss_db
    for found in fit.shades:
        edges = found.sector.from_deg, found.sector.to_deg
        own_db = losses_db.setdefault(edges, np.zeros(len(heard)))
        own_db[heard] -= _NEPER_DB * found.term.along[0]
    shades = [Shade(*edges, own_db.clip(0, MOST_SHADE_DB)) for edges, own_db in losses_db.items()]
    return Mounting(places_m + (known.places_m if known else 0), tuple(shades))
