"""SIGHUP."""

import os
import shutil
import socket
from contextlib import closing

import pytest

from ductwatch.adapters.zeromq.curve import create_keys
from tests.adapters.specimens import HEIGHTS_M
from tests.daemon.process import Daemon, Receiver, ductwatch, free_port
from tests.daemon.service.sabotaged import PROGRAM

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


BUOY = '[[transmitters]]\nname = "tx0"\nlatitude_deg = 36.0\nlongitude_deg = 18.0\n'


def frames_after_reloading(daemon, first, second, between=lambda: None):
    """How many the window held before, and how many just after."""
    daemon.reload(first)
    while (before := daemon.feed()["window"]["frames"]) < 20:
        pass
    between()
    daemon.reload(second)
    return before, daemon.feed()["window"]["frames"]


@pytest.mark.parametrize(
    ("first", "second", "named"),
    [
        ("", "nmea.invert_heave = true", "nmea"),
        ("", "nmea.delay_s = 0.1", "nmea"),
        ("", "lever_arm.forward_m = 20", "lever_arm"),
        (BUOY, BUOY.replace("36.0", "36.2"), "transmitters"),
    ],
)
def test_a_reload_that_changes_the_corrections_empties_the_window(daemon, first, second, named):
    before, after = frames_after_reloading(daemon, first, second)
    assert after < before
    assert daemon.logged("window forgotten")[-1]["changed"] == named


def test_a_new_transmitter_keeps_the_window(daemon):
    before, after = frames_after_reloading(daemon, "", BUOY)
    assert after > before


@pytest.mark.parametrize(("phase_deg", "kept"), [(1, True), (2, False)])
def test_gains_rewritten_under_the_same_name_empty_the_window(daemon, tmp_path, phase_deg, kept):
    path = tmp_path / "gains.csv"

    def write(phase_deg):
        rows = [f"{n},0,{phase_deg * (n % 2)}" for n in range(len(HEIGHTS_M))]
        path.write_text("\n".join(["element,gain_db,phase_deg", *rows]))

    write(1)
    config = f'array.gains_file = "{path}"'
    before, after = frames_after_reloading(daemon, config, config, lambda: write(phase_deg))
    assert (after > before) == kept


@pytest.mark.parametrize(
    ("config", "named"),
    [
        ("window.max_age_s = -1", "window.max_age_s"),
        ("[window", "not valid TOML"),
        ('array.gains_file = "gone.csv"', "gone.csv"),
        ('security.secret_key = "gone.key_secret"', "security.secret_key"),
        pytest.param("kinds = " + "[" * 600 + "]" * 600, "nested too deeply", id="nested"),
        pytest.param("draws = " + "1" * 4400, "thousands of digits", id="digits"),
        pytest.param("#" * 200_000, "at most 128 kB", id="large"),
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


@pytest.mark.parametrize(("make", "why"), [(os.mkfifo, "a pipe"), (os.mkdir, "Is a directory")])
def test_something_else_in_the_files_place_is_refused(daemon, make, why):
    daemon.reload(HEIGHTS)
    daemon.config.unlink()
    make(daemon.config)
    daemon.reload()
    results = [ductwatch(command, "--config", daemon.config) for command in ("check", "run")]
    (os.rmdir if daemon.config.is_dir() else os.unlink)(daemon.config)
    assert why in daemon.logged("configuration refused")[-1]["why"]
    assert takes_a_frame_without_heights(daemon)
    assert [(each.returncode, why in each.stderr) for each in results] == [(2, True)] * 2


@pytest.mark.parametrize(
    "line",
    [
        'array.gains_file = "{}/pipe.key"',
        'security.secret_key = "{}/pipe.key"',
        'security.subscriber_keys = "{}"',
    ],
)
def test_a_pipe_that_the_configuration_names_is_refused(daemon, tmp_path, line):
    os.mkfifo(tmp_path / "pipe.key")
    daemon.reload(line.format(tmp_path))
    expected = f"{line.split()[0]}: {tmp_path}/pipe.key is a pipe, not a file"
    assert daemon.logged("configuration refused")[-1]["why"] == expected


def test_a_file_that_never_answers_is_given_up(tmp_path):
    (tmp_path / "impatient").touch()
    with Daemon(tmp_path, HEIGHTS, program=[*PROGRAM, tmp_path]) as daemon:
        daemon.config.unlink()
        os.mkfifo(daemon.config)
        with daemon.config.open("r+b", buffering=0):  # a writer that says nothing
            daemon.reload()
            assert "could not be read within" in daemon.logged("configuration refused")[-1]["why"]
            assert takes_a_frame_without_heights(daemon)
            assert daemon.stop() == 0


def test_an_unforeseen_failure_halfway_changes_nothing(tmp_path):
    first = Receiver()
    config = f'frames = "{first.endpoint}"\n{HEIGHTS}'
    with Daemon(
        tmp_path, config, receiver=first, frames=[], program=[*PROGRAM, tmp_path]
    ) as daemon:
        (tmp_path / "reload-raises").touch()
        daemon.reload(f'frames = "tcp://127.0.0.1:{free_port()}"\nrecording.enabled = true')
        assert daemon.logged("configuration refused", why="MemoryError()")
        assert daemon.metric("config_reloads_total", outcome="refused") == 1
        assert takes_a_frame_without_heights(daemon)
        assert daemon.metric("recording_healthy") is None


def test_a_failure_in_the_solvers_own_switch_does_not_end_the_daemon(tmp_path):
    with Daemon(tmp_path, HEIGHTS, program=[*PROGRAM, tmp_path]) as daemon:
        (tmp_path / "switch-raises").touch()
        daemon.reload()
        daemon.until(lambda: daemon.metric("faults_total", fault="solver_error"))
        assert takes_a_frame_without_heights(daemon)
        assert daemon.stop() == 0


def test_new_keys_are_refused_if_the_socket_could_not_be_bound_again(tmp_path):
    (folder := tmp_path / "run").mkdir()
    public, secret = create_keys(tmp_path / "ship")
    with Daemon(tmp_path, "", "--publish", f"ipc://{folder}/updates") as daemon:
        shutil.rmtree(folder)
        daemon.reload(f'security = {{ secret_key = "{secret}", subscriber_keys = "{public}" }}')
        assert f"{folder} is missing" in daemon.logged("configuration refused")[-1]["why"]
        assert daemon.stop() == 0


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
