"""An array in SigMF: the recordings of its channels side by side, and where its elements are."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ductwatch.adapters.errors import InputError
from ductwatch.adapters.messages.frame import CHANNELS
from ductwatch.adapters.sigmf.archive import COLLECTION, META, Store, beside
from ductwatch.adapters.sigmf.dataset import Dataset
from ductwatch.adapters.sigmf.metadata import (
    GEOMETRY,
    PHASE_GROUPS,
    Aperture,
    Capture,
    Collection,
    Geometry,
    Members,
    parse,
)
from ductwatch.adapters.sigmf.placement import Placement, Point
from ductwatch.solver.arrays import Complexes


@dataclass
class ArrayRecording:
    datasets: list[Dataset]
    collection: Members | None = None

    def __post_init__(self) -> None:
        if _numbered(self.datasets):
            self.datasets.sort(key=lambda dataset: dataset.about.channel_index or 0)
        first = self.datasets[0]
        self.elements = sum(dataset.about.channels for dataset in self.datasets)
        # Integers are read at a full scale of 1, which need not be the scale of the live frames.
        self.rescaled = not all(each.holds_floats for each in self.datasets)
        self.sample_rate_hz = first.about.sample_rate
        self.origin_height_m = first.about.origin_height_m
        if self.origin_height_m is None and self.collection is not None:
            self.origin_height_m = self.collection.origin_height_m
        self._check_elements(first.about.elements)
        for other in self.datasets[1:]:
            _check_in_step(first, other)
        self.phase_groups = self._phase_groups()

    @property
    def captures(self) -> list[Capture]:
        return self.datasets[0].captures

    def count(self, capture: int) -> int:
        return min(dataset.counts[capture] for dataset in self.datasets)

    def read(self, capture: int, start: int, count: int) -> Complexes:
        return np.hstack([dataset.read(capture, start, count) for dataset in self.datasets])

    def placements(self) -> Iterator[Placement]:
        """For each capture. What one does not say goes on from the one before it."""
        shared = self.collection or Aperture.model_validate({})
        geometries = [each.about.geometry or shared.geometry for each in self.datasets]
        angles_deg = shared.angles_deg | _agreed([each.about for each in self.datasets])
        points_m = self._points_m(geometries)
        for captures in zip(*(each.captures for each in self.datasets), strict=True):
            if any(capture.geometry for capture in captures):
                geometries = [c.geometry or g for c, g in zip(captures, geometries, strict=True)]
                points_m = self._points_m(geometries)
            angles_deg = angles_deg | _agreed(captures)
            yield Placement(points_m, angles_deg)

    def _points_m(self, geometries: list[Geometry | None]) -> list[Point | None]:
        points: list[Point | None] = []
        for dataset, given in zip(self.datasets, geometries, strict=True):
            channels, first = dataset.about.channels, len(points)
            if given is None:
                points += [None] * channels
                continue
            if len(given) == self.elements:
                given = given[first : first + channels]
            if len(given) != channels:
                raise InputError(f"{GEOMETRY} has {len(given)} points for {self.elements} channels")
            points += [position.point for position in given]
        return points

    def _phase_groups(self) -> tuple[int, ...] | None:
        """Whichever object gives them, they are of the whole array."""
        places = [self.collection, *(dataset.about for dataset in self.datasets)]
        given = {each.phase_groups for each in places if each and each.phase_groups is not None}
        if len(given) > 1:
            raise InputError(f"its recordings differ in {PHASE_GROUPS}")
        groups = next(iter(given), None)
        if groups is not None and len(groups) != self.elements:
            found = f"{len(groups)} numbers for the array's {self.elements} channels"
            raise InputError(f"{PHASE_GROUPS} has {found}")
        return groups

    def _check_elements(self, declared: int | None) -> None:
        least, most = CHANNELS
        found = f"it has {self.elements} channel{'' if self.elements == 1 else 's'}"
        advice = f"; give the {COLLECTION} file that lists every channel"
        if declared is not None and self.elements != declared:
            advice = advice if len(self.datasets) == 1 and self.elements < declared else ""
            raise InputError(f"{found}, but spatial:num_elements is {declared}{advice}")
        if not least <= self.elements <= most:
            raise InputError(f"{found}, and a receiver has {least} to {most}")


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
    if len(members.streams) > CHANNELS[1] or len(set(members.streams)) < len(members.streams):
        raise InputError(f"core:streams must list up to {CHANNELS[1]} recordings, each once")
    datasets = [Dataset(store, _member(store, name, stream)) for stream in members.streams]
    return ArrayRecording(datasets, members)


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


def _agreed(channels: Sequence[Aperture]) -> dict[str, float]:
    """The channels are one aperture, so an angle that any of them gives holds for all."""
    angles_deg: dict[str, float] = {}
    for channel in channels:
        for field, angle_deg in channel.angles_deg.items():
            if (angles_deg.setdefault(field, angle_deg) - angle_deg) % 360:
                raise InputError(f"its recordings differ in {field}")
    return angles_deg


def _check_in_step(first: Dataset, other: Dataset) -> None:
    """The channels are read side by side, as the samples of one instant."""

    def facts(dataset: Dataset) -> dict[str, object]:
        return {
            "whether core:datatype is complex": dataset.is_complex,
            "core:sample_rate": dataset.about.sample_rate,
            "core:sample_start": [capture.sample_start for capture in dataset.captures],
            "core:global_index": [capture.global_index for capture in dataset.captures],
            "core:frequency": [capture.frequency_hz for capture in dataset.captures],
        }

    for (key, ours), theirs in zip(facts(first).items(), facts(other).values(), strict=True):
        if ours != theirs:
            raise InputError(f"{first.name} and {other.name} differ in {key}")
