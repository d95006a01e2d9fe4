import threading
from types import SimpleNamespace

import pytest
from structlog.testing import capture_logs

from ductwatch.adapters.messages.saved_update import conditions_of
from ductwatch.daemon.config.service import RadioSettings
from ductwatch.daemon.service import coverage_worker
from ductwatch.daemon.service.coverage_worker import (
    OUTDATED_M_UNITS,
    REDRAW_EVERY_S,
    REDRAW_M_UNITS,
    REFRESH_AFTER_S,
    RETRY_AFTER_S,
    CoverageCache,
    change_m_units,
)
from tests.adapters.real_sea import a_real_profile
from tests.adapters.specimens import a_profile

QUICK = RadioSettings(frequency_hz=300e6, max_range_m=20e3, max_height_m=50)


@pytest.fixture
def clock():
    return SimpleNamespace(now_s=0.0)


@pytest.fixture
def cache(clock):
    return CoverageCache(QUICK, clock=lambda: clock.now_s)


def settled(cache, profile, published):
    cache.get(profile, "refined", published)
    cache.wait()
    return cache.get(profile, "refined", published)


def test_the_first_look_does_not_wait(cache):
    assert cache.get(a_profile(), "refined", 1.0) is None
    assert settled(cache, a_profile(), 2.0).time == 1.0


def test_only_a_real_change_is_computed_and_not_too_often(cache, clock):
    first = settled(cache, a_profile(28), 1.0)
    assert settled(cache, a_profile(30), 2.0) is first
    clock.now_s = REDRAW_EVERY_S
    assert settled(cache, a_profile(28.5), 3.0) is first
    shifted = a_profile(28) | {"m_units": [m + 20 for m in a_profile(28)["m_units"]]}
    assert settled(cache, shifted, 4.0) is first
    second = settled(cache, a_profile(30), 5.0)
    assert second.time == 5.0


def test_after_a_front_the_old_diagram_is_withheld_and_replaced_at_once(cache):
    settled(cache, a_profile(28), 1.0)
    assert cache.get(a_profile(10), "refined", 2.0) is None
    assert settled(cache, a_profile(10), 3.0).time == 2.0


def test_a_failure_is_logged_and_tried_again_later(cache, clock, monkeypatch):
    with monkeypatch.context() as patch, capture_logs() as logs:
        patch.setattr(coverage_worker, "compute_coverage", None)
        assert settled(cache, a_profile(), 1.0) is None
    assert (cache.failed, len(logs)) == (True, 1)
    assert settled(cache, a_profile(), 2.0) is None
    clock.now_s = RETRY_AFTER_S
    assert settled(cache, a_profile(), 3.0).time == 3.0
    assert not cache.failed


def test_many_viewers_share_one_worker_and_closing_stops_it():
    others = set(threading.enumerate())
    cache = CoverageCache(RadioSettings(frequency_hz=10e9))
    for _ in range(5):
        cache.get(a_profile(), "refined", 1.0)
    assert [thread.name for thread in set(threading.enumerate()) - others] == ["coverage"]
    cache.close()
    assert settled(cache, a_profile(), 1.0) is None
    assert not cache.failed


def change(before, after):
    return change_m_units(conditions_of(before, "refined"), conditions_of(after, "refined"))


@pytest.mark.parametrize("tops_m", [None, (280, 320), (100, 550)])
def test_fresh_draws_of_the_same_air_are_no_change(tops_m):
    first, *later = (a_real_profile(seed, tops_m=tops_m) for seed in range(21))
    changes = [change(first, each) for each in later]
    assert sum(each > REDRAW_M_UNITS for each in changes) <= 2
    assert max(changes) < OUTDATED_M_UNITS


def test_a_layer_that_forms_or_sinks_a_deeper_surface_layer_and_a_rising_sea_are_changes():
    plain, layered = a_real_profile(0), a_real_profile(1, tops_m=(430, 470))
    assert change(plain, layered) > OUTDATED_M_UNITS
    assert change(layered, a_real_profile(2, tops_m=(330, 370))) > OUTDATED_M_UNITS
    assert change(plain, a_real_profile(3, evaporation_m=20)) > REDRAW_M_UNITS
    assert change(layered, a_real_profile(4, tops_m=(100, 550))) > REDRAW_M_UNITS
    assert change(plain, plain | {"wave_rms_m": 0.5}) > REDRAW_M_UNITS


def test_a_diagram_is_withdrawn_when_only_algorithm_2_answers(cache):
    settled(cache, a_profile(), 1.0)
    assert cache.get(a_profile(), "alg2", 2.0) is None
    cache.wait()
    assert cache.get(a_profile(), "alg2", 3.0).coverage.conditions.unconfirmed


def test_steady_air_is_drawn_again_after_some_minutes(cache, clock):
    settled(cache, a_profile(), 1.0)
    clock.now_s = REFRESH_AFTER_S
    assert settled(cache, a_profile(), 2.0).time == 2.0


def test_air_that_keeps_changing_gets_only_its_share_of_a_core(cache, clock, monkeypatch):
    monkeypatch.setattr(coverage_worker, "time", SimpleNamespace(thread_time=lambda: 30.0))
    drawn = []
    for clock.now_s in range(0, 1000, 50):
        if settled(cache, a_profile(10 + 20 * (len(drawn) % 2)), clock.now_s):
            drawn.append(clock.now_s)
    assert drawn == [0, 150, 350, 550, 750, 950]
