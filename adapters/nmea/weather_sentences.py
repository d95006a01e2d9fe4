"""NMEA 0183 sentences as readings of the weather, and of the speed that true wind needs."""

import cmath
import math
import re
from collections.abc import Callable, Mapping

from ductwatch.adapters.nmea.fields import (
    NO_FIX,
    Fields,
    SentenceError,
    address_of,
    type_of,
)
from ductwatch.adapters.units import PRESSURES, SPEEDS, TEMPERATURES, Unit
from ductwatch.solver.air.weather import MEASURED_KEYS, all_zero
from ductwatch.solver.refractivity import relative_humidity_percent

Values = dict[str, float | None]
_Units = Mapping[str, Unit]  # by the letter that a sentence gives

_SPEEDS: _Units = {"M": SPEEDS["m/s"], "N": SPEEDS["kn"], "K": SPEEDS["km/h"], "S": SPEEDS["mph"]}
_TEMPERATURES: _Units = {letter: TEMPERATURES[letter] for letter in "CFK"}
_PRESSURES: _Units = {
    "B": lambda bars: bars if bars > 100 else 1000 * bars,  # some makers put millibars there
    "P": PRESSURES["Pa"],
    "H": PRESSURES["hPa"],
    "I": PRESSURES["inHg"],
    "M": 1.33322,  # millimetres of mercury
}
# XDR's transducers: their type, quantity, units and names. Whole names only, because engines,
# cabins and wind chill have temperatures too. The last names are too bare to trust from any talker
# but a weather instrument.
_TRANSDUCERS: tuple[tuple[str, str, _Units, str, str], ...] = (
    ("C", "air_c", _TEMPERATURES, "AIR|AIR_?TEMP|TEMP_?AIR|ENV_OUT(AIR|SIDE)_T", "TEMP|0"),
    ("C", "sea_c", _TEMPERATURES, "(SEA_?)?WATER(_?TEMP)?|SEA(_?TEMP)?|SST|ENV_WATER_T", "SST"),
    ("H", "humidity_percent", {"P": 1.0}, "AIR|HUMIDITY|ENV_OUT(AIR|SIDE)_H", "RH|0"),
    ("P", "pressure_hpa", _PRESSURES, "BARO(METER)?|ENV_ATMOS_P|STNP", "PRESS|0"),
)
_WEATHER_INSTRUMENT = "WI"


def parse_weather(sentence: bytes) -> dict[str, float] | None:
    """Values under a frame's weather keys, or under names of the wind's and the ship's motion.

    They are finite, but not judged further. It is None for a sentence that holds nothing for us.
    """
    kind = type_of(address_of(sentence))
    if kind not in _READERS:
        return None
    found = _READERS[kind](Fields(sentence))
    values = {name: v for name, v in found.items() if v is not None and math.isfinite(v)}
    measured = [value for name, value in values.items() if name in MEASURED_KEYS]
    if all_zero(measured) or (kind in _WEATHER_TYPES and values.keys() <= {"wind_from_deg"}):
        raise SentenceError("invalid")
    return values or None


def transducer_names(sentence: bytes) -> dict[str, str]:
    """XDR's name for each value that `parse_weather` has found in it."""
    if type_of(address_of(sentence)) != "XDR":
        return {}
    f = Fields(sentence)
    return {key: f[first + 3] for key, (first, _) in _transducers(f).items()}


def _either(first: float | None, second: float | None) -> float | None:
    return second if first is None else first


def _mda(f: Fields) -> Values:
    air_c, dew_point_c = f.measure(5, _TEMPERATURES, "C"), f.measure(11, _TEMPERATURES, "C")
    humidity = f.number(9)
    temperatures = (air_c, dew_point_c)
    if humidity is None and all(each is not None and abs(each) < 70 for each in temperatures):
        humidity = float(relative_humidity_percent(air_c or 0.0, dew_point_c or 0.0))
    return {
        "pressure_hpa": _either(f.measure(3, _PRESSURES, "B"), f.measure(1, _PRESSURES, "I")),
        "air_c": air_c,
        "sea_c": f.measure(7, _TEMPERATURES, "C"),
        "humidity_percent": humidity,
        "wind_m_per_s": _either(f.measure(19, _SPEEDS, "M"), f.measure(17, _SPEEDS, "N")),
        "wind_from_deg": f.number(13),
    }


