import os
import stat

import pytest
import zmq.auth

from ductwatch.adapters.errors import InputError, UsageError
from ductwatch.adapters.messages.wire import decode_message
from ductwatch.adapters.zeromq import FrameSender, curve
from ductwatch.adapters.zeromq.publishing import UpdatePublisher
from ductwatch.adapters.zeromq.subscribing import Subscription
from tests.adapters.specimens import a_frame
from tests.adapters.stored import eventually

SERVER, FRIEND, STRANGER = (curve.KeyPair(*zmq.curve_keypair()) for _ in range(3))
ONLY_FRIEND = curve.ServerKeys(SERVER, frozenset([FRIEND.public]))


def test_the_secret_file_is_private_whatever_the_umask(tmp_path):
    before = os.umask(0)
    try:
        public, secret = curve.create_keys(tmp_path / "daemon")
    finally:
        os.umask(before)
    assert stat.S_IMODE(secret.stat().st_mode) == 0o600
    pair = curve.read_key_pair(secret)
    assert zmq.auth.load_certificate(secret) == (pair.public, pair.secret)
    assert zmq.auth.load_certificate(public) == (pair.public, None)
    assert pair.secret.decode() not in repr(pair)


def test_keys_are_never_overwritten(tmp_path):
    public, secret = curve.create_keys(tmp_path / "daemon")
    text = secret.read_text()
    public.unlink()
    with pytest.raises(InputError, match="already exists"):
        curve.create_keys(tmp_path / "daemon")
    assert secret.read_text() == text
    assert not public.exists()


def test_pyzmqs_own_certificates_are_read(tmp_path):
    public, secret = zmq.auth.create_certificates(tmp_path, "other")
    expected = zmq.auth.load_certificate(secret)
    assert curve.read_key_pair(tmp_path / secret) == curve.KeyPair(*expected)
    assert curve.read_allow_list([tmp_path]) == {zmq.auth.load_certificate(public)[0]}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_key_that_was_saved_on_windows_is_read(tmp_path, encoding):
    public, secret = curve.create_keys(tmp_path / "daemon")
    public.write_text(public.read_text(), encoding, newline="\r\n")
    assert curve.read_public_key(public) == curve.read_key_pair(secret).public


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "not a key file"),
        ('public-key = "short"', "damaged key"),
        (f'public-key = "{FRIEND.public.decode()}"', "no secret key"),
        (
            f'public-key = "{FRIEND.public.decode()}"\nsecret-key = "{SERVER.secret.decode()}"',
            "do not belong together",
        ),
    ],
    ids=range(4),
)
def test_a_bad_key_file_says_why(tmp_path, text, cause):
    (tmp_path / "bad").write_text(text)
    with pytest.raises(UsageError, match=cause):
        curve.read_key_pair(tmp_path / "bad")


def test_an_allowed_client_gets_frames(context):
    with FrameSender("tcp://127.0.0.1:*", ONLY_FRIEND) as sender:
        link = Subscription(context, sender.endpoint, keys=curve.ClientKeys(FRIEND, SERVER.public))
        assert sender.wait_for_subscriber(30)
        sender.send(a_frame(seq=3))
        assert decode_message(eventually(link.receive)).seq == 3


@pytest.mark.parametrize(
    "keys",
    [curve.ClientKeys(STRANGER, SERVER.public), curve.ClientKeys(FRIEND, STRANGER.public), None],
    ids=["not listed", "expects another server", "no keys"],
)
def test_any_other_is_refused(context, keys):
    events = []
    with FrameSender("tcp://127.0.0.1:*", ONLY_FRIEND) as sender:
        link = Subscription(context, sender.endpoint, keys=keys, on_event=events.append)
        eventually(lambda: link.tend() or events)
        assert set(events) == {"refused"}
        assert not sender.wait_for_subscriber(0.1)


def test_a_refused_client_tries_again(context):
    refusals = []
    with UpdatePublisher("tcp://127.0.0.1:*", ONLY_FRIEND, refusals.append) as publisher:
        keys = curve.ClientKeys(STRANGER, SERVER.public)
        link = Subscription(context, publisher.endpoint, keys=keys, silence_s=1000)
        eventually(lambda: link.tend() or len(refusals) >= 2)
    assert set(refusals) == {"127.0.0.1"}
