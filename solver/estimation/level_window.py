"""What plain antennas have heard: each source's track, its target, and whether it is weighed."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from ductwatch.solver.estimation.bands import BAND_SHARE, MAX_BANDS, Options, band_frequency_hz
from ductwatch.solver.estimation.levels import (
    GIVEN_ERROR_DB,
    RADAR_HEIGHT_M,
    LevelSource,
    LevelSpans,
    Unweighed,
    level_terms,
    observe_levels,
    shorten,
)
from ductwatch.solver.levels.changes import has_stepped
from ductwatch.solver.levels.track import NEAREST_M, Antenna, LevelTrack, Reading
from ductwatch.solver.observations.levels import LevelObservation
from ductwatch.solver.radars.matching import Heard, Matcher
from ductwatch.solver.radars.targets import Target
from ductwatch.solver.refined.antennas import AntennaPaths
from ductwatch.solver.refined.atlas import AtlasRequest, AtlasSpec
from ductwatch.solver.refined.ensemble import RadioBand
from ductwatch.solver.refined.evidence import Term

Full = Literal["too_many_bands", "too_many_antennas"]

MAX_ANTENNAS = 16  # heights, in one band
MAX_LEVEL_SOURCES = 1024
MOST_WEIGHED = 8  # in one band; model error is common to all sources, so more would only take time
HIGHEST_SOURCE_M, FARTHEST_SOURCE_M = 100.0, 300e3
_HORIZON_M = 40e3  # nearer sources tell the less of the air
_SAME_RANGE = 0.15  # in the logarithm; a second source there adds less
_BEARING_ERROR_DEG = 1.0
_BEARING_STANDS_S, _TARGETS_STAND_S = 45.0, 45.0  # a level may come only twice a minute
_RANGE_JUMP = 0.1  # as a share; a match that moves further is another vessel


@dataclass(eq=False)
class HeardSource:
    """One transmitter, as plain antennas hear it in one band."""

    track: LevelTrack
    time: float = 0.0  # the receiver's stamp on its newest reading
    level_db: float | None = None  # the newest that was heard
    bearing_deg: float | None = None  # from the bow
    true_bearing: tuple[float, float] | None = None  # with its time
    target: Target | None = None  # that gives its range
    why: Unweighed | None = "spare"


@dataclass
class _Band:
    last_s: float
    heights_m: dict[float, float] = field(default_factory=dict)  # and when each was last heard of
    # By its name. The weakest level that it has reported stands in for a floor that is not given.
    weakest: dict[str, tuple[float, Antenna]] = field(default_factory=dict)


class LevelWindow:
    """What plain antennas have heard of each source."""

    def __init__(self, spans: LevelSpans) -> None:
        self.spans = spans
        self.sources: dict[LevelSource, HeardSource] = {}
        self.crowded_s = -math.inf  # when a source last had to make way
        self.evicted = 0  # readings, for that reason
        self._bands: dict[float, _Band] = {}
        self._matcher, self._targets_time = Matcher(), -math.inf

    @property
    def span_s(self) -> float:
        tracks = [source.track for source in self.sources.values()]
        last_s = max((track.last_s for track in tracks), default=0.0)
        return max(last_s - min((track.first_s for track in tracks), default=0.0), 0.0)

    def add(self, name: str, reading: Reading, time: float, at_s: float) -> HeardSource | Full:
        """The source that it went to, or why there is no room for it."""
        antenna, level_db = reading.antenna, reading.level_db
        if (frequency_hz := self._band_of(reading.frequency_hz, at_s)) is None:
            return "too_many_bands"
        band = self._bands[frequency_hz]
        if antenna.height_m not in band.heights_m and len(band.heights_m) == MAX_ANTENNAS:
            return "too_many_antennas"
        band.last_s = band.heights_m[antenna.height_m] = max(band.last_s, at_s)
        source = self.sources.get(key := LevelSource(name, frequency_hz)) or self._open(key)
        source.time = time
        if reading.range_m is not None:
            source.target = None
        elif source.target and abs(time - self._targets_time) < _TARGETS_STAND_S:
            reading = reading._replace(range_m=source.target.range_m)
        weakest = band.weakest.get(antenna.name)
        if level_db is not None:
            source.level_db = level_db
            if level_db < weakest[0] if weakest else len(band.weakest) < 4 * MAX_ANTENNAS:
                band.weakest[antenna.name] = level_db, antenna
        elif reading.floor_db is None and weakest:
            antenna = antenna._replace(scale=weakest[1].scale)
            reading = reading._replace(antenna=antenna, floor_db=weakest[0])
        known = source.track.antennas
        if antenna not in known and len(known) == 2 * MAX_ANTENNAS:
            return "too_many_antennas"
        if level_db is not None or reading.floor_db is not None:
            source.track.add(reading, at_s)
        return source

    def note_targets(self, time: float, targets: Sequence[Target]) -> None:
        """Match them to the sources that have a bearing and give no range."""
        heard, unplaced = {}, {}
        for key, source in self.sources.items():
            newest = source.track.newest
            if source.true_bearing and newest and (source.target or newest.range_m is None):
                bearing_deg, taken = source.true_bearing
                if abs(time - taken) < _BEARING_STANDS_S:
                    heard[repr(key)] = Heard(bearing_deg, _BEARING_ERROR_DEG, near=False)
                    unplaced[repr(key)] = source
        matches, self._targets_time = self._matcher.update(time, heard, targets), time
        for name, source in unplaced.items():
            before, now = source.target, matches[name].target if name in matches else None
            if before and (now is None or abs(now.range_m / before.range_m - 1) > _RANGE_JUMP):
                source.track.forget_ranges()
            source.target = now

    def trim(self, now_s: float) -> float | None:
        """Let old readings go. If the air has changed, return the time from which they are kept."""
        spans = self.spans
        if not spans.ages:
            return None
        for key, source in list(self.sources.items()):
            source.track.forget_before(now_s - spans.max_age_s)
            if now_s - source.track.last_s > spans.stale_s:
                del self.sources[key]
        for frequency_hz, band in list(self._bands.items()):
            heights = band.heights_m.items()
            band.heights_m = {m: at_s for m, at_s in heights if now_s - at_s <= spans.max_age_s}
            if now_s - band.last_s > spans.stale_s:
                del self._bands[frequency_hz]
        return shorten([source.track for source in self.sources.values()], spans.slot_s)

    def forget_before(self, at_s: float) -> None:
        for source in self.sources.values():
            source.track.forget_before(at_s)

    def forget_ranges(self, name: str, carrier_hz: float) -> None:
        for key, source in self.sources.items():
            if key.name == name and abs(carrier_hz / key.frequency_hz - 1) <= 2 * BAND_SHARE:
                source.track.forget_ranges()

    def requests(self, options: Options, most: int) -> list[AtlasRequest]:
        """For the bands with the most sources. The tables reach every source of known height."""
        by_band: dict[float, list[LevelTrack]] = {}
        for key, source in self.sources.items():
            by_band.setdefault(key.frequency_hz, []).append(source.track)
        requests = []
        for frequency_hz in sorted(by_band, key=lambda each: (-len(by_band[each]), each))[:most]:
            tracks = by_band[frequency_hz]
            fixed = [own for own in tracks if own.source_height_m <= HIGHEST_SOURCE_M]
            (low_m, high_m), far_m = options.source_height_m, options.source_range_m[1]
            high_m = max(high_m, RADAR_HEIGHT_M[1])
            for own in fixed:
                if own.source_height_m > high_m:
                    high_m = 20 * math.ceil(own.source_height_m / 20)
                if far_m < own.farthest_m <= FARTHEST_SOURCE_M:
                    far_m = 60e3 * math.ceil(own.farthest_m / 60e3)
            heights_m = {a.height_m for own in tracks for a in own.antennas}
            antennas_m = tuple(sorted(heights_m | self._bands[frequency_hz].heights_m.keys()))
            spans = (NEAREST_M, far_m), (low_m, high_m)
            paths = AntennaPaths(
                frequency_hz, antennas_m[-1] + 1, options.paper, *spans, antennas_m, bool(fixed)
            )
            requests.append(AtlasRequest(AtlasSpec(paths, fine=False), antennas_m))
        return requests

    def observe(self, bands: Collection[RadioBand], options: Options) -> list[Term]:
        """Of the sources that tell most. Each of the others is told why it is left out."""
        before = {key for key, source in self.sources.items() if source.why is None}
        for source in self.sources.values():
            source.why = "no_atlas"
        series = {key: source.track.series() for key, source in self.sources.items()}
        stepped = {key for key, own in series.items() if own and has_stepped(own)}
        if 2 * len(stepped) >= len(self.sources):  # with no majority to go by, it may be the air
            stepped = set()
        chosen: dict[LevelSource, LevelObservation] = {}
        for band in bands:
            tracks = {}
            for key, source in self.sources.items():
                if key.frequency_hz == band.paths.frequency_hz:
                    source.why = "unsteady" if key in stepped else "untelling"
                    if key not in stepped and (cells := self.spans.cells(source.track)):
                        tracks[key] = source.track, cells
            observed = {}
            for key, own in observe_levels(band, tracks, options).items():
                self.sources[key].why = own if isinstance(own, str) else "spare"
                if not isinstance(own, str):
                    observed[key] = own
            for key in _most_telling(observed, before):
                chosen[key], self.sources[key].why = observed[key], None
        return level_terms(chosen)

    def _band_of(self, carrier_hz: float, at_s: float) -> float | None:
        for frequency_hz in self._bands:
            if abs(carrier_hz / frequency_hz - 1) <= BAND_SHARE:
                return frequency_hz
        if len(self._bands) == MAX_BANDS:
            return None
        self._bands[band_frequency_hz(carrier_hz)] = _Band(at_s)
        return band_frequency_hz(carrier_hz)

    def _open(self, key: LevelSource) -> HeardSource:
        if len(self.sources) == MAX_LEVEL_SOURCES:
            # A flood of names that are heard once pushes out only its own kind.
            ranked = sorted(self.sources, key=lambda each: self.sources[each].track.readings)
            for gone in ranked[: MAX_LEVEL_SOURCES // 8]:
                track = self.sources.pop(gone).track
                self.evicted += track.readings
                self.crowded_s = max(self.crowded_s, track.last_s)
        self.sources[key] = HeardSource(LevelTrack(self.spans.slot_s, self.spans.stale_s))
        return self.sources[key]


def _most_telling(
    observed: Mapping[LevelSource, LevelObservation], before: Collection[LevelSource]
) -> list[LevelSource]:
    """Those of which most is known, spread in range. One that was in use `before` keeps a lead."""
    worth, places = {}, {}
    for key, own in observed.items():
        cells, (low_m, high_m) = own.cells, own.sender.height_m
        worth[key] = 0.5 * (key in before) + 2 * cells.heard.any(axis=1).mean() + (low_m == high_m)
        worth[key] += GIVEN_ERROR_DB / (own.sender.power_error_db or math.inf)
        if cells.ranges_m is not None:
            places[key] = math.log(cells.ranges_m.mean())
            worth[key] += 2 + min(cells.ranges_m.max() / _HORIZON_M, 1)
            worth[key] += min(len(cells.ranges_m) / 10, 1)
    chosen: list[LevelSource] = []
    while worth and len(chosen) < MOST_WEIGHED:
        chosen.append(best := max(worth, key=worth.__getitem__))
        del worth[best]
        for key in worth.keys() & places.keys() if best in places else ():
            worth[key] -= abs(places[key] - places[best]) < _SAME_RANGE
    return sorted(chosen)
