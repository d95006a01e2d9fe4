import numpy as np
import pytest

from ductwatch.solver.arrays import unit_rows
from ductwatch.solver.looks.conditioning import CorrectedSnapshots
from ductwatch.solver.looks.look import Geometry, Look, novelty
from tests.solver.looks.waves import CONDITIONER, leaning, wave, white, wrong_share

LEANS = CONDITIONER.leans


def absorb(look, fields, noise_share=0.0, direction=(0.0, 0.0), range_m=np.nan):
    """Each field comes with a phase of its own, and with this much noise."""
    count, rng = len(fields), np.random.default_rng(look.frames)
    shares = np.broadcast_to(noise_share, count)
    signal = unit_rows(np.array(fields)) * np.exp(2j * np.pi * rng.random((count, 1)))
    noise = unit_rows(white(rng, count, 30))
    heard = unit_rows(np.sqrt(1 - shares)[:, None] * signal + np.sqrt(shares)[:, None] * noise)
    path = np.column_stack(np.broadcast_arrays(np.full(count, 3e9), range_m, np.nan))
    geometry = Geometry(np.tile(direction, (count, 1)), path, np.zeros((count, 2)))
    snapshots = CorrectedSnapshots(
        heard, shares, *np.zeros((3, count)), heard, *np.zeros((2, count))
    )
    return look.absorb(snapshots, geometry, np.ones(count, bool)).tolist()


@pytest.mark.parametrize("count", [4, 16, 40])
def test_repeats_lower_the_noise_in_proportion_and_the_look_knows_it(count):
    look = Look(LEANS, 30)
    assert all(absorb(look, [wave()] * count, 0.2))
    assert look.frames == count
    assert look.noise_share == pytest.approx(0.25 / count, rel=0.15)
    assert wrong_share(look.field, wave()) == pytest.approx(look.noise_share, rel=0.5)


def test_a_clean_frame_outweighs_noisy_ones():
    look = Look(LEANS, 30)
    absorb(look, [wave()] * 4, [0.4, 0.4, 0.4, 0.001])
    assert look.frames == 4
    assert wrong_share(look.field, wave()) < 0.005  # their plain mean would give 0.1


@pytest.mark.parametrize("noise_share", [0.0, 0.1, 0.3])
def test_another_field_is_left_for_another_look(noise_share):
    look, other = Look(LEANS, 30), wave(other=True)
    assert absorb(look, [wave(), other, other, wave()], noise_share) == [True, False, False, True]


def test_the_same_field_at_other_leans_is_one_look_with_their_mean_and_scatter():
    look, leans_deg = Look(LEANS, 30), [0.0, 0.3, 0.6, 0.9]
    assert all(absorb(look, [leaning(wave(), lean) for lean in leans_deg]))
    assert wrong_share(look.field, leaning(wave(), 0.45)) < 1e-3
    assert np.degrees(look.lean_scatter) == pytest.approx(np.std(leans_deg), abs=0.01)


def test_frames_with_attitude_and_frames_without_stay_apart():
    look = Look(LEANS, 30)
    assert absorb(look, [wave()], direction=(1.0, 0.0)) == [True]
    assert absorb(look, [wave()]) == [False]


def test_the_range_is_the_mean_of_the_frames_that_gave_one():
    look = Look(LEANS, 30)
    absorb(look, [wave()] * 3, range_m=np.array([40e3, np.nan, 42e3]))
    assert look.geometry.path == pytest.approx([3e9, 41e3, np.nan], nan_ok=True)


def test_a_field_seen_three_times_counts_once_and_its_cleanest_look_speaks_for_it():
    fields = unit_rows(np.array([wave(), leaning(wave(), 0.2), wave(), wave(other=True)]))
    assert novelty(LEANS, fields, np.zeros(4)) == pytest.approx([1 / 3, 1 / 3, 1 / 3, 1], abs=0.02)
    weights = novelty(LEANS, fields, np.array([0.2, 0.0, 0.2, 0.0]))
    assert weights == pytest.approx([0, 1, 0, 1], abs=0.03)
