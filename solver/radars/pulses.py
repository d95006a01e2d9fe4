"""Measures each frame's pulse: its field, carrier, width and level, and whether it is spoilt."""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.special import gammaincinv

from ductwatch.solver.arrays import Complexes, Flags, Floats, Rows, power, unit_rows
from ductwatch.solver.looks.snapshots import Snapshots, take_snapshots
from ductwatch.solver.radars.aperture import Aperture

_SIGNAL_EVIDENCE = 6.0  # noise reaches it in under one frame of 400
_ROUGHEST_SIGNAL = 0.4  # of a single sample, which shows its noise in no other way
_HOWL_NOISE_RATIO, _OWN_SIGNAL_NOISE = 8.0, 0.5
_QUIET_SAMPLES, _QUIET_SHARE = 2, 0.03  # of the peak's power, at either end of the frame
_QUIET_NOISE, _LOUDEST_QUIET_SHARE = 7.0, 0.15  # what noise may leave there, beside a faint pulse
_NOISE_MARGIN = 1.6  # over the lower quartile of the samples' noise, on many elements
_UNKNOWN_NOISE_SHARE = 0.1  # of a single sample, on an array that shows no roughness
_FOREIGN_SHARE = 0.02  # of a pulse's energy; channels that differ a little leave less
_FLAT_TOP_SHARE, _FEWEST_FLAT_TOPS = 0.04, 6  # of the pulse's I and Q values
_STEADY_TURN = 0.35  # from sample to sample; one sample or a wide chirp has less, and no carrier
_FLAT = np.float32(0.9999)
_PLAIN_NOISE_SHARE = 0.5  # times the samples: the pulse holds twice the energy of all the noise
_LONE_PULSE_RATIO = 20.0  # over the quiet samples of a single channel
_LEAST_POWER = 1e-10  # below this, single precision needs the samples scaled
_TINY = 1e-30


@dataclass(frozen=True)
class Pulses(Rows):
    fields: Complexes  # of unit norm, as the elements heard them, and zero on faulty ones
    noise_share: Floats
    hiss_share: Floats  # the same without distortion, as its quietest samples show it
    level_db: Floats  # while the pulse lasts
    width_samples: Floats
    turns: Floats  # of the carrier in one sample; NaN where the pulse does not show it
    signal: Flags
    shaped: Flags  # it starts or ends within the frame, as no continuous signal does
    clipped: Flags
    overlapped: Flags  # the frame holds more than one field


def measure_pulses(samples: Complexes, aperture: Aperture, usable: Flags) -> Pulses:
    """Of (frames, samples, elements). Magnitudes show no carrier."""
    pulses = _measure(samples, aperture, usable)
    return replace(pulses, turns=pulses.turns * np.nan) if aperture.magnitudes else pulses


def _measure(samples: Complexes, aperture: Aperture, usable: Flags) -> Pulses:
    """Most are plainly one clean pulse, and take a short cut."""
    if samples.shape[2] == 1:
        return _measure_one_channel(samples[..., 0].astype(complex))
    if samples.shape[1] <= _QUIET_SAMPLES:
        return _measure_with_care(samples, aperture, usable)
    quick, plain = _measure_quickly(samples, usable)
    if plain.all():
        return quick
    both = Pulses.joined([quick[plain], _measure_with_care(samples[~plain], aperture, usable)])
    return both[np.argsort(np.argsort(~plain, kind="stable"))]


def _measure_quickly(samples: Complexes, usable: Flags) -> tuple[Pulses, Flags]:
    """From each frame's loudest sample, in a third of the time; and where that can be believed."""
    frames, count, _ = samples.shape
    samples = samples if usable.all() else samples * usable
    parts = samples.view(np.float32)
    powers = np.einsum("fse,fse->fs", parts, parts)
    loudest = samples[np.arange(frames), powers.argmax(axis=1)]
    plain = powers.max(axis=1) > _LEAST_POWER
    waveform = _waveform(samples, unit_rows(loudest))
    fields = unit_rows((unit_rows(waveform).conj()[:, None] @ samples)[:, 0])
    waveform = _waveform(samples, fields)
    pulses = _described(fields, waveform, powers, int(usable.sum()))
    squares = np.square(loudest.view(np.float32))
    tops = np.count_nonzero(squares >= _FLAT * squares.max(axis=1, keepdims=True), axis=1)
    plain &= pulses.shaped & ~pulses.overlapped & (pulses.noise_share < _PLAIN_NOISE_SHARE / count)
    return pulses, plain & (tops == 1)


