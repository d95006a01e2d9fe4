import threading
from types import SimpleNamespace

import pytest
from structlog.testing import capture_logs

from ductwatch.daemon.config.coverage import RadioSettings
from ductwatch.daemon.service import coverage_worker as coverage_cache
from ductwatch.daemon.service.coverage_worker import REDRAW_EVERY_S, RETRY_AFTER_S, CoverageCache
from tests.adapters.estimated import a_profile

QUICK = RadioSettings(frequency_hz=300e6, max_range_m=20e3, max_height_m=50)


@pytest.fixture
def clock():
    return SimpleNamespace(now_s=0.0)


@pytest.fixture
def cache(clock):
    return CoverageCache(QUICK, clock=lambda: clock.now_s)


def settled(cache, profile, published):
    cache.look(profile, published)
    cache.wait()
    return cache.look(profile, published)


def test_the_first_look_does_not_wait(cache):
    assert cache.look(a_profile(), 1.0) is None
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
    assert second.coverage.standard is first.coverage.standard


def test_after_a_front_the_old_diagram_is_withheld_and_replaced_at_once(cache):
    settled(cache, a_profile(28), 1.0)
    assert cache.look(a_profile(10), 2.0) is None
    assert settled(cache, a_profile(10), 3.0).time == 2.0


def test_a_failure_is_logged_and_tried_again_later(cache, clock, monkeypatch):
    with monkeypatch.context() as patch, capture_logs() as logs:
        patch.setattr(coverage_cache, "propagation_loss", None)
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
        cache.look(a_profile(), 1.0)
    assert [thread.name for thread in set(threading.enumerate()) - others] == ["coverage"]
    cache.close()
    assert settled(cache, a_profile(), 1.0) is None
    assert not cache.failed
