"""Propagation loss over range and height, by a split-step parabolic equation over sea water.

The surface's condition is met by the discrete mixed Fourier transform: du/dz + alpha u vanishes
at the sea, so it is odd in height, and an FFT of its odd extension carries it through free air.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.fft import fft, fftfreq, ifft, next_fast_len

from ductwatch.solver.arrays import Complexes, Floats, power
from ductwatch.solver.physics import M_UNIT, airy_height_m, wavenumber_per_m
from ductwatch.solver.profiles import Profile
from ductwatch.solver.propagation.parabolic import Antenna
from ductwatch.solver.propagation.seawater import Polarisation, impedance_per_m, reflection

STEEPEST_RAD = math.radians(3.0)  # the air hardly bends steeper rays, so they go as straight lines
# Scatter from turbulence, which is not modelled, keeps a real signal from falling much further.
DEEPEST_SHADOW_DB = 60.0

# With these, a `fineness` of 2 moves the loss by under 1 dB in 99 % of the cells.
_ANGLE_MARGIN = 1.3  # the band passed whole, over the steepest ray that can still be in view
_TAPER = 1.4  # where the band has faded out, over the same
_DIFFRACTION_ORDERS = 6.0  # further margin, in wavenumbers of one Airy height or Fresnel zone
_CLEAR_AIRY_HEIGHTS = 6.0
_ABSORPTION_PER_M = 0.02
_STEP_TURN_RAD = 5.0  # at 2 pi a sharp layer would scatter the steepest wave into the duct
_STEP_M = (20.0, 200.0)
_PROFILE_SUBSAMPLES = 8
_HIGHEST_DUCT_M = 5000.0


@dataclass(frozen=True)
class Radio:
    """The ship's own radar or radio."""

    frequency_hz: float
    antenna: Antenna
    polarisation: Polarisation

    def free_space_loss_db(self, range_m: Floats | float) -> Floats:
        return np.asarray(20 * np.log10(2 * wavenumber_per_m(self.frequency_hz) * range_m))

    def pattern(self, vertical_wavenumber_per_m: Floats) -> Floats:
        """The beam's amplitude, 1 on its axis."""
        wavenumber = wavenumber_per_m(self.frequency_hz)
        axis = wavenumber * math.sin(math.radians(self.antenna.elevation_deg))
        spread = self.antenna.waist_m(wavenumber) / 2
        return np.asarray(np.exp(-((spread * (vertical_wavenumber_per_m - axis)) ** 2)))


@dataclass(frozen=True)
class View:
    """The cells of a diagram, and one height that is followed exactly."""

    max_range_m: float
    max_height_m: float
    target_height_m: float
    columns: int = 250
    rows: int = 150

    @property
    def range_m(self) -> Floats:
        return np.arange(1, self.columns + 1) * self.max_range_m / self.columns

    @property
    def height_m(self) -> Floats:
        return (np.arange(self.rows) + 0.5) * self.max_height_m / self.rows


@dataclass(frozen=True, eq=False)
class Loss:
    """One way, in dB, with the beam's pattern but not its gain."""

    cells_db: Floats  # (rows, columns), from the mean power over each cell's height
    target_db: Floats  # (columns,)


def propagation_loss(
    profile: Profile,
    radio: Radio,
    view: View,
    *,
    fineness: float = 1.0,
    after_column: Callable[[], None] = lambda: None,
) -> Loss:
    """`fineness` widens the band and shortens the steps. `after_column` may rest, or raise."""
    march = _March(profile, radio, view, fineness)
    cell_m = view.max_height_m / view.rows
    points = math.ceil(cell_m / march.spacing_m)
    offsets_m = ((np.arange(points) + 0.5) / points - 0.5) * cell_m
    read_m = np.append(view.height_m[:, None] + offsets_m, view.target_height_m)
    height_m = np.append(view.height_m, view.target_height_m)
    gain = np.empty((view.rows + 1, view.columns))
    for column, range_m in enumerate(view.range_m):
        read = power(np.interp(read_m, march.height_m, march.advance(range_m)))
        marched = np.append(read[:-1].reshape(view.rows, points).mean(axis=1), read[-1])
        steep = height_m + radio.antenna.height_m > range_m * STEEPEST_RAD
        gain[:, column] = np.where(steep, _straight_rays(radio, range_m, height_m), marched)
        after_column()
    floor = 10 ** (-DEEPEST_SHADOW_DB / 10)
    loss_db = radio.free_space_loss_db(view.range_m) - 10 * np.log10(np.maximum(gain, floor))
    return Loss(loss_db[:-1], loss_db[-1])


def _straight_rays(radio: Radio, range_m: float, height_m: Floats) -> Floats:
    """Power over that of free space. At these angles the lobes are too fine to draw, so the
    direct and the reflected ray add in power."""
    wavenumber = wavenumber_per_m(radio.frequency_hz)
    rise_m = height_m + np.array([[-1], [1]]) * radio.antenna.height_m
    path_m = np.hypot(range_m, rise_m)
    direct, grazing = wavenumber * rise_m / path_m
    sea = reflection(impedance_per_m(radio.frequency_hz, radio.polarisation), grazing)
    amplitudes = np.array([radio.pattern(direct), radio.pattern(-grazing) * sea])
    return np.asarray(power(amplitudes * range_m / path_m).sum(axis=0))


