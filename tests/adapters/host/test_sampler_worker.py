import signal
import threading
from contextlib import closing

import pytest
from structlog.testing import capture_logs

from ductwatch.adapters.host import sampler_worker
from ductwatch.adapters.host.sampler_worker import SamplerWorker
from ductwatch.solver.refined.refiner import Moment
from tests.adapters.host.workers import started_workers
from tests.adapters.stored import eventually

MOMENT = Moment(0.0, None, {})


@pytest.fixture
def workers(monkeypatch):
    return started_workers(monkeypatch, sampler_worker)


def test_a_worker_that_dies_with_nothing_to_do_is_noticed_and_counted_once(workers):
    asked = threading.Event()
    with capture_logs() as logs, closing(SamplerWorker()) as sampling:
        sampling.offer(lambda: asked.wait(30), MOMENT)
        eventually(lambda: workers)[0].kill()
        eventually(lambda: sampling.counts["failed"], within_s=10)
        asked.set()
        eventually(lambda: workers[0].stdout.closed)
    assert sampling.counts == {"done": 0, "failed": 1}
    assert [entry["error"] for entry in logs] == [
        "the worker was killed, perhaps for lack of memory"
    ]


def test_a_job_that_cannot_be_made_is_named_and_tried_again_in_a_new_worker(workers, monkeypatch):
    monkeypatch.setattr(sampler_worker, "_REST_AFTER_FAILURE_S", 0.2)
    with capture_logs() as logs, closing(SamplerWorker()) as sampling:
        sampling.offer(lambda: 1 / 0, MOMENT)
        eventually(lambda: sampling.counts["failed"] >= 2)
    assert ["ZeroDivisionError" in entry["error"] for entry in logs[:2]] == [True, True]
    assert [worker.returncode for worker in workers[:2]] == [-signal.SIGKILL] * 2


def test_closing_is_no_failure_and_leaves_no_thread(workers):
    with closing(SamplerWorker()) as sampling:
        sampling.offer(lambda: workers[0].send_signal(signal.SIGSTOP), MOMENT)
        eventually(lambda: workers)
    assert sampling.counts["failed"] == 0
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("sampler")]
