"""A split-step parabolic-equation solver over a smooth, perfectly conducting sea.

It shares nothing with the modal model, so that simulated data can test that model. Only waves near
the horizontal reach a distant array, so the field is a short sine series. Its transforms are then
faster as matrix products, and in uniform air the step is squared instead of repeated.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.fft import dct, next_fast_len
from scipy.special import erfc

from ductwatch.solver.arrays import Complexes, Floats
from ductwatch.solver.physics import (
    M_UNIT,
    airy_height_m,
    vertical_wavenumber_per_m,
    wavenumber_per_m,
)
from ductwatch.solver.profiles import Profile

Atmosphere = Callable[[float, Floats], Floats]
"""M-units at a range from the source and at the given heights, all in metres."""

# With these a field is within 1 % of one on much finer steps, or about 5 % where a layer is under a
# metre thick or the field is 80 dB down. The tests hold them to closed forms.
_CLEAR_AIRY_HEIGHTS = 6.0  # between the highest point of interest and the absorber
_ABSORBER_NEPERS = 20.0  # what the steepest wave loses on its way to the lid and back
_TAIL_AIRY_WAVENUMBERS = 6.0  # terms beyond the steepest ray, for the tails of its spectrum
_LAUNCH_MARGIN = 1.5  # room above the steepest useful wave, for the source's spectrum to fade
_STEP_M_AT_3_GHZ = 70.0  # the error of splitting grows as frequency times the step squared
_UNIFORM_FINENESS = 8  # air that is read once, and steps that are squared, cost almost nothing
_LEAPS_PER_SQUARING = 32  # so few products with the sources cost less than one more squaring
_PROFILE_SUBSAMPLES = 8  # a layer thinner than the grid is averaged, not missed
_AIR_SPACING_M = 1000.0  # the air changes over kilometres, so it is interpolated between readings


@dataclass(frozen=True)
class _Uniform:
    profile: Profile

    def __call__(self, _range_m: float, height_m: Floats) -> Floats:
        return self.profile(height_m)


def uniform(profile: Profile) -> Atmosphere:
    return _Uniform(profile)


def blended(near: Profile, far: Profile, distance_m: float) -> Atmosphere:
    """M moves linearly from `near` at the source to `far` at `distance_m`, and stays so."""

    def atmosphere(range_m: float, height_m: Floats) -> Floats:
        share = min(range_m / distance_m, 1.0)
        return (1 - share) * near(height_m) + share * far(height_m)

    return atmosphere


@dataclass(frozen=True)
class Antenna:
    """A Gaussian beam; `beamwidth_deg` is between the half-power points."""

    height_m: float
    elevation_deg: float = 0.0
    beamwidth_deg: float = 3.0

    def waist_m(self, wavenumber: float) -> float:
        half_width = math.radians(self.beamwidth_deg) / 2
        return math.sqrt(2 * math.log(2)) / (wavenumber * math.sin(half_width))


@dataclass(frozen=True)
class Field:
    """What each source gives at its range, as sine series that can be read at any height."""

    vertical_wavenumbers_per_m: Floats
    coefficients: Complexes  # (sources, terms), in the paper's sign convention

    def iq(self, height_m: Floats) -> Complexes:
        """(sources, heights), as a receiver reports it; nothing is heard under water."""
        sines = np.sin(np.outer(self.vertical_wavenumbers_per_m, np.maximum(height_m, 0)))
        return np.asarray(self.coefficients.conj() @ sines)


class _Grid:
    """Sine terms up to a vertical wavenumber, and enough heights to multiply them by the air."""

    def __init__(self, wavenumber: float, lid_m: float, steepest_per_m: float) -> None:
        terms = math.ceil(steepest_per_m * lid_m / math.pi)
        self._cells = next_fast_len(math.ceil(1.5 * terms), real=True)
        self._wavenumber, self._lid_m = wavenumber, lid_m
        self.vertical_per_m = np.arange(1, terms + 1) * math.pi / lid_m
        height_m = self._midpoints_m(self._cells)
        self.sines = np.sin(np.outer(height_m, self.vertical_per_m)) * math.sqrt(2 / self._cells)
        ramp = np.clip(2 * height_m / lid_m - 1, 0, 1) ** 4
        slope = self.vertical_per_m[-1] / wavenumber
        self._absorption_per_m = _ABSORBER_NEPERS * slope * ramp / (2 * lid_m * ramp.mean())
        horizontal_per_m = np.sqrt(wavenumber**2 - self.vertical_per_m**2)
        self.lag_per_m = self.vertical_per_m**2 / (wavenumber + horizontal_per_m)

    def _midpoints_m(self, count: int) -> Floats:
        return (np.arange(count) + 0.5) * self._lid_m / count

    def launch(self, antenna: Antenna) -> Complexes:
        """The sine coefficients of the aperture less its image, which have a closed form."""
        waist_m = antenna.waist_m(self._wavenumber)
        tilt_per_m = self._wavenumber * math.sin(math.radians(antenna.elevation_deg))
        up, down = (
            np.exp(1j * offset * antenna.height_m - (offset * waist_m / 2) ** 2)
            for offset in (tilt_per_m + self.vertical_per_m, tilt_per_m - self.vertical_per_m)
        )
        return np.asarray((up - down) * waist_m * math.sqrt(math.pi) / (1j * self._lid_m))

    def air(self, atmosphere: Atmosphere, range_m: float, subsamples: int) -> Complexes:
        """The exponent that a metre of this air gives the field at each height."""
        m_units = atmosphere(range_m, self._midpoints_m(self._cells * subsamples))
        cosines = dct(m_units - m_units[0], norm="forward")[: self._cells]
        smooth_m_units = dct(cosines, type=3)
        return np.asarray(1j * self._wavenumber * M_UNIT * smooth_m_units - self._absorption_per_m)

    def drift(self, length_m: float) -> Complexes:
        return np.asarray(np.exp(-1j * self.lag_per_m * length_m))[:, None]


def _refract(sines: Floats, screen: Complexes, spectra: Complexes) -> Complexes:
    """Multiply fields (terms, any) by `screen` in height. Real products do half the work."""
    fields = (sines @ spectra.view(sines.dtype)).view(spectra.dtype)
    fields *= screen.astype(spectra.dtype)[:, None]
    return np.asarray((sines.T @ fields.view(sines.dtype)).view(spectra.dtype))


def propagate(
    atmosphere: Atmosphere,
    frequency_hz: float,
    antennas: Sequence[Antenna],
    ranges_m: Sequence[float],
    *,
    top_m: float = 70.0,
    fineness: float = 1.0,
) -> Field:
    """March each antenna's field out to its own range, in horizontal polarisation.

    The result holds below `top_m`, which must clear the antennas and any duct. `fineness` divides
    both steps. The work grows quickly as the nearest range falls below a few kilometres.
    """
    wavenumber = wavenumber_per_m(frequency_hz)
    lid_m = 2 * (top_m + _CLEAR_AIRY_HEIGHTS * airy_height_m(frequency_hz))
    probe_m = np.linspace(0, lid_m / 2, 256)
    spread_m_units = max(np.ptp(atmosphere(at_m, probe_m)) for at_m in (0.0, *ranges_m))
    bent_per_m = vertical_wavenumber_per_m(frequency_hz, float(spread_m_units))
    # The ray that the sea reflects to the top, and a few Fresnel zones about it.
    reflected_per_m = wavenumber * (top_m + max(a.height_m for a in antennas)) / min(ranges_m)
    straight_per_m = reflected_per_m + 3 * math.sqrt(wavenumber / min(ranges_m))
    useful_per_m = fineness * math.hypot(bent_per_m, straight_per_m)
    tail_per_m = fineness * _TAIL_AIRY_WAVENUMBERS / airy_height_m(frequency_hz)
    steepest_per_m = math.hypot(_LAUNCH_MARGIN * useful_per_m, bent_per_m) + tail_per_m
    if steepest_per_m > wavenumber / 2:
        raise ValueError(f"a range of {min(ranges_m):g} m is too short for a parabolic equation")
    grid = _Grid(wavenumber, lid_m, steepest_per_m)

    # A step that turns a steep wave by 2 pi would let a sharp layer scatter it into the duct.
    step_m = min(
        _STEP_M_AT_3_GHZ * math.sqrt(3e9 / frequency_hz) / fineness, math.pi / grid.lag_per_m[-1]
    )
    beyond = (grid.vertical_per_m - useful_per_m) / (steepest_per_m - useful_per_m)
    fade = erfc(8 * (beyond - 0.5)) / 2  # a sharper edge would leak into the earth's shadow
    spectra = np.stack([fade * grid.launch(a) for a in antennas], axis=1)
    march = _square if isinstance(atmosphere, _Uniform) else _step
    arrived = march(grid, atmosphere, spectra, np.asarray(ranges_m, float), step_m)
    return Field(grid.vertical_per_m, arrived.T)


def _square(
    grid: _Grid, atmosphere: Atmosphere, spectra: Complexes, ranges_m: Floats, step_m: float
) -> Complexes:
    """Cross uniform air with one step's matrix, squared for each binary digit of the count.

    In single precision the matrix's rounding would drown the field beyond the horizon.
    """
    step_m /= _UNIFORM_FINENESS
    air = grid.air(atmosphere, 0.0, _PROFILE_SUBSAMPLES * _UNIFORM_FINENESS)

    def advance(fields: Complexes, length_m: float) -> Complexes:
        half = grid.drift(length_m / 2)
        return half * _refract(grid.sines, np.exp(air * length_m), half * fields)

    counts, rests_m = np.divmod(ranges_m, step_m)
    for source, rest_m in enumerate(rests_m):
        spectra[:, [source]] = advance(spectra[:, [source]], rest_m)
    leap = advance(np.eye(len(spectra), dtype=complex), step_m)
    while counts.max() > _LEAPS_PER_SQUARING:
        counts, odd = np.divmod(counts, 2)
        spectra = np.where(odd, leap @ spectra, spectra)
        leap = leap @ leap
    for done in range(int(counts.max())):
        spectra = np.where(counts > done, leap @ spectra, spectra)
    return spectra


def _step(
    grid: _Grid, atmosphere: Atmosphere, spectra: Complexes, ranges_m: Floats, step_m: float
) -> Complexes:
    """Cross changing air step by step."""
    stops_m = np.union1d(np.arange(0, ranges_m.max(), _AIR_SPACING_M), ranges_m)
    arrived = np.empty_like(spectra)
    sines, spectra = grid.sines.astype(np.float32), spectra.astype(np.complex64)
    behind = grid.air(atmosphere, 0.0, _PROFILE_SUBSAMPLES)
    for start_m, stop_m in pairwise(stops_m):
        ahead = grid.air(atmosphere, stop_m, _PROFILE_SUBSAMPLES)
        steps = math.ceil((stop_m - start_m) / step_m)
        length_m = (stop_m - start_m) / steps
        half, whole = grid.drift(length_m / 2), grid.drift(length_m).astype(np.complex64)
        change = (ahead - behind) * length_m / steps
        screen, growth = np.exp(behind * length_m + change / 2), np.exp(change)
        spectra *= half
        for _ in range(steps):
            spectra = _refract(sines, screen, spectra)
            spectra *= whole
            screen *= growth
        spectra *= half.conj()
        arrived[:, ranges_m == stop_m] = spectra[:, ranges_m == stop_m]
        behind = ahead
    return arrived
