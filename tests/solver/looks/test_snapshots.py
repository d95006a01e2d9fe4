import numpy as np
import pytest

from ductwatch.solver.experiments.paper import with_noise
from ductwatch.solver.looks.snapshots import take_snapshots

EVERY = np.ones(30, bool)


def white(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)).astype(np.complex64)


@pytest.mark.parametrize("count", [4, 64, 500])
@pytest.mark.parametrize("scale", [1e-25, 1.0, 1e14])
def test_a_snapshot_is_the_field_whatever_the_waveform_and_its_noise_is_measured(count, scale):
    rng = np.random.default_rng(0)
    field = white(rng, 30)
    samples = [with_noise(rng, np.outer(white(rng, count), field), 0.7) for _ in range(20)]
    snapshots = take_snapshots(np.array(samples, np.complex64) * np.float32(scale), EVERY)
    units = snapshots.fields / np.linalg.norm(snapshots.fields, axis=1, keepdims=True)
    wrong = 1 - abs(units @ field.conj() / np.linalg.norm(field)) ** 2
    assert wrong.mean() == pytest.approx(0.49 / count, rel=0.3)
    assert snapshots.noise_share.mean() == pytest.approx(wrong.mean(), rel=0.25)
    assert snapshots.evidence.min() > 18


@pytest.mark.parametrize("count", [2, 5, 64])
def test_the_evidence_of_noise_is_an_e_value(count):
    evidence = take_snapshots(white(np.random.default_rng(1), 2000, count, 30), EVERY).evidence
    assert np.exp(evidence).mean() < 1
    assert evidence.max() < 7