class _March:
    """The field at one range. Steep waves soon leave the view, so the band narrows with range and
    the steps grow."""

    def __init__(self, profile: Profile, radio: Radio, view: View, fineness: float) -> None:
        self._wavenumber = wavenumber = wavenumber_per_m(radio.frequency_hz)
        self._fineness = fineness
        self._airy_m = airy_height_m(radio.frequency_hz)
        source_m = radio.antenna.height_m
        top_m = max(view.max_height_m, view.target_height_m, _turning_height_m(profile, source_m))
        self._rise_m = top_m + source_m
        self._bending_rad = math.sqrt(2 * M_UNIT * np.ptp(profile(np.linspace(0.1, top_m, 2000))))

        lid_m = 2 * (top_m + _CLEAR_AIRY_HEIGHTS * self._airy_m)
        # The first band fills half of the grid's, where its differences are still near the truth.
        widest_per_m = self._band_per_m(self._rise_m / STEEPEST_RAD)
        cells = next_fast_len(math.ceil(lid_m * 2 * widest_per_m / math.pi))
        self.spacing_m = lid_m / cells
        self.height_m = np.arange(cells + 1) * self.spacing_m
        self._vertical = vertical = 2 * math.pi * fftfreq(2 * cells, self.spacing_m)
        self._phase_per_m = -(vertical**2) / (
            wavenumber + np.sqrt(np.maximum(wavenumber**2 - vertical**2, 0))
        )

        within = (np.arange(_PROFILE_SUBSAMPLES) + 0.5) / _PROFILE_SUBSAMPLES - 0.5
        m_units = np.mean([profile(abs(self.height_m + s * self.spacing_m)) for s in within], 0)
        absorption = _ABSORPTION_PER_M * np.clip(2 * self.height_m / lid_m - 1, 0, 1) ** 4
        self._air_per_m = 1j * wavenumber * M_UNIT * (m_units - m_units[0]) - absorption

        self._alpha = impedance_per_m(radio.frequency_hz, radio.polarisation)
        slope = np.sin(vertical * self.spacing_m) / self.spacing_m  # of a central difference
        self._unmix = 1 / (self._alpha + 1j * slope)
        launched = np.exp(-1j * vertical * source_m)
        image = reflection(self._alpha, slope) * radio.pattern(-vertical) / launched
        spectrum = (radio.pattern(vertical) * launched + image) * self._passband(widest_per_m)
        self._field = np.asarray(ifft(spectrum)[: cells + 1] / self.spacing_m, np.complex64)
        self._range_m = 0.0

    def advance(self, range_m: float) -> Complexes:
        """The field at a greater range, over what free space would give on the beam's axis."""
        band_per_m = self._band_per_m(max(self._range_m, self._rise_m / STEEPEST_RAD))
        turning_per_m = (_TAPER * band_per_m / self._fineness) ** 2 / (2 * self._wavenumber)
        longest_m = np.clip(_STEP_TURN_RAD / turning_per_m, *_STEP_M) / self._fineness**2
        steps = math.ceil((range_m - self._range_m) / longest_m)
        step_m = (range_m - self._range_m) / steps
        drift = self._passband(band_per_m) * np.exp(1j * self._phase_per_m * step_m) * self._unmix
        drift = drift.astype(np.complex64)
        half_screen = np.exp(self._air_per_m * step_m / 2).astype(np.complex64)
        cells = len(self._field) - 1
        mixed = np.zeros(2 * cells, np.complex64)
        for _ in range(steps):
            field = half_screen * self._field
            mixed[1:cells] = (field[2:] - field[:-2]) * (0.5 / self.spacing_m)
            mixed[1:cells] += self._alpha * field[1:-1]
            mixed[:cells:-1] = -mixed[1:cells]
            self._field = half_screen * ifft(drift * fft(mixed), overwrite_x=True)[: cells + 1]
        self._range_m = range_m
        return self._field * math.sqrt(2 * math.pi * range_m / self._wavenumber)

    def _band_per_m(self, range_m: float) -> float:
        angle_rad = math.hypot(self._rise_m / range_m, self._bending_rad)
        zone_m = min(self._airy_m, math.sqrt(range_m / self._wavenumber))
        band_per_m = _ANGLE_MARGIN * self._wavenumber * angle_rad + _DIFFRACTION_ORDERS / zone_m
        return band_per_m * self._fineness

    def _passband(self, band_per_m: float) -> Floats:
        beyond = np.clip((abs(self._vertical) / band_per_m - 1) / (_TAPER - 1), 0, 1)
        return np.asarray(1 - beyond**4 * (5 - 4 * beyond))


def _turning_height_m(profile: Profile, source_m: float) -> float:
    """The greatest height from which a ray may come back down, though it lie above the view."""
    height_m = np.arange(source_m, _HIGHEST_DUCT_M)
    m_units = profile(height_m)
    return float(height_m[m_units < m_units[0]].max(initial=source_m))
