"""NMEA 0183 sentences, and makers' own, as readings of attitude, heading and position.

Every reading has our signs: starboard down, bow up and upward. The fields are split here, since
pynmeagps has few of the makers' sentences.
"""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace

from pynmeagps import dmm2ddd

from ductwatch.adapters.nmea.fields import NO_FIX, Fields, SentenceError, address_of, type_of
from ductwatch.adapters.nmea.geodesy import Position
from ductwatch.adapters.nmea.splitter import TSS1, UNCHECKED
from ductwatch.adapters.nmea.transducers import MOTION, NO_NAMES, Names, by_quantity, transducers

_LIMITS = {
    "roll": (-60, 60),
    "pitch": (-60, 60),
    "heave": (-30, 30),
    "heading": (0, 360),
    "latitude": (-90, 90),
    "longitude": (-180, 180),
}
_PLACE = ("latitude", "longitude")
# Makers give PASHR's last flag opposite meanings, so an unsettled sensor is told by its accuracy.
_WORST_LEAN_DEG = 1.0
_WORST_HEADING_DEG = 2.0  # a greater bias spoils the estimate
_GYRO_HEADING_DEG = 1.0  # any ship's gyro is as good as this
_WORST_HDOP = 20.0  # an error of about 100 m


@dataclass(frozen=True)
class Reading:
    values: Mapping[str, float]  # under the names in _LIMITS, in degrees and metres
    time_of_day_s: float | None = None
    reduced: Collection[str] = ()  # what its sender calls second-rate
    refused: Collection[str] = ()  # what the sentence has a place for, and no good value
    transducers: Mapping[str, str] = field(default_factory=dict)  # XDR's name for each value
    resolution: float = 0.0  # 1 where the values are written as whole numbers
    magnetic: bool = False  # its heading lacks the variation
    variation_deg: float | None = None  # east of true north

    def from_true_north(self, variation_deg: float | None) -> "Reading":
        if variation_deg is None:
            raise SentenceError("invalid", ["heading"])
        return replace(self, values={"heading": (self.values["heading"] + variation_deg) % 360})


@dataclass(frozen=True)
class Quality:
    """A sender's word on the values in its other sentences."""

    addresses: Collection[str]
    refused: Collection[str]
    reduced: Collection[str] = ()

    def applied_to(self, reading: Reading) -> Reading:
        stated = {n: None if n in self.refused else v for n, v in reading.values.items()}
        stated |= dict.fromkeys(reading.refused)
        return _reading(stated, reading.time_of_day_s, {*reading.reduced, *self.reduced})


def parse_sentence(sentence: bytes, names: Names = NO_NAMES) -> Reading | Quality | None:
    """None for a sentence that holds nothing for us."""
    kind = type_of(address_of(sentence))
    if kind == "TSS1":
        return _tss1(sentence)
    if kind == "XDR":
        return _xdr(Fields(sentence), names)
    if kind not in _READERS or re.match(rb"\$PASHR,[A-Z]", sentence):  # Ashtech's other messages
        return None
    return _READERS[kind](Fields(sentence, has_checksum=not UNCHECKED.fullmatch(sentence)))


def _reading(
    stated: Mapping[str, float | None],
    time_of_day_s: float | None = None,
    reduced: Collection[str] = (),
) -> Reading:
    """None is stated where the sender has no good value. An impossible one discredits them all."""
    good = {name: value for name, value in stated.items() if value is not None}
    if not good or not all(_LIMITS[n][0] <= v <= _LIMITS[n][1] for n, v in good.items()):
        raise SentenceError("invalid", stated)
    return Reading(good, time_of_day_s, reduced, refused=stated.keys() - good.keys())


def _pashr(f: Fields) -> Reading:
    if f.count < 5:
        raise SentenceError("malformed")
    values = {"roll": f.number(4), "pitch": f.number(5), "heave": f.number(6)}
    values["heading"] = (
        f.number(2) if f[3] == "T" and not f.exceeds(9, _WORST_HEADING_DEG) else None
    )
    if f.exceeds(7, _WORST_LEAN_DEG) or f.exceeds(8, _WORST_LEAN_DEG):
        values = dict.fromkeys(values)
    drifts = f.exceeds(9, _GYRO_HEADING_DEG) or (f[10] == "0" and not f.number(9))  # 0 is unaided
    return _reading(values, f.time_of_day_s(1), ["heading"] if drifts else [])


