"""Streams of noise with radars' pulses in them. Powers are in dB over the noise."""

import numpy as np


def noise(count, elements=16, seed=0):
    parts = np.random.default_rng(seed).standard_normal((count, 2 * elements), np.float32)
    return parts.view(np.complex64) * np.float32(0.5**0.5)


def field(seed, elements=16):
    values = noise(1, elements, 1000 + seed)[0]
    return values / np.sqrt(np.mean(abs(values) ** 2))


def add_pulses(samples, starts, width, level_db=25.0, turns=0.1, sweep=0.0, seed=0):
    """`turns` is the carrier and `sweep` the span of a chirp, as shares of the sample rate."""
    steps = np.arange(width)
    waveform = np.exp(2j * np.pi * (turns + sweep * (steps / width - 1) / 2) * steps)
    pulse = 10 ** (level_db / 20) * np.outer(waveform, field(seed, samples.shape[1]))
    for start in starts:
        samples[start : start + width] += pulse * np.exp(1j * start**2)
    return samples


def spans(frames, rate_hz, start_time=0.0):
    """The first sample and the width of each pulse."""
    return [
        (round((frame.time - start_time) * rate_hz), len(frame.samples) - 8)
        for frame in frames
        if frame.source is None
    ]
