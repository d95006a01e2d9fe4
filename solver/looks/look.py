"""A look is one field from one source, averaged over the frames in which it stayed the same.

Repeats lower a look's noise, but they are not new draws of the modes' amplitudes. Counting them as
such would make an estimate far too sure of itself.
"""

import math
from dataclasses import dataclass

import numpy as np

from ductwatch.solver.arrays import Complexes, Flags, Floats, Rows, power, unit_rows
from ductwatch.solver.looks.conditioning import CorrectedSnapshots
from ductwatch.solver.looks.leans import Leans

_SAME_COHERENCE = 0.94  # of the noise-free fields; averaging then blurs less than the model errs
MODEL_NOISE_SHARE = 0.02  # a frame cleaner than this is worth no more
_NOISIEST_SHARE = 0.45  # allowing for more would let unrelated fields pass for the same
_JOLT = math.radians(0.7)
_STEADY_SHARE = 0.75
_REDUNDANCY_POWER = 6  # looks of coherence 0.9 count about half as repeats


@dataclass(frozen=True)
class Geometry(Rows):
    """How the source lies from the array, in each frame or on average over a look."""

    direction: Floats  # (..., 2): lean for a radian of roll, and of pitch; zero without attitude
    path: Floats  # (..., 3): frequency in hertz, range and source height in metres, or NaN
    facing: Floats  # (..., 2): the cosine and sine of the bearing from the bow; zero if unknown


class Look:
    def __init__(self, leans: Leans, elements: int) -> None:
        self.frames = 0
        self._leans = leans
        self._sum = np.zeros(elements, complex)
        self._unmoved_sum = np.zeros(elements, complex)
        self._weight = 0.0
        self._noise = 0.0
        self._lean_sum = 0.0
        self._lean_squares = 0.0
        self._direction_sum = np.zeros(2)
        self._facing_sum = np.zeros(2)
        self._path_sum = np.zeros(3)
        self._path_weight = np.zeros(3)  # of the frames that gave each

    @property
    def field(self) -> Complexes:
        """Of unit norm, and with the mean lean of its frames."""
        return unit_rows(self._sum * self._leans.removal(-self._lean_sum / self._weight))

    @property
    def unmoved(self) -> Complexes:
        """The mean of its frames as the elements heard them, of unit norm."""
        return unit_rows(self._unmoved_sum)

    @property
    def noise_share(self) -> float:
        return min(self._noise / float(power(self._sum).sum() + 1e-30), 1.0)

    @property
    def lean_scatter(self) -> float:
        """The rms of its frames' leans about their mean."""
        variance = self._lean_squares / self._weight - (self._lean_sum / self._weight) ** 2
        return float(np.sqrt(max(variance, 0.0)))

    @property
    def geometry(self) -> Geometry:
        given = np.where(self._path_weight > 0, self._path_weight, np.nan)
        direction, facing = self._direction_sum / self._weight, self._facing_sum / self._weight
        return Geometry(direction, self._path_sum / given, facing)

    def forget_range(self) -> None:
        self._path_sum[1] = self._path_weight[1] = 0

    def absorb(self, snapshots: CorrectedSnapshots, geometry: Geometry, offered: Flags) -> Flags:
        """Add those of the offered frames that show this field, and say which they were.

        A new look takes the last frame offered as its field.
        """
        # Frames with attitude and frames without stay apart, so that an outage ends cleanly.
        oriented = np.abs(geometry.direction).sum(axis=1) > 0
        wanted = self._direction_sum.any() if self.frames else oriented[offered][-1]
        rows, taken = np.flatnonzero(offered & (oriented == wanted)), np.zeros_like(offered)
        if not len(rows):
            return taken
        if self.frames:
            reference, own_noise = unit_rows(self._sum), self.noise_share
        else:
            reference, own_noise = snapshots.fields[rows[-1]], snapshots.noise_share[rows[-1]]
        coherence, leans = self._leans.compare(snapshots.fields[rows], reference)
        same = coherence > _least_coherence(snapshots.noise_share[rows], own_noise, len(reference))
        same[-1] |= not self.frames
        rows, leans = rows[same], leans[same]
        if not self.frames:
            steady = ~_jolted(leans)
            rows, leans = rows[steady], leans[steady]
        if not len(rows):
            return taken
        upright = snapshots.fields[rows] * self._leans.removal(leans)
        noise_share = snapshots.noise_share[rows]
        weights = 1 / (noise_share + MODEL_NOISE_SHARE)
        in_phase = weights * np.exp(-1j * np.angle(upright @ reference.conj()))
        self._sum += in_phase @ upright
        self._unmoved_sum += in_phase @ snapshots.unmoved[rows]
        self._weight += float(weights.sum())
        self._noise += float(weights**2 @ noise_share)
        self._lean_sum += float(weights @ leans)
        self._lean_squares += float(weights @ leans**2)
        self._direction_sum += weights @ geometry.direction[rows]
        self._facing_sum += weights @ geometry.facing[rows]
        given = ~np.isnan(geometry.path[rows])
        self._path_sum += weights @ np.where(given, geometry.path[rows], 0)
        self._path_weight += weights @ given
        self.frames += len(rows)
        taken[rows] = True
        return taken


def _jolted(leans: Floats) -> Flags:
    """The few frames that lean far from all the rest, and would make those seem to swing."""
    away = np.abs(leans - np.median(leans))
    return np.asarray((away > _JOLT) & (np.mean(away < _JOLT / 4) >= _STEADY_SHARE))


def _least_coherence(noise_shares: Floats, other_share: float, elements: int) -> Floats:
    """What the same field would still show through the noise, less three standard deviations."""
    first, second = np.minimum(noise_shares, _NOISIEST_SHARE), min(other_share, _NOISIEST_SHARE)
    scatter = (first + second) / np.sqrt(elements)
    return np.asarray((1 - first) * (1 - second) * (_SAME_COHERENCE - 3 * scatter))


def novelty(leans: Leans, fields: Complexes, noise_shares: Floats) -> Floats:
    """How much each of one source's looks counts: the same field seen twice counts once in all."""
    if len(fields) == 1:
        return np.ones(1)
    clean = 1 - np.minimum(noise_shares, _NOISIEST_SHARE)
    coherence = np.array([leans.compare(fields, field)[0] for field in fields])
    likeness = np.minimum(coherence / np.outer(clean, clean), 1) ** _REDUNDANCY_POWER
    # Squared, so that the cleanest of the repeats speaks for them, and a new one causes no jolt.
    quality = 1 / (noise_shares + MODEL_NOISE_SHARE) ** 2
    return np.asarray(quality / (likeness @ quality))
