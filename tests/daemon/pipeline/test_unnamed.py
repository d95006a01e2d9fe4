"""Frames without a source, on their way through the pipeline."""

import json
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from ductwatch.adapters.messages.frame import Frame
from ductwatch.adapters.simulator import (
    Radar,
    Scenario,
    Simulator,
    Vessel,
    ordinary_sensor,
    traffic,
    transmitters,
)
from ductwatch.daemon.config.settings import Settings
from ductwatch.daemon.offline.invert import invert_frames
from ductwatch.solver.estimation.weighing import agreeing_arc
from ductwatch.solver.radars.tracks import FORGOTTEN_S, MAX_TRACKS
from tests.daemon.pipeline.test_pipeline import KINDS, Rig, odd_frame
from tests.scenarios.days import DAYS
from tests.scenarios.sailing import atlases, hasty
from tests.scenarios.shipping import among
from tests.solver.radars.listening import ARRAYS
from tests.solver.radars.signals import MAST_M, RATE_HZ, TUNING_HZ, ducted, pulse

DAY = DAYS["low layer"]


def invert(frames):
    return invert_frames(frames, Settings(estimator="alg2"), atlases())


def states(update):
    return [(source["name"], source["why"] or source["state"]) for source in update["sources"]]


def a_sweep(rng, time, offset_hz=2e6, width=12, level_db=40):
    blocks = (pulse(rng, ducted(MAST_M), level_db, offset_hz, width) for _ in range(6))
    return [
        Frame(time + 1e-3 * number, None, TUNING_HZ, block, MAST_M, sample_rate_hz=RATE_HZ)
        for number, block in enumerate(blocks)
    ]


@pytest.mark.parametrize("samples", [1, 64])
def test_continuous_sources_are_sorted_by_their_fields(samples):
    frames = list(Simulator(Scenario(sources=transmitters(samples=samples))).frames(20))
    named, update = invert(frames), invert(replace(frame, source=None) for frame in frames)
    assert 2 <= len(update["sources"]) <= 5
    assert update["window"]["frames"] == 20
    assert update["duct"]["top_m"] == pytest.approx(named["duct"]["top_m"], abs=1.5)


def test_unnamed_noise_is_no_signal():
    frames = Simulator(Scenario(sources=transmitters(samples=16, snr_db=-np.inf))).frames(60)
    update = invert(replace(frame, source=None) for frame in frames)
    assert (update["status"], update["sources"]) == ("no_signal", [])


def test_named_radars_keep_their_names_and_get_bearings():
    vessels = [*traffic(3, 1, named=True), Vessel("TUG", 3000, radar=Radar(named=True))]
    vessels[-1] = replace(vessels[-1], radar=replace(vessels[-1].radar, interval_s=2e-3))
    simulator = Simulator(among(DAY, vessels))
    update = invert(simulator.frames(18))
    assert states(update) == [("TUG", "near"), *((f"VESSEL {n}", "used") for n in (1, 2, 3))]
    for source in update["sources"]:
        true_deg, _ = simulator.sightings(18)[source["name"]]
        assert source["bearing_deg"] == pytest.approx(true_deg, abs=4)


@pytest.mark.parametrize("bias_deg", [(0.06, -0.05), (0.0, 0.0), (-0.4, 0.3)])
def test_radars_show_even_a_small_bias_of_the_motion_sensor(bias_deg):
    scenario = replace(among(DAY, traffic(6, 1)), sensor=ordinary_sensor(bias_deg=bias_deg))
    motion = invert(Simulator(scenario).frames(30))["motion"]
    found_deg = -motion["roll_misalignment_deg"], -motion["pitch_misalignment_deg"]
    assert found_deg == pytest.approx(bias_deg, abs=0.03)


@pytest.mark.parametrize("kind", ["five flaws", "three groups", "magnitudes", "panel", "four"])
def test_radars_give_an_estimate_on_any_array(kind):
    frames = Simulator(replace(among(DAY, traffic(4, 6)), array=ARRAYS[kind])).frames(22)
    update = invert_frames(frames, Settings(), atlases(), sampling=hasty())
    json.dumps(update, allow_nan=False)
    assert (update["status"], [state for _, state in states(update)]) == ("ok", ["used"] * 4)
    placed = {source["bearing_deg"] is not None for source in update["sources"]}
    assert placed == {kind not in ("magnitudes", "four")}
    assert not any("motion sensor" in warning for warning in update["warnings"])


