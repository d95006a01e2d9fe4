"""The ways in which libzmq loses data or stalls, and that our sockets do not."""

import threading
import time
from contextlib import closing

import pytest
import zmq

from ductwatch.adapters.errors import InputError
from ductwatch.adapters.messages.wire import decode_message, decode_update
from ductwatch.adapters.zeromq import FrameSender, subscribe, waiting
from ductwatch.adapters.zeromq.publishing import UpdatePublisher
from ductwatch.adapters.zeromq.sockets import check_endpoint, is_local
from ductwatch.adapters.zeromq.subscribing import MAX_PART_BYTES, QUEUE_MESSAGES, Subscription
from tests.adapters.specimens import a_frame, an_update
from tests.adapters.stored import eventually

ANY_PORT = "tcp://127.0.0.1:*"
BULKY = an_update(reason="x" * 100_000)


def received(link):
    return eventually(lambda: link.tend() or link.receive())


def test_nothing_is_lost_after_waiting_for_the_subscriber(context):
    with FrameSender(ANY_PORT) as sender:
        assert not sender.wait_for_subscriber(0)
        link = Subscription(context, sender.endpoint)
        assert sender.wait_for_subscriber(30)
        for seq in range(5 * QUEUE_MESSAGES):
            sender.send(a_frame(seq=seq))
        seqs = [decode_message(received(link)).seq for _ in range(5 * QUEUE_MESSAGES)]
    assert seqs == list(range(5 * QUEUE_MESSAGES))


@pytest.mark.parametrize("direct", [True, False])
def test_messages_come_whole_through_libzmq_itself_and_through_pyzmq(context, monkeypatch, direct):
    assert waiting._LIBZMQ is not None, "a busy solver would starve the receiver"
    if not direct:
        monkeypatch.setattr(waiting, "_LIBZMQ", None)
    messages = [[b""], [b"frame", bytes(range(256)) * 999], [b"\0", b"", b"c"]]
    with FrameSender(ANY_PORT) as sender:
        link = Subscription(context, sender.endpoint)
        assert sender.wait_for_subscriber(30)
        for parts in messages:
            sender.send_parts(parts)
        assert [received(link) for _ in messages] == messages
        assert link.receive() is None
        link.close()
        with pytest.raises(zmq.ZMQError):
            link.receive()


def test_a_silence_costs_neither_the_sweep_that_waits_nor_the_next(context):
    events = []
    with FrameSender(ANY_PORT) as sender:
        link = Subscription(context, sender.endpoint, silence_s=0.2, on_event=events.append)
        for _ in range(2):
            eventually(lambda: link.tend() or sender.wait_for_subscriber(0))
            for seq in range(10):
                sender.send(a_frame(source=None, seq=seq))
            assert link.socket.poll(30_000)
            link.tend()
            time.sleep(0.25)
            assert [decode_message(received(link)).seq for _ in range(10)] == list(range(10))
    assert "silent" in events


def test_a_subscription_has_keepalive_and_neither_heartbeats_nor_conflation(context):
    with FrameSender(ANY_PORT) as sender:
        socket = Subscription(context, sender.endpoint).socket
    assert (socket.tcp_keepalive, socket.heartbeat_ivl, socket.conflate) == (1, 0, 0)


def test_the_link_comes_back_after_a_message_that_libzmq_refuses(context):
    events = []
    with FrameSender(ANY_PORT) as sender:
        link = Subscription(context, sender.endpoint, silence_s=1000, on_event=events.append)
        assert sender.wait_for_subscriber(30)
        sender.send_parts([b"frame", bytes(MAX_PART_BYTES + 1)])
        eventually(lambda: link.tend() or sender.wait_for_subscriber(0))
        sender.send(a_frame(seq=5))
        assert decode_message(received(link)).seq == 5
    assert events[:2] == ["connected", "disconnected"]


def test_every_late_subscriber_gets_the_last_update_under_its_own_seq(context):
    with UpdatePublisher(ANY_PORT) as publisher:
        publisher.publish(an_update(seq=41))
        links = []
        for _ in range(2):
            links.append(Subscription(context, publisher.endpoint, topic=b"duct"))
            eventually(publisher.greet)
            for link in links:
                topic, body = received(link)
                assert (topic, decode_update(body)["seq"]) == (b"duct", 41)


def test_a_subscriber_that_never_reads_holds_up_neither_the_others_nor_the_close(context):
    publisher = UpdatePublisher(ANY_PORT)
    stuck = Subscription(context, publisher.endpoint)
    eventually(publisher.greet)
    prompt = Subscription(context, publisher.endpoint)
    eventually(publisher.greet)
    stalls = 0
    for seq in range(400):
        stalls += publisher.publish(BULKY | {"seq": seq})
        assert prompt.socket.poll(30_000)
        assert decode_update(prompt.receive()[1])["seq"] == seq
    assert stalls
    closer = threading.Thread(target=publisher.close, daemon=True)
    closer.start()
    closer.join(30)
    assert not closer.is_alive()
    stuck.close()


def test_subscribe_yields_each_update_once_and_can_time_out():
    with UpdatePublisher(ANY_PORT) as publisher:

        def publish():
            eventually(publisher.greet)
            for run, seq in [("a", 1), ("a", 1), ("a", 2), ("b", 2)]:
                publisher.publish(an_update(run=run, seq=seq))

        thread = threading.Thread(target=publish)
        thread.start()
        with closing(subscribe(publisher.endpoint, timeout_s=30)) as updates:
            seen = [(u["run"], u["seq"]) for _, u in zip(range(3), updates, strict=False)]
        thread.join()
        assert seen == [("a", 1), ("a", 2), ("b", 2)]
        with pytest.raises(TimeoutError, match=publisher.endpoint):
            next(subscribe(publisher.endpoint, timeout_s=0.1))


def test_a_port_in_use_is_named():
    with FrameSender("tcp://localhost:*") as first, pytest.raises(InputError) as caught:
        FrameSender(first.endpoint)
    assert str(caught.value) == f"cannot listen on {first.endpoint}: Address already in use"


@pytest.mark.parametrize(
    "text", ["127.0.0.1:1", "tcp://host", "tcp://:1", "tcp://a:0", "tcp://a:99999", "udp://a:1"]
)
def test_a_bad_endpoint_is_refused(text):
    with pytest.raises(ValueError, match="HOST:PORT"):
        check_endpoint(text)


def test_only_loopback_and_ipc_are_local():
    local = ["127.0.0.1", "127.8.8.8", "localhost", "[::1]"]
    beyond = ["*", "0.0.0.0", "[::]", "eth0", "192.0.2.1", "127.0.0.1.example", "lo;192.0.2.1"]
    assert [host for host in local + beyond if is_local(f"tcp://{host}:1")] == local
    assert is_local("ipc://frames")