def _mwd(f: Fields) -> Values:
    speed = _either(f.measure(7, _SPEEDS, "M"), f.measure(5, _SPEEDS, "N"))
    return {} if speed is None else {"wind_m_per_s": speed, "wind_from_deg": f.number(1)}


def _mwv(f: Fields) -> Values:
    if f[5] not in ("A", ""):  # the oldest instruments send no status
        return {}
    speed, angle_deg = f.measure(3, _SPEEDS), f.number(1)
    if f[2] == "T":
        return {"wind_m_per_s": speed}
    if speed == 0:  # a calm has no direction
        angle_deg = 0.0
    if f[2] != "R" or speed is None or angle_deg is None or not abs(angle_deg) <= 360:
        return {}
    return {"apparent_m_per_s": speed, "apparent_deg": angle_deg}


def _transducers(f: Fields) -> dict[str, tuple[int, _Units]]:
    """For each quantity, the field at which its first transducer starts, and its units."""
    found: dict[str, tuple[int, _Units]] = {}
    for first in f.transducers():
        for kind, key, units, names, bare_names in _TRANSDUCERS:
            if f[first] == kind and f[first + 2] in units:
                known = f"{names}|{bare_names}" if f.talker == _WEATHER_INSTRUMENT else names
                if re.fullmatch(rf"({known})(#\d+)?", f[first + 3]):
                    found.setdefault(key, (first, units))
    return found


def _xdr(f: Fields) -> Values:
    return {key: f.measure(first + 1, units) for key, (first, units) in _transducers(f).items()}


def _over_ground(speed_m_per_s: float | None, course_deg: float | None, valid: bool) -> Values:
    if not valid or speed_m_per_s is None:
        return {}
    return {"ground_m_per_s": speed_m_per_s, "course_deg": course_deg}


def _vtg(f: Fields) -> Values:
    speed = _either(f.measure(5, _SPEEDS, "N"), f.measure(7, _SPEEDS, "K"))
    return _over_ground(speed, f.number(1), f[9] not in NO_FIX)


def _rmc(f: Fields) -> Values:
    speed = None if (knots := f.number(7)) is None else knots * SPEEDS["kn"]
    return _over_ground(speed, f.number(8), f[2] == "A" and f[12] not in NO_FIX and f[13] != "U")


def _vhw(f: Fields) -> Values:
    return {"water_m_per_s": _either(f.measure(5, _SPEEDS, "N"), f.measure(7, _SPEEDS, "K"))}


def _vbw(f: Fields) -> Values:
    """A Doppler log's speeds through the water, ahead and to starboard, in knots."""
    if f[3] != "A" or (ahead := f.number(1)) is None:
        return {}
    speed, drift = cmath.polar(complex(ahead, f.number(2) or 0.0) * SPEEDS["kn"])
    return {"water_m_per_s": speed, "drift_deg": math.degrees(drift)}


_READERS: dict[str, Callable[[Fields], Values]] = {
    "MTW": lambda f: {"sea_c": f.measure(1, _TEMPERATURES, "C")},
    "MWD": _mwd,
    "MDA": _mda,
    "MWV": _mwv,
    "XDR": _xdr,
    "VTG": _vtg,
    "RMC": _rmc,
    "VHW": _vhw,
    "VBW": _vbw,
}
_WEATHER_TYPES = ("MTW", "MWD", "MDA", "MWV")  # those that carry nothing else
STATION_TYPES = tuple(_READERS)
"""In order of trust, where two give the same quantity."""
