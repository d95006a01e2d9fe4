import pickle

import numpy as np
import pytest
from scipy.io import savemat

from ductwatch.adapters.errors import InputError
from ductwatch.adapters.messages.frame import check_frame
from ductwatch.adapters.storage.matrix import MatrixLayout, Side, matrix_frames, read_matrix
from ductwatch.solver.looks.reception import are_magnitudes

HEIGHTS_M = np.arange(1.0, 11.0)
FIELD = np.random.default_rng(0).normal(size=(10, 20)).view(complex)  # observations x elements


def read(path, **changes):
    layout = MatrixLayout(**{"heights_m": HEIGHTS_M, "frequency_hz": 3e9} | changes)
    return [check_frame(frame) for frame in read_matrix(path, layout)]


def rows(frames):
    return np.concatenate([frame.samples for frame in frames])


@pytest.fixture
def saved(tmp_path):
    def save(suffix, **variables):
        path = tmp_path / f"field{suffix}"
        if suffix == ".npy":
            np.save(path, *variables.values())
        elif suffix == ".npz":
            np.savez(path, **variables)
        else:
            savemat(path, variables)
        return path

    return save


@pytest.mark.parametrize("suffix", [".npy", ".npz", ".mat"])
@pytest.mark.parametrize("matrix", [FIELD[:4], FIELD[:4].T, FIELD[:4].astype(">c8")])
def test_the_heights_decide_the_orientation(saved, suffix, matrix):
    frames = read(saved(suffix, F=matrix))
    assert len({frame.source for frame in frames}) == 4
    np.testing.assert_allclose(rows(frames), FIELD[:4], rtol=1e-6)


def test_a_square_matrix_needs_to_be_told(saved):
    path = saved(".npy", F=FIELD)
    with pytest.raises(InputError, match=r"square.*--elements-in"):
        read(path)
    np.testing.assert_allclose(rows(read(path, elements_in=Side.ROWS)), FIELD.T, rtol=1e-6)
    np.testing.assert_allclose(rows(read(path, elements_in=Side.COLUMNS)), FIELD, rtol=1e-6)


def test_the_papers_convention_is_conjugated(saved):
    frames = read(saved(".npy", F=FIELD[0]), conjugate=True)
    np.testing.assert_allclose(rows(frames), FIELD[:1].conj(), rtol=1e-6)


def test_three_dimensions_are_sources_samples_and_elements(saved):
    frames = read(saved(".npy", F=FIELD.reshape(2, 5, 10)))
    np.testing.assert_allclose(frames[1].samples, FIELD[5:], rtol=1e-6)


def test_more_samples_than_a_frame_may_hold_are_divided(saved):
    frames = read(saved(".npy", F=np.ones((1, 110_000, 10), np.complex64)))
    assert len(rows(frames)) == 110_000


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_a_file_may_bring_its_own_heights_and_frequency(saved, suffix):
    path = saved(suffix, F=FIELD[:3], heights_m=HEIGHTS_M + 5, frequency_hz=9e9, note="calm")
    frame = read(path, heights_m=None, frequency_hz=None)[0]
    assert (frame.frequency_hz, list(frame.heights_m)) == (9e9, list(HEIGHTS_M + 5))


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_one_of_several_matrices_must_be_named(saved, suffix):
    path = saved(suffix, clean=FIELD[:3], noisy=FIELD[3:5])
    with pytest.raises(InputError, match="'clean', 'noisy'; name the matrix with --variable"):
        read(path)
    with pytest.raises(InputError, match="no variable 'F'"):
        read(path, variable="F")
    assert len(read(path, variable="noisy")) == 2


@pytest.mark.parametrize("scale", [1e-60, 1e60])
def test_a_field_beyond_single_precision_keeps_its_shape(saved, scale):
    samples = rows(read(saved(".npy", F=scale * FIELD[:2])))
    np.testing.assert_allclose(samples / samples[:, :1], FIELD[:2] / FIELD[:2, :1], rtol=1e-5)


@pytest.mark.parametrize("suffix", [".npy", ".npz", ".mat"])
@pytest.mark.parametrize("kind", ["f8", "u1", "i2"])
def test_real_values_of_0_or_more_are_magnitudes(saved, suffix, kind):
    magnitudes = (60 * abs(FIELD[:4])).astype(kind)
    samples = rows(read(saved(suffix, A=magnitudes), conjugate=True))
    assert (samples.dtype, are_magnitudes(samples)) == (np.complex64, True)
    np.testing.assert_allclose(samples, magnitudes, rtol=1e-6)


