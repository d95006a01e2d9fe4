import subprocess

import pytest

from ductwatch.adapters.storage.recording import write_recording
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
