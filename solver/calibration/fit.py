"""The errors that make a set of glimpses likeliest: gains, phases, places and shade."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander

from ductwatch.solver.arrays import Complexes, Floats, Integers
from ductwatch.solver.calibration.airs import AirChooser
from ductwatch.solver.calibration.glimpses import Glimpses
from ductwatch.solver.calibration.likelihood import Likelihood
from ductwatch.solver.calibration.shade import CELL_DEG, Sector, find_shade, place_edges
from ductwatch.solver.calibration.terms import Term, improve

# First guesses at sizes that are then learnt.
_PHASE, _LEVEL, _PLACE_M, _BEND_M, _TILT = 0.5, 0.1, 0.01, 0.05, math.radians(0.3)
# How far the fields of one air lie from the atlas's, in radians or nepers rms. This is for a slope;
# it falls as the square of a polynomial's degree. `benchmarks.passing_ships --refit` measures it.
_AIR_ERROR, _AIR_DEGREES = 0.3, np.arange(1, 6)
_SHADE_STEP = 0.3  # in nepers over a metre of height
_SHADE_FRINGE_M = 4.0
_MOST_SHADES = 4
_LEAST_SHADE = math.log(2) / 2  # half the power; the mast's echoes can take nearly as much
_SHARED_ERROR = 0.3  # of a glimpse's, with the others in its cell
_NEIGHBOUR_TURNS = np.linspace(-4, 4, 33)  # in radians, for the difference of two elements' places


@dataclass(eq=False)
class FoundShade:
    sector: Sector
    term: Term
    fixed: bool  # its edges are those of an earlier table


class Fit:
    """Phases and log levels are each a list of terms. Places are in metres."""

    def __init__(
        self,
        glimpses: Glimpses,
        heights_m: Floats,
        groups: Integers,
        airs: AirChooser,
        *,
        mounts: bool,
    ) -> None:
        """Unless it `mounts`, it learns nothing that depends on the bearing."""
        self.glimpses, self._heights_m, self._groups = glimpses, heights_m, groups
        self.likelihood = Likelihood(glimpses, heights_m, groups, airs)
        self.counted = np.ones(len(glimpses))
        always, each = np.ones((len(glimpses), 1)), np.eye(len(heights_m))
        span = 2 * (heights_m - heights_m.min()) / np.ptp(heights_m) - 1
        smooth = legvander(span, _AIR_DEGREES[-1])[:, 1:] * np.sqrt(2 * _AIR_DEGREES + 1)
        smooth /= _AIR_DEGREES**2
        self.phase, self.level = Term(always, each, _PHASE), Term(always, each, _LEVEL)
        self.air = [Term(always, smooth, _AIR_ERROR, learns_size=False) for _ in range(2)]
        toward = glimpses.facing * glimpses.wavenumber_per_m[:, None]
        self.places = [
            Term(toward, each, _PLACE_M),
            Term(toward, (heights_m[:, None] / heights_m.max()) ** 2, _BEND_M),
            Term(toward, heights_m[:, None], _TILT),
        ][: 3 * mounts]
        self.shades: list[FoundShade] = []
        self.phase_error = np.full(len(heights_m), _PHASE)

    @property
    def logs(self) -> Complexes:
        """(glimpses, elements): the logarithm of what the array does to each."""
        levels = sum(term.felt for term in (self.level, *(shade.term for shade in self.shades)))
        return np.asarray(levels + 1j * sum(term.felt for term in (self.phase, *self.places)))

    @property
    def _with_air(self) -> Complexes:
        return self.logs + self.air[0].felt + 1j * self.air[1].felt

    @property
    def _weights(self) -> Floats:
        cells = (self.glimpses.bearing_deg // CELL_DEG).astype(int)
        others = np.maximum(np.bincount(cells, self.counted)[cells] - 1, 0)
        return np.asarray(self.counted * self.likelihood.belief / (1 + _SHARED_ERROR * others))

    def start_from_neighbours(self) -> None:
        """Neighbours hear nearly the same phase, so their difference is mostly their errors'."""
        fields, facing = self.glimpses.fields, self.glimpses.facing
        turns = _NEIGHBOUR_TURNS if self.places else np.zeros(1)
        trials = np.stack(np.meshgrid(turns, turns), axis=-1).reshape(-1, 2)
        steering = np.exp(-1j * trials @ facing.T) * self.counted / self.counted.sum()
        found = np.zeros((fields.shape[1], 3))
        for group in np.unique(self._groups):
            own = np.flatnonzero(self._groups == group)
            own = own[np.argsort(self._heights_m[own])]
            products = fields[:, own[1:]] * fields[:, own[:-1]].conj()
            sums = steering @ np.exp(1j * np.angle(products))
            # Of places that the bearings cannot tell apart, the nearest is the likeliest.
            best = (abs(sums) - 0.01 * np.square(trials).sum(axis=1)[:, None]).argmax(axis=0)
            steps = np.column_stack([np.angle(sums[best, np.arange(len(best))]), trials[best]])
            found[own[1:]] = steps.cumsum(axis=0)
            found[own] -= found[own].mean(axis=0)
        self.phase.values[0] = found[:, 0]
        if self.places:
            self.places[0].values[:] = found[:, 1:].T / self.glimpses.wavenumber_per_m.mean()

    def refine(self, steps: int, *, airs: bool = True) -> None:
        """Without `airs`, the air is the mean of all airs: only the fields' smoothness counts."""
        for step in range(steps):
            self._wrap()
            self.likelihood.settle(self._with_air)
            (phases, levels), weights = self.likelihood.slopes(), self._weights
            if airs and step % 2 == 0:
                self.likelihood.choose_airs(self.counted)
            for term in self.air:
                term.size = _AIR_ERROR / math.sqrt(self.likelihood.airs)
            size = self.phase.size
            covariance = improve([self.phase, *self.places, self.air[1]], phases, weights)
            improve([self.level, *(s.term for s in self.shades), self.air[0]], levels, weights)
        self.phase_error = self._phase_error(covariance, size)

    def _phase_error(self, covariance: Floats, size: float) -> Floats:
        """About each group's mean, from the covariance that `improve` gave for this `size`."""
        each = np.eye(len(self._heights_m))
        information = np.linalg.inv(covariance[: len(each), : len(each)]) - each / size**2
        # Errors too small to see are fitted as none at all, but may be as large as that.
        least = max(np.linalg.eigvalsh(information)[-1], _PHASE**-2) ** -0.5
        own = np.linalg.inv(information + each / max(size, least) ** 2)
        same = self._groups[:, None] == self._groups
        about = each - same / same.sum(axis=1)
        return np.asarray(np.sqrt(np.maximum(np.diag(about @ own @ about), 0)))

    def _wrap(self) -> None:
        """A whole turn changes nothing, and nor does a turn of a whole group."""
        turns, same = np.exp(1j * self.phase.values[0]), self._groups[:, None] == self._groups
        self.phase.values[0] = np.angle(turns * np.exp(-1j * np.angle(same @ turns)))

    def add_shade(self, sector: Sector, top_m: float, *, fixed: bool = False) -> None:
        """Its loss may change from each element to the next below, from none above `top_m`."""
        rising_m = np.unique(self._heights_m)
        steps = (self._heights_m[:, None] <= rising_m[:-1]) * np.sqrt(np.diff(rising_m))
        shapes = steps[:, rising_m[:-1] <= max(top_m, rising_m[0])].astype(float)
        reach = sector.holds(self.glimpses.bearing_deg)[:, None].astype(float)
        self.shades.append(FoundShade(sector, Term(reach, shapes, _SHADE_STEP), fixed))

    def seek_shades(self) -> None:
        """Add sectors of shade, the plainest first."""
        for _ in range(_MOST_SHADES if self.places else 0):
            self.likelihood.settle(self._with_air)
            levels = self.likelihood.slopes()[1]
            if not (found := find_shade(self.glimpses, self._heights_m, levels, self._weights)):
                return
            self.add_shade(found[0], found[1] + _SHADE_FRINGE_M)
            for _ in range(2):
                self.refine(3)
                self.move_edges()
            if self.shades[-1].term.along.min() > -_LEAST_SHADE:
                self.shades.pop()
                return

    def move_edges(self) -> None:
        bearing_deg, counted = self.glimpses.bearing_deg, self.counted > 0
        for shade in self.shades:
            if not shade.fixed:
                term = shade.term
                gains = self.likelihood.gain_from(self._with_air - term.felt, term.along[0])
                gains *= self.likelihood.belief
                shade.sector = place_edges(bearing_deg[counted], gains[counted])
                term.reach = shade.sector.holds(bearing_deg)[:, None].astype(float)
