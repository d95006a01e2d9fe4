"""Levels through the real daemon and the commands."""

import json
import time
from dataclasses import replace

import numpy as np
import pytest

from ductwatch.adapters import simulator as sim
from ductwatch.adapters.messages.level import Level
from ductwatch.adapters.nmea.geodesy import Position, destination
from ductwatch.adapters.storage.recording import read_recording
from ductwatch.daemon import api
from tests.adapters.pulses import noise
from tests.daemon.process import Daemon, ductwatch, free_endpoint
from tests.daemon.service.test_gnuradio import EXAMPLES
from tests.daemon.service.test_pulse_streams import RATE_HZ, flowgraph
from tests.scenarios.antennas import DUCTED, heard
from tests.scenarios.days import S_BAND_HZ

SHORE = Position(36.0, 18.0)
LINK = destination(SHORE, 70, 42e3)
ASHORE = f"""
site = {{ latitude_deg = {SHORE[0]}, longitude_deg = {SHORE[1]} }}
antennas = [{{ name = "roof", height_m = 25 }}]
recording.enabled = true
[[transmitters]]
name = "link"
latitude_deg = {LINK[0]}
longitude_deg = {LINK[1]}
height_m = 20
eirp_dbm = 70
"""


@pytest.mark.slow
def test_a_receiver_on_shore_gets_an_estimate_and_every_loss_is_counted(tmp_path):
    with Daemon(tmp_path, ASHORE, estimator=None) as daemon:
        sender, seqs = daemon.receiver.sender, iter(range(10**6))
        daemon.receiver.await_subscriber()

        def send(**changes):
            level = Level(time.time(), "link", S_BAND_HZ, "roof", level_dbm=-58.0, seq=next(seqs))
            sender.send(level := level._replace(**changes))
            return level

        sender.send(send())
        next(seqs), next(seqs)
        send(antenna="cellar")
        send(frequency_hz=1.0)
        update = daemon.until(lambda: send() and daemon.update(lambda u: u["status"] == "ok", 0.2))
        (source,) = update["sources"]
        assert (update["evidence"], source["state"]) == (["levels"], "used")
        assert source["range_m"] == pytest.approx(42e3, abs=2)
        assert update["duct"]["probability"]["none"] < 0.01  # it is 7 dB over free space
        for reason, count in {
            "duplicate": 1,
            "seq_gap": 2,
            "no_heights": 1,
            "out_of_range": 1,
        }.items():
            assert daemon.metric("levels_dropped_total", reason=reason) == count
        sent = next(seqs) - 1
        daemon.until(lambda: daemon.metric("levels_received_total") == sent)
        assert daemon.metric("frames_received_total") == daemon.metric("frames_dropped_total") == 0
        assert daemon.stop() == 0
    (recording,) = (daemon.state / "recordings").glob("*.frames")
    first = next(read_recording(recording))
    assert (first.height_m, first.source_height_m, first.eirp_dbm) == (25, 20, 70)


@pytest.mark.slow
def test_one_channel_of_gnu_radio_gives_the_levels_of_radars(tmp_path):
    samples = noise(round(30 * RATE_HZ), 1)
    for number, (interval, peak_db) in enumerate({83: 50, 100: 44, 125: 56}.items()):
        pulses = np.arange(-15, 16)
        for turn in range(12):
            places = 20_000 + 70_000 * number + 250_000 * turn + interval * pulses
            samples[places, 0] += 10 ** ((peak_db - 0.2 * pulses**2) / 20) * np.exp(1j * pulses**3)
    config = (EXAMPLES / "one_channel.toml").read_text().replace("20e6", str(RATE_HZ))
    endpoint = free_endpoint()
    with (
        Daemon(tmp_path, config, frames=[endpoint], estimator=None) as daemon,
        flowgraph(tmp_path, EXAMPLES / "publish_pulses.py", samples, RATE_HZ, endpoint),
    ):
        update = daemon.update(lambda u: sum(each["levels"] > 1 for each in u["sources"]) == 3)
    # So slow a stream has pulses too long for a marine radar's, so their power is not known.
    assert sorted(source["level_db"] for source in update["sources"]) == pytest.approx(
        [44, 50, 56], abs=1
    )


def test_a_simulated_run_saved_as_path_loss_gives_the_ducts_height_and_a_plot(tmp_path):
    run = "--levels-only --opening-m 3e3 45e3 --duration 8400 --interval 20 --duct evaporation:18"
    assert not ductwatch("simulate", *run.split(), "--output", tmp_path / "run.csv").returncode
    assert "path_loss_db" in (tmp_path / "run.csv").read_text().partition("\n")[0]
    flags = "--effort", "0.2", "--json", "--plot", tmp_path / "fit.svg"
    update = json.loads(ductwatch("invert", tmp_path / "run.csv", *flags).stdout)
    assert update["duct"]["evaporation_height_m"] == pytest.approx(18, rel=0.25)
    assert min(update["levels"][0]["range_m"]) < 3300
    drawn = (tmp_path / "fit.svg").read_text()
    assert all(words in drawn for words in ("Measured", "Standard air", "3.00 GHz, 32 m up"))


def test_replay_takes_ranges_and_weather_from_the_ships_log(tmp_path):
    run = "--levels-only --ships 5 --frequency-hz 3e9 --interval 10 --duration 100 --layer 90,70,30"
    files = "--output", tmp_path / "sea.frames", "--nmea", tmp_path / "sea.nmea"
    assert not ductwatch("simulate", *run.split(), "--report-weather", "nmea", *files).returncode
    levels = list(read_recording(files[1]))
    assert not any(level.range_m for level in levels)
    for command in ("replay", "invert"):
        done = ductwatch(command, files[1], *files[2:], "--effort", "0.02", "--json")
        last = json.loads(done.stdout.splitlines()[-1])
        assert last["evidence"] == ["levels", "weather"]
        assert last["window"]["levels"] > 0.95 * len(levels)  # but for those of a match that fell
        assert sum(source["target"] is not None for source in last["sources"]) >= 4


@pytest.mark.slow
def test_the_api_inverts_levels():
    update = api.invert_levels(heard(), DUCTED.reading, draws=3)
    assert (update["duct"]["kind"], len(update["profile"]["draws"])) == ("trilinear", 3)
    assert update["evidence"] == ["levels", "weather"]


@pytest.mark.parametrize(
    ("levels", "problem"),
    [
        ([], "no levels"),
        ([{"time": 0}], "only Level"),
        ([Level(0.0, "s", 3e9, "a", level_dbm=-50.0)], "height_m"),
        ([Level(0.0, "s", 3.0, "a", 10.0, -50.0)], "frequency_hz"),
    ],
)
def test_the_api_names_what_is_wrong(levels, problem):
    with pytest.raises(ValueError, match=problem):
        api.invert_levels(levels)


def test_the_simulators_levels_are_the_same_for_the_same_seed():
    scenario = sim.Scenario(DUCTED, sim.radars(2), antennas=replace(sim.Antennas(), interval_s=5))
    once, again, other = (list(sim.Simulator(scenario, seed).levels(10)) for seed in (1, 1, 2))
    assert once == again != other and [level.seq for level in once] == list(range(20))
