import threading

import numpy as np
import pytest

from ductwatch.solver.arrays import for_each, using_cores
from ductwatch.solver.refined.prior import sample_prior
from tests.solver.refined.airs import fields


def test_fields_are_the_same_on_any_number_of_cores():
    alone = fields(sample_prior(30))
    with using_cores(3):
        assert np.array_equal(fields(sample_prior(30)), alone)


def test_work_leaves_the_callers_thread_only_when_asked_and_its_errors_come_back():
    def threads():
        seen = set()
        for_each(lambda _: seen.add(threading.current_thread()), range(4))
        return seen

    with using_cores(2):
        assert threading.current_thread() not in threads()
        with pytest.raises(ZeroDivisionError):
            for_each(lambda number: 1 / number, [1, 0])
    assert threads() == {threading.current_thread()}
