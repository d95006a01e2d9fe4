"""The paper's two experiments, drawn afresh, and its measure of error.

That measure is RNL2: an estimate's error over the error of a random guess.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from ductwatch.solver.arrays import Complexes, Floats
from ductwatch.solver.profiles import Trilinear
from ductwatch.solver.propagation.parabolic import Antenna, Field, blended, propagate, uniform

SCORED_HEIGHTS_M = np.linspace(0.0, 60.0, 121)
_GUESSES = 10_000  # as in the paper

PAPER_FREQUENCY_HZ = 3e9
PAPER_HEIGHTS_M = np.arange(1.0, 31.0)
PAPER_NOISE_LEVEL = 0.3
_SOURCES = 5
_RANGE_M = 50e3
_SOURCE_HEIGHT_M = (20.0, 30.0)
_TILT_DEG = 0.5
_CLEAR_TOP_M = 70.0
_FAR_PROFILE_AT_M = 80e3
_FAR_PROFILE_SPREAD = np.array([10.0, 10.0, 15.0])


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


@dataclass(frozen=True)
class Case:
    parameters: Floats  # at the source
    true_m_units: Floats  # on SCORED_HEIGHTS_M, averaged along the path
    field: Field
    range_m: float
    source_heights_m: Floats


def draw_case(
    rng: np.random.Generator, frequency_hz: float, *, varying: bool, top_m: float = 0.0
) -> Case:
    """Experiment 1, or with `varying` experiment 2, where the profile changes along the path.

    The field holds up to the ducts' top, or to `top_m` if that is higher.
    """
    family = Trilinear()
    parameters = family.from_unit(rng.random(3))
    near = family.profile(*parameters)
    atmosphere = uniform(near)
    if varying:
        moved = parameters + _FAR_PROFILE_SPREAD * rng.uniform(-1, 1, 3)
        far = family.profile(*np.clip(moved, family.lower, family.upper))
        atmosphere = blended(near, far, _FAR_PROFILE_AT_M)
    heights_m = rng.uniform(*_SOURCE_HEIGHT_M, _SOURCES)
    antennas = [Antenna(height_m, rng.uniform(-_TILT_DEG, _TILT_DEG)) for height_m in heights_m]
    field = propagate(
        atmosphere, frequency_hz, antennas, [_RANGE_M] * _SOURCES, top_m=max(top_m, _CLEAR_TOP_M)
    )
    # The blend is linear in range, so its mean is its value at half the range.
    return Case(parameters, atmosphere(_RANGE_M / 2, SCORED_HEIGHTS_M), field, _RANGE_M, heights_m)


def with_noise(rng: np.random.Generator, fields: Complexes, level: float) -> Complexes:
    """Add white noise whose norm is `level` times that of the whole matrix."""
    noise = rng.normal(size=fields.shape) + 1j * rng.normal(size=fields.shape)
    return np.asarray(fields + level * np.linalg.norm(fields) / np.linalg.norm(noise) * noise)
