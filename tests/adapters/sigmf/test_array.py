import json
import tarfile

import numpy as np
import pytest
import sigmf

from ductwatch.adapters.errors import InputError
from tests.adapters.sigmf.recordings import (
    GEOMETRY,
    HEIGHTS_M,
    SAMPLES,
    collect,
    joined,
    points,
    read,
    write,
    write_channels,
)


def numbered(channel):
    return {"spatial:channel_index": channel, "spatial:num_elements": 8}


def test_a_collection_gives_its_channels_in_the_order_listed(tmp_path):
    write_channels(tmp_path)
    frames = read(collect(tmp_path, range(7, -1, -1), {GEOMETRY: points(HEIGHTS_M)}))
    np.testing.assert_array_equal(joined(frames), SAMPLES[:, ::-1])
    np.testing.assert_array_equal(frames[0].heights_m, HEIGHTS_M)


def test_channel_indices_own_points_and_phase_offsets_are_followed(tmp_path):
    turned = (SAMPLES * np.exp(1j * np.radians(20 * np.arange(8)))).astype("<c8")

    def capture(c):
        return {GEOMETRY: points([HEIGHTS_M[c]]), "spatial:phase_offset": 20 * c}

    write_channels(tmp_path, numbered, capture, turned)
    frames = read(collect(tmp_path, [3, 1, 0, 2, 7, 6, 5, 4], {GEOMETRY: points(range(1, 9))}))
    np.testing.assert_allclose(joined(frames), SAMPLES, atol=1e-6)
    np.testing.assert_array_equal(frames[0].heights_m, HEIGHTS_M)


def test_streams_may_be_the_pairs_of_the_first_specification(tmp_path):
    write_channels(tmp_path)
    path = tmp_path / "old.sigmf-collection"
    path.write_text(
        json.dumps({"collection": {"core:streams": [[f"ch{c}", ""] for c in range(8)]}})
    )
    np.testing.assert_array_equal(joined(read(path)), SAMPLES)


def test_channels_that_were_not_sampled_together_are_refused(tmp_path):
    write_channels(tmp_path, capture=lambda c: {"core:frequency": 3e9 + (c == 5)})
    with pytest.raises(InputError, match=r"ch5\.sigmf-meta differ in core:frequency"):
        read(collect(tmp_path))


def test_a_missing_channel_is_named(tmp_path):
    write_channels(tmp_path)
    path = collect(tmp_path)
    (tmp_path / "ch2.sigmf-meta").unlink()
    with pytest.raises(InputError, match=r"ch2\.sigmf-meta, which core:streams lists, is missing"):
        read(path)


@pytest.mark.parametrize("suffix", [".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"])
def test_the_packages_archives_are_read_and_a_cut_one_is_named(tmp_path, suffix):
    path = tmp_path / f"packed{suffix}"
    sigmf.fromfile(write(tmp_path / "array")).tofile(path)
    np.testing.assert_array_equal(joined(read(path)), SAMPLES)
    whole = path.read_bytes()
    for kept in (0, 100, len(whole) // 2):
        path.write_bytes(whole[:kept])
        with pytest.raises(InputError, match=path.name):
            read(path)


@pytest.mark.parametrize("with_collection", [True, False])
def test_an_archive_may_hold_a_recording_for_each_channel(tmp_path, with_collection):
    write_channels(tmp_path, numbered)
    with tarfile.open(tmp_path / "all.sigmf", "w") as tar:
        for file in tmp_path.glob("ch*"):
            tar.add(file, f"./{file.stem}/{file.name}")
        if with_collection:
            tar.add(collect(tmp_path), "array.sigmf-collection")
    np.testing.assert_array_equal(joined(read(tmp_path / "all.sigmf")), SAMPLES)


def test_names_in_an_archive_never_become_paths(tmp_path):
    write(tmp_path / "array")
    with tarfile.open(tmp_path / "odd.sigmf.gz", "w:gz") as tar:
        for suffix in (".sigmf-meta", ".sigmf-data"):
            tar.add(tmp_path / f"array{suffix}", f"../../{tmp_path}/escaped{suffix}")
    assert len(read(tmp_path / "odd.sigmf.gz")) == 4
    assert not list(tmp_path.glob("escaped*"))


def test_a_collection_may_give_the_groups_but_not_mix_iq_with_magnitudes(tmp_path):
    write_channels(tmp_path)
    path = collect(tmp_path, fields={"ductwatch:phase_groups": [0, 1] * 4})
    assert {frame.phase_groups for frame in read(path)} == {(0, 1) * 4}
    write(tmp_path / "ch3", SAMPLES[:, :1], {"ductwatch:phase_groups": [0] * 8})
    with pytest.raises(InputError, match="differ in ductwatch:phase_groups"):
        read(path)
    write(tmp_path / "ch3", abs(SAMPLES[:, :1]), {"core:datatype": "rf32_le"})
    with pytest.raises(InputError, match="differ in whether core:datatype is complex"):
        read(path)
