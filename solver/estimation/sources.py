"""From frames to each source's looks: correct for motion, detect a signal, and merge repeats.

It works on whole batches of frames, to keep up with a fast feed.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from ductwatch.solver.arrays import Complexes, Flags, Floats, Integers, power
from ductwatch.solver.estimation.analysis import LookAnalysis
from ductwatch.solver.estimation.bands import Band
from ductwatch.solver.levels.track import Antenna, LevelTrack, Reading
from ductwatch.solver.looks.conditioning import HEAVE_STEP_M, CorrectedSnapshots, Motion
from ductwatch.solver.looks.leans import mast_direction
from ductwatch.solver.looks.look import Geometry, Look
from ductwatch.solver.looks.reception import Reception
from ductwatch.solver.looks.signs import SignCheck

_MOST_SAMPLES_AT_ONCE = 2**18  # keeps the working arrays to a few megabytes
_LEAST_UPRIGHT = 0.1
# Evidence is the logarithm of an e-value, so noise reaches x less often than once in exp(x) frames.
_SIGNAL_EVIDENCE = 18.0  # from all sources together
_SOURCE_EVIDENCE = 3.0  # for a source's frames to join its looks
_MOST_EVIDENCE = 24.0
_CHANCE_EVIDENCE = 1.0  # what noise alone holds at times; it must not add up over many sources
_MAST = Antenna("array", math.nan)


@dataclass(frozen=True)
class Batch:
    """One source's frames in one band, oldest first."""

    frames: list[Reception]
    snapshots: CorrectedSnapshots
    geometry: Geometry


def correct_frames(
    band: Band, frames: Sequence[Reception], misalignment: Floats
) -> Iterator[Batch]:
    """As a still, healthy array would have taken them, in one batch for each source."""
    snapshots, geometry = _correct(band, frames, misalignment)
    by_source = defaultdict(list)
    for row, frame in enumerate(frames):
        by_source[frame.source].append(row)
    for rows in by_source.values():
        own = np.array(rows)
        yield Batch([frames[row] for row in rows], snapshots[own], geometry[own])


def _correct(
    band: Band, frames: Sequence[Reception], misalignment: Floats
) -> tuple[CorrectedSnapshots, Geometry]:
    table = np.array([_numbers(frame) for frame in frames], float)
    oriented = ~np.isnan(table[:, 3]) & ~np.isnan(table[:, :2]).all(axis=1)
    roll_deg, pitch_deg, heave_m, bearing_deg = np.nan_to_num(table[:, :4]).T
    oriented &= band.phased  # magnitudes show no lean
    upright, lean = mast_direction(roll_deg, pitch_deg, bearing_deg)
    upright = np.maximum(upright, _LEAST_UPRIGHT)
    lean = lean * oriented * table[:, 4] / band.frequency_hz
    bearing = np.radians(bearing_deg)
    facing = np.stack([np.cos(bearing), np.sin(bearing)], axis=1) * ~np.isnan(table[:, 3:4])
    direction = facing[:, ::-1] * [1, -1] * oriented[:, None]
    facing *= np.array([[not frame.bearing_vague] for frame in frames])
    expected = direction @ misalignment
    corrections = np.ones((len(frames), len(band.array.heights_m)), complex)
    for row, frame in enumerate(frames):
        if frame.mounting and frame.bearing_deg is not None:
            corrections[row] = frame.mounting.correction(frame.frequency_hz, frame.bearing_deg)

    names, blocks = [frame.source for frame in frames], [frame.samples for frame in frames]
    steady, usable = band.conditioner.offsets, band.array.monitor.usable
    offsets = {} if band.array.magnitudes else steady.learn(names, blocks, usable)

    alike = defaultdict(list)
    for row, frame in enumerate(frames):
        alike[len(frame.samples), round(heave_m[row] / HEAVE_STEP_M)].append(row)
    parts, order = [], []
    for group in alike.values():
        most = math.ceil(_MOST_SAMPLES_AT_ONCE / frames[group[0]].samples.size)
        for rows in (group[start : start + most] for start in range(0, len(group), most)):
            samples = np.array([blocks[row] for row in rows], np.complex64)
            for own, row in zip(samples, rows, strict=True) if offsets else ():
                own -= offsets.get(names[row], 0)
            motion = Motion(
                upright[rows], heave_m[rows], lean[rows], expected[rows], corrections[rows]
            )
            parts.append(band.conditioner.condition(samples, motion, band.array.monitor))
            order += rows
    geometry = Geometry(direction, table[:, 4:], facing)
    return CorrectedSnapshots.joined(parts)[np.argsort(order)], geometry


