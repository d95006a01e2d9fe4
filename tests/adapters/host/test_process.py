import os
import socket
import uuid
from pathlib import Path

import pytest

from ductwatch.adapters.host.process import (
    cache_directory,
    credentials_directory,
    notify,
    state_directory,
    watchdog_interval_s,
)


@pytest.fixture(params=["path", "abstract"])
def manager(request, tmp_path_factory, monkeypatch):
    name = f"@ductwatch-{uuid.uuid4()}"
    if request.param == "path":
        name = str(tmp_path_factory.mktemp("run") / "notify")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(name.replace("@", "\0", 1) if request.param == "abstract" else name)
        listener.settimeout(10)
        monkeypatch.setenv("NOTIFY_SOCKET", name)
        yield listener


def test_assignments_arrive_as_one_datagram(manager):
    assert notify("READY=1", "STATUS=waiting")
    assert manager.recv(4096) == b"READY=1\nSTATUS=waiting"


def test_a_status_with_a_line_break_stays_one_assignment(manager):
    notify("STATUS=tx\nSTOPPING=1")
    assert manager.recv(4096) == rb"STATUS=tx\nSTOPPING=1"


def test_a_manager_that_does_not_read_does_not_block_us(manager):
    assert not all(notify("WATCHDOG=1") for _ in range(5000))


def test_a_missing_manager_is_no_error(monkeypatch, tmp_path):
    monkeypatch.delenv("NOTIFY_SOCKET", raising=False)
    assert not notify("READY=1")
    monkeypatch.setenv("NOTIFY_SOCKET", str(tmp_path / "gone"))
    assert not notify("READY=1")


@pytest.mark.parametrize(
    ("limit_us", "owner", "interval_s"),
    [
        ("30000000", None, 15.0),
        ("30000000", "us", 15.0),
        ("30000000", "another", None),
        ("0", None, None),
        ("soon", None, None),
        ("", None, None),
    ],
)
def test_the_watchdog_is_fed_at_half_its_limit(monkeypatch, limit_us, owner, interval_s):
    monkeypatch.setenv("WATCHDOG_USEC", limit_us)
    monkeypatch.delenv("WATCHDOG_PID", raising=False)
    if owner:
        monkeypatch.setenv("WATCHDOG_PID", str(os.getpid() + (owner == "another")))
    assert watchdog_interval_s() == interval_s


def test_the_units_folders_beat_the_users(monkeypatch):
    monkeypatch.setenv("HOME", "/home/eto")
    monkeypatch.setenv("XDG_STATE_HOME", "relative, so ignored")
    monkeypatch.setenv("XDG_CACHE_HOME", "/scratch")
    assert state_directory() == Path("/home/eto/.local/state/ductwatch")
    assert cache_directory() == Path("/scratch/ductwatch")
    assert credentials_directory() is None
    monkeypatch.setenv("STATE_DIRECTORY", "/var/lib/ductwatch:/var/lib/other")
    monkeypatch.setenv("CACHE_DIRECTORY", "/var/cache/ductwatch")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", "/run/credentials/ductwatch.service")
    assert state_directory() == Path("/var/lib/ductwatch")
    assert cache_directory() == Path("/var/cache/ductwatch")
    assert credentials_directory() == Path("/run/credentials/ductwatch.service")
