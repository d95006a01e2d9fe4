"""The vapour pressure of each level, from whichever measure it has, and the checks on it.

Real air dries very sharply at an inversion, and that is the duct which we look for. So a sharp fall
alone is never a fault: there must be some other sign.
"""

import numpy as np
from numpy.typing import NDArray

from ductwatch.adapters.errors import InputError
from ductwatch.adapters.soundings.columns import HUMIDITIES, column, wrong_unit
from ductwatch.adapters.soundings.screen import IMPOSSIBLE_SPIKE_N, Screen, Step, spikes
from ductwatch.adapters.tables.table import Table
from ductwatch.solver.arrays import Floats, Integers
from ductwatch.solver.refractivity import (
    saturation_pressure_hpa,
    vapour_of_grams_hpa,
)

_N_PER_HPA = 4.3  # of vapour, in mild air
_MAX_SATURATION = 1.05  # a dew point nearly a degree above the temperature
_NEGLIGIBLE_HPA = 0.3  # in the cold the sensors are poor, and there is too little vapour to matter
_MAX_DISAGREEMENT_N = 12.0  # of two measures of one level's humidity
_MAX_MOISTENING_N = 60.0  # from a level to the next above; real ascents reach 30
# Of one level against both its neighbours; real ascents reach 27. A value that looks slipped is
# remarked on from the first, and left out from the second, or at an inversion from the third.
_ODD_SPIKE_N, _UNLIKELY_SPIKE_N, _UNLIKELY_AT_INVERSION_N = 20.0, 28.0, 35.0
_FALSE_LAYER_N = 8.0  # a weaker trapping layer is not worth a remark
_DRY_SLOPE_M_UNITS_PER_M = 0.13  # of M where the vapour stays the same
_SLIPS = (-1.0, 0.1, 10.0, 100.0)  # what mends a slipped sign or point, or a fraction
_INVERSION_C = 0.5
_VAPOUR_SCALE_M = 2000.0  # over which the vapour usually falls by a factor of e


