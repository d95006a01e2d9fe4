"""The paper's error measure, RNL2: an estimate's error over the error of a random guess."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from ductwatch.solver.arrays import Floats
from ductwatch.solver.profiles import Trilinear

SCORED_HEIGHTS_M = np.linspace(0.0, 60.0, 121)
_GUESSES = 10_000  # as in the paper


@dataclass(frozen=True)
class Rnl2:
    """The paper prints the squared form, and its text reads as if it took the root."""

    squared: Floats
    root: Floats


def _relative_error(m_units: Floats, true_m_units: Floats) -> Floats:
    wrong = np.trapezoid((m_units - true_m_units) ** 2, axis=-1)
    return np.asarray(wrong / np.trapezoid(_index_m_units(true_m_units) ** 2, axis=-1))


def _index_m_units(m_units: Floats) -> Floats:
    """The paper divides by the norm of the index of refraction, not of M."""
    return 1e6 + m_units


@cache
def _guess_errors() -> Floats:
    family = Trilinear()
    pairs = family.from_unit(np.random.default_rng(2019).random((2, _GUESSES, 3)))
    guesses, truths = family.m_units(pairs, SCORED_HEIGHTS_M)
    return _relative_error(guesses, truths)


def rnl2(m_units: ArrayLike, true_m_units: ArrayLike) -> Rnl2:
    """Score profiles (..., heights) given on `SCORED_HEIGHTS_M`. A random guess scores 1."""
    error = _relative_error(np.asarray(m_units, float), np.asarray(true_m_units, float))
    guesses = _guess_errors()
    return Rnl2(error / guesses.mean(), np.sqrt(error) / np.sqrt(guesses).mean())
