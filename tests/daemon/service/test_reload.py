"""SIGHUP."""

import socket
from contextlib import closing

import pytest

from tests.adapters.specimens import HEIGHTS_M
from tests.daemon.process import Daemon, Receiver, free_port

HEIGHTS = f"array.heights_m = {HEIGHTS_M.tolist()}\n"


def takes_a_frame_without_heights(daemon):
    def answer():
        frame = daemon.receiver.send(heights_m=None)
        return daemon.update(lambda update: update["time"] == frame.time, 0.5)

    return daemon.until(answer)


def test_a_new_configuration_applies(daemon):
    daemon.reload("")
    daemon.receiver.send(heights_m=None)
    daemon.until(lambda: daemon.dropped("no_heights"))
    daemon.reload(HEIGHTS)
    assert takes_a_frame_without_heights(daemon)


def test_a_reload_keeps_the_window_and_the_link(daemon):
    daemon.reload("")
    before = daemon.feed()
    daemon.receiver.sender.wait_for_subscriber(0)
    daemon.reload("recording.enabled = true")
    assert not daemon.receiver.sender.wait_for_subscriber(0.3)
    after = daemon.feed()
    assert after["run"] == before["run"]
    assert after["window"]["frames"] > before["window"]["frames"]
    daemon.until(lambda: daemon.feed() and daemon.metric("recording_events_total", event="written"))
    assert daemon.logged("configuration reloaded")


@pytest.mark.parametrize(
    ("config", "named"),
    [
        ("window.max_age_s = -1", "window.max_age_s"),
        ("[window", "not valid TOML"),
        ('array.gains_file = "gone.csv"', "gone.csv"),
        ('security.secret_key = "gone.key_secret"', "security.secret_key"),
    ],
)
def test_a_bad_configuration_leaves_the_old_one_in_force(daemon, config, named):
    daemon.reload(HEIGHTS)
    refused = daemon.metric("config_reloads_total", outcome="refused")
    daemon.reload(config)
    assert daemon.metric("config_reloads_total", outcome="refused") == refused + 1
    assert daemon.metric("config_current") == 0
    assert named in daemon.logged("configuration refused", level="error")[-1]["why"]
    assert takes_a_frame_without_heights(daemon)
    daemon.reload(HEIGHTS)
    assert daemon.metric("config_current") == 1


def test_the_ships_sensors_can_be_added_and_a_port_in_use_is_refused(daemon):
    port = free_port()
    config = f'nmea.endpoints = ["udp://127.0.0.1:{port}"]'
    with socket.socket(type=socket.SOCK_DGRAM) as other:
        other.bind(("127.0.0.1", port))
        daemon.reload(config)
        assert daemon.metric("config_current") == 0
        assert daemon.metric("nmea_fresh") is None
    daemon.reload(config)
    with socket.socket(type=socket.SOCK_DGRAM) as sensor:
        sensor.sendto(b"$HEHDT,90.0,T*16\r\n", ("127.0.0.1", port))
    daemon.until(lambda: daemon.metric("nmea_events_total", event="accepted") == 1)
    daemon.reload("")
    assert daemon.metric("nmea_fresh") is None


def test_settings_that_need_a_restart_are_named(daemon):
    daemon.reload("history.max_age_days = 3")
    assert daemon.logged("take a restart", settings="history")


def test_the_receiver_can_be_changed(tmp_path):
    first = Receiver()
    daemon = Daemon(tmp_path, f'frames = "{first.endpoint}"', receiver=first, frames=[])
    with closing(Receiver()) as second, daemon:
        daemon.feed()
        daemon.reload(f'frames = "{second.endpoint}"')
        daemon.feed(second)
        assert daemon.metric("receiver_connected", endpoint=first.endpoint) is None
