import numpy as np
import pytest

from ductwatch.solver.calibration.glimpses import Gleaner
from ductwatch.solver.looks.reception import Reception

HEIGHTS_M = np.linspace(6, 32, 30)


@pytest.mark.parametrize("ships", [20, 2000])
def test_a_long_recording_leaves_a_bounded_sample_of_all_its_hours(ships):
    gleaner, samples = Gleaner(HEIGHTS_M), np.ones((1, 30), np.complex64)
    for n in range(4000):
        name = f"ship{n * ships // 4000}"
        gleaner.take([Reception(name, samples, 3e9, bearing_deg=0.0, time=60.0 * n)])
    counts, _ = np.histogram(gleaner.glimpses().time, 4, (0, 240e3))
    assert counts.sum() <= 600
    assert counts.min() > 40


def test_noise_is_counted_and_not_kept():
    samples = np.random.default_rng(0).normal(size=(20, 16, 60)).view(complex)
    gleaner = Gleaner(HEIGHTS_M)
    assert gleaner.take([Reception("a", each, 3e9, bearing_deg=0.0) for each in samples]) == 20
    assert gleaner.glimpses() is None
