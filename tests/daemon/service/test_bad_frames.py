"""Whatever a receiver sends is counted and logged, and the good frames around it are used."""

import math
import time
from contextlib import contextmanager

import msgpack
import numpy as np
import pytest

from ductwatch.adapters.messages.frame import MAX_FRAME_BYTES
from ductwatch.adapters.messages.wire import encode_frame
from ductwatch.adapters.zeromq.subscribing import MAX_PART_BYTES
from ductwatch.daemon.pipeline.window import MAX_SOURCES
from tests.adapters.specimens import HEIGHTS_M, a_map, noise
from tests.daemon.process import Daemon

CONFIG = "link.max_frames_per_s = 1000\nlink.silence_s = 600"


@contextmanager
def dropping(daemon, count, reason, field):
    """Exactly `count` more are dropped for this reason, and the estimate stands."""
    before, sources = daemon.dropped(reason), daemon.feed()["window"]["sources"]
    yield
    update = daemon.feed()
    assert update["window"]["sources"] >= sources
    assert daemon.dropped(reason) - before == count
    assert daemon.logged("frame dropped", reason=reason, field=field, level="warning")


@pytest.mark.parametrize(
    ("field", "value", "reason"),
    [
        ("samples", np.zeros((1, 30)), "all_zero"),
        ("samples", np.full((1, 30), math.nan), "non_finite"),
        ("samples", np.full((1, 30), 1e38), "out_of_range"),
        ("frequency_hz", 3e15, "out_of_range"),
        ("heights_m", 1e6 * HEIGHTS_M, "out_of_range"),
        ("heights_m", None, "no_heights"),
    ],
    ids=["zero", "nan", "huge", "frequency", "heights", "no heights"],
)
def test_absurd_values(daemon, field, value, reason):
    with dropping(daemon, 3, reason, field):
        for _ in range(3):
            daemon.receiver.send(**{field: value})
    assert daemon.dropped("seq_gap") == 0


def test_garbage_is_logged_at_a_limited_rate(daemon):
    started_s = time.monotonic()
    with dropping(daemon, 300, "malformed", "message"):
        for body in [b"", b"\xc1", msgpack.packb([1, 2])] * 100:
            daemon.receiver.sender.send_parts([b"frame", body])
    lines = daemon.logged("frame dropped", reason="malformed")
    assert len(lines) <= 1 + (time.monotonic() - started_s) / 10


def test_a_map_without_its_topic_is_a_frame_too(daemon):
    frame = daemon.receiver.frame()
    daemon.receiver.sender.send_parts([encode_frame(frame)])
    assert daemon.update(lambda update: update["time"] == frame.time)


def test_an_oversize_frame(daemon):
    with dropping(daemon, 1, "oversize", "message"):
        daemon.receiver.sender.send_parts([msgpack.packb(a_map(samples=bytes(MAX_FRAME_BYTES)))])


def test_a_message_so_large_that_libzmq_drops_the_link(daemon):
    before = daemon.metric("receiver_events_total", event="disconnected")
    daemon.receiver.sender.send_parts([b"frame", bytes(MAX_PART_BYTES + 1)])
    daemon.feed()
    assert daemon.metric("receiver_events_total", event="disconnected") == before + 1
    assert str(MAX_PART_BYTES) in daemon.logged("receiver disconnected")[0]["why"]


def test_duplicates(daemon):
    with dropping(daemon, 2, "duplicate", "time"):
        frame = daemon.receiver.frame()
        for _ in range(3):
            daemon.receiver.sender.send(frame)


def test_a_reordered_frame(daemon):
    with dropping(daemon, 1, "reordered", "time"):
        earlier = daemon.receiver.frame(source="tx0")
        daemon.receiver.send(source="tx0", samples=earlier.samples)
        daemon.receiver.sender.send(earlier)
    daemon.until(lambda: daemon.metric("receiver_events_total", event="out_of_order") == 1)


def test_a_jump_in_seq_is_loss(daemon):
    daemon.feed()
    before = daemon.dropped("seq_gap")
    daemon.receiver.seq += 17
    daemon.feed()
    daemon.until(lambda: daemon.dropped("seq_gap") == before + 17)
    assert daemon.logged("frames were lost")


@pytest.mark.parametrize(("wrong_s", "reason"), [(1e9, "future"), (-1e9, "late")])
def test_one_wrong_timestamp(daemon, wrong_s, reason):
    with dropping(daemon, 1, reason, "time"):
        daemon.receiver.send(time=time.time() + wrong_s)


def test_an_old_backlog(daemon):
    with dropping(daemon, 500, "late", "time"):
        for age_s in range(600, 100, -1):
            daemon.receiver.send(time=time.time() - age_s)


def test_a_step_of_the_receivers_clock(daemon):
    sources = daemon.feed()["window"]["sources"]
    daemon.receiver.offset_s = -3600.0
    assert daemon.feed()["window"]["sources"] >= sources
    daemon.until(lambda: daemon.metric("receiver_events_total", event="clock_step") == 1)
    assert daemon.logged("clock is offset or has stepped")
    daemon.receiver.offset_s = 0.0
    daemon.feed()


def test_a_flood(daemon):
    samples = noise(samples=64)[:, :1] * daemon.receiver.frame().samples
    deadline = time.monotonic() + 60
    while not daemon.dropped("rate") and time.monotonic() < deadline:
        for _ in range(5000):
            daemon.receiver.send(source="loud", samples=daemon.receiver.seq * samples)
    daemon.feed()
    assert daemon.dropped("rate")
    assert "link.max_frames_per_s" in daemon.logged("frame dropped", reason="rate")[0]["why"]
    assert daemon.peak_memory_mb() < 200


def test_thousands_of_source_names(daemon):
    series = len(daemon.get("/metrics")[1].splitlines())
    for hundreds in range(20):
        for units in range(100):
            daemon.receiver.send(source=f"name-{hundreds}-{units}")
        time.sleep(0.11)  # to keep within the rate
    update = daemon.feed()
    assert len(update["sources"]) <= MAX_SOURCES
    assert daemon.metric("window_evicted_total", reason="sources")
    assert daemon.logged("too many sources")
    page = daemon.get("/metrics")[1]
    assert "name-" not in page and len(page.splitlines()) < series + 20
    assert daemon.peak_memory_mb() < 200


def test_a_sweep_of_frequencies(daemon):
    before = daemon.metric("frames_dropped_total")
    for step in range(100):
        daemon.receiver.send(source="sweep", frequency_hz=1e9 + step * 1e8, samples=noise(step))
    daemon.feed()
    assert daemon.metric("frames_dropped_total") - before > 50
    assert daemon.logged("frame dropped", field="frequency_hz")
    assert daemon.peak_memory_mb() < 200


def test_a_frozen_buffer(daemon):
    with dropping(daemon, 4, "repeated", "samples"):
        samples = daemon.receiver.send().samples
        for _ in range(4):
            daemon.receiver.send(samples=samples, roll_deg=0.0)


def test_the_status_names_what_drops_every_frame_in_either_thread(tmp_path):
    def dropped(status, reason, **changes):
        def told():
            daemon.receiver.send(**changes)
            return daemon.update(
                lambda u: (u["status"], u["dropped"][-1:]) == (status, [reason]), 0.1
            )

        return daemon.until(told)["reason"]

    with Daemon(tmp_path, "window.stale_after_s = 1\nupdates.status_every_s = 0.1") as daemon:
        assert "array.heights_m" in dropped("waiting", "no_heights", heights_m=None)
        daemon.feed()
        assert "frozen" in dropped("stale", "repeated", samples=noise())
