import numpy as np
import pytest

from ductwatch.solver.looks.grouping import source_numbers


def white(rng, *shape):
    return rng.normal(size=(*shape, 2)).view(complex)[..., 0]


@pytest.mark.parametrize(("sources", "noise"), [(1, 0.0), (1, 2.0), (5, 0.0), (5, 0.5)])
def test_repeats_of_a_field_share_a_source_whatever_their_power(sources, noise):
    rng = np.random.default_rng(0)
    truth = rng.integers(sources, size=200)
    rows = white(rng, sources, 30)[truth] + noise * white(rng, 200, 30)
    numbers = source_numbers(rows * white(rng, 200, 1) * 10 ** rng.uniform(-200, 200, (200, 1)))
    assert len(set(numbers)) == len(set(zip(numbers, truth, strict=True))) == sources


@pytest.mark.filterwarnings("error")
def test_rows_that_are_zero_or_not_finite_do_not_upset_the_rest():
    rows = np.repeat(np.eye(2, 30, dtype=complex), 10, axis=0)
    rows[0], rows[1, 3], rows[2, 5] = 0, np.nan, np.inf
    numbers = source_numbers(rows)
    assert len(set(numbers[3:10])) == len(set(numbers[10:])) == 1
    assert numbers[3] != numbers[10]
    assert not source_numbers(np.zeros((20, 30), complex)).any()


def test_similar_fields_are_told_apart_among_observations_that_have_faded_into_noise():
    rng = np.random.default_rng(0)
    truth = rng.integers(4, size=400)
    fields = white(rng, 30) + 0.2 * white(rng, 4, 30)
    fading = np.where(np.arange(400) < 20, 0.01, 1.0)[:, None]
    numbers = source_numbers(fading * fields[truth] + 0.05 * white(rng, 400, 30))
    assert len(set(numbers[20:])) == len(set(zip(numbers[20:], truth[20:], strict=True))) == 4
