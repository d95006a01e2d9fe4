"""Finding the sectors in which something on deck stands before the lower elements."""

from dataclasses import dataclass

import numpy as np

from ductwatch.solver.arrays import Flags, Floats
from ductwatch.solver.calibration.glimpses import Glimpses
from ductwatch.solver.calibration.likelihood import Slopes

CELL_DEG = 5  # over which the mast's echoes stay the same
_WIDE_GAP_DEG = 45.0
_LEAST_SHIPS = 4  # on either side; fewer could share an odd air
_SIGNIFICANCE = 5.0  # standard errors; some ten thousand distinct sectors and tops are tried
_MOST_PULL = 3.0  # over the median one: two standard deviations
_EDGE_M = 1.0  # about a Fresnel zone, over which the shade fades
_BEYOND_DEG = 5.0  # how far a sector is taken to go on where no ship was heard


@dataclass(frozen=True)
class Sector:
    from_deg: int
    to_deg: int

    def holds(self, bearing_deg: Floats) -> Flags:
        width_deg = (self.to_deg - self.from_deg) % 360 or 360
        return np.asarray((bearing_deg - self.from_deg) % 360 < width_deg)


def unheard(bearing_deg: Floats) -> list[tuple[float, float]]:
    """The start and the width of each wide gap among these bearings."""
    around_deg = np.sort(bearing_deg)
    gaps_deg = np.diff(around_deg, append=around_deg[0] + 360)
    wide = gaps_deg > _WIDE_GAP_DEG
    return list(zip(around_deg[wide].tolist(), gaps_deg[wide].tolist(), strict=True))


def _barriers_deg(bearing_deg: Floats) -> Floats:
    """Bearings that no sector may hold, since nothing is known of them."""
    return np.array([(start + width / 2) % 360 for start, width in unheard(bearing_deg)])


def find_shade(
    glimpses: Glimpses, heights_m: Floats, levels: Slopes, weights: Floats
) -> tuple[Sector, float] | None:
    """The sector, and the height below which its ships are most surely fainter than the others.

    The air is the same on both sides of a sector's edge, so only the contrast counts.
    """
    tops_m = np.sort(heights_m)[:-1]
    pulls, known = _evidence(heights_m, tops_m, levels, weights)
    # Glimpses err together if they share a ship, and if they share a bearing and so its echoes.
    ships = np.eye(glimpses.ship.max() + 1)[glimpses.ship]
    by_ship = np.square(ships.T @ pulls).sum(axis=0)
    cells = np.eye(360 // CELL_DEG)[
        (glimpses.bearing_deg // CELL_DEG).astype(int) % (360 // CELL_DEG)
    ]
    pulls, known, ships = cells.T @ pulls, cells.T @ known, cells.T @ ships
    barriers_deg, widths_deg = (
        _barriers_deg(glimpses.bearing_deg),
        np.arange(CELL_DEG, 360, CELL_DEG),
    )
    best, found = _SIGNIFICANCE, None
    for from_deg in range(0, 360, CELL_DEG):
        inside = (np.arange(0, 360, CELL_DEG) - from_deg) % 360 < widths_deg[:, None]
        sides = np.array([inside, ~inside], float)  # (2, widths, cells)
        allowed = (sides @ ships > 0).sum(axis=2).min(axis=0) >= _LEAST_SHIPS
        allowed &= widths_deg <= ((barriers_deg - from_deg) % 360).min(initial=360)
        shown = sides @ known + 1e-12
        means = sides @ pulls / shown
        left = pulls - known * np.einsum("swc,swt->wct", sides, means)
        scatter = np.maximum(by_ship, np.square(left).sum(axis=1)) / known.sum(axis=0)
        errors = np.sqrt(scatter * (1 / shown).sum(axis=0)) + 1e-12
        sureness = allowed[:, None] * (means[1] - means[0]) / errors
        width, top = np.unravel_index(sureness.argmax(), sureness.shape)
        if sureness[width, top] > best:
            best = sureness[width, top]
            found = Sector(from_deg, (from_deg + int(widths_deg[width])) % 360), float(tops_m[top])
    return found


def _evidence(
    heights_m: Floats, tops_m: Floats, levels: Slopes, weights: Floats
) -> tuple[Floats, Floats]:
    """(glimpses, tops): the slope toward louder elements below each top, and its information."""
    below = (1 - np.tanh((heights_m[:, None] - tops_m) / _EDGE_M)) / 2
    pulls = weights[:, None] * (levels.gradient @ below)
    known = np.maximum(weights[:, None] * ((levels.information @ below) * below).sum(axis=1), 1e-12)
    pulls -= known * pulls.sum(axis=0) / known.sum(axis=0)
    # A few ships that tell much, or whose fields are odd, must not make a sector by themselves.
    evened = 1 / (1 + known / np.median(known, axis=0))
    most = _MOST_PULL * np.median(abs(pulls * evened), axis=0)
    return np.clip(pulls * evened, -most, most), known * evened


def place_edges(bearing_deg: Floats, gains: Floats) -> Sector:
    """The sector that gains most, where `gains` is how much likelier each glimpse is in shade."""
    barriers_deg = _barriers_deg(bearing_deg)
    gains = np.append(gains, np.full(len(barriers_deg), -abs(gains).sum() - 1))
    bearing_deg = np.append(bearing_deg, barriers_deg)
    order, count = np.argsort(bearing_deg), len(gains)
    sums = np.append(0, np.cumsum(np.tile(gains[order], 2)))
    starts = np.arange(count)[:, None]
    totals = sums[starts + np.arange(1, count)] - sums[starts]
    first, more = divmod(int(totals.argmax()), count - 1)
    around_deg, last = bearing_deg[order], (first + more) % count
    beyond_deg = np.minimum(np.diff(around_deg, append=around_deg[0] + 360) / 2, _BEYOND_DEG)
    from_deg = round(around_deg[first] - beyond_deg[first - 1]) % 360
    to_deg = round(around_deg[last] + beyond_deg[last]) % 360
    return Sector(from_deg, (to_deg + (to_deg == from_deg)) % 360)