def test_a_wrong_sign_of_roll_is_named_and_mirrors_no_bearing():
    frames = Simulator(among(DAY, traffic(6, 6))).frames(30)
    update = invert(replace(frame, roll_deg=-frame.roll_deg) for frame in frames)
    (warning,) = [warning for warning in update["warnings"] if "mirrored" in warning]
    assert "nmea.invert_roll" in warning
    assert "pitch" not in warning
    assert [(s["bearing_deg"], s["range_m"]) for s in update["sources"]] == [(None, None)] * 6


@pytest.mark.parametrize("kind", ["magnitudes", "panel", "four"])
def test_continuous_sources_on_any_array_do_not_get_a_name_for_every_frame(kind):
    sources = transmitters(3, frequency_hz=TUNING_HZ, samples=16, snr_db=20, interval_s=1.0)
    frames = Simulator(replace(among(DAY, []), sources=sources, array=ARRAYS[kind])).frames(30)
    bare = (replace(frame, source=None, bearing_deg=None) for frame in frames)
    assert 1 <= len(invert_frames(bare, Settings(), atlases(), sampling=hasty())["sources"]) <= 6


def test_one_turn_of_the_antennas_serves_a_still_ship_but_not_a_rolling_one():
    still, rolling = (
        invert(Simulator(among(DAY, traffic(4, 1), sea)).frames(2.9)) for sea in ("calm", "rough")
    )
    assert (still["status"], len(still["sources"])) == ("ok", 4)
    assert rolling["status"] == "poor_fit"
    assert {why for _, why in states(rolling)} == {"no_bearing"}


def test_a_sweep_ends_without_a_later_frame_and_every_pulse_is_counted():
    rig, rng = Rig(estimator="alg2"), np.random.default_rng(0)
    for turn in range(3):
        assert rig.feed(a_sweep(rng, 2.5 * turn), 2.5)["status"] == "waiting"
    assert rig.pipeline.has_news
    assert states(rig.feed([], 0.2)) == [("radar-1", "used")]
    assert not rig.pipeline.has_news
    assert rig.pipeline.pulses == {"sorted": 18, "clipped": 0, "overlapped": 0, "echo": 0}
    assert rig.pipeline.taken == {"entered": 18}


def test_a_side_lobe_on_the_beat_does_not_pass_for_the_main_beam():
    rig, rng = Rig(estimator="alg2"), np.random.default_rng(0)
    for turn, level_db in enumerate([60, 60, 60, 60, 25]):
        rig.feed(a_sweep(rng, 2.5 * turn, level_db=level_db), 2.5)
    (source,) = rig.feed([], 0.2)["sources"]
    assert (source["level_db"], source["radar"]["sweeps"], source["age_s"]) == (60, 4, 0.2)


def test_side_lobes_that_were_named_before_their_main_beam_are_let_go():
    rig, rng = Rig(estimator="alg2"), np.random.default_rng(0)
    for _ in range(8):
        rig.feed(a_sweep(rng, rig.now_s, level_db=25), 1.3 + rng.random())
    assert [source["level_db"] for source in rig.feed([], 0.2)["sources"]] == [25]
    for level_db in [60, 25, 25, 25, 25] * 10:
        early_s = 0 if level_db == 60 else rng.uniform(0, 0.4)
        rig.feed(a_sweep(rng, rig.now_s + 0.5 - early_s, level_db=level_db), 0.5)
    assert [source["level_db"] for source in rig.feed([], 0.2)["sources"]] == [60]


def test_a_few_pulses_of_another_length_do_not_confuse_a_track():
    """As when another radar's trigger cuts them short."""
    rig, rng = Rig(estimator="alg2"), np.random.default_rng(0)
    for turn in range(9):
        cut = a_sweep(rng, 0, width=4) if turn == 4 else []
        cut = [replace(frame, time=2.5 * turn - 0.008 + frame.time / 2) for frame in cut]
        rig.feed(cut + a_sweep(rng, 2.5 * turn), 2.5)
    (source,) = rig.feed([], 0.2)["sources"]
    assert (source["name"], source["radar"]["sweeps"]) == ("radar-1", 9)
    assert source["radar"]["pulse_width_s"] == pytest.approx(12 / RATE_HZ, rel=0.05)


