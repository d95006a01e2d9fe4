"""A parabolic solver for the real sea: waves, either polarisation, turbulence and deep layers.

Fields are sine series, as in `parabolic`, but have their true level: magnitude 1 is what free
space would give on the beam's axis. Air too high to turn a wave back is left out, and with it
what that air would scatter into a shadow more than about 50 dB deep.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.fft import dct, dst, next_fast_len
from scipy.linalg import hankel, toeplitz
from scipy.special import erfc

from ductwatch.solver.arrays import Complexes, Floats
from ductwatch.solver.physics import (
    M_UNIT,
    airy_height_m,
    vertical_wavenumber_per_m,
    wavenumber_per_m,
)
from ductwatch.solver.profiles import Profile
from ductwatch.solver.propagation.parabolic import Antenna, Field
from ductwatch.solver.propagation.reflection import (
    Polarisation,
    impedance_per_m,
    reflection,
    roughness_factor,
)

FAR_M = 80e3  # from the ship to a path's far profile
HIGHEST_LAYER_M = 800.0  # air above this is not searched for layers

_LEAK_M_UNITS = 4.0  # a layer that misses turning a wave by less than this still reflects some
_SCATTERING_TOP_M = 150.0  # eddies and wiggles up to here light the shadow, at some -50 dB
_ABSORBER_AIRY_HEIGHTS = 12.0
_ABSORBER_NEPERS = 16.0  # what the steepest wave loses on its way to the lid and back
_BAND_MARGIN = 1.4  # room above the steepest useful wave, for the source's spectrum to fade
_TAIL_AIRY_WAVENUMBERS = 5.0  # further terms, for the sharp bend of M just above the sea
_EDGE_SHARE = 0.25  # of the band, damped so that a steepening wave dies and is not folded back
_EDGE_NEPERS_PER_M = 0.004
_STEP_M_AT_3_GHZ = 125.0
_STEP_TURN_RAD = 4.0  # at 2 pi a sharp layer would scatter the steepest wave into the duct
_PROFILE_SUBSAMPLES = 16
_MOST_TERMS_TO_SQUARE = 320  # above this, transforms of one field beat products of matrices
_SCREEN_SPACING_M = 500.0  # far less than the distance over which a field changes shape
_TURBULENCE_AT_M = 10.0
_LOWEST_EDDY_M = 2.0


@dataclass(frozen=True)
class Turbulence:
    """Kolmogorov eddies, which weaken with height as they do over a warmer sea."""

    cn2: float  # the structure constant of the refractive index at 10 m, in m^(-2/3)
    outer_scale_m: float = 20.0

    def __post_init__(self) -> None:
        if not (self.cn2 >= 0 and self.outer_scale_m > 0):
            raise ValueError("turbulence needs a cn2 of 0 or more and a positive outer_scale_m")


@dataclass(frozen=True)
class SeaPath:
    """What lies between the ship and a source. M moves linearly from `near` to `far`."""

    near: Profile  # at the ship
    far: Profile | None = None  # FAR_M away; by default the same
    wave_rms_m: float = 0.0
    polarisation: Polarisation = "horizontal"
    turbulence: Turbulence | None = None


def sea_reflection(
    frequency_hz: float, vertical_per_m: Floats, wave_rms_m: float, polarisation: Polarisation
) -> Complexes:
    """That of calm water, times the Miller-Brown factor for the waves."""
    calm = reflection(impedance_per_m(frequency_hz, polarisation), vertical_per_m)
    return np.asarray(calm * roughness_factor(wave_rms_m, vertical_per_m))


class _Domain:
    """The lowest lid and the fewest terms that hold every wave which can come back down."""

    def __init__(
        self,
        path: SeaPath,
        frequency_hz: float,
        source_m: float,
        top_m: float,
        nearest_m: float,
        fineness: float,
    ) -> None:
        self._path, self._frequency_hz = path, frequency_hz
        self.wavenumber = wavenumber = wavenumber_per_m(frequency_hz)
        airy_m = airy_height_m(frequency_hz)
        clear_m, spread_m_units = _reach(path, max(source_m, top_m), _LEAK_M_UNITS * fineness)
        if path.turbulence:
            clear_m = max(clear_m, _SCATTERING_TOP_M)
        self.lid_m = clear_m + fineness * _ABSORBER_AIRY_HEIGHTS * airy_m

        # The ray that the sea reflects to the top, and two Fresnel zones about it.
        straight_per_m = wavenumber * (top_m + source_m) / nearest_m
        straight_per_m += 2 * math.sqrt(wavenumber / nearest_m)
        bent_per_m = vertical_wavenumber_per_m(frequency_hz, spread_m_units)
        self._useful_per_m = fineness * math.hypot(bent_per_m, straight_per_m)
        steepest_per_m = _BAND_MARGIN * self._useful_per_m
        steepest_per_m += fineness * _TAIL_AIRY_WAVENUMBERS / airy_m
        if steepest_per_m > wavenumber / 2:
            raise ValueError(f"a range of {nearest_m:g} m is too short for a parabolic equation")
        self.terms = next_fast_len(math.ceil(steepest_per_m * self.lid_m / math.pi), real=True)
        self.vertical_per_m = np.arange(1, self.terms + 1) * math.pi / self.lid_m
        self.height_m = (np.arange(self.terms) + 0.5) * self.lid_m / self.terms

        self._lag_per_m = self.vertical_per_m**2 / (2 * wavenumber)
        self.longest_step_m = min(
            _STEP_M_AT_3_GHZ * (3e9 / frequency_hz) ** 0.25 / fineness,
            _STEP_TURN_RAD / float(self._lag_per_m[-1]),
        )
        depth_m = self.lid_m - clear_m
        slope = self.vertical_per_m[-1] / wavenumber
        inside = np.maximum(self.height_m - clear_m, 0) / depth_m
        self._absorption_per_m = 2.5 * _ABSORBER_NEPERS * slope / depth_m * inside**4
        self._edge = np.maximum(1 + (np.arange(self.terms) / self.terms - 1) / _EDGE_SHARE, 0)

    def launch(self, antenna: Antenna) -> Complexes:
        """The sine coefficients of a source that gives the root of k / (2 pi x) in free space."""
        vertical = self.vertical_per_m
        axis_per_m = self.wavenumber * math.sin(math.radians(antenna.elevation_deg))
        spread_m = antenna.waist_m(self.wavenumber) / 2
        up, down = (
            np.exp(-1j * each * antenna.height_m - (spread_m * (each - axis_per_m)) ** 2)
            for each in (vertical, -vertical)
        )
        beyond = (vertical - self._useful_per_m) / (vertical[-1] - self._useful_per_m)
        fade = erfc(7 * (beyond - 0.45)) / 2  # a sharper edge would leak into the earth's shadow
        return np.asarray(1j * (up - down) * fade / self.lid_m)

    def air(self, profile: Profile) -> Complexes:
        """The exponent that a metre of this air gives the field at each height."""
        count = self.terms * _PROFILE_SUBSAMPLES
        m_units = profile((np.arange(count) + 0.5) * (self.lid_m / count))
        cosines = dct(m_units - m_units[count // 8], norm="forward")[: self.terms]
        turn_per_m = self.wavenumber * M_UNIT * dct(cosines, type=3)
        return np.asarray(1j * turn_per_m - self._absorption_per_m)

    def drift(self, step_m: Floats) -> Complexes:
        """(terms, steps): what empty space does to each term over each length of step."""
        exponent = -1j * self._lag_per_m - _EDGE_NEPERS_PER_M * self._edge**3
        return np.asarray(np.exp(np.outer(exponent, step_m)), np.complex64)

    def sea(self, step_m: Floats) -> tuple[Floats, Complexes]:
        """`shape` and `gain`, such that a step takes gain * shape * (shape . field) from a field.

        Sines alone reflect as a mirror. A scatterer of rank one at the surface changes that to any
        wanted R, if its strength at each angle is (1 + R) / (1 - R). It also scatters through the
        other terms, and `through` takes that back out.
        """
        path, vertical = self._path, self.vertical_per_m
        wanted = sea_reflection(self._frequency_hz, vertical, path.wave_rms_m, path.polarisation)
        strength = (1 + wanted) / (1 - wanted)
        weight = abs(strength) * np.cos(math.pi / 2 * self._edge) ** 2
        weight *= vertical / (self.wavenumber * self.lid_m)
        typical = strength[np.searchsorted(vertical, self._useful_per_m / 2)]
        through = weight @ (1 / np.tan(np.outer(self._lag_per_m, step_m / 2)))
        gain = 1 / (abs(typical) / (typical * step_m) + (weight.sum() + 1j * through) / 2)
        return np.sqrt(weight).astype(np.float32), np.asarray(gain, np.complex64)

    def eddies(
        self, turbulence: Turbulence, length_m: Floats, rng: np.random.Generator
    ) -> Complexes:
        """(heights, lengths): an independent phase screen for each length of path."""
        outer_per_m = 2 * math.pi / turbulence.outer_scale_m
        # Kolmogorov's spectrum of the index, summed across the path, is 0.0555 Cn^2 p^(-8/3).
        density = 0.0555 * turbulence.cn2 * (self.vertical_per_m**2 + outer_per_m**2) ** (-4 / 3)
        variance = 2 * math.pi * self.wavenumber**2 * density * 4 * math.pi / self.lid_m
        spectrum = rng.standard_normal((self.terms, len(length_m)), np.float32)
        spectrum *= np.sqrt(np.outer(variance, length_m)) / 2
        phase = dst(spectrum, type=3, axis=0)
        phase *= (np.maximum(self.height_m, _LOWEST_EDDY_M)[:, None] / _TURBULENCE_AT_M) ** (-2 / 3)
        return np.asarray(np.cos(phase) + 1j * np.sin(phase))

    def true_level(self, range_m: Floats) -> Floats:
        return np.asarray(np.sqrt(2 * math.pi * range_m / self.wavenumber))


def _reach(path: SeaPath, highest_m: float, leak_m_units: float) -> tuple[float, float]:
    """The height from which a wave may still return, and the range of M that it then meets."""
    height_m = np.arange(1.0, HIGHEST_LAYER_M + highest_m)
    low = math.ceil(highest_m)
    clear_m = spread_m_units = 0.0
    for profile in filter(None, (path.near, path.far)):
        m_units = profile(height_m)
        if not np.isfinite(m_units).all():
            raise ValueError("the profile has an M that is not a finite number")
        # No antenna stands in the lowest metres, where M is greatest under an evaporation duct.
        ceiling = m_units[min(4, low - 1) : low].max()
        turning, leaking = (
            np.flatnonzero(m_units <= ceiling + margin)[-1] + 1 for margin in (0, leak_m_units)
        )
        clear_m = max(clear_m, highest_m, float(leaking))
        spread_m_units = max(spread_m_units, float(np.ptp(m_units[: max(turning, low)])))
    return clear_m, spread_m_units


class _March:
    """Fields (terms, any), each with its own length of step and its own change of air."""

    def __init__(
        self,
        domain: _Domain,
        spectra: Complexes,
        step_m: Floats,
        air: Complexes,
        change_per_step: Complexes | None,
    ) -> None:
        self._half, self._drift = domain.drift(step_m / 2), domain.drift(step_m)
        self._shape, gain = domain.sea(step_m)
        self._taken = np.outer(self._shape, gain)
        self._spectra = np.ascontiguousarray(spectra * self._half, np.complex64)
        self._growth = None
        if change_per_step is not None:
            self._growth = np.exp(change_per_step * step_m)
            air = air + change_per_step / 2
        self._screen = np.exp(air * step_m)

    def advance(self, steps: int, eddies: Complexes | None = None) -> None:
        spectra = self._spectra
        for _ in range(steps):
            spectra -= self._taken * (self._shape @ spectra.view(np.float32)).view(np.complex64)
            fields = _transform(spectra, 3)
            fields *= self._screen.astype(np.complex64)
            if eddies is not None:
                fields *= eddies
                eddies = None
            spectra = _transform(fields, 2)
            spectra *= self._drift
            if self._growth is not None:
                self._screen *= self._growth
        self._spectra = spectra

    @property
    def spectra(self) -> Complexes:
        return self._spectra / self._half


def _transform(values: Complexes, kind: int) -> Complexes:
    """From terms to heights (3) or back (2), with real and imaginary parts side by side."""
    real = dst(values.view(np.float32), 3 if kind == 3 else 2, None, 0, "ortho", True)
    return np.asarray(real).view(np.complex64)


def fields_at_ship(
    path: SeaPath,
    frequency_hz: float,
    antennas: Sequence[Antenna],
    ranges_m: Sequence[float],
    *,
    top_m: float = 45.0,
    rng: np.random.Generator | None = None,
    fineness: float = 1.0,
) -> Field:
    """Each distant antenna's field, good below `top_m`. `rng` draws each its own turbulence."""
    if path.turbulence and rng is None:
        raise ValueError("a path with turbulence needs `rng` to draw it")
    range_m = np.asarray(ranges_m, float)
    source_m = max(antenna.height_m for antenna in antennas)
    domain = _Domain(path, frequency_hz, source_m, top_m, range_m.min(), fineness)
    legs = math.ceil(range_m.max() / _SCREEN_SPACING_M)
    steps = math.ceil(range_m.max() / legs / domain.longest_step_m)
    air, change = domain.air(path.near)[:, None], None
    if path.far is not None:
        # Beyond the far profile the air would change without end, so it is put at the source.
        outward = (domain.air(path.far)[:, None] - air) * np.minimum(range_m / FAR_M, 1)
        air, change = air + outward, -outward / (legs * steps)
    spectra = np.stack([domain.launch(antenna) for antenna in antennas], axis=1)
    march = _March(domain, spectra, range_m / (legs * steps), air, change)
    for _ in range(legs):
        eddies = None
        if path.turbulence and rng:
            eddies = domain.eddies(path.turbulence, range_m / legs, rng)
        march.advance(steps, eddies)
    return Field(domain.vertical_per_m, (march.spectra * domain.true_level(range_m)).T)


