"""What a stretch of the stream holds most of the time: noise, offsets and continuous signals.

Each of the last two has one pattern across the array, and so has a howling channel. Whitening
takes them out, so that a pulse has only the noise to stand out from.
"""

import math
from functools import cached_property, lru_cache

import numpy as np

from ductwatch.adapters.stream.forecast import Forecast
from ductwatch.solver.arrays import Complexes, Flags, Floats, Integers, power
from ductwatch.solver.looks.reception import are_magnitudes

_LEAST_ROWS, _ROWS_PER_ELEMENT = 512, 16  # then whitened noise is at most 7 % too strong
_SCALE_ROWS = 128
_OUTLIER_RATIO = 2.0  # in power; a noise-like signal loses a tenth of its samples to this
_STEADY_PARTS = 16  # the I and Q of eight elements, for which ratios to the noise are given
_WHITE_OUTLIER_RATIO = 3.0
_DEPTH = 1e-6  # whitening reaches 60 dB under a signal; float32 would not hold much more
_SIGNAL_RATIO = 4.0  # over the median eigenvalue; those of noise stay under 1.7
_SIGNAL_WEIGHT = 0.2  # so that the peaks of a fading signal are no pulses
_STEADY_SHARE = 0.5  # of its mean power, a continuous signal has most of the time
_EDGE_MARGIN = 1.1  # over the largest eigenvalue that noise has on average
_SLICE_VALUES = 2**15  # stays in the processor's cache
_TINY = 1e-60


