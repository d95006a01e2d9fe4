from dataclasses import replace

from ductwatch.adapters.messages.wire import encode_frame
from ductwatch.adapters.storage.recording import write_recording
from tests.adapters.sigmf.recordings import read
from tests.daemon.process import ductwatch
from tests.daemon.recorded import simulated


def test_recordings_are_joined_and_given_the_configured_heights(tmp_path):
    frames = simulated()
    write_recording(tmp_path / "a.frames", frames[:2])
    write_recording(tmp_path / "b.frames", [replace(f, heights_m=None) for f in frames[2:]])
    done = ductwatch("export", tmp_path, "-o", tmp_path / "sea.sigmf", "--heights-m", "1:30")
    assert (done.returncode, done.stdout) == (0, f"5 frames in {tmp_path}/sea.sigmf\n")
    assert list(map(encode_frame, read(tmp_path / "sea.sigmf"))) == list(map(encode_frame, frames))


def test_nothing_is_written_when_an_input_cannot_be_read(tmp_path):
    write_recording(tmp_path / "a.frames", simulated())
    done = ductwatch("export", tmp_path / "a.frames", tmp_path / "b.frames", "-o", tmp_path / "sea")
    assert done.returncode == 1
    assert "b.frames: No such file" in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["a.frames"]
