"""What one band's array can tell of a field, before anything is known of the air.

Phases are compared only along a chain: neighbours on one receiver that are close enough to follow a
lean from each to the next. A good mast is one chain. Sparse elements, and those that give
magnitudes, are each a chain of their own, so their fields are compared by magnitude.
"""

import math
from functools import cached_property

import numpy as np

from ductwatch.solver.arrays import Complexes, Flags, Floats, Integers, power
from ductwatch.solver.looks.conditioning import Conditioner
from ductwatch.solver.looks.mounting import Mounting
from ductwatch.solver.physics import wavenumber_per_m

_CLOSEST_ALIAS = math.radians(1.2)  # three times the error of a lean that one field shows
_GAP_SPACINGS = 3.0  # a chain bridges a gap of so many of its usual spacings
_FEWEST_ELEMENTS, _LEAST_LENGTH_M = 8, 6.0  # to read a field that has heaved, and see its curve
_SHAPE_M, _TELLING_SHAPES = 2.0, 8  # a field changes over this; so many changes tell all they can
_COARSEST_STEP = math.radians(0.2)
_SLIGHT_BEND_M = 0.01  # curves a field as 50 km of range do
_MOST_STEPS = 600  # to either side
_SLICE_REACH = math.radians(0.35)  # a rough sea's roll, between the pulses that are compared
ALIAS_SHARE = 0.9  # of the best fit; on an even array, every alias fits as well


def chains_of(
    heights_m: Floats, groups: tuple[int, ...] | None, frequency_hz: float
) -> list[Integers]:
    """The elements of each, from the lowest up."""
    widest_m = 2 * math.pi / wavenumber_per_m(frequency_hz) / _CLOSEST_ALIAS
    order = heights_m.argsort()
    labels = np.array(groups or [0] * len(order))[order]
    chains = []
    for label in np.unique(labels):
        own = order[labels == label]
        gaps_m = np.diff(heights_m[own])
        usual_m = float(np.median(gaps_m)) if len(gaps_m) else math.inf
        most_m = max(widest_m, _GAP_SPACINGS * usual_m * (usual_m <= widest_m))
        chains += np.split(own, np.flatnonzero(gaps_m > most_m) + 1)
    return chains


def shows_lean(heights_m: Floats, groups: tuple[int, ...] | None, frequency_hz: float) -> bool:
    """Whether a bearing can be found from the roll, if the samples have their phases."""
    longest_m = max(np.ptp(heights_m[own]) for own in chains_of(heights_m, groups, frequency_hz))
    return bool(longest_m * wavenumber_per_m(frequency_hz) > 2 * math.pi)