def _numbers(frame: Reception) -> tuple[float | None, ...]:
    motion = frame.roll_deg, frame.pitch_deg, frame.heave_m, frame.bearing_deg
    return *motion, frame.frequency_hz, frame.range_m, frame.source_height_m


@dataclass(eq=False)
class TimedLook:
    """A look, whose it is, and when its frames came."""

    look: Look
    source: "TrackedSource"
    first_s: float = math.inf
    first_time: float = 0.0
    last_s: float = -math.inf
    analysis: LookAnalysis | None = None  # None while it is out of date
    novelty: float = 1.0

    @property
    def analysed(self) -> LookAnalysis:
        assert self.analysis is not None
        return self.analysis

    def absorb(self, batch: Batch, offered: Flags) -> Flags:
        """Take the offered frames that show this look's field, and say which they were."""
        taken = self.look.absorb(batch.snapshots, batch.geometry, offered)
        if taken.any():
            first, last = (batch.frames[row] for row in np.flatnonzero(taken)[[0, -1]])
            if first.arrived_s < self.first_s:
                self.first_s, self.first_time = first.arrived_s, first.time
            self.last_s = max(self.last_s, last.arrived_s)
            if self.analysis and self.analysis.outgrown_by(self.look, swept=self.source.swept):
                self.analysis = None
        return taken


@dataclass(eq=False)
class TrackedSource:
    """What one transmitter has shown in one band."""

    name: str
    band: Band
    frequency_hz: float = 0.0
    last_s: float = -math.inf
    heard_s: float = -math.inf  # of the last frame that held a signal
    level_db: float = 0.0
    noise_share: float = 1.0
    oriented: bool = False  # its newest frame came with attitude and bearing
    bearing_deg: float | None = None  # from the bow, as its frames give it or as it is shown
    range_m: float | None = None  # of its newest frame, unless that is a target's
    range_doubt: float = 0.0  # of the ranges that its looks have from a target
    swept: bool = False  # each of its frames speaks for a radar's sweep
    evidence: float = 0.0  # that it is on
    peak_evidence: float = 0.0  # the most that it had during its last batch
    previous: Complexes | None = None  # the field of its last frame
    levels: LevelTrack = field(default_factory=lambda: LevelTrack(60.0))  # up the whole mast
    looks: list[TimedLook] = field(default_factory=list)  # oldest first
    signs: SignCheck = field(default_factory=SignCheck)

    @property
    def frames(self) -> int:
        return sum(timed.look.frames for timed in self.looks)

    def hear(self, batch: Batch) -> Flags:
        """Note what the batch says of this source, and return which frames hold a signal."""
        newest = batch.frames[-1]
        self.frequency_hz, self.last_s = newest.frequency_hz, newest.arrived_s
        self.oriented = bool(batch.geometry.direction[-1].any())
        self.bearing_deg = self.bearing_deg if newest.bearing_found else newest.bearing_deg
        self.swept = newest.from_sweep
        self.range_m = None if newest.range_doubt else newest.range_m
        for frame in batch.frames:
            self.range_doubt = frame.range_doubt or self.range_doubt
        heard = self._detect(batch.snapshots)
        self._measure_levels(batch, heard)
        if heard.any():
            rows, times = np.flatnonzero(heard), [frame.time for frame in batch.frames]
            conditioner, leans_tell = self.band.conditioner, not newest.bearing_found
            self.signs.take(conditioner, batch.snapshots, times, rows, leans_tell=leans_tell)
            last = int(rows[-1])
            self.heard_s = batch.frames[last].arrived_s
            self.level_db = float(batch.snapshots.level_db[last])
            self.noise_share = float(batch.snapshots.noise_share[last])
        return heard

    def forget_range(self) -> None:
        """It is stuck, or the target that gave it may not be this source's after all."""
        self.range_m, self.range_doubt = None, 0.0
        self.levels.forget_ranges()
        for timed in self.looks:
            timed.look.forget_range()
            timed.analysis = None

    def merge(self, batch: Batch, offered: Flags, open_s: float, most_new: int) -> int:
        """Add frames to looks that began in the last `open_s`, or else to `most_new` new ones.

        Returns how many frames found no place.
        """
        for timed in reversed(self.looks):
            if timed.first_s >= self.heard_s - open_s and offered.any():
                offered = offered & ~timed.absorb(batch, offered)
        for _ in range(most_new):
            if offered.any():
                look = Look(self.band.conditioner.leans, len(self.band.array.heights_m))
                self.looks.append(TimedLook(look, self))
                offered = offered & ~self.looks[-1].absorb(batch, offered)
        self.looks.sort(key=lambda timed: timed.first_s)
        return int(offered.sum())

    def _detect(self, snapshots: CorrectedSnapshots) -> Flags:
        """A sequential test. The same field twice running is evidence of a signal too."""
        fields = snapshots.fields
        first = 0 * fields[0] if self.previous is None else self.previous
        coherence = power((fields * np.vstack([first, fields[:-1]]).conj()).sum(axis=1))
        repeat = -(fields.shape[1] - 1) / 2 * np.log1p(-np.minimum(coherence, 0.999)) - math.log(2)
        either = np.logaddexp(snapshots.evidence + math.log(0.8), repeat + math.log(0.2))
        heard, self.peak_evidence = [], 0.0
        # Noise repeats itself in its magnitudes, and in part where its phases have been joined.
        for evidence in either if self.band.coherent else snapshots.evidence:
            # Halving on a bad frame lets a strong signal be forgotten as soon as it ends.
            kept = 1.0 if evidence > 0 else 0.5
            self.evidence = min(max(kept * self.evidence + evidence, 0), _MOST_EVIDENCE)
            self.peak_evidence = max(self.peak_evidence, self.evidence)
            heard.append(evidence > 0 and self.evidence > _SOURCE_EVIDENCE)
        self.previous = fields[-1].copy()
        return np.array(heard)

    def _measure_levels(self, batch: Batch, heard: Flags) -> None:
        """A frame's power may differ from the last one's, unless it is given or is a radar's."""
        snapshots = batch.snapshots
        for row, frame in enumerate(batch.frames):
            if frame.peak_db is not None:
                self.levels.add(level_of(frame, _MAST, frame.peak_db), frame.arrived_s)
            elif not (frame.from_sweep or frame.unit_dbm is None or frame.eirp_dbm is None):
                level_db = float(snapshots.level_db[row]) if heard[row] else None
                reading = level_of(frame, _MAST, level_db, float(snapshots.total_db[row]))
                self.levels.add(reading, frame.arrived_s)


