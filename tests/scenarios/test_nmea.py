from contextlib import closing

import pytest

from benchmarks.installation import OVER_NMEA
from benchmarks.sea_trial import Installation, trial
from ductwatch.adapters.storage.atlas_store import AtlasStore

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def atlases():
    with closing(AtlasStore(wait=True)) as built:
        yield built


def test_attitude_that_comes_only_as_nmea_over_a_socket_gives_good_and_honest_estimates(atlases):
    score = trial(OVER_NMEA, 40, atlases)
    assert score.holds, score


def test_a_wrong_sign_gives_no_answer_and_shows_in_the_leftover_lean(atlases):
    score = trial(Installation(nmea={"invert_roll": True}), 4, atlases)
    assert score.answered == 0
    assert score.leftover_lean_deg > 0.5
