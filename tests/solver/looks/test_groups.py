import numpy as np
import pytest

from ductwatch.solver.arrays import unit_rows
from ductwatch.solver.looks.groups import PhaseGroups, find_steps
from tests.solver.looks.waves import CONDITIONER, HEIGHTS_M, wave, white, wrong_share

SMOOTH = CONDITIONER.smooth


def turned(rng, numbers, noise=0.03):
    turns = np.exp(2j * np.pi * rng.random(max(numbers) + 1))[numbers]
    return unit_rows(wave() * turns + noise * white(rng, 30))


@pytest.mark.parametrize("numbers", [np.arange(30) // 10, np.arange(30) // 6, np.arange(30) % 2])
def test_groups_are_joined_into_the_field_that_they_heard(numbers):
    groups = PhaseGroups(numbers, HEIGHTS_M)
    assert groups.joinable(SMOOTH)
    joined, doubt = groups.rejoined(turned(np.random.default_rng(0), numbers), SMOOTH)
    assert wrong_share(joined, wave()) < 0.01
    assert 0 < doubt < 0.01


def test_more_noise_leaves_the_joins_in_more_doubt():
    numbers = np.arange(30) // 10
    fields = [turned(np.random.default_rng(0), numbers, noise) for noise in (0.03, 0.3)]
    clean, noisy = (PhaseGroups(numbers, HEIGHTS_M).rejoined(f, SMOOTH)[1] for f in fields)
    assert noisy > 10 * clean


def test_single_elements_cannot_be_joined():
    assert not PhaseGroups(range(30), HEIGHTS_M).joinable(SMOOTH)


def test_steps_are_found_where_they_are():
    turns = np.exp(1j * np.radians([0, 70, 200])).repeat(10)
    noise = 0.05 * white(np.random.default_rng(0), 2, 30)
    fields = unit_rows(np.array([wave(), wave(other=True)]) * turns + noise)
    assert find_steps(fields, SMOOTH, HEIGHTS_M) == (10.5, 20.5)


def test_drifted_cables_seldom_pass_for_steps_though_few_elements_hold_the_field():
    rng, rising = np.random.default_rng(0), (HEIGHTS_M / 30) ** 2
    drifts = np.exp(1j * np.radians(20) * rng.normal(size=(40, 1, 30)))
    assert sum(bool(find_steps(unit_rows(rising * d), SMOOTH, HEIGHTS_M)) for d in drifts) <= 2
