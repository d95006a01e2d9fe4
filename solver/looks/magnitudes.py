"""Snapshots from samples that have lost their phases.

Noise has a magnitude too, which does not average away. It must be taken out, and must not pass
for a signal that is the same on every element.
"""

import math
from dataclasses import replace

import numpy as np

from ductwatch.solver.arrays import Complexes, Flags, Floats
from ductwatch.solver.looks.snapshots import Snapshots, take_snapshots

_NOISE_SCATTER = 1 - math.pi / 4  # the variance of the magnitude of noise, over its power
_SCATTER_ERROR = 0.3  # rms, of that share as one sample measures it
_ROUNDS = 6
_TINY = 1e-30


def magnitude_snapshots(samples: Complexes, usable: Flags, heights_m: Floats) -> Snapshots:
    """Of real (frames, samples, elements). A signal shows by scattering less than noise does."""
    snapshots, count = take_snapshots(samples, usable), samples.shape[1]
    powers = snapshots.element_power / count + _TINY
    if count == 1:
        # Only its neighbours can show how much an element scatters.
        rising = np.abs(snapshots.fields[:, usable])[:, np.argsort(heights_m[usable])]
        scatter = np.square(np.diff(rising)).sum(axis=1) / 2 / powers[:, usable].sum(axis=1)
        # Differences overlap, so there are fewer independent ones.
        evidence = _evidence(scatter * usable.sum() / (usable.sum() - 1), (usable.sum() - 1) / 2)
        return replace(snapshots, fields=np.abs(snapshots.fields) + 0j, evidence=evidence)

    freedom = (count - 1) * (usable.sum() - 1)
    variance = snapshots.element_noise @ usable / freedom
    noise = 2 * variance
    for _ in range(_ROUNDS):
        # Under a strong signal half of the noise's power shows as scatter, and under none less.
        hidden = np.minimum(noise[:, None] / powers[:, usable], 1).mean(axis=1)
        noise = variance / (0.5 - (0.5 - _NOISE_SCATTER) * hidden)
    noise = noise[:, None]
    signal = np.maximum(powers - noise, 0)
    errors = noise * (2 * signal + noise) / (4 * count * (signal + noise / count**0.5) + _TINY)
    return replace(
        snapshots,
        fields=np.sqrt(count * signal) + 0j,
        noise_share=np.minimum((errors @ usable + _TINY) / (signal @ usable + _TINY), 1),
        evidence=_evidence(variance / powers[:, usable].mean(axis=1), freedom),
    )


def _evidence(scatter: Floats, freedom: float) -> Floats:
    """For a signal, as the logarithm of an e-value. Few samples scatter little by chance."""
    share = np.clip(scatter / _NOISE_SCATTER, 1e-6, 1)
    samples = freedom * (_NOISE_SCATTER / _SCATTER_ERROR) ** 2
    return np.asarray(samples * (share - 1 - np.log(share)) / 2 - 1)
