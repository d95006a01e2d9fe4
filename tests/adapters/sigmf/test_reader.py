import numpy as np
import pytest
import sigmf
from structlog.testing import capture_logs

from ductwatch.adapters.errors import InputError
from ductwatch.adapters.stream import Blocking
from tests.adapters.pulses import add_pulses, field, noise, spans
from tests.adapters.sigmf.recordings import (
    GEOMETRY,
    HEIGHTS_M,
    SAMPLES,
    joined,
    points,
    read,
    write,
)

TYPES = {"cf32_le": "<f4", "cf32_be": ">f4", "cf64_le": "<f8", "ci32_le": "<i4", "ci16_le": "<i2"}
TYPES |= {"ci16_be": ">i2", "cu32_be": ">u4", "cu16_le": "<u2", "ci8": "i1", "cu8": "u1"}

GROUPS = "ductwatch:phase_groups"


@pytest.fixture
def base(tmp_path):
    return tmp_path / "array"


@pytest.mark.parametrize(("datatype", "component"), TYPES.items())
def test_each_type_is_read_as_the_sigmf_package_reads_it(base, datatype, component):
    kind, parts = np.dtype(component), SAMPLES.view("<f4").astype(float)
    if kind.kind != "f":
        step = 2.0 ** (1 - 8 * kind.itemsize)
        parts = np.floor((parts + 1) / step) if kind.kind == "u" else np.round(parts / step)
    path = write(base, parts.astype(kind), {"core:datatype": datatype, "core:num_channels": 8})
    samples = joined(read(path))
    np.testing.assert_allclose(samples, SAMPLES, atol=0.006)
    off_centre = (1 + 1j) * step / 2 if kind.kind == "u" else 0  # the package takes 128 for 0
    np.testing.assert_allclose(samples - off_centre, sigmf.fromfile(path).read_samples(), atol=1e-6)


@pytest.mark.parametrize(
    ("datatype", "component"), [("cu8", "u1"), ("cu16_le", "<u2"), ("cu32_be", ">u4")]
)
def test_unsigned_samples_are_centred_on_their_true_middle(base, datatype, component):
    below = np.iinfo(component).max // 2
    parts = np.tile([[below], [below + 1]], (32, 16)).astype(component)
    samples = joined(read(write(base, parts, {"core:datatype": datatype, "core:num_channels": 8})))
    assert samples.all()
    np.testing.assert_array_equal(samples[::2], -samples[1::2])


def test_one_channel_is_read_once_its_height_is_given(base):
    path = write(base, about={"core:num_channels": None})
    assert {frame.elements for frame in read(path, heights_m=np.array([25.0]))} == {1}


def test_captures_set_time_and_frequency_and_no_frame_spans_two(base):
    captures = [
        {"core:datetime": "2025-01-01T00:00:00.123456789Z"},
        {"core:sample_start": 100, "core:global_index": 5100, "core:frequency": None},
        {"core:sample_start": 180, "spatial:calibration": {"caltype": "tone"}},
        {"core:sample_start": 250, "core:frequency": 4e9, "core:datetime": "2025-01-01T00:01:00"},
    ]
    frames = read(write(base, captures=captures))
    np.testing.assert_array_equal(joined(frames), SAMPLES[np.r_[0:64, 100:164, 250:256]])
    assert [frame.frequency_hz for frame in frames] == [3e9, 3e9, 4e9]
    times = [frame.time - 1735689600 for frame in frames]
    assert times == pytest.approx([0.123456 + 0.0315, 5.223456 + 0.0315, 60], abs=1e-5)


def test_a_later_part_of_a_split_recording_counts_from_its_offset(base):
    path = write(base, about={"core:offset": 5000}, captures=[{"core:sample_start": 5000}])
    np.testing.assert_array_equal(joined(read(path)), SAMPLES)


def test_headers_and_a_trailer_are_stepped_over(base):
    captures = [{"core:header_bytes": 5}, {"core:sample_start": 128, "core:header_bytes": 3}]
    path = write(base, about={"core:dataset": "raw", "core:trailing_bytes": 2}, captures=captures)
    halves = SAMPLES[:128].tobytes(), SAMPLES[128:].tobytes()
    base.with_name("raw").write_bytes(b"12345" + halves[0] + b"123" + halves[1] + b"12")
    np.testing.assert_array_equal(joined(read(path)), SAMPLES)


