"""Addresses beyond loopback are only judged here, never opened."""

import shutil

import pytest

from ductwatch.adapters.errors import UsageError
from ductwatch.adapters.zeromq.curve import create_keys, read_key_pair, read_public_key
from ductwatch.daemon.config.service import ServiceSettings
from ductwatch.daemon.receive.keys import Keys, load_keys, subscriber_keys

FAR = "tcp://192.0.2.1:5601"
BEYOND = [("frames", [FAR]), ("publish", "tcp://*:5602"), ("http", "0.0.0.0:9602")]


@pytest.fixture
def folder(tmp_path):
    for name in ("daemon", "receiver", "bridge"):
        create_keys(tmp_path / name)
    return tmp_path


def with_curve(folder, **changes):
    return {
        "secret_key": folder / "daemon.key_secret",
        "receiver_keys": [folder / "receiver.key"],
        "subscriber_keys": [folder / "bridge.key"],
    } | changes


def test_the_defaults_are_loopback_and_need_no_keys():
    assert load_keys(ServiceSettings()) == Keys((None,), None)


@pytest.mark.parametrize(("name", "value"), BEYOND)
def test_going_beyond_loopback_takes_the_explicit_setting(name, value):
    with pytest.raises(UsageError, match=rf"^{name}: .*security\.allow_insecure"):
        load_keys(ServiceSettings(**{name: value}))
    allowed = ServiceSettings(**{name: value}, security={"allow_insecure": True})
    assert load_keys(allowed) == Keys((None,), None)


def test_curve_does_as_well_except_for_http(folder):
    keys = load_keys(ServiceSettings(**dict(BEYOND[:2]), security=with_curve(folder)))
    assert keys.receivers[0].server == read_public_key(folder / "receiver.key")
    assert keys.updates.clients == {read_public_key(folder / "bridge.key")}
    with pytest.raises(UsageError, match=r"^http"):
        load_keys(ServiceSettings(**dict(BEYOND), security=with_curve(folder)))


def test_curve_on_one_socket_does_not_excuse_the_other(folder):
    security = with_curve(folder, subscriber_keys=[])
    with pytest.raises(UsageError, match=r"^publish"):
        load_keys(ServiceSettings(**dict(BEYOND[:2]), security=security))


def test_half_a_setup_names_what_is_missing(folder):
    for changes, named in [
        ({"secret_key": None}, "needs security.secret_key"),
        ({"secret_key": folder / "daemon.key"}, "security.secret_key: .* holds no secret key"),
        ({"receiver_keys": [], "subscriber_keys": []}, "protects nothing"),
        ({"receiver_keys": [folder / "receiver.key"] * 2}, "2 keys for 1 endpoints"),
        ({"subscriber_keys": [folder / "gone.key"]}, "security.subscriber_keys: .*gone.key"),
    ]:
        with pytest.raises(UsageError, match=named):
            load_keys(ServiceSettings(security=with_curve(folder, **changes)))


def test_systemd_credentials_stand_in_for_the_settings(folder, monkeypatch):
    (credentials := folder / "credentials").mkdir()
    shutil.copy(folder / "daemon.key_secret", credentials / "secret_key")
    shutil.copy(folder / "receiver.key", credentials / "receiver_keys")
    shutil.copy(folder / "bridge.key", credentials / "subscriber_keys_bridge.key")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(credentials))
    keys = load_keys(ServiceSettings(**dict(BEYOND[:2])))
    assert keys == load_keys(ServiceSettings(security=with_curve(folder)))
    assert keys.updates.own == read_key_pair(folder / "daemon.key_secret")


def test_a_subscriber_is_held_to_the_same_rule(folder):
    settings, secret = ServiceSettings(), folder / "bridge.key_secret"
    with pytest.raises(UsageError, match="--key and --server-key, or set"):
        subscriber_keys(settings, FAR, None, None)
    with pytest.raises(UsageError, match="go together"):
        subscriber_keys(settings, FAR, secret, None)
    keys = subscriber_keys(settings, FAR, secret, folder / "daemon.key")
    assert keys.server == read_public_key(folder / "daemon.key")
