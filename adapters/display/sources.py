"""Who is heard and who is used, and the bearings that an estimate speaks for, in words."""

from collections.abc import Sequence

from ductwatch.adapters.messages.update import AsideReason, Sector, SourceReport

REASONS: dict[AsideReason, str] = {
    "near": "too near",
    "own": "this ship's own radar",
    "clipped": "overloading the receiver",
    "no_bearing": "bearing not yet found",
    "spare": "not needed",
    "stray": "seeing other air",
    "misfit": "fitting no profile",
    "common": "the same on every element",
    "leaning": "not moving with the ship",
    "far": "too far or too high",
    "unsteady": "its power has changed",
    "untelling": "too little is known of it",
}
# These are the lot of most radars in a busy strait. The other reasons are doubts about a field.
ROUTINE_REASONS = frozenset({"near", "own", "clipped", "no_bearing", "spare", "far", "untelling"})

_SIDES = (
    *("ahead", "on the starboard bow", "to starboard", "on the starboard quarter"),
    *("astern", "on the port quarter", "to port", "on the port bow"),
)
_WIDEST_SIDE_DEG = 200  # a wider sector lies on no one side
_SPEAKS_FOR = "The estimate speaks only for bearings"


def _bearing(degrees: float) -> str:
    return f"{round(degrees, 0) % 360:03.0f}°"


def sector_span(sector: Sector) -> str:
    return f"{_bearing(sector['from_deg'])} to {_bearing(sector['to_deg'])}"


def describe_sector(sector: Sector) -> str:
    width_deg = (sector["to_deg"] - sector["from_deg"]) % 360
    middle_deg = sector["from_deg"] + width_deg / 2
    side = _SIDES[round(len(_SIDES) * middle_deg / 360) % len(_SIDES)]
    return (
        f"{_SPEAKS_FOR} {sector_span(sector)}, clockwise from the bow"
        f"{f' ({side})' if width_deg <= _WIDEST_SIDE_DEG else ''}; elsewhere the air may differ."
    )


def split_warnings(sector: Sector | None, warnings: Sequence[str]) -> tuple[list[str], list[str]]:
    """The sector's sentence, if any, and the other warnings. An update warns of its sector too."""
    if sector is None:
        return [], list(warnings)
    others = [warning for warning in warnings if not warning.startswith(_SPEAKS_FOR)]
    return [describe_sector(sector)], others


def describe_source(source: SourceReport) -> str:
    """Its name, and what is known of its place and its vessel. Not yet safe for a terminal."""
    known = []
    if (bearing_deg := source.get("bearing_deg")) is not None:
        error_deg = source.get("bearing_error_deg")
        error = "" if error_deg is None else f" ± {max(error_deg, 0.1):.1f}°"
        known.append(_bearing(bearing_deg) + error)
    if (range_m := source.get("range_m")) is not None:
        known.append(f"{range_m / 1e3:.1f} km")
    if target := source.get("target"):
        known.append(f'"{target["name"]}"' if target["name"] else f"target {target['id']}")
    return f"{source['name']} ({', '.join(known)})" if known else source["name"]


def describe_reason(source: SourceReport) -> str:
    """Why it is not used. A newer daemon's reason is given as it comes."""
    why = source.get("why")
    return REASONS.get(why, why) if why else source["state"]


def count_radars(sources: Sequence[SourceReport]) -> dict[str, int]:
    radars = [source for source in sources if source.get("radar")]
    return {
        "heard": len(radars),
        "used": sum(radar["state"] == "used" for radar in radars),
        "with_bearing": sum(radar.get("bearing_deg") is not None for radar in radars),
        "with_range": sum(radar.get("range_m") is not None for radar in radars),
    }
