import signal

from ductwatch.adapters.storage.recording import read_recording
from tests.adapters.specimens import HEIGHTS_M
from tests.daemon.commands.listeners import while_sending
from tests.daemon.process import ductwatch, free_endpoint


def test_good_frames_are_kept_with_the_configured_heights(tmp_path):
    (tmp_path / "ship.toml").write_text(f"array.heights_m = {HEIGHTS_M.tolist()}")
    path = tmp_path / "noon.frames"

    def send(receiver, _):
        receiver.sender.send_parts([b"frame", b"\xc1"])
        receiver.send(heights_m=None)

    result = while_sending(send, "record", path, "--count", 20, "--config", tmp_path / "ship.toml")
    assert (result.returncode, result.stdout) == (0, f"{path}: 20 frames; left out: 20 malformed\n")
    frames = list(read_recording(path))
    assert [frame.seq for frame in frames] == list(range(1, 21))
    assert frames[0].heights_m.tolist() == HEIGHTS_M.tolist()


def test_ctrl_c_keeps_what_was_recorded(tmp_path):
    path = tmp_path / "noon.frames"
    interrupted = []

    def send(receiver, process):
        receiver.send()
        if path.stat().st_size and not interrupted:
            interrupted.append(process.send_signal(signal.SIGINT))

    result = while_sending(send, "record", path)
    assert result.returncode == 0
    assert result.stdout == f"{path}: {len(list(read_recording(path)))} frames\n"


def test_no_file_is_replaced_and_no_empty_one_left(tmp_path):
    path = tmp_path / "noon.frames"
    flags = ["--frames", free_endpoint(), "--duration", 0.2]
    silent = ductwatch("record", path, *flags)
    assert (silent.returncode, path.exists()) == (1, False)
    assert "no frames came" in silent.stderr
    path.write_text("precious")
    assert "already exists" in ductwatch("record", path, *flags).stderr
    assert path.read_text() == "precious"
