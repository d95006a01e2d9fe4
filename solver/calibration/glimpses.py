"""A glimpse is one frame of one ship, as the elements heard it. A few hundred stand for hours.

The window's looks would not do: they are moved to the heights of rest and mended as if the array
were sound, which mixes one element's errors into its neighbours'.
"""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ductwatch.solver.arrays import Complexes, Flags, Floats, Integers, Rows, power
from ductwatch.solver.looks.leans import mast_direction
from ductwatch.solver.looks.mounting import Mounting
from ductwatch.solver.looks.reception import Reception
from ductwatch.solver.looks.snapshots import take_snapshots
from ductwatch.solver.physics import wavenumber_per_m

_MOST_GLIMPSES = 600  # more would repeat the same ships on the same bearings
_MOST_NUMBERS = 2**22  # in a table of one matrix for each glimpse
_FIRST_SLOT_S = 60.0  # a ship's field and bearing hardly change in less
_SIGNAL_EVIDENCE = 6.0  # noise alone reaches this in one frame of 400
_NOISIEST_SHARE = 0.3
_DEAF_RATIO = 4.0  # noise alone is under 2.3 times its mean in nine frames of ten


@dataclass(frozen=True)
class Glimpses(Rows):
    fields: Complexes  # (glimpses, elements), of unit norm, less the lean that the sensor gave
    noise: Floats  # the variance of each of those; NaN if the frame was too short to show it
    ship: Integers  # numbered from 0
    time: Floats
    bearing_deg: Floats  # from the bow
    wavenumber_per_m: Floats
    upright: Floats  # the height that a metre of mast reached
    heave_m: Floats

    def __len__(self) -> int:
        return len(self.ship)

    @property
    def ships(self) -> int:
        return len(np.unique(self.ship))

    @property
    def facing(self) -> Floats:
        """(glimpses, 2): the cosine and sine of the bearing."""
        bearing = np.radians(self.bearing_deg)
        return np.column_stack([np.cos(bearing), np.sin(bearing)])

    @property
    def hearing(self) -> Flags:
        """The elements that ever hear a ship."""
        heard = power(self.fields)
        deaf = np.mean(heard <= _DEAF_RATIO * np.nan_to_num(self.noise), axis=0) > 0.9
        return np.asarray(~deaf)

    def through(self, elements: Flags, mounting: Mounting | None) -> "Glimpses":
        """With a mounting undone, on these elements alone."""
        undone = np.ones(self.fields.shape, complex)
        for row in range(len(self)) if mounting else ():
            assert mounting
            frequency_hz = self.wavenumber_per_m[row] / wavenumber_per_m(1.0)
            undone[row] = mounting.correction(frequency_hz, self.bearing_deg[row])
        fields, noise = (
            (self.fields * undone)[:, elements],
            (self.noise * power(undone))[:, elements],
        )
        total = power(fields).sum(axis=1, keepdims=True)
        return replace(self, fields=fields / np.sqrt(total), noise=noise / total)


class _Kept(NamedTuple):
    noise_share: float
    frame: Reception
    field: Complexes
    noise: Floats


class Gleaner:
    """Keeps each ship's clearest frame in each slot of time. The slots grow as the hours pass."""

    def __init__(self, heights_m: Floats) -> None:
        self._heights_m = heights_m
        self._most = min(_MOST_GLIMPSES, _MOST_NUMBERS // len(heights_m) ** 2)
        self._slot_s = _FIRST_SLOT_S
        self._kept: dict[tuple[str, float], _Kept] = {}
        self._one_in = 1  # of the ships

    @property
    def ships(self) -> int:
        return len({name for name, _ in self._kept})

    def take(self, frames: Sequence[Reception]) -> int:
        """They have their names and bearings. It returns how many held too little signal."""
        faint = 0
        for frame in frames:
            samples = np.array([frame.samples], np.complex64)
            heard = np.asarray(samples.any(axis=(0, 1)))
            if heard.sum() < 2:
                faint += 1
                continue
            taken = take_snapshots(samples, heard)
            share, spare = float(taken.noise_share[0]), taken.spare_samples
            if spare and (share > _NOISIEST_SHARE or taken.evidence[0] < _SIGNAL_EVIDENCE):
                faint += 1
                continue
            noise = taken.element_noise[0] / (spare or np.nan)
            # One frame shows an element's own noise only roughly, so only an excess is believed.
            noise = np.maximum(noise / 2, np.median(noise[heard]))
            self._keep(_Kept(share, frame.without_samples(), taken.fields[0], noise))
        while len(self._kept) > self._most:
            self._thin()
        return faint

    def _keep(self, new: _Kept) -> None:
        if zlib.crc32(new.frame.source.encode()) % self._one_in:
            return
        key = new.frame.source, new.frame.time // self._slot_s
        if key not in self._kept or new.noise_share < self._kept[key].noise_share:
            self._kept[key] = new

    def _thin(self) -> None:
        if self.ships > self._most / 2:  # longer slots would gain little
            self._one_in *= 2
        else:
            self._slot_s *= 2
        kept, self._kept = list(self._kept.values()), {}
        for each in kept:
            self._keep(each)

    def glimpses(self) -> Glimpses | None:
        if not self._kept:
            return None
        kept = sorted(self._kept.values(), key=lambda each: each.frame.time)
        frames = [each.frame for each in kept]
        table = [(f.roll_deg, f.pitch_deg, f.heave_m, f.bearing_deg, f.time) for f in frames]
        roll_deg, pitch_deg, heave_m, bearing_deg, time = np.nan_to_num(np.array(table, float)).T
        upright, lean = mast_direction(roll_deg, pitch_deg, bearing_deg)
        wavenumbers = np.array([wavenumber_per_m(frame.frequency_hz) for frame in frames])
        fields = np.array([each.field for each in kept])
        fields *= np.exp(-1j * np.outer(wavenumbers * lean, self._heights_m))
        total = power(fields).sum(axis=1, keepdims=True)
        return Glimpses(
            fields / np.sqrt(total),
            np.array([each.noise for each in kept]) / total,
            np.unique([frame.source for frame in frames], return_inverse=True)[1],
            time,
            bearing_deg % 360,
            wavenumbers,
            upright,
            heave_m,
        )
