"""Signals that have not come over the sea, and mistakes of installation, never give `ok`."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from ductwatch.adapters.simulator import SEAS, Ship, Simulator, ordinary_sensor
from ductwatch.daemon.config.settings import Settings
from ductwatch.daemon.offline.invert import invert_frames
from ductwatch.daemon.pipeline import Pipeline
from tests.scenarios.days import DAYS, MAST
from tests.scenarios.sailing import atlases, faults_of, hasty
from tests.solver.looks.waves import white

ALG2 = Settings(estimator="alg2")


@cache
def voyage(day="paper", sea="calm", count=16, mast=False, path="duct", sources=5):
    day = DAYS[day]
    scenario = day.scenario(sources=day.sources(sources, samples=count, path=path))
    if sea != "calm":
        scenario = replace(scenario, ship=Ship(SEAS[sea]), sensor=ordinary_sensor(seed=day.seed))
    return list(Simulator(replace(scenario, array=MAST) if mast else scenario, day.seed).frames(30))


def changed(frames, change):
    return [replace(f, samples=change(f.samples).astype(np.complex64, order="C")) for f in frames]


def live(frames, settings=ALG2):
    """The update after each frame."""
    now_s = 0.0
    pipeline, updates = Pipeline(settings, atlases(), clock=lambda: now_s, sampling=hasty()), []
    for frame in frames:
        now_s = frame.time - frames[0].time
        pipeline.add(frame, now_s)
        updates.append(pipeline.update())
    return updates


def both_ways(frames):
    return live(frames)[-1], invert_frames(frames, ALG2, atlases())


@pytest.mark.parametrize("count", [1, 2, 64])
@pytest.mark.parametrize("size", [0.3, 1, 3, 127.5])
@pytest.mark.parametrize("own", [False, True])
def test_noise_with_an_offset_is_never_a_duct(count, size, own):
    rng = np.random.default_rng(count)
    offset = size * (white(rng, 30) if own else 1 + 1j)
    frames = changed(voyage() * 2, lambda _: white(rng, count, 30) + offset)
    frames = [replace(frame, time=1000.0 + second) for second, frame in enumerate(frames)]
    statuses = [update["status"] for update in live(frames)]
    assert "ok" not in statuses
    assert statuses[-1] == invert_frames(frames, ALG2, atlases())["status"] == "no_signal"


@pytest.mark.parametrize("count", [1, 2, 16])
def test_a_receiver_stuck_at_one_value_gives_no_duct_and_no_silent_elements(count):
    updates = live(changed(voyage(), lambda _: np.full((count, 30), 127.5 + 127.5j)))
    assert "ok" not in {update["status"] for update in updates}
    assert not any("silent" in faults_of(update).values() for update in updates)
    assert (updates[-1]["status"], faults_of(updates[-1])) == ("no_signal", {})


def test_a_duct_is_found_under_an_offset():
    spoilt = both_ways(changed(voyage(), lambda samples: samples + 5 - 3j))
    for update, clean in zip(spoilt, both_ways(voyage()), strict=True):
        assert update["duct"]["top_m"] == pytest.approx(clean["duct"]["top_m"], abs=0.5)


@pytest.mark.parametrize("sea", ["calm", "slight"])
@pytest.mark.parametrize("count", [1, 16])
@pytest.mark.parametrize("mast", [False, True])
def test_a_splitter_left_connected_is_named(sea, count, mast):
    updates = live(voyage("paper", sea, count, mast, "injected"))
    assert "ok" not in {update["status"] for update in updates}
    assert "splitter" in updates[-1]["reason"]


def test_a_faint_splitter_is_named_too():
    rng = np.random.default_rng(0)
    faint = changed(voyage(count=1, path="injected"), lambda s: s + 0.8 * white(rng, 1, 30))
    assert "ok" not in {update["status"] for update in live(faint)}
    assert "splitter" in invert_frames(faint, ALG2, atlases())["reason"]


def test_a_splitter_is_named_from_magnitudes_too():
    updates = live(changed(voyage(path="injected"), np.abs))
    assert "ok" not in {update["status"] for update in updates}
    assert "splitter" in updates[-1]["reason"]


def test_flat_magnitudes_beside_sloping_ones_are_no_splitter():
    rng, slope = np.random.default_rng(0), np.linspace(1.3, 0.4, 30)
    frames = [
        replace(frame, samples=np.abs(30 * level + white(rng, 16, 30)).astype(np.complex64))
        for frame, level in zip(voyage(mast=True), [1, 1, 1, slope, slope], strict=False)
    ]
    update = invert_frames(frames, Settings(), atlases(), sampling=hasty())
    assert update["status"] == "ok", update["reason"]
    assert "common" not in {source["why"] for source in update["sources"]}


def test_one_flat_source_among_real_ones_is_set_aside():
    flat = [replace(frame, source="leak") for frame in voyage(path="injected", sources=1)]
    update = invert_frames(voyage() + flat, ALG2, atlases())
    assert update["status"] == "ok"
    assert [each["name"] for each in update["sources"] if each["state"] != "used"] == ["leak"]


@pytest.mark.parametrize("sea", ["calm", "moderate"])
@pytest.mark.parametrize(
    ("day", "mast"), [("paper", False), ("evaporation", True), ("ocean", True), ("no duct", False)]
)
def test_reversed_elements_are_named_and_a_sound_array_is_not_blamed(day, mast, sea):
    frames = voyage(day, sea, mast=mast)
    for update in both_ways(frames):
        assert update["status"] == "ok"
        assert not any("fit better" in warning for warning in update["warnings"])
    for update in both_ways(changed(frames, lambda samples: samples[:, ::-1])):
        assert update["status"] == "poor_fit"
        assert "order of the elements reversed" in update["reason"]


@pytest.mark.parametrize(("day", "sea"), [("ocean", "calm"), ("paper", "moderate")])
def test_swapped_i_and_q_are_named(day, sea):
    for update in both_ways(changed(voyage(day, sea), lambda samples: 1j * samples.conj())):
        assert update["status"] == "poor_fit"
        assert "I and Q" in update["reason"]


def test_both_mistakes_at_once_are_named_though_the_leans_come_right():
    frames = changed(voyage("ocean", "slight"), lambda samples: 1j * samples[:, ::-1].conj())
    for update in both_ways([replace(frame, heave_m=-frame.heave_m) for frame in frames]):
        assert "reversed and I and Q swapped" in update["reason"]


@pytest.mark.parametrize("day", ["paper", "low", "ocean"])
def test_an_inverted_heave_is_named(day):
    frames = [replace(frame, heave_m=-frame.heave_m) for frame in voyage(day, "rough")]
    for update in both_ways(frames):
        assert update["status"] == "poor_fit"
        assert "sign of heave" in update["reason"]


def test_a_mistake_made_and_mended_under_way_is_followed():
    sound = voyage("ocean", mast=True)
    wrong = changed(sound, lambda samples: 1j * samples.conj())
    parts = [sound] * 2 + [wrong] * 6 + [sound] * 4
    updates = live([replace(f, time=f.time + 30 * n) for n, part in enumerate(parts) for f in part])
    statuses = [updates[end * len(sound) - 1]["status"] for end in (2, 8, 12)]
    assert statuses == ["ok", "poor_fit", "ok"]


def test_a_wrong_sign_is_forgotten_once_the_ship_lies_still():
    wrong = [replace(frame, heave_m=-frame.heave_m) for frame in voyage("paper", "rough")]
    still = [replace(f, time=f.time + 30 * n) for n in range(1, 9) for f in voyage()[::2]]
    statuses = [update["status"] for update in live(wrong + still)]
    assert (statuses[len(wrong) - 1], statuses[-1]) == ("poor_fit", "ok")


def test_a_heave_that_is_only_noise_is_not_called_inverted():
    rng = np.random.default_rng(0)
    frames = [replace(frame, heave_m=rng.normal(0, 0.5)) for frame in voyage()]
    assert not any("heave" in (update["reason"] or "") for update in live(frames))


def test_a_mistake_that_fits_only_somewhat_better_is_a_warning():
    frames = changed(voyage("paper", count=1)[3:4], lambda samples: samples[:, ::-1])
    update = invert_frames(frames, ALG2, atlases())
    assert update["status"] == "ok"
    assert any("order of the elements reversed" in warning for warning in update["warnings"])


def test_kinds_that_the_settings_rule_out_are_not_taken_for_a_mistake():
    update = live(voyage("ocean", mast=True)[:10], Settings(kinds=("trilinear",)))[-1]
    assert update["status"] == "ok"
