"""A coverage diagram in words, as JSON and as CSV."""

import csv
from dataclasses import asdict
from typing import Any, TextIO

from ductwatch.solver.propagation.coverage import Coverage, Reach, Zone

FORMAT_VERSION = 1
NAUTICAL_MILE_M = 1852.0

LEFT_OUT = (
    "Assumes a smooth sea and the same air at every range. Waves, rain and clutter shorten real "
    "ranges."
)
UNSEEN = (
    "The array senses only the lowest tens of metres: the air above is taken as standard, so a "
    "higher duct does not show. Trust the broad picture, not its fine detail."
)


def describe_radio(coverage: Coverage) -> str:
    radio = coverage.radio
    return (
        f"{radio.frequency_hz / 1e9:.4g} GHz, {radio.polarisation}, antenna at "
        f"{radio.antenna.height_m:g} m, {radio.antenna.beamwidth_deg:g}° beam, "
        f"free-space range {coverage.free_space_range_m / 1e3:g} km"
    )


def describe_reach(coverage: Coverage) -> str:
    present, standard = coverage.reach(coverage.present), coverage.reach(coverage.standard)
    text = (
        f"A target {coverage.view.target_height_m:g} m high is covered {_extent(present)}; "
        f"in standard air, {_extent(standard)}."
    )
    if present.gaps_m:  # they move with the least change in the air, so a list would mislead
        first_km = present.gaps_m[0][0] / 1e3
        text += f" In this air it fades out in places, from about {first_km:.0f} km."
    return text


def _extent(reach: Reach) -> str:
    if not reach.range_m:
        return "nowhere"
    distance = f"{reach.range_m / 1e3:.0f} km ({reach.range_m / NAUTICAL_MILE_M:.0f} NM)"
    return f"to {distance} or more" if reach.beyond_view else f"to {distance}"


def coverage_map(coverage: Coverage) -> dict[str, Any]:
    """Plain values for JSON. Each grid is a list of rows, from the lowest up."""
    radio = coverage.radio
    return {
        "v": FORMAT_VERSION,
        "frequency_hz": radio.frequency_hz,
        "antenna_height_m": radio.antenna.height_m,
        "beamwidth_deg": radio.antenna.beamwidth_deg,
        "elevation_deg": radio.antenna.elevation_deg,
        "polarisation": radio.polarisation,
        "free_space_range_m": coverage.free_space_range_m,
        "target_height_m": coverage.view.target_height_m,
        "limit_db": round(coverage.limit_db, 2),
        "reach": asdict(coverage.reach(coverage.present)),
        "standard_reach": asdict(coverage.reach(coverage.standard)),
        "range_m": coverage.view.range_m.round(3).tolist(),
        "height_m": coverage.view.height_m.round(3).tolist(),
        "loss_db": coverage.present.cells_db.round(1).tolist(),
        "standard_loss_db": coverage.standard.cells_db.round(1).tolist(),
        "zone": coverage.zones.tolist(),
    }


def write_csv(coverage: Coverage, stream: TextIO) -> None:
    """One row for each cell."""
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(["range_m", "height_m", "loss_db", "standard_loss_db", "zone"])
    present_db, standard_db = coverage.present.cells_db, coverage.standard.cells_db
    zones, heights_m = coverage.zones, coverage.view.height_m
    for column, range_m in enumerate(coverage.view.range_m):
        for row, height_m in enumerate(heights_m):
            cell = row, column
            place = [f"{range_m:g}", f"{height_m:g}"]
            losses = [f"{present_db[cell]:.1f}", f"{standard_db[cell]:.1f}"]
            writer.writerow([*place, *losses, Zone(zones[cell]).name.lower()])
