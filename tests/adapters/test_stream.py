import numpy as np
import pytest

from ductwatch.adapters.errors import FrameError
from ductwatch.adapters.stream import Blocking, Reblocker
from ductwatch.solver.arrays import power

RATE_HZ = 100e3
OFFSETS_HZ = {"low": -20e3, "middle": -10e3, "high": 35e3}


def cut(samples, frame_samples=64):
    run = Reblocker(Blocking(frame_samples, offsets_hz=OFFSETS_HZ, bandwidth_hz=10e3), 3e9, RATE_HZ)
    return run.feed(samples.astype(np.complex64), 0.0, len(samples) / RATE_HZ)


def tone(frequency_hz, count, pattern=(1,) * 8):
    return np.outer(np.exp(2j * np.pi * frequency_hz / RATE_HZ * np.arange(count)), pattern)


@pytest.mark.parametrize("frame_samples", [1, 64, 256])
def test_all_that_lies_outside_a_sub_band_is_90_db_down(frame_samples):
    def level(frequency_hz):
        return power(cut(tone(frequency_hz, 2800), frame_samples)[1].samples).sum()

    outside_hz = [*np.linspace(-50e3, -15e3, 15), *np.linspace(-5e3, -4.9e3, 9), 0, 35e3]
    assert max(map(level, outside_hz)) < 1e-9 * level(-10e3)


def test_a_weak_source_keeps_its_pattern_beside_one_60_db_louder():
    weak, loud = np.exp(2j * np.pi * np.random.default_rng(0).random((2, 8)))
    low, middle, _ = cut(tone(-19e3, 820, weak) + 1000 * tone(-14.9e3, 820, loud))
    assert (low.source, low.frequency_hz) == ("low", 3e9 - 20e3)
    np.testing.assert_allclose(low.samples / low.samples[:, :1], [weak / weak[0]] * 64, atol=0.01)
    assert middle.time == low.time == pytest.approx(409.5 / RATE_HZ)


def test_a_sub_band_is_a_time_series_at_baseband():
    samples = cut(tone(35e3 + 1e3, 820))[2].samples[20:44, 0]
    turns = np.angle(samples[1:] / samples[:-1]) / (2 * np.pi)
    assert turns == pytest.approx(1e3 / 10e3, rel=0.3)  # the pulses are only about evenly spaced


@pytest.mark.parametrize(("off_centre_hz", "level_db"), [(0, 0), (1.7e3, -0.04), (-3e3, -0.21)])
def test_a_signal_keeps_its_power(off_centre_hz, level_db):
    samples = cut(3 * tone(35e3 + off_centre_hz, 820))[2].samples
    assert 10 * np.log10(power(samples).mean() / 9) == pytest.approx(level_db, abs=0.02)


def test_white_noise_stays_white():
    noise = np.random.default_rng(0).normal(size=(820, 2 * 4000)).view(complex)
    samples = cut(noise)[0].samples
    samples = samples * np.sqrt(2 / power(samples).mean())
    assert np.abs(samples @ samples.conj().T / 8000 - np.eye(64)).max() < 0.06


def test_blocks_do_not_depend_on_how_the_samples_come():
    samples = np.random.default_rng(0).normal(size=(5000, 16)).view(complex)
    run = Reblocker(Blocking(64, max_frames_per_s=100), 3e9, RATE_HZ)
    frames = [
        frame
        for start in range(0, 5000, 37)
        for frame in run.feed(samples[start : start + 37], start / RATE_HZ, (start + 37) / RATE_HZ)
    ]
    assert [frame.time * RATE_HZ for frame in frames] == pytest.approx(np.arange(31.5, 5000, 1000))
    np.testing.assert_allclose(frames[3].samples, samples[3000:3064], rtol=1e-6)


@pytest.mark.parametrize(
    ("offset_hz", "bandwidth_hz", "setting"),
    [(48e3, 10e3, "stream.sources"), (0, 10, "stream.bandwidth_hz")],
)
def test_an_impossible_sub_band_names_the_setting(offset_hz, bandwidth_hz, setting):
    with pytest.raises(FrameError, match=setting):
        Reblocker(Blocking(64, 20, {"tx": offset_hz}, bandwidth_hz), 3e9, RATE_HZ)


def test_the_middle_89_per_cent_of_a_sub_band_is_passed():
    levels = [power(cut(tone(-10e3 + hz, 820))[1].samples).sum() for hz in (0, -4400, 4400, 4500)]
    assert min(levels[1:3]) > levels[0] / 2 > levels[3]
