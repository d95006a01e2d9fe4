"""Joins groups of elements that share no phase, and finds steps of phase that nobody declared.

A field is smooth, so the phases that join the groups are those that leave it smoothest.
"""

import math
from collections.abc import Sequence

import numpy as np

from ductwatch.solver.arrays import Complexes, Flags, Floats, Integers, power
from ductwatch.solver.looks.smoothness import SmoothFields

_NEWTON_STEPS = 3
_UNKNOWN_PRECISION = 0.5  # of a phase that may be anything, whose error is twice the field's power
_TYPICAL_NOISE_SHARE = 0.02
_MOST_JOINING_ERROR = 0.03  # as a share of the field; magnitudes alone then tell as much
# In log evidence: that a step is rare, and that its place and its size were free.
_STEP_COST = 9.0
_MOST_STEPS = 7
_TINY = 1e-30


class PhaseGroups:
    def __init__(self, numbers: Sequence[int], heights_m: Floats) -> None:
        """Elements of one number share a phase."""
        members = np.unique(numbers)[:, None] == np.array(numbers)
        lowest_first = np.argsort(np.where(members, heights_m, np.inf).min(axis=1))
        self.members: Floats = members[lowest_first].astype(float)  # (groups, elements)

    def joinable(self, smooth: SmoothFields) -> bool:
        """Whether a typical field shows their phases. Single elements never do: a smooth field
        times any smooth phase is still smooth."""
        covariance = smooth.covariance
        products = covariance * smooth.precision(np.ones(len(covariance), bool))
        noise = _TYPICAL_NOISE_SHARE / len(covariance)
        couplings = self.members @ products @ self.members.T / noise
        error = _error_share(couplings, self.members @ covariance.diagonal())
        return self.members.sum(axis=1).max() > 1 and error < _MOST_JOINING_ERROR

    def joined(self, fields: Complexes, smooth: SmoothFields, usable: Flags) -> Complexes:
        """Of upright fields (frames, elements)."""
        couplings = self._couplings(fields, smooth.precision(usable))
        return np.asarray(fields * (_smoothest_turns(couplings) @ self.members))

    def rejoined(self, field: Complexes, smooth: SmoothFields) -> tuple[Complexes, float]:
        """One field of unit norm, joined as well as its own shape and noise allow; and the share
        of it that the joins may still have wrong."""
        fields = self.joined(field[None], smooth, np.ones(len(field), bool))
        for _ in range(2):
            precision = smooth.precision_for(analysis := smooth.analyse(fields))
            fields = fields * (_smoothest_turns(self._couplings(fields, precision)) @ self.members)
        couplings = self._couplings(fields, precision)[0].real / analysis.element_variance[0]
        return fields[0], _error_share(couplings, self.members @ power(fields[0]))

    def _couplings(self, fields: Complexes, precision: Floats) -> Complexes:
        """(frames, groups, groups), whose sum is a field's roughness."""
        parts = fields[:, None, :] * self.members
        return np.asarray(parts.conj() @ precision @ parts.swapaxes(1, 2))


def _smoothest_turns(couplings: Complexes) -> Complexes:
    """Each group is joined to those below it, and then all are adjusted together."""
    frames, groups, _ = couplings.shape
    turns = np.ones((frames, groups), complex)
    for group in range(1, groups):
        pull = -(couplings[:, group, :group] * turns[:, :group]).sum(axis=1)
        turns[:, group] = np.exp(1j * np.angle(pull))
    for _ in range(_NEWTON_STEPS if groups > 2 else 0):
        turned = turns.conj()[:, :, None] * couplings * turns[:, None, :]
        # Far from the least roughness the curvature may be negative, which would lead uphill.
        sizes, ways = np.linalg.eigh(_curvature(turned.real))
        sizes = np.abs(sizes) + 1e-3 * np.abs(sizes).max(axis=1, keepdims=True) + _TINY
        slopes = np.einsum("fgk,fg->fk", ways, 2 * turned.imag.sum(axis=2))
        turns *= np.exp(-1j * np.clip(np.einsum("fgk,fk->fg", ways, slopes / sizes), -1, 1))
    return turns


def _curvature(couplings: Floats) -> Floats:
    """Of the roughness, in the groups' phases."""
    return np.asarray(2 * (couplings - np.eye(couplings.shape[-1]) * couplings.sum(-1)[..., None]))


def _error_share(couplings: Floats, powers: Floats) -> float:
    """From couplings in units of the noise. A phase that is common to all is no error."""
    sizes, ways = np.linalg.eigh(_curvature(couplings))
    variances = 1 / (np.abs(sizes) + _UNKNOWN_PRECISION)
    return float(variances @ (powers @ np.square(ways - powers @ ways)))


def find_steps(fields: Complexes, smooth: SmoothFields, heights_m: Floats) -> tuple[float, ...]:
    """The heights at which upright fields (sources, elements) step in phase.

    An element's own error is the same for all sources, so their evidence is averaged, not added.
    """
    order, steps = np.argsort(heights_m), list[float]()
    between_m = (heights_m[order][1:] + heights_m[order][:-1]) / 2
    joined, lead = fields, 0.0
    best: tuple[float, ...] = ()
    before = smooth.analyse(fields).evidence
    # Errors of phase lie where a field is strong, so only the elements there are witnesses.
    witnesses = 1 / (len(heights_m) * np.square(power(fields)).sum(axis=1))
    # One step of several may gain little while the others remain, so the search looks one ahead.
    while len(steps) < min(len(best) + 2, _MOST_STEPS, math.floor(smooth.spare / 2)):
        gains = np.sum([_step_gains(field, smooth, order) for field in joined], axis=0)
        steps.append(float(between_m[np.argmax(gains)]))
        groups = groups_between(steps, heights_m)
        joined = np.array([groups.rejoined(field, smooth)[0] for field in fields])
        gain = np.mean(witnesses * (smooth.analyse(joined).evidence - before))
        gain -= _STEP_COST * len(steps)
        if gain > lead:
            best, lead = tuple(sorted(set(steps))), gain
    return best


def groups_between(steps_m: Sequence[float], heights_m: Floats) -> PhaseGroups:
    return PhaseGroups(np.searchsorted(sorted(steps_m), heights_m).tolist(), heights_m)


def _step_gains(field: Complexes, smooth: SmoothFields, order: Integers) -> Floats:
    """The share of its roughness that the best turn of all above each gap would take away."""
    precision = smooth.precision_for(smooth.analyse(field[None]))
    products = (field.conj()[:, None] * precision * field)[np.ix_(order, order)]
    across = np.triu(products.cumsum(axis=0), 1).sum(axis=1)[:-1]
    return np.asarray(2 * (across.real + np.abs(across)) / products.sum().real)
