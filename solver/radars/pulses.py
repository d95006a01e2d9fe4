"""Measures each frame's pulse: its field, carrier, width and level, and whether it is spoilt."""

from dataclasses import dataclass

import numpy as np

from ductwatch.solver.arrays import Complexes, Flags, Floats, Rows, power, unit_rows
from ductwatch.solver.looks.conditioning import Conditioner
from ductwatch.solver.looks.snapshots import Snapshots, take_snapshots

_SIGNAL_EVIDENCE = 6.0  # noise reaches it in under one frame of 400
_ROUGHEST_SIGNAL = 0.4  # of a single sample, which shows its noise in no other way
_HOWL_NOISE_RATIO, _OWN_SIGNAL_NOISE = 8.0, 0.5
_QUIET_SAMPLES, _QUIET_SHARE = 2, 0.03  # of the peak's power, at either end of the frame
_QUIET_NOISE, _LOUDEST_QUIET_SHARE = 7.0, 0.15  # what noise may leave there, beside a faint pulse
_NOISE_MARGIN = 1.6  # over the lower quartile of the samples' noise
_FOREIGN_SHARE = 0.02  # of a pulse's energy; channels that differ a little leave less
_FLAT_TOP_SHARE, _FEWEST_FLAT_TOPS = 0.04, 6  # of the pulse's I and Q values
_STEADY_TURN = 0.35  # from sample to sample; one sample or a wide chirp has less, and no carrier
_TINY = 1e-30


@dataclass(frozen=True)
class Pulses(Rows):
    fields: Complexes  # of unit norm, as the elements heard them, and zero on faulty ones
    noise_share: Floats
    level_db: Floats  # while the pulse lasts
    width_samples: Floats
    turns: Floats  # of the carrier in one sample; NaN where the pulse does not show it
    signal: Flags
    shaped: Flags  # it starts or ends within the frame, as no continuous signal does
    clipped: Flags
    overlapped: Flags  # the frame holds more than one field


def measure_pulses(samples: Complexes, conditioner: Conditioner, usable: Flags) -> Pulses:
    """Of (frames, samples, elements)."""
    frames, count, _ = samples.shape
    snapshots = take_snapshots(samples, usable)
    healthy = usable & ~_howling(snapshots)
    energy = (power(snapshots.fields) * healthy).sum(axis=1) + _TINY
    fields = (snapshots.fields * healthy / np.sqrt(energy)[:, None]).astype(np.complex64)
    if (snapshots.scale != 1).any():
        samples = samples * (1 / snapshots.scale[:, None, None]).astype(np.float32)
    waveform = (samples @ fields.conj()[:, :, None])[..., 0]
    envelope = power(waveform).astype(float)
    total = envelope.sum(axis=1) + _TINY
    width = total**2 / (np.square(envelope).sum(axis=1) + _TINY**2)
    level_db = 10 * np.log10(energy / width / usable.sum()) + 20 * np.log10(snapshots.scale)
    if count == 1:
        roughness, no = conditioner.least_roughness(fields), np.zeros(frames, bool)
        signal = roughness < _ROUGHEST_SIGNAL
        return Pulses(fields, roughness, level_db, width, np.nan * width, signal, no, no, no)

    turn = (waveform[:, 1:] * waveform[:, :-1].conj()).sum(axis=1)
    turns = np.where(np.abs(turn) > _STEADY_TURN * total, np.angle(turn) / (2 * np.pi), np.nan)
    squares = np.square(samples.view(np.float32))
    flat = squares.reshape(frames, -1)
    tops = np.count_nonzero(flat >= np.float32(0.9999) * flat.max(axis=1, keepdims=True), axis=1)
    clipped = tops >= np.maximum(_FLAT_TOP_SHARE * width * squares.shape[2], _FEWEST_FLAT_TOPS)
    # A second pulse, or the harmonics of clipping, leave more beside the field than noise does.
    weights = healthy.repeat(2, axis=1).astype(np.float32)[:, :, None]
    beside = (squares @ weights)[..., 0] - envelope
    noise = np.partition(beside, count // 4, axis=1)[:, count // 4]
    overlapped = beside.sum(axis=1) - _NOISE_MARGIN * count * noise > _FOREIGN_SHARE * total
    ends = envelope[:, :_QUIET_SAMPLES].max(axis=1), envelope[:, -_QUIET_SAMPLES:].max(axis=1)
    peak = total / width
    quiet = np.minimum(_QUIET_NOISE * noise / usable.sum(), _LOUDEST_QUIET_SHARE * peak)
    shaped = np.minimum(*ends) < np.maximum(_QUIET_SHARE * peak, quiet)
    noise_share = np.clip(beside.sum(axis=1) / (count - 1) / energy, 1e-6, 1)
    signal = (snapshots.evidence > _SIGNAL_EVIDENCE) | clipped
    return Pulses(
        unit_rows(fields),
        noise_share,
        level_db,
        width,
        turns,
        signal,
        shaped,
        clipped,
        overlapped & shaped & ~clipped,
    )


def _howling(snapshots: Snapshots) -> Flags:
    """The array's monitor learns only from sorted pulses, and a howl would keep any from it."""
    noise = snapshots.element_noise
    middle = noise.shape[1] // 2
    typical = np.partition(noise, middle, axis=1)[:, middle, None]
    allowed = _HOWL_NOISE_RATIO * typical + _OWN_SIGNAL_NOISE * power(snapshots.fields)
    return np.asarray(noise > allowed)