def _psxn(f: Fields) -> Reading | Quality | None:
    """Kongsberg Seapath. A quality is 0 for normal, 1 for reduced and 2 for invalid."""
    if f[1] == "23":
        angles = {"roll": f.number(2), "pitch": f.number(3), "heading": f.number(4)}
        return _reading(angles | {"heave": f.number(5, sign=-1)})
    if f[1] != "20":
        return None
    grades = {"heave": f[3], "heading": f[4], "roll": f[5], "pitch": f[5]}
    return Quality(
        ("PSXN", "INHDT"),
        refused=[name for name, grade in grades.items() if grade not in ("0", "1", "")],
        reduced=[name for name, grade in grades.items() if grade == "1"],
    )


def _tss1(sentence: bytes) -> Reading:
    if not (match := re.fullmatch(TSS1, sentence)):
        raise SentenceError("malformed")
    heave, status, roll, pitch = match.groups()
    if status not in b"UGHF ":  # a small letter, or ? from the oldest, while it settles
        raise SentenceError("invalid", MOTION)
    return _reading({"roll": int(roll) / 100, "pitch": int(pitch) / 100, "heave": int(heave) / 100})


def _pfec(f: Fields) -> Reading | None:
    """Furuno."""
    if f[1] == "GPATT":
        return _reading({"roll": f.number(4), "pitch": f.number(3), "heading": f.number(2)})
    if f[1] == "GPHVE":
        return _reading({"heave": f.number(2) if f[3] in ("A", "") else None})
    return None


def _phoct(f: Fields) -> Reading:
    """iXblue. Each value is followed by T for valid, E for invalid or I for starting."""
    places = {"heading": (5, 1), "roll": (7, 1), "pitch": (9, -1), "heave": (11, 1)}
    values = {
        name: f.number(number, sign) if f[number + 1] == "T" else None
        for name, (number, sign) in places.items()
    }
    return _reading(values, f.time_of_day_s(2) if f[3] == "T" else None)


def _phtro(f: Fields) -> Reading:
    """iXblue. M is bow up and T is port up."""
    if f[2] not in ("M", "P") or f[4] not in ("T", "B"):
        raise SentenceError("malformed")
    roll, pitch = f.number(3, 1 if f[4] == "T" else -1), f.number(1, 1 if f[2] == "M" else -1)
    return _reading({"roll": roll, "pitch": pitch})


def _phinf(f: Fields) -> Quality:
    """iXblue's status word."""
    if not re.fullmatch("[0-9A-F]{8}", f[1]):
        raise SentenceError("malformed")
    word = int(f[1], 16)
    if word >> 28:  # only their inertial navigators set these, and mean other things by low bits
        word &= 1 << 27
    unaligned = 1 << 5 | 1 << 27
    bits = {"heading": 1, "roll": 2, "pitch": 4, "heave": 8}
    refused = [name for name, bit in bits.items() if word & (bit | unaligned)]
    return Quality(("PHTRO", "PHLIN", "HEHDT"), refused)


def _xdr(f: Fields, names: Names) -> Reading | None:
    chosen = by_quantity(f, transducers(f, names))
    found = {key: one for key, one in chosen.items() if key in MOTION}
    if not found:
        return None
    return replace(
        _reading({key: one.value(f) for key, one in found.items()}),
        transducers={key: one.name for key, one in found.items()},
        resolution=float(all("." not in f[one.first + 1] for one in found.values())),
    )


def _eastward_deg(f: Fields, number: int) -> float | None:
    """A compass's deviation or variation, from a field and the E or W after it."""
    sign = {"E": 1, "W": -1}.get(f[number + 1])
    angle_deg = f.number(number, sign) if sign else None
    return angle_deg if angle_deg is not None and abs(angle_deg) <= 180 else None


