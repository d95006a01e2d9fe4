"""A plain matrix of observations, as a researcher keeps it: .npy, .npz or MATLAB's .mat."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ductwatch.adapters.errors import InputError
from ductwatch.adapters.messages.frame import ELEMENTS, MAX_FRAME_BYTES, Frame
from ductwatch.solver.arrays import Complexes, Floats
from ductwatch.solver.looks.grouping import source_numbers

SUFFIXES = (".npy", ".npz", ".mat")
Variables = dict[str, NDArray[Any] | None]  # None for what is no array of numbers


class Side(StrEnum):
    ROWS = "rows"
    COLUMNS = "columns"


@dataclass(frozen=True)
class MatrixLayout:
    """What the file may not say. The fields mean what the flags of the same names mean."""

    heights_m: Floats | None = None
    frequency_hz: float | None = None
    variable: str | None = None
    elements_in: Side | None = None
    conjugate: bool = False


def read_matrix(path: Path, layout: MatrixLayout) -> Iterator[Frame]:
    """One frame for each observation, at time 0.

    The variables `heights_m` and `frequency_hz` beat `layout`. Nothing is ever unpickled.
    """
    variables = _load(path)
    heights_m = _real_numbers(path, variables, "heights_m", layout.heights_m)
    frequency_hz = _real_numbers(path, variables, "frequency_hz", layout.frequency_hz)
    if frequency_hz.size != 1:
        raise InputError(f"{path}: frequency_hz holds {frequency_hz.size} values, not one")
    matrix = _oriented(path, _choose(path, variables, layout.variable), len(heights_m), layout)
    observations = matrix[:, 0] if matrix.shape[1] == 1 else matrix
    yield from matrix_frames(
        observations, heights_m, float(frequency_hz[0]), conjugate=layout.conjugate
    )


def matrix_frames(
    observations: Complexes,
    heights_m: Floats,
    frequency_hz: float,
    *,
    conjugate: bool = False,
    unit_peak: bool = False,
) -> Iterator[Frame]:
    """Unchecked frames at time 0, from sources named `tx0`, `tx1` and so on.

    An array of (sources, samples, elements) says which source is which; the rows of one of
    (observations, elements) are sorted into sources by likeness. `unit_peak` scales each to a
    largest magnitude of 1, which shows only in the level that an update reports.
    """
    numbers = source_numbers(observations) if observations.ndim == 2 else range(len(observations))
    for number, block in zip(numbers, observations, strict=True):
        samples = _single_precision(np.atleast_2d(block.conj() if conjugate else block), unit_peak)
        for part in np.array_split(samples, -(-samples.nbytes // MAX_FRAME_BYTES) * 2 - 1):
            yield Frame(0.0, f"tx{number}", frequency_hz, part, heights_m, rescaled=True)


def _load(path: Path) -> Variables:
    with path.open("rb") as file:
        head = file.read(128)
    try:
        if head.startswith(b"\x93NUMPY"):
            return {"": _load_npy(path)}
        if head.startswith(b"PK"):
            return _load_npz(path)
        if path.suffix.lower() == ".mat":
            return _load_mat(path, head)
    except InputError:
        raise
    except Exception as error:  # the loaders meet damage with a dozen kinds of exception
        raise InputError(f"{path} is damaged or cut off ({error or type(error)})") from error
    raise InputError(f"{path} is not a NumPy file; write it with numpy.save or numpy.savez")


def _load_npy(path: Path) -> NDArray[Any]:
    try:
        return np.asarray(np.load(path, mmap_mode="r", allow_pickle=False))
    except ValueError as error:
        if "object" not in str(error).lower():
            raise
        raise InputError(
            f"{path} holds pickled Python objects, which are never loaded, since they can run "
            "code; save a numeric array"
        ) from error


def _load_npz(path: Path) -> Variables:
    variables: Variables = {}
    with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
        for name in archive.files:
            try:
                variables[name] = _numeric(archive[name])
            except ValueError as error:
                if "pickle" not in str(error):
                    raise
                variables[name] = None
    return variables


def _load_mat(path: Path, head: bytes) -> Variables:
    from scipy.io import loadmat

    if head.startswith((b"MATLAB 7.3", b"\x89HDF", b"# Created by Octave")):
        kind = "an Octave text file" if head.startswith(b"#") else "a MATLAB 7.3 (HDF5) file"
        raise InputError(f"{path} is {kind}, which is not read; save it again with the -v7 flag")
    variables = loadmat(path)
    return {name: _numeric(value) for name, value in variables.items() if name[:2] != "__"}


def _numeric(value: object) -> NDArray[Any] | None:
    return value if isinstance(value, np.ndarray) and value.dtype.kind in "iufc" else None


def _real_numbers(
    path: Path, variables: Variables, name: str, fallback: Floats | float | None
) -> Floats:
    value = variables.get(name, fallback)
    if name not in variables and value is None:
        raise InputError(f"{path} does not hold {name}; give it with --{name.replace('_', '-')}")
    if value is None or np.iscomplexobj(value):
        raise InputError(f"{path}: {name} must hold real numbers")
    return np.asarray(value, float).ravel()


def _choose(path: Path, variables: Variables, name: str | None) -> NDArray[Any]:
    listing = ", ".join(map(repr, list(variables)[:20])) or "nothing"
    if "" in variables:
        name = ""
    elif name is None:
        names = [
            name
            for name, value in variables.items()
            if value is not None and np.iscomplexobj(value) and value.size >= ELEMENTS[0]
        ]
        if len(names) != 1:
            problem = "name the matrix with --variable" if names else "none is a complex matrix"
            raise InputError(f"{path} holds {listing}; {problem}")
        name = names[0]
    elif name not in variables:
        raise InputError(f"{path} has no variable {name!r}; it holds {listing}")
    matrix = _numeric(variables[name])
    if matrix is None:
        raise InputError(f"{path}: {name or 'its content'} is not a plain array of numbers")
    if not np.iscomplexobj(matrix):
        raise InputError(f"{path}: the matrix is real, and the method needs the field's phase")
    return matrix


def _oriented(path: Path, matrix: Complexes, elements: int, layout: MatrixLayout) -> Complexes:
    """(observations, samples, elements)."""
    shape = " x ".join(map(str, matrix.shape))
    if not 1 <= matrix.ndim <= 3 or not matrix.size:
        raise InputError(f"{path}: the matrix is {shape or 'one number'}, which cannot be used")
    if matrix.ndim == 3:
        if matrix.shape[2] != elements:
            raise InputError(
                f"{path}: the array is {shape}; it must be sources x samples x {elements} elements"
            )
        return matrix
    if matrix.ndim == 1 and len(matrix) == elements:
        return matrix[None, None]
    sides = dict(zip(Side, matrix.shape, strict=False))
    fitting = [side for side, size in sides.items() if size == elements]
    if layout.elements_in is not None:
        fitting = [side for side in fitting if side == layout.elements_in]
    if not fitting:
        side = f"its {layout.elements_in} do not" if layout.elements_in else "neither side can"
        raise InputError(f"{path}: the matrix is {shape}, so {side} match the {elements} heights")
    if len(fitting) == 2:
        raise InputError(
            f"{path}: the matrix is square; give --elements-in rows if each row is one element, "
            "or --elements-in columns"
        )
    return (matrix.T if fitting == [Side.ROWS] else matrix)[:, None]


def _single_precision(samples: Complexes, unit_peak: bool) -> Complexes:
    """A computed field may be of any size. Its scale carries nothing, so an extreme one goes."""
    with np.errstate(all="ignore"):  # what is not finite is refused as a frame, by name
        largest = np.abs(samples).max()
        if 0 < largest < np.inf and (unit_peak or not 1e-10 <= largest <= 1e10):
            samples = samples / largest
        return np.ascontiguousarray(samples, np.complex64)
