import math

import numpy as np
import pytest

from ductwatch.solver.estimation.bands import Band, Options, ReceivingArray
from ductwatch.solver.estimation.sources import (
    Reception,
    TrackedSource,
    correct_frames,
    prove_signal,
)
from ductwatch.solver.physics import free_space_loss_db
from tests.solver.looks.waves import HEIGHTS_M, leaning, samples_of, wave, wrong_share


class Listener:
    def __init__(self, seed=0):
        self.rng = np.random.default_rng(seed)
        self.source = TrackedSource("tx", Band(ReceivingArray(HEIGHTS_M), 3e9, Options()))

    def hear(self, fields, open_s=math.inf, most_new=2, count=64, noise=0.1, **known):
        """How many frames found no place in a look."""
        source = self.source
        frames = [
            Reception("tx", samples_of(self.rng, f, count, noise), 3e9, **known) for f in fields
        ]
        (batch,) = correct_frames(source.band, frames, np.zeros(2))
        return source.merge(batch, source.hear(batch), open_s, most_new)


def test_frames_from_a_rolling_deck_merge_into_the_upright_field():
    listener = Listener()
    for roll_deg in (-8, -3, 0, 5, 9):
        roll = np.radians(roll_deg)
        heard = leaning(wave(HEIGHTS_M * np.cos(roll) + 0.4), np.degrees(np.sin(roll)) / 2)
        listener.hear([heard], roll_deg=roll_deg, pitch_deg=0, heave_m=0.4, bearing_deg=30)
    (timed,) = listener.source.looks
    assert timed.look.frames == 5
    assert wrong_share(timed.look.field, wave()) < 0.001
    assert np.degrees(timed.look.lean_scatter) < 0.01


def test_a_look_closes_in_time_and_new_looks_are_bounded():
    listener = Listener()
    for at_s in (0, 20, 40):
        listener.hear([wave()], open_s=30, arrived_s=at_s)
    assert [(t.first_s, t.last_s) for t in listener.source.looks] == [(0, 20), (40, 40)]
    assert Listener().hear([wave(), wave(), wave(other=True)], most_new=1) == 2


@pytest.mark.parametrize("seed", range(3))
def test_noise_never_proves_a_signal_and_a_faint_steady_field_soon_does(seed):
    listener = Listener(seed)
    for _ in range(100):
        listener.hear([0 * wave()] * 3, count=1, noise=1.0)
        assert not prove_signal([listener.source])
    listener.hear([wave()] * 8, count=1, noise=0.9)
    assert prove_signal([listener.source])
    listener.hear([0 * wave()] * 3, count=1, noise=1.0)
    assert not prove_signal([listener.source])


KNOWN = {"unit_dbm": -90.0, "eirp_dbm": 30.0}


def test_a_frame_without_a_range_does_not_unplace_the_level():
    listener = Listener()
    for range_m in (4e4, *[None] * 4):
        listener.hear([wave()], **KNOWN, range_m=range_m)
    assert listener.source.levels.cells(math.inf, math.inf).ranges_m == pytest.approx([4e4])
    assert listener.source.looks[0].look.geometry.path[1] == pytest.approx(4e4)


def test_the_paths_gain_is_measured_and_silence_bounds_it():
    loud, silent, unit = Listener(), Listener(), wave() / np.sqrt(np.mean(abs(wave()) ** 2))
    loud.hear([0.1 * unit] * 4, **KNOWN, range_m=4e4)
    silent.hear([0 * unit] * 4, **KNOWN, range_m=4e4)
    heard, unheard = (each.source.levels.cells(math.inf, math.inf) for each in (loud, silent))
    free_db = free_space_loss_db(3e9, 4e4)
    assert heard.heard.item() and heard.levels_db.item() - free_db == pytest.approx(-140, abs=0.3)
    assert not unheard.heard.item()
    assert -157 < unheard.levels_db.item() - free_db < -148  # noise of -140, among 30 elements