def test_work_done_ahead_goes_into_the_next_update():
    rig, rng = Rig(estimator="alg2"), np.random.default_rng(0)
    for turn in range(3):
        rig.now_s += 2.5
        for frame in a_sweep(rng, 2.5 * turn):
            rig.pipeline.add(frame, rig.now_s)
        rig.pipeline.work_ahead()
    assert rig.pipeline.hears_pulses
    rig.now_s += 0.2
    rig.pipeline.work_ahead()
    assert (rig.pipeline.hears_pulses, rig.pipeline.has_news) == (False, True)
    update = rig.pipeline.update()
    assert (update["status"], update["seq"]) == ("ok", 1)
    assert update["latency_s"] == pytest.approx(0.2)


@pytest.mark.parametrize(("silence_s", "name"), [(300, "radar-1"), (FORGOTTEN_S + 1, "radar-2")])
def test_a_name_is_kept_for_a_while_and_never_given_twice(silence_s, name):
    rig, rng = Rig(estimator="alg2"), np.random.default_rng(0)
    for wait_s in (silence_s, 0.2):
        for _ in range(4):
            rig.feed(a_sweep(rng, rig.now_s), 2.5)
        update = rig.feed([], wait_s)
    assert states(update) == [(name, "used")]


def test_tracks_are_bounded():
    rig, rng = Rig(estimator="alg2"), np.random.default_rng(0)
    makes = [(offset_hz, width) for offset_hz in np.arange(-9e6, 9e6, 1e6) for width in (3, 9, 24)]
    for wave, carrier_hz in enumerate([3.05e9, 3.02e9, 3.08e9]):
        for turn in range(3):
            start_s = 7.5 * wave + 2.5 * turn
            sweeps = (a_sweep(rng, start_s + 0.045 * n, *make) for n, make in enumerate(makes))
            rig.feed([replace(f, frequency_hz=carrier_hz) for own in sweeps for f in own], 2.5)
    listed = rig.feed([], 0.2)["sources"]
    assert MAX_TRACKS / 2 < len(listed) <= MAX_TRACKS
    assert sum(source["state"] == "used" for source in listed) <= 12


@pytest.mark.parametrize("named", [True, False])
def test_large_frames_are_not_kept(named):
    rig, rng = Rig(estimator="alg2"), np.random.default_rng(0)
    rig.feed(a_sweep(rng, 0.0))
    tracemalloc.start()
    for number in range(30):
        field = np.sin(rng.uniform(0.1, 0.7) * MAST_M)
        samples = np.tile(pulse(rng, field, start=0, width=32), (128, 1))  # a megabyte
        source, roll_deg = f"tx{number}" if named else None, 5 * np.sin(number)
        rig.feed([Frame(float(number), source, TUNING_HZ, samples, MAST_M, roll_deg=roll_deg)])
    kept_bytes, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert kept_bytes < 15e6


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(4))
def test_whatever_comes_unnamed_gives_a_strict_update(seed):
    rig, rng = Rig(estimator="alg2"), np.random.default_rng(seed)
    for _ in range(25):
        frames = []
        for kind in rng.choice(KINDS, rng.integers(12)):
            frame = odd_frame(kind, rng.integers(10), rng)
            quiet = np.zeros((rng.choice([0, 1, 4]), 30), np.complex64)
            changes = {
                "source": [None, None, "radar-1"][rng.integers(3)],
                "sample_rate_hz": rng.choice([None, 1.0, 20e6, 1e10]),
                "samples": np.concatenate([quiet, frame.samples, quiet]),
                "time": frame.time + rng.choice([0, 1e-3, rig.now_s]),
                "roll_deg": rng.choice([frame.roll_deg, rng.normal(0, 5)]),
                "heading_deg": rng.choice([None, 10.0]),
                "bearing_deg": None,
            }
            frames += [replace(frame, **changes)] * rng.integers(1, 5)
        update = rig.feed(frames, float(rng.choice([0.0, 0.05, 3.0, 16.0])))
        json.dumps(update, allow_nan=False)
        assert (update["status"] == "ok") == (update["duct"] is not None)


@pytest.mark.parametrize(
    ("agreeing", "strays", "arc"),
    [
        ([350, 20, 60], [180, 200], (335, 75)),
        ([350, 20, None], [30, 340], (345, 25)),
        ([10, 190], [100, 280], None),
        ([10, 40], [200], None),
        ([None], [100, 120], None),
    ],
)
def test_the_arc_that_agrees(agreeing, strays, arc):
    assert agreeing_arc(agreeing, strays) == arc
