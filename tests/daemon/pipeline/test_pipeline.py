import json
from dataclasses import replace
from typing import get_args

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ductwatch.adapters.errors import FrameError
from ductwatch.adapters.simulator import Scenario, Simulator, transmitters
from ductwatch.adapters.storage.atlas_store import AtlasStore
from ductwatch.daemon.config.settings import Settings
from ductwatch.daemon.pipeline import Pipeline
from ductwatch.daemon.pipeline.status import decide_status
from ductwatch.daemon.pipeline.window import MAX_SOURCES, Limits, Window
from ductwatch.solver.estimation.bands import MAX_BANDS
from ductwatch.solver.estimation.estimator import no_signal
from ductwatch.solver.estimation.sorting import Obstacle
from ductwatch.solver.estimation.weighing import Objection
from tests.scenarios.sailing import atlases, hasty
from tests.solver.looks.waves import leaning, white

FRAMES = list(Simulator(Scenario()).frames(10))


class Rig:
    def __init__(self, sampling=None, **changes):
        self.now_s = 0.0
        self.pipeline = Pipeline(
            Settings(**changes), atlases(), clock=lambda: self.now_s, sampling=sampling
        )

    def feed(self, frames=FRAMES, after_s=1.0):
        self.now_s += after_s
        for frame in frames:
            self.pipeline.add(frame, self.now_s)
        return self.pipeline.update()


def test_waiting_then_ok_then_stale():
    rig = Rig(estimator="alg2")
    first, solved, repeated, last = rig.feed([]), rig.feed(), rig.feed([]), rig.feed([], 20)
    assert (first["status"], first["time"], first["duct"]) == ("waiting", None, None)
    assert (solved["status"], solved["time"], solved["latency_s"]) == ("ok", FRAMES[-1].time, 0)
    assert (repeated["duct"], repeated["latency_s"]) == (solved["duct"], None)
    assert (last["status"], last["duct"], last["profile"]) == ("stale", None, None)
    assert "21 s" in last["reason"]
    assert [update["seq"] for update in (first, solved, repeated, last)] == [1, 2, 3, 4]


def test_time_ignores_an_overtaken_frame_but_follows_a_clock_step():
    rig, newest = Rig(estimator="alg2"), FRAMES[-1]
    rig.feed()
    assert rig.feed([replace(newest, time=newest.time - 0.5)])["time"] == newest.time
    assert rig.feed([replace(newest, time=newest.time - 3600)])["time"] == newest.time - 3600


def test_algorithm_2_stands_in_until_the_atlas_comes():
    closed = AtlasStore()
    closed.close()  # so that none ever comes
    pipeline = Pipeline(Settings(), closed, clock=lambda: 0.0)
    pipeline.add(FRAMES[0], 0.0)
    update = pipeline.update()
    assert (update["status"], update["estimator"]) == ("ok", "alg2")
    assert "atlas is not ready" in update["warnings"][0]


def test_a_stored_update_makes_the_first_solve_warm():
    stored = Rig(estimator="alg2").feed()
    assert stored["alg2"]["start"] == "cold"
    rig = Rig(estimator="alg2")
    rig.pipeline.resume(stored)
    assert rig.feed()["alg2"]["start"] == "warm"


def test_new_settings_keep_the_window_unless_they_change_its_meaning():
    rig = Rig(estimator="alg2")
    rig.feed()
    rig.pipeline.reconfigure(Settings(kinds="none"))
    update = rig.feed([])
    assert (update["estimator"], update["window"]["frames"]) == ("refined", len(FRAMES))
    assert update["duct"]["probability"] == {"none": 1.0}
    rig.pipeline.reconfigure(Settings(estimator="alg2", array={"draught_change_m": 0.5}))
    update = rig.feed(FRAMES[:5])
    assert (update["window"]["frames"], update["alg2"]["start"]) == (5, "warm")


