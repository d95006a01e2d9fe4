import numpy as np
import pytest

from tests.solver.radars.signals import MAST_M, RATE_HZ, clipped, ducted, measured, other, pulse

FIELD = ducted(MAST_M)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def coherence(found, field):
    return abs(np.vdot(found, field)) ** 2 / np.vdot(field, field).real


@pytest.mark.parametrize("scale", [1e-20, 1, 1e10])
@pytest.mark.parametrize(("offset_hz", "width"), [(-7e6, 5), (0, 12), (3e6, 20)])
def test_a_pulse_is_measured(rng, offset_hz, width, scale):
    found = measured(pulse(rng, FIELD, 20, offset_hz, width) * np.float32(scale))
    assert found.turns[0] * RATE_HZ == pytest.approx(offset_hz, abs=5e4)
    assert found.width_samples[0] == pytest.approx(width, abs=0.1)
    assert found.level_db[0] == pytest.approx(20 + 20 * np.log10(scale), abs=0.2)
    assert found.noise_share[0] == pytest.approx(1 / (100 * width), rel=0.2)
    assert coherence(found.fields[0], FIELD) > 0.995
    assert (found.signal[0], found.shaped[0]) == (True, True)
    assert (found.clipped[0], found.overlapped[0]) == (False, False)


def test_a_pulse_of_one_sample_shows_no_carrier(rng):
    found = measured(pulse(rng, FIELD, width=1))
    assert np.isnan(found.turns[0])
    assert found.signal[0]


def test_noise_is_no_signal_and_a_steady_carrier_is_no_pulse(rng):
    assert not measured(*(pulse(rng, FIELD, -99) for _ in range(200))).signal.any()
    steady = measured(pulse(rng, FIELD, start=0, width=32))
    assert (steady.signal[0], steady.shaped[0]) == (True, False)


@pytest.mark.parametrize("offset_hz", [0, 2e6])
def test_clipping_is_seen(rng, offset_hz):
    assert measured(clipped(pulse(rng, FIELD, 70, offset_hz), 2000)).clipped[0]


def test_clipping_spoils_a_pulse_even_after_the_gains_are_divided_out(rng):
    gains = np.exp(0.1 * rng.normal(size=30) + 6j * rng.random(30)).astype(np.complex64)
    assert measured(clipped(pulse(rng, FIELD, 70), 1000) * gains).overlapped[0]


def test_whole_numbers_are_not_taken_for_clipping(rng):
    assert not measured(*(np.round(pulse(rng, FIELD, 25)) for _ in range(100))).clipped.any()


def test_two_pulses_in_a_frame_are_seen(rng):
    second = pulse(rng, other(MAST_M), 33, -4e6, start=10, noise=0)
    assert measured(pulse(rng, FIELD) + second).overlapped[0]


def test_a_howling_element_is_left_out(rng):
    samples = pulse(rng, FIELD, 25)
    samples[:, 7] += 300 * pulse(rng, FIELD, -99)[:, 0]
    found = measured(samples)
    assert found.fields[0, 7] == 0
    assert not found.overlapped[0]
    assert coherence(np.delete(found.fields[0], 7), np.delete(FIELD, 7)) > 0.99
