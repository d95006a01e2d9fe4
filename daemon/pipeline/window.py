"""The sliding window: each source's looks, bounded in age and in number, and shared fairly."""

import math
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from ductwatch.daemon.pipeline.batches import Batch
from ductwatch.daemon.pipeline.channels import Channel
from ductwatch.daemon.pipeline.sighting import Sighting
from ductwatch.solver.arrays import Complexes, Flags, power
from ductwatch.solver.looks.conditioning import Readings
from ductwatch.solver.looks.look import Look

MAX_SOURCES = 64
# Evidence is the logarithm of an e-value, so noise reaches x less often than once in exp(x) frames.
_SIGNAL_EVIDENCE = 18.0  # from all sources together
_SOURCE_EVIDENCE = 3.0  # for a source's frames to enter the window
_MOST_EVIDENCE = 24.0
_CHANCE_EVIDENCE = 1.0  # what noise alone holds at times; it must not add up over many sources
_LEVEL_FRAMES = 4  # a level is averaged over about this many, against fading
_OPEN_SHARE = 0.2  # of the window's age: how long a look takes new frames


@dataclass(eq=False)
class Held:
    """A look in the window."""

    look: Look
    source: "Source"
    first_s: float
    first_time: float
    last_s: float
    sighting: Sighting | None = None  # what the estimators made of it; None if that is out of date
    novelty: float = 1.0


@dataclass(frozen=True)
class Level:
    """What the path did to a source of known power, in the mean of its latest frames."""

    path_gain_db: float  # if not `heard`, the most that the noise could hide
    heard: bool
    range_m: float  # NaN where unknown
    height_m: float
    frames: int


@dataclass(eq=False)
class Source:
    name: str
    channel: Channel
    frequency_hz: float = 0.0
    last_s: float = -math.inf
    heard_s: float = -math.inf  # of the last frame that held a signal
    level_db: float = 0.0
    noise_share: float = 1.0
    oriented: bool = False
    evidence: float = 0.0
    previous: Complexes | None = None
    level: Level | None = None
    looks: list[Held] = field(default_factory=list)  # oldest first

    @property
    def frames(self) -> int:
        return sum(held.look.frames for held in self.looks)

    def hear(self, readings: Readings) -> Flags:
        """Which frames hold a signal. The same field twice running is evidence of one too."""
        fields = readings.fields
        first = 0 * fields[0] if self.previous is None else self.previous
        coherence = power((fields * np.vstack([first, fields[:-1]]).conj()).sum(axis=1))
        repeat = -(fields.shape[1] - 1) / 2 * np.log1p(-np.minimum(coherence, 0.999)) - math.log(2)
        heard = []
        for evidence in np.logaddexp(readings.evidence + math.log(0.8), repeat + math.log(0.2)):
            # Halving on a bad frame lets a strong signal be forgotten as soon as it ends.
            kept = 1.0 if evidence > 0 else 0.5
            self.evidence = min(max(kept * self.evidence + evidence, 0), _MOST_EVIDENCE)
            heard.append(evidence > 0 and self.evidence > _SOURCE_EVIDENCE)
        self.previous = fields[-1].copy()
        return np.array(heard)

    def measure_level(self, batch: Batch, heard: Flags) -> None:
        readings, before = batch.readings, self.level
        rows, known_db = [], []
        for row, arrival in enumerate(batch.arrivals):
            if arrival.frame.eirp_dbm is not None and arrival.frame.unit_dbm is not None:
                rows.append(row)
                known_db.append(arrival.frame.unit_dbm - arrival.frame.eirp_dbm)
        if not rows:
            self.level = None
            return
        is_heard = bool(heard[rows].any())
        alike = heard[rows] == is_heard
        gains_db = ((readings.level_db if is_heard else readings.total_db)[rows] + known_db)[alike]
        earlier = min(before.frames, _LEVEL_FRAMES) if before and before.heard == is_heard else 0
        frames = earlier + len(gains_db)
        mean_db = (gains_db.sum() + (earlier * before.path_gain_db if before else 0)) / frames
        _, range_m, height_m = batch.known.geometry[rows[-1]].tolist()
        self.level = Level(float(mean_db), is_heard, range_m, height_m, frames)


