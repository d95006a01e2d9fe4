import time

import numpy as np
import pytest

from tests.daemon.commands.listeners import while_sending
from tests.daemon.process import ductwatch, free_endpoint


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
    assert "their level counts only with unit_dbm" in result.stdout
    assert "weather: air_c 26.5, sea_c 27.5, humidity_percent 75" in result.stdout
    assert "puts the evaporation duct at 14 m" in result.stdout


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
    for words in ("frequency_hz: 3000", "array.heights_m", "zero", "duplicate", "lost", "bearing"):
        assert words in problems


def test_an_absent_receiver_is_told_from_a_silent_one():
    absent = ductwatch("check", "--listen", 0.2, "--frames", free_endpoint())
    silent = while_sending(lambda *_: None, "check", "--listen", 1)
    assert (absent.returncode, silent.returncode) == (1, 1)
    assert "nothing answers" in absent.stdout
    assert "connected, but nothing came" in silent.stdout
