import numpy as np

from ductwatch.adapters.simulator import Source, reference
from ductwatch.adapters.storage.recording import write_recording
from ductwatch.adapters.tables.gains import read_gains
from tests.daemon.offline.test_calibrate import errors_deg, simulated
from tests.daemon.offline.test_calibrate_ships import sailed
from tests.daemon.process import ductwatch


def test_the_command_writes_a_table_for_each_carrier_and_keeps_an_old_one(tmp_path):
    simulator = simulated(Source("other"), reference(), reference(frequency_hz=9.4e9))
    write_recording(tmp_path / "reference.frames", simulator.frames(20))
    command = "calibrate", "reference.frames", "--source", "reference"
    (tmp_path / "gains.csv").write_text("old")
    refused = ductwatch(*command, cwd=tmp_path)
    assert (refused.returncode, (tmp_path / "gains.csv").read_text()) == (1, "old")
    assert "--overwrite" in refused.stderr

    done = ductwatch(*command, "--overwrite", cwd=tmp_path, check=True)
    assert "9.4 GHz, 40 frames" in done.stdout
    assert "WARNING" not in done.stdout
    for frequency_hz in (3e9, 9.4e9):
        correction = read_gains(tmp_path / "gains.csv").correction(frequency_hz, 30)
        assert errors_deg(1 / correction, simulator.gains).max() < 1


def test_a_beacon_in_a_rough_sea_gives_a_sound_array_a_table_of_no_errors(tmp_path):
    rough = "--reference", "beacon", "--sea", "rough", "--seed", "3"
    ductwatch("simulate", "--output", "b.frames", *rough, cwd=tmp_path, check=True)
    placed = "--beacon", "--range-m", "1500", "--height-m", "2"
    ductwatch("calibrate", "b.frames", *placed, cwd=tmp_path, check=True)
    correction = read_gains(tmp_path / "gains.csv").correction(3e9, 30)
    assert correction.all()
    assert np.angle(correction, deg=True).std() < 2


def test_ships_in_several_recordings_give_a_table_and_too_few_give_none(tmp_path):
    frames = sailed()[1]
    write_recording(tmp_path / "a.frames", frames[:20])
    write_recording(tmp_path / "b.frames", frames[20:])
    refused = ductwatch("calibrate", "--ships", "a.frames", cwd=tmp_path)
    assert (refused.returncode, (tmp_path / "gains.csv").exists()) == (1, False)
    assert "it takes 12 ships" in refused.stderr

    done = ductwatch("calibrate", "--ships", "a.frames", "b.frames", cwd=tmp_path, check=True)
    assert "36 of 36 fit better" in done.stdout
    assert len(read_gains(tmp_path / "gains.csv").mounting.shades) == 1
