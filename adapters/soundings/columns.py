"""The columns that a sounding may have, and M from whichever of them it has."""

import math

import numpy as np

from ductwatch.adapters.errors import InputError
from ductwatch.adapters.tables.table import Quantity, Table
from ductwatch.adapters.units import HUMIDITY_UNITS, LENGTHS, PRESSURES, TEMPERATURES
from ductwatch.solver.arrays import Floats
from ductwatch.solver.refractivity import (
    EARTH_CURVATURE_M_UNITS_PER_M,
    n_units,
    saturation_pressure_hpa,
    vapour_pressure_hpa,
)

_HEIGHT_NAMES = ("height", "hght", "hgt", "altitude", "alt", "z", "h", "geopotential height")
_DATUMS = ("", "asl", "msl", "amsl", "above sea level")
_MASS_RATIOS = {"g/kg": 1.0, "kg/kg": 1e3}

QUANTITIES = {
    "height": Quantity(
        [f"{name} {datum}" for name in _HEIGHT_NAMES for datum in _DATUMS],
        LENGTHS | {"m asl": 1.0, "m msl": 1.0, "m amsl": 1.0},
    ),
    "M": Quantity(("M", "modified refractivity"), {"M-units": 1.0, "M": 1.0, "units": 1.0}),
    "N": Quantity(("N", "refractivity"), {"N-units": 1.0, "N": 1.0, "units": 1.0}),
    "pressure": Quantity(("pressure", "air pressure", "pres", "press", "p"), PRESSURES),
    "temperature": Quantity(("temperature", "air temperature", "temp", "t"), TEMPERATURES),
    "dew point": Quantity(("dew point", "dew point temperature", "dwpt", "td"), TEMPERATURES),
    "humidity": Quantity(
        ("humidity", "relative humidity", "rel humidity", "relh", "rh"),
        HUMIDITY_UNITS,
    ),
    "mixing ratio": Quantity(("mixing ratio", "mixr"), _MASS_RATIOS),
    "specific humidity": Quantity(("specific humidity", "q"), _MASS_RATIOS),
    "vapour pressure": Quantity(("vapour pressure", "vapor pressure", "e"), PRESSURES),
}

# Just beyond what the air has ever shown, so that a wrong unit is caught and real weather is not.
_POSSIBLE = {
    "height": (-500, 60_000, "m"),
    "N": (0, 600, "N-units"),
    "pressure": (0.1, 1100, "hPa"),
    "temperature": (-120, 60, "C"),
    "dew point": (-150, 40, "C"),
    "humidity": (0, 110, "%"),
    "mixing ratio": (0, 50, "g/kg"),
    "specific humidity": (0, 50, "g/kg"),
    "vapour pressure": (0, 75, "hPa"),
}
_N_OF_SHIFTED_M = (-500, 600)  # a table of M may count it from 0 at the surface
_LOW_CODES = (-99.0, -99.9, -99.99)  # read as a dew point, one of these would make a false duct
_HIGH_CODES = (99.0, 99.9, 999.0, 999.9, 999.99, 9999.0, 9999.9)  # only where it is impossible
_HUMIDITIES = ("dew point", "vapour pressure", "mixing ratio", "specific humidity", "humidity")
_MAX_SATURATION = 1.25  # a dew point some 3 degrees above the temperature; sensors err by less
_SCALE_HEIGHT_M = 7500.0  # good to 20 %, which is enough to tell metres from feet
_SEA_LEVEL_HPA = 1013.0
_CHECKED_DEPTH_M = 100.0  # over less, rounded pressures say little of the heights


def levels(table: Table) -> tuple[Floats, Floats]:
    """Height and M in each row; NaN where a value that they need is missing."""
    height_m = _possible(table, "height")
    curvature = EARTH_CURVATURE_M_UNITS_PER_M * height_m
    lacking = [name for name in ("pressure", "temperature") if name not in table]
    if not any(name in table for name in _HUMIDITIES):
        lacking.append("humidity or dew point")
    if table.has_exactly("M") or ("M" in table and lacking):
        low, high = _N_OF_SHIFTED_M
        return height_m, _within(table, "M", low + curvature, high + curvature, "M-units")
    if not lacking:
        return height_m, _weather_n_units(table, height_m) + curvature
    if "N" in table:
        return height_m, _possible(table, "N") + curvature
    raise InputError(
        f"{table.path}: beside the height it needs M, or pressure, temperature and humidity; "
        f"found no column for M or for {', '.join(lacking)} among {table.headings!r:.200}"
    )


