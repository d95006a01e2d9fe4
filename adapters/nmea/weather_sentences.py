"""NMEA 0183 sentences as readings of the weather, and of the speed that true wind needs."""

import cmath
import math
from collections.abc import Callable

from ductwatch.adapters.nmea.fields import (
    NO_FIX,
    PRESSURE_UNITS,
    SPEED_UNITS,
    TEMPERATURE_UNITS,
    Fields,
    SentenceError,
    address_of,
    type_of,
)
from ductwatch.adapters.nmea.transducers import MOTION, NO_NAMES, Names, by_quantity, transducers
from ductwatch.adapters.units import SPEEDS
from ductwatch.solver.air.weather import MEASURED_KEYS, all_zero

Values = dict[str, float | None]

_GOOD_WIND = ("A", "", "00")  # the oldest instruments send no status, and Gill's send a number


def parse_weather(sentence: bytes, names: Names = NO_NAMES) -> dict[str, float] | None:
    """Values under a frame's weather keys, or under names of what those are worked out from.

    They are finite, but not judged further. It is None for a sentence that holds nothing for us.
    """
    kind = type_of(address_of(sentence))
    if kind not in STATION_TYPES:
        return None
    found = _xdr(Fields(sentence), names) if kind == "XDR" else _READERS[kind](Fields(sentence))
    values = {name: v for name, v in found.items() if v is not None and math.isfinite(v)}
    measured = [value for name, value in values.items() if name in MEASURED_KEYS]
    if all_zero(measured) or (kind in _WEATHER_READERS and values.keys() <= {"wind_from_deg"}):
        raise SentenceError("invalid")
    return values or None


def _either(first: float | None, second: float | None) -> float | None:
    return second if first is None else first


def _celsius(f: Fields, number: int) -> float | None:
    return f.measure(number, TEMPERATURE_UNITS, "C")


def _pressure_hpa(f: Fields) -> float | None:
    return _either(f.measure(3, PRESSURE_UNITS, "B"), f.measure(1, PRESSURE_UNITS, "I"))


def _speed_m_per_s(f: Fields, **fields: int) -> float | None:
    """From the first of these fields that has one. Each goes by the letter of its usual unit."""
    speeds = (f.measure(number, SPEED_UNITS, unit) for unit, number in fields.items())
    return next((speed for speed in speeds if speed is not None), None)


def _humidity(f: Fields, relative: int, dew_point: int) -> Values:
    if (percent := f.number(relative)) is not None:
        return {"humidity_percent": percent}
    return {"dew_point_c": _celsius(f, dew_point)}


def _apparent(speed_m_per_s: float | None, angle_deg: float | None) -> Values:
    if speed_m_per_s == 0:  # a calm has no direction
        angle_deg = 0.0
    if speed_m_per_s is None or angle_deg is None or not abs(angle_deg) <= 360:
        return {}
    return {"apparent_m_per_s": speed_m_per_s, "apparent_deg": angle_deg}


def _mda(f: Fields) -> Values:
    return {
        "pressure_hpa": _pressure_hpa(f),
        "air_c": _celsius(f, 5),
        "sea_c": _celsius(f, 7),
        **_humidity(f, 9, 11),
        "wind_m_per_s": _speed_m_per_s(f, M=19, N=17),
        "wind_from_deg": f.number(13),
    }


def _mwv(f: Fields) -> Values:
    if f[5] not in _GOOD_WIND:
        return {}
    speed = f.measure(3, SPEED_UNITS)
    if f[2] == "T":
        return {"wind_m_per_s": speed}
    return _apparent(speed, f.number(1)) if f[2] == "R" else {}


def _vwr(f: Fields) -> Values:
    side = {"R": 1, "L": -1}.get(f[2])
    return _apparent(_speed_m_per_s(f, M=5, N=3, K=7), f.number(1, side) if side else None)


def _xdr(f: Fields, names: Names) -> Values:
    chosen = by_quantity(f, transducers(f, names))
    values = {key: one.value(f) for key, one in chosen.items() if key not in MOTION}
    wind = _apparent(values.pop("apparent_m_per_s", None), values.pop("apparent_deg", None))
    return values | wind


def _over_ground(speed_m_per_s: float | None, course_deg: float | None, valid: bool) -> Values:
    if not valid or speed_m_per_s is None:
        return {}
    return {"ground_m_per_s": speed_m_per_s, "course_deg": course_deg}


def _vtg(f: Fields) -> Values:
    return _over_ground(_speed_m_per_s(f, N=5, K=7), f.number(1), f[9] not in NO_FIX)


def _rmc(f: Fields) -> Values:
    speed = None if (knots := f.number(7)) is None else knots * SPEEDS["kn"]
    return _over_ground(speed, f.number(8), f[2] == "A" and f[12] not in NO_FIX and f[13] != "U")


def _vbw(f: Fields) -> Values:
    """A Doppler log's speeds through the water, ahead and to starboard, in knots."""
    if f[3] != "A" or (ahead := f.number(1)) is None:
        return {}
    speed, drift = cmath.polar(complex(ahead, f.number(2) or 0.0) * SPEEDS["kn"])
    return {"water_m_per_s": speed, "drift_deg": math.degrees(drift)}


_WEATHER_READERS: dict[str, Callable[[Fields], Values]] = {
    "MTW": lambda f: {"sea_c": _celsius(f, 1)},
    "MWD": lambda f: {"wind_m_per_s": _speed_m_per_s(f, M=7, N=5), "wind_from_deg": f.number(1)},
    "MDA": _mda,
    "MWV": _mwv,
    "MTA": lambda f: {"air_c": _celsius(f, 1)},
    "MHU": lambda f: _humidity(f, 1, 3),
    "MMB": lambda f: {"pressure_hpa": _pressure_hpa(f)},
    "VWT": lambda f: {"wind_m_per_s": _speed_m_per_s(f, M=5, N=3, K=7)},
    "VWR": _vwr,
}
_WAY_READERS: dict[str, Callable[[Fields], Values]] = {
    "VTG": _vtg,
    "RMC": _rmc,
    "VHW": lambda f: {"water_m_per_s": _speed_m_per_s(f, N=5, K=7)},
    "VBW": _vbw,
}
_READERS = _WEATHER_READERS | _WAY_READERS
STATION_TYPES = (*_WEATHER_READERS, "XDR", *_WAY_READERS)
"""In order of trust, where two give the same quantity."""
