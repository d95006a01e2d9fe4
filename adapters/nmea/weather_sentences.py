"""NMEA 0183 sentences as readings of the weather, and of the speed that true wind needs.

The fields are split here, since the library that parses the other sentences has no MDA.
"""

import math
import re
from collections.abc import Callable, Mapping
from functools import reduce
from operator import xor

from ductwatch.adapters.nmea.sentences import (
    MAX_SENTENCE_BYTES,
    NO_FIX,
    SentenceError,
    address_of,
    type_of,
)
from ductwatch.adapters.units import PRESSURES, SPEEDS, TEMPERATURES, Unit, from_unit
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
_ENGINE_ROOM, _WEATHER_INSTRUMENT = "ER", "WI"


class _Fields:
    """A sentence's fields, counted from 1. Those that a short sentence lacks are empty."""

    def __init__(self, text: str) -> None:
        self._texts = [field.strip().upper() for field in text.split(",")]
        self.talker, self.count = self._texts[0][:2], len(self._texts) - 1

    def __getitem__(self, number: int) -> str:
        return self._texts[number] if number <= self.count else ""

    def number(self, number: int) -> float | None:
        try:
            return float(self[number]) if self[number] else None
        except ValueError:
            raise SentenceError("malformed") from None

    def measure(self, number: int, units: _Units, usual: str = "") -> float | None:
        """A field in the unit that follows it. `usual` is the unit that the standard fixes."""
        value, unit = self.number(number), units.get(self[number + 1] or usual)
        if value is not None and unit is None:
            raise SentenceError("malformed")
        return None if value is None or unit is None else from_unit(value, unit)


def parse_weather(sentence: bytes) -> dict[str, float] | None:
    """Values under a frame's weather keys, or the names in `_mwv`, `_over_ground` and `_vhw`.

    They are finite, but not judged further. It is None for a sentence that holds nothing for us.
    """
    kind = type_of(address_of(sentence))
    if kind not in _READERS:
        return None
    body = sentence[1:-3]
    if sentence[-3:].upper() != b"*%02X" % reduce(xor, body, 0):
        raise SentenceError("bad_checksum")
    if len(sentence) > MAX_SENTENCE_BYTES:
        raise SentenceError("malformed")
    found = _READERS[kind](_Fields(body.decode("ascii", "replace")))
    values = {name: v for name, v in found.items() if v is not None and math.isfinite(v)}
    if not values and kind in _WEATHER_TYPES:
        raise SentenceError("invalid")
    return values or None


def _either(first: float | None, second: float | None) -> float | None:
    return second if first is None else first


def _mda(f: _Fields) -> Values:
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
    }


def _mwd(f: _Fields) -> Values:
    return {"wind_m_per_s": _either(f.measure(7, _SPEEDS, "M"), f.measure(5, _SPEEDS, "N"))}


def _mwv(f: _Fields) -> Values:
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


def _xdr(f: _Fields) -> Values:
    values: Values = {}
    for first in range(1, f.count, 4) if f.talker != _ENGINE_ROOM else ():
        for kind, key, units, names, bare_names in _TRANSDUCERS:
            if f[first] == kind and f[first + 2] in units:
                known = f"{names}|{bare_names}" if f.talker == _WEATHER_INSTRUMENT else names
                if re.fullmatch(rf"({known})(#\d+)?", f[first + 3]):
                    values.setdefault(key, f.measure(first + 1, units))
    return values


def _over_ground(speed_m_per_s: float | None, course_deg: float | None, valid: bool) -> Values:
    if not valid or speed_m_per_s is None:
        return {}
    return {"ground_m_per_s": speed_m_per_s, "course_deg": course_deg}


def _vtg(f: _Fields) -> Values:
    speed = _either(f.measure(5, _SPEEDS, "N"), f.measure(7, _SPEEDS, "K"))
    return _over_ground(speed, f.number(1), f[9] not in NO_FIX)


def _rmc(f: _Fields) -> Values:
    speed = None if (knots := f.number(7)) is None else knots * SPEEDS["kn"]
    return _over_ground(speed, f.number(8), f[2] == "A" and f[12] not in NO_FIX)


def _vhw(f: _Fields) -> Values:
    return {"water_m_per_s": _either(f.measure(5, _SPEEDS, "N"), f.measure(7, _SPEEDS, "K"))}


_READERS: dict[str, Callable[[_Fields], Values]] = {
    "MTW": lambda f: {"sea_c": f.measure(1, _TEMPERATURES, "C")},
    "MWD": _mwd,
    "MDA": _mda,
    "MWV": _mwv,
    "XDR": _xdr,
    "VTG": _vtg,
    "RMC": _rmc,
    "VHW": _vhw,
}
_WEATHER_TYPES = ("MTW", "MWD", "MDA", "MWV")  # those that carry nothing else
STATION_TYPES = tuple(_READERS)
"""In order of trust, where two give the same quantity."""
