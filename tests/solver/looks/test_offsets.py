"""A receiver's offset is taken out, and a carrier on tune is not."""

import numpy as np
import pytest

from ductwatch.solver.arrays import power
from ductwatch.solver.estimation.bands import Band, Options, ReceivingArray
from ductwatch.solver.estimation.sources import correct_frames
from ductwatch.solver.looks.offsets import centred
from ductwatch.solver.looks.reception import Reception
from tests.solver.looks.waves import HEIGHTS_M, leaning, samples_of, wave, white, wrong_share

OFFSETS = {
    "common": np.full(30, 0.6 + 0.8j),
    "each its own": white(np.random.default_rng(9), 30),
    "mixed": 1 + 0.4 * white(np.random.default_rng(8), 30),
}


def corrected(blocks, names=None, **known):
    """The snapshots of each source, from one frame at a time."""
    band, found = Band(ReceivingArray(HEIGHTS_M), 3e9, Options()), {}
    for name, block in zip(names or ["tx"] * len(blocks), blocks, strict=True):
        frame = Reception(name, block.astype(np.complex64), 3e9, **known)
        (batch,) = correct_frames(band, [frame], np.zeros(2))
        found.setdefault(name, []).append(batch.snapshots)
    return {name: type(parts[0]).joined(parts) for name, parts in found.items()}


def on_tune(rng, field, count, turning=True, noise=0.1):
    return np.exp(2j * np.pi * rng.random() * turning) * field + noise * white(rng, count, 30)


@pytest.mark.parametrize("offset", OFFSETS)
@pytest.mark.parametrize("size", [0.5, 3, 200])
@pytest.mark.parametrize("count", [8, 64])
def test_a_modulated_signal_is_freed_of_an_offset_from_the_first_frame(offset, size, count):
    rng = np.random.default_rng(count)
    blocks = [samples_of(rng, wave(), count) + size * OFFSETS[offset] for _ in range(5)]
    snapshots = corrected(blocks)["tx"]
    assert wrong_share(snapshots.fields, wave()).max() < 0.01
    assert snapshots.level_db == pytest.approx(10 * np.log10(power(wave()).mean()), abs=1.5)


@pytest.mark.parametrize("count", [1, 2, 64])
@pytest.mark.parametrize("turning", [True, False])
@pytest.mark.parametrize("lean_deg", [0, 2])
def test_a_carrier_on_tune_is_left_alone(count, turning, lean_deg):
    rng, field = np.random.default_rng(count), leaning(wave(), lean_deg)
    snapshots = corrected([on_tune(rng, field, count, turning) for _ in range(60)])["tx"]
    assert wrong_share(snapshots.fields, field).max() < 0.03 / count
    assert snapshots.level_db == pytest.approx(10 * np.log10(power(field).mean()), abs=0.6)


def test_a_carrier_on_tune_outlives_a_weaker_modulated_signal():
    rng = np.random.default_rng(0)
    blocks = [on_tune(rng, wave(), 64) + samples_of(rng, 0.3 * wave(other=True)) for _ in range(9)]
    assert wrong_share(corrected(blocks)["tx"].fields, wave()).max() < 0.02


@pytest.mark.parametrize("offset", OFFSETS)
@pytest.mark.parametrize("count", [1, 64])
def test_an_offset_under_a_carrier_on_tune_is_learnt_from_frame_to_frame(offset, count):
    rng = np.random.default_rng(count)
    blocks = [on_tune(rng, wave(), count) + OFFSETS[offset] for _ in range(100)]
    wrong = wrong_share(corrected(blocks)["tx"].fields, wave())
    assert np.median(wrong[:10]) > 0.2
    assert wrong[60:].max() < 0.04


def test_one_sources_offset_is_not_put_into_another():
    rng = np.random.default_rng(0)
    blocks = [on_tune(rng, wave(), 1) + 5 * (number % 2) for number in range(120)]
    for snapshots in corrected(blocks, ["clean", "offset"] * 60).values():
        assert wrong_share(snapshots.fields[30:], wave()).max() < 0.04


def test_a_wild_frame_does_not_move_the_offset():
    rng = np.random.default_rng(0)
    blocks = [on_tune(rng, wave(), 1) + 5 for _ in range(50)]
    blocks[40] *= 1e12
    assert wrong_share(corrected(blocks)["tx"].fields[41:], wave()).max() < 0.04


@pytest.mark.parametrize("count", [2, 3, 16])
def test_centred_noise_is_still_white(count):
    noise = centred(white(np.random.default_rng(0), 400, count, 30) + 7)
    rows = noise.transpose(1, 0, 2).reshape(count - 1, -1)
    assert rows @ rows.conj().T / rows.shape[1] == pytest.approx(np.eye(count - 1), abs=0.04)
