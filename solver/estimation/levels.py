"""From tracks of levels to evidence: each source's observation, its weight, and who disagrees.

An array's own sources each bring a track. Those of plain antennas are kept in a `LevelWindow`.
"""

import math
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from ductwatch.solver.arrays import Floats, draw, shares_of
from ductwatch.solver.estimation.bands import Options
from ductwatch.solver.levels.changes import last_in_old_air
from ductwatch.solver.levels.track import Cells, LevelTrack
from ductwatch.solver.observations.levels import LevelObservation, Sender
from ductwatch.solver.refined.consensus import crowding, find_consensus
from ductwatch.solver.refined.ensemble import RadioBand, ReducedBand
from ductwatch.solver.refined.evidence import Scorer, Term, add_up
from ductwatch.solver.refined.screen import Screen

Unweighed = Literal["near", "far", "spare", "unsteady", "untelling", "no_atlas"]

MAX_LEVEL_AGE_S = 1800.0

RADAR_HEIGHT_M = (8.0, 42.0)
_RADAR_ERROR_DB, GIVEN_ERROR_DB = 5.0, 3.0  # of its power
_RADAR_SILENT_CHANCE, _SILENT_CHANCE = 0.5, 0.1
_UNRANGED_S = 1200.0  # in which a ship sails no further than the tables are blurred
_REACH_MARGIN = 1.03  # beyond the ends of the tables
_ZEROS_DB = np.arange(-20.0, 37.0, 4.0)  # from the loudest source's level, taken for free space
_USUAL_SPREADING_DB = 20 * math.log10(40e3)
_CALIBRATED_COLUMNS = 3.0
_FEWEST_TO_OUTVOTE = 3
_LIKELY_AIRS, _MOST_MISS = 24, 3.5  # in deviations of a source's power
_OVER_ANY_FIT = 10.0  # as a log-likelihood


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
    span_m = RADAR_HEIGHT_M if radar else options.source_height_m
    # A radar that is never heard is seldom known of, unless its range is.
    chanced_on = radar and ranges_m is None and cells.heard.any() and math.isfinite(track.floor_db)
    sender = Sender(
        span_m if math.isnan(height_m) else (round(height_m, 1),) * 2,
        GIVEN_ERROR_DB if given else _RADAR_ERROR_DB if radar else None,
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
        plain = tuning.unranged_weight if own.cells.ranges_m is None else tuning.level_weight
        weight = crowding(len(observed), tuning) * (1.0 if source.on_array else plain)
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


@dataclass(frozen=True)
class WeighedLevels:
    """The antennas' evidence, and what their own screen says of it with the other evidence."""

    terms: list[Term]
    stray_floors: dict[Hashable, float]  # beside an array
    floors_alone: dict[Hashable, float]  # with none, where too few may be left to outvote a stray
    screen: Screen
    scores: Floats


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
