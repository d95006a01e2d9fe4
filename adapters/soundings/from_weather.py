"""M from pressure, temperature and humidity, with each checked against the physics of air.

The limits on steps lie beyond what 2,000 real ascents show, except where those are corrupt.
"""

import numpy as np
from numpy.typing import NDArray

from ductwatch.adapters.soundings.columns import POSSIBLE, column, heights, wrong_unit
from ductwatch.adapters.soundings.humidity import Humidity
from ductwatch.adapters.soundings.screen import Levels, Screen, Step, some_of, spikes
from ductwatch.adapters.tables.table import Table
from ductwatch.adapters.units import LENGTHS, TEMPERATURES, from_unit
from ductwatch.solver.arrays import Floats, Integers
from ductwatch.solver.refractivity import EARTH_CURVATURE_M_UNITS_PER_M, n_units, scale_height_m

_SEA_LEVEL_HPA = 1013.0
_SCALE_HEIGHT_M = 8000.0  # good to 15 % in the lowest kilometres
_USUAL_SEA_LEVEL_HPA = (930.0, 1080.0)
_TELLING_DEPTH_M = 30.0  # over less, rounded pressures say little of the heights
_MAST_M = 100.0  # a mast's table may give one pressure for all its levels
_ROUNDING_HPA, _ROUNDING_M = 1.0, 4.0
_THICKNESS_SHARE = 0.12  # by which a layer's depth may differ from what its pressures give
_STRETCH = (0.8, 1.25)  # of all the heights alike, as when they assume a standard atmosphere
_ADIABAT_C_PER_M = 0.0098
# Cooling beyond the adiabat overturns the air at once, unless hot ground keeps it up.
_COOLING_ALOFT_C, _COOLING_AT_GROUND_C, _GROUND_LAYER_M = 7.0, 13.0, 100.0
_SHARP_INVERSION_C, _INVERSION_C_PER_M, _DEEP_INVERSION_C = 16.0, 0.05, 40.0


