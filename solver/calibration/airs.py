"""What the air may have brought to the mast, spell by spell, from the coarse atlas."""

import numpy as np

from ductwatch.solver.arrays import Complexes, Floats, Integers, log_sum, power, shares_of
from ductwatch.solver.refined.atlas import AtlasSpec, Entries, pack, unpack
from ductwatch.solver.refined.odds import Prior
from ductwatch.solver.refined.shapes import Shapes
from ductwatch.solver.refined.tuning import Tuning

_NEGLIGIBLE_POWER = 2e-4  # in a direction, for the average air
_DISTURBANCES = np.array([0.006, 0.024, 0.09, 0.33])  # as shares of the field
_ANY_AIR_SHARE = 0.01  # no air of the atlas is quite the real one
_ALIKE_POWER = 8  # airs whose covariances agree to 0.92 count half as the same


class AirChooser:
    """For one array. Covariances are of IQ, in the atlas's functions of height."""

    def __init__(self, spec: AtlasSpec, entries: Entries, heights_m: Floats, prior: Prior) -> None:
        self.paths, self._tuning = spec.paths, Tuning()
        self._packed = entries.covariances
        shapes = Shapes.from_table(entries.shapes)
        self._log_prior = prior.log_odds(spec.airs, shapes, self._tuning.paper_odds)
        self._log_prior -= log_sum(self._log_prior)
        self.any_air = self._mean(np.exp(self._log_prior)[None])[0]
        self.at_rest = self.paths.basis_at(heights_m)
        powers, directions = np.linalg.eigh(self.at_rest @ self.any_air.real @ self.at_rest.T)
        self._directions = directions[:, powers > _NEGLIGIBLE_POWER * powers.sum()]
        sampling, rank = self._directions.T @ self.at_rest, self._directions.shape[1]
        heard = unpack(sampling @ self._packed @ sampling.T).conj()
        heard /= np.einsum("aii->a", heard).real[:, None, None] + 1e-30
        charged = 1 - self._tuning.forgiven_directions / max(rank, 8)
        self._tables = []
        for disturbance in _DISTURBANCES:
            full = heard + disturbance / rank * np.eye(rank)
            precisions = pack(np.linalg.inv(full)).reshape(len(full), -1)
            self._tables.append((precisions, charged * np.linalg.slogdet(full).logabsdet))

    def choose(
        self, fields: Complexes, log_odds: Floats, noise: Floats, shares: Floats
    ) -> Complexes:
        """Each spell's mean covariance over the airs that fit it.

        `fields` is (trials, glimpses, elements) at the heights of rest, and `log_odds` are the
        trials'. `noise` is a share of each field. `shares` is (spells, glimpses): what each counts.
        """
        reduced = fields @ self._directions
        reduced /= np.sqrt(power(reduced).sum(axis=-1, keepdims=True) + 1e-30)
        elements, rank = self._directions.shape
        disturbance = noise * rank / elements + self._tuning.model_error_share
        levels = abs(np.log(disturbance[:, None] / _DISTURBANCES)).argmin(axis=1)
        scores = np.zeros((len(shares), len(self._packed)))
        for level, (precisions, volumes) in enumerate(self._tables):
            rows = np.flatnonzero(levels == level)
            total = np.zeros((len(rows), len(precisions)))
            for own, odds in zip(reduced[:, rows], log_odds[:, rows], strict=True):
                products = pack(own[:, :, None] * own[:, None, :].conj()).reshape(-1, rank**2)
                squared = np.maximum(products @ precisions.T, 1e-3) / rank
                total += np.exp(odds[:, None] - rank * np.log(squared))
            scores += shares[:, rows] @ (np.log(total + 1e-300) - volumes)
        chosen = self._mean(shares_of(self._log_prior + scores / self._tuning.temperature))
        return np.asarray((1 - _ANY_AIR_SHARE) * chosen + _ANY_AIR_SHARE * self.any_air)

    def _mean(self, weights: Floats) -> Complexes:
        return unpack(np.tensordot(weights.astype(np.float32), self._packed, 1)).conj()


def distinct_airs(covariances: Complexes, spells: Integers) -> float:
    """How many different airs the glimpses were heard in."""
    flat = covariances.reshape(len(covariances), -1)
    flat = flat / np.linalg.norm(flat, axis=1, keepdims=True)
    shares = np.bincount(spells) / len(spells)
    return float(1 / (shares @ (flat @ flat.conj().T).real ** _ALIKE_POWER @ shares))
