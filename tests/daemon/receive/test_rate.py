import pytest

from ductwatch.daemon.receive.rate import RateLimit


def test_a_flood_gets_one_seconds_burst_and_then_the_rate():
    limit = RateLimit(100)
    assert sum(limit.allows(n / 1000) for n in range(5000)) == pytest.approx(600, abs=1)


def test_a_long_silence_saves_up_no_more_than_that():
    limit = RateLimit(100)
    limit.allows(0.0)
    assert sum(limit.allows(1e6) for _ in range(1000)) == 100
