"""Pulses through the decoder: in a whole stream, and in a trigger's captures."""

import numpy as np
import pytest

from ductwatch.adapters.errors import FrameError
from ductwatch.adapters.stream import Blocking
from tests.adapters.gnuradio.sink import START, decoder, header
from tests.adapters.pulses import add_pulses, noise, spans


def pulses_of(frames):
    return [frame for frame in frames if frame.source is None]


def test_intervals_are_exact_through_jitter_and_a_lost_message():
    starts = [*range(5000, 90_000, 1013), 99_990, 100_500, *range(103_000, 180_000, 1013)]
    samples, rng = add_pulses(noise(200_000, 8), starts, 20), np.random.default_rng(0)
    stream, frames, wall_s = decoder(sample_rate_hz=1e6, blocking=Blocking(64, 20)), [], START
    for first in range(0, 200_000, 1000):
        wall_s = max(wall_s, START + (first + 1000) / 1e6 + rng.exponential(0.004))
        if first != 100_000:
            frames += stream.feed([header(first) + samples[first:][:1000].tobytes()], wall_s)
    first_time = pulses_of(frames)[0].time
    assert first_time == pytest.approx(START + 0.005, abs=0.01, rel=0)
    whole = [start for start in starts if not 99_980 <= start <= 101_000]
    assert spans(frames, 1e6, first_time) == [(start - 5000, 20) for start in whole]
    assert frames[-1].seq == len(frames) + 1


def test_times_follow_a_slow_crystal_in_steps_between_sweeps():
    rate_hz, slow = 50e3, 1.005
    sweeps = [add_pulses(noise(25_000, 8, seed), range(1000, 2000, 50), 1) for seed in range(40)]
    stream, frames = decoder(sample_rate_hz=rate_hz, blocking=Blocking(64, 1)), []
    for first in range(0, 1_000_000, 500):
        body = header(first) + sweeps[first // 25_000][first % 25_000 :][:500].tobytes()
        frames += stream.feed([body], START + (first + 500) / rate_hz * slow)
    times = np.reshape([frame.time - START for frame in pulses_of(frames)], (40, 20))
    assert np.diff(times) == pytest.approx(0.001, abs=1e-6)
    # 20 ms from the arrival clock, which trails by up to 4 s of the drift; unchecked, it is 0.1 s.
    assert times[:, 0] == pytest.approx((0.02 + 0.5 * np.arange(40)) * slow, abs=0.04)


def triggered(indices, size, lost=(), **changes):
    """Captures of 100 samples at 20 MS/s, in messages of `size`."""
    samples = add_pulses(noise(100 * len(indices), 8), range(8, 100 * len(indices), 100), 84)
    stream, frames = decoder(sample_rate_hz=20e6, **changes), []
    stream.feed([header(0, [(0, "capture_len", 1)]) + noise(1, 8).tobytes()], START)
    for first in range(0, len(samples), size):
        tags, part = [], samples[first : first + size]
        for at in range(-(-first // 100) * 100, first + len(part), 100):
            seconds, rest = divmod(int(indices[at // 100]), 20_000_000)
            tags += [(at + 1, "capture_len", 100), (at + 1, "rx_time", (seconds, rest / 20e6))]
        wall_s = START + indices[(first + len(part) - 1) // 100] / 20e6 + 0.002 * (1 + first % 7)
        if first not in lost:
            frames += stream.feed([header(first + 1, tags) + part.tobytes()], wall_s)
    return frames


@pytest.mark.parametrize("size", [33, 100, 8000])
def test_each_capture_gives_its_pulse_at_once_and_its_gap_is_no_loss(size):
    indices = 3_000_000 + 1011 * np.arange(80)
    frames = triggered(indices, size)
    assert [(f.seq, f.source, len(f.samples)) for f in frames] == [
        (n + 1, None, 92) for n in range(80)
    ]
    times_s = np.array([frame.time - START for frame in frames])
    assert times_s - times_s[0] == pytest.approx((indices - indices[0]) / 20e6, abs=4e-7)
    assert times_s[0] == pytest.approx(0.15, abs=0.02)


def test_captures_take_the_radios_time_if_asked():
    frames = triggered([40_000_000, 50_000_001], 100, use_rx_time=True)
    assert spans(frames, 20e6) == [(40_000_008, 84), (50_000_009, 84)]


def test_a_capture_that_lost_a_part_gives_nothing_and_counts_as_lost():
    frames = triggered(20_000 * np.arange(1, 6), 20, lost=(100, 340), use_rx_time=True)
    assert [frame.seq for frame in frames] == [1, 3, 5]
    assert spans(frames, 20e6) == [(20_008, 84), (60_008, 84), (100_008, 84)]


@pytest.mark.parametrize("length", [0, 2**40, 3.5, "long"])
def test_an_impossible_length_is_named(length):
    stream, body = decoder(), noise(10, 8).tobytes()
    stream.feed([header(0) + body], START)
    with pytest.raises(FrameError, match="capture_len must be"):
        stream.feed([header(10, [(10, "capture_len", length)]) + body], START)


def test_magnitudes_cannot_be_split_into_sub_bands_and_iq_goes_on_after_them():
    blocking = Blocking(16, offsets_hz={"buoy": 10e3}, bandwidth_hz=10e3)
    stream, samples = decoder(channels=2, sample_rate_hz=50e3, blocking=blocking), noise(30_000, 2)
    samples[:15_000] = abs(samples[:15_000])
    frames, errors = [], set()
    for first in range(0, len(samples), 1000):
        body = header(first) + samples[first:][:1000].tobytes()
        try:
            frames += stream.feed([body], START + (first + 1000) / 50e3)
        except FrameError as error:
            errors.add(str(error))
    assert [error[:42] for error in errors] == ["stream.sources: the samples are magnitudes"]
    assert len(frames) > 40 and min(frame.time for frame in frames) > START + 0.29
