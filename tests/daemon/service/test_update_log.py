from collections import Counter

import pytest
import structlog
from structlog.testing import capture_logs

from ductwatch.adapters.web.metrics import Metrics
from ductwatch.daemon.service.update_log import UpdateLog
from tests.adapters.radar_reports import HOSTILE_NAME, SECTOR, a_radar, a_strait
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


def test_an_hour_in_a_strait_takes_few_lines_and_no_warning(watcher):
    logs = []
    for step in range(360):
        sources = a_strait(40 + step % 25, seed=step, first=step)
        window = an_update()["window"] | {"sources": 10 + step % 3}
        sector = {"from_deg": (355.0 + step % 10) % 360, "to_deg": 160.0}
        watcher.said(10.0 * step, sources=sources, window=window, sector=sector)
        logs += watcher.logs
    assert Counter(entry["event"] for entry in logs) == {"duct": 6, "radars": 6, "window": 1}
    assert {entry["log_level"] for entry in logs} == {"info"}


def test_radars_are_counted_when_they_come_and_when_they_have_gone(watcher):
    assert "radars" in watcher.said(sources=[a_radar(1, bearing_deg=0.0), a_radar(2, "own")])
    assert {"heard": 2, "used": 1, "with_bearing": 1}.items() <= watcher.logs[-1].items()
    assert "radars" in watcher.said()
    assert "radars" not in watcher.said(700.0)


def test_no_vessel_is_named(watcher):
    named = a_radar(1, "stray", HOSTILE_NAME, name="beacon", radar=None)
    said = watcher.said(sources=[named, a_radar(2, "misfit", HOSTILE_NAME)])
    assert said == ["window", "source set aside", "radars"]
    assert "THGIN" not in str(watcher.logs)


def test_a_named_source_that_waits_for_its_bearing_is_no_news(watcher):
    assert watcher.said(sources=[a_source("tx1", "set_aside") | {"why": "no_bearing"}]) == []


@pytest.mark.parametrize(
    ("clipped_and_used", "warned_at"),
    [
        ([(2, 0)] * 3, []),
        ([(4, 9)] * 3, []),
        ([(4, 0), (4, 9), (4, 0)], []),
        ([(4, 3), (4, 3), (4, 5), (4, 3), (4, 3), (1, 5), (4, 3), (4, 3)], [1, 7]),
    ],
)
def test_an_overload_that_lasts_is_named_once(watcher, clipped_and_used, warned_at):
    def warns(step, clipped, used):
        whys = ["clipped"] * clipped + [None] * used
        said = watcher.said(300.0 * step, sources=[a_radar(*each) for each in enumerate(whys)])
        return any("overload" in event for event in said)

    assert [step for step, each in enumerate(clipped_and_used) if warns(step, *each)] == warned_at


def test_the_duct_is_logged_with_its_sector(watcher):
    assert watcher.said(sector=SECTOR) == ["duct"]
    assert watcher.logs[0]["only_for_bearings"] == "020° to 160°"
    assert watcher.said(sector=SECTOR | {"to_deg": 100.0}) == ["duct"]
    assert watcher.said(sector=None) == ["duct"]
    assert "only_for_bearings" not in watcher.logs[0]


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


def warned(watcher, *warnings, now_s=1.0):
    watcher.said(now_s, warnings=list(warnings))
    return [entry["why"] for entry in watcher.logs]


def test_each_new_kind_of_warning_is_logged_once(watcher):
    assert warned(watcher, "It leans by 0.2 degrees.") == ["It leans by 0.2 degrees."]
    assert warned(watcher, "It leans by -12 degrees.") == []
    assert warned(watcher, "It presses against bounds.") == ["It presses against bounds."]
    assert warned(watcher, "Coarse for 9 GHz.", "It presses against bounds.") == [
        "Coarse for 9 GHz."
    ]
    assert warned(watcher, "Coarse for 9 GHz.", "Coarse for 15 GHz.") == ["Coarse for 15 GHz."]


def test_warnings_that_flap_hold_back_only_themselves(watcher):
    flaps = [warned(watcher, ["Lean.", "Bounds."][n % 2]) for n in range(100)]
    assert sum(map(len, flaps)) == 4
    assert warned(watcher, "Bounds.", "Weather.") == ["Weather."]
    assert warned(watcher, "Bounds.", "Weather.", now_s=70.0) == ["Bounds."]


def test_warnings_that_are_always_new_cannot_flood_the_log(watcher):
    assert sum(len(warned(watcher, f"Source tx{n} is odd.")) for n in range(100)) == 12


def test_a_status_is_logged_again_when_its_reason_changes_kind(watcher):
    def said(reason, status="poor_fit"):
        watcher.said(status=status, reason=reason)
        return [entry["reason"] for entry in watcher.logs]

    assert said("No profile fits 3 sources.") == ["No profile fits 3 sources."]
    assert said("No profile fits 4 sources.") == []
    assert said("The array moves.") == ["The array moves."]
    assert sum(len(said(["Faulty.", "The array moves."][n % 2])) for n in range(100)) == 3
    assert said("No frames.", "stale") == ["No frames."]
