"""The variables of a netCDF file, classic or 4, with their dimensions and unpacked values."""

import io
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ductwatch.adapters.errors import InputError
from ductwatch.solver.arrays import Floats

_CLASSIC_MARKS = (b"CDF\x01", b"CDF\x02")
NETCDF_MARKS = (*_CLASSIC_MARKS, b"\x89HDF\r\n\x1a\n")
_DEFAULT_FILLS = {"i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295}


@dataclass(frozen=True)
class Variable:
    name: str
    dimensions: tuple[str, ...]
    attributes: Mapping[str, Any]
    data: Any  # an array, or one that is read when it is indexed

    @property
    def axes(self) -> dict[str, int]:
        """The lengths of the dimensions along which it varies."""
        lengths = zip(self.dimensions, self.data.shape, strict=True)
        return {name: length for name, length in lengths if length != 1}

    def text(self, attribute: str) -> str:
        value = next(iter(np.ravel(self.attributes.get(attribute, ""))), "")
        return (
            value.decode("utf-8", "replace") if isinstance(value, bytes) else str(value)
        ).strip()

    def numbers(self, attribute: str) -> Floats:
        try:
            return np.ravel(self.attributes.get(attribute, [])).astype(float)
        except (TypeError, ValueError):
            return np.empty(0)

    def values(self, index: tuple[slice | int, ...] = ()) -> Floats:
        """Unpacked, with NaN for what is missing."""
        stored = np.asarray(self.data[index])
        missing = ~np.isfinite(stored) | (
            stored == _DEFAULT_FILLS.get(stored.dtype.str[1:], np.nan)
        )
        for code in (*self.numbers("_FillValue"), *self.numbers("missing_value")):
            missing |= np.isclose(stored, code, rtol=1e-7, atol=0)
        if self.text("_Unsigned").lower() == "true" and stored.dtype.kind == "i":
            stored = stored.view(stored.dtype.str.replace("i", "u"))
        scale, offset = [*self.numbers("scale_factor"), 1][0], [*self.numbers("add_offset"), 0][0]
        return np.where(missing, np.nan, stored.astype(float) * scale + offset)


def groups_in(data: bytes) -> list[list[Variable]]:
    """From the file's bytes. Call it, and read the variables, within `damage_named`."""
    return [_classic(data)] if data.startswith(_CLASSIC_MARKS) else _groups(data)


@contextmanager
def damage_named(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # the libraries raise nearly anything at a damaged file
        raise InputError(
            f"{path}: this netCDF file is damaged or cut short ({error!r:.100})"
        ) from error


def _classic(data: bytes) -> list[Variable]:
    from scipy.io import netcdf_file

    with netcdf_file(io.BytesIO(data), mmap=False) as file:
        return [
            Variable(name, tuple(variable.dimensions), vars(variable)["_attributes"], variable.data)
            for name, variable in file.variables.items()
        ]


def _groups(data: bytes) -> list[list[Variable]]:
    import h5py  # slow to load, and seldom needed

    groups: dict[str, list[Variable]] = {}

    def add(name: str, item: Any) -> None:
        if (
            not isinstance(item, h5py.Dataset)
            or item.shape is None
            or item.external
            or item.is_virtual
        ):
            return
        attributes = {key: item.attrs[key] for key in item.attrs if not key.endswith("_LIST")}
        if "not a netCDF variable" in str(attributes.get("NAME")):  # only a dimension
            return
        # Plain HDF5 has no names for dimensions, so their lengths stand in.
        dimensions = tuple(
            item.name if item.is_scale and item.ndim == 1 else axis[0].name if len(axis) else str(n)
            for axis, n in zip(item.dims, item.shape, strict=True)
        )
        group, _, name = name.rpartition("/")
        dimensions = tuple(each.rpartition("/")[2] for each in dimensions)
        groups.setdefault(group, []).append(Variable(name, dimensions, attributes, item))

    h5py.File(io.BytesIO(data), "r").visititems(add)
    return list(groups.values())
