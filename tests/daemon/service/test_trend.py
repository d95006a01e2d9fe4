from ductwatch.daemon.service.trend import SPAN_S, Trend
from tests.adapters.estimated import an_estimate
from tests.adapters.specimens import a_duct


def trend_of(times_s, **changes):
    trend = Trend()
    for time_s in times_s:
        trend.add(an_estimate(published=float(time_s), **changes))
    return trend


def test_it_is_bounded_and_thinned_to_the_span():
    trend = trend_of(range(0, 30_000, 5))
    assert [point.time for point in trend.recent(30_000, 20)] == [29_980, 29_985, 29_990, 29_995]
    assert len(trend.recent(30_000, SPAN_S)) == 360
    assert trend.recent(8000, 8000) == []


def test_a_clock_that_is_set_back_does_not_freeze_it():
    trend = trend_of([100, 110, 9e9, 120, 121, 130])
    assert [point.time for point in trend.recent(130, 600)] == [100, 110, 120, 130]


def test_only_a_current_estimate_has_a_height():
    [stale] = trend_of([0], status="stale").recent(0, 600)
    assert (stale.kind, stale.top_m) == (None, None)
    duct = a_duct(
        kind="evaporation", evaporation_height_m=9.0, interval={"evaporation_height_m": [8, 11]}
    )
    [point] = trend_of([0], duct=duct).recent(0, 600)
    assert (point.top_m, point.top_interval_m) == (9.0, [8, 11])
