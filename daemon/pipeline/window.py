"""The sliding window: each source's looks, bounded in age and in number."""

import math
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass

from ductwatch.solver.estimation.bands import Band
from ductwatch.solver.estimation.levels import MAX_LEVEL_AGE_S, LevelSpans
from ductwatch.solver.estimation.roster import Release, Roster
from ductwatch.solver.estimation.sources import (
    Batch,
    TimedLook,
    TrackedSource,
    oldest_first,
    prove_signal,
)
from ductwatch.solver.levels.track import LevelTrack

MAX_SOURCES = 64
_OPEN_SHARE = 0.2  # of the window's age: how long a look takes new frames


@dataclass(frozen=True)
class Limits:
    max_age_s: float
    max_looks: int
    max_level_age_s: float = MAX_LEVEL_AGE_S
    max_sources: int = MAX_SOURCES
    new_looks_per_batch: int = 2  # from one source; more would only push one another out


class Window:
    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        self.sources: dict[tuple[str, Band], TrackedSource] = {}
        self.signal_s = -math.inf  # when the sources together last proved a signal
        self.crowded_s = -math.inf  # when a source last had to make way
        self.evicted = Counter(dict.fromkeys(["age", "size", "sources", "change"], 0))  # in frames
        self.taken = Counter(dict.fromkeys(["entered", "no_signal"], 0))  # likewise

    @property
    def looks(self) -> list[TimedLook]:
        return oldest_first(self.sources.values())

    def take(self, band: Band, batch: Batch) -> None:
        key = batch.frames[-1].source, band
        if (source := self.sources.get(key)) is None:
            slot_s = LevelSpans(self.limits.max_level_age_s).slot_s
            levels = LevelTrack(slot_s, patience_s=_OPEN_SHARE * self.limits.max_age_s)
            source = self.sources[key] = TrackedSource(*key, levels=levels)
        heard = source.hear(batch)
        counts = not batch.frames[-1].from_sweep
        self.taken["no_signal"] += counts * int((~heard).sum())
        if not heard.any():
            return
        if prove_signal(self.sources.values()):
            self.signal_s = max(self.signal_s, source.heard_s)
        open_s = _OPEN_SHARE * self.limits.max_age_s
        unplaced = source.merge(batch, heard, open_s, self.limits.new_looks_per_batch)
        self.taken["entered"] += counts * (int(heard.sum()) - unplaced)
        self.evicted["size"] += unplaced

    def with_ranges(self, names: Collection[str]) -> list[tuple[str, Band]]:
        """Those of these sources whose frames have given a range."""
        return [k for k, s in self.sources.items() if s.name in names and s.range_m is not None]

    def amend(self, release: Release) -> None:
        """Give up the sources and the ranges that the sorter has withdrawn."""
        self.evicted["size"] += release.lost
        for key in release.unranged:
            if source := self.sources.get(key):
                source.forget_range()
        for key in release.dropped:
            if source := self.sources.pop(key, None):
                self.remove(list(source.looks), "sources")

    def place(self, roster: Roster) -> None:
        """Bring the sources' bearings up to date, all for the ship's latest heading."""
        for entry in roster.entries.values():
            if roster.now and (source := self.sources.get(entry.key)):
                bearing = entry.bearing(roster.now)
                source.bearing_deg = bearing and bearing.from_bow_deg

    def trim(self, now_s: float, bands: Collection[Band]) -> list[TimedLook]:
        """Enforce the limits, fairly among sources, and return the looks that left."""
        oldest_s = now_s - self.limits.max_age_s
        gone = [t for t in self.looks if t.first_s < oldest_s or t.source.band not in bands]
        self.remove(gone, "age")
        # Names that were heard only once go first, so a flood of them leaves real sources alone.
        ranked = sorted(self.sources.values(), key=lambda source: (source.frames, source.last_s))
        if len(ranked) > self.limits.max_sources:
            self.crowded_s = now_s
        for place, source in enumerate(ranked):
            surplus = place < len(ranked) - self.limits.max_sources
            if surplus or source.last_s < oldest_s or source.band not in bands:
                self.remove(list(source.looks), "sources")
                del self.sources[source.name, source.band]
        for _ in range(len(self.looks) - self.limits.max_looks):
            richest = max(self.sources.values(), key=lambda s: (len(s.looks), -s.frames, -s.last_s))
            gone.append(min(richest.looks, key=lambda timed: timed.last_s))
            self.remove(gone[-1:], "size")
        return gone

    def remove(self, looks: list[TimedLook], reason: str) -> None:
        for timed in looks:
            timed.source.looks.remove(timed)
            self.evicted[reason] += timed.look.frames