class Humidity:
    """Each row takes the first measure that it has. A second one, where there is one, checks it."""

    def __init__(
        self, table: Table, pressure_hpa: Floats, temperature_c: Floats, measured: str
    ) -> None:
        """`measured` names a measure that goes before the others, if there is one."""
        self._table, self._pressure_hpa, self._temperature_c = table, pressure_hpa, temperature_c
        self._saturated_hpa = saturation_pressure_hpa(temperature_c, pressure_hpa)
        self._columns = _read_columns(table, measured)
        self.given = np.full(len(table), np.nan)
        self._names = np.full(len(table), "", object)
        for name, values in self._columns.items():
            unfilled = np.isnan(self.given)
            self.given[unfilled], self._names[unfilled] = values[unfilled], name
        self.vapour_hpa = self._scaled_vapour_hpa(1.0)
        self._confirmed = np.zeros(len(table), bool)

    def keep_possible(self, screen: Screen) -> None:
        for name, values in self._columns.items():
            screen.keep_possible(name, np.where(self._names == name, values, np.nan))
        rows = screen.sound
        rows = rows[self._names[rows] != "humidity"]  # its own range is the limit
        most_hpa = _MAX_SATURATION * self._saturated_hpa[rows] + _NEGLIGIBLE_HPA
        for row in rows[self.vapour_hpa[rows] > most_hpa]:
            why = "more vapour than air of that temperature holds"
            screen.reject(row, why, self._names[row], "temperature")
        for name in self._columns:
            self._compare(screen, name)

    def keep_steady(self, screen: Screen) -> None:
        self._reject_spikes(screen)
        wet_n = _N_PER_HPA * self.vapour_hpa

        def moistening(lower: Integers, upper: Integers) -> Floats:
            return np.maximum(wet_n[upper] - wet_n[lower], 0) / _MAX_MOISTENING_N

        names = list(dict.fromkeys(self._names[screen.sound]))
        screen.keep_steady([Step(names, "no air's humidity jumps so from {}", moistening)])

    def _compare(self, screen: Screen, name: str) -> None:
        rows, values = screen.sound, self._columns[name]
        rows = rows[(self._names[rows] != name) & np.isfinite(values[rows]) & (values[rows] != 0)]
        difference_hpa = self._vapour_hpa(name, values)[rows] - self.vapour_hpa[rows]
        agrees = _N_PER_HPA * abs(difference_hpa) < _MAX_DISAGREEMENT_N
        if agrees.sum() >= len(rows) / 2:
            self._confirmed[rows[agrees]] = True
            for row in rows[~agrees]:
                why = "the measures of humidity disagree"
                screen.reject(row, why, self._names[row], name, "temperature")
        else:
            used, other = (self._table.heading(each) for each in (self._names[rows[0]], name))
            screen.notes.append(f"The column {other!r} disagrees with {used!r}, which was used.")

    def _reject_spikes(self, screen: Screen) -> None:
        """A level far drier or moister than both its neighbours."""
        rows = screen.rising()
        if len(rows) < 3:
            return
        spike_n = _N_PER_HPA * spikes(self.vapour_hpa[rows])
        size_n, slipped = abs(spike_n), self._look_slipped(rows, screen.height_m[rows])
        inner = np.pad(np.ones(len(rows) - 2, bool), 1)
        suspect = (slipped & (size_n > _FALSE_LAYER_N)) | (inner & (size_n > IMPOSSIBLE_SPIKE_N))
        rivals = set(np.flatnonzero(suspect & slipped))
        judged: set[int] = set()
        # A spike makes its neighbours stand out too, so the likeliest culprits come first.
        for at in np.lexsort((-size_n, ~inner, ~slipped)):
            if not suspect[at] or judged & {at - 1, at + 1}:
                continue
            drying = rows[at : at + 2] if spike_n[at] > 0 else rows[max(at - 1, 0) : at + 1]
            odd_n, faulty_n = self._spike_limits(drying, screen.height_m, inner=inner[at])
            row, name = rows[at], self._names[rows[at]]
            why = f"it is far {'moister' if spike_n[at] > 0 else 'drier'} than the air beside it"
            for other in {at - 1, at + 1} & rivals:
                why += f", unless {self._table.place(rows[other])} is the wrong one"
            if size_n[at] > faulty_n:
                screen.reject(row, why, name)
            elif size_n[at] > odd_n:
                screen.doubt(row, f"its sign or decimal point may have slipped: {why}", name)
            else:
                continue
            judged.add(at)

    def _spike_limits(
        self, drying: Integers, height_m: Floats, *, inner: bool
    ) -> tuple[float, float]:
        """The sizes from which a spike is doubted, and rejected.

        `drying` is the two rows between which it makes the air dry with height, or itself alone.
        """
        if len(drying) < 2:
            return _ODD_SPIKE_N, _UNLIKELY_SPIKE_N
        rise_n = _DRY_SLOPE_M_UNITS_PER_M * float(np.ptp(height_m[drying]))
        inverted = np.diff(self._temperature_c[drying])[0] > _INVERSION_C
        if not inner:  # with one neighbour, only the layer that it makes can speak against it
            return _FALSE_LAYER_N + rise_n, np.inf if inverted else _UNLIKELY_SPIKE_N + rise_n
        odd_n = min(_FALSE_LAYER_N + rise_n, _ODD_SPIKE_N)
        return odd_n, _UNLIKELY_AT_INVERSION_N if inverted else _UNLIKELY_SPIKE_N

    def _look_slipped(self, rows: Integers, height_m: Floats) -> NDArray[np.bool_]:
        """Whether another sign or decimal point would put a level in line with its neighbours."""
        padded = np.pad(self.vapour_hpa[rows], 1, mode="reflect")
        least, most = np.sort([padded[:-2], padded[2:]], axis=0)
        most[0] *= np.exp((height_m[1] - height_m[0]) / _VAPOUR_SCALE_M)
        least[-1] /= np.exp((height_m[-1] - height_m[-2]) / _VAPOUR_SCALE_M)
        mended = np.array([self._scaled_vapour_hpa(slip)[rows] for slip in _SLIPS])
        fits = np.any((mended > 0.88 * least) & (mended < 1.12 * most), axis=0)
        is_zero = self.given[rows] == 0  # as some loggers write a missing value
        return np.asarray((fits | is_zero) & ~self._confirmed[rows])

    def _scaled_vapour_hpa(self, factor: float) -> Floats:
        vapour_hpa = np.full(len(self._table), np.nan)
        for name, values in self._columns.items():
            own = self._names == name
            vapour_hpa[own] = self._vapour_hpa(name, factor * values)[own]
        return vapour_hpa

    def _vapour_hpa(self, name: str, values: Floats) -> Floats:
        if name == "dew point":
            return saturation_pressure_hpa(values, self._pressure_hpa)
        if name == "dew point depression":
            return saturation_pressure_hpa(self._temperature_c - values, self._pressure_hpa)
        if name == "vapour pressure":
            return values
        if name == "humidity":
            return values / 100 * self._saturated_hpa
        return vapour_of_grams_hpa(values, self._pressure_hpa, specific=name == "specific humidity")


def _read_columns(table: Table, measured: str) -> dict[str, Floats]:
    """The first measure that has values must be readable. The others are used if they are."""
    names = [name for name in HUMIDITIES if table.has_exactly(name)]
    names.sort(key=lambda name: name != measured)
    columns: dict[str, Floats] = {}
    for name in names or [name for name in HUMIDITIES if name in table]:
        try:
            values = column(table, name)
            if np.isfinite(values).any():
                _check_not_a_fraction(table, name, values[np.isfinite(values)])
                columns[name] = values
        except InputError:
            if not columns:
                raise
    return columns


def _check_not_a_fraction(table: Table, name: str, values: Floats) -> None:
    # One value is spared, so that a single slip does not hide the unit.
    largest = np.sort(values)[-2 if len(values) > 3 else -1]
    if name == "humidity" and 0 < largest <= 1.1:
        raise wrong_unit(table, name, "the humidity hardly passes 1.1 %", "fraction")
    if name in ("mixing ratio", "specific humidity") and 0 < largest <= 0.05:
        raise wrong_unit(table, name, f"the {name} hardly passes 0.05 g/kg", "kg/kg")
