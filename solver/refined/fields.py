"""The field that each of many airs brings to the mast, from every range and source height.

In a basis of sines the parabolic equation is a small matrix, and one kilometre is its exponential.
That matrix is symmetric, so a path is cut in two: a few short steps out from the mast, and a few
long ones out from the source. Every pair of them is one range.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import dct
from scipy.special import ndtr

from ductwatch.solver.arrays import Complexes, Flags, Floats, Integers, for_each
from ductwatch.solver.physics import (
    M_UNIT,
    STANDARD_SLOPE_M_UNITS_PER_M,
    airy_height_m,
    vertical_wavenumber_per_m,
    wavenumber_per_m,
)
from ductwatch.solver.profiles import Span, Trilinear
from ductwatch.solver.propagation.reflection import impedance_per_m, reflection, roughness_factor
from ductwatch.solver.refined.prior import HEIGHTS_M, Airs

STEEP_RAY_M_UNITS = 10.0  # a ray of 0.26 degrees, as from a near source within sight
_SEA_DEPTH_M_UNITS = 45.0  # how far M at a mast can lie above its least value in the prior's air
_BASIS_TOLERANCE = 1e-2  # in amplitude
_SOURCE_RADIANS = 2.2  # of the steepest wave, between source heights
_RANGES = 72
ZONE_STEPS = 8  # a zone is a span of ranges over which the field keeps its character
_SCATTER_RANGE_M, _SCATTER_HZ = 50e3, 3e9  # what turbulence scatters falls in proportion to both
_SHORT_STEPS = 8  # to one long step; a power of two

# The tests hold these to the parabolic solver.
_TUNNELLING_M_UNITS = 3.0  # a layer that falls short of trapping by more returns nothing
_NEAR_RAY_M_UNITS = 12.0  # between the highest source and the mast, off the sea, at 15 km
_RAYS = 9
_LANDING_MARGIN = 1.25  # a wave is felt some way short of where its ray comes down
_GRAZING_M_UNITS = 1.0  # no wave is as slow at its turning height as a ray is
_CLEAR_AIRY_HEIGHTS = 1.0
_ABSORBER_AIRY_HEIGHTS = 10.0
# Within the absorber the air fades into standard air. A sudden change of gradient would reflect at
# -45 dB, which in a shadow is all that is heard. These are the fade's middle and its deviation.
_FADE_AIRY_HEIGHTS = 4.5, 1.2
_ABSORBER_NEPERS = 14.0  # what a steep ray loses on its way to the lid and back
_EDGE_AIRY_WAVENUMBERS = 4.0  # sines beyond the steepest useful wave, in which waves are absorbed
_EDGE_ABSORPTION_PER_M = 1.3e-3
_SIZE_RATIO = 1.12  # airs whose needs are this alike share their matrices
_LARGEST_EXPONENT = 1.4  # at which nine terms of the series err by 1e-5
_BATCH_NUMBERS = 2**16


@dataclass(frozen=True)
class Paths:
    """One band's paths: from sources within these spans, to any array below `array_top_m`."""

    frequency_hz: float
    array_top_m: float
    paper: Trilinear
    source_range_m: Span
    source_height_m: Span

    @cached_property
    def steepest_per_m(self) -> float:
        return vertical_wavenumber_per_m(self.frequency_hz, mast_depth_m_units(self.paper))

    @cached_property
    def step_m(self) -> float:
        return 1e3 * math.ceil((self.source_range_m[1] - self.source_range_m[0]) / _RANGES / 1e3)

    @cached_property
    def steps(self) -> range:
        near_m, far_m = self.source_range_m
        first = max(round(near_m / self.step_m), 1)
        zones = math.ceil((far_m / self.step_m - first + 1) / ZONE_STEPS)
        return range(first, first + max(zones, 1) * ZONE_STEPS)

    @cached_property
    def ranges_m(self) -> Floats:
        return self.step_m * np.array(self.steps)

    @property
    def nearest_m(self) -> float:
        """The nearest source whose steep waves are solved for."""
        return max(float(self.ranges_m[0]), 10e3)

    @cached_property
    def sources_m(self) -> Floats:
        """Close enough together, and reaching high enough, to read the field between them."""
        spacing_m = min(_SOURCE_RADIANS / self.steepest_per_m, 3.5)
        return np.arange(0.75, self.source_height_m[1] / spacing_m + 1.5) * spacing_m

    def source_weights(self, height_m: float) -> Floats:
        """What to multiply the fields from `sources_m` by, for a source between them."""
        vertical_per_m, inverse = self._source_fit
        return np.asarray(np.sin(height_m * vertical_per_m) @ inverse, np.float32)

    @cached_property
    def _source_fit(self) -> tuple[Floats, Floats]:
        vertical_per_m = np.linspace(0, self.steepest_per_m, 4 * len(self.sources_m))[1:]
        return vertical_per_m, np.linalg.pinv(
            np.sin(np.outer(self.sources_m, vertical_per_m)), 1e-3
        )

    @cached_property
    def nodes_m(self) -> Floats:
        count = math.ceil(2 * self.steepest_per_m * self.array_top_m) + 16
        return (np.arange(count) + 0.5) * self.array_top_m / count

    @cached_property
    def _basis(self) -> tuple[Floats, Floats]:
        vertical_per_m = np.linspace(0, self.steepest_per_m, len(self.nodes_m))[1:]
        _, strengths, mixes = np.linalg.svd(np.sin(np.outer(self.nodes_m, vertical_per_m)))
        kept = np.flatnonzero(strengths > _BASIS_TOLERANCE * strengths[0])
        # LAPACK may pick either sign, and a stored atlas must not depend on its choice.
        signs = np.sign(mixes[kept] @ np.exp(vertical_per_m / self.steepest_per_m) ** 20)
        return vertical_per_m, mixes[kept].T * signs / strengths[kept]

    @property
    def functions(self) -> int:
        return int(self._basis[1].shape[1])

    def basis_at(self, height_m: Floats) -> Floats:
        """(heights, functions). The functions are orthonormal over `nodes_m`."""
        vertical_per_m, mixes = self._basis
        return np.asarray(np.sin(np.outer(height_m, vertical_per_m)) @ mixes)

    def received(self, vertical_per_m: Floats) -> Floats:
        """(sines, functions): what each of these sines gives at the mast."""
        return np.asarray(
            np.sin(np.outer(vertical_per_m, self.nodes_m)) @ self.basis_at(self.nodes_m)
        )


