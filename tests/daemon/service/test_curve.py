"""CURVE on both sockets of the real daemon, with keys from `ductwatch keys`."""

import json
import re
import shutil
import stat
import subprocess
import sys
from contextlib import closing

import pytest
import zmq

from ductwatch.adapters.web.metrics import Metrics
from ductwatch.adapters.zeromq import subscribe
from ductwatch.adapters.zeromq.curve import (
    ClientKeys,
    ServerKeys,
    create_keys,
    read_allow_list,
    read_key_pair,
    read_public_key,
)
from ductwatch.adapters.zeromq.subscribing import Subscription
from ductwatch.daemon.service.publisher import Publisher
from tests.adapters.specimens import an_update
from tests.adapters.stored import eventually
from tests.daemon.process import Daemon, Receiver, ductwatch, free_endpoint
from tests.daemon.service.manual import example


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")
    assert ductwatch("keys", "daemon", "--dir", folder).returncode == 0
    for name in ("receiver", "bridge", "stranger"):
        create_keys(folder / name)
    return folder


def client(keys, name):
    return ClientKeys(
        read_key_pair(keys / f"{name}.key_secret"), read_public_key(keys / "daemon.key")
    )


def receiver(keys, name, *endpoint):
    allowed = read_allow_list([keys / "daemon.key"])
    return Receiver(*endpoint, keys=ServerKeys(read_key_pair(keys / f"{name}.key_secret"), allowed))


@pytest.fixture(scope="module")
def daemon(keys, tmp_path_factory):
    """Its keys come as systemd credentials."""
    folder = tmp_path_factory.mktemp("daemon")
    shutil.copy(keys / "daemon.key_secret", folder / "secret_key")
    shutil.copy(keys / "receiver.key", folder / "receiver_keys")
    shutil.copy(keys / "bridge.key", folder / "subscriber_keys_bridge.key")
    peers = {"receiver": receiver(keys, "receiver"), "keys": client(keys, "bridge")}
    with Daemon(folder, env={"CREDENTIALS_DIRECTORY": str(folder)}, **peers) as daemon:
        yield daemon
        assert daemon.stop() == 0


def test_the_keys_command_keeps_the_secret_private_and_overwrites_nothing(keys):
    assert stat.S_IMODE((keys / "daemon.key_secret").stat().st_mode) == 0o600
    again = ductwatch("keys", "daemon", "--dir", keys)
    assert again.returncode == 1
    assert "already exists" in again.stderr


def test_allowed_keys_work_from_receiver_to_watch(daemon, keys):
    run = daemon.feed()["run"]
    flags = ["--key", keys / "bridge.key_secret", "--server-key", keys / "daemon.key"]
    watched = ductwatch("watch", daemon.publish, "--json", "--count", 1, *flags)
    assert json.loads(watched.stdout)["run"] == run


def test_other_subscribers_get_nothing(daemon, keys):
    for their_keys in (client(keys, "stranger"), None):
        with pytest.raises(TimeoutError):
            next(subscribe(daemon.publish, keys=their_keys, timeout_s=0.7))
    assert daemon.metric("subscriber_events_total", event="refused")
    assert daemon.logged("subscriber refused", address="127.0.0.1")


def test_another_receiver_in_the_right_place_is_not_heard(daemon, keys):
    endpoint = daemon.receiver.endpoint
    daemon.receiver.close()
    with closing(receiver(keys, "stranger", endpoint)) as impostor:
        daemon.until(lambda: daemon.metric("receiver_events_total", event="refused"))
        assert not impostor.sender.wait_for_subscriber(0)
        assert daemon.logged("handshake with the receiver failed")
    daemon.receiver = receiver(keys, "receiver", endpoint)
    daemon.feed()


def test_a_reload_changes_who_may_listen_and_cuts_off_the_rest(daemon, keys):
    daemon.feed()
    allowed = daemon.folder / "subscriber_keys_bridge.key"
    shutil.copy(keys / "stranger.key", allowed)
    daemon.reload()
    with closing(subscribe(daemon.publish, keys=client(keys, "stranger"), timeout_s=60)) as updates:
        seq = next(updates)["seq"]
        assert next(updates)["seq"] > seq
    assert daemon.update(lambda update: update["seq"] > seq, within_s=0.5) is None
    shutil.copy(keys / "bridge.key", allowed)
    daemon.reload()
    daemon.feed()


def test_the_manuals_receiver_admits_the_daemon_alone(keys, tmp_path):
    (tmp_path / "allowed").mkdir()
    shutil.copy(keys / "daemon.key", tmp_path / "allowed")
    shutil.copy(keys / "receiver.key_secret", tmp_path)
    endpoint = free_endpoint()
    code, places = re.subn(r"tcp://[\d.:]+", endpoint, example("deployment.md"))
    assert places == 1
    command = [sys.executable, "-c", f"{code}input()"]
    with subprocess.Popen(command, cwd=tmp_path, stdin=subprocess.PIPE) as receiver:
        try:
            assert handshake(endpoint, keys, "daemon") == "connected"
            assert handshake(endpoint, keys, "stranger") == "refused"
        finally:
            receiver.kill()


def handshake(endpoint, keys, name, peer="receiver"):
    own, server = read_key_pair(keys / f"{name}.key_secret"), read_public_key(keys / f"{peer}.key")
    events = []
    with zmq.Context() as context:
        link = Subscription(
            context, endpoint, keys=ClientKeys(own, server), silence_s=600, on_event=events.append
        )
        with closing(link):
            return eventually(lambda: link.tend() or events)[0]


def test_a_publisher_that_loses_its_endpoint_while_it_takes_new_keys_binds_later(keys, tmp_path):
    (folder := tmp_path / "run").mkdir()
    endpoint, allowed = f"ipc://{folder}/updates", read_allow_list([keys / "bridge.key"])
    with closing(Publisher(endpoint, None, Metrics())) as publisher:
        shutil.rmtree(folder)
        assert not publisher.rekey(ServerKeys(read_key_pair(keys / "daemon.key_secret"), allowed))
        publisher.publish(an_update(seq=7))
        assert publisher.latest["seq"] == 7
        folder.mkdir()
        publisher.greet()
        assert handshake(endpoint, keys, "bridge", "daemon") == "connected"
        assert handshake(endpoint, keys, "stranger", "daemon") == "refused"
