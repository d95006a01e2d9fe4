"""Complex element gains from a signal whose field on the array is known."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ductwatch.solver.arrays import Complexes, Flags, Floats, Integers, power
from ductwatch.solver.physics import wavenumber_per_m
from ductwatch.solver.propagation.reflection import two_ray_iq

BLOCKS = 8  # the stretches of a recording whose disagreement gives the errors
WORST_USABLE_ERROR_DEG = 10.0  # see the tolerances in docs/figures.md
BEACON_RANGE_M = (100.0, 3000.0)  # from further off the duct would shape its field
BEACON_DOUBT = 0.01  # in height over range, which sets where its field's lobes lie
_LEAST_USABLE_SHARE = 0.75
_LEAST_EXPLAINED = 0.5
_SUSPECT_EXPLAINED = 0.9
# Receivers' channels match to a decibel or two. The lobes of a field over the sea are far deeper.
_SUSPECT_SPREAD_DB = 3.5
_PASSES = 12
_TINY = 1e-30


@dataclass(frozen=True)
class Calibration:
    gains: Complexes  # over the median of the usable ones; 1 for the rest
    error_deg: Floats  # each gain's standard error, as a turn of phase
    usable: Flags
    explained: float  # the median element's share of its power that the reference explains

    @classmethod
    def of(cls, gains: Complexes, error_deg: Floats, explained: float) -> Self:
        """From gains of any scale. Those that are too poorly known are left out."""
        usable = error_deg <= WORST_USABLE_ERROR_DEG
        if usable.any():
            turn = np.angle(np.exp(1j * np.angle(gains[usable])).sum())
            gains = gains / (np.median(abs(gains[usable])) * np.exp(1j * turn))
        return cls(np.where(usable, gains, 1), np.minimum(error_deg, 180), usable, explained)

    @property
    def gain_db(self) -> Floats:
        return np.asarray(10 * np.log10(power(self.gains)))

    @property
    def phase_deg(self) -> Floats:
        return np.asarray(np.angle(self.gains, deg=True))

    @property
    def spread_db(self) -> float:
        """Rms, over the usable elements."""
        return float(np.std(self.gain_db[self.usable]))

    @property
    def acceptable(self) -> bool:
        """Whether there was a steady reference, which gives most of the gains."""
        return not (self.usable.mean() < _LEAST_USABLE_SHARE or self.explained < _LEAST_EXPLAINED)

    @property
    def unsteady(self) -> bool:
        """Whether so much is unexplained that the true errors may exceed `error_deg`."""
        return self.explained < _SUSPECT_EXPLAINED

    @property
    def uneven(self) -> bool:
        """Whether the levels look more like the lobes of a field than like a receiver's gains."""
        return self.spread_db > _SUSPECT_SPREAD_DB


def beacon_fields(
    frequency_hz: float, range_m: float, height_m: float, above_m: Floats, toward_m: Floats
) -> Complexes:
    """(2, elements): a beacon's field over free space's, and the same if its place is a bit wrong.

    The elements are where `element_motion` puts them.
    """
    lean = np.exp(1j * wavenumber_per_m(frequency_hz) * toward_m)
    heights_m = (height_m, height_m * (1 + BEACON_DOUBT))
    fields = [two_ray_iq(frequency_hz, at_m, range_m, above_m) for at_m in heights_m]
    return np.asarray(range_m * lean * np.array(fields))


def response(samples: Complexes) -> Complexes:
    """What each element heard of the one waveform that they share, up to a factor.

    Each has an equal say in that waveform, so a howling element cannot take it over, and none has
    a say in its own copy, so its noise cannot pass for signal.
    """
    samples = samples.astype(complex)
    if len(samples) == 1:
        return np.asarray(samples[0])
    even = samples / (np.linalg.norm(samples, axis=0) + _TINY)
    weights = np.linalg.svd(even, full_matrices=False)[2][0].conj()
    others = (even @ weights)[:, None] - even * weights
    return np.asarray(np.sum(samples * others.conj(), 0) / (np.linalg.norm(others, axis=0) + _TINY))


def in_one_phase(responses: Complexes, groups: Integers) -> Complexes:
    """Of a steady field: each receiver's part of every frame, turned to match the loudest frame."""
    same = groups[:, None] == groups
    loudest = responses[power(responses).sum(axis=1).argmax()]
    weights = 1 / (power(responses).mean(axis=0) + _TINY)
    return np.asarray(
        responses * np.exp(-1j * np.angle((responses * loudest.conj() * weights) @ same))
    )


def calibrate(responses: Complexes, expected: Complexes, as_likely: Complexes) -> Calibration:
    """Fit responses = factor x gains x expected. All are (frames, elements), in order of time.

    The errors come from leaving out each of `BLOCKS` stretches in turn, so they include drift, and
    from how the gains would move if the true field were `as_likely`. That matters near its nulls.
    """
    responses = responses / (abs(responses).max() or 1)
    weights = 1 / (power(responses).mean(axis=0) + _TINY)
    even = responses * np.sqrt(weights)
    gains = np.linalg.svd(even * expected.conj(), full_matrices=False)[2][0] / np.sqrt(weights)
    for _ in range(_PASSES):
        model = gains * expected
        factors = (responses * model.conj()) @ weights / (power(model) @ weights + _TINY)
        incident = factors[:, None] * expected
        products, strengths = responses * incident.conj(), power(incident)
        gains = products.sum(axis=0) / (strengths.sum(axis=0) + _TINY)
        misfit = power(responses - gains * incident).mean(axis=0)
        # No element may count for more than the usual one, or it would come to fit itself.
        weights = 1 / (np.maximum(misfit, np.median(misfit)) + _TINY)

    starts = np.linspace(0, len(responses), BLOCKS, endpoint=False).astype(int)
    kept = [part.sum(axis=0) - np.add.reduceat(part, starts) for part in (products, strengths)]
    variance = (BLOCKS - 1) * np.var(kept[0] / (kept[1] + _TINY), axis=0) / 2  # half is in phase
    relative = np.divide(variance, power(gains), out=np.full(len(gains), np.inf), where=gains != 0)
    error_deg = np.degrees(np.sqrt(relative + _doubt(expected, as_likely)))
    fitted = power(gains * incident).mean(axis=0)
    explained = float(np.median(fitted / (fitted + misfit + _TINY)))
    return Calibration.of(gains, error_deg, explained)


def _doubt(expected: Complexes, as_likely: Complexes) -> Floats:
    """The variance, as of a phase, that mistaking one field for the other gives each gain."""
    products, strengths = as_likely * expected.conj(), power(expected)
    shared = products.sum(axis=1, keepdims=True) / (strengths.sum(axis=1, keepdims=True) + _TINY)
    return (
        power((products / (shared + _TINY)).sum(axis=0) / (strengths.sum(axis=0) + _TINY) - 1) / 2
    )
