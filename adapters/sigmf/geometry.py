"""Element heights from the `spatial` extension, which has no sea level of its own."""

import numpy as np
import structlog

from ductwatch.adapters.errors import InputError
from ductwatch.solver.arrays import Floats

log = structlog.get_logger()

_PLUMB_M = 0.005  # a twentieth of a wavelength at 3 GHz
_SAME_SPACING_M = 0.1  # heights this far out still give a sound estimate


def heights_above_sea(
    points_m: Floats, origin_height_m: float | None, configured_m: Floats | None
) -> Floats:
    """Heights for points (elements, 3), from the origin's height or the configured heights."""
    spread_m = float(np.ptp(points_m[:, :2], axis=0).max())
    if spread_m > _PLUMB_M:
        raise InputError(
            f"spatial:element_geometry spreads over {spread_m:.3g} m in x or y; "
            "the array must be a vertical line, along z"
        )
    z_m = points_m[:, 2]
    if origin_height_m is not None:
        return z_m + origin_height_m
    if configured_m is not None:
        if len(configured_m) != len(z_m) or np.ptp(configured_m - z_m) > _SAME_SPACING_M:
            raise InputError(
                "spatial:element_geometry and the heights given (--heights-m or array.heights_m) "
                "describe different arrays; to use the file's, give --origin-height-m"
            )
        return configured_m
    if z_m.min() <= 0:
        raise InputError(
            f"spatial:element_geometry reaches down to z = {z_m.min():g} m, so its origin is not "
            "the waterline; give the origin's height with --origin-height-m"
        )
    log.warning("z = 0 is taken for the waterline; if it is not, give --origin-height-m")
    return z_m