def scattered_share(scatter_db: Floats, ranges_m: Floats, frequency_hz: float) -> Floats:
    """(airs, ranges): the power that comes beside the fields, over that in free space."""
    fall = _SCATTER_RANGE_M / ranges_m * _SCATTER_HZ / frequency_hz
    return np.asarray(10 ** (scatter_db[:, None] / 10) * fall)


def mast_depth_m_units(paper: Trilinear) -> float:
    """What sets the steepest wave that any air can bring to a mast."""
    return max(paper.extent()[1], _SEA_DEPTH_M_UNITS) + STEEP_RAY_M_UNITS


def fields_at_mast(
    paths: Paths, airs: Airs, table: Floats, take: Callable[[Integers, Complexes], None]
) -> None:
    """Give `take` a few rows of `airs` at a time, in any order and on any thread, with their
    fields (rows, ranges, source heights, functions).

    `table` holds the profiles. A field is in the paper's sign convention, and 1 in free space.
    """
    alike, batches = defaultdict(list), []
    for row, size in enumerate(zip(*_sizes(paths, table), strict=True)):
        alike[size].append(row)
    for (clear_m, terms), group in alike.items():
        most = math.ceil(_BATCH_NUMBERS / max(terms**2, _RANGES * len(paths.sources_m)))
        for rows in np.array_split(group, math.ceil(len(group) / most)):
            batches.append((float(clear_m), int(terms), rows))
    waves_m, vertical = airs.wave_rms_m, airs.vertical

    def solve(batch: tuple[float, int, Integers]) -> None:
        space, rows = _space(paths, *batch[:2]), batch[2]
        step = _exponential(*space.exponent(table[rows], waves_m[rows], vertical[rows]))
        take(rows, space.join(step))

    # The longest first, so that threads finish together.
    for_each(solve, sorted(batches, key=lambda batch: -batch[1] * len(batch[2])))