class Background:
    """Learnt from samples of which at least `quiet_share` hold no pulse."""

    def __init__(self, samples: Complexes, quiet_share: float) -> None:
        elements = samples.shape[1]
        self._taken = _scattered(len(samples), max(_LEAST_ROWS, _ROWS_PER_ELEMENT * elements))
        rows = finite(samples[self._taken]).view(float)
        offset = quantile(rows[:_SCALE_ROWS].T, 0.5)
        varying = rows - offset
        # Magnitudes lie about the level of their noise, which is no offset of the receiver's.
        self._level = offset.view(complex).astype(np.complex64) if are_magnitudes(samples) else None
        self.parts = 2 if self._level is None else 1  # the numbers in one element's sample
        rows = rows if self._level is None else varying
        # Noise that is under a converter's least step comes as rare, single steps.
        sizes = np.abs(varying)
        sizes[sizes == 0] = np.inf
        step = float(sizes.min())
        rounding = (step**2 / 2 if step < np.inf else 0.0) + _TINY
        powers = power(varying.view(complex))
        loudness = powers @ (1 / (quantile(powers[:_SCALE_ROWS].T, quiet_share) + rounding))
        self._quiet_share, self._rounding = quiet_share, rounding
        spread = noise_spread(self.parts * elements)
        most = (1 + (_OUTLIER_RATIO - 1) * spread) * quantile(loudness, quiet_share)
        self._learn(rows[loudness <= most].view(complex))
        # Pulses that are weaker than a continuous signal show only now.
        typical = self._white_powers.sum(axis=1) < _WHITE_OUTLIER_RATIO * (elements + 2)
        if not typical.all() and typical.any():
            self._learn(self._rows[typical])

    def _learn(self, rows: Complexes) -> None:
        count, elements = rows.shape
        moments = rows.conj().T @ rows / count + self._rounding * np.eye(elements)
        scale = moments.diagonal().real ** -0.5
        values, self._vectors = np.linalg.eigh(moments * np.outer(scale, scale))
        values = np.abs(values) + _DEPTH
        self._only_noise = values[-1] < _noise_edge(elements / count)
        self._whitener = scale[:, None] * self._vectors / np.sqrt(values)
        weights = np.where(values > _SIGNAL_RATIO * values[(elements - 1) // 2], _SIGNAL_WEIGHT, 1)
        self._weights = weights.repeat(2).astype(np.float32)
        self._rows, self._white_powers = rows, power(rows @ self._whitener)

    def novelty(self, samples: Complexes) -> Complexes:
        """Whitened, but still by element."""
        return np.asarray(self._levelled(samples) @ (self._whitener @ self._vectors.conj().T))

    def loudness(self, samples: Complexes) -> Floats:
        """Each sample's whitened power. That of the background is about the number of elements."""
        whitener = self._whitener.astype(np.complex64)
        loudness = np.empty(len(samples), np.float32)
        step = _SLICE_VALUES // samples.shape[1]
        for start in range(0, len(samples), step):
            parts = (self._levelled(samples[start : start + step]) @ whitener).view(np.float32)
            np.matmul(
                np.square(parts, out=parts), self._weights, out=loudness[start : start + step]
            )
        loudness[np.isnan(loudness)] = 0
        return loudness

    @cached_property
    def holds_signal(self) -> bool:
        """Whether something that varies is common to the elements for half of the time or more."""
        if self._only_noise:
            return False
        varying = self._varying(self._rows)
        pattern = np.linalg.eigh(varying.conj().T @ varying)[1][:, -1]
        steady = quantile(power(varying @ pattern), 0.5) / math.log(2)
        return bool(steady > _noise_edge(len(pattern) / len(varying)))

    @np.errstate(all="ignore")
    def explains(self, samples: Complexes) -> bool:
        """Whether a block holds nothing more, such as a pulse that is too weak to be found."""
        (count, elements), samples = samples.shape, self._levelled(samples)
        white: Complexes
        if self.holds_signal:
            white, learnt = samples @ self._steady_whitener, elements / len(self._rows)
        else:
            white, learnt = self._varying(samples), 0.0
        if not np.isfinite(white).all():
            return True  # it is refused as a frame, by name
        largest = np.linalg.eigvalsh(white.conj().T @ white / count)[-1]
        return bool(largest < _noise_edge(elements / count + learnt))

    def forecast(self, samples: Complexes, loud: Flags) -> Forecast | None:
        """For the pulses among the samples that this was learnt from; None if it is all noise.

        Magnitudes do not add, so nothing can be taken out of them.
        """
        if self._only_noise or self._level is not None:
            return None
        taken = self._taken[self._taken < len(samples) - 1]
        pairs = samples[taken[~(loud[taken] | loud[taken + 1])] + np.array([[0], [1]])]
        return Forecast(*finite(pairs))

    def _levelled(self, samples: Complexes) -> Complexes:
        return samples if self._level is None else samples - self._level

    def _varying(self, samples: Complexes) -> Complexes:
        """Without the offsets, and with each element's background at unit power."""
        mean, deviation = self._spread
        return np.asarray((samples - mean) / deviation)

    @cached_property
    def _spread(self) -> tuple[Complexes, Floats]:
        return self._rows.mean(axis=0), np.sqrt(self._rows.var(axis=0) + _TINY)

    @cached_property
    def _steady_whitener(self) -> Complexes:
        """Weak pulses add to the mean power along their field, but little to a quantile of it."""
        expected = -math.log(1 - self._quiet_share)  # of an exponential distribution
        steady = quantile(self._white_powers.T, self._quiet_share) / expected
        weights = np.where(steady > _STEADY_SHARE, self._weights[::2], 1)  # a signal may fade
        return np.asarray(self._whitener * np.sqrt(weights / np.clip(steady, _DEPTH, 1)))


def finite(samples: Complexes) -> Complexes:
    """In double precision, and with zero for what is not a number."""
    values = samples.astype(complex)
    return values if np.isfinite(values.sum()) else np.nan_to_num(values, posinf=0, neginf=0)


def quantile(values: Floats, share: float) -> Floats:
    """One of the values, along the last axis. NumPy's own takes ten times as long."""
    return np.sort(values)[..., int(share * (values.shape[-1] - 1))]


def noise_spread(parts: int) -> float:
    """How much more than usual the power of noise varies, in a sample of so few numbers."""
    return math.sqrt(max(_STEADY_PARTS / parts, 1))


def _noise_edge(elements_per_row: float) -> float:
    """The upper end of the Marchenko-Pastur law."""
    return _EDGE_MARGIN * (1 + math.sqrt(elements_per_row)) ** 2


@lru_cache(maxsize=8)
def _scattered(count: int, wanted: int) -> Integers:
    """Rows in no order: a stride could keep step with a radar's pulses."""
    return np.random.default_rng(0).choice(count, min(wanted, count), replace=False)
