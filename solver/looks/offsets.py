"""Finds the constant that a receiver adds to each element's samples.

A carrier that is exactly on tune is constant within a frame too, so the mean cannot simply be
taken away. It is an offset only if it shows no field from the sea. Samples with no offset are left
exactly as they were.
"""

import math
from collections import OrderedDict
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from ductwatch.solver.arrays import Complexes, Flags, Floats, power, unit_rows
from ductwatch.solver.looks.flatness import (
    PLAINLY_FLAT_NOISE_SHARE,
    bend_shapes,
    is_flat,
    is_tall,
)
from ductwatch.solver.looks.snapshots import Snapshots, take_snapshots

Roughness = Callable[[Complexes], Floats]  # of (fields, elements), each at its best lean

_BEYOND_NOISE = 3.0  # in power; noise on eight elements passes it once in 10,000 frames
_STEADY_WAVEFORM_SHARE = 0.5
_MODULATION_EVIDENCE = 3.0

_KEPT_FRAMES = 128  # of each source; an offset 10 dB under a carrier shows in about so many
_RENEWED_FRAMES = 4  # of those, at most, in one batch; a fast feed has no time for more
_KEPT_SOURCES = 128
_OWN_FRAMES = 24  # a source with fewer relies on all sources together
_FEWEST_FRAMES = 6
_WORTH_TESTING = 2.0  # times the agreement that frames of random phase show on average
_WILD_POWER_RATIO = 10.0
_STEADY_EVIDENCE = 12.0  # frames of random phase reach it less than once in exp(12) times
_TRACES = 8.0  # the most that their trace in the mean may be, in its own variances
_TINY = 1e-30


def has_offset(
    samples: Complexes, snapshots: Snapshots, usable: Flags, heights_m: Floats, roughness: Roughness
) -> Flags:
    """Which of (frames, samples, elements) show an offset by themselves."""
    frames, count, _ = samples.shape
    found = np.zeros(frames, bool)
    if count == 1:
        return found
    means = _means(samples, snapshots.scale) * usable
    loudness = power(snapshots.fields * usable).sum(axis=1)
    steady = power(means).sum(axis=1) > _STEADY_WAVEFORM_SHARE * loudness
    rows = np.flatnonzero(steady | _stands_apart(means, snapshots, usable))
    if not len(rows):
        return found

    # What varies within the frame is signal. If the mean differs from it by no field, it is offset.
    means, fields, modulated = _mean_and_modulation(samples[rows], usable)
    shapes = bend_shapes(heights_m[usable])
    own, signal = means[:, usable] @ shapes, fields[:, usable] @ shapes
    share = (own * signal.conj()).sum(axis=1) / (power(signal).sum(axis=1) + _TINY)
    # The waveform's own mean explains some of the bend, but no more than the waveform's power.
    rest = means - (modulated * share / np.maximum(np.abs(share), 1))[:, None] * fields
    rough = roughness(rest)
    flat = is_flat(rest[:, usable], heights_m[usable], rough)
    found[rows] = flat & (modulated | (rough < PLAINLY_FLAT_NOISE_SHARE) & is_tall(heights_m))
    return found


def reference_without_offset(samples: Complexes) -> Complexes:
    """For calibration. A reference may itself be flat, so only its modulation sets it apart."""
    frame, usable = np.array([samples], np.complex64), np.ones(samples.shape[1], bool)
    if len(samples) > 2 and _mean_and_modulation(frame, usable)[2][0]:
        return np.asarray(centred(frame)[0])
    return samples


def _mean_and_modulation(samples: Complexes, usable: Flags) -> tuple[Complexes, Complexes, Flags]:
    """Each frame's mean, the field of what varies, and whether that is a signal unlike the mean."""
    varying = take_snapshots(centred(samples), usable)
    means = _means(samples, varying.scale) * usable
    modulated = (varying.evidence > _MODULATION_EVIDENCE) & _stands_apart(means, varying, usable)
    return means, varying.fields * usable, modulated


