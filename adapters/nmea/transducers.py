"""The transducers of an XDR sentence, and the quantity that each one measures.

A transducer's type says only that it is a temperature or an angle. Engines, cabins and propellers
have those too, so a name counts only if all of it is made of words that we know.
"""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Literal, NamedTuple

from ductwatch.adapters.nmea.fields import (
    PRESSURE_UNITS,
    SPEED_UNITS,
    TEMPERATURE_UNITS,
    Fields,
    Units,
)

TransducerKey = Literal[
    "air_c",
    "sea_c",
    "humidity_percent",
    "dew_point_c",
    "wet_bulb_c",
    "pressure_hpa",
    "wind_m_per_s",
    "apparent_m_per_s",
    "apparent_deg",
    "roll",
    "pitch",
    "heave",
]
Names = Mapping[TransducerKey, str]
"""The transducer that the user has named for a quantity."""
NO_NAMES: Names = {}

MOTION = ("roll", "pitch", "heave")
_ENGINE_ROOM, _WEATHER_INSTRUMENT = "ER", "WI"
_GENERIC = "G"  # a type that says nothing, so it takes the user's word
_DEGREES: Units = {"D": 1.0}
_OUTSIDE = "AIR|OUT(SIDE|DOOR)?|AMB(IENT)?|ATM(OS(PHERIC)?)?"
_TEMPERATURE = "T|TEMP(ERATURE)?"
_SPEED = "WIND|SPEED|SPD"


class _Kind(NamedTuple):
    types: str
    units: Units
    telling: str  # a name needs one of these words
    others: str  # and may have these; by themselves they need a weather instrument's talker


# Of two that a name fits, it is the first.
_KINDS: dict[TransducerKey, _Kind] = {
    "air_c": _Kind("C", TEMPERATURE_UNITS, f"{_OUTSIDE}|DRY|ATMP", f"{_TEMPERATURE}|BULB|TA"),
    "sea_c": _Kind("C", TEMPERATURE_UNITS, "SEA|WATER|SST|WTMP", f"{_TEMPERATURE}|SURFACE"),
    "dew_point_c": _Kind("C", TEMPERATURE_UNITS, "DEWP?|DP|TD", f"{_TEMPERATURE}|POINT|PT|AIR"),
    "wet_bulb_c": _Kind("C", TEMPERATURE_UNITS, "WET", f"{_TEMPERATURE}|BULB|AIR"),
    "humidity_percent": _Kind(
        "H", dict.fromkeys(("P", "%", ""), 1.0), f"{_OUTSIDE}|HUM(ID(ITY)?)?|RH", "H|REL(ATIVE)?"
    ),
    "pressure_hpa": _Kind(
        "P", PRESSURE_UNITS, f"{_OUTSIDE}|BARO(METER|METRIC)?|BP|STNP|QFE", "P|PRES(S|SURE)?"
    ),
    "apparent_m_per_s": _Kind("S", SPEED_UNITS, "APP(ARENT)?|REL(ATIVE)?|AWS", _SPEED),
    "wind_m_per_s": _Kind("S", SPEED_UNITS, "TRUE|TWS", _SPEED),
    "apparent_deg": _Kind("A", _DEGREES, "APP(ARENT)?|REL(ATIVE)?|AWA", "WIND|ANGLE|DIR(ECTION)?"),
    "roll": _Kind("A", _DEGREES, "ROLL|HEEL", "M5"),
    "pitch": _Kind("A", _DEGREES, "PI?TCH|TRIM", "M5"),
    "heave": _Kind("DA", {"M": 1.0}, "HEAVE", "M5"),
}
_LONGEST_NAME = 32  # which bounds the ways in which one can be split into words
_FILLERS = r"ENV|AVG|MEAN|[\W_]"
WAVE_MEANS = re.compile("HEEL|TRIM")  # which may be averaged over the waves