def test_a_recording_that_is_cut_off_is_read_up_to_the_cut(base):
    path = write(base, captures=[{}, {"core:sample_start": 192}])
    base.with_suffix(".sigmf-data").write_bytes(SAMPLES.tobytes()[: 64 * 130 + 3])
    with capture_logs() as logs:
        np.testing.assert_array_equal(joined(read(path)), SAMPLES[:128])
    assert "cut off" in logs[0]["event"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_metadata_from_a_windows_editor_is_read(base, encoding):
    path = write(base)
    path.write_text(path.read_text(), encoding)
    assert len(read(base.with_suffix(".sigmf-data"))) == 4


def test_a_code_page_that_breaks_the_json_is_named(base):
    path = write(base, about={"core:description": "?"})
    path.write_text(path.read_text().replace("?", "表示"), "cp932")
    with pytest.raises(InputError, match="not UTF-8"):
        read(path)


def test_settings_fill_in_what_the_file_leaves_out(base):
    path = write(base, about={"core:sample_rate": None}, captures=[{"core:frequency": None}])
    frames = read(path, frequency_hz=5e9, sample_rate_hz=64.0)
    assert (frames[0].frequency_hz, frames[1].time - frames[0].time) == (5e9, 1)
    assert frames[0].heights_m is None


def test_sources_are_split_by_their_offsets(base):
    tone = np.exp(2j * np.pi * 0.25 * np.arange(256))[:, None] * SAMPLES[0]
    blocking = Blocking(64, offsets_hz={"up": 250.0, "down": -250.0}, bandwidth_hz=400.0)
    up, down = read(write(base, tone.astype("<c8")), blocking=blocking)
    assert np.linalg.norm(down.samples) < 1e-4 * np.linalg.norm(up.samples)
    with capture_logs() as logs:
        assert read(write(base, SAMPLES[:100]), blocking=blocking) == []
    assert (logs[0]["samples"], logs[0]["needed"]) == (100, 205)


@pytest.mark.parametrize(
    ("z_m", "changes"),
    [
        (HEIGHTS_M, {}),
        (HEIGHTS_M - 5.5, {"origin_height_m": 5.5}),
        (HEIGHTS_M - 5.5, {"heights_m": HEIGHTS_M}),
    ],
)
def test_heights_come_from_the_geometry_and_the_height_of_its_origin(base, z_m, changes):
    with capture_logs() as logs:
        frames = read(write(base, captures=[{GEOMETRY: points(z_m)}]), **changes)
    np.testing.assert_array_equal(frames[-1].heights_m, HEIGHTS_M)
    assert ["waterline" in log["event"] for log in logs] == ([] if changes else [True])


def test_geometry_that_contradicts_the_configured_heights_is_refused(base):
    with pytest.raises(InputError, match="different arrays"):
        read(write(base, captures=[{GEOMETRY: points(HEIGHTS_M)}]), heights_m=HEIGHTS_M[::-1])


@pytest.mark.parametrize(
    ("about", "captures", "problem"),
    [
        ({"core:datatype": "rf32_le"}, [{}], "core:datatype is 'rf32_le'.*some are negative"),
        ({GROUPS: [0, 1]}, [{}], "phase_groups has 2 numbers for the array's 8 channels"),
        ({GROUPS: [0.5] * 8}, [{}], r"phase_groups\[0\]: .*valid integer"),
        ({"core:datatype": "ci16"}, [{}], "byte order"),
        ({"core:datatype": None}, [{}], "core:datatype: Field required"),
        ({"core:num_channels": None}, [{}], "1 channel.*sigmf-collection"),
        ({"core:sample_rate": "fast"}, [{}], "core:sample_rate"),
        ({"core:sample_rate": 0}, [{}], "core:sample_rate: .* greater than 0"),
        ({"ductwatch:origin_height_m": True}, [{}], "origin_height_m: .* must be a number"),
        ({"core:sha512": "00"}, [{}], "sha512 does not match"),
        ({"core:dataset": "../other"}, [{}], "outside its folder"),
        ({"core:dataset": "other"}, [{}], "other is missing"),
        ({"spatial:num_elements": 16}, [{}], "spatial:num_elements is 16"),
        ({"core:extensions": [{"name": "ductwatch", "version": "2.0.0"}]}, [{}], "version 2.0.0"),
        ({}, [{"core:frequency": None}], "--frequency-hz"),
        ({}, [{"core:datetime": "noon"}], r"captures\[0\] core:datetime"),
        ({}, [{"core:sample_start": 9}, {}], "not in order"),
        ({}, [{GEOMETRY: points(HEIGHTS_M - 2)}], "--origin-height-m"),
        ({}, [{GEOMETRY: points(HEIGHTS_M[:5])}], "5 points for 8 channels"),
        ({}, [{GEOMETRY: [{"point": [0, y, 0]} for y in range(8)]}], "vertical line"),
    ],
)
def test_what_cannot_be_used_is_explained(base, about, captures, problem):
    with pytest.raises(InputError, match=problem) as error:
        read(write(base, about=about, captures=captures))
    assert str(error.value).startswith(str(base))


@pytest.mark.parametrize(
    ("datatype", "kind", "full_scale"),
    [("rf32_le", "<f4", 1), ("rf64_be", ">f8", 1), ("ri16_le", "<i2", 2**15), ("ru8", "u1", 256),
     ("cf32_le", "<c8", 1)],
)  # fmt: skip
def test_magnitudes_stay_real_whatever_their_type_and_phase_offset(
    base, datatype, kind, full_scale
):
    values = (50 * abs(SAMPLES)).astype(kind)
    path = write(base, values, {"core:datatype": datatype}, [{"spatial:phase_offset": 40}])
    np.testing.assert_array_equal(joined(read(path)), (values / full_scale).astype("c8"))


def test_an_unsigned_waveform_is_not_taken_for_magnitudes(base):
    with pytest.raises(InputError, match="lie about the middle of their scale"):
        read(write(base, (128 + 50 * SAMPLES.real).astype("u1"), {"core:datatype": "ru8"}))


@pytest.mark.parametrize("version", ["1.0.0", "1.2.0", "1.3.0"])
def test_a_recordings_groups_serve_frames_that_have_none_of_their_own(base, version):
    about = {GROUPS: [0, 1.0], "core:extensions": [{"name": "ductwatch", "version": version}]}
    captures = [
        {},
        {"core:sample_start": 64, "ductwatch:frame": {"time": 1}},
        {"core:sample_start": 128, "ductwatch:frame": {"time": 2, "phase_groups": [5, 5]}},
    ]
    frames = read(write(base, SAMPLES[:, :2], about, captures))
    assert [frame.phase_groups for frame in frames] == [(0, 1), (0, 1), (5, 5)]


def test_pulses_are_framed_across_chunks_and_the_noise_before_them_is_thinned(base):
    starts = [65_530, 70_000, 199_900]  # a chunk ends at 65,536
    samples = add_pulses(noise(200_000, 8), starts, 20)
    captures = [{"core:datetime": "2025-01-01T00:00:00Z", GEOMETRY: points(HEIGHTS_M)}]
    frames = read(write(base, samples, {"core:sample_rate": 1e6}, captures))
    assert spans(frames, 1e6, 1735689600) == [(start, 20) for start in starts]
    assert len(frames) < 30
    assert all(frame.heights_m is not None for frame in frames)


def test_a_pulse_leaves_a_continuous_signal_all_its_other_frames(base):
    samples = noise(64_000, 8) + 3 * noise(64_000, 1, 1) * field(5, 8)
    frames = read(write(base, add_pulses(samples, [3200], 64, 50), {"core:sample_rate": 1e6}))
    assert spans(frames, 1e6) == [(3200, 64)]
    assert len(frames) > 980


@pytest.mark.parametrize("dated", ["each", "first", "whole seconds"])
def test_a_triggers_captures_give_their_pulses_at_their_times(base, dated):
    indices = 5_000_000 + 20_011 * np.arange(40)
    samples = add_pulses(noise(32 * 40, 8), range(6, 32 * 39, 32), 12)  # the last is only noise
    captures = [{"core:sample_start": 32 * n} for n in range(40)]
    for capture, index in zip(captures, indices.tolist(), strict=True):
        if dated == "each":
            capture["core:datetime"] = f"2025-01-01T00:00:{index / 20e6:012.9f}Z"
        else:
            capture["core:global_index"] = index
        if dated == "whole seconds" or (dated == "first" and index == indices[0]):
            capture["core:datetime"] = "2025-01-01T00:00:00Z"
    frames = read(write(base, samples, {"core:sample_rate": 20e6}, captures))
    assert [(frame.source, len(frame.samples)) for frame in frames] == [(None, 20)] * 39
    times_s = [frame.time - 1735689600 + 0.25 * (dated != "each") for frame in frames]
    assert times_s == pytest.approx((indices[:39] + 6) / 20e6, abs=1.3e-6)


def test_short_captures_of_a_continuous_signal_are_no_pulses(base):
    samples = noise(6400, 8) + 3 * noise(6400, 1, 1) * field(5, 8)
    captures = [{"core:sample_start": start} for start in range(0, 6400, 64)]
    frames = read(write(base, samples, {"core:sample_rate": 1e6}, captures))
    np.testing.assert_array_equal(joined(frames), samples)