def centred(samples: Complexes) -> Complexes:
    """Without their mean, and with one sample fewer, so that white noise stays white."""
    count = samples.shape[1]
    about_mean = samples - samples.mean(axis=1, keepdims=True, dtype=complex)
    return np.asarray(about_mean[:, 1:] - about_mean[:, :1] / (np.sqrt(count) + 1), np.complex64)


@lru_cache(16)
def _averager(count: int) -> Complexes:
    """As a product, a mean takes a fifth of the time of NumPy's own."""
    return np.full(count, 1 / count, np.complex64)


def _means(samples: Complexes, scale: Floats) -> Complexes:
    """In the units of a snapshot's field, in which their noise is that of one sample."""
    count = samples.shape[1]
    return np.asarray(_averager(count) @ samples * (np.sqrt(count) / scale[:, None]), complex)


def _stands_apart(means: Complexes, snapshots: Snapshots, usable: Flags) -> Flags:
    """Whether each mean holds more beside its snapshot's field than noise would leave there."""
    along = power((means * unit_rows(snapshots.fields * usable).conj()).sum(axis=1))
    noise = snapshots.element_noise @ usable / max(snapshots.spare_samples, 1)
    beside = power(means).sum(axis=1) - along
    return np.asarray(beside > _BEYOND_NOISE * (noise + snapshots.noise_share * along))


class SteadyOffsets:
    """What stays the same from frame to frame, even in phase, as no distant signal does.

    Only this shows an offset under single samples, or under a carrier on tune.
    """

    def __init__(self, heights_m: Floats, roughness: Roughness) -> None:
        self._heights_m, self._roughness = heights_m, roughness
        self._means: OrderedDict[str, Complexes] = OrderedDict()

    def learn(
        self, sources: Sequence[str], blocks: Sequence[Complexes], usable: Flags
    ) -> dict[str, Complexes]:
        """Take each frame's source and samples, and return the offsets of those that have one."""
        rows: dict[str, list[int]] = {}
        for row, source in enumerate(sources):
            rows.setdefault(source, []).append(row)
        for source, own in rows.items():
            earlier = self._means.pop(source, np.zeros((0, len(usable)), np.complex64))
            newest = own[-max(_KEPT_FRAMES - len(earlier), _RENEWED_FRAMES) :]
            means = [_averager(len(blocks[row])) @ blocks[row] for row in newest]
            self._means[source] = np.concatenate([earlier, means])[-_KEPT_FRAMES:]
        young = [source for source in rows if len(self._means[source]) < _OWN_FRAMES]
        offsets = {
            source: self._offset(self._means[source], usable) for source in rows.keys() - young
        }
        if young:
            together = np.concatenate([each[-_OWN_FRAMES:] for each in self._means.values()])
            offsets |= dict.fromkeys(young, self._offset(together, usable))
        while len(self._means) > _KEPT_SOURCES:
            self._means.popitem(last=False)
        return {source: offset for source, offset in offsets.items() if offset is not None}

    def _offset(self, means: Complexes, usable: Flags) -> Complexes | None:
        if len(means) < _FEWEST_FRAMES:
            return None
        heard = means[:, usable].astype(complex)
        if power(unit_rows(heard).sum(axis=0)).sum() < _WORTH_TESTING * len(means):
            return None
        middle = np.median(heard.real, axis=0) + 1j * np.median(heard.imag, axis=0)
        distances = power(heard - middle).sum(axis=1)
        typical = distances <= _WILD_POWER_RATIO * np.median(distances)
        frames, offset = int(typical.sum()), means[typical].mean(axis=0, dtype=complex)
        if frames < _FEWEST_FRAMES:
            return None
        # Signals of random phase leave their trace in the mean, mostly along one direction.
        rest = heard[typical] - offset[usable]
        variances = np.linalg.svd(rest, compute_uv=False) ** 2 / (frames * (frames - 1))
        size = float(power(offset[usable]).sum())
        students_square = (frames - 1) * math.expm1(_STEADY_EVIDENCE / (frames - 1))
        if size - variances.sum() <= students_square * variances[0]:
            return None
        roughness, slack = self._roughness(offset[None] * usable), _TRACES * variances[0] / size
        flat = is_flat(offset[None, usable], self._heights_m[usable], roughness, float(slack))
        return offset if flat[0] else None