def test_a_free_slope_is_estimated():
    update = Rig(estimator="alg2", bounds={"slope_m_units_per_m": (-0.1, 0.3)}).feed()
    assert update["duct"]["top_m"] == pytest.approx(26, abs=3)
    assert -0.1 <= update["duct"]["slope_m_units_per_m"] <= 0.3
    assert update["duct"]["slope_m_units_per_m"] != 0.118


def test_algorithm_1_gives_no_duct_when_tau_is_out_of_reach():
    update = Rig(estimator="alg1", pursuit={"noise_level": 0}).feed(
        [
            replace(f, samples=f.samples + 0.5 * f.samples[:, ::-1] * (-1) ** np.arange(30))
            for f in FRAMES[:5]
        ]
    )
    assert (update["status"], update["duct"]) == ("poor_fit", None)
    assert update["alg1"]["outcome"] == "tau_not_reached"


def test_every_objection_has_its_own_sentence():
    window = Window(Limits(60, 5))
    window.signal_s = 0.0
    results = [replace(no_signal(), objection=name) for name in get_args(Objection)]
    refusals = [decide_status(result, window, 1.0, 0.0, 15.0, None)[0] for result in results]
    refusals += [decide_status(no_signal(), window, 1, 0, 15, o)[0] for o in get_args(Obstacle)]
    assert len({refusal.reason for refusal in refusals}) == len(refusals)
    statuses = [refusal.status for refusal in refusals]
    assert statuses[: len(results)] == ["no_signal"] + ["poor_fit"] * 12
    assert statuses[len(results) :] == ["waiting", "poor_fit", "no_signal", "no_signal"]


def test_a_flood_of_names_is_bounded_and_leaves_real_sources_alone():
    rig = Rig(estimator="alg2")
    rig.feed()
    for wave in range(5):
        update = rig.feed([replace(FRAMES[0], source=f"{wave}-{n}") for n in range(200)])
    assert len(update["sources"]) == MAX_SOURCES
    assert update["window"]["looks"] == 24
    assert {f"tx{n}" for n in range(5)} <= {s["name"] for s in update["sources"] if s["frames"]}
    assert rig.pipeline.evicted["sources"] + rig.pipeline.evicted["size"] == 1000 - 19


def test_bands_are_bounded_and_a_silent_one_gives_way():
    pipeline = Rig().pipeline
    for band in range(MAX_BANDS):
        pipeline.add(replace(FRAMES[0], frequency_hz=2e9 + 1e8 * band), 0.0)
    with pytest.raises(FrameError, match="frequency_hz") as refusal:
        pipeline.add(FRAMES[0], 1.0)
    assert refusal.value.reason == "too_many_bands"
    pipeline.add(FRAMES[0], 20.0)


def test_invert_takes_a_long_file_in_batches_as_one_moment():
    pipeline, frame = Pipeline(Settings(estimator="alg2"), atlases(), mode="invert"), FRAMES[0]
    for second in range(1000):
        pipeline.add(replace(FRAMES[second % 5], time=frame.time + 1000 - second))
    with pytest.raises(FrameError, match="zero"):
        pipeline.add(replace(frame, samples=0 * frame.samples))
    update = pipeline.update()
    assert (update["status"], update["latency_s"], update["change"]) == ("ok", None, False)
    assert (update["time"], update["window"]["span_s"]) == (frame.time + 1000, 999)
    assert update["window"]["frames"] == 1000


def spoilt(frame, how, rng):
    noise = white(rng, *frame.samples.shape)
    dead = (np.arange(30) % 2).astype(np.float32)
    samples = {
        "scrambled": frame.samples * np.exp(2j * np.pi * rng.random(30)),
        "leaning": leaning(frame.samples, 2),
        "flat": frame.samples[:, [10]] + 0.1 * noise,
        "noise": noise,
        "half dead": (frame.samples * dead)[:9],
    }
    return replace(frame, samples=samples[how].astype(np.complex64))