class Transducer(NamedTuple):
    first: int  # the field of its type; then come its value, its unit and its name
    type: str
    name: str
    quantity: TransducerKey | None = None  # None where it is not known, or in an unknown unit

    def value(self, f: Fields) -> float | None:
        units = _KINDS[self.quantity].units if self.quantity else {}
        return f.measure(self.first + 1, units, next(iter(units), ""))

    def __str__(self) -> str:
        return f"{self.name or 'unnamed'} (type {self.type})"


def transducers(f: Fields, names: Names) -> list[Transducer]:
    """Navico's plotters write some types twice, which would shift every group after them."""
    found, first = [], 1
    while first < f.count:
        first += f[first].isalpha() and f[first + 1] == f[first]
        found.append(Transducer(first, f[first], f[first + 3]))
        first += 4
    address = _own_address(found)
    return [each._replace(quantity=_quantity(f, each, names, address)) for each in found]


def could_be_weather(unknown: Transducer, found: list[Transducer]) -> bool:
    """The air and the sea both have a temperature. Of the rest, one transducer will do."""
    served = any(each.quantity and each.type == unknown.type for each in found)
    return unknown.type == "C" or (unknown.type in ("H", "P", "S") and not served)


def by_quantity(f: Fields, found: list[Transducer]) -> dict[str, Transducer]:
    """For each quantity, the first of its transducers that has a value, if one has."""

    def standing(each: Transducer) -> tuple[bool, bool]:
        return not f[each.first + 1], bool(WAVE_MEANS.search(each.name))

    chosen: dict[str, Transducer] = {}
    for each in sorted(found, key=standing):
        if each.quantity:
            chosen.setdefault(each.quantity, each)
    return chosen


def _own_address(found: list[Transducer]) -> int:
    """A weather transmitter numbers each type of transducer from its own address."""
    numbers = {
        kind: [int(each.name) for each in found if each.type == kind and each.name.isdecimal()]
        for kind in "HPS"
    }
    speeds = numbers["S"] if len(numbers["S"]) == 3 else []
    return min(numbers["H"] + numbers["P"] + speeds, default=0)


def _quantity(f: Fields, each: Transducer, names: Names, address: int) -> TransducerKey | None:
    unit = f[each.first + 2]
    for key, name in names.items():
        kind = _KINDS[key]
        if each.name == name.upper() and each.type in (*kind.types, _GENERIC):
            return key if not unit or unit in kind.units else None
    if f.talker == _ENGINE_ROOM:
        return None
    is_weather = f.talker == _WEATHER_INSTRUMENT
    found = _named(each.type, unit, each.name, address if is_weather else None)
    return None if found in names else found


@lru_cache(maxsize=1024)
def _named(type_letter: str, unit: str, name: str, address: int | None) -> TransducerKey | None:
    """`address` is None unless the talker is a weather instrument."""
    stem = re.sub(r"#\w*$", "", name)
    if len(stem) > _LONGEST_NAME:
        return None
    kinds = {k: kind for k, kind in _KINDS.items() if type_letter in tuple(kind.types)}
    kinds = {k: kind for k, kind in kinds.items() if unit in kind.units}
    for key, kind in kinds.items():
        word = f"{kind.telling}|{kind.others}|{_FILLERS}"
        if re.fullmatch(rf"({word})*({kind.telling})({word})*\d?", stem):
            return key
    if address is None:
        return None
    # After the air's temperature come the electronics' and the heater's, and the mean wind lies
    # between the least and the greatest. A wind with a bare name could be true or apparent.
    numbers: dict[TransducerKey, str] = {
        "air_c": f"0|{address}",
        "humidity_percent": r"\d+",
        "pressure_hpa": r"\d+",
    }
    bare = {key: f"{text}|({_KINDS[key].others}|{_FILLERS})*" for key, text in numbers.items()}
    bare |= dict.fromkeys(("apparent_m_per_s", "apparent_deg"), str(address + 1))
    return next((key for key in kinds if key in bare and re.fullmatch(bare[key], stem)), None)
