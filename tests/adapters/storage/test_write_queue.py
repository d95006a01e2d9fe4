import threading

import pytest
from structlog.testing import capture_logs

from ductwatch.adapters.storage import write_queue
from ductwatch.adapters.storage.write_queue import WriteQueue
from tests.adapters.stored import eventually


class Disk:
    """Hangs or fails on request, which a real one does not."""

    def __init__(self):
        self.items = []
        self.failing = False
        self.entered = threading.Event()
        self.moving = threading.Event()
        self.moving.set()

    def open(self):
        pass

    close = open

    def write(self, batch):
        self.entered.set()
        self.moving.wait()
        if self.failing:
            raise OSError("read-only file system")
        self.items += batch


@pytest.fixture
def disk():
    disk = Disk()
    yield disk
    disk.moving.set()


@pytest.fixture
def queue(disk, monkeypatch):
    monkeypatch.setattr(write_queue, "RETRY_S", 0.01)
    queue = WriteQueue("history", disk, capacity_bytes=10, batch_bytes=3, rest_s=0)
    yield queue
    queue.close()


def hang(disk, queue):
    disk.moving.clear()
    queue.put(0, 1)
    assert disk.entered.wait(10)


def test_a_hung_disk_costs_the_oldest_items_and_never_blocks(disk, queue):
    hang(disk, queue)
    with capture_logs() as logs:
        for item in range(1, 101):
            queue.put(item, 1)
        disk.moving.set()
        assert queue.flush()
    assert disk.items == [0, *range(91, 101)]
    assert queue.counts == {"written": 11, "queue_full": 90, "write_failed": 0, "errors": 0}
    assert [line["lost_so_far"] for line in logs] == [90]


def test_a_lasting_fault_is_logged_once_and_what_waited_is_written_in_order(disk, queue):
    disk.failing = True
    with capture_logs() as logs:
        queue.put(0, 1)
        eventually(lambda: queue.counts["errors"] >= 3)
        assert not queue.healthy
        for item in range(1, 25):
            queue.put(item, 1)
        errors = queue.counts["errors"]
        eventually(lambda: queue.counts["errors"] > errors + 1)
        disk.failing = False
        assert queue.flush()
    assert disk.items == list(range(15, 25))
    assert queue.healthy
    assert queue.counts["write_failed"] == 15
    assert [line["log_level"] for line in logs] == ["error", "info"]


def test_closing_writes_what_is_left(disk, queue):
    for item in range(10):
        queue.put(item, 1)
    queue.close()
    assert disk.items == list(range(10))


def test_closing_gives_up_on_a_hung_disk_and_counts_the_loss(disk, queue, monkeypatch):
    monkeypatch.setattr(write_queue, "CLOSE_WITHIN_S", 0.05)
    hang(disk, queue)
    queue.put(1, 1)
    queue.close()
    assert queue.counts["write_failed"] == 2
