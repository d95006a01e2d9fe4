"""The pipeline's side of plain antennas: their levels in, and their evidence and status out."""

import math
from collections.abc import Sequence

from ductwatch.adapters.messages.level import MARINE_RADAR, NO_ANTENNA_HEIGHT, Level, level_error
from ductwatch.daemon.config.estimation import EstimationSettings
from ductwatch.daemon.pipeline.bands import AtlasSource
from ductwatch.daemon.pipeline.status import DISAGREEMENT, Refusal
from ductwatch.solver.estimation.bands import MAX_BANDS, Band
from ductwatch.solver.estimation.level_window import MAX_ANTENNAS, HeardSource, LevelWindow
from ductwatch.solver.estimation.levels import LevelSpans, WeighedLevels, weigh_levels
from ductwatch.solver.estimation.refinement import Refined, terms_of
from ductwatch.solver.estimation.sources import channel_levels
from ductwatch.solver.levels.track import Antenna, Reading
from ductwatch.solver.looks.reception import Reception
from ductwatch.solver.refined.consensus import STRAY_CHANCE
from ductwatch.solver.refined.evidence import Observation, Scorer, Term
from ductwatch.solver.refined.screen import Atlas, Screen

NEWS_EVERY_S = 1.0  # levels move the estimate only over minutes
_LOWEST_M = 0.5
_NO_ROOM = {
    "too_many_bands": ("frequency_hz", f"levels come in {MAX_BANDS} other bands already"),
    "too_many_antennas": ("height_m", f"a band may have antennas at {MAX_ANTENNAS} heights"),
}
_UNHEARD = Refusal(
    "no_signal",
    "Every level lies under the floor; check that a transmitter is on and that the receiver is "
    "tuned.",
)
_UNTELLING = Refusal(
    "no_signal",
    "No source's levels can tell of the air; that takes a range of 3 km or more with a known power "
    "or a changing range, or else a marine radar, or several antennas.",
)
ONE_CHANNEL = (
    "One channel can tell only pulses from noise; for a steady signal, send level messages."
)
_WORKING = Refusal(
    "waiting",
    "Levels arrive, and their first estimate is being worked out; if this lasts over a few "
    "minutes, read the log.",
)


