"""A plain matrix of observations, as a researcher keeps it: .npy, .npz or MATLAB's .mat."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from enum import StrEnum
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import structlog
from numpy.typing import NDArray

from ductwatch.adapters.errors import InputError
from ductwatch.adapters.messages.frame import ELEMENTS, MAX_FRAME_BYTES, Frame, plain_phase_groups
from ductwatch.adapters.storage.matlab import open_matlab
from ductwatch.adapters.storage.variables import Numbers, Variable, format_of, variable_of
from ductwatch.solver.arrays import Complexes, Floats, Integers
from ductwatch.solver.looks.grouping import source_numbers
from ductwatch.solver.looks.reception import are_magnitudes

log = structlog.get_logger()

SUFFIXES = (".npy", ".npz", ".mat")

_LISTED = 20  # of a file's variables, in a message
_UNSIGNED_BITS = (8, 10, 12, 14, 16, 24, 32)
_LEAST_UNSIGNED_VALUES = 16  # fewer may all be positive by chance
_COMPANIONS = ("heights_m", "frequency_hz", "phase_groups")
_SMALL_SIZE = 8  # a smaller variable is more likely a parameter than the observations

_Variables = dict[str, Variable]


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
    phase_groups: tuple[int, ...] | None = None


def read_matrix(path: Path, layout: MatrixLayout) -> Iterator[Frame]:
    """The frames of `matrix_frames`, whichever side of the matrix has the elements.

    The variables `heights_m`, `frequency_hz` and `phase_groups` beat `layout`. Nothing is ever
    unpickled.
    """
    with open_variables(path) as variables:
        name, numbers = _choose(path, variables, layout.variable)
        heights_m = _companion(path, variables, name, "heights_m", layout.heights_m)
        frequency_hz = _companion(path, variables, name, "frequency_hz", layout.frequency_hz)
        own_groups = _companion(path, variables, name, "phase_groups", np.empty(0))
        matrix = numbers.read()
    if frequency_hz.size != 1:
        raise InputError(f"{path}: frequency_hz holds {frequency_hz.size} values, not one")
    if not all(map(float.is_integer, own_groups.tolist())):  # MATLAB keeps them as doubles
        raise InputError(f"{path}: phase_groups must hold only whole numbers")
    groups = tuple(map(int, own_groups)) or layout.phase_groups
    if groups and len(groups) != len(heights_m):
        raise InputError(f"{path}: {len(groups)} phase_groups for {len(heights_m)} heights")
    try:
        _refuse_signed_reals(matrix)
        observations = _elements_last(matrix, len(heights_m), layout.elements_in)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    yield from matrix_frames(
        observations,
        heights_m,
        float(frequency_hz[0]),
        conjugate=layout.conjugate,
        phase_groups=groups,
    )


def matrix_frames(
    observations: Complexes,
    heights_m: Floats,
    frequency_hz: float,
    *,
    conjugate: bool = False,
    unit_peak: bool = False,
    phase_groups: tuple[int, ...] | None = None,
) -> Iterator[Frame]:
    """Unchecked frames at time 0, from sources named `tx0`, `tx1` and so on.

    Files and the API both get a shape's meaning here. (sources, samples, elements) says which
    source is which, even with one sample each; the rows of (observations, elements) are sorted into
    sources by likeness; and (elements,) is one observation. `unit_peak` scales each to a largest
    magnitude of 1, which shows only in the level that an update reports.
    """
    observations = _centred(np.atleast_2d(observations))
    for number, block in zip(_sources(observations, phase_groups), observations, strict=True):
        samples = _single_precision(np.atleast_2d(block.conj() if conjugate else block), unit_peak)
        for part in np.array_split(samples, -(-samples.nbytes // MAX_FRAME_BYTES) * 2 - 1):
            yield Frame(
                0.0,
                f"tx{number}",
                frequency_hz,
                part,
                heights_m,
                rescaled=True,
                phase_groups=phase_groups,
            )


def _sources(observations: Complexes, groups: tuple[int, ...] | None) -> Integers:
    """Without a common phase, a source's rows are alike only in how their magnitudes vary."""
    if observations.ndim == 3:
        return np.arange(len(observations))
    if are_magnitudes(observations) or (groups and plain_phase_groups(groups)):
        magnitudes = np.abs(observations.astype(complex))
        with np.errstate(all="ignore"):  # what is not finite is refused as a frame, by name
            observations = (magnitudes - magnitudes.mean(axis=1, keepdims=True)).astype(complex)
    return source_numbers(observations)


