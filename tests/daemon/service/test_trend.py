from ductwatch.daemon.service.trend import SPAN_S, Trend
from tests.adapters.estimated import an_estimate
from tests.adapters.real_sea import a_deep_layer, a_weather, weather_alone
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


def test_it_keeps_the_duct_under_a_layer_and_the_weathers_own_unless_that_is_set_aside():
    aside = a_deep_layer(weather=a_weather(state="set_aside"))
    trend = Trend()
    for time_s, update in enumerate([a_deep_layer(), weather_alone(), aside, an_estimate()]):
        trend.add(update | {"published": 10.0 * time_s})
    heights_m = [(p.top_m, p.evaporation_below_m, p.weather_m) for p in trend.recent(60, 600)]
    assert heights_m == [
        (338.4, 12.1, 11.4),
        (None, None, 11.4),
        (338.4, 12.1, None),
        (26, None, None),
    ]