def _weather_n_units(table: Table, height_m: Floats) -> Floats:
    pressure_hpa, temperature_c = _possible(table, "pressure"), _possible(table, "temperature")
    _check_heights(table, height_m, pressure_hpa)
    saturated_hpa = saturation_pressure_hpa(temperature_c, pressure_hpa)
    vapour_hpa = np.full(len(table), np.nan)
    named = [name for name in _HUMIDITIES if table.has_exactly(name)]
    for name in named or [name for name in _HUMIDITIES if name in table]:
        unfilled = np.isnan(vapour_hpa)
        if unfilled.any():
            vapour_hpa[unfilled] = _vapour_hpa(table, name, pressure_hpa, saturated_hpa)[unfilled]
    # In the cold the sensors are poor, and there is too little vapour for that to matter.
    for row in np.flatnonzero(vapour_hpa > _MAX_SATURATION * saturated_hpa + 1):
        raise table.error(row, "more vapour than air of that temperature holds; check the columns")
    return n_units(pressure_hpa, temperature_c, vapour_hpa)


def _vapour_hpa(table: Table, name: str, pressure_hpa: Floats, saturated_hpa: Floats) -> Floats:
    values = _possible(table, name)
    largest = np.nanmax(values, initial=0.0)
    if name == "dew point":
        return saturation_pressure_hpa(values, pressure_hpa)
    if name == "vapour pressure":
        return values
    if name == "humidity":
        if 0 < largest <= 1.1:
            raise _wrong_unit(table, "the humidity never passes 1.1 %", "humidity (fraction)")
        return values / 100 * saturated_hpa
    if 0 < largest <= 0.05:
        raise _wrong_unit(table, f"the {name} never passes 0.05 g/kg", f"{name} (kg/kg)")
    dry_air_g = 1000 - values if name == "specific humidity" else 1000
    return vapour_pressure_hpa(values / dry_air_g, pressure_hpa)


def _check_heights(table: Table, height_m: Floats, pressure_hpa: Floats) -> None:
    """Pressure falls with height at a known rate, which shows up a unit that was not named."""
    rows = np.flatnonzero(np.isfinite(height_m + pressure_hpa))
    if not len(rows):
        return
    low, high = rows[height_m[rows].argmin()], rows[height_m[rows].argmax()]
    if pressure_hpa[low] < _SEA_LEVEL_HPA * math.exp(-height_m[low] / _SCALE_HEIGHT_M) / 2:
        found = f"the pressure is {pressure_hpa[low]:g} hPa at {height_m[low]:g} m"
        raise _wrong_unit(table, found, "pressure (kPa)")
    depth_m = height_m[high] - height_m[low]
    expected_m = _SCALE_HEIGHT_M * math.log(pressure_hpa[low] / pressure_hpa[high])
    if max(depth_m, expected_m) > _CHECKED_DEPTH_M and not depth_m / 2 < expected_m < depth_m * 2:
        found = f"the heights span {depth_m:g} m, but the pressures about {expected_m:.0f} m"
        raise _wrong_unit(table, found, "height (ft)" if depth_m > expected_m else "height (km)")


def _wrong_unit(table: Table, found: str, heading: str) -> InputError:
    return InputError(f"{table.path}: {found}; name the unit in the heading, as in '{heading}'")


def _possible(table: Table, name: str) -> Floats:
    return _within(table, name, *_POSSIBLE[name])


def _within(
    table: Table, name: str, low: float | Floats, high: float | Floats, unit: str
) -> Floats:
    values = table.numbers(name)
    values[np.isin(values, _LOW_CODES) | (np.isin(values, _HIGH_CODES) & (values > high))] = np.nan
    for row in np.flatnonzero((values < low) | (values > high)):
        raise table.error(
            row,
            f"{name} cannot be {values[row]:g} {unit} at this level; "
            "if the column is in another unit, name it in the heading",
        )
    return values
