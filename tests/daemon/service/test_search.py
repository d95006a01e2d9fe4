"""The real daemon with `refined`, whose searches run in a process of their own."""

import os
import signal

import pytest

from tests.daemon.process import Daemon
from tests.daemon.service.test_lifecycle import children


def searcher(daemon):
    for child in children(daemon.process.pid):
        if b"search_worker" in child.with_name("cmdline").read_bytes():
            return child.parent
    return None


def refined(daemon):
    return (update := daemon.feed())["estimator"] == "refined" and update


def test_it_publishes_draws_and_leaves_no_worker(tmp_path):
    with Daemon(tmp_path, "", "--estimator", "refined") as daemon:
        daemon.until(lambda: refined(daemon) and daemon.metric("searches_total", outcome="done"))
        update, worker = refined(daemon), searcher(daemon)
        assert len(update["profile"]["draws"]) == 19
        assert update["alg2"]["start"] == "warm"
        assert daemon.stop() == 0
        assert not worker.exists()


@pytest.mark.slow
def test_the_atlas_answers_alone_when_the_worker_dies(tmp_path):
    with Daemon(tmp_path, "", "--estimator", "refined") as daemon:
        worker = daemon.until(lambda: refined(daemon) and searcher(daemon))
        os.kill(int(worker.name), signal.SIGKILL)
        daemon.reload('kinds = ["trilinear"]')  # which needs a new search
        daemon.until(lambda: refined(daemon) and daemon.metric("searches_total", outcome="failed"))
        assert daemon.logged("search failed")
        assert refined(daemon)["duct"]["interval"]["top_m"][1] > 0