@pytest.mark.parametrize("how", ["scrambled", "leaning", "flat", "noise", "half dead"])
@pytest.mark.parametrize(
    ("bad", "answers"), [([19], True), ([0], True), ([17, 18, 19], True), (range(2, 20), False)]
)
def test_invert_goes_by_most_of_a_recording(how, bad, answers):
    rng, scenario = np.random.default_rng(0), Scenario(sources=transmitters(1, samples=16))
    pipeline = Pipeline(Settings(estimator="alg2"), atlases(), mode="invert")
    for number, frame in enumerate(Simulator(scenario).frames(100)):
        pipeline.add(spoilt(frame, how, rng) if number in bad else frame)
    # Noise only says that the source was off, which takes nothing from the frames that heard it.
    assert pipeline.update()["status"] == ("ok" if answers or how == "noise" else "poor_fit")


def test_only_frames_that_join_a_look_have_entered():
    rig, rng = Rig(estimator="alg2"), np.random.default_rng(0)
    update = rig.feed([*FRAMES, *(odd_frame("noise", 7, rng) for _ in range(9))])
    assert update["window"]["frames"] == len(FRAMES)
    assert rig.pipeline.taken == {"entered": len(FRAMES), "no_signal": 9}
    rig.pipeline.reset()
    rig.feed(FRAMES[:5])
    assert rig.pipeline.taken == {"entered": len(FRAMES) + 5, "no_signal": 9}


def test_a_signal_that_ends_voids_the_estimate_though_frames_go_on():
    rig, rng = Rig(estimator="alg2"), np.random.default_rng(0)
    rig.feed()
    updates = [rig.feed([odd_frame("noise", n, rng) for n in range(5)], 6) for _ in range(3)]
    assert [update["status"] for update in updates] == ["ok", "ok", "no_signal"]
    assert updates[-1]["duct"] is updates[-1]["alg2"] is None


def odd_frame(kind, source, rng):
    frame = replace(FRAMES[source], source=f"tx{source}")
    noise = (rng.normal(size=(3, 30)) + 1j * rng.normal(size=(3, 30))).astype(np.complex64)
    spike = np.zeros((2, 30), np.complex64)
    spike[0, rng.integers(30)] = 1e14
    changes = {
        "good": {},
        "noise": {"samples": noise},
        "tiny": {"samples": frame.samples * np.float32(1e-42)},
        "spike": {"samples": spike},
        "constant": {"samples": np.ones((4, 30), np.complex64)},
        "capsized": {"roll_deg": 90.0, "pitch_deg": -90.0, "heave_m": -30.0, "bearing_deg": 0.0},
        "aloft": {"heave_m": 30.0, "bearing_deg": None},
        "located": {
            "range_m": rng.choice([0, 5e4, 2e6]),
            "source_height_m": rng.choice([0, 20, 2e4]),
        },
        "wrong time": {"time": 0.0},
    }
    return replace(frame, **changes[kind])


KINDS = ["good"] * 4 + [
    "noise",
    "tiny",
    "spike",
    "constant",
    "capsized",
    "aloft",
    "located",
    "wrong time",
]
STEP = st.tuples(
    st.lists(st.tuples(st.sampled_from(KINDS), st.integers(0, 9)), max_size=12),
    st.sampled_from([0.0, 0.05, 3.0, 16.0, 70.0]),
)


@pytest.mark.filterwarnings("error")
@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(STEP, max_size=8), st.integers(1, 8))
def test_whatever_comes_the_window_keeps_its_bounds_and_recovers(steps, max_looks):
    rig, rng = (
        Rig(hasty(), window={"max_age_s": 60, "max_looks": max_looks}),
        np.random.default_rng(0),
    )
    offered = 0
    for items, after_s in steps:
        update = rig.feed([odd_frame(kind, source, rng) for kind, source in items], after_s)
        offered += len(items)
        json.dumps(update, allow_nan=False)
        assert update["window"]["looks"] <= max_looks
        assert update["window"]["span_s"] <= 60
        assert update["window"]["frames"] + sum(rig.pipeline.evicted.values()) <= offered
        assert (update["status"] == "ok") == (update["duct"] is not None) == (not update["reason"])
    rig.feed([], 61)
    for _ in range(4):
        update = rig.feed(FRAMES[:5])
    assert update["status"] == "ok"
    assert update["array"]["faults"] == []
