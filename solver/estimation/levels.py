"""From tracks of levels to evidence: which sources to weigh, on which tables, and who disagrees.

An array's own sources each bring a track. Those of plain antennas are kept in a `LevelWindow`.
"""

import math
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np

from ductwatch.solver.arrays import Floats, draw, shares_of
from ductwatch.solver.estimation.bands import BAND_SHARE, MAX_BANDS, Options, band_frequency_hz
from ductwatch.solver.levels.changes import has_stepped, last_in_old_air
from ductwatch.solver.levels.track import NEAREST_M, Antenna, Cells, LevelTrack, Reading
from ductwatch.solver.observations.levels import LevelObservation, Sender
from ductwatch.solver.radars.matching import Heard, Matcher
from ductwatch.solver.radars.targets import Target
from ductwatch.solver.refined.antennas import AntennaPaths
from ductwatch.solver.refined.atlas import AtlasRequest, AtlasSpec
from ductwatch.solver.refined.consensus import crowding, find_consensus
from ductwatch.solver.refined.ensemble import RadioBand, ReducedBand
from ductwatch.solver.refined.evidence import Scorer, Term, add_up
from ductwatch.solver.refined.screen import Screen

Unweighed = Literal["near", "far", "spare", "unsteady", "untelling", "no_atlas"]
Full = Literal["too_many_bands", "too_many_antennas"]

MAX_LEVEL_AGE_S = 1800.0
MAX_ANTENNAS = 16  # heights, in one band
MAX_LEVEL_SOURCES = 1024
MOST_WEIGHED = 8  # in one band; model error is common to all sources, so more would only take time
HIGHEST_SOURCE_M, FARTHEST_SOURCE_M = 100.0, 300e3

_RADAR_HEIGHT_M = (8.0, 42.0)
_RADAR_ERROR_DB, _GIVEN_ERROR_DB = 5.0, 3.0  # of its power
_RADAR_SILENT_CHANCE, _SILENT_CHANCE = 0.5, 0.1
_UNRANGED_S = 1200.0  # in which a ship sails no further than the tables are blurred
_REACH_MARGIN = 1.03  # beyond the ends of the tables
_ZEROS_DB = np.arange(-20.0, 37.0, 4.0)  # from the loudest source's level, taken for free space
_USUAL_SPREADING_DB = 20 * math.log10(40e3)
_HORIZON_M = 40e3  # nearer sources tell the less of the air
_SAME_RANGE = 0.15  # in the logarithm; a second source there adds less
_CALIBRATED_COLUMNS = 3.0
_FEWEST_TO_OUTVOTE = 3
_LIKELY_AIRS, _MOST_MISS = 24, 3.5  # in deviations of a source's power
_OVER_ANY_FIT = 10.0  # as a log-likelihood
_BEARING_ERROR_DEG = 1.0
_BEARING_STANDS_S, _TARGETS_STAND_S = 45.0, 45.0  # a level may come only twice a minute
_RANGE_JUMP = 0.1  # as a share; a match that moves further is another vessel


@dataclass(frozen=True)
class LevelSpans:
    """How long levels count. The usual window of half an hour has slots of a minute."""

    max_age_s: float = MAX_LEVEL_AGE_S
    ages: bool = True  # if not, all readings are of one moment

    @property
    def slot_s(self) -> float:
        return self.max_age_s / 30

    @property
    def stale_s(self) -> float:
        """A source that has been silent for longer no longer counts."""
        return self.max_age_s / 10 if self.ages else math.inf

    def cells(self, track: LevelTrack) -> Cells | None:
        return track.cells(self.max_age_s / 6 if self.ages else math.inf, _UNRANGED_S)

    def due(self, since_s: float, first_s: float, now_s: float) -> bool:
        """Whether levels that began at `first_s` have grown enough to be weighed again."""
        return now_s - since_s >= min(max((now_s - first_s) / 3, 1.0), self.slot_s)


class LevelSource(NamedTuple):
    """What a term's source is called. It is sent to the sampler's process."""

    name: str
    frequency_hz: float  # of its band
    on_array: bool = False


