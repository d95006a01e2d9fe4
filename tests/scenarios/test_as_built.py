"""Arrays as ships have them: a flaw widens the answer, and is never taken for air."""

from dataclasses import replace

import numpy as np
import pytest

from ductwatch.adapters.simulator import Array, Shade, Simulator
from ductwatch.adapters.storage.recording import read_recording
from ductwatch.daemon.config.settings import Settings
from ductwatch.daemon.offline.invert import invert_frames
from ductwatch.solver.refined.refiner import ImmediateSampling
from tests.daemon.process import ductwatch
from tests.scenarios.days import DAYS, MAST, sure_and_wrong, top_of, true_top_m
from tests.scenarios.sailing import atlases, hasty, sail_on
from tests.solver.looks.waves import white

pytestmark = pytest.mark.slow

LOW_DUCT = "--duct evaporation:13 --duration 10 --snr-db 10"
PANEL = "--heights-m 17:0.13:18.95"


@pytest.fixture
def simulate(tmp_path):
    def run(flags):
        done = ductwatch("simulate", "--output", tmp_path / "out.frames", *flags.split())
        assert done.returncode == 0, done.stderr
        return list(read_recording(tmp_path / "out.frames"))

    return run


def inverted(frames, effort=0.5):
    return invert_frames(frames, Settings(), atlases(), sampling=ImmediateSampling(effort=effort))


def changed(frames, change):
    return [replace(f, samples=change(f.samples).astype(np.complex64)) for f in frames]


def assert_evaporation(update, height_m):
    assert update["status"] == "ok", update["reason"]
    assert update["duct"]["kind"] == "evaporation"
    low_m, high_m = top_of(update["duct"])[1]
    assert low_m <= height_m <= high_m


def warns(update, words):
    return any(words in warning for warning in update["warnings"])


def test_a_panel_on_a_rolling_ship_does_not_see_a_layer_in_a_deep_evaporation_duct(simulate):
    flags = "--duct evaporation:28 --ships 6 --duration 30 --seed 3 --sea moderate"
    update = inverted(simulate(f"{PANEL} {flags}"))
    assert update["status"] == "ok"
    assert update["duct"]["probability"]["trilinear"] < 0.5
    assert update["alg2"] is None


def test_a_flat_field_on_a_panel_is_no_splitter_and_says_little(simulate):
    update = inverted(simulate(f"{PANEL} {LOW_DUCT}"))
    assert_evaporation(update, 13)
    assert warns(update, "adds next to nothing")


def test_magnitudes_are_named_and_find_the_duct(simulate):
    update = inverted(changed(simulate(LOW_DUCT), np.abs))
    assert_evaporation(update, 13)
    assert warns(update, "magnitudes")
    assert not warns(update, "adds next to nothing")


def test_steps_of_phase_that_nobody_declared_are_named_and_undone(simulate):
    turns = np.exp(1j * np.radians([0, 70, 200])).repeat(10)
    update = inverted(changed(simulate(LOW_DUCT), lambda samples: samples * turns))
    assert_evaporation(update, 13)
    assert warns(update, "20.5 m")


@pytest.mark.parametrize(
    "flaw",
    [
        {"phase_error_deg": 20},
        {"place_error_m": 0.01},
        {"bend_m": 0.05},
        {"echo_db": -15},
        {"shades": (Shade(90, 270, 13),)},
        {"phase_groups": tuple(n // 10 for n in range(30))},
        {"phase_groups": tuple(range(30))},
        {"heights_m": (7.0, 13.0, 21.0, 31.0)},
        {"heights_m": (10.0, 30.0)},
    ],
    ids=str,
)
@pytest.mark.parametrize("name", ["trade wind", "low layer"])
def test_a_flawed_array_answers_honestly(name, flaw):
    day = DAYS[name]
    scenario = day.scenario(array=replace(MAST, **flaw), sources=day.sources(6, samples=16))
    update = inverted(Simulator(scenario, day.seed).frames(6), effort=0.3)
    assert update["status"] == "ok", update["reason"]
    assert not sure_and_wrong(update, day.air)
    duct = update["duct"]
    assert duct["probability"][day.air.kind] > 0.25
    if duct["kind"] == day.air.kind:  # an interval is given for the likeliest kind alone
        low_m, high_m = top_of(duct)[1]
        assert 0.9 * low_m <= true_top_m(day.air) <= 1.1 * high_m


def named_shade_m(day, array):
    scenario = day.scenario(array=array, sources=day.sources(6, samples=16))
    frames = Simulator(scenario, day.seed).frames(6)
    return invert_frames(frames, Settings(estimator="alg2"), atlases())["health"][0]["shade_top_m"]


def test_shade_is_named_where_sources_differ_and_not_where_the_air_dims_them_all():
    shaded = replace(MAST, shades=(Shade(90, 270, 13),))
    assert named_shade_m(DAYS["trade wind"], shaded) == pytest.approx(13, abs=3)
    assert named_shade_m(DAYS["paper"], Array()) is None


def test_the_daemon_follows_a_bend_by_itself():
    day = DAYS["trade wind"]
    straight, bent = (
        sail_on(day, 36, {"estimator": "alg2"}, 0.5, array=replace(MAST, bend_m=bend_m)).last
        for bend_m in (0.0, 0.05)
    )
    assert straight["health"][0]["bend_m"] == [0, 0]
    assert np.hypot(*bent["health"][0]["bend_m"]) == pytest.approx(0.05, abs=0.02)


@pytest.mark.parametrize(
    "array",
    [Array(magnitudes=True), Array((10.0, 30.0)), Array(phase_groups=tuple(range(30)))],
    ids=["magnitudes", "two elements", "a receiver each"],
)
@pytest.mark.parametrize("samples", [1, 16])
def test_noise_gets_no_answer_on_any_array(array, samples):
    rng, detect = np.random.default_rng(samples), np.abs if array.magnitudes else np.asarray
    frames = Simulator(DAYS["paper"].scenario(array=array)).frames(20)
    frames = changed(frames, lambda heard: detect(white(rng, samples, heard.shape[1])))
    update = invert_frames(frames, Settings(), atlases(), sampling=hasty())
    assert update["status"] == "no_signal"
