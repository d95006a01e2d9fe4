"""The real daemon on a ship that has only its weather."""

import json
import socket
import time
from pathlib import Path

import msgpack
import pytest

from ductwatch.daemon.simulation.demo import free_port
from tests.adapters.web.dashboard.browser import chromium
from tests.daemon.process import Daemon, ductwatch

LOG = Path(__file__).parents[2] / "fixtures" / "weather" / "navico-xdr.nmea"
WINDY = {"air_c": 21.0, "sea_c": 22.5, "humidity_percent": 60.0, "wind_m_per_s": 11.0}
QUICK_RADIO = "[coverage]\nfrequency_hz = 1.3e9\nmax_range_m = 60e3\nmax_height_m = 100\n"


def is_ok(update):
    return update["status"] == "ok"


def on_nmea(folder, *flags, config=""):
    """A daemon, and a function that plays the log to it."""
    port = free_port(kind=socket.SOCK_DGRAM)
    config += f'{QUICK_RADIO}[nmea]\nendpoints = ["udp://127.0.0.1:{port}"]\n'

    def play():
        with socket.socket(type=socket.SOCK_DGRAM) as talker:
            for line in LOG.read_bytes().splitlines(keepends=True)[:40]:
                talker.sendto(line, ("127.0.0.1", port))

    return Daemon(folder, config, *flags, frames=[], estimator=None), play


def test_nmea_alone_gives_updates_metrics_history_a_recording_and_coverage(tmp_path):
    config = f'frames = ["tcp://127.0.0.1:{free_port()}"]\n[recording]\nenabled = true\n'
    daemon, play = on_nmea(tmp_path, "--no-receiver", config=config)
    with daemon:
        assert "No weather has arrived" in daemon.update()["reason"]
        play()
        update = daemon.update(lambda u: is_ok(u) and "wind_m_per_s" in u["weather"]["readings"])
        assert update["evidence"] == ["weather"]
        assert update["time"] == pytest.approx(time.time(), abs=30)
        assert update["duct"]["evaporation_height_m"] == pytest.approx(17.2, abs=1)
        assert daemon.metric("duct_evaporation_height_meters") == pytest.approx(17.2, abs=1)
        assert daemon.metric("evidence") == daemon.metric("evidence", kind="weather") == 1
        assert daemon.metric("receiver_expected") == 0
        assert daemon.metric("weather_age_seconds") >= 0
        printed = ductwatch("coverage", "--config", daemon.config, "--http", daemon.http).stdout
        assert "from the weather alone" in printed and "90 %: " in printed
        assert daemon.stop() == 0
        assert {e["event"] for e in daemon.logged("", level="warning")} == {"estimate is weakened"}
    stored = ductwatch("history", "--state-dir", daemon.state, "--json").stdout.splitlines()
    replayed = ductwatch("replay", daemon.state, "--json").stdout.splitlines()
    assert json.loads(stored[-1])["duct"] == json.loads(replayed[-1])["duct"] == update["duct"]


def test_messages_with_no_samples_are_weather_and_are_judged_by_their_own_time(tmp_path):
    with Daemon(tmp_path, "no_receiver = true", estimator=None) as daemon:
        daemon.receiver.await_subscriber()

        def send(age_s, topic=(b"frame",), **weather):
            body = {"v": 1, "time": time.time() - age_s, "weather": WINDY | weather}
            daemon.receiver.sender.send_parts([*topic, msgpack.packb(body)])

        send(7200)
        daemon.until(lambda: daemon.dropped("late") == 1)
        assert daemon.update()["status"] == "waiting"
        send(300, topic=(b"level",))
        assert daemon.update(is_ok)["weather"]["age_s"] == pytest.approx(300, abs=30)
        send(0, topic=(), air_c=20.0)
        assert daemon.update(lambda u: u["weather"]["readings"]["air_c"] == 20)
        assert daemon.metric("frames_dropped_total") == 1
        assert daemon.metric("last_frame_timestamp_seconds") is None


@pytest.mark.slow
@pytest.mark.parametrize(("flags", "badge"), [(["--no-receiver"], "LIVE"), ([], "WAITING")])
def test_the_page_shows_the_weathers_coverage_and_says_whose_it_is(tmp_path, flags, badge):
    daemon, play = on_nmea(tmp_path, *flags, config=f'frames = ["tcp://127.0.0.1:{free_port()}"]\n')
    with daemon, chromium(tmp_path / "chromium") as page:
        page.open(daemon.http)
        page.until_shows("waiting for the " + ("weather" if flags else "receiver"), "#headline")
        play()
        page.until_shows("A target 10 m high is covered", "#reach")
        assert page.text("#badge") == badge
        assert "weather alone" in page.text("#headline" if flags else "#instead")
        assert "From the weather alone" in page.text("#coverage-panel")
        assert "the thermometer at 15 m" in page.text("#warnings")
        assert " s old" in page.text("#age")
        assert (page.count("#zones canvas"), page.count("#array-panel")) == (1, not flags)
        assert page.complaints() == []
