import math
from dataclasses import replace

import numpy as np
import pytest

from ductwatch.adapters.simulator import Air, Scenario, Simulator, Source, jammer, transmitters
from ductwatch.daemon.config.settings import Settings
from ductwatch.daemon.offline.invert import invert_frames
from ductwatch.solver.refined.refiner import ImmediateSampling
from tests.scenarios.days import (
    DAYS,
    LAYER_PRONE,
    OPEN_SEA,
    assert_undecided,
    each,
    held,
    known_miss,
    on,
)
from tests.scenarios.sailing import PAPERS_AIR, atlases, sail, sail_on, set_aside

pytestmark = pytest.mark.slow

INTRUDERS = {
    "in sight": jammer(samples=16, start_s=20),
    "scattered": jammer(samples=16, start_s=20, path="scattered"),
    "through other air": Source("jammer", weather=Air.evaporation(20), start_s=20),
}


@each(
    "modulation",
    "carrier",
    "noise",
    known_miss("qpsk", reason="one voyage's first eight frames point 0.022 off", always=False),
)
def test_any_waveform_below_the_noise(modulation):
    sources = transmitters(samples=128, snr_db=-9, modulation=modulation)
    logs = [sail(Scenario(sources=sources), 15, seed=seed, **PAPERS_AIR) for seed in range(3)]
    assert max(log.worst_error(5) for log in logs) < 0.02


@each("day modulation", ("evaporation", "carrier"), ("ocean", "qpsk"), ("low layer", "noise"))
def test_any_air_below_the_noise(day, modulation):
    sources = day.sources(samples=128, snr_db=-9, modulation=modulation)
    sail_on(day, 15, sources=sources).assert_right(day, 5)


@each("day estimator", ("paper", "refined"), ("paper", "alg2"), ("low", "alg2"), ("high", "alg2"))
def test_a_loud_talkative_source_does_not_drown_the_others(day, estimator):
    quiet = day.sources()
    loud = [replace(quiet[0], level_db=60, interval_s=0.05), *quiet[1:]]
    plain, drowned = (sail_on(day, 20, {"estimator": estimator}, sources=s) for s in (quiet, loud))
    assert drowned.last["window"]["frames"] > 400
    assert drowned.worst_error(10) < plain.worst_error(10) + 0.01


def drowned(day, chance):
    first, *others = day.sources()
    sources = [replace(first, level_db=60, interval_s=0.05), *others]
    return sail_on(day, 20, {"refined": {"layer_chance": chance}}, sources=sources)


@on("trade wind", "low layer")
def test_nor_does_it_on_the_real_sea(day):
    drowned(day, OPEN_SEA).assert_right(day, 10)


@each("chance", OPEN_SEA, LAYER_PRONE)
def test_nor_does_it_decide_on_a_layer_that_the_fields_leave_open(chance):
    for update in drowned(DAYS["layered"], chance).between(10):
        assert_undecided(update, chance)


@each(
    "day intruder",
    *(("paper", intruder) for intruder in INTRUDERS),
    ("deep layer", "in sight"),
    ("no duct", "scattered"),
    known_miss("high", "through other air", reason="it passes for one of the high duct's own"),
)
def test_one_bad_source_is_set_aside_and_named(day, intruder):
    log = sail_on(day, 60, sources=[*day.sources(), INTRUDERS[intruder]])
    log.assert_right(day, 10, paper_rnl2=0.02)
    assert all(set_aside(update) == {"jammer"} for update in log.between(27))
    assert not any(update["change"] for update in log.between(0))


@on("paper", "low", "high")
def test_two_frequencies_give_one_estimate_that_is_surer_than_either(day):
    low = transmitters(2, seed=day.seed + 1, prefix="l", frequency_hz=1.5e9)
    high = transmitters(2, seed=day.seed + 2, prefix="s")

    def volume(sources):
        """Of the intervals together. A top above the array stays loose in any band."""
        frames = Simulator(day.scenario(sources=sources), day.seed).frames(15)
        sampling = ImmediateSampling(effort=2)  # or chance moves a volume as much as a band does
        update = invert_frames(frames, Settings(**PAPERS_AIR), atlases(), sampling=sampling)
        assert {source["state"] for source in update["sources"]} == {"used"}
        assert held(update, day.air)
        interval = update["duct"]["interval"]
        return math.prod(np.ptp(interval[key]) for key in ("base_m", "top_m", "deficit_m_units"))

    assert volume(low + high) < min(volume(low), volume(high))


def test_nearby_carriers_share_an_atlas_and_the_number_of_atlases_is_bounded():
    carriers_hz = [3e9, 2.98e9, 3.03e9, 3.01e9, 1.5e9]
    sources = [replace(s, frequency_hz=f) for s, f in zip(transmitters(), carriers_hz, strict=True)]
    log = sail(Scenario(sources=sources), 15, refined={"max_atlases": 1})
    assert atlases().ready == 1
    assert [source["state"] for source in log.last["sources"]] == ["used"] * 4 + ["no_atlas"]
    assert log.worst_error(10) < 0.02


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("samples", [1, 3, 64])
def test_noise_alone_is_never_a_signal(samples, seed):
    sources = transmitters(samples=samples, snr_db=-math.inf, interval_s=0.05)
    log = sail(Scenario(sources=sources), 30, seed=seed)
    assert {update["status"] for update in log.between(0)} == {"no_signal"}


@on("paper", "ocean", "no duct")
def test_the_status_follows_transmitters_and_receiver(day):
    heard = day.sources(stop_s=20)
    unheard = day.sources(snr_db=-math.inf, start_s=20, stop_s=60)
    log = sail_on(day, 110, sources=[*heard, *unheard, *day.sources(start_s=100)])
    phases = {(5, 30): "ok", (40, 70): "no_signal", (77, 100): "stale", (104, 110): "ok"}
    for (start_s, stop_s), status in phases.items():
        assert {update["status"] for update in log.between(start_s, stop_s)} == {status}
