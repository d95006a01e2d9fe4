"""Tells a radar that is well within sight by its field: two rays with a curved front.

Such a field says nothing of the air, and would pass for a far radar's in a strong duct.
`python -m benchmarks.radars near` shows what these tests catch and mistake.
"""

import math
from collections.abc import Iterable
from functools import lru_cache
from itertools import islice

import numpy as np

from ductwatch.solver.arrays import Complexes, Floats, power, unit_rows
from ductwatch.solver.looks.conditioning import Conditioner
from ductwatch.solver.radars.sightings import Sighting

_TWO_RAY_COHERENCE = 0.95
_PLAINLY_NEAR_M, _PLAIN_COHERENCE = 2e3, 0.8  # no far field has so curved a front
_CURVED_M = 5e3  # within this the curve alone gives the range
# Further out the curve is slight, so near rays must also fit this many times better than far ones.
_NEARER_FIT_RATIO = 1.3
_SAME_COHERENCE, _ALIKE_BY_AIR = 0.99, 2
_NEAR_RANGES_M = (5e3, 5.7e3, 6.6e3, 7.7e3, 9e3, 11e3)
_FAR_RANGES_M = (14e3, 17e3, 22e3, 32e3, 60e3)

_NEAREST_M = 300.0
_CURVE_STEP = 0.12  # radians at the array's ends, from one range to the next
_LOBE_STEP = 0.25  # radians at its top, from one height to the next
_HEIGHTS_M = (3.0, 60.0)
_MOST_RANGES, _MOST_HEIGHTS = 500, 200
_STEEP_REFLECTIONS, _REFLECTIONS = (1.0, 0.75, 0.5, 0.25), (1.0, 0.7)  # waves weaken steep rays


def is_near(sighting: Sighting, others: Iterable[Sighting] = ()) -> bool:
    """`others` are of other radars in the band."""
    range_m = _range_by_curve_m(sighting)
    if range_m < _CURVED_M:
        rays = _rays(sighting.conditioner, sighting.heights_m, range_m, _STEEP_REFLECTIONS)
        least = _PLAIN_COHERENCE if range_m < _PLAINLY_NEAR_M else _TWO_RAY_COHERENCE
        if _best_fit(sighting.conditioner, rays, sighting.level) > least * _clean_share(sighting):
            return True
    if nearer_fit_ratio(sighting) <= _NEARER_FIT_RATIO:
        return False
    # Some air gives every far radar one and the same curved field. Near ones each have their own.
    alike = (other for other in others if sighting.change_since(other)[0] > _SAME_COHERENCE)
    return len(list(islice(alike, _ALIKE_BY_AIR))) < _ALIKE_BY_AIR


def nearer_fit_ratio(sighting: Sighting) -> float:
    """What two rays from far off leave of the field, over what two from 5 to 11 km leave.

    It is zero if those do not explain it either.
    """
    conditioner, field = sighting.conditioner, sighting.level_at_rest
    near_rays, far_rays = _rays_at_rest(conditioner)
    near = _best_fit(conditioner, near_rays, field)
    if near < _TWO_RAY_COHERENCE * _clean_share(sighting):
        return 0.0
    return (1 - _best_fit(conditioner, far_rays, field)) / max(1 - near, 1e-3)


def _clean_share(sighting: Sighting) -> float:
    return 1 - min(sighting.noise_share, 0.1)


def _range_by_curve_m(sighting: Sighting) -> float:
    leans, height_m, field = sighting.conditioner.leans, sighting.heights_m, sighting.level
    bend = leans.wavenumber_per_m * (height_m - height_m.mean()) ** 2 / 2
    per_m = np.arange(0, 1 / _NEAREST_M, _CURVE_STEP / bend.max())[:_MOST_RANGES]
    # Squaring the field takes out the signs of its lobes, and leaves twice the curve.
    squared = field**2 * np.exp(2j * np.outer(per_m, bend))
    best = int(leans.compare(squared, np.ones_like(field))[0].argmax())
    return 1 / per_m[best] if best else math.inf


def _rays(
    conditioner: Conditioner, height_m: Floats, range_m: float, reflections: tuple[float, ...]
) -> Complexes:
    """(sources, elements): the fields of every height of antenna, but for a lean."""
    wavenumber = conditioner.leans.wavenumber_per_m
    low, high = (wavenumber * source_m / range_m for source_m in _HEIGHTS_M)
    high = min(high, math.pi * (len(height_m) - 1) / float(np.ptp(height_m)))
    count = min(math.ceil(abs((high - low) * height_m.max()) / _LOBE_STEP) + 1, _MOST_HEIGHTS)
    rising = np.exp(1j * np.outer(np.linspace(low, high, count), height_m))
    both = rising - np.array(reflections)[:, None, None] * rising.conj()
    curve = np.exp(-0.5j * wavenumber * (height_m - height_m.mean()) ** 2 / range_m)
    return np.asarray(both.reshape(-1, len(height_m)) * curve, np.complex64)


@lru_cache(8)
def _rays_at_rest(conditioner: Conditioner) -> list[Complexes]:
    return [
        np.concatenate([_rays(conditioner, conditioner.heights_m, r, _REFLECTIONS) for r in ranges])
        for ranges in (_NEAR_RANGES_M, _FAR_RANGES_M)
    ]


def _best_fit(conditioner: Conditioner, rays: Complexes, field: Complexes) -> float:
    """Where the field is known, which is where it is not zero."""
    coherence, _ = conditioner.leans.compare(rays, unit_rows(field).astype(np.complex64))
    return float((coherence / (power(rays) @ (field != 0) + 1e-9)).max())
