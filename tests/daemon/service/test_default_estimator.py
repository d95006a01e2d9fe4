"""The real daemon on default settings: `refined`, whose sampler runs in a process of its own."""

import math
import os
import signal
import time
from dataclasses import replace
from itertools import islice

import pytest

from tests.adapters.stored import eventually
from tests.daemon.process import Daemon
from tests.daemon.service.test_lifecycle import children
from tests.scenarios.days import DAYS, S_BAND_HZ, each, held, on
from tests.scenarios.default_estimator import (
    BANDS_HZ,
    assert_refined,
    build_atlases,
    is_sharp,
    simulator,
)

IDLE_PATIENCE_S = 200  # the sampler gets only the time that other tests leave


class Ship:
    """Sends the day's frames, in rounds of one from each source."""

    def __init__(self, daemon, day, *bands_hz):
        simulated = simulator(day, *bands_hz)
        self._daemon = daemon
        self._frames, self._sources = simulated.frames(math.inf), len(simulated.scenario.sources)
        daemon.receiver.await_subscriber()

    def round(self):
        """The update that follows it."""
        for frame in list(islice(self._frames, self._sources)):
            self._daemon.receiver.sender.send(replace(frame, time=(sent := time.time())))
        return self._daemon.update(lambda update: update["time"] == sent)

    def until(self, wanted):
        """The first update that is wanted. Rounds are few, since each is work for the sampler."""

        def answer():
            update = self.round()
            return update if update and wanted(update) else self._daemon.update(wanted, within_s=8)

        return eventually(answer, IDLE_PATIENCE_S)


def sampler(daemon):
    for child in children(daemon.process.pid):
        if b"sampler_worker" in child.with_name("cmdline").read_bytes():
            return child.parent
    return None


def check_voyage(folder, day, *bands_hz):
    build_atlases(*bands_hz)
    with Daemon(folder, estimator=None) as daemon:
        ship = Ship(daemon, day, *bands_hz)
        ship.until(lambda _: daemon.metric("atlases_ready") == len(bands_hz))
        ship.until(lambda _: daemon.metric("searches_total", outcome="done"))
        # How little the first summaries rest on depends on timing, so a later one is judged.
        for _ in range(3):
            heard_s = time.time()
            ship.round()
        update = ship.until(lambda each: is_sharp(each, day) and each["estimate_time"] > heard_s)
        worker = sampler(daemon)
        assert not daemon.metric("searches_total", outcome="failed")
        assert daemon.stop() == 0
        assert not worker.exists()
    assert_refined(update, day)
    assert update["alg2"]["start"] == "warm"
    assert {source["frequency_hz"] for source in update["sources"]} == set(bands_hz)


@on("paper", "trade wind", "low layer")
def test_it_publishes_a_refined_update_near_the_truth_and_leaves_no_worker(tmp_path, day):
    check_voyage(tmp_path, day, S_BAND_HZ)


@pytest.mark.slow
@pytest.mark.timeout(900)
@each("day bands", ("paper", "X"), ("trade wind", "X"), ("low layer", "both"))
def test_it_does_so_above_3_ghz(tmp_path, day, bands):
    check_voyage(tmp_path, day, *BANDS_HZ[bands])


@pytest.mark.slow
def test_algorithm_2_answers_when_the_worker_dies_until_a_new_one_does(tmp_path):
    build_atlases(S_BAND_HZ)
    with Daemon(tmp_path, estimator=None) as daemon:
        ship = Ship(daemon, DAYS["paper"], S_BAND_HZ)
        ship.until(lambda _: sampler(daemon))
        os.kill(int(sampler(daemon).name), signal.SIGKILL)
        daemon.reload('kinds = ["trilinear"]')  # which voids any summary
        ship.until(lambda update: update["estimator"] == "alg2")
        ship.until(lambda _: daemon.metric("searches_total", outcome="failed"))
        assert daemon.logged("sampler failed")
        update = ship.until(lambda update: update["estimator"] == "refined")
        assert update["duct"]["probability"] == {"trilinear": 1}
        assert held(update, DAYS["paper"].air)