class AntennaFeed:
    """Level messages, and the peaks of radars' sweeps on channels that share no phase."""

    def __init__(self, settings: EstimationSettings, atlases: AtlasSource, *, ages: bool) -> None:
        self.settings, self._atlases = settings, atlases
        self.window = LevelWindow(LevelSpans(settings.window.max_level_age_s, ages))
        self.time: float | None = None  # of the newest level
        self.weighed_time: float | None = None  # of the newest in the evidence
        self.first_time = math.inf
        self.last_s = self._fresh_until_s = self._heard_until_s = -math.inf
        self._first_s = self._reported_s = self._observed_s = -math.inf
        self.unreported = False
        self._arrivals = atlases.arrivals
        self._ready: list[Atlas] = []
        self._scorer: Scorer[Screen] | None = None
        self._terms: list[Term] = []
        self._weighed: tuple[list[Term], WeighedLevels] | None = None

    def add(self, level: Level, arrived_s: float) -> None:
        """A checked level that has its height, or a FrameError."""
        if level.height_m is None:
            raise level_error("no_heights", "height_m", NO_ANTENNA_HEIGHT)
        in_dbm = level.level_db is None and level.floor_db is None
        height_m = max(level.height_m - self.settings.array.draught_change_m, _LOWEST_M)
        reading = Reading(
            Antenna(level.antenna, round(height_m, 1), None if in_dbm else level.antenna),
            level.frequency_hz,
            level.level_dbm if in_dbm else level.level_db,
            level.floor_dbm if in_dbm else level.floor_db,
            level.range_m,
            level.source_height_m,
            level.eirp_dbm,
            level.source_kind == MARINE_RADAR,
        )
        stands_s = max(self.window.spans.stale_s, self.settings.window.stale_after_s)
        source = self._take(level.source, reading, level.time, arrived_s, stands_s)
        bearing_deg, true_deg, heading_deg = (
            level.bearing_deg,
            level.true_bearing_deg,
            level.heading_deg,
        )
        if heading_deg is not None and true_deg is None and bearing_deg is not None:
            true_deg = bearing_deg + heading_deg
        if heading_deg is not None and true_deg is not None and bearing_deg is None:
            bearing_deg = true_deg - heading_deg
        if bearing_deg is not None:
            source.bearing_deg = bearing_deg
        if true_deg is not None:
            source.true_bearing = true_deg % 360, level.time
        if level.targets is not None:
            self.window.note_targets(level.time, level.targets)

    def add_sweep(self, frame: Reception, band: Band) -> None:
        """From the frame that speaks for it. The sorter has given it any range that it can have."""
        stands_s = self.settings.window.stale_after_s
        for reading in channel_levels(frame, band.array.heights_m):
            self._take(frame.source, reading, frame.time, frame.arrived_s, stands_s)

    def _take(
        self, name: str, reading: Reading, time: float, arrived_s: float, stands_s: float
    ) -> HeardSource:
        ages = self.window.spans.ages
        source = self.window.add(name, reading, time, arrived_s if ages else time)
        if isinstance(source, str):
            raise level_error(source, *_NO_ROOM[source])
        if arrived_s > self._fresh_until_s:
            self._first_s, self._observed_s = arrived_s, -math.inf
        self.time = time if ages or self.time is None else max(self.time, time)
        self.first_time, self.last_s = min(self.first_time, time), max(self.last_s, arrived_s)
        self._fresh_until_s, self.unreported = max(self._fresh_until_s, arrived_s + stands_s), True
        if reading.level_db is not None:
            self._heard_until_s = max(self._heard_until_s, arrived_s + stands_s)
        return source

    def has_news(self, now_s: float) -> bool:
        due = now_s - self._reported_s >= NEWS_EVERY_S or not self.window.spans.ages
        return self.unreported and due

    def are_fresh(self, now_s: float) -> bool:
        return now_s <= self._fresh_until_s

    def adopt(self, settings: EstimationSettings) -> None:
        """Take settings under which what has been heard means the same."""
        self.settings, self._ready, self._observed_s = settings, [], -math.inf

    def forget_before(self, at_s: float) -> None:
        self.window.forget_before(at_s)
        self._first_s, self._observed_s = at_s, -math.inf

    def observe(self, now_s: float) -> float | None:
        """Bring the evidence up to date, if that is due. If the air has just changed, return the
        time from which levels are kept."""
        settings, window = self.settings, self.window
        news, self.unreported = self.unreported, False
        self._reported_s = now_s if news else self._reported_s
        due = window.spans.due(self._observed_s, self._first_s, now_s)
        due |= self._arrivals != self._atlases.arrivals or (news and not window.spans.ages)
        if not (due and window.sources):
            return None
        self._observed_s, self._arrivals = now_s, self._atlases.arrivals
        kept_s, options = window.trim(now_s), settings.options
        self._first_s = self._first_s if kept_s is None else kept_s
        wanted = window.requests(options, settings.refined.max_atlases)
        ready = self._atlases.get(wanted if settings.estimator == "refined" else [])
        if [*ready.values()] != self._ready:
            self._ready, self._weighed = [*ready.values()], None
            self._scorer = Scorer(Screen.of(self._ready, options.prior)) if ready else None
        self._terms = window.observe([atlas.band for atlas in self._ready], options)
        self.weighed_time = self.time
        return None if kept_s is None or self.time is None else self.time - (self.last_s - kept_s)

    def weighed(self, now_s: float, others: Sequence[Observation]) -> WeighedLevels | None:
        """The `others` need no radio. None unless some source is heard, and tells of the air."""
        if not (self._terms and self._scorer and now_s <= self._heard_until_s):
            return None
        rest = terms_of(others, self.settings.options.prior)
        if self._weighed is None or self._weighed[0] != self._terms + rest:
            self._weighed = self._terms + rest, weigh_levels(self._terms, rest, self._scorer)
        return self._weighed[1]

    def refusal(self, now_s: float, refined: Refined | None) -> Refusal | None:
        """Why there is no estimate from the levels alone, given the one that there may be."""
        if not self.are_fresh(now_s):
            silence = f"No usable level has come for {now_s - self.last_s:.0f} s"
            return Refusal("stale", f"{silence}; check the receiver and its link.")
        if (estimator := self.settings.estimator) != "refined":
            needs = f"The estimator {estimator} needs an array's phases, and levels have none"
            return Refusal("poor_fit", f'{needs}; set estimator = "refined".')
        if now_s > self._heard_until_s:
            return _UNHEARD
        if refined is None:
            awaited = any(source.why == "no_atlas" for source in self.window.sources.values())
            return _WORKING if self._terms or awaited else _UNTELLING
        terms = [term for term in refined.posterior.evidence.terms if term.observation.band]
        strays = sum(refined.posterior.strays[term.source] > STRAY_CHANCE for term in terms)
        return DISAGREEMENT if 2 * strays > len(terms) else None
