from contextlib import closing

import numpy as np
import pytest

from ductwatch.adapters.messages.frame import Frame
from ductwatch.adapters.storage import write_queue
from ductwatch.adapters.storage.recording import read_recording
from ductwatch.adapters.storage.rolling_recording import Recorder
from tests.adapters.stored import START_S, eventually, full_disk

CAP_BYTES = 1_000_000


@pytest.fixture(autouse=True)
def _no_waiting(monkeypatch):
    monkeypatch.setattr(write_queue, "RETRY_S", 0.02)


def frame(seq, rows=16):
    samples = np.full((rows, 30), seq + 1j, np.complex64)
    return Frame(START_S + seq, "tx0", 3e9, samples, np.arange(1.0, 31.0), seq=seq, roll_deg=2.0)


def record(folder, seqs):
    with closing(Recorder(folder, CAP_BYTES)) as recorder:
        for seq in seqs:
            recorder.append(frame(seq))
        assert recorder.flush(60)
    return recorder


def recorded(folder):
    return [each for path in sorted(folder.glob("0*.frames")) for each in read_recording(path)]


def test_frames_read_back_in_order_across_restarts(tmp_path):
    record(tmp_path / "new", range(30))
    record(tmp_path / "new", range(30, 40))
    frames = recorded(tmp_path / "new")
    assert [each.seq for each in frames] == list(range(40))
    assert np.array_equal(frames[7].samples, frame(7).samples)
    assert frames[7].roll_deg == 2.0


def test_the_oldest_make_room_and_other_files_are_left_alone(tmp_path):
    kept = tmp_path / "front.frames"
    kept.write_bytes(bytes(2 * CAP_BYTES))
    record(tmp_path, range(200))
    recorder = record(tmp_path, range(200, 600))
    size = sum(path.stat().st_size for path in tmp_path.glob("0*"))
    seqs = [each.seq for each in recorded(tmp_path)]
    assert 0.85 * CAP_BYTES < size <= CAP_BYTES
    assert seqs == list(range(seqs[0], 600))
    assert recorder.counts["written"] == 400
    assert recorder.counts["deleted"] > 20
    assert kept.stat().st_size == 2 * CAP_BYTES


def test_a_full_disk_leaves_no_half_frame_and_loses_none(tmp_path):
    with closing(Recorder(tmp_path, CAP_BYTES)) as recorder:
        recorder.append(frame(0))
        assert recorder.flush()
        (first,) = tmp_path.iterdir()
        size = first.stat().st_size
        with full_disk(size + 100):
            recorder.append(frame(1, rows=32))
            eventually(lambda: recorder.counts["errors"] >= 3)
            assert not recorder.healthy
        assert recorder.flush()
    assert first.stat().st_size == size
    assert len(list(tmp_path.iterdir())) == 2
    assert [each.seq for each in recorded(tmp_path)] == [0, 1]


def test_renaming_the_open_file_keeps_it_and_begins_another(tmp_path):
    with closing(Recorder(tmp_path, CAP_BYTES)) as recorder:
        recorder.append(frame(0))
        assert recorder.flush()
        kept = next(tmp_path.iterdir()).rename(tmp_path / "front.frames")
        recorder.append(frame(1))
    assert [each.seq for each in read_recording(kept)] == [0]
    assert [each.seq for each in recorded(tmp_path)] == [1]
