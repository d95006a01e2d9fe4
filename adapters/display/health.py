"""The array's flaws in words. A sound array gets none."""

import math
from collections.abc import Iterator

from ductwatch.adapters.messages.update import SECTOR_DEG, BandHealth

# As in the dashboard's health.js.
_NOTABLE_ERROR_DEG = 8.0
_NOTABLE_BEND_M = 0.01


def describe_flaws(bands: list[BandHealth]) -> list[str]:
    """A line for each band that has any."""
    return [
        f"{band['frequency_hz'] / 1e9:g} GHz: {'; '.join(flaws)}"
        for band in bands
        if (flaws := list(_flaws(band)))
    ]


def _flaws(band: BandHealth) -> Iterator[str]:
    if not band["phased"]:
        yield "magnitudes alone are used"
    if (error_deg := band["error_deg"] or 0) >= _NOTABLE_ERROR_DEG:
        yield f"elements {error_deg:.0f} degrees off"
    if (bend_m := math.hypot(*band["bend_m"] or ())) >= _NOTABLE_BEND_M:
        yield f"top bent by {100 * bend_m:.0f} cm"
    if steps_m := band["steps_m"]:
        yield f"phase steps at {', '.join(f'{step_m:g}' for step_m in steps_m)} m"
    shades_db = band["by_sector"]["shade_db"] if band["by_sector"] else []
    if shaded := [str(SECTOR_DEG * n) for n, loss_db in enumerate(shades_db) if loss_db]:
        yield f"shaded on bearings {', '.join(shaded)} from the bow"
    elif band["shade_top_m"] is not None:
        yield f"some sources are shaded below {band['shade_top_m']:.0f} m"