def test_complex_goes_before_real_and_neither_companions_nor_parameters_are_observations(saved):
    rest = {"heights_m": HEIGHTS_M, "gain": np.array([1j, 2]), "A": abs(FIELD[:2])}
    assert len(read(saved(".npz", F=FIELD[:3], **rest))) == 3
    assert len(read(saved(".npz", **rest | {"gain": np.ones(2)}))) == 2
    with pytest.raises(InputError, match="none is a complex matrix, or one of magnitudes"):
        read(saved(".npz", heights_m=HEIGHTS_M))


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_two_elements_and_their_groups_may_be_in_the_file(saved, suffix):
    path = saved(suffix, F=FIELD[:3, :2], heights_m=[7, 30.5], phase_groups=[2.0, 1.0])
    assert {(f.elements, f.phase_groups) for f in read(path, phase_groups=(0, 0))} == {(2, (2, 1))}
    with pytest.raises(InputError, match="phase_groups must hold only whole numbers"):
        read(saved(suffix, F=FIELD[:3], phase_groups=HEIGHTS_M / 4))


@pytest.mark.parametrize("groups", [None, tuple(range(30)), (0, 1, 2) * 10])
def test_rows_with_no_common_phase_are_still_sorted_into_their_sources(groups):
    rng, truth = np.random.default_rng(0), np.arange(60) % 4
    heard = rng.normal(size=(4, 60)).view(complex)[truth] + rng.normal(0, 0.1, (60, 60)).view(
        complex
    )
    turns = np.exp(2j * np.pi * rng.random((60, 30)))
    heard = heard * turns[:, groups] if groups else abs(heard)
    frames = matrix_frames(heard, np.arange(1.0, 31), 3e9, phase_groups=groups)
    names = [frame.source for frame in frames]
    assert len(set(names)) == len(set(zip(names, truth, strict=True))) == 4


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_nothing_is_unpickled(saved, tmp_path):
    trap = np.array([Trap(tmp_path / "sprung")])
    with pytest.raises(InputError, match="pickled"):
        read(saved(".npy", F=trap))
    with pytest.raises(InputError, match="not a plain array"):
        read(saved(".npz", F=trap), variable="F")
    assert len(read(saved(".npz", F=FIELD[:2], extra=trap))) == 2
    (tmp_path / "bare.npy").write_bytes(pickle.dumps(trap))
    with pytest.raises(InputError, match="not a NumPy file"):
        read(tmp_path / "bare.npy")
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize(
    ("matrix", "changes", "problem"),
    [
        (FIELD.real, {}, "is real .* with negative values"),
        (FIELD[:3], {"phase_groups": (0, 1)}, "2 phase_groups for 10 heights"),
        (FIELD[:3, :9], {}, "3 x 9, so neither side can match the 10 heights"),
        (FIELD[:3], {"elements_in": Side.ROWS}, "its rows do not match"),
        (FIELD[:0], {}, "0 x 10"),
        (FIELD.reshape(10, 5, 2), {}, "sources x samples x 10"),
        (FIELD[:3], {"heights_m": None}, "--heights-m"),
        (FIELD[:3], {"frequency_hz": None}, "--frequency-hz"),
    ],
)
def test_what_cannot_be_used_is_explained(saved, matrix, changes, problem):
    with pytest.raises(InputError, match=problem):
        read(saved(".npy", F=matrix), **changes)


@pytest.mark.parametrize(("bits", "suffix"), [(8, ".npy"), (12, ".mat"), (16, ".npz")])
def test_unsigned_counts_are_centred_on_their_true_middle(saved, bits, suffix):
    middle = (2**bits - 1) / 2 * (1 + 1j)
    counts = np.round(middle + 9 * FIELD[:4])
    np.testing.assert_array_equal(rows(read(saved(suffix, F=counts))), counts - middle)
    signed = np.round(9 * FIELD[:4])
    np.testing.assert_array_equal(rows(read(saved(suffix, F=signed))), signed)


@pytest.mark.parametrize("suffix", [".npy", ".npz", ".mat"])
@pytest.mark.parametrize("kept", [0, 10, 140, 400])
def test_a_file_that_is_cut_off_is_named(saved, suffix, kept):
    path = saved(suffix, F=FIELD[:4])
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(InputError, match=path.name):
        read(path)


@pytest.mark.parametrize(
    ("size", "unit_peak", "peak"), [(5.0, False, 5.0), (5.0, True, 1.0), (1e-60, False, 1.0)]
)
def test_a_scale_is_kept_unless_it_is_extreme_or_unwanted(size, unit_peak, peak):
    observations = np.full((2, 8), 1j * size)
    frames = list(matrix_frames(observations, np.arange(1.0, 9), 3e9, unit_peak=unit_peak))
    assert [frame.source for frame in frames] == ["tx0", "tx1"]
    assert all((check_frame(frame).samples == 1j * peak).all() for frame in frames)
