import subprocess

import pytest
import tomli_w

from ductwatch.adapters.simulator import SEAS, Air, Scenario, Sensor, Ship, Simulator, transmitters
from ductwatch.adapters.storage.recording import write_recording
from ductwatch.daemon.simulation.scenario import matching_settings
from tests.daemon.process import DUCTWATCH, Daemon
from tests.daemon.recorded import DUCT, near, parameters, results, simulated


def test_a_folder_or_several_files_play_as_one_recording(tmp_path):
    frames = simulated(until_s=12.0)
    write_recording(tmp_path / "whole", frames)
    write_recording(tmp_path / "02.frames", frames[7:])
    write_recording(tmp_path / "01.frames", frames[:7])
    whole, _ = results("replay", tmp_path / "whole")
    assert [update["time"] for update in whole] == [frame.time for frame in frames]
    assert parameters(whole[-1]) == near(DUCT)
    (tmp_path / "01b.frames").write_text("damaged")
    parts, errors = results("replay", tmp_path, status=1)
    assert [update["duct"] for update in parts] == [update["duct"] for update in whole]
    assert "01b.frames is not a recording" in errors


@pytest.mark.parametrize("command", ["invert", "replay"])
def test_an_nmea_log_gives_the_frames_their_attitude_if_it_is_of_their_time(tmp_path, command):
    sources = transmitters(samples=64, snr_db=10, start_s=2)
    scenario = Scenario(
        Air.trilinear(*DUCT), sources, ship=Ship(SEAS["moderate"]), sensor=Sensor("nmea")
    )
    simulator, frames, log = Simulator(scenario), tmp_path / "sea.frames", tmp_path / "ship.log"
    events = list(simulator.events(12))
    write_recording(frames, [event for _, event in events if not isinstance(event, bytes)])
    log.write_bytes(b"".join(event for _, event in events if isinstance(event, bytes)))
    config = tmp_path / "ship.toml"
    config.write_text(tomli_w.dumps(matching_settings(simulator)))
    updates, errors = results(command, frames, "--nmea", log, "--config", config)
    assert (parameters(updates[-1]), errors) == (near(DUCT), "")
    assert updates[-1]["motion"]["attitude"]
    log.write_bytes(b"1700000000.5 $GPHDT,90.00,T*3C")
    errors = results(command, frames, "--nmea", log, status=1)[1]
    assert f"{log} has nothing at the time of {frames}: it runs from 2023-11-14" in errors


def test_a_closed_pipe_ends_it_quietly(tmp_path):
    write_recording(tmp_path / "sea.frames", simulated())
    command = [*DUCTWATCH, "replay", tmp_path / "sea.frames", "--estimator", "alg2"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert process.stderr.read() == b""
    assert process.returncode == 0


def test_it_reproduces_what_the_daemon_published(tmp_path):
    with Daemon(tmp_path, "recording.enabled = true") as daemon:
        for _ in range(15):
            daemon.feed()
        last = daemon.receiver.send()
        published = daemon.update(lambda update: update["time"] == last.time)
        assert daemon.stop() == 0
    replayed = results("replay", daemon.state, "--config", daemon.config)[0][-1]
    assert replayed["time"] == last.time
    assert replayed["window"]["frames"] == published["window"]["frames"]
    # Where a warm solve stops in its valley depends on how the frames were grouped on the way.
    assert parameters(replayed) == pytest.approx(parameters(published), rel=0.1)
