"""From blocks of samples to snapshots: the field across the array, whatever was transmitted."""

from dataclasses import dataclass

import numpy as np

from ductwatch.solver.arrays import Complexes, Flags, Floats, Integers, power

_MOST_ITERATIONS = 10  # a signal too weak to be found in so many is not detected either
_SETTLED = 2e-3  # a gain in power this small leaves the field's error far below its noise
_SAFE_POWER = (1e-10, 1e24)  # beyond these, single precision needs the samples scaled
_ROUNDING = 1e-6  # of single precision, in a difference of powers
_TINY = 1e-30


@dataclass(frozen=True)
class Snapshots:
    """One row for each frame. Powers are relative to the frame's own `scale` squared."""

    fields: Complexes  # (frames, elements)
    scale: Floats
    element_power: Floats  # (frames, elements), summed over the samples
    element_noise: Floats  # the part of it that is not the common waveform
    spare_samples: int  # degrees of freedom of that noise; with none it is unknown
    noise_share: Floats  # of the field's power; NaN where unknown
    evidence: Floats  # for a signal against noise, as the logarithm of an e-value


def take_snapshots(samples: Complexes, usable: Flags) -> Snapshots:
    """Reduce (frames, samples, elements) to each frame's leading singular vector.

    The waveform is found from the `usable` elements alone, but every element is read against it.
    """
    frames, count, _ = samples.shape
    scale, element_power = np.ones(frames), _element_power(samples)
    total = element_power.sum(axis=1)
    if not _SAFE_POWER[0] < total.min() <= total.max() < _SAFE_POWER[1]:
        scale = np.maximum(np.abs(samples.view(np.float32)).max(axis=(1, 2)), np.float32(_TINY))
        samples = samples * (1 / scale)[:, None, None]
        element_power = _element_power(samples)
    if count == 1:
        fields, unknown = samples[:, 0].astype(complex), np.full(frames, np.nan)
        return Snapshots(fields, scale, element_power, 0 * element_power, 0, unknown, 0 * scale - 1)

    # No element may outweigh the typical one, or a howl would pass for the signal.
    typical = np.median(element_power[:, usable], axis=1, keepdims=True)
    weights = usable / np.maximum(element_power, typical + _TINY)
    fields = _leading_fields(samples, weights, (element_power * usable).argmax(axis=1))
    signal = power(fields)
    noise = np.maximum(element_power - signal, _ROUNDING * element_power)
    elements = int(usable.sum())
    freedom = (count - 1) * (elements - 1)
    noise_share = elements * (noise @ usable) / freedom / (signal @ usable + _TINY)
    strength = freedom * (signal * weights).sum(axis=1) / ((noise * weights).sum(axis=1) + _TINY)
    evidence = _eigenvalue_evidence(strength, count, elements)
    return Snapshots(
        fields, scale, element_power, noise, count - 1, np.minimum(noise_share, 1), evidence
    )


def _element_power(samples: Complexes) -> Floats:
    parts = samples.view(np.float32)
    squares = np.einsum("fse,fse->fe", parts, parts).astype(float)
    return np.asarray(squares[:, ::2] + squares[:, 1::2])


def _leading_fields(samples: Complexes, weights: Floats, loudest: Integers) -> Complexes:
    """By power iteration from the loudest element, which beats an eigensolver many times over."""
    rows = np.arange(len(samples))
    waveform, captured = samples[rows, :, loudest], np.zeros(len(samples))
    for _ in range(_MOST_ITERATIONS):
        waveform = waveform / (np.linalg.norm(waveform, axis=1, keepdims=True) + np.float32(_TINY))
        fields = (waveform.conj()[:, None, :] @ samples)[:, 0].astype(complex)
        before, captured = captured, (power(fields) * weights).sum(axis=1)
        if (captured <= before * (1 + _SETTLED)).all():
            break
        steering = fields.conj() * weights
        steering /= np.abs(steering).max(axis=1, keepdims=True) + _TINY
        waveform = (samples @ steering.astype(np.complex64)[:, :, None])[..., 0]
    return np.asarray(fields)


def _eigenvalue_evidence(strength: Floats, count: int, elements: int) -> Floats:
    """Judge the largest eigenvalue, in units of the noise, against the Tracy-Widom law.

    Noise passes the edge by x widths with a probability below exp(-4/3 x^1.5). Half that exponent
    makes an e-value, and leaves room for the noise level having been estimated.
    """
    reach = np.sqrt(count) + np.sqrt(elements)
    width = reach * (1 / np.sqrt(count) + 1 / np.sqrt(elements)) ** (1 / 3)
    beyond = np.maximum(strength - reach**2, 0) / width
    # With few samples the tail is heavier: that of the share of power in one direction.
    heavy = (count - 1) * (elements - 1) * np.log1p(beyond * width / (count * elements))
    return np.asarray(np.minimum(4 / 3 * beyond**1.5, heavy) / 2 - 1)
