"""The units that tables and instruments use, each with the way to ours.

Ours are metres, hectopascals, degrees Celsius, per cent and metres a second.
"""

from collections.abc import Callable

from ductwatch.solver.refractivity import ZERO_CELSIUS_K

Unit = float | Callable[[float], float]
"""A factor, or a function, that leads to our own unit."""

NAUTICAL_MILE_M = 1852.0

_METRES = dict.fromkeys(("m", "gpm", "metres", "meters"), 1.0)
LENGTHS = _METRES | {"km": 1e3, "ft": 0.3048, "feet": 0.3048}
PRESSURES = {"hPa": 1.0, "mb": 1.0, "mbar": 1.0, "Pa": 0.01, "kPa": 10.0, "inHg": 33.8639}
TEMPERATURES = (
    dict.fromkeys(("C", "degC", "degrees C", "Celsius"), lambda celsius: celsius)
    | dict.fromkeys(("K", "kelvin"), lambda kelvin: kelvin - ZERO_CELSIUS_K)
    | dict.fromkeys(("F", "degF", "Fahrenheit"), lambda fahrenheit: (fahrenheit - 32) / 1.8)
)
HUMIDITY_UNITS = {"%": 1.0, "pct": 1.0, "percent": 1.0, "fraction": 100.0}
SPEEDS = (
    dict.fromkeys(("m/s", "m per s", "m s-1", "mps"), 1.0)
    | dict.fromkeys(("kn", "kt", "kts", "knot", "knots"), NAUTICAL_MILE_M / 3600)
    | dict.fromkeys(("km/h", "kph"), 1 / 3.6)
    | {"mph": 0.44704}
)


def from_unit(value: float, unit: Unit) -> float:
    return unit(value) if callable(unit) else unit * value
