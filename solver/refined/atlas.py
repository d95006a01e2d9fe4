"""The atlas: for a fixed sample of the prior, what a source of unknown place sounds like.

An array's is kept in a basis of functions of height, so it serves any array below its top. That of
plain antennas holds only their levels, exactly, and so has fewer airs.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ductwatch.solver.arrays import Complexes, Floats, Integers, power
from ductwatch.solver.physics import vertical_wavenumber_per_m
from ductwatch.solver.profiles import Trilinear
from ductwatch.solver.refined.antennas import AntennaPaths, antenna_levels_db
from ductwatch.solver.refined.fields import ZONE_STEPS, Paths, fields_at_mast, scattered_share
from ductwatch.solver.refined.prior import Airs, m_units, sample_prior
from ductwatch.solver.refined.shapes import SHAPE_COLUMNS, read_shapes

REVISION = 9  # raise it with any change to what this, `fields`, `prior` or `shapes` computes
_FINE_AIRS = 15_000  # more would take too much memory at 9.4 GHz
COARSE_AIRS = 3_000  # with fewer, leans are judged worse and Algorithm 2 shows it
_ANTENNA_AIRS = 750  # 43 MB for five antennas at 9.4 GHz
# Transmitters are likelier in the middle of their spans.
_HEIGHT_TAPER = 1.5
_RANGE_TAPER = 0.7
_SCATTER_M_UNITS = 6.0  # turbulence is heard from a fifth of a degree above the horizon
_FAINT = 10 ** (-38 / 10)  # of the power in free space; a fainter source is seldom heard
_LEVEL_RANGES, _LEVEL_HEIGHTS = 15, 7


@dataclass(frozen=True)
class AtlasSpec:
    """Everything that an atlas depends on."""

    paths: Paths
    fine: bool  # a coarse atlas is the start of the fine one

    @property
    def airs(self) -> Airs:
        if isinstance(self.paths, AntennaPaths):
            return sample_prior(_ANTENNA_AIRS)
        return sample_prior(_FINE_AIRS if self.fine else COARSE_AIRS)


@dataclass(frozen=True)
class Entries:
    """One row for each air."""

    covariances: Floats  # (airs, functions, functions), packed, of unit trace
    levels_db: Floats  # (airs, knots): mean power up the mast over that in free space
    shapes: Floats  # by `Shapes.as_table`

    def arrays(self) -> list[Floats]:
        return [self.covariances, self.levels_db, self.shapes]


def pack(hermitian: Complexes) -> Floats:
    """A Hermitian matrix as a real one of the same size. Inner products stay the same."""
    return np.asarray(hermitian.real + hermitian.imag, np.float32)


def unpack(packed: Floats) -> Complexes:
    mirrored = np.swapaxes(packed, -1, -2)
    return np.asarray((packed + mirrored) / 2 + 0.5j * (packed - mirrored))


@dataclass(frozen=True)
class Place:
    """Where a source is said to be. NaN is unknown."""

    range_m: float = math.nan
    height_m: float = math.nan
    range_error_m: float = 0.0
    height_error_m: float = 0.0
    range_doubt: float = 0.0  # the chance that the range is wrong altogether


class Places:
    """Where one band's sources may be, and the knots at which their levels are kept."""

    def __init__(self, paths: Paths) -> None:
        self._paths = paths
        ranges_m, sources_m = paths.ranges_m, paths.sources_m
        self.range_shares = _hump(ranges_m, paths.source_range_m, _RANGE_TAPER)
        self.zone_shares = self.range_shares.reshape(-1, ZONE_STEPS).sum(axis=1)
        self.height_shares = _hump(sources_m, paths.source_height_m, _HEIGHT_TAPER)
        self.knot_ranges_m = np.linspace(ranges_m[0], ranges_m[-1], _LEVEL_RANGES)
        self.knot_heights_m = np.geomspace(max(sources_m[0], 4), sources_m[-1], _LEVEL_HEIGHTS)
        self.to_knot_ranges = _smoothing(self.knot_ranges_m, ranges_m)
        self.to_knot_heights = _smoothing(self.knot_heights_m, sources_m)
        steepest_per_m = vertical_wavenumber_per_m(paths.frequency_hz, _SCATTER_M_UNITS)
        slopes = np.linspace(0.1, 2.5, 25)
        waves = np.sin(np.outer(paths.nodes_m, slopes * steepest_per_m)) * np.exp(-(slopes**2) / 2)
        in_basis = paths.basis_at(paths.nodes_m).T @ waves
        self._scatter = (in_basis @ in_basis.T / power(in_basis).sum()).astype(np.float32)

    def scattered(self, scatter_db: Floats) -> Floats:
        """Its power, (airs, ranges), on the scale of the fields."""
        paths = self._paths
        share = scattered_share(scatter_db, paths.ranges_m, paths.frequency_hz)
        return np.asarray(len(paths.nodes_m) * share, np.float32)

    def summarise(self, fields: Complexes, scatter_db: Floats) -> tuple[Floats, Floats]:
        """Of fields (airs, ranges, source heights, functions), with what turbulence adds: each
        zone's packed covariance, and the levels at the knots.

        A receiver does not know a source's power, so each place is first scaled to unit power.
        A covariance's trace is then the chance that a source in that zone is loud enough to hear.
        """
        paths, parts = self._paths, fields.view(np.float32)
        nodes, zones = len(paths.nodes_m), (len(fields), len(self.zone_shares), -1)
        scattered = self.scattered(scatter_db)[:, :, None]
        heard = np.einsum("arhf,arhf->arh", parts, parts) + scattered
        weights = self.height_shares / ZONE_STEPS / (heard + nodes * _FAINT)
        scaled = (parts * np.sqrt(weights)[..., None]).reshape(*zones, parts.shape[-1])
        products = scaled.swapaxes(2, 3) @ scaled  # real, so that BLAS does half the work
        packed = products[..., ::2, ::2] + products[..., 1::2, 1::2]
        packed += products[..., 1::2, ::2] - products[..., ::2, 1::2]
        packed += (weights * scattered).reshape(zones).sum(axis=2)[..., None, None] * self._scatter
        levels = self.to_knot_ranges @ heard @ self.to_knot_heights.T / nodes
        return packed, 10 * np.log10(levels).reshape(len(fields), -1)

    def anywhere(self, covariances: Floats) -> Floats:
        """From each zone's covariance to that of a source at any range, of unit trace."""
        total = np.einsum("azij,z->aij", covariances, self.zone_shares)
        return np.asarray(total / np.einsum("aii->a", total)[:, None, None])


