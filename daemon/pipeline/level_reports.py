"""What an update says of levels: the sources that plain antennas hear, and how the levels fit."""

import math
from collections.abc import Iterable

import numpy as np

from ductwatch.adapters.errors import printable
from ductwatch.adapters.messages.update import AsideReason, LevelReport, SourceReport, SourceState
from ductwatch.solver.estimation.level_window import MAX_LEVEL_SOURCES, HeardSource, LevelWindow
from ductwatch.solver.estimation.levels import LevelSource
from ductwatch.solver.estimation.refinement import Refined
from ductwatch.solver.observations.levels import LevelFit, LevelObservation
from ductwatch.solver.refined.consensus import STRAY_CHANCE

_NAMED = 4  # in a warning; the rest are counted
_ONE_AIR_S = 4 * 3600.0  # a ship's run out to 80 km takes about so long


def level_strays(refined: Refined | None) -> list[LevelSource]:
    strays = refined.posterior.strays.items() if refined and not refined.outdated else ()
    return [key for key, chance in strays if isinstance(key, LevelSource) and chance > STRAY_CHANCE]


def antenna_sources(
    window: LevelWindow, refined: Refined | None, now_s: float, time: float | None
) -> list[SourceReport]:
    """`time` is that of the newest level."""
    strays, newest_s = set(level_strays(refined)), now_s if window.spans.ages else time or 0.0
    return [
        _source(key, source, max(newest_s - source.track.last_s, 0.0), stray=key in strays)
        for key, source in window.sources.items()
        if source.track.newest
    ]


def _source(key: LevelSource, source: HeardSource, age_s: float, *, stray: bool) -> SourceReport:
    track, target = source.track, source.target
    assert track.newest
    why: AsideReason | None = None
    state: SourceState = "no_atlas"
    if source.why != "no_atlas":
        why = source.why or ("stray" if stray else None)
        state = "set_aside" if why else "used" if source.level_db is not None else "no_signal"
    return SourceReport(
        name=key.name,
        frequency_hz=track.newest.frequency_hz,
        frames=0,
        age_s=round(age_s, 2),
        level_db=None if source.level_db is None else round(source.level_db, 1),
        snr_db=None,
        state=state,
        why=why,
        bearing_deg=None if source.bearing_deg is None else round(source.bearing_deg, 2) % 360,
        bearing_error_deg=None,
        range_m=None if track.range_m is None else round(track.range_m, 0),
        target={"id": target.id, "name": target.name} if target else None,
        radar=None,
        levels=track.readings,
    )


def fit_reports(refined: Refined | None) -> list[LevelReport]:
    """One for each source that has a range, and each antenna that has listened for it."""
    reports, strays = [], level_strays(refined)
    for observation, key, _ in refined.posterior.evidence.terms if refined else ():
        fit = refined.posterior.explained.get(key) if refined else None
        if not isinstance(fit, LevelFit):
            continue
        assert isinstance(observation, LevelObservation) and isinstance(key, LevelSource)
        cells = observation.cells
        assert cells.ranges_m is not None
        for row, antenna in enumerate(cells.antennas):
            if (own := cells.readings[row] > 0).any():
                measured, low, high, standard = (
                    np.round(t[row, own].astype(float), 1) for t in fit
                )
                report = LevelReport(
                    source=key.name,
                    frequency_hz=key.frequency_hz,
                    antenna=antenna.name,
                    height_m=None if math.isnan(antenna.height_m) else antenna.height_m,
                    used=key not in strays,
                    range_m=np.round(cells.ranges_m[own], -1).tolist(),
                    heard=cells.heard[row, own].tolist(),
                    measured_db=measured.tolist(),
                    low_db=low.tolist(),
                    high_db=high.tolist(),
                    standard_db=standard.tolist(),
                )
                reports.append(report)
    return reports


def level_warnings(
    window: LevelWindow, refined: Refined | None, now_s: float, span_s: float
) -> list[str]:
    """`span_s` is that of the levels of an inversion."""
    warnings = []
    if strays := _listed(key.name for key in level_strays(refined)):
        warnings.append(
            f"The levels of {strays} disagree with the rest, and are left out; land may be in the "
            "way, or a range or a power may be wrong."
        )
    if unsteady := _listed(
        key.name for key, own in window.sources.items() if own.why == "unsteady"
    ):
        warnings.append(
            f"The levels of {unsteady} have changed at a stroke, as with a new pulse length, and "
            "are left out."
        )
    ages = window.spans.ages
    if window.evicted and (not ages or now_s - window.crowded_s < window.spans.stale_s):
        warnings.append(
            f"Levels come from over {MAX_LEVEL_SOURCES} sources, so those with the fewest are left "
            "out; `source` must name the transmitter."
        )
    if not ages and span_s > _ONE_AIR_S:
        warnings.append(
            f"The levels span {span_s / 3600:.0f} hours, and one air is fitted to them all; "
            "`replay` follows the air as it changes."
        )
    return warnings


def _listed(names: Iterable[str]) -> str:
    every = [printable(name) for name in dict.fromkeys(names)]
    return ", ".join(every[:_NAMED]) + f" and {len(every) - _NAMED} more" * (len(every) > _NAMED)
