"""The atlas: for a grid of profiles, the covariance of the field from an unknown source.

It is kept in a basis of functions of height, so it serves any array below its top.
"""

import math
from dataclasses import dataclass, fields
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.ndimage import correlate1d

from ductwatch.solver.arrays import Complexes, Floats, Numbers, power
from ductwatch.solver.physics import M_UNIT, vertical_wavenumber_per_m, wavenumber_per_m
from ductwatch.solver.profiles import Span
from ductwatch.solver.refined.grid import Grid
from ductwatch.solver.refined.leaky import STEEP_RAY_M_UNITS, LeakyModes, leaky_modes

REVISION = 3  # raise it with any change to what is computed here or in `leaky`
_BASIS_TOLERANCE = 1e-2  # in amplitude
_RANGE_BINS = 8
# Transmitters are likelier in the middle of their spans. On our own draws that lowers the error by
# a seventh for the paper's sources, and does not raise it for sources spread evenly.
_HEIGHT_TAPER = 2.0
_RANGE_TAPER = 1.0
_SOURCE_RADIANS = 0.8  # of the steepest wave, between the source heights that are averaged
_CELL_AVERAGE = np.array([1, 22, 1]) / 24  # has the variance of an even spread over one cell
_EXTRA_MODES = 3  # beyond those that the deepest duct traps


@dataclass(frozen=True)
class AtlasSpec:
    """Everything that an atlas depends on."""

    frequency_hz: float
    array_top_m: float
    grid: Grid
    source_range_m: Span
    source_height_m: Span

    @property
    def top_m(self) -> float:
        return max(self.array_top_m, self.source_height_m[1])

    @cached_property
    def steepest_per_m(self) -> float:
        depth_m_units = self.grid.depth_m_units + STEEP_RAY_M_UNITS
        return vertical_wavenumber_per_m(self.frequency_hz, depth_m_units)

    @cached_property
    def kept_modes(self) -> int:
        top_m = max(family.extent()[0] for family in self.grid.families)
        return math.ceil(0.75 * self.steepest_per_m * top_m / math.pi) + _EXTRA_MODES

    @cached_property
    def nodes_m(self) -> Floats:
        count = math.ceil(2 * self.steepest_per_m * self.top_m) + 16
        return (np.arange(count) + 0.5) * self.top_m / count

    @cached_property
    def _basis(self) -> tuple[Floats, Floats]:
        vertical_per_m = np.linspace(0, self.steepest_per_m, len(self.nodes_m))[1:]
        _, strengths, mixes = np.linalg.svd(np.sin(np.outer(self.nodes_m, vertical_per_m)))
        kept = np.flatnonzero(strengths > _BASIS_TOLERANCE * strengths[0])
        # LAPACK may pick either sign, and a stored atlas must not depend on its choice.
        signs = np.sign(mixes[kept] @ np.exp(vertical_per_m / self.steepest_per_m) ** 20)
        return vertical_per_m, mixes[kept].T * signs / strengths[kept]

    def basis_at(self, height_m: Floats) -> Floats:
        """(heights, functions). The functions are orthonormal over `nodes_m`."""
        vertical_per_m, mixes = self._basis
        return np.asarray(np.sin(np.outer(height_m, vertical_per_m)) @ mixes)


@dataclass(frozen=True)
class Entries:
    """One row for each profile of the grid."""

    covariances: Floats  # (profiles, functions, functions), packed
    modes: Complexes  # (profiles, kept modes, functions), the least leaky first
    eigenvalues: Complexes  # (profiles, 2 + parameters, kept modes); see `build_entries`

    def arrays(self) -> dict[str, Numbers]:
        return {field.name: getattr(self, field.name) for field in fields(self)}


def pack(hermitian: Complexes) -> Floats:
    """A Hermitian matrix as a real one of the same size. Inner products stay the same."""
    return np.asarray(hermitian.real + hermitian.imag, np.float32)


def unpack(packed: Floats) -> Complexes:
    mirrored = np.swapaxes(packed, -1, -2)
    return np.asarray((packed + mirrored) / 2 + 0.5j * (packed - mirrored))


