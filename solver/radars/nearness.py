"""Tells a radar that is within a few kilometres by its field: two rays with a curved front."""

import math

import numpy as np

from ductwatch.solver.arrays import power, unit_rows
from ductwatch.solver.radars.sightings import Sighting

# `python -m benchmarks.radars near` shows what these two catch, and what they mistake.
NEAR_M = 6e3
_TWO_RAY_COHERENCE = 0.96

_NEAREST_M = 300.0
_CURVE_STEP = 0.12  # radians at the array's ends, from one range to the next
_LOBE_STEP = 0.25  # radians at its top, from one height to the next
_HEIGHTS_M = (3.0, 65.0)
_MOST_RANGES, _MOST_HEIGHTS = 500, 240
_REFLECTIONS = np.array([1.0, 0.75, 0.5, 0.25])  # a rough sea weakens steep rays
_PLAINLY_NEAR_M, _PLAIN_COHERENCE = 2e3, 0.8  # no far field has so curved a front


def is_near(sighting: Sighting) -> bool:
    range_m, coherence = two_ray_fit(sighting)
    coherence /= 1 - min(sighting.noise_share, 0.1)
    if range_m < _PLAINLY_NEAR_M:
        return coherence > _PLAIN_COHERENCE
    return range_m < NEAR_M and coherence > _TWO_RAY_COHERENCE


def two_ray_fit(sighting: Sighting) -> tuple[float, float]:
    """The range that the front's curve gives, and how well two rays from there explain it all."""
    leans, height_m, field = sighting.conditioner.leans, sighting.heights_m, sighting.level
    wavenumber = leans.wavenumber_per_m
    bend = wavenumber * (height_m - height_m.mean()) ** 2 / 2
    per_m = np.arange(0, 1 / _NEAREST_M, _CURVE_STEP / bend.max())[:_MOST_RANGES]
    # Squaring the field takes out the signs of its lobes, and leaves twice the curve.
    squared = field**2 * np.exp(2j * np.outer(per_m, bend))
    best = int(leans.compare(squared, np.ones_like(field))[0].argmax())
    range_m = 1 / per_m[best] if best else math.inf
    if range_m >= NEAR_M:
        return range_m, 0.0
    low, high = (wavenumber * source_m / range_m for source_m in _HEIGHTS_M)
    high = min(high, math.pi * (len(field) - 1) / float(np.ptp(height_m)))
    count = min(math.ceil(abs((high - low) * height_m.max()) / _LOBE_STEP) + 1, _MOST_HEIGHTS)
    rising = np.exp(1j * np.outer(np.linspace(low, high, count), height_m))
    rays = rising - _REFLECTIONS[:, None, None] * rising.conj()
    rays = unit_rows((rays * (field != 0)).reshape(-1, len(field)))
    straight = field * np.exp(1j * per_m[best] * bend)
    coherence = leans.compare(rays, straight)[0].max() / power(straight).sum()
    return range_m, float(coherence)
