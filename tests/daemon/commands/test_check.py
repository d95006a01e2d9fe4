import re
import socket
import time
from pathlib import Path

import numpy as np
import pytest

from ductwatch.adapters.messages.level import Level
from ductwatch.adapters.simulator.nmea import sentence
from tests.adapters.nmea.vessels import ais, position_report
from tests.daemon.commands.listeners import while_sending
from tests.daemon.process import ductwatch, free_endpoint, free_port

SEAPATH = (Path(__file__).parents[2] / "fixtures/nmea/seapath.nmea").read_bytes()
BRIDGE = b"".join(SEAPATH.splitlines(keepends=True)[:2]) + sentence("GPZDA,120000,01,01,2026,,")


def test_a_configuration_is_judged_without_opening_a_socket(tmp_path):
    assert ductwatch("check").stdout == "The configuration is valid.\n"
    (tmp_path / "open.toml").write_text('publish = "tcp://0.0.0.0:5602"')
    result = ductwatch("check", "--config", tmp_path / "open.toml")
    assert (result.returncode, result.stdout) == (2, "")
    assert "security.allow_insecure" in result.stderr


@pytest.mark.slow
def test_a_good_feed_with_an_offset_clock_is_described():
    def send(receiver, _):
        receiver.send(time=time.time() - 3600, source=f"\x1b[{receiver.seq % 2}m")

    result = while_sending(send, "check", "--listen", 3.5)
    assert result.returncode == 0, result.stdout
    assert r"30 elements by 1 samples at 3 GHz; sources: \x1b[0m, \x1b[1m" in result.stdout
    assert "note: timestamps are 360" in result.stdout
    assert "have no roll or pitch" in result.stdout


def test_levels_and_weather_are_described_and_are_never_a_problem():
    def send(receiver, _):
        weather = {"air_c": 26.5, "sea_c": 27.5, "humidity_percent": 75, "wind_m_per_s": -1}
        receiver.send(weather=weather, eirp_dbm=97.0)

    result = while_sending(send, "check", "--listen", 1.5)
    assert result.returncode == 0, result.stdout
    assert "weather.wind_m_per_s is left out: -1.0 is not between 0 and 75" in result.stdout
    assert "eirp_dbm, which counts only with unit_dbm" in result.stdout
    assert "weather: air_c 26.5, sea_c 27.5, humidity_percent 75" in result.stdout
    assert "puts the evaporation duct at 13 m" in result.stdout


def test_a_feed_of_levels_alone_is_described():
    def send(receiver, _):
        receiver.sender.send(Level(time.time(), "link", 3e9, "roof", 25.0, -60.0, range_m=4e4))

    result = while_sending(send, "check", "--listen", 1.5)
    assert result.returncode == 0, result.stdout
    assert re.search(r"(\d+) of \1 levels usable.* 1 antenna\(s\); sources: link", result.stdout)


def test_each_problem_of_a_bad_feed_is_named():
    def send(receiver, _):
        receiver.send(frequency_hz=3000.0)
        receiver.send(heights_m=None)
        receiver.send(samples=np.zeros((1, 30)))
        receiver.sender.send(receiver.send(roll_deg=1.0))
        receiver.seq += 5

    result = while_sending(send, "check", "--listen", 1.5)
    assert result.returncode == 1
    problems = "\n".join(line for line in result.stdout.splitlines() if "problem: " in line)
    for words in ("frequency_hz: 3000", "array.heights_m", "zero", "duplicate", "lost"):
        assert words in problems
    assert re.search("note: .*bearings are sought from the roll", result.stdout)


def test_an_absent_receiver_is_told_from_a_silent_one():
    absent = ductwatch("check", "--listen", 0.2, "--frames", free_endpoint())
    silent = while_sending(lambda *_: None, "check", "--listen", 1)
    assert (absent.returncode, silent.returncode) == (1, 1)
    assert "nothing answers" in absent.stdout
    assert "connected, but nothing came" in silent.stdout


