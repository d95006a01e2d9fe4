"""Tells a signal that is the same on every element from a field that has crossed the sea.

A receiver's offset and a calibration splitter are flat. The sea's reflection makes every real field
bend with height, though in a weak duct only a little.
"""

from functools import lru_cache

import numpy as np
from scipy.special import fdtri

from ductwatch.solver.arrays import Complexes, Flags, Floats, power

# A noisier field may only seem flat: half of those from a weak duct do at a noise share of 0.4.
PLAINLY_FLAT_NOISE_SHARE = 0.15

_BENDS = 3  # a slope, a curve and a twist hold nearly all that sets a weak duct's field apart
_FEWEST_ELEMENTS = 4
_TALL_SHARE = 0.4  # of the top's height
_CONFIDENCE = 0.998  # with which a flat field is known as such
_CALIBRATION_BEND_SHARE = 0.01  # gains that drift along the mast; real fields have twice as much
_ROUGHNESS_SCATTER = 1.5


def is_tall(heights_m: Floats) -> bool:
    """Whether every real field bends along it. A short array may sit on the crest of one."""
    return bool(np.ptp(heights_m) >= _TALL_SHARE * heights_m.max())


def is_flat(
    fields: Complexes,
    heights_m: Floats,
    roughness: Floats | float,
    slack_share: float = 0.0,
) -> Flags:
    """Whether each of (fields, elements) is a constant, as far as its noise lets one tell.

    `roughness` is the share of each that no smooth field explains, at any lean. `slack_share` is
    how much of a bend it may have from an error of its own.
    """
    elements = len(heights_m)
    if elements < _FEWEST_ELEMENTS:
        return np.zeros(len(fields), bool)
    shapes = bend_shapes(heights_m)
    bends, total = shapes.shape[1], power(fields).sum(axis=1) + 1e-300
    uneven = 1 - power(fields.sum(axis=1)) / elements / total
    bent = power(fields @ shapes).sum(axis=1) / total
    spare = elements - 1 - bends
    by_chance = fdtri(2 * bends, 2 * spare, _CONFIDENCE) * bends * (uneven - bent) / spare
    allowed = _CALIBRATION_BEND_SHARE + slack_share
    straight = bent < np.maximum(by_chance, allowed)
    return np.asarray(straight & (uneven < _ROUGHNESS_SCATTER * roughness + allowed))


def bend_shapes(heights_m: Floats) -> Floats:
    """(elements, bends): the gentlest departures from a constant, orthonormal."""
    return _bend_shapes(tuple(heights_m.tolist()))


@lru_cache(16)
def _bend_shapes(heights_m: tuple[float, ...]) -> Floats:
    centred = np.array(heights_m) - np.mean(heights_m)
    powers = np.vander(centred, min(_BENDS, len(heights_m) // 3) + 1, increasing=True)
    return np.linalg.qr(powers).Q[:, 1:]
