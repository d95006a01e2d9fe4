"""What an update says of each source: where it lies, whether it is used, and if not, why."""

import math
from collections.abc import Collection, Sequence

from ductwatch.adapters.messages.update import (
    AsideReason,
    RadarReport,
    SourceReport,
    SourceState,
)
from ductwatch.daemon.pipeline.build_update import snr_db
from ductwatch.daemon.pipeline.window import Window
from ductwatch.solver.estimation.bands import Band
from ductwatch.solver.estimation.roster import Entry, Roster
from ductwatch.solver.estimation.sources import TrackedSource
from ductwatch.solver.estimation.weighing import SourceVote
from ductwatch.solver.looks.reception import Reception
from ductwatch.solver.radars.bearings import HEADING_ERROR_DEG
from ductwatch.solver.radars.tracks import MAX_TRACKS


def source_reports(
    window: Window,
    roster: Roster,
    vote: SourceVote | None,
    without_atlas: Collection[Band],
    by_levels: Sequence[SourceReport],
    now_s: float,
    oldest_s: float,
) -> list[SourceReport]:
    """Of those in the window, of those that the roster has heard since `oldest_s`, and of those
    that are known `by_levels`."""
    levelled = list(by_levels)
    reports = {
        key: _in_window(source, vote, now_s, has_atlas=source.band not in without_atlas)
        for key, source in window.sources.items()
    }
    for entry in roster.entries.values():
        if entry.newest.arrived_s >= oldest_s and roster.now:
            if entry.band.gives_levels and not entry.why:
                own = (n for n, each in enumerate(levelled) if each["name"] == entry.key[0])
                if (number := next(own, None)) is not None:
                    reports[entry.key] = levelled.pop(number).copy()
            if entry.key not in reports and not entry.why:
                continue  # the window had no room for it
            report = reports.get(entry.key) or _outside(entry)
            reports[entry.key] = _with_place(report, entry, roster.now, now_s)
    return sorted([*reports.values(), *levelled], key=_order)


def surplus_warnings(
    window: Window, names: set[str | None], reports: list[SourceReport], now_s: float
) -> list[str]:
    """`names` are those of all the frames of an inversion. A daemon cannot keep such a list."""
    most, named = window.limits.max_sources, names - {None}
    listed = named & {report["name"] for report in reports}
    if len(named) > max(len(listed), MAX_TRACKS):
        return [
            f"Only {len(listed)} of the {len(named)} sources are used. An estimate takes at most "
            f"{most}, of which {MAX_TRACKS} in a band may be pulsed or lack their bearing."
        ]
    if now_s - window.crowded_s < window.limits.max_age_s:
        return [f"Over {most} sources are heard, so those with the fewest frames are left out."]
    return []


def _order(report: SourceReport) -> tuple[str, int, str, float]:
    """By name, but with radar-9 before radar-10."""
    name = report["name"]
    stem = name.rstrip("0123456789") if report.get("radar") else name
    return stem, len(name) - len(stem), name, report["frequency_hz"]


def _in_window(
    source: TrackedSource, vote: SourceVote | None, now_s: float, *, has_atlas: bool
) -> SourceReport:
    why: AsideReason | None = vote.troubles.get(source) if vote else None
    state: SourceState = "used" if has_atlas else "no_atlas"
    if why:
        state = "set_aside"
    elif vote is None or source not in vote.leftover_leans:
        state = "no_signal"
    return SourceReport(
        name=source.name,
        frequency_hz=source.frequency_hz,
        frames=source.frames,
        age_s=_age_s(source.last_s, now_s),
        level_db=None if state == "no_signal" else round(source.level_db, 1),
        snr_db=None if state == "no_signal" else snr_db(source.noise_share),
        state=state,
        why=why,
        bearing_deg=None if source.bearing_deg is None else _rounded_deg(source.bearing_deg),
        bearing_error_deg=None,
        range_m=None if source.range_m is None else round(source.range_m, 0),
        target=None,
        radar=None,
    )


def _outside(entry: Entry) -> SourceReport:
    last, sighting = entry.track.last, entry.track.sighting
    return SourceReport(
        name=entry.key[0],
        frequency_hz=last.mode.carrier_hz if last else entry.newest.frequency_hz,
        frames=0,
        age_s=0.0,
        level_db=None,
        snr_db=snr_db(sighting.noise_share) if sighting else None,
        state="set_aside",
        why=entry.why,
        bearing_error_deg=None,
    )


def _with_place(report: SourceReport, entry: Entry, now: Reception, now_s: float) -> SourceReport:
    bearing, range_m, given = entry.bearing(now), entry.range_m, entry.newest
    target = entry.match.target if entry.match and given.range_m is None else None
    report["age_s"] = _age_s(given.arrived_s, now_s)
    report["bearing_deg"] = _rounded_deg(bearing.from_bow_deg) if bearing else None
    if bearing and given.bearing_deg is None:
        report["bearing_error_deg"] = round(math.hypot(bearing.error_deg, HEADING_ERROR_DEG), 2)
    report["range_m"] = None if range_m is None else round(range_m, 0)
    report["target"] = {"id": target.id, "name": target.name} if target else None
    report["radar"] = _radar(entry) if entry.is_radar else None
    if entry.is_radar:
        report["level_db"] = round(entry.track.scan.peak_db, 1)
    if entry.why and report["state"] == "no_signal":
        report["state"], report["why"] = "set_aside", entry.why
    return report


def _radar(entry: Entry) -> RadarReport:
    track, rate_hz = entry.track, entry.newest.sample_rate_hz
    mode, scan = track.modes[-1], track.scan
    return RadarReport(
        pulse_width_s=round(mode.width_samples / rate_hz, 9) if rate_hz else None,
        pulse_interval_s=None if math.isnan(mode.interval_s) else round(mode.interval_s, 6),
        scan_s=round(scan.period_s, 2) if scan.period_s and scan.regular else None,
        sweeps=track.sweeps,
    )


def _age_s(last_s: float, now_s: float) -> float:
    return round(max(now_s - last_s, 0.0), 2)


def _rounded_deg(bearing_deg: float) -> float:
    return round(bearing_deg % 360, 2) % 360