def _refuse_signed_reals(matrix: NDArray[Any]) -> None:
    if not np.iscomplexobj(matrix) and (matrix < 0).any():
        raise InputError(
            f"the matrix is real ({matrix.dtype.name}) with negative values, so it is neither IQ "
            "nor magnitudes; if I and Q are apart, join them as I + 1j * Q, and give decibels as "
            "10 ** (dB / 20)"
        )


def _centred(observations: Complexes) -> Complexes:
    """I and Q that were unsigned integers lie about the middle of their scale, such as 127.5."""
    if observations.size < _LEAST_UNSIGNED_VALUES:
        return observations
    for some in (observations[0], observations):  # the first spares a look at a large file
        if not all((p >= 0).all() and (p == p.round()).all() for p in (some.real, some.imag)):
            return observations
    mean = observations.mean(dtype=complex)
    for bits in _UNSIGNED_BITS:
        middle = (2**bits - 1) / 2 * (1 + 1j)
        if abs(mean - middle) < abs(middle) / 4:
            return np.asarray(observations - middle)
    return observations


@contextmanager
def open_variables(path: Path) -> Iterator[_Variables]:
    with path.open("rb") as file:
        head = file.read(128)
    try:
        if head.startswith(b"\x93NUMPY"):
            yield {"": variable_of(_load_npy(path))}
        elif head.startswith(b"PK"):
            yield _load_npz(path)
        elif path.suffix.lower() == ".mat" or head.startswith(b"MATLAB"):
            with open_matlab(path, head) as variables:
                yield variables
        else:
            kind = f" but {known}" if (known := format_of(head)) else ""
            raise InputError(
                f"{path} is not a NumPy file{kind}; write it with numpy.save or numpy.savez"
            )
    except InputError:
        raise
    except MemoryError:
        raise InputError(f"{path} is damaged, or too large for this computer's memory") from None
    except Exception as error:  # the loaders meet damage with a dozen kinds of exception
        raise InputError(f"{path} is damaged or cut off ({error or type(error)})") from error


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


def _load_npz(path: Path) -> _Variables:
    variables: _Variables = {}
    with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
        for name in archive.files:
            try:
                variables[name] = variable_of(archive[name])
            except ValueError as error:
                if "pickle" not in str(error):
                    raise
                variables[name] = "pickled objects"
    return variables


def _choose(path: Path, variables: _Variables, name: str | None) -> tuple[str, Numbers]:
    if "" in variables:
        name = ""
    elif name is None:
        name = _sole_matrix(path, variables)
    elif name not in variables:
        inside = [
            each for each in variables if each.startswith((f"{name}.", f"{name}(", name + "{"))
        ]
        fields = [each for each in variables if each.endswith(f".{name}")]
        if not inside and not fields:
            raise InputError(f"{path} has no variable {name!r}; it holds {_listing(variables)}")
        name = _sole_matrix(path, {each: variables[each] for each in inside or fields})
    chosen = variables[name]
    if isinstance(chosen, str):
        raise InputError(
            f"{path}: {name or 'its content'} is not a plain array of numbers ({chosen})"
        )
    if _is_companion(name):
        raise InputError(f"{path}: {name} is real, and describes the array; name the observations")
    return name, chosen


