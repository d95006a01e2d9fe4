"""A coverage diagram in words, as JSON and as CSV."""

import csv
import statistics
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any, TextIO

from ductwatch.adapters.units import NAUTICAL_MILE_M
from ductwatch.solver.propagation.coverage import (
    DRAWS_FOR_90_PERCENT,
    Coverage,
    Reach,
    ReachInterval,
    Zone,
    median_reach,
    reach_interval,
)

FORMAT_VERSION = 1
_WORTH_A_WORD = 0.1  # of the draws; fewer lie in the tails that the interval leaves out too

_SAME_AIR = "the same air at every range"
_UNCONFIRMED = (
    "Only the basic estimate answers, and it finds a duct in any air, so no range beyond that of "
    "standard air is claimed."
)
_MORE_DRAWS = f"give --draws {DRAWS_FOR_90_PERCENT} to invert or replay"


def describe_radio(coverage: Coverage) -> str:
    radio = coverage.threshold.radio
    return (
        f"{radio.frequency_hz / 1e9:.4g} GHz, {radio.polarisation}, antenna at "
        f"{radio.antenna.height_m:g} m, {radio.antenna.beamwidth_deg:g}° beam, "
        f"free-space range {coverage.threshold.free_space_range_m / 1e3:g} km"
    )


def describe_reach(coverage: Coverage) -> str:
    """It leads with the range up to the first skip zone, which is what can be relied on."""
    steady = coverage.steady_reaches
    extent = _extent(median_reach(steady))
    if interval := reach_interval(steady):
        extent += f", {_between(interval)}"
    sentences = [
        f"A target {coverage.threshold.view.target_height_m:g} m high is covered {extent}; "
        f"in standard air, {_extent(coverage.standard_reach.steady)}."
    ]
    # Gaps move with the least change in the air, so a list would mislead.
    fades_m = [reach.gaps_m[0][0] for reach in steady if reach.gaps_m]
    if verb := _verb(len(fades_m) / len(steady), "fades", "may fade"):
        first_km = statistics.median_low(fades_m) / 1e3
        sentences.append(f"In this air it {verb} out in places, from about {first_km:.0f} km.")
    returning = [reach for reach in coverage.reaches if reach.steady != reach]
    if verb := _verb(len(returning) / len(steady), "is", "may be"):
        farthest = _extent(median_reach(returning))
        sentences.append(f"Beyond a skip zone it {verb} covered again in places, {farthest}.")
    if coverage.conditions.unconfirmed:
        sentences.append(_UNCONFIRMED)
    return " ".join(sentences)


def _verb(share: float, sure: str, unsure: str) -> str | None:
    return None if share < _WORTH_A_WORD else sure if share > 1 - _WORTH_A_WORD else unsure


def _extent(reach: Reach) -> str:
    if not reach.range_m:
        return "nowhere"
    distance = f"{reach.range_m / 1e3:.0f} km ({reach.range_m / NAUTICAL_MILE_M:.0f} NM)"
    return f"to {distance} or more" if reach.beyond_view else f"to {distance}"


def _between(interval: ReachInterval) -> str:
    low, high = (f"{end.range_m / 1e3:.0f}" for end in (interval.low, interval.high))
    span = f"{high} km" if low == high else f"{low} to {high} km"
    more = " or more" if interval.high.beyond_view else ""
    return f"{min(100 * interval.probability, 90):.0f} %: {span}{more}"


def caveats(coverage: Coverage, *, estimated: bool) -> list[str]:
    """What the diagram assumes and, for an estimate, what its interval is worth."""
    conditions = coverage.conditions
    if conditions.wave_rms_m:
        sea = f"waves of {conditions.wave_rms_m:.2g} m rms and {_SAME_AIR}. Rain"
    else:
        sea = f"a smooth sea and {_SAME_AIR}. Waves, rain"
    found = [f"Assumes {sea} and clutter shorten real ranges."]
    if not estimated:
        return found
    count = len(conditions.telling_draws)
    if conditions.unconfirmed:
        found.append("The loss shown is what its duct would give if it were real.")
    elif not count:
        found.append(
            "The range is that of one profile and has no interval, so it may be far out. For an "
            f"interval, {_MORE_DRAWS}."
        )
    elif count < DRAWS_FOR_90_PERCENT:
        found.append(f"{count} draws are too few for a 90 % interval. For one, {_MORE_DRAWS}.")
    else:
        found.append(
            f"The interval and the chances come from {count} equally likely profiles, and allow "
            "only for doubt about the air at the ship."
        )
    return found


def coverage_map(coverage: Coverage, warnings: Sequence[str] = ()) -> dict[str, Any]:
    """Plain values for JSON. Each grid is a list of rows, from the lowest up."""
    threshold, conditions = coverage.threshold, coverage.conditions
    radio, view = threshold.radio, threshold.view
    return {
        "v": FORMAT_VERSION,
        "frequency_hz": radio.frequency_hz,
        "antenna_height_m": radio.antenna.height_m,
        "beamwidth_deg": radio.antenna.beamwidth_deg,
        "elevation_deg": radio.antenna.elevation_deg,
        "polarisation": radio.polarisation,
        "free_space_range_m": threshold.free_space_range_m,
        "target_height_m": view.target_height_m,
        "limit_db": round(threshold.limit_db, 2),
        "wave_rms_m": conditions.wave_rms_m,
        "draws": len(conditions.telling_draws),
        "unconfirmed": conditions.unconfirmed,
        "warnings": list(warnings),
        "reach": asdict(median_reach(coverage.reaches)),
        "reach_interval": _interval_map(coverage.reaches),
        "steady_reach": asdict(median_reach(coverage.steady_reaches)),
        "steady_reach_interval": _interval_map(coverage.steady_reaches),
        "standard_reach": asdict(coverage.standard_reach),
        "range_m": view.range_m.round(3).tolist(),
        "height_m": view.height_m.round(3).tolist(),
        "loss_db": coverage.present.cells_db.round(1).tolist(),
        "standard_loss_db": coverage.standard.cells_db.round(1).tolist(),
        "zone": coverage.zones.tolist(),
        "chance": None if coverage.chance is None else coverage.chance.round(2).tolist(),
    }


def _interval_map(reaches: Sequence[Reach]) -> dict[str, Any] | None:
    if (interval := reach_interval(reaches)) is None:
        return None
    return {
        "low_m": interval.low.range_m,
        "high_m": interval.high.range_m,
        "beyond_view": interval.high.beyond_view,
        "probability": round(interval.probability, 3),
    }


def write_csv(coverage: Coverage, stream: TextIO) -> None:
    """One row for each cell."""
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(["range_m", "height_m", "loss_db", "standard_loss_db", "zone", "chance"])
    present_db, standard_db = coverage.present.cells_db, coverage.standard.cells_db
    view, heights_m = coverage.threshold.view, coverage.threshold.view.height_m
    for column, range_m in enumerate(view.range_m):
        for row, height_m in enumerate(heights_m):
            cell = row, column
            place = [f"{range_m:g}", f"{height_m:g}"]
            losses = [f"{present_db[cell]:.1f}", f"{standard_db[cell]:.1f}"]
            chance = "" if coverage.chance is None else f"{coverage.chance[cell]:.2f}"
            writer.writerow([*place, *losses, Zone(coverage.zones[cell]).name.lower(), chance])
