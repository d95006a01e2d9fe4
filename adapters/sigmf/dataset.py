"""One SigMF recording: its metadata, and its samples as complex64."""

import re
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import structlog
from numpy.typing import NDArray

from ductwatch.adapters.errors import InputError
from ductwatch.adapters.sigmf import sigmf_package
from ductwatch.adapters.sigmf.archive import DATA, META, Store, beside
from ductwatch.adapters.sigmf.datatype import WIDEST_SAMPLE_BYTES, centred, fitting_type
from ductwatch.adapters.sigmf.metadata import (
    NAMESPACE,
    NAMESPACE_VERSION,
    Capture,
    Metadata,
    parse,
)
from ductwatch.solver.arrays import Complexes
from ductwatch.solver.looks.reception import are_magnitudes

log = structlog.get_logger()

_INSPECTED_PIECES, _PIECE_BYTES = 4, 2**14
_OFF_MIDDLE = 1 / 16  # of full scale; a converter's offset is less
_TYPE = re.compile(r"[cr]((f32|f64|[iu]32|[iu]16)_[lb]e|[iu]8(_[lb]e)?)")


class Dataset:
    """`counts` holds the number of samples that each of `captures` has."""

    def __init__(self, store: Store, name: str) -> None:
        self.name = name
        metadata = parse(Metadata, store.find(name).json_text(), name)
        self.about = about = metadata.about
        self.captures = metadata.captures or [Capture.model_validate({})]
        self._check_extensions()
        self._component = self._component_type()
        self.holds_floats = self._component.kind == "f"
        self.is_complex = about.datatype.strip().lower().startswith("c")
        self._row_bytes = (1 + self.is_complex) * self._component.itemsize * about.channels
        self._data = store.find(
            beside(name, about.dataset) if about.dataset else name[: -len(META)] + DATA
        )
        if about.sha512 and self._data.sha512() != about.sha512.lower():
            raise InputError(f"{self._data.name} is damaged or cut off: core:sha512 does not match")
        self._locate_captures()

    def read(self, capture: int, start: int, count: int) -> Complexes:
        """(count, channels), with integers at a full scale of 1. IQ is centred on 0."""
        offset = self._offsets[capture] + start * self._row_bytes
        parts = np.frombuffer(self._data.read(offset, count * self._row_bytes), self._component)
        if not self.is_complex:
            return self._magnitudes(parts.reshape(count, self.about.channels))
        if not self.holds_floats:
            parts = centred(parts)
        with np.errstate(all="ignore"):  # what is not finite is refused as a frame, by name
            samples = parts.astype(np.float32).view(np.complex64)
            phase_deg = self.captures[capture].phase_offset_deg
            if phase_deg and count and not are_magnitudes(samples):
                samples *= np.complex64(np.exp(-1j * np.radians(phase_deg)))
        return samples.reshape(count, self.about.channels)

    def _magnitudes(self, values: NDArray[Any]) -> Complexes:
        if (values < 0).any():
            raise self._not_magnitudes("some are negative")
        full_scale = 1.0 if self.holds_floats else np.iinfo(values.dtype).max + 1.0
        with np.errstate(all="ignore"):
            return np.asarray(values / full_scale, np.complex64)

    def _not_magnitudes(self, sign: str) -> InputError:
        return InputError(
            f"{self.name}: core:datatype is {self.about.datatype!r}, but real samples are read "
            f"only as magnitudes, and {sign}; IQ needs a complex type, such as cf32_le or ci16_le"
        )

    def _check_extensions(self) -> None:
        for extension in self.about.extensions if isinstance(self.about.extensions, list) else ():
            if extension.name == NAMESPACE:
                if extension.version.split(".")[0] != NAMESPACE_VERSION.split(".")[0]:
                    raise InputError(
                        f"{self.name} uses version {extension.version} of the {NAMESPACE} "
                        f"namespace; this program reads {NAMESPACE_VERSION}"
                    )
            elif not extension.optional and extension.name != "spatial":
                # Many recordings declare every extension so, though few change what samples mean.
                log.warning("required extension is ignored", file=self.name, name=extension.name)

    def _component_type(self) -> np.dtype[np.generic]:
        datatype = self.about.datatype.strip().lower()
        if not _TYPE.fullmatch(datatype):
            raise InputError(
                f"{self.name}: core:datatype is {self.about.datatype!r}; it must be a type "
                "with its byte order, such as cf32_le or ci16_le"
            )
        info: dict[str, np.dtype[np.generic]] = sigmf_package().sigmffile.dtype_info(datatype)
        return info["component_dtype"]

    def _locate_captures(self) -> None:
        starts = [capture.sample_start for capture in self.captures]
        if starts != sorted(starts):
            raise InputError(f"{self.name}: the captures are not in order of core:sample_start")
        if starts[0] >= self.about.offset:  # else the writer counted from the start of the file
            starts = [start - self.about.offset for start in starts]
        headers = accumulate(capture.header_bytes for capture in self.captures)
        self._offsets = [s * self._row_bytes + h for s, h in zip(starts, headers, strict=True)]
        end = self._data.size - self.about.trailing_bytes
        held = [max(end - offset, 0) // self._row_bytes for offset in self._offsets]
        wanted = [later - start for start, later in pairwise(starts)] + held[-1:]
        self.counts = list(map(min, wanted, held))
        self._check_type(end)
        if self.counts != wanted or (end - self._offsets[-1]) % self._row_bytes:
            log.warning(
                "samples are cut off, or core:datatype or core:num_channels is wrong",
                file=self._data.name,
            )

    def _check_type(self, end: int) -> None:
        """On a few pieces of the samples, up to any second header, which would shift them."""
        for capture, offset in zip(self.captures[1:], self._offsets[1:], strict=True):
            if capture.header_bytes:
                end = min(end, offset - capture.header_bytes)
        # Whole rows, whatever the true type, so that every piece starts with the first channel.
        row_bytes = WIDEST_SAMPLE_BYTES * self.about.channels
        size = max(_PIECE_BYTES // row_bytes, 1) * row_bytes
        step = max((end - self._offsets[0]) // _INSPECTED_PIECES // row_bytes * row_bytes, size)
        starts = range(self._offsets[0], end, step)[:_INSPECTED_PIECES]
        data = b"".join(self._data.read(start, min(size, end - start)) for start in starts)
        if not self.is_complex:
            self._refuse_waveform(data[: len(data) - len(data) % self._row_bytes])
        elif fitting := fitting_type(data, self._component, self.about.channels):
            raise InputError(
                f"{self.name}: core:datatype is {self.about.datatype!r}, but the samples look "
                f"like {fitting}; correct core:datatype"
            )

    def _refuse_waveform(self, data: bytes) -> None:
        """In unsigned counts it is never negative, but lies about the middle on every channel."""
        if data and self._component.kind == "u":
            rows = centred(np.frombuffer(data, self._component)).reshape(-1, self.about.channels)
            if (abs(rows.mean(axis=0)) < _OFF_MIDDLE).all():
                raise self._not_magnitudes("these lie about the middle of their scale")
