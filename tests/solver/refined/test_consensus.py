from types import SimpleNamespace

import numpy as np
import pytest

from ductwatch.solver.refined.consensus import find_change, find_consensus, tempered
from ductwatch.solver.refined.evidence import Fit, Term
from ductwatch.solver.refined.tuning import Tuning

TUNING = Tuning(temperature=2.0, growth_power=0.5)
TOPS_M = np.linspace(0, 60, 601)  # airs that differ in one number
LOG_PRIOR = np.full(len(TOPS_M), -np.log(len(TOPS_M)), np.float32)


def seeing(tops_m, sources=None, weight=1.0, error_m=1.5):
    """Terms, and their fits."""
    plain = SimpleNamespace(unknown=None)
    terms = [Term(plain, source, weight) for source in sources or range(len(tops_m))]
    return terms, [Fit(-0.5 * ((TOPS_M - top_m) / error_m) ** 2) for top_m in tops_m]


def test_neither_talking_nor_crowding_wins_a_source_its_full_weight():
    assert tempered(np.ones(5), np.array([0, 1, 1, 1, 1]), TUNING) == pytest.approx(
        [0.5] + [0.25] * 4
    )
    assert tempered(np.ones(20), np.arange(20), TUNING) == pytest.approx([0.25] * 20)


def test_sources_that_agree_multiply_and_a_stray_is_named_and_has_no_pull():
    found = find_consensus(*seeing([19, 20, 21, 20, 45]), LOG_PRIOR, TUNING)
    weights = np.exp(found.log_likelihood - found.log_likelihood.max())
    mean_m = np.average(TOPS_M, weights=weights)
    assert mean_m == pytest.approx(20, abs=0.02)
    assert np.average((TOPS_M - mean_m) ** 2, weights=weights) == pytest.approx(
        1.5**2 / 4, rel=0.03
    )
    assert [*found.stray.values()] == pytest.approx([0, 0, 0, 0, 1], abs=0.01)


def test_two_equal_camps_leave_every_source_in_doubt():
    found = find_consensus(*seeing([20, 20, 45, 45]), LOG_PRIOR, TUNING)
    assert [*found.stray.values()] == pytest.approx([0.5] * 4, abs=0.01)


@pytest.mark.parametrize(
    ("tops_m", "sources", "first_new"),
    [
        ([20] * 5 + [40] * 5, [*range(5)] * 2, 5),
        ([20] * 10, [*range(5)] * 2, None),
        ([20] * 5 + [21] * 5, [*range(5)] * 2, None),
        ([20] * 5 + [40] * 5, [*range(5)] + [0] * 5, None),
    ],
    ids=["a front", "steady air", "a slow drift", "one source that insists"],
)
def test_a_change_of_air_needs_most_sources(tops_m, sources, first_new):
    found = find_change(*seeing(tops_m, sources, 1 / TUNING.temperature), LOG_PRIOR, 5, TUNING)
    assert found == first_new
