import sys
from dataclasses import fields, replace

import numpy as np
import pytest
import sigmf

from ductwatch.adapters.errors import InputError, UsageError
from ductwatch.adapters.messages.frame import Frame
from ductwatch.adapters.messages.wire import encode_frame
from ductwatch.adapters.sigmf.writer import write_sigmf
from ductwatch.solver.air.weather import WeatherReading
from ductwatch.solver.looks.mounting import Mounting
from ductwatch.solver.radars.targets import Target
from tests.adapters.pulses import noise
from tests.adapters.sigmf.recordings import HEIGHTS_M, SAMPLES, joined, read

FULL = Frame(
    1.75e9 + 1 / 3, 'bøye "7"\n', 3e9 + 0.25, SAMPLES[:100], HEIGHTS_M / 3, 2**64 - 1,
    1.1, -2.2, 0.3, 359.9, 41e3, 17.5, 97.0, -90.5, WeatherReading(20, 21, 60, 7, 1010, 12, 18),
    sample_rate_hz=20e6, heading_deg=271.5, position=(36.0, 18.0),
    mounting=Mounting(np.zeros((2, 8))), phase_groups=(3, 3, 1, 1, 2, 2, 0, 0),
    targets=(Target("257000001", 12.5, 31e3, 80.0, 'MØRE "2"'), Target("ttm-4", 0.0, 9e3)),
)  # fmt: skip
FRAMES = [
    FULL,
    replace(FULL, time=1.7e9, samples=SAMPLES[100:101], seq=0, roll_deg=0.0),
    Frame(0.0, "", 9.4e9, SAMPLES[101:105]),
    Frame(1.0, None, 9.4e9, SAMPLES[105:110], sample_rate_hz=1e6, targets=()),
    Frame(2.5e11, "tx", 3e9, SAMPLES[110:], HEIGHTS_M),
]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["out.sigmf", "out.sigmf-meta", "out.v2"])
def test_everything_comes_back_and_the_package_accepts_it(tmp_path, name):
    assert all(getattr(FULL, field.name) is not None for field in fields(Frame))
    assert write_sigmf(tmp_path / name, FRAMES) == 5
    path = next(path for path in tmp_path.iterdir() if path.suffix != ".sigmf-data")
    other_settings = {"heights_m": HEIGHTS_M + 1, "origin_height_m": 9.0, "converter_hz": 1e9}
    assert list(map(encode_frame, read(path, **other_settings))) == list(map(encode_frame, FRAMES))
    recording = sigmf.fromfile(path)  # which checks the hash
    recording.validate()
    np.testing.assert_array_equal(recording.read_samples(), joined(FRAMES))
    assert recording.get_captures()[0]["core:datetime"] == "2025-06-15T15:06:40.333333Z"


@pytest.mark.parametrize("name", ["out.sigmf", "out"])
@pytest.mark.parametrize(
    ("frames", "problem"),
    [([], "no frames"), ([FULL, Frame(0.0, "", 3e9, np.ones((1, 9), "c8"))], "frame 2 has 9")],
)
def test_a_failure_leaves_the_old_files_as_they_were(tmp_path, name, frames, problem):
    write_sigmf(tmp_path / name, FRAMES)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(InputError, match="already exists"):
        write_sigmf(tmp_path / name, FRAMES[:1])
    with pytest.raises(InputError, match=problem):
        write_sigmf(tmp_path / name, frames, overwrite=True)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize("scale", [1e-6, 1.0, 3e4])
@pytest.mark.parametrize("whole", [False, True])
def test_the_magnitudes_of_two_elements_come_back(tmp_path, scale, whole):
    magnitudes = scale * (abs(noise(5000, 2) + 3) * 100).round(0 if whole else 6)
    write_sigmf(tmp_path / "out", [Frame(0.0, "tx", 3e9, magnitudes.astype(np.complex64))])
    np.testing.assert_array_equal(joined(read(tmp_path / "out.sigmf-meta")), magnitudes)


def test_an_unusable_aid_in_a_file_is_left_out_and_named(tmp_path):
    write_sigmf(tmp_path / "out", [FULL])
    meta = tmp_path / "out.sigmf-meta"
    meta.write_text(meta.read_text().replace('"air_c": 20.0', '"air_c": "mild"'))
    (frame,) = read(meta)
    assert (frame.eirp_dbm, frame.weather) == (97, replace(FULL.weather, air_c=None))
    assert frame.left_out == (("weather.air_c", "must be a number, not str"),)


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "sigmf", None)
    with pytest.raises(UsageError, match=r"ductwatch\[sigmf\]"):
        write_sigmf(tmp_path / "out", FRAMES)
