"""How likely the glimpses are, given what the array did to each, and how to make them likelier.

A glimpse is Gaussian: the air's covariance for a source anywhere, plus a roughness of its own that
stands for echoes and all that is not yet learnt, plus noise. Its level, its roughness, the lean
that the sensor missed and its receivers' phases are fitted. The air is shared within a spell.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, i0e

from ductwatch.solver.arrays import Complexes, Flags, Floats, Integers, power
from ductwatch.solver.calibration.airs import AirChooser, distinct_airs
from ductwatch.solver.calibration.glimpses import Glimpses

_SPELL_S = 900.0
_LEAN_REACH = math.radians(0.5)
_FIRST_LEAN, _LEAST_LEAN = math.radians(0.1), math.radians(0.003)  # rms, of what the sensor misses
_LEAN_FREEDOM = 4  # of Student's law: a field that no air of the atlas fits may seem to lean far
_LEAN_TRIALS = np.array([-1.0, 0.0, 1.0])
_FIRST_ROUGHNESS, _LEAST_ROUGHNESS = 0.2, 0.002
_LEAST_NOISE = 1e-4  # as a share
_STRAY_LOG_ODDS = -3.0  # that a glimpse is no field from over the sea
_GROUP_PASSES = 3


@dataclass(frozen=True)
class Slopes:
    """Of each glimpse's log-likelihood, against a change in each element's phase or log level."""

    gradient: Floats  # (glimpses, elements)
    information: Floats  # (glimpses, elements, elements), with the glimpse's own unknowns let go


class Likelihood:
    """`settle` takes one step in every glimpse's own unknowns, and the rest reads the result."""

    def __init__(
        self, glimpses: Glimpses, heights_m: Floats, groups: Integers, airs: AirChooser
    ) -> None:
        self.glimpses, self.chooser = glimpses, airs
        count, elements = glimpses.fields.shape
        self._members = (groups[:, None] == np.unique(groups)).astype(float)
        moved_m = np.outer(glimpses.upright, heights_m) + glimpses.heave_m[:, None]
        moved_m = moved_m.clip(0.01, airs.paths.array_top_m + 2)
        self._basis = airs.paths.basis_at(moved_m.ravel()).reshape(count, elements, -1)
        self._per_radian = glimpses.wavenumber_per_m.mean() * (heights_m - heights_m.mean())
        self._lean_step = 0.4 / np.ptp(self._per_radian)
        reach = math.ceil(_LEAN_REACH / self._lean_step)
        self._lean_grid = np.arange(-reach, reach + 1) * self._lean_step
        self._steering = np.exp(-1j * np.outer(self._per_radian, self._lean_grid)).astype("c8")
        self._spells = np.unique(glimpses.time // _SPELL_S, return_inverse=True)[1]
        self._measured = ~np.isnan(glimpses.noise[:, 0])
        self._noise = np.where(self._measured[:, None], glimpses.noise, 0.05 / elements)
        self._noise = np.maximum(self._noise, _LEAST_NOISE / elements)
        self._level, self._roughness = np.ones(count), np.full(count, _FIRST_ROUGHNESS)
        self._leans, self._lean_spread = np.zeros(count), _FIRST_LEAN
        self._turns: Complexes = np.ones((count, elements), complex)
        self._hear(np.repeat(airs.any_air[None], self._spells.max() + 1, axis=0))

    def _hear(self, covariances: Complexes) -> None:
        self.airs = distinct_airs(covariances, self._spells)
        air = self._basis @ covariances[self._spells] @ self._basis.swapaxes(1, 2)
        self._air = air / np.einsum("gii->g", air).real[:, None, None]
        self._profile = np.einsum("gii->gi", self._air).real

    def settle(self, logs: Complexes) -> None:
        """`logs` is (glimpses, elements): the logarithm of what the array did to each field."""
        fields, self._own_noise, self._log_size = self._undone(logs)
        self._covariance = self._level[:, None, None] * self._air
        np.einsum("gii->gi", self._covariance)[:] += self._diagonal(self._own_noise)
        self._precision = np.linalg.inv(self._covariance)
        if self._members.shape[1] > 1:
            self._join_groups(fields * self._unleaning())
        self._find_leans(fields * self._turns)
        self._fields = fields * self._turns * self._unleaning()
        self._pulls = np.einsum("gij,gj->gi", self._precision, self._fields)
        self._misfit = (self._fields.conj() * self._pulls).real.sum(axis=1)
        self._volume = np.linalg.slogdet(self._covariance).logabsdet
        self._resize()

    def _undone(self, logs: Complexes) -> tuple[Complexes, Floats, Floats]:
        """Fields of unit norm, their noise, and the log of the volume by which they were shrunk."""
        fields = self.glimpses.fields * np.exp(-logs)
        total = power(fields).sum(axis=1, keepdims=True)
        shrinking = np.exp(2 * logs.real) * total
        return fields / np.sqrt(total), self._noise / shrinking, np.log(shrinking).sum(axis=1)

    def _diagonal(self, noise: Floats) -> Floats:
        return np.asarray(self._roughness[:, None] * self._profile + noise)

    def _unleaning(self) -> Complexes:
        return np.asarray(np.exp(-1j * np.outer(self._leans, self._per_radian)))

    def _join_groups(self, fields: Complexes) -> None:
        parts = fields[:, :, None] * self._members
        form = parts.conj().swapaxes(1, 2) @ self._precision @ parts
        np.einsum("gii->gi", form)[:] = 0
        turns = np.exp(1j * np.angle(np.linalg.eigh(form)[1][:, :, 0]))
        for group in list(range(turns.shape[1])) * _GROUP_PASSES:
            turns[:, group] = -np.exp(1j * np.angle((form[:, group] * turns).sum(axis=1)))
        self._turns = turns @ self._members.T

    def _find_leans(self, fields: Complexes) -> None:
        form = (fields.conj()[:, :, None] * self._precision * fields[:, None, :]).astype("c8")
        turned = (form.reshape(-1, form.shape[-1]) @ self._steering).reshape(*fields.shape, -1)
        costs = np.einsum("gnt,nt->gt", turned, self._steering.conj()).real
        costs = costs + self._lean_cost(self._lean_grid)
        best = costs[:, 1:-1].argmin(axis=1) + 1
        below, at, above = (costs[np.arange(len(best)), best + side] for side in (-1, 0, 1))
        curve = np.maximum(below + above - 2 * at, (self._lean_step / self._lean_spread) ** 2)
        self._leans = self._lean_grid[best] + self._lean_step * np.clip(
            (below - above) / (2 * curve), -1, 1
        )
        told = np.sum(1 - (self._lean_step / self._lean_spread) ** 2 / curve)
        squares = np.sum(self._leans**2 * self._lean_weights)
        self._next_lean_spread = max(math.sqrt(squares / (told + 1)), _LEAST_LEAN)

    def _lean_cost(self, leans: Floats) -> Floats:
        squares = (leans / self._lean_spread) ** 2
        return np.asarray((_LEAN_FREEDOM + 1) / 2 * np.log1p(squares / _LEAN_FREEDOM))

    @property
    def _lean_weights(self) -> Floats:
        """What each lean counts for, where under Gauss's law it would count for one."""
        squares = (self._leans / self._lean_spread) ** 2
        return np.asarray((_LEAN_FREEDOM + 1) / (_LEAN_FREEDOM + squares))

    def _resize(self) -> None:
        """Each variance grows by the ratio of what it has to explain to what it is expected to."""
        pulled, expected = power(self._pulls), np.einsum("gii->gi", self._precision).real
        diagonal = self._diagonal(self._own_noise)
        smooth = self._misfit - (pulled * diagonal).sum(axis=1)
        smooth /= pulled.shape[1] - (expected * diagonal).sum(axis=1)
        rough, white = (
            (pulled * shape).sum(axis=1) / (expected * shape).sum(axis=1)
            for shape in (self._profile, self._own_noise)
        )
        self._level = np.clip(self._level * smooth, 0.05, 50)
        self._roughness = np.clip(self._roughness * rough, _LEAST_ROUGHNESS, 10)
        self._noise = self._noise * np.where(self._measured, 1, white)[:, None]
        self._noise = np.maximum(self._noise, _LEAST_NOISE / pulled.shape[1])
        self._lean_spread = self._next_lean_spread

    def choose_airs(self, counted: Floats) -> None:
        """From the glimpses as they were last settled. A ship counts once in a spell."""
        chooser, basis = self.chooser, self._basis
        diagonal = self._diagonal(self._own_noise)
        crossed = chooser.any_air @ basis.swapaxes(1, 2)
        heard = basis @ crossed
        size = np.einsum("gii->g", heard).real[:, None]
        np.einsum("gii->gi", heard)[:] += diagonal * size
        smooth = crossed @ np.linalg.solve(heard, self._fields[:, :, None])
        at_rest = self._fields + ((chooser.at_rest - basis) @ smooth)[:, :, 0]
        steps = _LEAN_TRIALS * self._lean_spread
        trials = at_rest * np.exp(-1j * np.outer(steps, self._per_radian))[:, None, :]
        log_odds = -self._lean_cost(self._leans + steps[:, None])
        pairs = self._spells * (self.glimpses.ship.max() + 1) + self.glimpses.ship
        _, pair, repeats = np.unique(pairs, return_inverse=True, return_counts=True)
        shares = np.eye(self._spells.max() + 1)[:, self._spells] * counted / repeats[pair]
        log_odds -= log_odds.max(axis=0)
        self._hear(chooser.choose(trials, log_odds, diagonal.sum(axis=1), shares * self.belief))

    def gain_from(self, logs: Complexes, change: Floats) -> Floats:
        """How much likelier each glimpse is if its log levels differ by `change` from `logs`."""
        scores = []
        for own in (logs, logs + change):
            fields, noise, log_size = self._undone(own)
            fields = fields * self._turns * self._unleaning()
            covariance = self._level[:, None, None] * self._air
            np.einsum("gii->gi", covariance)[:] += self._diagonal(noise)
            pulls = np.linalg.solve(covariance, fields[:, :, None])[:, :, 0]
            misfit = fields.shape[1] * np.log((fields.conj() * pulls).real.sum(axis=1))
            scores.append(-misfit - np.linalg.slogdet(covariance).logabsdet - log_size)
        return np.asarray(scores[1] - scores[0])

    def gain_from_parting(self, parts: Flags) -> Floats:
        """(glimpses, parts): how much likelier each is if those elements have any phase at all.

        `parts` is (elements, parts).
        """
        form = self._fields.conj()[:, :, None] * self._precision * self._fields[:, None, :]
        crossed = 2 * ((form @ parts) * ~parts).sum(axis=1)
        return np.asarray(np.log(i0e(abs(crossed))) + abs(crossed) + crossed.real)

    @property
    def scores(self) -> Floats:
        """Each glimpse's log-likelihood, over that of white noise."""
        elements = self._fields.shape[1]
        white = -elements * (1 - math.log(elements))
        lean = self._lean_cost(self._leans)
        return np.asarray(-self._misfit - self._volume - self._log_size - lean - white)

    @property
    def belief(self) -> Floats:
        """The chance that each glimpse is a field from over the sea at all."""
        return np.asarray(expit(self.scores - _STRAY_LOG_ODDS))

    @property
    def unexplained(self) -> Floats:
        """The share of each glimpse's power that is neither air nor measured noise."""
        left = self._diagonal(self._own_noise * ~self._measured[:, None]).sum(axis=1)
        return np.asarray(np.minimum(left, 1))

    def slopes(self) -> tuple[Slopes, Slopes]:
        """For phases, and for levels."""
        noise, precision = self._own_noise, self._precision
        elements = noise.shape[1]
        pulled = self._pulls.conj() * (self._fields - noise * self._pulls)
        masked = noise * np.einsum("gii->gi", precision).real
        shared = (self._covariance * precision.conj()).real
        phases = 2 * (shared - np.eye(elements))
        levels = 2 * shared + 4 * noise[:, :, None] * noise[:, None, :] * power(precision)
        np.einsum("gii->gi", levels)[:] += 2 - 8 * masked
        louder, common = 2 * (pulled.real - 1 + masked), levels.sum(axis=2)
        louder -= common * (louder.sum(axis=1) / common.sum(axis=1))[:, None]
        free = np.column_stack([self._per_radian * self._lean_spread, self._members])
        held = np.diag([0.0] + [1e-6] * self._members.shape[1]) * np.ones((len(noise), 1, 1))
        held[:, 0, 0] = self._lean_weights
        return (
            Slopes(-2 * pulled.imag, _let_go(phases, free, held)),
            Slopes(louder, _let_go(levels, np.ones((elements, 1)), 1e-6)),
        )


def _let_go(information: Floats, free: Floats, held: Floats | float) -> Floats:
    """What is left of it when the columns of `free` may be added at the cost of `held`."""
    crossed = information @ free
    return np.asarray(
        information - crossed @ np.linalg.solve(free.T @ crossed + held, crossed.swapaxes(1, 2))
    )
