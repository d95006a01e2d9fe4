"""A split-step parabolic-equation solver over a smooth, perfectly conducting sea.

It shares nothing with the modal model, so that simulated data can test that model.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.fft import dst, next_fast_len

from ductwatch.solver.arrays import Complexes, Floats
from ductwatch.solver.physics import M_UNIT, airy_height_m, wavenumber_per_m
from ductwatch.solver.profiles import Profile

Atmosphere = Callable[[float, Floats], Floats]
"""M-units at a range from the source and at the given heights, all in metres."""

# With these, halving the steps or doubling the height changes a ducted field by about 1 %.
_CLEAR_AIRY_HEIGHTS = 6.0  # between the highest point of interest and the absorber
_STEP_WAVELENGTHS = 500.0
_HEIGHT_STEP_WAVELENGTHS = 2.5
_ABSORPTION_PER_M = 0.02  # at the lid; a ray of 3 degrees loses 100 dB in the absorber
_PROFILE_SUBSAMPLES = 4  # a layer thinner than the grid is averaged, not missed
_STEPS_PER_SCREEN = 5  # the air changes over kilometres, so it is not read at every step


def uniform(profile: Profile) -> Atmosphere:
    return lambda _range_m, height_m: profile(height_m)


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

    def aperture(self, wavenumber: float, height_m: Floats) -> Complexes:
        """The field across the antenna, without its image in the sea."""
        tilt = wavenumber * math.sin(math.radians(self.elevation_deg)) * height_m
        return np.exp(1j * tilt - ((height_m - self.height_m) / self.waist_m(wavenumber)) ** 2)


@dataclass(frozen=True)
class Field:
    """What each source gives at its range, as sine series that can be read at any height."""

    vertical_wavenumbers_per_m: Floats
    coefficients: Complexes  # (sources, terms), in the paper's sign convention

    def iq(self, height_m: Floats) -> Complexes:
        """(sources, heights), as a receiver reports it; nothing is heard under water."""
        sines = np.sin(np.outer(self.vertical_wavenumbers_per_m, np.maximum(height_m, 0)))
        return np.asarray(self.coefficients.conj() @ sines)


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
    both steps.
    """
    wavenumber = wavenumber_per_m(frequency_hz)
    wavelength_m = 2 * math.pi / wavenumber
    lid_m = 2 * (top_m + _CLEAR_AIRY_HEIGHTS * airy_height_m(frequency_hz))
    finest_m = min(_HEIGHT_STEP_WAVELENGTHS * wavelength_m, 0.25) / fineness
    finest_m = min(finest_m, *(antenna.waist_m(wavenumber) / 1.5 for antenna in antennas))
    cells = next_fast_len(math.ceil(lid_m / finest_m), real=True)
    height_m = np.arange(1, cells) * lid_m / cells
    vertical = np.arange(1, cells) * math.pi / lid_m
    offsets_m = ((np.arange(_PROFILE_SUBSAMPLES) + 0.5) / _PROFILE_SUBSAMPLES - 0.5) * lid_m / cells
    subsampled_m = (height_m[:, None] + offsets_m).ravel()

    step_m = max(_STEP_WAVELENGTHS * wavelength_m, 25.0) / fineness
    phase_per_m = -(vertical**2) / (wavenumber + np.sqrt(wavenumber**2 - vertical**2 + 0j))
    absorption_per_m = _ABSORPTION_PER_M * np.clip(2 * height_m / lid_m - 1, 0, 1) ** 4
    # A step that turns a steep wave by 2 pi would let a sharp layer scatter it into the duct.
    passband = np.exp(-((np.abs(phase_per_m) * step_m / 5.0) ** 16))

    def screen(at_m: float, length_m: float) -> Complexes:
        m_units = atmosphere(at_m, subsampled_m).reshape(len(height_m), -1).mean(axis=1)
        exponent = 1j * wavenumber * M_UNIT * (m_units - m_units[0]) - absorption_per_m
        return np.asarray(np.exp(exponent * length_m), np.complex64)

    def drift(length_m: float) -> Complexes:
        return np.asarray(passband * np.exp(1j * phase_per_m * length_m), np.complex64)

    apertures = [
        a.aperture(wavenumber, height_m) - a.aperture(wavenumber, -height_m) for a in antennas
    ]
    spectra = _transform(np.array(apertures, np.complex64))
    arrived = np.empty_like(spectra)
    travelling = np.arange(len(antennas))
    reached_m = 0.0
    for stop_m in sorted(set(ranges_m)):
        steps = math.ceil((stop_m - reached_m) / step_m)
        length_m = (stop_m - reached_m) / max(steps, 1)
        half, refraction = drift(length_m / 2), screen(reached_m, length_m)
        for step in range(steps):
            if step % _STEPS_PER_SCREEN == 0:
                ahead = min(_STEPS_PER_SCREEN, steps - step) / 2
                refraction = screen(reached_m + (step + ahead) * length_m, length_m)
            spectra = half * _transform(refraction * _transform(half * spectra))
        here = np.asarray(ranges_m)[travelling] == stop_m
        arrived[travelling[here]] = spectra[here]
        travelling, spectra, reached_m = travelling[~here], spectra[~here], stop_m
    heard = passband > 1e-6
    return Field(vertical[heard], arrived[:, heard].astype(complex) * math.sqrt(2 / cells))


def _transform(rows: Complexes) -> Complexes:
    """The orthonormal sine transform, which is its own inverse."""
    return np.asarray(dst(rows, type=1, norm="ortho", overwrite_x=True))
