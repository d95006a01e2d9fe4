"""Pulses made by hand, for a mast at 3.05 GHz."""

from functools import cache

import numpy as np

from ductwatch.solver.estimation.bands import Band, Options, ReceivingArray
from ductwatch.solver.looks.leans import element_motion
from ductwatch.solver.looks.reception import Reception
from ductwatch.solver.physics import wavenumber_per_m
from ductwatch.solver.radars.aperture import Aperture
from ductwatch.solver.radars.pulses import measure_pulses
from ductwatch.solver.radars.sightings import Sighting

MAST_M = np.linspace(6, 32, 30)
TUNING_HZ, RATE_HZ = 3.05e9, 20e6
BAND = Band(ReceivingArray(MAST_M), TUNING_HZ, Options())


@cache
def aperture_of(band):
    return Aperture(band.conditioner, band.array.phase_groups, magnitudes=band.array.magnitudes)


def ducted(height_m):
    return np.sin(0.11 * height_m) + 0.6j * np.sin(0.29 * height_m)


def other(height_m):
    return np.sin(0.45 * height_m) * np.exp(-height_m / 25)


def pulse(rng, field, level_db=40.0, offset_hz=2e6, width=12, start=4, noise=1.0):
    """(32 samples, elements), with noise of power 1."""
    on = (np.arange(32) >= start) & (np.arange(32) < start + width)
    waveform = on * np.exp(2j * np.pi * (offset_hz / RATE_HZ * np.arange(32) + rng.random()))
    field = field / np.sqrt(np.mean(np.abs(field) ** 2)) * 10 ** (level_db / 20)
    white = rng.normal(size=(32, len(field), 2)) @ [1, 1j] / np.sqrt(2)
    return (np.outer(waveform, field) + noise * white).astype(np.complex64)


def clipped(samples, full_scale):
    return np.clip(samples.view(np.float32), -full_scale, full_scale).view(np.complex64)


def measured(*blocks):
    return measure_pulses(np.array(blocks), aperture_of(BAND), np.ones(30, bool))


def unnamed(time, samples, **more):
    return Reception("", samples, TUNING_HZ, time=time, sample_rate_hz=RATE_HZ, named=False, **more)


def sighted(rng, time, bearing_deg, swing=(5, 2, 0.7), band=BAND, shape=ducted, heading_deg=None):
    """From a ship that swings by so much in roll, pitch and heave, with an ordinary sensor."""
    motion = np.sin(2 * np.pi * time / np.array([11.3, 6.7, 8.1]) + [0.3, 1.1, 2.0]) * swing
    height_m, toward_m = element_motion(band.array.heights_m, *motion, bearing_deg)
    field = shape(height_m) * np.exp(1j * wavenumber_per_m(band.frequency_hz) * toward_m)
    roll_deg, pitch_deg, heave_m = motion + rng.normal(size=3) * [0.05, 0.05, 0.1]
    frame = Reception("", field[None], band.frequency_hz, time=time, heading_deg=heading_deg)
    frame = frame._replace(roll_deg=roll_deg, pitch_deg=pitch_deg, heave_m=heave_m)
    return Sighting(aperture_of(band), frame, field / np.linalg.norm(field), 1e-4)
