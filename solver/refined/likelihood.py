"""How well each profile of an atlas explains one look, whatever lean the motion sensor left in it.

The field is taken as Gaussian with the profile's covariance plus noise. Its scale is left loose,
which gives Student's heavy tails.
"""

import math
from dataclasses import dataclass

import numpy as np

from ductwatch.solver.arrays import Complexes, Floats, Integers, power
from ductwatch.solver.looks.leans import Leans
from ductwatch.solver.refined.atlas import AtlasSpec, Entries, pack, unpack
from ductwatch.solver.refined.grid import thinned

# The rms of the leftover lean is itself unknown: a fixed array, then ever poorer sensors.
LEAN_SPREADS = np.radians([0.0, 0.03, 0.08, 0.2])
LEAN_SPREAD_LOG_PRIOR = np.log([0.7, 0.1, 0.1, 0.1])
_WILD_LEAN_SHARE = 0.003  # of looks, whose lean may be anything that is scanned
_LEAN_REACH = math.radians(0.7)  # a larger lean shows without any atlas, and is taken out first
_LEANS_KEPT = 7
_SCOUTS = 400  # profiles that choose those leans
# Noise and model error in the array's directions, as a share of the field. A table is kept for
# each, and the nearest used: being wrong by a factor of two costs nothing that we could measure.
_DISTURBANCE_LEVELS = np.array([0.006, 0.024, 0.09, 0.33])
_MODEL_ERROR_SHARE = 0.003  # more blunts clean looks; less makes their intervals too narrow
DEGREES_OF_FREEDOM = 1.0  # the error on our own draws is flat below 3, and rises above
# The model errs in more ways where the field has more directions. This keeps intervals honest at
# 9.4 GHz (rank 22) with the temperature that was found at 3 GHz (rank 8).
_CALIBRATED_RANK = 8
_RANK_TEMPERING_POWER = 0.5
# One source fills fewer directions than the average over all sources does, so a Gaussian charges a
# deep duct too much for its modes. Forgiving this many directions' share of the charge takes the
# bias out of the deficit, and lowered the error on our own draws by a tenth.
_FORGIVEN_DIRECTIONS = 1.8
_NEGLIGIBLE_POWER = 2e-4  # in a direction, for the average profile
_BATCH = 512
_TINY = np.float32(1e-30)


@dataclass(frozen=True)
class Scan:
    log_likelihood: Floats  # (lean spreads, profiles)
    leans: Floats  # those that were summed over, from the field as given
    lean_priors: Floats  # (lean spreads, leans)


