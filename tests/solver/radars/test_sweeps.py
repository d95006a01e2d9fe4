import math
from collections import Counter

import numpy as np
import pytest

from ductwatch.solver.radars.sweeps import Sweeps
from tests.solver.radars.signals import (
    BAND,
    MAST_M,
    TUNING_HZ,
    aperture_of,
    clipped,
    ducted,
    measured,
    other,
    pulse,
    unnamed,
)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def train(rng, shape=ducted, start_s=0.0, interval_s=1e-3, peak_db=50, count=21, **more):
    levels_db = peak_db - 0.2 * (np.arange(count) - count // 2) ** 2
    return [
        unnamed(start_s + number * interval_s, pulse(rng, shape(MAST_M), level_db, **more))
        for number, level_db in enumerate(levels_db)
    ]


def own_radar(rng):
    field = np.exp(6j * rng.random(30))
    blocks = (clipped(pulse(rng, field, 100), 4000) for _ in range(30))
    return [unnamed(number * 1e-3, block) for number, block in enumerate(blocks)]


def swept(*trains):
    frames = sorted((frame for own in trains for frame in own), key=lambda frame: frame.time)
    sweeps = Sweeps(aperture_of(BAND), outcomes := Counter())
    found = []
    for part in (frames[: len(frames) // 2], frames[len(frames) // 2 :]):
        found += sweeps.take(part, measured(*(frame.samples for frame in part)))
    found += sweeps.close(math.inf)
    assert outcomes.total() == len(frames)
    return found, +outcomes


def test_one_pulse_speaks_for_a_sweep(rng):
    (sweep,), outcomes = swept(train(rng))
    assert (sweep.pulses, len(sweep.speakers), outcomes) == (21, 1, {"sorted": 21})
    assert sweep.time == pytest.approx(0.010, abs=1e-4)
    assert sweep.level_db == pytest.approx(50, abs=0.1)
    assert sweep.mode.interval_s == pytest.approx(1e-3)
    assert sweep.speakers[0].frequency_hz == pytest.approx(TUNING_HZ + 2e6, abs=2e4)


@pytest.mark.parametrize("unlike", [{"offset_hz": -3e6}, {"width": 5}, {"shape": other}])
def test_sweeps_at_the_same_time_are_told_apart(rng, unlike):
    found, _ = swept(train(rng), train(rng, start_s=3e-4, interval_s=0.9e-3, **unlike))
    assert sorted(round(sweep.mode.interval_s, 5) for sweep in found) == [0.9e-3, 1e-3]


def test_a_clipped_pulse_never_speaks(rng):
    frames = [f._replace(samples=clipped(f.samples, 700)) for f in train(rng, peak_db=65)]
    (sweep,), outcomes = swept(frames)
    assert outcomes["clipped"] > 8
    assert np.abs(sweep.speakers[0].samples.view(np.float32)).max() < 700
    assert sweep.time == pytest.approx(0.010, abs=1e-3)


@pytest.mark.parametrize("delay_s", [40e-6, 600e-6])
def test_the_own_radars_echoes_are_left_out(rng, delay_s):
    (sweep,), outcomes = swept(own_radar(rng), train(rng, start_s=2e-3 + delay_s))
    assert not sweep.speakers
    assert outcomes == {"clipped": 30, "echo": 21}


def test_another_radar_on_the_own_radars_carrier_is_kept(rng):
    found, _ = swept(own_radar(rng), train(rng, start_s=2.5e-3, interval_s=1.13e-3))
    (sweep,) = [sweep for sweep in found if sweep.speakers]
    assert sweep.mode.interval_s == pytest.approx(1.13e-3)