def fields_from_ship(
    path: SeaPath,
    frequency_hz: float,
    antenna: Antenna,
    spacing_m: float,
    stops: range,
    *,
    top_m: float = 45.0,
    fineness: float = 1.0,
) -> Field:
    """The field of the ship's own antenna at each of `stops` times `spacing_m`, in still air."""
    range_m = spacing_m * np.array(stops)
    domain = _Domain(path, frequency_hz, antenna.height_m, top_m, range_m[0], fineness)
    if path.far is not None or domain.terms > _MOST_TERMS_TO_SQUARE:
        return fields_along(path, frequency_hz, [antenna], spacing_m, stops, top_m, fineness)[0]
    squarings = math.ceil(math.log2(math.ceil(spacing_m / domain.longest_step_m)))
    air, launched = domain.air(path.near), domain.launch(antenna)
    arrived = _leap(domain, air, launched, spacing_m, squarings, stops)
    return Field(domain.vertical_per_m, arrived * domain.true_level(range_m)[:, None])


def fields_along(
    path: SeaPath,
    frequency_hz: float,
    antennas: Sequence[Antenna],
    spacing_m: float,
    stops: range,
    top_m: float = 45.0,
    fineness: float = 1.0,
    rng: np.random.Generator | None = None,
) -> list[Field]:
    """Likewise for each of several antennas, through one and the same turbulence. By reciprocity
    it is also what each of them hears of a source at those ranges."""
    range_m, highest_m = spacing_m * np.array(stops), max(each.height_m for each in antennas)
    domain = _Domain(path, frequency_hz, highest_m, top_m, range_m[0], fineness)
    steps = math.ceil(spacing_m / domain.longest_step_m)
    step_m, air, change = np.full(len(antennas), spacing_m / steps), domain.air(path.near), None
    if path.far is not None:
        change = (domain.air(path.far) - air)[:, None] * step_m / max(FAR_M, range_m[-1])
    spectra = np.stack([domain.launch(antenna) for antenna in antennas], axis=1)
    march, arrived = _March(domain, spectra, step_m, air[:, None], change), []
    for stop in range(1, stops[-1] + 1):
        eddies = None
        if path.turbulence and rng:
            eddies = domain.eddies(path.turbulence, np.array([spacing_m]), rng)
        march.advance(steps, eddies)
        if stop in stops:
            arrived.append(march.spectra)
    by_antenna = np.moveaxis(np.array(arrived), 2, 0) * domain.true_level(range_m)[:, None]
    return [Field(domain.vertical_per_m, each) for each in by_antenna]


