"""The power that each of many airs brings to a few plain antennas, by range and source height.

The parabolic equation gives it where the waves are shallow. Steeper ones would take many more
sines, and the air hardly bends them, so there two straight rays serve, with the phase that the air
adds along each.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ductwatch.solver.arrays import Complexes, Floats, Integers, Rows, power
from ductwatch.solver.levels.track import NEAREST_M, RANGE_BIN
from ductwatch.solver.physics import M_UNIT, wavenumber_per_m
from ductwatch.solver.propagation.reflection import impedance_per_m, reflection, roughness_factor
from ductwatch.solver.refined.fields import Paths, fields_at_mast, scattered_share
from ductwatch.solver.refined.prior import HEIGHTS_M, Airs
from ductwatch.solver.refined.tuning import Tuning

_LEAST_REACH_M = 16e3
_STEEPEST_SLOPE = 0.0045  # of the ray off the sea; `fields` has sines for a little more
_MOST_STEPS = 90
_SOURCE_SPACING_M = 1.4  # at 9.4 GHz, where a lobe of that ray is 3.5 m high
_RANGE_BLUR = 0.02  # of the range: a bin's width, and a little for air that changes along the path
_SWAY_M = 0.3  # each antenna is read this far above and below its place, which fills its nulls


class LevelGrid(NamedTuple):
    """The axes of a table of levels, (airs, antennas, ranges, sources)."""

    ranges_m: Floats
    sources_m: Floats
    antennas_m: tuple[float, ...]  # empty where the one row is the mean over an array

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.antennas_m) or 1, len(self.ranges_m), len(self.sources_m)


@dataclass(frozen=True)
class AntennaPaths(Paths):
    antennas_m: tuple[float, ...]
    lobed: bool = False  # some source's height is known, so the places of its lobes tell

    @cached_property
    def step_m(self) -> float:
        return 1e3 * math.ceil(self.source_range_m[1] / _MOST_STEPS / 1e3) / (1 + self.lobed)

    @cached_property
    def steps(self) -> range:
        last = max(self.source_range_m[1], _LEAST_REACH_M) / self.step_m
        return range(max(int(NEAREST_M / self.step_m), 1), math.ceil(last) + 3)

    @cached_property
    def sources_m(self) -> Floats:
        spacing_m = _SOURCE_SPACING_M * math.sqrt(9.4e9 / self.frequency_hz)
        return np.arange(1, self.source_height_m[1] / spacing_m + 1) * spacing_m

    @property
    def nearest_m(self) -> float:
        return math.inf  # rays take the place of what a near source would need

    @property
    def functions(self) -> int:
        return 2 * len(self.antennas_m)

    def received(self, vertical_per_m: Floats) -> Floats:
        heights_m = np.add.outer(self.antennas_m, [-_SWAY_M, _SWAY_M]).ravel()
        return np.sin(np.outer(vertical_per_m, heights_m))

    @cached_property
    def grid(self) -> LevelGrid:
        far_m = max(self.source_range_m[1], _LEAST_REACH_M)
        count = math.ceil(math.log(far_m / NEAREST_M) / RANGE_BIN) + 1
        return LevelGrid(np.geomspace(NEAREST_M, far_m, count), self.sources_m, self.antennas_m)

    @cached_property
    def to_grid(self) -> Floats:
        """(the grid's ranges, the solver's): a mean over those around each."""
        at_m = np.maximum(self.grid.ranges_m, self.ranges_m[0])[:, None]
        widths_m = np.maximum(_RANGE_BLUR * at_m, 0.45 * self.step_m)
        weights = np.exp(-0.5 * np.minimum(((self.ranges_m - at_m) / widths_m) ** 2, 100))
        weights[weights < 1e-4] = 0
        return np.asarray(weights / weights.sum(axis=1, keepdims=True), np.float32)

    @cached_property
    def rays(self) -> "_Rays":
        return _Rays(self)

    def __getstate__(self) -> dict[str, object]:
        """Without its tables, since it goes to the sampler's process with every job."""
        return {name: getattr(self, name) for name in self.__dataclass_fields__}


