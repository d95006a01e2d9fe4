"""A sighting is one source's field at one attitude. Two of them show how its lean has changed."""

import math
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np

from ductwatch.solver.arrays import Complexes, Flags, Floats, power, unit_rows
from ductwatch.solver.looks.conditioning import Conditioner
from ductwatch.solver.looks.reception import Reception
from ductwatch.solver.radars.aperture import ALIAS_SHARE, Aperture

_BAND_SHARE = 0.85  # of the steepest slope that the elements sample
_RIDGE = 0.01
_BEYOND_SPACINGS = 0.3  # how far past its end elements an array can be read
_LEAN_MARGIN = math.radians(1.0)  # a crooked mast, and a near radar's slope
_OWN_LEAN_REACH = math.radians(0.6)
_WELL_READ_COHERENCE = 0.9
_NOISIEST_SHARE = 0.4


def tilt_of(frame: Reception) -> Floats | None:
    """The lean toward starboard and toward the bow. None without attitude."""
    if frame.roll_deg is None and frame.pitch_deg is None:
        return None
    roll, pitch = math.radians(frame.roll_deg or 0.0), math.radians(frame.pitch_deg or 0.0)
    return np.array([math.sin(roll), -math.cos(roll) * math.sin(pitch)])


@dataclass(frozen=True, eq=False)
class Sighting:
    aperture: Aperture
    frame: Reception
    heard: Complexes  # of unit norm, as the elements heard it, and zero on faulty ones
    noise_share: float
    _changes: dict[tuple[int, float], tuple[float, Floats]] = field(default_factory=dict)

    @property
    def conditioner(self) -> Conditioner:
        return self.aperture.conditioner

    @cached_property
    def shows_lean(self) -> bool:
        return self.aperture.sees_lean(self.heard != 0)

    @cached_property
    def tilt(self) -> Floats | None:
        return tilt_of(self.frame)

    @cached_property
    def tilt_size(self) -> float:
        return 0.0 if self.tilt is None else math.hypot(*self.tilt.tolist())

    @cached_property
    def heights_m(self) -> Floats:
        """Where the elements were."""
        upright = math.sqrt(max(1 - self.tilt_size**2, 0.01))
        return self.conditioner.heights_m * upright + (self.frame.heave_m or 0.0)

    @cached_property
    def _carrier_ratio(self) -> float:
        """A lean's phase grows with the carrier, which is not quite the band's frequency."""
        return self.frame.frequency_hz / self.conditioner.frequency_hz

    @cached_property
    def _rough_leans(self) -> Floats:
        """Those that make the field slow across the array, the best first."""
        leans, usable = self.conditioner.leans, self.heard != 0
        centres = leans.centres(self.tilt_size + _LEAN_MARGIN)
        found = centres + leans.rough(self.heard * leans.removal(centres))
        level = (self.heard * leans.removal(found))[:, usable]
        fits = power(level @ _reader(self.conditioner, usable.tobytes()).slow).sum(axis=1)
        order = np.argsort(-fits)
        return np.asarray(found[order[fits[order] > ALIAS_SHARE * fits.max()]])

    @cached_property
    def level(self) -> Complexes:
        """What was heard, less its rough lean."""
        return np.asarray(self.heard * self.conditioner.leans.removal(self._rough_leans[0]))

    @cached_property
    def _at_rest(self) -> tuple[Complexes, Flags]:
        """The field at the heights of rest, with its lean; and at which of them it is known.

        The smooth fields that correct a frame would not do, since a near radar's is none of them.
        """
        rest_m, usable = self.conditioner.heights_m, self.heard != 0
        if np.abs(self.heights_m - rest_m).max() < 0.02:
            return self.heard, usable
        reader = _reader(self.conditioner, usable.tobytes())
        wanted_m = rest_m + (rest_m - self.heights_m)
        inside = (reader.lowest_m <= wanted_m) & (wanted_m <= reader.highest_m)
        field = reader.read(self.level[usable], wanted_m) * inside
        return field * self.conditioner.leans.removal(-self._rough_leans[0]), inside

    @cached_property
    def level_at_rest(self) -> Complexes:
        """At the heights of rest, less its rough lean. It is zero where it is not known."""
        return unit_rows(self._at_rest[0] * self.conditioner.leans.removal(self._rough_leans[0]))

    @cached_property
    def _smoothest(self) -> tuple[float, float]:
        leans = self.conditioner.leans
        steps = math.ceil(_OWN_LEAN_REACH / leans.step / 2)
        trials = np.linspace(-_OWN_LEAN_REACH, _OWN_LEAN_REACH, 2 * steps + 1)
        analysis = self.conditioner.analyse(self.level_at_rest * leans.removal(trials))
        weights = np.exp(analysis.evidence - analysis.evidence.max())
        return float(weights @ trials / weights.sum()), float(analysis.noise_share.min())

    @property
    def own_leans(self) -> Floats:
        """Its lean to a few tenths of a degree, from its shape alone, and that lean's aliases."""
        if not self.aperture.whole:
            leans = self.aperture.own_leans(self.heard, self.tilt_size + _LEAN_MARGIN)
            return leans / self._carrier_ratio
        return (self._rough_leans + self._smoothest[0]) / self._carrier_ratio

    @property
    def roughness(self) -> float:
        """The share of it that no field from far over the sea explains. For a whole array."""
        return self._smoothest[1]

    def change_since(self, earlier: "Sighting") -> tuple[float, Floats]:
        """The two fields' coherence without their noise, and the changes of lean that give it."""
        key = id(earlier), earlier.frame.time  # a reference would keep every sighting for good
        if key not in self._changes:
            self._changes[key] = self._change_since(earlier)
        return self._changes[key]

    def _change_since(self, earlier: "Sighting") -> tuple[float, Floats]:
        reach = self.tilt_size + earlier.tilt_size + _LEAN_MARGIN
        clean = math.prod(1 - min(each.noise_share, _NOISIEST_SHARE) for each in (self, earlier))
        found = [self._compare_at_rest(earlier, reach)] if self.aperture.whole else []
        # An element's own errors do not heave with the field, and cancel only where it stands.
        if not found or found[0][0] < _WELL_READ_COHERENCE * clean:
            both = (self.heard != 0) & (earlier.heard != 0)
            field, before = (unit_rows(each.heard * both) for each in (self, earlier))
            found.append(self.aperture.compare(field, before, reach))
        best, changes = max(found, key=lambda each: each[0])
        return min(best / clean, 1.0), changes / self._carrier_ratio

    def _compare_at_rest(self, earlier: "Sighting", reach: float) -> tuple[float, Floats]:
        leans = self.conditioner.leans
        (field, inside), (before, was_inside) = self._at_rest, earlier._at_rest
        both = inside & was_inside
        centres = leans.centres(reach)
        trials = unit_rows(field * both) * leans.removal(centres)
        coherence, changes = leans.compare(trials, unit_rows(before * both))
        best = float(coherence.max())
        return best, (centres + changes)[coherence >= ALIAS_SHARE * best]


class _Reader:
    """Reads any field that the usable elements sample finely enough, between those elements."""

    def __init__(self, conditioner: Conditioner, usable: bytes) -> None:
        every_m = conditioner.heights_m
        self._heights_m = every_m[np.frombuffer(usable, bool)]
        spacing_m = float(np.ptp(every_m)) / (len(every_m) - 1)
        self._per_m = _BAND_SHARE / spacing_m
        self.lowest_m = float(every_m.min()) - _BEYOND_SPACINGS * spacing_m
        self.highest_m = float(every_m.max()) + _BEYOND_SPACINGS * spacing_m
        apart = self._per_m * np.subtract.outer(self._heights_m, self._heights_m)
        self._inverse = np.linalg.inv(np.sinc(apart) + _RIDGE * np.eye(len(apart)))
        strengths, shapes = np.linalg.eigh(np.sinc(apart / 2))
        self.slow = shapes[:, strengths > strengths.max() / 4]  # spans the gentler half of them

    def read(self, field: Complexes, heights_m: Floats) -> Complexes:
        near = np.sinc(self._per_m * np.subtract.outer(heights_m, self._heights_m))
        return np.asarray(near @ (self._inverse @ field))


_reader = lru_cache(16)(_Reader)