class Weather:
    """A table's weather columns. Building it refuses a column that is wrong as a whole."""

    def __init__(self, table: Table, measured: str) -> None:
        self._table = table
        height, given_m = heights(table)
        self._pressure_hpa = column(table, "pressure")
        self._temperature_c = column(table, "temperature")
        self._humidity = Humidity(table, self._pressure_hpa, self._temperature_c, measured)
        self._height_m = self._fill_heights(given_m)
        self._filled = np.isnan(given_m)
        needed = self._pressure_hpa + self._temperature_c + self._humidity.given
        self._screen = Screen(table, height, self._height_m, needed)
        self.level_count = len(self._screen.sound)
        self._screen.keep_possible("pressure", self._pressure_hpa)
        self._screen.keep_possible("temperature", self._temperature_c)
        self._stretch = self._check_units()

    def levels(self) -> Levels:
        screen = self._screen
        # Humidity comes last, since a wrong pressure or temperature would make it look wrong too.
        screen.keep_steady(self._steps())
        self._reject_cold_spikes()
        self._humidity.keep_possible(screen)
        self._humidity.keep_steady(screen)
        rows = screen.rising()
        if filled := [self._table.lines[row] for row in np.sort(rows[self._filled[rows]])]:
            where = some_of(self._table.row_name, filled)
            screen.notes.append(f"The height is worked out from the pressure: {where}.")
        self._note_datum(rows[0])
        n = n_units(self._pressure_hpa, self._temperature_c, self._humidity.vapour_hpa)
        return screen.levels(n + EARTH_CURVATURE_M_UNITS_PER_M * self._height_m)

    def _thickness_m(
        self, lower: Integers, upper: Integers, temperature_c: Floats | None = None
    ) -> Floats:
        """By the hypsometric equation, for dry air: vapour adds 2 % at most."""
        celsius = self._temperature_c if temperature_c is None else temperature_c
        ratio = self._pressure_hpa[lower] / self._pressure_hpa[upper]
        return scale_height_m((celsius[lower] + celsius[upper]) / 2) * np.log(ratio)

    def _fill_heights(self, given_m: Floats) -> Floats:
        """Archives give heights at the standard levels only, and the ducts lie between those."""
        usable = np.ones(len(given_m), bool)
        for name, values in (
            ("pressure", self._pressure_hpa),
            ("temperature", self._temperature_c),
        ):
            usable &= (values >= POSSIBLE[name][0]) & (values <= POSSIBLE[name][1])
        rows = np.flatnonzero(usable)
        rows = rows[np.argsort(-self._pressure_hpa[rows], kind="stable")]
        known = np.isfinite(given_m[rows])
        if not known.any():
            return given_m
        above_m = np.append(0, np.cumsum(self._thickness_m(rows[:-1], rows[1:])))
        base_m = np.interp(above_m, above_m[known], (given_m[rows] - above_m)[known])
        height_m = given_m.copy()
        height_m[rows[~known]] = np.round(base_m + above_m, 1)[~known]
        return height_m

    def _check_units(self) -> float:
        """Finds units that were not named. Gives the heights' usual ratio to the hypsometric."""
        table, rows = self._table, self._screen.sound
        if len(rows) < 2:
            return 1.0
        rows = rows[:: len(rows) // 12 + 1]
        lower, upper = (rows[side] for side in np.triu_indices(len(rows), 1))
        depth_m = self._height_m[upper] - self._height_m[lower]
        expected_m = self._thickness_m(lower, upper)
        ratios = (depth_m / expected_m)[abs(expected_m) > _TELLING_DEPTH_M]
        for unit in ("ft", "km"):
            if np.sum(_is_stretch(ratios * LENGTHS[unit])) > 0.6 * len(ratios):
                found = (
                    f"the heights span {depth_m.max():g} m, "
                    f"but the pressures about {expected_m.max():.0f} m"
                )
                raise wrong_unit(table, self._screen.height, found, unit)
        share = np.median(self._sea_level_hpa(rows[: len(rows) // 4 + 3])) / _SEA_LEVEL_HPA
        if share < 0.2:
            row = rows[0]
            found = f"the pressure is {self._pressure_hpa[row]:g} hPa at {self._height_m[row]:g} m"
            raise wrong_unit(table, "pressure", found, "kPa" if share > 0.05 else "inHg")
        deep = (expected_m > 10 * _TELLING_DEPTH_M) & _is_stretch(depth_m / expected_m)
        if deep.any() and not table.names_unit("temperature"):
            self._check_fahrenheit(lower[deep], upper[deep])
        usual = ratios[_is_stretch(ratios)]
        return float(np.median(usual)) if len(usual) > len(ratios) / 2 else 1.0

    def _check_fahrenheit(self, lower: Integers, upper: Integers) -> None:
        """Cool air in Fahrenheit passes for hot air in Celsius, but its layers are too thin."""
        depth_m = self._height_m[upper] - self._height_m[lower]
        cooler_c = np.array([from_unit(each, TEMPERATURES["F"]) for each in self._temperature_c])
        as_celsius, as_fahrenheit = (
            abs(depth_m / self._thickness_m(lower, upper, celsius) - 1)
            for celsius in (self._temperature_c, cooler_c)
        )
        if np.mean(as_celsius > np.maximum(0.06, 3 * as_fahrenheit)) > 0.6:
            found = "the pressure falls with height as in much colder air than the table gives"
            raise wrong_unit(self._table, "temperature", found, "F")

    def _sea_level_hpa(self, rows: Integers) -> Floats:
        return np.asarray(self._pressure_hpa[rows] * np.exp(self._height_m[rows] / _SCALE_HEIGHT_M))

    def _note_datum(self, row: int) -> None:
        height_m, (low, high) = self._height_m[row], _USUAL_SEA_LEVEL_HPA
        if height_m < 2000 and not low < self._sea_level_hpa(np.array([row]))[0] < high:
            self._screen.notes.append(
                f"A pressure of {self._pressure_hpa[row]:g} hPa is unusual at {height_m:g} m. "
                "Check that the heights are above the sea, not above the ground."
            )

    def _steps(self) -> list[Step]:
        height_m, pressure_hpa, celsius = self._height_m, self._pressure_hpa, self._temperature_c
        rows = self._screen.rising()

        def imbalance(lower: Integers, upper: Integers) -> Floats:
            expected_m = self._stretch * self._thickness_m(lower, upper)
            rounding_m = _ROUNDING_M + _ROUNDING_HPA * _SCALE_HEIGHT_M / np.maximum(
                pressure_hpa[lower], pressure_hpa[upper]
            )
            error_m = height_m[upper] - height_m[lower] - expected_m
            return np.asarray(abs(error_m) / (rounding_m + _THICKNESS_SHARE * abs(expected_m)))

        def temperature_jump(lower: Integers, upper: Integers) -> Floats:
            depth_m, rise_c = height_m[upper] - height_m[lower], celsius[upper] - celsius[lower]
            at_ground = height_m[lower] < height_m[rows[0]] + _GROUND_LAYER_M
            cooling_c = np.where(at_ground, _COOLING_AT_GROUND_C, _COOLING_ALOFT_C)
            warming_c = np.minimum(
                _SHARP_INVERSION_C + _INVERSION_C_PER_M * depth_m, _DEEP_INVERSION_C
            )
            return np.maximum(
                -rise_c / (cooling_c + _ADIABAT_C_PER_M * depth_m), rise_c / warming_c
            )

        steps = [Step(["temperature"], "no air's temperature jumps so from {}", temperature_jump)]
        if np.ptp(pressure_hpa[rows]) or np.ptp(height_m[rows]) > _MAST_M:
            why = "the pressure does not fit the height, judged from {}"
            steps.append(Step(["pressure", self._screen.height], why, imbalance))
        return steps

    def _reject_cold_spikes(self) -> None:
        """Hot ground lets the air cool fast with height, but not warm again as fast."""
        rows = self._screen.rising()
        if len(rows) < 3:
            return
        potential_c = self._temperature_c[rows] + _ADIABAT_C_PER_M * self._height_m[rows]
        for row in rows[1:-1][spikes(potential_c)[1:-1] < -_COOLING_ALOFT_C]:
            self._screen.reject(row, "no air is so much colder than that below", "temperature")


def _is_stretch(ratios: Floats) -> NDArray[np.bool_]:
    return np.asarray((ratios > _STRETCH[0]) & (ratios < _STRETCH[1]))