def observe_levels(
    band: RadioBand, tracks: Mapping[LevelSource, tuple[LevelTrack, Cells]], options: Options
) -> dict[LevelSource, LevelObservation | Unweighed]:
    """Each source's observation, or why it has none."""
    found: dict[LevelSource, LevelObservation | Unweighed] = {}
    for source, (track, cells) in tracks.items():
        found[source] = _observed(band, track, cells, options)
    # The scale that most sources are heard on ties their powers together.
    unscaled = {
        source: own
        for source, own in found.items()
        if isinstance(own, LevelObservation)
        and all(a.scale is not None for a in own.cells.antennas)
    }
    scales = sorted(a.scale or "" for own in unscaled.values() for a in own.cells.antennas)
    scale = max(scales, key=scales.count, default=None)
    loudest = {source: _loudest_db(own, scale) for source, own in unscaled.items()}
    tied = [source for source, level_db in loudest.items() if level_db > -math.inf]
    for source, own in unscaled.items():
        if source in tied and len(tied) > 1:
            step_db = float(_ZEROS_DB[1] - _ZEROS_DB[0])
            zeros_db = step_db * round(max(loudest.values()) / step_db) + _ZEROS_DB
            own = replace(own, scale=scale, zeros_db=tuple(zeros_db.tolist()))
        else:
            own = replace(own, scale=own.cells.antennas[0].scale)
            own = replace(own, sender=own.sender._replace(power_error_db=None))
        found[source] = replace(own, sender=own.sender._replace(audible_db=None))
    return {
        source: "untelling" if isinstance(own, LevelObservation) and not _tells(own) else own
        for source, own in found.items()
    }


def _observed(
    band: RadioBand, track: LevelTrack, cells: Cells, options: Options
) -> LevelObservation | Unweighed:
    assert track.newest
    grid, height_m = band.level_grid, track.source_height_m
    if height_m > _REACH_MARGIN * grid.sources_m[-1]:
        return "far"
    if (ranges_m := cells.ranges_m) is not None:
        near = ranges_m < grid.ranges_m[0] / (_REACH_MARGIN if grid.antennas_m else 1.25)
        kept = ~near & (ranges_m <= _REACH_MARGIN * grid.ranges_m[-1])
        if not kept.any():
            return "near" if near.all() else "far"
        levels_db, readings = cells.levels_db[:, kept], cells.readings[:, kept]
        cells = Cells(cells.antennas, ranges_m[kept], levels_db, readings, cells.heard[:, kept])
    radar, given = track.newest.marine_radar, track.newest.eirp_dbm is not None
    span_m = _RADAR_HEIGHT_M if radar else options.source_height_m
    # A radar that is never heard is seldom known of, unless its range is.
    chanced_on = radar and ranges_m is None and cells.heard.any() and math.isfinite(track.floor_db)
    sender = Sender(
        span_m if math.isnan(height_m) else (round(height_m, 1),) * 2,
        _GIVEN_ERROR_DB if given else _RADAR_ERROR_DB if radar else None,
        _RADAR_SILENT_CHANCE if radar else _SILENT_CHANCE,
        round(track.floor_db) if chanced_on else None,
    )
    return LevelObservation(band, cells, sender)


def _loudest_db(own: LevelObservation, scale: str | None) -> float:
    """Over free space, on that scale, if anything is known of its power."""
    cells = own.cells
    rows = np.array([antenna.scale == scale for antenna in cells.antennas])
    if own.sender.power_error_db is None:
        return -math.inf
    spreading_db = _USUAL_SPREADING_DB * (cells.ranges_m is None)
    return float(cells.levels_db[rows][cells.heard[rows]].max(initial=-math.inf)) + spreading_db


def _tells(own: LevelObservation) -> bool:
    """Whether its levels can be held against one another, or against its power."""
    cells = own.cells
    if own.sender.power_error_db is not None:
        alone = cells.ranges_m is None and len(cells.antennas) == 1
        return not (alone and own.unknown)
    for scale in {antenna.scale for antenna in cells.antennas}:
        rows = np.array([antenna.scale == scale for antenna in cells.antennas])
        if cells.heard[rows].any() and np.count_nonzero(cells.readings[rows]) > 1:
            return True
    return False