class _Rays:
    """The cells of the grid that rays serve, and all of them that does not depend on the air."""

    def __init__(self, paths: AntennaPaths) -> None:
        grid, wavenumber = paths.grid, wavenumber_per_m(paths.frequency_hz)
        axes = np.meshgrid(grid.antennas_m, grid.ranges_m, grid.sources_m, indexing="ij")
        steep = axes[0] + axes[2] > _STEEPEST_SLOPE * axes[1]
        self.cells = np.flatnonzero(steep)
        antenna_m, range_m, source_m = (each[steep] for each in axes)
        antenna, _, source = np.nonzero(steep)
        self._pairs = antenna * len(grid.sources_m) + source
        self._excess = np.array(
            [_bounce_less_direct(one, other) for one in grid.antennas_m for other in grid.sources_m]
        ).T.astype(np.float32)
        self._phase = (2 * wavenumber * antenna_m * source_m / range_m).astype(np.float32)
        self._phase_per_m_unit = (wavenumber * M_UNIT * range_m).astype(np.float32)
        # The lobes are blurred as the parabolic equation's are.
        self._kept = np.exp(-0.5 * (_RANGE_BLUR * self._phase) ** 2)
        self._kept *= np.cos(np.minimum(self._phase / antenna_m * _SWAY_M, math.pi / 2))
        vertical_per_m = wavenumber * (antenna_m + source_m) / range_m
        slopes, self._slope = np.unique(np.round(np.log(vertical_per_m) * 20), return_inverse=True)
        self._vertical_per_m = np.exp(slopes / 20)
        self._smooth_sea = np.abs(
            [
                reflection(impedance_per_m(paths.frequency_hz, polarisation), self._vertical_per_m)
                for polarisation in ("horizontal", "vertical")
            ]
        )

    def powers(self, table: Floats, airs: Airs) -> Floats:
        """(airs, cells)."""
        rough = roughness_factor(airs.wave_rms_m[:, None], self._vertical_per_m)
        bounce = (rough * self._smooth_sea[airs.vertical.astype(int)]).astype(np.float32)
        bounce = bounce.take(self._slope, axis=1)
        excess = (table - table[:, :1]) @ self._excess
        phase = self._phase + self._phase_per_m_unit * excess.take(self._pairs, axis=1)
        return np.asarray(1 + bounce * (bounce - 2 * self._kept * np.cos(phase)))


def _bounce_less_direct(one_m: float, other_m: float) -> Floats:
    """Weights on HEIGHTS_M: the mean of M along the ray off the sea, less that along the other."""

    def integral(top_m: float) -> Floats:
        edges_m = np.concatenate([[0], (HEIGHTS_M[1:] + HEIGHTS_M[:-1]) / 2, HEIGHTS_M[-1:]])
        return np.diff(np.minimum(edges_m, top_m))

    low_m, high_m = min(one_m, other_m) - _SWAY_M, max(one_m, other_m) + _SWAY_M
    direct = integral(high_m) - integral(low_m)
    return np.asarray(
        (integral(one_m) + integral(other_m)) / (one_m + other_m) - direct / direct.sum()
    )


def antenna_levels_db(paths: AntennaPaths, airs: Airs, table: Floats) -> Floats:
    """Over the power in free space, (airs, antennas, ranges, sources). `table` has the profiles."""
    grid = paths.grid
    levels_db = np.empty((len(airs), *grid.shape), np.float32)

    def take(rows: Integers, fields: Complexes) -> None:
        swayed = power(fields)
        powers = paths.to_grid / 2 @ np.moveaxis(swayed[..., ::2] + swayed[..., 1::2], 3, 1).copy()
        own = airs[rows]
        powers.reshape(len(rows), -1)[:, paths.rays.cells] = paths.rays.powers(table[rows], own)
        powers += scattered_share(own.scatter_db, grid.ranges_m, paths.frequency_hz)[
            :, None, :, None
        ]
        levels_db[rows] = 10 * np.log10(powers)

    fields_at_mast(paths, airs, table, take)
    return levels_db


@dataclass(frozen=True)
class BandLevels(Rows):
    levels_db: Floats


@dataclass(frozen=True)
class AntennaBand:
    """Some plain antennas at one frequency."""

    paths: AntennaPaths
    tuning: Tuning

    def __hash__(self) -> int:
        return hash(self.paths.frequency_hz)

    @property
    def level_grid(self) -> LevelGrid:
        return self.paths.grid

    @property
    def bytes_per_air(self) -> int:
        return 4 * math.prod(self.level_grid.shape)

    def solve(self, airs: Airs, table: Floats) -> BandLevels:
        return BandLevels(antenna_levels_db(self.paths, airs, table))
