"""Faults inside the daemon, and what systemd is told of them, over a real datagram socket."""

import json
import signal
import socket
import tempfile
import time
from contextlib import contextmanager

import pytest

from ductwatch.daemon.service.threads import CAPACITY_BYTES
from tests.adapters.specimens import noise
from tests.daemon.process import PATIENCE_S, Daemon
from tests.daemon.service.sabotaged import PROGRAM

CONFIG = "[updates]\noverrun_s = 0.5\nhang_s = 1\nstatus_every_s = 0.2"
PING_EVERY_S = 0.1


class Systemd:
    def __init__(self, folder):
        self.socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self.socket.bind(f"{folder}/notify")
        self.environment = {
            "NOTIFY_SOCKET": f"{folder}/notify",
            "WATCHDOG_USEC": f"{2e6 * PING_EVERY_S:.0f}",
            "JOURNAL_STREAM": "8:1",
            "DUCTWATCH_LOG_FORMAT": "auto",
        }

    def hears(self, start, within_s=PATIENCE_S):
        deadline = time.monotonic() + within_s
        while (left_s := deadline - time.monotonic()) > 0:
            self.socket.settimeout(left_s)
            try:
                if self.socket.recv(4096).decode().startswith(start):
                    return True
            except TimeoutError:
                break
        return False

    def forget(self):
        self.hears("nothing", within_s=0.05)


@contextmanager
def supervised(folder):
    with tempfile.TemporaryDirectory() as short:  # a socket's path has room for 108 bytes
        systemd = Systemd(short)
        daemon = Daemon(folder, CONFIG, env=systemd.environment, program=[*PROGRAM, folder])
        with systemd.socket, daemon:
            daemon.systemd = systemd
            assert systemd.hears("READY=1")
            yield daemon


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    with supervised(tmp_path_factory.mktemp("daemon")) as daemon:
        yield daemon


@contextmanager
def fault(daemon, name):
    (daemon.folder / name).touch()
    try:
        yield
    finally:
        (daemon.folder / name).unlink()


def test_pings_go_on_while_the_receiver_is_silent(daemon):
    daemon.systemd.forget()
    assert all(daemon.systemd.hears("WATCHDOG=1") for _ in range(10))


def test_the_journal_gets_json_with_priorities(daemon):
    assert {line[:4] for line in daemon.log_lines()} <= {"<6>{", "<4>{", "<3>{"}
    assert daemon.logged("started", level="info")


def test_blas_runs_on_one_thread_whatever_the_environment_says(daemon):
    with fault(daemon, "count-threads"):
        assert daemon.until(lambda: daemon.logged("BLAS threads"))[0]["counts"] == [1]


@pytest.mark.parametrize("thread", ["solver", "receiver"])
def test_pings_stop_while_a_thread_hangs(daemon, thread):
    daemon.feed()
    with fault(daemon, f"{thread}-hangs"):
        daemon.until(lambda: daemon.metric("faults_total", fault=f"{thread}_hang"))
        daemon.until(lambda: daemon.get("/healthz")[0] == 503)
        daemon.systemd.forget()
        assert not daemon.systemd.hears("WATCHDOG=1", within_s=6 * PING_EVERY_S)
        assert thread in json.loads(daemon.get("/healthz")[1])["hung"]
        assert "hang_while" in daemon.logged("has hung", thread=thread)[-1]["exception"]
    assert daemon.systemd.hears("WATCHDOG=1")
    daemon.until(lambda: daemon.get("/healthz")[0] == 200)
    daemon.feed()


def test_an_overrun_voids_the_estimate_and_then_skips_to_the_newest_frame(daemon):
    last = daemon.feed()
    overruns = daemon.metric("faults_total", fault="solver_overrun")
    samples = noise(samples=4000)[:, :1] * daemon.receiver.frame().samples
    frames = CAPACITY_BYTES // samples.nbytes + 10
    with fault(daemon, "solver-hangs"):
        voided = daemon.update(lambda update: update["status"] == "stale")
        assert voided["duct"] is None and "solver" in voided["reason"]
        assert voided["seq"] > last["seq"]
        received = daemon.metric("frames_received_total")
        for gain in range(1, frames + 1):  # or they would be dropped as repeated
            newest = daemon.receiver.send(source="large", samples=gain * samples)
        daemon.until(lambda: daemon.metric("frames_received_total") == received + frames)
        assert daemon.dropped("queue_full") >= 10
        assert daemon.metric("frame_queue_bytes") <= CAPACITY_BYTES
        assert daemon.logged("frame dropped", reason="queue_full")
    solved = daemon.update(lambda update: update["time"] >= newest.time - 1e-9)
    assert solved["time"] == newest.time
    daemon.until(lambda: daemon.metric("faults_total", fault="solver_overrun") > overruns)
    daemon.until(lambda: daemon.logged("solver overran"))


def test_a_solver_error_voids_the_estimate_until_the_next_one(daemon):
    daemon.feed()
    with fault(daemon, "solver-raises"):
        daemon.receiver.send()
        voided = daemon.update(lambda update: "solver failed" in (update["reason"] or ""))
    assert (voided["status"], voided["duct"]) == ("stale", None)
    assert daemon.metric("faults_total", fault="solver_error") >= 1
    assert "did not converge" in daemon.logged("solver failed", level="error")[0]["exception"]
    recovered = daemon.feed()
    assert (recovered["run"], recovered["seq"] > voided["seq"]) == (voided["run"], True)


def test_a_step_of_our_own_clock_costs_no_frame(daemon):
    frames, dropped = daemon.feed()["window"]["frames"], daemon.metric("frames_dropped_total")
    with fault(daemon, "clock-back"):
        daemon.until(lambda: daemon.metric("faults_total", fault="clock_step") == 1)
        assert daemon.feed()["window"]["frames"] >= frames
    assert daemon.logged("system clock stepped")[0]["seconds"] == pytest.approx(-3600, abs=1)
    assert daemon.metric("frames_dropped_total") == dropped


def test_systemd_is_told_of_the_status_a_reload_and_a_stop_that_a_hang_cannot_block(tmp_path):
    with supervised(tmp_path) as daemon:
        assert daemon.systemd.hears("STATUS=waiting: ")
        daemon.process.send_signal(signal.SIGHUP)
        assert daemon.systemd.hears("RELOADING=1") and daemon.systemd.hears("READY=1")
        with fault(daemon, "solver-hangs"):
            assert daemon.systemd.hears("STATUS=stale: ")
            daemon.process.terminate()
            assert daemon.systemd.hears("STOPPING=1")
            assert daemon.process.wait(PATIENCE_S) == 0


def test_a_thread_that_dies_takes_the_daemon_with_it(tmp_path):
    with supervised(tmp_path) as daemon, fault(daemon, "receiver-raises"):
        assert daemon.process.wait(PATIENCE_S) == 1
        assert "MemoryError" in daemon.logged("thread has failed")[0]["exception"]
