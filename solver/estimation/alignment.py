"""Finds the mast's misalignment finely, from the sweeps of several radars.

A look of many sweeps averages the motion sensor's noise away, but not its bias. A twentieth of a
degree passes for other air in any one look. Yet two angles must explain the leans of all.
"""

import math
from collections.abc import Sequence

import numpy as np

from ductwatch.solver.arrays import Floats, log_sum, shares_of
from ductwatch.solver.estimation.sources import TimedLook
from ductwatch.solver.estimation.weighing import WeightedLooks
from ductwatch.solver.looks.leans import LEAN_SCATTER, FineMisalignment
from ductwatch.solver.refined.screen import LEAN_SPREADS

_FEWEST_SOURCES = 3  # two angles can give two sources any leans
_ROUGH_ERROR = math.radians(0.07)  # rms, of what the rough fit misses or leaves as too small
_AXIS = np.radians(np.linspace(-0.2, 0.2, 21))
_TRIALS = np.stack(np.meshgrid(_AXIS, _AXIS), axis=-1).reshape(-1, 2)
_TRIAL_VARIANCE = (_AXIS[1] - _AXIS[0]) ** 2 / 12
_LOOSE = LEAN_SPREADS > _ROUGH_ERROR  # the spreads that allow each look a lean of its own
_AIRS = 200  # the likeliest; the rest would only take time
_MOST_LOSS = 2.0  # of log evidence beside such leans; more, and the leans have some other cause
# A new fit has every look weighed again, so it is made seldom and taken only if it matters.
_REST_S, _MOVED_VARIANCES, _SHARPER = 10.0, 4.0, 2.0


class Alignment:
    def __init__(self) -> None:
        self.fine: FineMisalignment | None = None
        self._fitted_s = -math.inf

    def refit(
        self, weighted: WeightedLooks, rough: Floats, log_prior: Floats, now_s: float
    ) -> bool:
        """Whether `fine` has changed. `rough` is the misalignment as the looks' leans give it."""
        looks = {
            timed: weight
            for timed, weight in weighted.tempering.items()
            if timed.source.swept and timed.analysed.geometry.direction.any()
            if timed.source not in weighted.strays
        }
        sources = {timed.source for timed in looks}
        if len(sources) < _FEWEST_SOURCES or now_s - self._fitted_s < _REST_S:
            return False
        self._fitted_s = now_s
        found = _fit(list(looks), np.array([*looks.values()], np.float32), rough, log_prior)
        if not _differ(found, self.fine):
            return False
        self.fine = found
        return True


def _fit(
    looks: Sequence[TimedLook], weights: Floats, rough: Floats, log_prior: Floats
) -> FineMisalignment | None:
    """The posterior over a grid of angles, summed over the likely airs."""
    scans = [timed.analysed.scan for timed in looks]
    loose = np.tensordot(weights, [scan.log_likelihood[_LOOSE] for scan in scans if scan], 1)
    loose += log_prior[: loose.shape[1]]
    airs = np.argsort(-loose.max(axis=0))[:_AIRS]
    trials, joint = rough + _TRIALS, np.tile(log_prior[airs], (len(_TRIALS), 1))
    for timed, weight in zip(looks, weights, strict=True):
        analysis = timed.analysed
        error = max(analysis.lean_scatter, LEAN_SCATTER) / math.sqrt(analysis.frames)
        joint += weight * analysis.fit_with(trials, error, airs)
    nearness = -0.5 * np.square(_TRIALS / _ROUGH_ERROR).sum(axis=1)
    evidence = log_sum(joint) + nearness - log_sum(nearness)
    if log_sum(evidence) < log_sum(loose[:, airs]).max() - _MOST_LOSS:
        return None
    shares = shares_of(evidence)
    away = trials - shares @ trials
    return FineMisalignment(shares @ trials, (away.T * shares) @ away + _TRIAL_VARIANCE * np.eye(2))


def _differ(new: FineMisalignment | None, old: FineMisalignment | None) -> bool:
    if new is None or old is None:
        return new is not old
    moved = new.angles - old.angles
    return bool(
        moved @ np.linalg.solve(new.covariance, moved) > _MOVED_VARIANCES
        or old.covariance.trace() > _SHARPER * new.covariance.trace()
    )
