"""M from a column of M, of N or of the refractive index, if it behaves like one."""

import numpy as np

from ductwatch.adapters.errors import InputError
from ductwatch.adapters.soundings.columns import HIGH_CODES, column, heights, wrong_unit
from ductwatch.adapters.soundings.screen import IMPOSSIBLE_SPIKE_N, Levels, Screen, Step, spikes
from ductwatch.adapters.tables.table import Table
from ductwatch.solver.arrays import Floats, Integers
from ductwatch.solver.refractivity import EARTH_CURVATURE_M_UNITS_PER_M

_N_AT_SEA = (200.0, 520.0)  # from a desert's air to saturated air at 36 C
_N_OF_SHIFTED_M = (-500.0, 600.0)  # a table of M may count it from 0 at the surface
_FALL_N_PER_M = 0.045  # a little more than the standard 0.039, which models keep up to any height
_SLOWEST_SCALE_M = 9000.0
_MAX_FALL_N = 200.0  # all the vapour that air can hold
_MAX_RISE_N = 80.0
_ODD_SPIKE_N = 30.0
# Standard air has slopes of 0.118 in M and -0.039 in N, in units a metre.
_RISES_LIKE_M = 0.05
_FALLS_LIKE_N = (-0.08, -0.005)
_SLOPE_IN_FEET = (0.02, 0.045)
_TOP_KM = 40.0  # of any ascent
_TELLING_DEPTH_M = 100.0  # a shallower table may lie wholly within one unusual layer


def refractivity_levels(table: Table, name: str) -> Levels:
    height, height_m = heights(table)
    values = _units(table, name)
    curvature = EARTH_CURVATURE_M_UNITS_PER_M * height_m
    n = values - curvature if name == "M" else values
    low, high = _N_OF_SHIFTED_M if name == "M" else _possible_n(height_m)
    impossible = (n < low) | (n > high)
    values[impossible & np.isin(values, HIGH_CODES)] = np.nan
    screen = Screen(table, height, height_m, values)
    _check_shape(screen, name, values)
    for row in screen.sound[impossible[screen.sound]]:
        unit = "M-units" if name == "M" else "N-units"
        screen.reject(row, f"{name} cannot be {values[row]:g} {unit} at this level", name, height)

    def jump(lower: Integers, upper: Integers) -> Floats:
        allowed_n = _FALL_N_PER_M * (height_m[upper] - height_m[lower])
        rise_n = n[upper] - n[lower]
        return np.maximum(-rise_n / (_MAX_FALL_N + allowed_n), rise_n / (_MAX_RISE_N + allowed_n))

    screen.keep_steady([Step([name, height], "no air's refractivity jumps so from {}", jump)])
    _reject_spikes(screen, name, n)
    return screen.levels(values if name == "M" else values + curvature)


def _units(table: Table, name: str) -> Floats:
    """The column in M-units or N-units, which are millionths of the index above 1."""
    values = column(table, name)
    given = values[np.isfinite(values)]
    if len(given) < 2:
        return values
    if np.all(abs(np.diff(given)) == 1) and np.ptp(given) == len(given) - 1 and given.min() < 100:
        raise _not_believed(table, name, "it counts the rows")
    if 1.000001 < np.median(given) < 1.01:
        values = np.round((values - 1) * 1e6, 6)
        if not np.nansum(values % 100):
            raise _not_believed(table, name, "a refractive index needs six decimals")
    return values


def _possible_n(height_m: Floats) -> tuple[Floats, Floats]:
    least, most = _N_AT_SEA
    return (
        np.maximum(least - _FALL_N_PER_M * height_m, 0),
        most * np.exp(-height_m / _SLOWEST_SCALE_M),
    )


def _check_shape(screen: Screen, name: str, values: Floats) -> None:
    """Over most of any deep profile M rises and N falls, which tells one from the other."""
    table, rows = screen.table, screen.rising()
    height_m, depth_m = screen.height_m[rows], np.ptp(screen.height_m[rows])
    if not depth_m:
        return
    even_m = np.linspace(height_m[0], height_m[-1], 21)
    slopes = np.diff(np.interp(even_m, height_m, values[rows])) / np.diff(even_m)
    usual = np.median(slopes)
    # One wild value can tilt most of a short table. That is for the checks of levels to name.
    if np.max(abs(np.diff(values[rows]))) > _MAX_FALL_N and len(rows) < 6 and depth_m > _TOP_KM:
        return
    # N falls as fast as that in an evaporation duct, but only in the lowest few decimetres.
    in_km = 20 < usual < 200 if name == "M" else -200 < usual < -8 and depth_m > 0.2
    if in_km and height_m[-1] < _TOP_KM and not table.names_unit(screen.height):
        raise wrong_unit(table, screen.height, f"{name} changes by {usual:.0f} a metre", "km")
    if name != "M":
        if depth_m >= _TELLING_DEPTH_M / 2 and usual > _RISES_LIKE_M:
            raise _not_believed(
                table, name, "it rises with height as M does; if it is M, name it so"
            )
    elif depth_m >= _TELLING_DEPTH_M and max(np.quantile(slopes, 0.8), slopes[-1]) < _RISES_LIKE_M:
        if np.max(values[rows]) < _N_AT_SEA[0] and usual < _RISES_LIKE_M / 2:
            raise _not_believed(table, name, "it is too small, and does not rise with height")
        if _FALLS_LIKE_N[0] < usual < _FALLS_LIKE_N[1]:
            raise _not_believed(
                table,
                name,
                "it falls with height as N does; if it is N, name it so, "
                "and if it is M, add a level above the duct",
            )
        if _SLOPE_IN_FEET[0] < usual < _SLOPE_IN_FEET[1] and not table.names_unit(screen.height):
            screen.notes.append(
                f"M rises by only {usual:.3f} a metre, as it would if the heights were in feet. "
                "If they are, name the column 'height (ft)'."
            )


def _reject_spikes(screen: Screen, name: str, n: Floats) -> None:
    """The largest first, since a spike makes its neighbours stand out too."""
    while len(rows := screen.rising()) > 2:
        size_n = abs(spikes(n[rows]))[1:-1]
        why = "it differs greatly from both the level below and the level above"
        if size_n.max() <= IMPOSSIBLE_SPIKE_N:
            for row in rows[1:-1][size_n > _ODD_SPIKE_N]:
                screen.doubt(row, why, name)
            return
        rejected: set[int] = set()
        for at in np.argsort(-size_n, kind="stable")[: np.sum(size_n > IMPOSSIBLE_SPIKE_N)]:
            if not rejected & {at - 1, at + 1}:  # those are judged again without it
                rejected.add(at)
                screen.reject(rows[1 + at], why, name, screen.height)


def _not_believed(table: Table, name: str, why: str) -> InputError:
    meaning = "M" if name == "M" else "N"
    return InputError(f"{table.path}: the column {table.heading(name)!r} is not {meaning}: {why}")