places_of = lru_cache(16)(Places)


def _hump(values: Floats, span: tuple[float, float], taper: float) -> Floats:
    """Shares that are greatest in the middle of a span, and nothing a step beyond its ends."""
    step = values[1] - values[0] if len(values) > 1 else 1.0
    place = np.clip((values - span[0] + step) / (span[1] - span[0] + 2 * step), 0, 1)
    shares = (place * (1 - place)) ** taper
    return np.asarray(shares / shares.sum(), np.float32)


def _smoothing(knots: Floats, values: Floats) -> Floats:
    """(knots, values): a mean over the values around each knot."""
    widths = np.maximum(np.gradient(knots), np.ptp(values) / len(values)) / 2 + 1e-9
    weights = np.exp(-0.5 * ((values - knots[:, None]) / widths[:, None]) ** 2)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True), np.float32)


def blank_entries(paths: Paths, airs: int) -> Entries:
    functions, knots = paths.functions, _LEVEL_RANGES * _LEVEL_HEIGHTS
    if isinstance(paths, AntennaPaths):
        functions, knots = 1, math.prod(paths.grid.shape)  # its covariances stay blank
    return Entries(
        np.zeros((airs, functions, functions), np.float32),
        np.zeros((airs, knots), np.float32),
        np.zeros((airs, SHAPE_COLUMNS), np.float32),
    )


@lru_cache(2)
def coarse_profiles(paper: Trilinear) -> Floats:
    """Of the coarse atlas's airs, which all bands share."""
    return m_units(sample_prior(COARSE_AIRS), paper)


def build_entries(spec: AtlasSpec, start: int, stop: int) -> Entries:
    """Rows `start` to `stop`, which may be built in any order or process."""
    paths, airs = spec.paths, spec.airs[start:stop]
    entries, table = blank_entries(paths, len(airs)), m_units(airs, paths.paper)
    entries.shapes[:] = read_shapes(airs, table, paths.paper).as_table()
    if isinstance(paths, AntennaPaths):
        entries.levels_db[:] = antenna_levels_db(paths, airs, table).reshape(len(airs), -1)
        return entries
    places = places_of(paths)

    def take(rows: Integers, fields: Complexes) -> None:
        covariances, entries.levels_db[rows] = places.summarise(fields, airs.scatter_db[rows])
        entries.covariances[rows] = places.anywhere(covariances)

    fields_at_mast(paths, airs, table, take)
    return entries


@dataclass(frozen=True)
class AtlasRequest:
    spec: AtlasSpec
    heights_m: tuple[float, ...]
    phased: bool = True  # if not, the array tells only magnitudes