def work(paths: Paths, table: Floats) -> Floats:
    """About how many millions of multiplications each air's fields take, overheads included."""
    terms = _sizes(paths, table)[1].astype(float)
    sources, functions = len(paths.sources_m), paths.functions
    places = len(paths.steps) * sources * functions
    stepping = terms**2 * (10 * terms + 11 * sources + 7 * functions + 150)
    return np.asarray(1e-6 * (stepping + places * (terms + 4 * functions + 60)) + 0.5)


def _sizes(paths: Paths, table: Floats) -> tuple[Floats, Integers]:
    """For each air: how high its waves can be turned back, and how many sines they need."""
    airy_m = airy_height_m(paths.frequency_hz)
    top_m = max(paths.array_top_m, paths.sources_m[-1])
    # No wave resolves the lowest metre, where a surface layer drops steeply.
    first = HEIGHTS_M.searchsorted(min(airy_m / 4, 2.0))
    height_m, table = HEIGHTS_M[first:], table[:, first:]
    at_mast = table[:, height_m <= top_m].max(axis=1)
    aloft = height_m >= top_m
    reach_m = _LANDING_MARGIN * paths.ranges_m[-1]
    highest_m = np.maximum(_turning_m(height_m[aloft], table[:, aloft], at_mast, reach_m), top_m)
    clear_m = top_m * _rounded_up(highest_m / top_m)
    within = height_m <= clear_m[:, None]
    least = np.where(within, table, np.inf).min(axis=1)
    most = np.where(within, table, -np.inf).max(axis=1)
    steep_m_units = _NEAR_RAY_M_UNITS * max(15e3 / paths.nearest_m, 1) ** 2
    depth_m_units = np.maximum(most - least, at_mast - least + steep_m_units)
    useful_per_m = vertical_wavenumber_per_m(paths.frequency_hz, 1.0) * np.sqrt(depth_m_units)
    lid_m = clear_m + (_CLEAR_AIRY_HEIGHTS + _ABSORBER_AIRY_HEIGHTS) * airy_m
    terms = (useful_per_m + _EDGE_AIRY_WAVENUMBERS / airy_m) * lid_m / math.pi
    return clear_m, 4 * np.ceil(_rounded_up(terms) / 4).astype(int)


def _turning_m(height_m: Floats, table: Floats, at_mast: Floats, reach_m: float) -> Floats:
    """How high the air matters to waves that turn back and come down within reach; or zero."""
    turning = (np.diff(table) < 0) & (table[:, 1:] < at_mast[:, None] + _TUNNELLING_M_UNITS)
    highest_m, rows = (turning * height_m[1:]).max(axis=1), np.flatnonzero(turning.any(axis=1))
    table, turning = table[rows, None, 1:], turning[rows, None]
    least = np.where(turning, table, np.inf).min(axis=2)
    # A ray turns where M falls to its own value. The steepest comes first.
    rays = np.linspace(least, at_mast[rows, None] + _TUNNELLING_M_UNITS, _RAYS, axis=1, dtype="f4")
    turns = (turning & (table <= rays)).argmax(axis=2)
    slopes = np.sqrt(2 * M_UNIT * (np.maximum(table - rays, 0) + _GRAZING_M_UNITS))
    across_m = (np.diff(height_m).astype(np.float32) / slopes).cumsum(axis=2)
    lands = 2 * np.take_along_axis(across_m, turns[..., None], axis=2)[..., 0] < reach_m
    # Each ray that lands stands for the waves as far as the next steeper one.
    needs_m = np.column_stack([highest_m[rows], height_m[1:][turns[:, :-1]]])
    highest_m[rows] = (lands * needs_m).max(axis=1)
    return np.asarray(highest_m)


def _rounded_up(values: Floats) -> Floats:
    return np.asarray(_SIZE_RATIO ** np.ceil(np.log(values) / math.log(_SIZE_RATIO) - 1e-9))