def _measure_with_care(samples: Complexes, aperture: Aperture, usable: Flags) -> Pulses:
    take = aperture.conditioner.take_snapshots if aperture.magnitudes else take_snapshots
    snapshots = take(samples, usable)
    healthy = usable & ~_howling(snapshots)
    fields = unit_rows(snapshots.fields * healthy).astype(np.complex64)
    samples = samples * (healthy / snapshots.scale[:, None]).astype(np.float32)[:, None]
    squares = np.square(samples.view(np.float32))
    waveform = _waveform(samples, fields)
    pulses = _described(fields, waveform, squares.sum(axis=2), int(usable.sum()))
    pulses = replace(pulses, level_db=pulses.level_db + 20 * np.log10(snapshots.scale))
    if samples.shape[1] == 1:
        roughness = np.full(len(fields), _UNKNOWN_NOISE_SHARE)
        if aperture.whole:
            roughness = aperture.conditioner.least_roughness(fields)
        return replace(
            pulses, noise_share=roughness, hiss_share=roughness, signal=roughness < _ROUGHEST_SIGNAL
        )
    clipped = _clipped(squares, pulses.width_samples)
    signal = (snapshots.evidence > _SIGNAL_EVIDENCE) | clipped
    return replace(pulses, signal=signal, clipped=clipped, overlapped=pulses.overlapped & ~clipped)


def _measure_one_channel(waveform: Complexes) -> Pulses:
    """No field tells it from noise, so only a pulse is a signal, and its ends show the noise."""
    envelope = power(waveform)
    pulses = _described(np.ones((len(waveform), 1), np.complex64), waveform, envelope, 1)
    noise = np.sort(envelope, axis=1)[:, : 2 * _QUIET_SAMPLES].max(axis=1)
    share = np.clip(noise / (envelope.sum(axis=1) + _TINY), 1e-6, 1)
    signal = pulses.shaped & (10 ** (pulses.level_db / 10) > _LONE_PULSE_RATIO * noise)
    squares = np.square(waveform.view(float)).reshape(len(waveform), -1, 2)
    clipped = signal & _clipped(squares, pulses.width_samples)
    return replace(pulses, noise_share=share, hiss_share=share, signal=signal, clipped=clipped)


def _clipped(squares: Floats, width_samples: Floats) -> Flags:
    """From the squares of I and Q, (frames, samples, parts)."""
    flat = squares.reshape(len(squares), -1)
    tops = np.count_nonzero(flat >= _FLAT * flat.max(axis=1, keepdims=True), axis=1)
    values = width_samples * squares.shape[2]
    return np.asarray(
        flat.any(axis=1) & (tops >= np.maximum(_FLAT_TOP_SHARE * values, _FEWEST_FLAT_TOPS))
    )


def _waveform(samples: Complexes, fields: Complexes) -> Complexes:
    return np.asarray((samples @ fields.conj()[:, :, None])[..., 0])


def _described(fields: Complexes, waveform: Complexes, powers: Floats, elements: int) -> Pulses:
    """As unclipped signals. `powers` is each sample's, summed over the elements."""
    frames, count = waveform.shape
    envelope = power(waveform).astype(float)
    energy = envelope.sum(axis=1) + _TINY
    width = energy**2 / (np.vecdot(envelope, envelope) + _TINY**2)
    turn = np.vecdot(waveform[:, :-1], waveform[:, 1:])
    turns = np.where(np.abs(turn) > _STEADY_TURN * energy, np.angle(turn) / (2 * np.pi), np.nan)
    # A second pulse, or the harmonics of clipping, leave more beside the field than noise does.
    beside = powers - envelope
    noise, all_beside = np.sort(beside, axis=1)[:, count // 4], beside.sum(axis=1)
    overlapped = all_beside - _noise_margin(elements) * count * noise > _FOREIGN_SHARE * energy
    ends = envelope[:, :_QUIET_SAMPLES].max(axis=1), envelope[:, -_QUIET_SAMPLES:].max(axis=1)
    peak = energy / width
    quiet = np.minimum(_QUIET_NOISE * noise / elements, _LOUDEST_QUIET_SHARE * peak)
    shaped = np.minimum(*ends) < np.maximum(_QUIET_SHARE * peak, quiet)
    return Pulses(
        fields,
        np.clip(all_beside / max(count - 1, 1) / energy, 1e-6, 1),
        np.clip(noise / energy, 1e-12, 1),
        10 * np.log10(peak / elements),
        width,
        turns,
        np.ones(frames, bool),
        shaped,
        np.zeros(frames, bool),
        overlapped & shaped,
    )


@cache
def _noise_margin(elements: int) -> float:
    """On few elements the quartile lies far under the mean, and scatters."""
    freedom = max(elements - 1, 1)
    quartile = float(gammaincinv(freedom, 0.25)) / freedom
    return max(_NOISE_MARGIN, (1 + 2 / math.sqrt(freedom)) / quartile)


def _howling(snapshots: Snapshots) -> Flags:
    """The array's monitor learns only from sorted pulses, and a howl would keep any from it."""
    noise = snapshots.element_noise
    middle = noise.shape[1] // 2
    typical = np.partition(noise, middle, axis=1)[:, middle, None]
    allowed = _HOWL_NOISE_RATIO * typical + _OWN_SIGNAL_NOISE * power(snapshots.fields)
    return np.asarray(noise > allowed)