def with_nmea(folder, datagram, frame, nmea=""):
    """`check` while frames with these fields come, or none. The instruments start late."""
    port, config, first_s = free_port(), folder / "ship.toml", []
    config.write_text(f"""
        transmitters = [{{name = "tx", latitude_deg = 36.5, longitude_deg = 18.4}}]
        nmea.endpoints = ["udp://127.0.0.1:{port}"]
        {nmea}
    """)

    def send(receiver, _):
        first_s.append(time.monotonic())
        if frame is not None:
            receiver.send(**{"source": "tx"} | frame)
        if time.monotonic() > first_s[0] + 0.3:
            instruments.sendto(datagram, ("127.0.0.1", port))

    with socket.socket(type=socket.SOCK_DGRAM) as instruments:
        return while_sending(send, "check", "--config", config, "--listen", 2)


def test_sentences_are_listed_even_when_no_frames_come(tmp_path):
    text = with_nmea(tmp_path, SEAPATH + sentence("SDDPT,40,0"), None).stdout
    assert "no frames" in text
    assert "last roll 2.5, pitch -1.25, heading 90, heave -0.4" in text
    assert re.search(r"heard SDDPT from 127.0.0.1:\d+ on udp:.*: \d+ ignored", text)
    assert re.search("following PSXN from .* for roll, pitch, heave, heading", text)
    assert "no attitude" not in text


@pytest.mark.parametrize(
    ("datagram", "frame", "nmea", "problem"),
    [
        (SEAPATH, {}, "", None),
        (BRIDGE, {}, "", "no attitude"),
        (b"\xf3\x80", {}, "", "no attitude"),
        (sentence("PSXN,23,1,1,1,1") + sentence("PSXN,20,2,2,2,2"), {}, "", "no attitude"),
        (BRIDGE, {"roll_deg": 1.0, "pitch_deg": 0.0}, "", None),
        (BRIDGE, {}, 'nmea.sentences = ["GGA", "HDT"]', None),
        (sentence("YXMTW,18,C"), {}, "", None),
        (sentence("YXMTW,18,C"), {}, 'nmea.sentences = ["TSS1", "MTW"]', "no attitude"),
        (BRIDGE + sentence("GPHDT,100,T"), {"roll_deg": 1.0}, "", "as if two instruments"),
    ],
    ids=["good", "none", "noise", "invalid", "own", "still", "weather", "listed", "twins"],
)
def test_attitude_must_come_only_where_the_frames_need_it(tmp_path, datagram, frame, nmea, problem):
    result = with_nmea(tmp_path, datagram, frame, nmea)
    assert result.returncode == bool(problem), result.stdout
    assert problem is None or re.search(f"problem: .*{problem}", result.stdout)


ALBA = position_report(36.4, 18.4) + ais(type=24, partno=0, shipname="ALBA")


@pytest.mark.parametrize(
    ("datagram", "nmea", "note"),
    [
        (SEAPATH + ALBA, "", "1 target(s), the nearest: ALBA at 22.2 km, 0.0 degrees true"),
        (SEAPATH + ALBA, 'nmea.sentences = ["PSXN", "GGA"]', "targets arrive in VDM, which"),
        (SEAPATH, "", "no targets came"),
        (SEAPATH.partition(b"\n")[2] + ALBA, "", "1 target(s) need the ship's position"),
    ],
    ids=["listed", "unlisted", "none", "no position"],
)
def test_pulses_and_targets_are_described_and_are_no_problem(tmp_path, datagram, nmea, note):
    result = with_nmea(tmp_path, datagram, {"source": None, "sample_rate_hz": 2e7}, nmea)
    assert result.returncode == 0, result.stdout
    assert re.search(r"GHz; \d+ unnamed pulses\n", result.stdout)
    assert f"note: {note}" in result.stdout
    assert "bearing" not in result.stdout


def test_a_port_that_the_daemon_holds_is_left_to_it(tmp_path):
    with socket.socket(type=socket.SOCK_DGRAM) as daemon:
        daemon.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        daemon.bind(("127.0.0.1", 0))
        config = tmp_path / "ship.toml"
        config.write_text(f'nmea.endpoints = ["udp://127.0.0.1:{daemon.getsockname()[1]}"]')
        result = while_sending(lambda r, _: r.send(), "check", "--config", config, "--listen", 1)
    assert result.returncode == 0
    assert "is the daemon using it?" in result.stdout
