"""Receivers, subscribers and HTTP clients that go away, stall or crawl."""

import os
import signal
import socket
import time
from contextlib import ExitStack, closing

import pytest
import zmq

from ductwatch.adapters.web.server import MAX_CONNECTIONS
from ductwatch.adapters.zeromq.sockets import host_and_port
from tests.daemon.process import Daemon, Receiver
from tests.daemon.service.cable import Cable

CONFIG = "updates.hang_s = 2\nlink.max_delay_s = 1\nlink.silence_s = 600"


def test_the_receiver_restarts(daemon):
    daemon.feed()
    daemon.receiver.close()
    daemon.until(lambda: daemon.metric("receiver_connected") == 0)
    daemon.receiver = Receiver(daemon.receiver.endpoint)
    daemon.receiver.await_subscriber()
    daemon.feed()
    daemon.until(lambda: daemon.metric("receiver_events_total", event="restart") == 1)
    assert daemon.metric("receiver_events_total", event="disconnected") == 1
    daemon.until(lambda: daemon.metric("receiver_connected") == 1)
    assert daemon.logged("receiver disconnected") and daemon.logged("receiver restarted")


def test_the_link_is_cut_without_a_close(tmp_path):
    receiver = Receiver()
    cable = Cable(receiver.endpoint)
    daemon = Daemon(tmp_path, "link.silence_s = 1", receiver=receiver, frames=[cable.endpoint])
    with closing(cable), daemon:
        daemon.feed()
        before = daemon.metric("receiver_events_total", event="silent")
        cable.cut()
        daemon.until(lambda: daemon.metric("receiver_events_total", event="silent") > before)
        daemon.feed()
        assert daemon.metric("receiver_events_total", event="disconnected") == 0
        assert daemon.logged("receiver is silent") and daemon.logged("sending again")


@pytest.mark.slow
def test_the_process_is_stopped_and_continued_with_a_full_queue(daemon):
    """ZMTP heartbeats would abort it here."""
    daemon.feed()
    daemon.process.send_signal(signal.SIGSTOP)
    try:
        os.waitpid(daemon.process.pid, os.WUNTRACED)  # its threads run on until the signal lands
        for _ in range(500):
            daemon.receiver.send()
        time.sleep(2.5)
    finally:
        daemon.process.send_signal(signal.SIGCONT)
    daemon.feed()
    assert daemon.dropped("late") >= 490
    daemon.until(lambda: daemon.metric("faults_total", fault="pause"))
    assert daemon.logged("was paused")
    assert daemon.get("/healthz")[0] == 200


def test_stuck_http_clients(daemon):
    with ExitStack() as stack:
        for _ in range(MAX_CONNECTIONS + 8):
            client = stack.enter_context(socket.create_connection(host_and_port(daemon.http)))
            client.sendall(b"GET /metrics HT")
        daemon.feed()
        assert daemon.metric("http_requests_total", outcome="displaced") >= 8
        daemon.until(lambda: daemon.logged("HTTP clients"))


@pytest.mark.slow
def test_a_subscriber_that_does_not_read(daemon):
    with zmq.Context() as context, context.socket(zmq.SUB) as slow:
        slow.linger, slow.rcvhwm, slow.rcvbuf = 0, 1, 4096
        slow.subscribe(b"")
        slow.connect(daemon.publish)
        daemon.reload(f"{CONFIG}\nupdates.max_per_s = 1000")

        def is_noticed():
            for number in range(64):  # long names make long updates, which fill buffers sooner
                daemon.receiver.send(source=f"{number:\U0001f6a2>128}")
                daemon.update(within_s=0.005)
            return daemon.metric("subscriber_events_total", event="slow")

        daemon.until(is_noticed)
        daemon.feed()
        assert daemon.logged("subscriber is too slow")