def _compass(heading_deg: float | None, *, magnetic: bool) -> Reading:
    """It may be some degrees out, so it is second-rate."""
    return replace(_reading({"heading": heading_deg}, reduced=["heading"]), magnetic=magnetic)


def _hdg(f: Fields) -> Reading:
    read = _compass(f.number(1), magnetic=True)
    heading_deg = (read.values["heading"] + (_eastward_deg(f, 2) or 0.0)) % 360
    return replace(read, values={"heading": heading_deg}, variation_deg=_eastward_deg(f, 4))


def _vhw(f: Fields) -> Reading | None:
    """A speed log repeats the heading, if it is told one."""
    return _compass(f.number(1 if f[1] else 3), magnetic=not f[1]) if f[1] or f[3] else None


def _ths(f: Fields) -> Reading:
    heading = f.number(1) if f[2] in ("A", "E") else None
    return _reading({"heading": heading}, reduced=["heading"] if f[2] == "E" else [])


def position_in(f: Fields, first: int) -> Position | None:
    """From four fields: the latitude, N or S, the longitude, and E or W."""
    latitude, longitude = dmm2ddd(f[first]), dmm2ddd(f[first + 2])
    north, east = {"N": 1, "S": -1}.get(f[first + 1]), {"E": 1, "W": -1}.get(f[first + 3])
    if not (north and east) or "" in (latitude, longitude):
        return None
    on_globe = abs(latitude) <= 90 and abs(longitude) <= 180
    return Position(north * latitude, east * longitude) if on_globe else None


def _position(f: Fields, first: int, *, valid: bool, reckoned: bool) -> Reading:
    if not (valid and (position := position_in(f, first))):
        raise SentenceError("invalid", _PLACE)
    return _reading(dict(zip(_PLACE, position, strict=True)), reduced=_PLACE if reckoned else ())


def _gga(f: Fields) -> Reading:
    # Not no fix (0), a position typed by hand (7) or a simulator's (8).
    valid = f.number(6) in (1, 2, 3, 4, 5, 6, 9) and not f.exceeds(8, _WORST_HDOP)
    return _position(f, 2, valid=valid, reckoned=f.number(6) == 6)


def _gns(f: Fields) -> Reading:
    """Its mode has a letter for each system of satellites. U at the end is unsafe."""
    fixed = any(mode in "ADPRF" for mode in f[6])
    valid = (fixed or "E" in f[6]) and not f.exceeds(8, _WORST_HDOP) and f[13] != "U"
    return _position(f, 2, valid=valid, reckoned=not fixed)


def _rmc(f: Fields) -> Reading:
    valid = f[2] == "A" and f[12] not in NO_FIX and f[13] != "U"
    reading = _position(f, 3, valid=valid, reckoned=f[12] == "E")
    # A receiver with no model of the variation may send zero.
    return replace(reading, variation_deg=_eastward_deg(f, 10) or None)


def _gll(f: Fields) -> Reading:
    valid = f[6] in ("A", "") and f[7] not in NO_FIX  # the oldest receivers send no status
    return _position(f, 1, valid=valid, reckoned=f[7] == "E")


_READERS: dict[str, Callable[[Fields], Reading | Quality | None]] = {
    "PASHR": _pashr,
    "PSXN": _psxn,
    "PHOCT": _phoct,
    "PHTRO": _phtro,
    "PHLIN": lambda f: _reading({"heave": f.number(3)}),
    "PHINF": _phinf,
    "PRDID": lambda f: _reading(
        {"roll": f.number(2), "pitch": f.number(1), "heading": f.number(3)}
    ),
    "PFEC": _pfec,
    "THS": _ths,
    "HDT": lambda f: _reading({"heading": f.number(1) if f[2] in ("T", "") else None}),
    "HDG": _hdg,
    "HDM": lambda f: _compass(f.number(1), magnetic=True),
    "VHW": _vhw,
    "GGA": _gga,
    "GNS": _gns,
    "RMC": _rmc,
    "GLL": _gll,
}