@dataclass(frozen=True)
class Limits:
    max_age_s: float
    max_looks: int
    max_sources: int = MAX_SOURCES
    new_looks_per_batch: int = 2  # from one source; more would only push one another out


class Window:
    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        self.sources: dict[tuple[str, Channel], Source] = {}
        self.signal_s = -math.inf  # when the sources together last proved a signal
        self.evicted = Counter(dict.fromkeys(["age", "size", "sources", "change"], 0))  # in frames

    @property
    def looks(self) -> list[Held]:
        """Oldest first."""
        every = (held for source in self.sources.values() for held in source.looks)
        return sorted(every, key=lambda held: held.first_s)

    def take(self, batch: Batch) -> None:
        newest = batch.arrivals[-1]
        key = newest.frame.source, newest.channel
        source = self.sources.setdefault(key, Source(*key))
        source.frequency_hz, source.last_s = newest.frame.frequency_hz, newest.arrived_s
        source.oriented = bool(batch.known.direction[-1].any())
        offered = source.hear(batch.readings)
        source.measure_level(batch, offered)
        if not offered.any():
            return
        last = int(np.flatnonzero(offered)[-1])
        source.heard_s = batch.arrivals[last].arrived_s
        source.level_db = float(batch.readings.level_db[last])
        source.noise_share = float(batch.readings.noise_share[last])
        proof = sum(max(other.evidence - _CHANCE_EVIDENCE, 0) for other in self.sources.values())
        if proof > _SIGNAL_EVIDENCE:
            self.signal_s = max(self.signal_s, source.heard_s)
        self._merge(source, batch, offered)

    def _merge(self, source: Source, batch: Batch, offered: Flags) -> None:
        open_since_s = source.heard_s - _OPEN_SHARE * self.limits.max_age_s
        for held in reversed(source.looks):
            if held.first_s >= open_since_s and offered.any():
                offered = offered & ~_absorb(held, batch, offered)
        channel = source.channel
        for _ in range(self.limits.new_looks_per_batch):
            if offered.any():
                look = Look(channel.conditioner.leans, len(channel.array.heights_m))
                source.looks.append(Held(look, source, math.inf, 0.0, -math.inf))
                offered = offered & ~_absorb(source.looks[-1], batch, offered)
        source.looks.sort(key=lambda held: held.first_s)
        self.evicted["size"] += int(offered.sum())

    def trim(self, now_s: float, channels: list[Channel]) -> list[Held]:
        """Enforce the limits, and return the looks that left."""
        oldest_s = now_s - self.limits.max_age_s
        gone = [h for h in self.looks if h.first_s < oldest_s or h.source.channel not in channels]
        self.remove(gone, "age")
        # Names that were heard only once go first, so a flood of them leaves real sources alone.
        ranked = sorted(self.sources.values(), key=lambda source: (source.frames, source.last_s))
        for place, source in enumerate(ranked):
            surplus = place < len(ranked) - self.limits.max_sources
            if surplus or source.last_s < oldest_s or source.channel not in channels:
                self.remove(list(source.looks), "sources")
                del self.sources[source.name, source.channel]
        for _ in range(len(self.looks) - self.limits.max_looks):
            richest = max(self.sources.values(), key=lambda s: (len(s.looks), -s.frames, -s.last_s))
            gone.append(min(richest.looks, key=lambda held: held.last_s))
            self.remove(gone[-1:], "size")
        return gone

    def remove(self, looks: list[Held], reason: str) -> None:
        for held in looks:
            held.source.looks.remove(held)
            self.evicted[reason] += held.look.frames


def _absorb(held: Held, batch: Batch, offered: Flags) -> Flags:
    taken = held.look.absorb(batch.readings, batch.known, offered)
    if taken.any():
        first, last = (batch.arrivals[row] for row in np.flatnonzero(taken)[[0, -1]])
        if first.arrived_s < held.first_s:
            held.first_s, held.first_time = first.arrived_s, first.frame.time
        held.last_s = max(held.last_s, last.arrived_s)
        if held.sighting and held.sighting.outgrown_by(held.look):
            held.sighting = None
    return taken
