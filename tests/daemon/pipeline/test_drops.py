"""The status tells of frames that are dropped or late, and does not call that something else."""

from dataclasses import replace

import pytest

from ductwatch.adapters.errors import FrameError
from ductwatch.adapters.nmea.navigator import NmeaOptions
from ductwatch.adapters.simulator import (
    SEAS,
    Scenario,
    Ship,
    Simulator,
    ordinary_sensor,
    transmitters,
)
from ductwatch.adapters.web.metrics import DROP_REASONS
from ductwatch.daemon.config.settings import Settings
from ductwatch.daemon.receive.completion import FrameCompleter
from ductwatch.daemon.simulation.scenario import matching_settings
from tests.adapters.nmea.bridge import Bridge
from tests.daemon.pipeline.test_pipeline import Rig

GAINS = FrameError("gains", "elements", "the table has 8")


def after_dropping(rig, seconds, *errors):
    for _ in range(seconds):
        for error in errors:
            rig.pipeline.drops.note(error, rig.now_s + 1)
        update = rig.feed([])
    return update


@pytest.mark.parametrize("reason", DROP_REASONS)
def test_frames_that_are_all_dropped_are_not_said_to_be_absent(reason):
    update = after_dropping(Rig(), 1, FrameError(reason, "field", "why\x1b"))
    assert (update["status"], update["dropped"]) == ("waiting", [reason])
    assert update["reason"] == f"Frames arrive, but are dropped as {reason} (field: why\\x1b)."


def test_dropping_that_starts_later_is_a_warning_and_then_the_reason():
    rig = Rig(estimator="alg2")
    rig.feed()
    assert after_dropping(rig, 1, GAINS)["warnings"] == []
    warned, stale = after_dropping(rig, 5, GAINS), after_dropping(rig, 15, GAINS)
    assert (warned["status"], warned["dropped"]) == ("ok", [])
    assert warned["warnings"] == ["Frames are dropped as gains (elements: the table has 8)."]
    assert (stale["status"], stale["dropped"], stale["warnings"]) == ("stale", ["gains"], [])
    assert "dropped as gains" in stale["reason"]
    assert rig.feed([], 30)["reason"].startswith("Nothing has come for 30 s")
    assert rig.feed()["warnings"] == []
    assert "dropped" not in rig.feed([], 30)["reason"]


def test_each_present_reason_is_told_and_a_mended_one_is_not():
    rig, rate = Rig(), FrameError("rate", "message", "too many")
    assert after_dropping(rig, 2, rate, GAINS)["dropped"] == ["gains", "rate"]
    assert after_dropping(rig, 20, GAINS)["dropped"] == ["gains"]


def test_a_reload_that_makes_every_frame_be_dropped_says_so_at_once():
    rig = Rig(estimator="alg2")
    rig.feed()
    rig.pipeline.reset()
    assert "dropped as gains" in after_dropping(rig, 1, GAINS)["reason"]


def test_dropped_weather_is_the_reason_only_where_there_is_no_receiver():
    error = FrameError("out_of_range", "weather.air_c", "293 is too warm")
    assert "No frames have arrived" in after_dropping(Rig(), 1, error)["reason"]
    update = after_dropping(Rig(no_receiver=True), 1, error)
    assert (update["status"], update["dropped"]) == ("waiting", ["out_of_range"])
    assert "293 is too warm" in update["reason"]


def over_nmea(late_s=0.0, clock_s=0.0, receiver_clock="auto", heave=None, arm_m=0.0):
    """The update after 25 s of frames that come this late, on a clock that is this far ahead."""
    ship = Ship(SEAS["moderate"], lever_arm_m=(arm_m, 0.0))
    scenario = Scenario(sources=transmitters(samples=16), ship=ship, sensor=ordinary_sensor("nmea"))
    simulator, bridge = Simulator(scenario), Bridge(NmeaOptions(receiver_clock=receiver_clock))
    if heave is not None:
        sensed = simulator.voyage.sensed
        simulator.voyage.sensed = lambda *given: replace(sensed(*given), sensor_heave_m=heave)
    completer = FrameCompleter(Settings(**matching_settings(simulator)), bridge.navigator)
    frames = [(simulator.elapsed_s(f.time) + late_s, f) for f in simulator.frames(27)][2:]
    events, rig = [*simulator.sentences(27 + late_s), *frames], Rig(estimator="alg2")
    for rig.now_s, event in sorted(events, key=lambda event: event[0]):
        if isinstance(event, bytes):
            bridge.hear(rig.now_s, event)
        else:
            bridge.now_s, stamped = rig.now_s, replace(event, time=event.time + clock_s)
            rig.pipeline.add(completer.complete(stamped, rig.now_s), rig.now_s)
    return rig.pipeline.update()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"late_s": 1.0}, "frames come 1.0 s late"),
        ({"late_s": 40.0}, "frames come 40.0 s late"),
        ({"late_s": 40.0, "receiver_clock": "shared"}, "frames come 40.0 s late"),
        ({"clock_s": 3.0, "receiver_clock": "shared"}, "stamped 3.0 s ahead"),
    ],
)
def test_late_frames_are_called_late(changes, words):
    update = over_nmea(**changes)
    assert update["status"] == "poor_fit"
    assert words in update["reason"]


@pytest.mark.parametrize("changes", [{"clock_s": -3.0}, {"late_s": 3, "receiver_clock": "shared"}])
def test_lateness_that_does_no_harm_is_not_mentioned(changes):
    update = over_nmea(**changes)
    assert (update["status"], update["warnings"]) == ("ok", [])


@pytest.mark.parametrize("arm_m", [0.0, 20.0])
@pytest.mark.parametrize("heave_m", [0.3, 3.0, 8.0, 25.0, -30.0])
def test_a_stuck_heave_in_pashr_is_named_and_spares_the_duct(heave_m, arm_m):
    update = over_nmea(heave=heave_m, arm_m=arm_m)
    assert update["duct"]["top_m"] == pytest.approx(26, abs=3)
    assert ["heave" in warning for warning in update["warnings"]] == [True]
