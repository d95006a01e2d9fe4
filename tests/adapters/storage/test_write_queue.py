import threading

import pytest
from structlog.testing import capture_logs

from ductwatch.adapters.storage import write_queue as spooling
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
def spool(disk, monkeypatch):
    monkeypatch.setattr(spooling, "RETRY_S", 0.01)
    spool = WriteQueue("history", disk, capacity_bytes=10, batch_bytes=3, rest_s=0)
    yield spool
    spool.close()


def hang(disk, spool):
    disk.moving.clear()
    spool.put(0, 1)
    assert disk.entered.wait(10)


def test_a_hung_disk_costs_the_oldest_items_and_never_blocks(disk, spool):
    hang(disk, spool)
    with capture_logs() as logs:
        for item in range(1, 101):
            spool.put(item, 1)
        disk.moving.set()
        assert spool.flush()
    assert disk.items == [0, *range(91, 101)]
    assert spool.counts == {"written": 11, "queue_full": 90, "write_failed": 0, "errors": 0}
    assert [line["lost_so_far"] for line in logs] == [90]


def test_a_lasting_fault_is_logged_once_and_what_waited_is_written_in_order(disk, spool):
    disk.failing = True
    with capture_logs() as logs:
        spool.put(0, 1)
        eventually(lambda: spool.counts["errors"] >= 3)
        assert not spool.healthy
        for item in range(1, 25):
            spool.put(item, 1)
        errors = spool.counts["errors"]
        eventually(lambda: spool.counts["errors"] > errors + 1)
        disk.failing = False
        assert spool.flush()
    assert disk.items == list(range(15, 25))
    assert spool.healthy
    assert spool.counts["write_failed"] == 15
    assert [line["log_level"] for line in logs] == ["error", "info"]


def test_closing_writes_what_is_left(disk, spool):
    for item in range(10):
        spool.put(item, 1)
    spool.close()
    assert disk.items == list(range(10))


def test_closing_gives_up_on_a_hung_disk_and_counts_the_loss(disk, spool, monkeypatch):
    monkeypatch.setattr(spooling, "CLOSE_WITHIN_S", 0.05)
    hang(disk, spool)
    spool.put(1, 1)
    spool.close()
    assert spool.counts["write_failed"] == 2