def level_of(
    frame: Reception, antenna: Antenna, level_db: float | None, floor_db: float | None = None
) -> Reading:
    """From levels over a sample of magnitude 1. The floor counts only where there is no level."""
    zero_db = frame.unit_dbm or 0.0
    return Reading(
        antenna._replace(scale="samples") if frame.unit_dbm is None else antenna,
        frame.frequency_hz,
        None if level_db is None else level_db + zero_db,
        None if level_db is not None or floor_db is None else floor_db + zero_db,
        frame.range_m,
        frame.source_height_m,
        frame.eirp_dbm,
        frame.magnetron,
    )


def channel_levels(frame: Reception, heights_m: Floats) -> list[Reading]:
    """The peak of a sweep on each channel, from the frame that speaks for it."""
    if frame.peak_db is None:
        return []
    energy = power(frame.samples.astype(complex)).sum(axis=0)
    return [
        level_of(frame, Antenna(f"channel {number}", round(height_m, 1)), frame.peak_db + share_db)
        for number, (height_m, own) in enumerate(zip(heights_m.tolist(), energy, strict=True))
        if own and math.isfinite(share_db := 10 * math.log10(own / energy.mean()))
    ]


def prove_signal(sources: Collection[TrackedSource]) -> bool:
    """Whether together they show more than noise could, or one did so before its last frames."""
    together = sum(max(source.evidence - _CHANCE_EVIDENCE, 0) for source in sources)
    alone = max((source.peak_evidence - _CHANCE_EVIDENCE for source in sources), default=0.0)
    return max(together, alone) > _SIGNAL_EVIDENCE


def oldest_first(sources: Iterable[TrackedSource]) -> list[TimedLook]:
    every = (timed for source in sources for timed in source.looks)
    return sorted(every, key=lambda timed: timed.first_s)


def looks_by_source(looks: Iterable[TimedLook]) -> dict[TrackedSource, list[TimedLook]]:
    groups = defaultdict(list)
    for timed in looks:
        groups[timed.source].append(timed)
    return dict(groups)


def source_numbers(looks: Sequence[TimedLook]) -> Integers:
    """Of each look's source, from 0."""
    numbers: dict[TrackedSource, int] = {}
    return np.array([numbers.setdefault(timed.source, len(numbers)) for timed in looks], int)