def level_terms(observed: Mapping[LevelSource, LevelObservation]) -> list[Term]:
    terms = []
    for source, own in observed.items():
        tuning = own.band.tuning
        weight = crowding(len(observed), tuning) * (1.0 if source.on_array else tuning.level_weight)
        # The model's error lasts along a path, so a long track counts for less than its length.
        columns = max(own.cells.levels_db.shape[1] / _CALIBRATED_COLUMNS, 1.0)
        terms.append(Term(own, source, weight * columns ** (tuning.track_growth_power - 1)))
    return terms


def shorten(tracks: Collection[LevelTrack], slot_s: float) -> float | None:
    """If the air has changed, drop what came before, and return the time from which it is kept."""
    slot = last_in_old_air(filter(None, (track.series() for track in tracks)), slot_s)
    if slot is None:
        return None
    for track in tracks:
        track.forget_before((slot + 0.5) * slot_s)
    return (slot + 1) * slot_s


class ArrayLevels:
    """The terms of an array's own levels. They are made anew only now and then."""

    def __init__(self) -> None:
        self._tracks: object = None
        self._terms: list[Term] = []
        self._first_s, self._made_s = math.inf, -math.inf

    def terms(
        self,
        tracks: Mapping[tuple[str, ReducedBand], LevelTrack],
        options: Options,
        spans: LevelSpans,
        now_s: float,
    ) -> list[Term]:
        """`tracks` go by their sources' names and bands."""
        tracks = {key: track for key, track in tracks.items() if track.newest}
        same = [(key, track.withdrawals) for key, track in tracks.items()]
        self._first_s = min(self._first_s, now_s)
        if (
            spans.ages
            and same == self._tracks
            and not spans.due(self._made_s, self._first_s, now_s)
        ):
            return self._terms
        if spans.ages:
            for track in tracks.values():
                track.forget_before(now_s - spans.max_age_s)
            shorten(tracks.values(), spans.slot_s)
        observed: dict[LevelSource, LevelObservation | Unweighed] = {}
        for band in dict.fromkeys(band for _, band in tracks):
            own = {
                LevelSource(name, band.paths.frequency_hz, on_array=True): (track, cells)
                for (name, heard_in), track in tracks.items()
                if heard_in == band and (cells := spans.cells(track))
            }
            observed |= observe_levels(band, own, options)
        self._terms = level_terms({k: v for k, v in observed.items() if not isinstance(v, str)})
        self._tracks, self._made_s = [(key, own.withdrawals) for key, own in tracks.items()], now_s
        return self._terms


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


@dataclass(frozen=True)
class WeighedLevels:
    """The antennas' evidence, and what their own screen says of it with the other evidence."""

    terms: list[Term]
    stray_floors: dict[Hashable, float]  # beside an array
    floors_alone: dict[Hashable, float]  # with none, where too few may be left to outvote a stray
    screen: Screen
    scores: Floats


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
            high_m = max(high_m, _RADAR_HEIGHT_M[1])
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
        worth[key] += _GIVEN_ERROR_DB / (own.sender.power_error_db or math.inf)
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


def weigh_levels(
    terms: Sequence[Term], others: Sequence[Term], scorer: Scorer[Screen]
) -> WeighedLevels:
    """The `others` need no field, and have a say in who is a stray."""
    every, screen = [*terms, *others], scorer.among
    tuning = next(iter(screen.atlases)).tuning
    fits = scorer.fits(every)
    consensus = find_consensus(every, fits, screen.log_prior, tuning)
    floors = alone = consensus.stray_floors
    if len(terms) < _FEWEST_TO_OUTVOTE:
        alone = {term.source: floors[term.source] for term in others}
    else:
        # The law of a source's power forgives it anything, so as not to be led by it. One that
        # needs such forgiveness lies behind land, or at another range: its shape is false too.
        likely = draw(shares_of(consensus.log_likelihood + screen.log_prior), _LIKELY_AIRS)
        for own, source, _ in terms:
            if isinstance(own, LevelObservation) and own.power_miss(screen, likely) > _MOST_MISS:
                floors[source] = _OVER_ANY_FIT
    return WeighedLevels(every, floors, alone, screen, add_up(every, fits, alone).total())