class ArrayAtlas:
    """An atlas as one array sees it: each profile's inverse covariance, at a few noise levels."""

    def __init__(self, spec: AtlasSpec, entries: Entries, heights_m: Floats) -> None:
        self.spec = spec
        self.entries = entries
        self._elements = len(heights_m)
        basis = spec.basis_at(heights_m)
        typical = basis @ unpack(entries.covariances[::7].mean(axis=0)).real @ basis.T
        powers, directions = np.linalg.eigh(typical)
        self._directions = directions[:, powers > _NEGLIGIBLE_POWER * powers.sum()]
        self.sampling = self._directions.T @ basis
        self.rank = len(self.sampling)
        profiles, levels = len(entries.covariances), len(_DISTURBANCE_LEVELS)
        self.precisions = np.empty((levels, profiles, self.rank**2), np.float32)
        self._log_volumes = np.empty((levels, profiles), np.float32)
        for start in range(0, profiles, _BATCH):
            self._tabulate(slice(start, start + _BATCH))
        scouts = thinned(spec.grid, _SCOUTS)[0]
        self._scout_precisions = self.precisions[:, scouts]
        self._scout_log_volumes = self._log_volumes[:, scouts]

    def _tabulate(self, rows: slice) -> None:
        covariances = unpack(self.sampling @ self.entries.covariances[rows] @ self.sampling.T)
        powers, shapes = np.linalg.eigh(covariances)
        powers = np.maximum(powers, 0)
        powers /= powers.sum(axis=1, keepdims=True) + _TINY
        shapes = shapes.astype(np.complex64)
        adjoint = shapes.conj().transpose(0, 2, 1)
        charged = 1 - _FORGIVEN_DIRECTIONS / max(self.rank, _CALIBRATED_RANK)
        for level, share in enumerate(_DISTURBANCE_LEVELS):
            variances = (powers + share / self.rank).astype(np.float32)
            inverse = pack(shapes / variances[:, None, :] @ adjoint)
            self.precisions[level, rows] = inverse.reshape(len(inverse), -1)
            self._log_volumes[level, rows] = charged * np.log(variances).sum(axis=1)

    def level(self, noise_share: float, inflation: float = 1.0) -> int:
        """Which table suits a look."""
        share = noise_share / (1 - min(noise_share, 0.9)) * self.rank / self._elements
        # A finer field changes more within one cell of the grid.
        model_error = _MODEL_ERROR_SHARE * (self.rank / _CALIBRATED_RANK) ** 2
        wanted = inflation * (share + model_error)
        return int(np.abs(np.log(_DISTURBANCE_LEVELS / wanted)).argmin())

    def reduce(self, fields: Complexes) -> Complexes:
        """IQ fields in the array's directions, and in the atlas's sign convention."""
        return np.asarray(fields.conj() @ self._directions, np.complex64)

    def scan(self, field: Complexes, noise_share: float, leans: Leans, offset: float) -> Scan:
        """`offset` is the lean already taken out of the field beyond what was expected of it."""
        reach = math.ceil(_LEAN_REACH / leans.step)
        trials = np.arange(-reach, reach + 1) * leans.step
        priors = _lean_priors(trials + offset, leans.step)
        reduced = self.reduce(field * leans.removal(trials))
        level = self.level(noise_share)
        scouted = self._fit(reduced, level, self._scout_precisions, self._scout_log_volumes)
        promise = np.exp(scouted - scouted.max()).sum(axis=1) * priors.mean(axis=0)
        promise[np.abs(trials + offset).argmin()] = np.inf
        kept = np.argsort(-promise)[:_LEANS_KEPT]
        fits = self._fit(reduced[kept], level, self.precisions, self._log_volumes)
        fits -= fits.max()
        summed = priors[:, kept].astype(np.float32) @ np.exp(np.maximum(fits, -60, out=fits))
        cooling = min(_CALIBRATED_RANK / self.rank, 1) ** _RANK_TEMPERING_POWER
        return Scan(cooling * np.log(summed), trials[kept], priors[:, kept])

    def lean_of(
        self,
        field: Complexes,
        noise_share: float,
        leans: Leans,
        scan: Scan,
        spread: int,
        rows: Integers,
    ) -> tuple[float, float]:
        """The mean and variance of a look's lean, if the profile is one of `rows`."""
        level = self.level(noise_share)
        reduced = self.reduce(field * leans.removal(scan.leans))
        fits = self._fit(reduced, level, self.precisions[:, rows], self._log_volumes[:, rows])
        # Rows drawn from a posterior that holds this look must not be weighed by it twice.
        joint = np.exp(fits - fits.max(axis=0)) * scan.lean_priors[spread, :, None]
        weights = (joint / joint.sum(axis=0)).mean(axis=1)
        mean = float(weights @ scan.leans)
        return mean, float(weights @ (scan.leans - mean) ** 2)

    def _fit(self, reduced: Complexes, level: int, precisions: Floats, volumes: Floats) -> Floats:
        """Log-likelihoods, (fields, profiles)."""
        products = pack(reduced[:, :, None] * reduced[:, None, :].conj())
        products = products.reshape(len(reduced), -1) / np.float32(DEGREES_OF_FREEDOM)
        fits = np.ascontiguousarray((precisions[level] @ products.T).T)
        fits += 1
        np.log(fits, out=fits)
        fits *= -(DEGREES_OF_FREEDOM + self.rank)
        fits -= volumes[level]
        outside = 1 - power(reduced).sum(axis=1, keepdims=True)
        fits -= outside * np.float32(self.rank / _DISTURBANCE_LEVELS[level])
        return fits


def _lean_priors(leans: Floats, step: float) -> Floats:
    """(spreads, leans), each a share of the whole line and not only of what is scanned."""
    spreads = np.hypot(LEAN_SPREADS, step / 3)[:, None]
    density = np.exp(-0.5 * (leans / spreads) ** 2) * step / (spreads * math.sqrt(2 * math.pi))
    return np.asarray(np.minimum(density, 1) + _WILD_LEAN_SHARE / len(leans))
