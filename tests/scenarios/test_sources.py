import math
from dataclasses import replace

import numpy as np
import pytest

from ductwatch.adapters.simulator import Air, Scenario, Source, jammer, transmitters
from tests.scenarios.sailing import PAPERS_AIR, atlases, sail, set_aside


@pytest.mark.parametrize("modulation", ["carrier", "qpsk", "noise"])
def test_any_waveform_below_the_noise(modulation):
    sources = transmitters(samples=128, snr_db=-9, modulation=modulation)
    logs = [sail(Scenario(sources=sources), 15, seed=seed, **PAPERS_AIR) for seed in range(3)]
    assert np.median([log.worst_error(5) for log in logs]) < 0.02


@pytest.mark.parametrize("estimator", ["refined", "alg2"])
def test_a_loud_talkative_source_does_not_drown_the_others(estimator):
    quiet = transmitters()
    loud = [replace(quiet[0], level_db=60, interval_s=0.05), *quiet[1:]]
    plain, drowned = (sail(Scenario(sources=s), 20, estimator=estimator) for s in (quiet, loud))
    assert drowned.last["window"]["frames"] > 400
    assert drowned.worst_error(10) < plain.worst_error(10) + 0.01


@pytest.mark.parametrize(
    "intruder",
    [
        jammer(samples=16, start_s=20),
        jammer(samples=16, start_s=20, path="scattered"),
        Source("jammer", weather=Air.evaporation(20), start_s=20),
    ],
    ids=["in sight", "scattered", "through other air"],
)
def test_one_bad_source_is_set_aside_and_named(intruder):
    log = sail(Scenario(sources=[*transmitters(), intruder]), 60)
    assert log.worst_error(10) < 0.02
    assert all(set_aside(update) == {"jammer"} for update in log.between(27))
    assert not any(update["change"] for update in log.between(0))


def test_two_frequencies_give_one_estimate_that_is_surer_than_either():
    low = transmitters(2, seed=1, prefix="l", frequency_hz=1.5e9)
    high = transmitters(2, seed=2, prefix="s")

    def width_m(sources):
        update = sail(Scenario(sources=sources), 15, **PAPERS_AIR).last
        assert {source["state"] for source in update["sources"]} == {"used"}
        first, last = update["duct"]["interval"]["top_m"]
        assert first < 26 < last
        return last - first

    assert width_m(low + high) < min(width_m(low), width_m(high))


def test_nearby_carriers_share_an_atlas_and_the_number_of_atlases_is_bounded():
    carriers_hz = [3e9, 2.98e9, 3.03e9, 3.01e9, 1.5e9]
    sources = [replace(s, frequency_hz=f) for s, f in zip(transmitters(), carriers_hz, strict=True)]
    log = sail(Scenario(sources=sources), 15, refined={"max_atlases": 1})
    assert atlases().ready == 1
    assert [source["state"] for source in log.last["sources"]] == ["used"] * 4 + ["no_atlas"]
    assert log.worst_error(10) < 0.02


@pytest.mark.parametrize("samples", [1, 3, 64])
def test_noise_alone_is_never_a_signal(samples):
    sources = transmitters(samples=samples, snr_db=-math.inf, interval_s=0.05)
    assert {u["status"] for u in sail(Scenario(sources=sources), 30).between(0)} == {"no_signal"}


def test_the_status_follows_transmitters_and_receiver():
    on = transmitters(stop_s=20)
    off = transmitters(snr_db=-math.inf, start_s=20, stop_s=60)
    log = sail(Scenario(sources=[*on, *off, *transmitters(start_s=100)]), 110)
    phases = {(5, 30): "ok", (40, 70): "no_signal", (77, 100): "stale", (104, 110): "ok"}
    for (start_s, stop_s), status in phases.items():
        assert {update["status"] for update in log.between(start_s, stop_s)} == {status}
