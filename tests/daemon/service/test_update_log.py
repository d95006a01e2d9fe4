import pytest
import structlog
from structlog.testing import capture_logs

from ductwatch.adapters.web.metrics import Metrics
from ductwatch.daemon.service.update_log import UpdateLog
from tests.adapters.real_sea import a_deep_layer, a_weather
from tests.adapters.specimens import HEIGHTS_M, a_duct, a_source, an_update


class Watcher:
    def __init__(self):
        self.metrics = Metrics()
        self.changes = UpdateLog(self.metrics)

    def said(self, now_s=1.0, **changes):
        with capture_logs() as self.logs:
            self.changes.observe(an_update(**changes), now_s)
        return [entry["event"] for entry in self.logs]


@pytest.fixture
def watcher():
    structlog.reset_defaults()
    watcher = Watcher()
    assert watcher.said() == ["status", "duct", "window"]
    return watcher


def test_steady_air_is_logged_every_ten_minutes(watcher):
    assert watcher.said(599.0, duct=a_duct(base_m=12.3)) == []
    assert watcher.said(601.0, duct=a_duct(base_m=12.4)) == ["duct"]
    assert "base 12.4" in watcher.logs[0]["estimate"]


def test_a_duct_that_has_moved_or_changed_its_kind_is_logged(watcher):
    assert watcher.said(duct=a_duct(base_m=17.0)) == ["duct"]
    assert watcher.said(duct=a_duct(kind="none", base_m=None)) == ["duct"]


def test_elements_are_named_when_they_fail_and_when_they_recover(watcher):
    fault = {"element": 7, "height_m": 8.0, "fault": "deaf"}
    array = {"heights_m": HEIGHTS_M.tolist(), "faults": [fault]}
    assert watcher.said(array=array) == ["element left out"]
    assert fault.items() <= watcher.logs[0].items()
    assert watcher.said(array=array) == []
    assert watcher.said() == ["element taken back"]


def test_a_source_that_is_set_aside_is_named(watcher):
    assert watcher.said(sources=[a_source("jammer", "set_aside")]) == ["source set aside"]
    assert watcher.logs[0]["source"] == "jammer"
    assert watcher.said() == ["source no longer set aside"]


def test_leftover_lean_is_logged_when_it_has_moved(watcher):
    def lean(degrees):
        return watcher.said(motion={"attitude": True, "leftover_lean_deg": degrees})

    assert [lean(0.06), lean(0.07), lean(0.2)] == [["motion"], [], ["motion"]]


def test_each_change_of_air_counts_once(watcher):
    said = [watcher.said(change=True, change_time=time) for time in (5.0, 5.0, 9.0)]
    assert said == [["the air has changed"], [], ["the air has changed"]]
    assert watcher.metrics.registry.get_sample_value("ductwatch_air_changes_total") == 2


def test_flapping_is_cut_short_but_the_last_word_is_true(watcher):
    flaps = [watcher.said(status=["no_signal", "ok"][n % 2]) for n in range(100)]
    assert sum(map(len, flaps)) == 3
    assert watcher.said(70.0) == ["status"]
    assert watcher.logs[0]["status"] == "ok"


def test_a_deep_layer_that_moves_within_its_interval_is_no_news(watcher):
    duct = a_deep_layer()["duct"]
    assert watcher.said(duct=duct) == ["duct"]
    assert watcher.said(duct=duct | {"base_m": 300.0, "top_m": 380.0}) == []
    assert watcher.said(duct=duct | {"evaporation_below_m": 17.0}) == ["duct"]


def test_weather_is_logged_when_its_state_changes(watcher):
    assert watcher.said(weather=a_weather()) == ["weather"]
    assert watcher.said(weather=a_weather(evaporation_height_m=14.0)) == []
    aside = a_weather(state="set_aside", suspects=["air_c"])
    assert watcher.said(weather=aside) == ["weather set aside"]
    assert (watcher.logs[0]["suspects"], watcher.logs[0]["air_c"]) == (["air_c"], 24.3)
    assert watcher.said(weather=None) == ["weather"]