class Aperture:
    """Fields have unit norm here, and leans are in radians."""

    def __init__(
        self,
        conditioner: Conditioner,
        groups: tuple[int, ...] | None = None,
        *,
        magnitudes: bool = False,
    ) -> None:
        self.conditioner, self.magnitudes = conditioner, magnitudes
        heights_m, frequency_hz = conditioner.heights_m, conditioner.frequency_hz
        groups = tuple(range(len(heights_m))) if magnitudes else groups
        chains = chains_of(heights_m, groups, frequency_hz)
        self._chains = [own for own in chains if len(own) > 1]
        self._alone = np.array([own[0] for own in chains if len(own) == 1], int)
        self.shows_lean = shows_lean(heights_m, groups, frequency_hz)
        longest_m = max(float(np.ptp(heights_m[own])) for own in chains)
        # One tall chain, on which a field can be read at any height.
        self.whole = len(chains) == 1 and len(heights_m) >= _FEWEST_ELEMENTS
        self.whole &= longest_m >= _LEAST_LENGTH_M
        # Of lean: a radian of phase from end to end of the longest chain.
        self.step = 1 / max(wavenumber_per_m(frequency_hz) * longest_m, 1.0)
        # Of a lean to either side, before its aliases begin.
        unaliased = math.pi * (max(map(len, chains)) - 1) * self.step
        self.reach = conditioner.leans.reach if self.whole else unaliased
        shapes = len(np.unique((heights_m - heights_m.min()) // _SHAPE_M))
        # What the likeness of two fields is worth, beside that on a whole array.
        self.telling = 1.0 if self.whole else min(max(shapes - 1, 0.5) / _TELLING_SHAPES, 1.0)
        self._bend_m = 0.0, 0.0
        self.bend: Mounting | None = None

    def bend_by(self, top_m: tuple[float, float]) -> None:
        """Take note of how far the top element is thought to lie forward, and to starboard."""
        if top_m != self._bend_m:
            self._bend_m, heights_m = top_m, self.conditioner.heights_m
            places_m = np.outer(top_m, (heights_m / heights_m.max()) ** 2)
            self.bend = Mounting(places_m) if math.hypot(*top_m) > _SLIGHT_BEND_M else None

    def sees_lean(self, usable: Flags) -> bool:
        """With only these elements."""
        return self.shows_lean and any(usable[own].sum() > 1 for own in self._chains)

    def likeness(self, fields: Complexes, others: Complexes) -> Floats:
        """The coherence of each pair of rows, which were heard within a tenth of a second."""
        spectrum = self._spectrum(fields * others.conj(), self._near)
        return np.asarray(spectrum.max(axis=1, initial=0))

    def compare(self, field: Complexes, before: Complexes, reach: float) -> tuple[float, Floats]:
        """Their best coherence, and the changes of lean within reach that give about as much."""
        leans, steering = self._within(reach)
        spectrum = self._spectrum((field * before.conj())[None], steering)[0]
        return _peaks(leans, spectrum)

    def own_leans(self, field: Complexes, reach: float) -> Floats:
        """Those that leave neighbours most nearly in phase."""
        leans, steering = self._within(reach)
        lower, upper = np.hstack([[own[:-1], own[1:]] for own in self._chains])
        turns = field[upper] * field[lower].conj()
        agreement = (turns @ (steering[upper] * steering[lower].conj())).real
        return _peaks(leans, agreement + np.abs(turns).sum())[1]

    def _spectrum(self, products: Complexes, steering: Complexes) -> Floats:
        """(rows, leans): each chain's phase is free."""
        if self.whole:
            return power(products @ steering)
        total = np.abs(products[:, self._alone]).sum(axis=1, keepdims=True)
        for own in self._chains:
            total = total + np.abs(products[:, own] @ steering[own])
        return np.asarray(total**2)

    @cached_property
    def _grid(self) -> tuple[Floats, Complexes]:
        step = self.step if self.whole else min(self.step, _COARSEST_STEP)
        leans = np.arange(-_MOST_STEPS, _MOST_STEPS + 1) * step
        return leans, self.conditioner.leans.removal(leans).T.astype(np.complex64)

    @cached_property
    def _near(self) -> Complexes:
        return self._within(_SLICE_REACH)[1].copy()

    def _within(self, reach: float) -> tuple[Floats, Complexes]:
        leans, steering = self._grid
        steps = min(math.ceil(reach / leans[_MOST_STEPS + 1]), _MOST_STEPS)
        near = slice(_MOST_STEPS - steps, _MOST_STEPS + steps + 1)
        return leans[near], steering[:, near]


def _peaks(leans: Floats, fits: Floats) -> tuple[float, Floats]:
    """The best fit, and where it and those nearly as good lie, between the points of the grid."""
    if len(fits) == 1:  # no chain, and so no lean
        return float(fits[0]), np.zeros(1)
    below, top, above = fits[:-2], fits[1:-1], fits[2:]
    rows = np.flatnonzero((top >= below) & (top > above) & (top >= ALIAS_SHARE * fits.max()))
    if not len(rows):
        return float(fits.max()), leans[fits.argmax(), None]
    slope = (above - below)[rows]
    offset = slope / (4 * top - 2 * (above + below))[rows].clip(1e-12)
    best = float((top[rows] + slope * offset / 4).max())
    return best, leans[rows + 1] + offset * (leans[1] - leans[0])