def _is_companion(name: str) -> bool:
    return name.rpartition(".")[2] in _COMPANIONS


def _sole_matrix(path: Path, variables: _Variables) -> str:
    """Complex goes before real, large before small, and bare before what structs and cells hold."""
    ranks = {
        name: (value.is_complex, value.size >= _SMALL_SIZE)
        for name, value in variables.items()
        if isinstance(value, Numbers) and value.size >= ELEMENTS[0] and not _is_companion(name)
    }
    if not ranks:
        raise InputError(
            f"{path} holds {_listing(variables)}; none is a complex matrix, or one of magnitudes"
        )
    best = max(ranks.values())
    matrices = {name: variables[name] for name, rank in ranks.items() if rank == best}
    names = [name for name in matrices if not {".", "{"} & set(name)] or [*matrices]
    if len(names) > 1:
        raise InputError(f"{path} holds {_listing(matrices)}; name the matrix with --variable")
    if len(matrices) > 1:
        log.warning(f"{names[0]!r} is used; name another with --variable", among=_listing(matrices))
    return names[0]


def _listing(variables: Mapping[str, Variable]) -> str:
    names = [
        f"{name!r} ({value})" if isinstance(value, str) else repr(name)
        for name, value in islice(variables.items(), _LISTED)
    ]
    return ", ".join(names + ["..."] * (len(variables) > _LISTED)) or "nothing"


def _companion(
    path: Path, variables: _Variables, matrix: str, name: str, fallback: Floats | float | None
) -> Floats:
    """From the matrix's struct, or the nearest around it. Others may describe other arrays."""
    structs = matrix.split(".")[:-1]
    for depth in range(len(structs), -1, -1):
        value = variables.get(own := ".".join([*structs[:depth], name]))
        if isinstance(value, Numbers) and value.size and not value.is_complex:
            return np.asarray(value.read(), float).ravel()
        if value is not None:
            raise InputError(f"{path}: {own} must hold real numbers")
    if fallback is None:
        where = f" beside {matrix!r}" if any(name in each for each in variables) else ""
        flag = name.replace("_", "-")
        raise InputError(f"{path} does not hold {name}{where}; give it with --{flag}")
    return np.asarray(fallback, float).ravel()


def _elements_last(matrix: Complexes, elements: int, elements_in: Side | None) -> Complexes:
    shape = " x ".join(map(str, matrix.shape))
    if not 1 <= matrix.ndim <= 3 or not matrix.size:
        raise InputError(f"the matrix is {shape or 'one number'}, which cannot be used")
    if matrix.ndim == 3:
        if matrix.shape[2] != elements:
            raise InputError(
                f"the array is {shape}; it must be sources x samples x {elements} elements"
            )
        return matrix
    if matrix.ndim == 1 and len(matrix) == elements:
        return matrix
    sides = dict(zip(Side, matrix.shape, strict=False))
    fitting = [side for side, size in sides.items() if size == elements]
    if elements_in is not None:
        fitting = [side for side in fitting if side == elements_in]
    if not fitting:
        side = f"its {elements_in} do not" if elements_in else "neither side can"
        raise InputError(f"the matrix is {shape}, so {side} match the {elements} heights")
    if len(fitting) == 2:
        raise InputError(
            "the matrix is square; give --elements-in rows if each row is one element, "
            "or --elements-in columns"
        )
    return matrix.T if fitting == [Side.ROWS] else matrix


def _single_precision(samples: Complexes, unit_peak: bool) -> Complexes:
    """A computed field may be of any size. Its scale carries nothing, so an extreme one goes."""
    with np.errstate(all="ignore"):  # what is not finite is refused as a frame, by name
        largest = np.abs(samples).max()
        if 0 < largest < np.inf and (unit_peak or not 1e-10 <= largest <= 1e10):
            samples = samples / largest
        return np.ascontiguousarray(samples, np.complex64)
