"""An array's errors as a sum of terms, each a few shapes along the mast with a size of its own.

The sizes are learnt. Errors that are independent from element to element show their size in their
rough part, which no air can mimic; that size then says how much of a smooth error to put down to
them. The rest goes to a term for the air, which is fitted and never written.
"""

from dataclasses import dataclass, field

import numpy as np

from ductwatch.solver.arrays import Floats
from ductwatch.solver.calibration.likelihood import Slopes

_LONGEST_STEP = 0.6  # in radians or nepers; beyond that the slopes no longer hold
_LEAST_SIZE = 1e-4


@dataclass(eq=False)
class Term:
    """It adds `reach[glimpse] @ values @ shapes.T` to the phases, or to the log levels."""

    reach: Floats  # (glimpses, parts): how each glimpse feels each part
    shapes: Floats  # (elements, shapes)
    size: float  # rms, of the values
    learns_size: bool = True
    values: Floats = field(init=False)  # (parts, shapes)

    def __post_init__(self) -> None:
        self.values = np.zeros((self.reach.shape[1], self.shapes.shape[1]))

    @property
    def along(self) -> Floats:
        """(parts, elements)."""
        return np.asarray(self.values @ self.shapes.T)

    @property
    def felt(self) -> Floats:
        """(glimpses, elements)."""
        return np.asarray(self.reach @ self.along)


def improve(terms: list[Term], slopes: Slopes, weights: Floats) -> Floats:
    """One step of Fisher's scoring. It returns the covariance of all the values, in order."""
    reach = np.hstack([term.reach for term in terms])
    shapes = [term.shapes for term in terms for _ in term.values]
    glimpses, elements = slopes.gradient.shape
    pairs = (weights[:, None, None] * reach[:, :, None] * reach[:, None, :]).reshape(glimpses, -1)
    blocks = pairs.T @ slopes.information.reshape(glimpses, -1)
    blocks = blocks.reshape(len(shapes), len(shapes), elements, elements)
    information = np.block(
        [[a.T @ blocks[i, j] @ b for j, b in enumerate(shapes)] for i, a in enumerate(shapes)]
    )
    pulls = (weights[:, None] * reach).T @ slopes.gradient
    gradient = np.concatenate([pull @ own for pull, own in zip(pulls, shapes, strict=True)])
    values = np.concatenate([term.values.ravel() for term in terms])
    held = np.concatenate([np.full(term.values.size, term.size**-2) for term in terms])
    covariance = np.linalg.inv(information + np.diag(held))
    ends = np.cumsum([term.values.size for term in terms])[:-1]
    steps = np.split(covariance @ (gradient - held * values), ends)
    steps = [step.reshape(term.values.shape) for term, step in zip(terms, steps, strict=True)]
    moved = sum(t.reach @ step @ t.shapes.T for t, step in zip(terms, steps, strict=True))
    share = min(1.0, _LONGEST_STEP / (float(np.quantile(np.abs(moved), 0.99)) + 1e-12))
    told = np.split(1 - held * np.diag(covariance), ends)
    for term, step, known in zip(terms, steps, told, strict=True):
        term.values = term.values + share * step
        if term.learns_size:  # by MacKay's rule, but slowly down, since a size of zero is a trap
            wanted = np.sqrt(np.square(term.values).sum() / max(known.sum(), 1e-9))
            term.size = max(min(float(wanted), 3 * term.size), term.size / 2, _LEAST_SIZE)
    return covariance