def _leap(
    domain: _Domain,
    air: Complexes,
    launched: Complexes,
    spacing_m: float,
    squarings: int,
    stops: range,
) -> Complexes:
    """Cross uniform air with one step's matrix, squared until it spans `spacing_m`."""
    step_m, terms = np.array([spacing_m / 2**squarings]), domain.terms
    # A product of two sines is a difference of two cosines, so the screen needs one transform.
    cosines = (dct(np.exp(air * step_m)) / (2 * terms)).astype(np.complex64)
    sums = np.concatenate([cosines, np.zeros(1, np.complex64), -cosines[::-1]])
    leap = toeplitz(cosines, cosines) - hankel(sums[2 : terms + 2], sums[terms + 1 :])
    leap[-1] /= math.sqrt(2)  # the last sine is 1 or -1 at every height, so its norm is greater
    leap[:, -1] /= math.sqrt(2)
    shape, gain = domain.sea(step_m)
    leap -= np.outer(leap @ shape, gain * shape)
    half = domain.drift(step_m / 2)
    leap *= half
    leap *= half.T
    for _ in range(squarings):
        leap = leap @ leap
    arrived, spectrum = [], launched.astype(np.complex64)
    for stop in range(1, stops[-1] + 1):
        spectrum = leap @ spectrum
        if stop in stops:
            arrived.append(spectrum)
    return np.array(arrived)