def blank_entries(spec: AtlasSpec, profiles: int) -> Entries:
    functions = spec.basis_at(np.zeros(1)).shape[1]
    parameters = max(len(family.bounds) for family in spec.grid.families)
    return Entries(
        np.zeros((profiles, functions, functions), np.float32),
        np.zeros((profiles, spec.kept_modes, functions), np.complex64),
        np.zeros((profiles, 2 + parameters, spec.kept_modes), np.complex64),
    )


def build_entries(spec: AtlasSpec, start: int, stop: int) -> Entries:
    """Rows `start` to `stop`, which may be built in any order or process.

    `eigenvalues` holds the eigenvalue in M-units, from that of the first mode, then its
    derivatives in the logarithm of the frequency and in each parameter.
    """
    entries = blank_entries(spec, stop - start)
    basis = spec.basis_at(spec.nodes_m)
    for row in range(stop - start):
        family, parameters = spec.grid.profile(start + row)
        modes = leaky_modes(family, parameters, spec.frequency_hz, spec.top_m)
        shapes = modes.at(spec.nodes_m)
        in_basis = basis.T @ shapes
        amplitudes = _amplitude_covariance(spec, modes, shapes[spec.nodes_m < spec.array_top_m])
        covariance = in_basis @ amplitudes @ in_basis.conj().T
        entries.covariances[row] = pack(covariance / covariance.trace().real)

        kept = min(spec.kept_modes, len(modes.eigenvalues_m_units))
        relative = modes.eigenvalues_m_units - modes.eigenvalues_m_units[0]
        table = np.vstack([relative, modes.by_log_frequency, modes.by_parameters])
        entries.modes[row, :kept] = in_basis.T[:kept]
        entries.eigenvalues[row, : len(table), :kept] = table[:, :kept]
    return entries


def average_over_cells(spec: AtlasSpec, entries: Entries) -> None:
    """The last step of a build, in place: let each covariance stand for its whole cell.

    A narrow ridge of likelihood would otherwise slip between the points, and the few that it
    touched would make the estimate far too sure.
    """
    for block in spec.grid.blocks:
        table = entries.covariances[block.rows].reshape(*block.shape, -1)
        for axis in range(len(block.shape)):
            correlate1d(table, _CELL_AVERAGE, axis, output=table, mode="nearest")


def _hump(count: int, taper: float) -> tuple[Floats, Floats]:
    """Even places in (0, 1), and weights that make the middle of a span likelier than its ends."""
    places = (np.arange(count) + 0.5) / count
    return places, (places * (1 - places)) ** taper


def _amplitude_covariance(spec: AtlasSpec, modes: LeakyModes, heard: Complexes) -> Complexes:
    """Of the modes' amplitudes, over the sources' heights and ranges.

    A receiver does not know a source's power, so each height and span of range is first scaled to
    unit power at the array. Within a span the average is exact: sampling would alias the beats.
    """
    low_m, high_m = spec.source_height_m
    count = math.ceil((high_m - low_m) * spec.steepest_per_m / _SOURCE_RADIANS) + 2
    places, likely_heights = _hump(count, _HEIGHT_TAPER)
    excitation = modes.at(low_m + places * (high_m - low_m))
    rates_per_m = wavenumber_per_m(spec.frequency_hz) * M_UNIT * modes.eigenvalues_m_units
    beats_per_m = 1j * (rates_per_m[:, None] - rates_per_m.conj())
    overlaps = heard.T @ heard.conj()
    rates_per_m = rates_per_m - rates_per_m[0].real
    edges = np.exp(1j * np.outer(np.linspace(*spec.source_range_m, _RANGE_BINS + 1), rates_per_m))
    total = np.zeros_like(overlaps)
    spans = pairwise(np.outer(edge, edge.conj()) for edge in edges)
    for (near, far), likely in zip(spans, _hump(_RANGE_BINS, _RANGE_TAPER)[1], strict=True):
        span = (far - near) / beats_per_m
        powers = ((excitation @ (span * overlaps)) * excitation.conj()).sum(axis=1).real
        # Far out in the shadow, what is left after the modes cancel is rounding error.
        gross = power(excitation) @ np.abs(span.diagonal() * overlaps.diagonal())
        weights = likely * likely_heights / np.maximum(powers, 1e-9 * gross)
        total += span * ((excitation.T * weights) @ excitation.conj())
    return total