class _Space:
    """The sines under one lid, and all that does not depend on the air."""

    def __init__(self, paths: Paths, clear_m: float, terms: int) -> None:
        self._paths = paths
        self._wavenumber = wavenumber = wavenumber_per_m(paths.frequency_hz)
        airy_m = airy_height_m(paths.frequency_hz)
        absorber_m = _ABSORBER_AIRY_HEIGHTS * airy_m
        self._lid_m = lid_m = clear_m + _CLEAR_AIRY_HEIGHTS * airy_m + absorber_m
        self._vertical_per_m = vertical = np.arange(1, terms + 1) * math.pi / lid_m

        middle_m, deviation_m = airy_m * np.array(_FADE_AIRY_HEIGHTS)
        edges_m = np.append(HEIGHTS_M[lid_m > HEIGHTS_M], lid_m)
        middles_m = (edges_m[1:] + edges_m[:-1]) / 2
        self._kept = ndtr((clear_m + middle_m - middles_m[:-1]) / deviation_m).astype(np.float32)
        self._standard = (STANDARD_SLOPE_M_UNITS_PER_M * np.diff(edges_m)).astype(np.float32)
        self._to_cosines = _cosines_of_rises(edges_m, 2 * terms + 1)
        self._felt = edges_m[1:] > airy_m / 4

        height_m = (np.arange(8 * terms) + 0.5) * lid_m / (8 * terms)
        ramp = np.clip(1 - (lid_m - height_m) / absorber_m, 0, 1) ** 4
        slope = math.sqrt(2 * M_UNIT * 3 * STEEP_RAY_M_UNITS)
        absorption_per_m = _ABSORBER_NEPERS * slope * ramp / (2 * lid_m * ramp.mean())
        edge = np.clip(1 - (vertical[-1] - vertical) * airy_m / _EDGE_AIRY_WAVENUMBERS, 0, 1)
        diagonal = -0.5j * vertical**2 / wavenumber - _EDGE_ABSORPTION_PER_M * edge**4
        fixed = np.diag(diagonal) - _in_sines(dct(absorption_per_m[None], norm="forward"), terms)[0]
        self._fixed = fixed.astype(np.complex64)
        self._most_absorption_per_m = max(absorption_per_m[-1], _EDGE_ABSORPTION_PER_M)
        self._smooth_sea = np.abs(
            [
                reflection(impedance_per_m(paths.frequency_hz, polarisation), vertical)
                for polarisation in ("horizontal", "vertical")
            ]
        )
        self._sea_fade = 1 - edge**4

        unit = math.sqrt(2 / lid_m)
        self._mast = (unit * paths.received(vertical)).astype(np.complex64)
        self._sources = (unit * np.sin(np.outer(vertical, paths.sources_m))).astype(np.complex64)
        long = np.arange(paths.steps[0] // _SHORT_STEPS, paths.steps[-1] // _SHORT_STEPS + 1)
        ranges_m = paths.step_m * (_SHORT_STEPS * long[:, None] + np.arange(_SHORT_STEPS))
        self._spreading = np.sqrt(2 * math.pi * ranges_m / wavenumber, dtype="f4")[..., None, None]

    def exponent(self, table: Floats, waves_m: Floats, vertical: Flags) -> tuple[Complexes, float]:
        """The matrices whose exponentials are one step, and a bound on their size."""
        rises = np.tile(self._standard, (len(table), 1))
        rises[:, :-1] += self._kept * (np.diff(table[:, : rises.shape[1]]) - rises[:, :-1])
        rises *= np.float32(self._wavenumber * M_UNIT)
        # A constant in M only turns the whole field, so take the one that keeps the matrix least.
        felt = rises.cumsum(axis=1)[:, self._felt]
        low = felt.min(axis=1) - self._vertical_per_m[-1] ** 2 / (2 * self._wavenumber)
        high = felt.max(axis=1)
        cosines = rises @ self._to_cosines
        cosines[:, 0] -= (low + high) / 2
        sea, coupling = self._sea(waves_m, vertical)
        exponent = (sea * coupling[:, None]).astype(np.complex64)[:, :, None] * -sea[:, None, :]
        exponent += self._fixed
        exponent.imag += _in_sines(cosines, len(self._fixed))
        damping = max(self._most_absorption_per_m, float((sea**2).sum(axis=1).max()))
        size = math.hypot(float((high - low).max()) / 2, damping)
        step_m = self._paths.step_m
        return exponent * np.float32(step_m), size * step_m

    def _sea(self, waves_m: Floats, vertical: Flags) -> tuple[Floats, Complexes]:
        """The sea as one channel through which each sine loses what its bounces would cost it.

        A coupling x reflects (1 - x) / (1 + x). The steep sines that the channel stirs up act back
        on the shallow ones as a phase, which the second result takes out again.
        """
        rough = roughness_factor(waves_m[:, None], self._vertical_per_m)
        reflected = rough * self._smooth_sea[vertical.astype(int)]
        lost = (1 - reflected) / (1 + reflected) * self._sea_fade
        channel = np.sqrt(lost * self._vertical_per_m / (self._wavenumber * self._lid_m))
        back = 2 / self._lid_m * (lost / self._vertical_per_m).sum(axis=1)
        return channel.astype(np.float32), 1 / (1 + 1j * back)

    def join(self, step: Complexes) -> Complexes:
        airs, steps = len(step), self._paths.steps
        short: list[Complexes] = [np.broadcast_to(self._mast, (airs, *self._mast.shape))]
        for _ in range(_SHORT_STEPS - 1):
            short.append(step @ short[-1])
        for _ in range(_SHORT_STEPS.bit_length() - 1):
            step = step @ step
        long: list[Complexes] = [np.broadcast_to(self._sources, (airs, *self._sources.shape))]
        for _ in range(steps[-1] // _SHORT_STEPS):
            long.append(step @ long[-1])
        skipped = steps[0] // _SHORT_STEPS
        pairs = np.concatenate(long[skipped:], axis=2).transpose(0, 2, 1) @ np.concatenate(short, 2)
        sources, functions = self._sources.shape[1], self._mast.shape[1]
        parts = pairs.view(np.float32).reshape(airs, -1, sources, _SHORT_STEPS, 2 * functions)
        # One pass both scales the fields and puts them in order of range.
        fields = np.multiply(parts.transpose(0, 1, 3, 2, 4), self._spreading, order="C")
        first = steps[0] % _SHORT_STEPS
        in_order = fields.view(np.complex64).reshape(airs, -1, sources, functions)
        return np.asarray(in_order[:, first : first + len(steps)])


_space = lru_cache(128)(_Space)


def _cosines_of_rises(edges_m: Floats, count: int) -> Floats:
    """What a rise of one between each two edges adds to a profile's cosines. It is exact, since
    samples would catch a surface layer's steep foot differently under each lid."""
    middles, widths = (edges_m[1:] + edges_m[:-1]) / 2 / edges_m[-1], np.diff(edges_m) / edges_m[-1]
    orders = np.arange(1, count)
    cosines = -np.sin(np.pi * np.outer(middles, orders)) * np.sinc(np.outer(widths, orders) / 2)
    return np.column_stack([1 - middles, cosines / (np.pi * orders)]).astype(np.float32)


def _in_sines(cosines: Floats, terms: int) -> Floats:
    """The matrices that multiply a field by functions of height: Toeplitz less Hankel."""
    cosines = cosines[:, : 2 * terms + 1]
    mirrored = np.concatenate([cosines[:, terms - 1 : 0 : -1], cosines[:, :terms]], axis=1)
    toeplitz = sliding_window_view(mirrored, terms, axis=1)[:, ::-1]
    return np.asarray(toeplitz - sliding_window_view(cosines[:, 2:], terms, axis=1))


def _exponential(exponent: Complexes, size: float) -> Complexes:
    """Nine terms of the series in four products, then squared back up. SciPy's is far slower."""
    halvings = max(math.ceil(math.log2(size / _LARGEST_EXPONENT)), 0)
    first = exponent * np.float32(0.5**halvings)
    second = first @ first
    third = second @ first
    total = third * np.float32(1 / math.factorial(9))
    for order in (6, 3, 0):
        total += first * np.float32(1 / math.factorial(order + 1))
        total += second * np.float32(1 / math.factorial(order + 2))
        np.einsum("aii->ai", total)[:] += 1 / math.factorial(order)
        if order:
            total = third @ total
    for _ in range(halvings):
        total = total @ total
    return np.asarray(total)
