"""An array in SigMF: the recordings of its channels side by side, and its elements' heights."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import structlog

from ductwatch.adapters.errors import InputError
from ductwatch.adapters.messages.frame import ELEMENTS
from ductwatch.adapters.sigmf.archive import COLLECTION, META, Store, beside
from ductwatch.adapters.sigmf.dataset import Dataset
from ductwatch.adapters.sigmf.metadata import Capture, Collection, Geometry, parse
from ductwatch.solver.arrays import Complexes, Floats

log = structlog.get_logger()

_PLUMB_M = 0.005  # a twentieth of a wavelength at 3 GHz
_SAME_SPACING_M = 0.1  # heights this far out still give a sound estimate


@dataclass
class ArrayRecording:
    """`geometry` and `origin_height_m` are the collection's, where there is one."""

    datasets: list[Dataset]
    geometry: Geometry | None = None
    origin_height_m: float | None = None

    def __post_init__(self) -> None:
        if _numbered(self.datasets):
            self.datasets.sort(key=lambda dataset: dataset.about.channel_index or 0)
        first = self.datasets[0]
        self.elements = sum(dataset.about.channels for dataset in self.datasets)
        # Integers are read at a full scale of 1, which need not be the scale of the live frames.
        self.rescaled = not all(each.about.datatype.startswith("cf") for each in self.datasets)
        self.sample_rate_hz = first.about.sample_rate
        if first.about.origin_height_m is not None:
            self.origin_height_m = first.about.origin_height_m
        self._check_elements(first.about.elements)
        for other in self.datasets[1:]:
            _check_in_step(first, other)

    @property
    def captures(self) -> list[Capture]:
        return self.datasets[0].captures

    def count(self, capture: int) -> int:
        return min(dataset.counts[capture] for dataset in self.datasets)

    def read(self, capture: int, start: int, count: int) -> Complexes:
        return np.hstack([dataset.read(capture, start, count) for dataset in self.datasets])

    def points_m(self, capture: int) -> Floats | None:
        """(elements, 3), NaN where a point is unknown; None if this capture says nothing new."""
        if capture and all(each.captures[capture].geometry is None for each in self.datasets):
            return None
        points: list[tuple[float, float, float] | None] = []
        for dataset in self.datasets:
            channels, first = dataset.about.channels, len(points)
            given = dataset.captures[capture].geometry or dataset.about.geometry or self.geometry
            if given is None:
                points += [None] * channels
                continue
            if len(given) == self.elements:
                given = given[first : first + channels]
            if len(given) != channels:
                raise InputError(
                    f"spatial:element_geometry has {len(given)} points for {self.elements} channels"
                )
            points += [position.point for position in given]
        return np.array([point or (np.nan,) * 3 for point in points])

    def _check_elements(self, declared: int | None) -> None:
        least, most = ELEMENTS
        found = f"it has {self.elements} channel{'' if self.elements == 1 else 's'}"
        advice = f"; give the {COLLECTION} file that lists every channel"
        if declared is not None and self.elements != declared:
            advice = advice if len(self.datasets) == 1 and self.elements < declared else ""
            raise InputError(f"{found}, but spatial:num_elements is {declared}{advice}")
        if not least <= self.elements <= most:
            advice = f"{advice}, or set core:num_channels" if self.elements == 1 else ""
            raise InputError(f"{found}, and an array has {least} to {most}{advice}")


def open_arrays(store: Store) -> Iterator[ArrayRecording]:
    """What the store holds, in order of name."""
    if store.tops[0].lower().endswith(COLLECTION):
        yield from (_open_collection(store, name) for name in store.tops)
        return
    datasets = [Dataset(store, name) for name in store.tops]
    if _numbered(datasets):  # the channels of one array, archived without their collection
        yield ArrayRecording(datasets)
    else:
        yield from (ArrayRecording([dataset]) for dataset in datasets)


def _open_collection(store: Store, name: str) -> ArrayRecording:
    members = parse(Collection, store.find(name).json_text(), name).collection
    if len(members.streams) > ELEMENTS[1] or len(set(members.streams)) < len(members.streams):
        raise InputError(f"core:streams must list up to {ELEMENTS[1]} recordings, each once")
    datasets = [Dataset(store, _member(store, name, stream)) for stream in members.streams]
    return ArrayRecording(datasets, members.geometry, members.origin_height_m)


def _member(store: Store, collection: str, stream: str) -> str:
    """A recording lies beside its collection or, as archives have it, in a folder of its name."""
    base = stream.removesuffix(META)
    for name in (beside(collection, base + META), beside(collection, f"{base}/{base}{META}")):
        try:
            store.find(name)
        except InputError:
            continue
        return name
    raise InputError(f"{base}{META}, which core:streams lists, is missing")


def _numbered(datasets: list[Dataset]) -> bool:
    indices = {dataset.about.channel_index for dataset in datasets}
    return None not in indices and len(indices) == len(datasets)


def _check_in_step(first: Dataset, other: Dataset) -> None:
    """Channels that were not sampled together have no phase in common."""

    def facts(dataset: Dataset) -> dict[str, object]:
        return {
            "core:sample_rate": dataset.about.sample_rate,
            "core:sample_start": [capture.sample_start for capture in dataset.captures],
            "core:global_index": [capture.global_index for capture in dataset.captures],
            "core:frequency": [capture.frequency_hz for capture in dataset.captures],
        }

    for (key, ours), theirs in zip(facts(first).items(), facts(other).values(), strict=True):
        if ours != theirs:
            raise InputError(f"{first.name} and {other.name} differ in {key}")


def heights_above_sea(
    points_m: Floats, origin_height_m: float | None, configured_m: Floats | None
) -> Floats:
    """Heights for points (elements, 3), from the origin's height or the configured heights."""
    spread_m = float(np.ptp(points_m[:, :2], axis=0).max())
    if spread_m > _PLUMB_M:
        raise InputError(
            f"spatial:element_geometry spreads over {spread_m:.3g} m in x or y; "
            "the array must be a vertical line, along z"
        )
    z_m = points_m[:, 2]
    if origin_height_m is not None:
        return z_m + origin_height_m
    if configured_m is not None:
        if len(configured_m) != len(z_m) or np.ptp(configured_m - z_m) > _SAME_SPACING_M:
            raise InputError(
                "spatial:element_geometry and the heights given (--heights-m or array.heights_m) "
                "describe different arrays; to use the file's, give --origin-height-m"
            )
        return configured_m
    if z_m.min() <= 0:
        raise InputError(
            f"spatial:element_geometry reaches down to z = {z_m.min():g} m, so its origin is not "
            "the waterline; give the origin's height with --origin-height-m"
        )
    log.warning("z = 0 is taken for the waterline; if it is not, give --origin-height-m")
    return z_m
