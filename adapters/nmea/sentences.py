"""NMEA 0183 sentences as readings of attitude, heading and position."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import time
from typing import Any

from pynmeagps import NMEAParseError, NMEAReader, NMEATypeError

MAX_SENTENCE_BYTES = 512  # the standard allows 82, and long XDR sentences exceed that
_SENTENCE = re.compile(rb"[$!][^$!*\r\n]*(?:\*[^$!\r\n]{2}|\*?[^$!\r\n]?(?=[$!\r\n]))")
_LIMITS = {
    "roll": (-60, 60),
    "pitch": (-60, 60),
    "heave": (-20, 20),
    "heading": (0, 360),
    "latitude": (-90, 90),
    "longitude": (-180, 180),
}
# Makers give PASHR's last flag opposite meanings, so an unsettled sensor is told by its accuracy.
_WORST_ACCURACY_DEG = 1.0
NO_FIX = ("N", "M", "S")  # RMC's modes: none, typed by hand, a simulator's
_XDR_NAMES = {"roll": "ROLL|HEEL", "pitch": "PI?TCH"}


class SentenceError(ValueError):
    """`reason` is `bad_checksum`, `malformed`, or `invalid` where the sender has no good value."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason


@dataclass(frozen=True)
class Reading:
    address: str  # the talker and the type, such as HEHDT
    values: dict[str, float]  # under the names in _LIMITS, in degrees and metres
    time_of_day_s: float | None = None


class Splitter:
    """Finds sentences in a stream. Converters cut it anywhere, and some send no line ends."""

    def __init__(self) -> None:
        self._rest = b""

    def feed(self, data: bytes) -> list[bytes]:
        data = self._rest + data
        found = list(_SENTENCE.finditer(data))
        self._rest = data[found[-1].end() if found else 0 :][-MAX_SENTENCE_BYTES:]
        return [match[0] for match in found]


def address_of(sentence: bytes) -> str:
    return sentence[1:6].decode("ascii", "replace")


def type_of(address: str) -> str:
    return address if address.startswith("P") else address[2:]


def parse_sentence(sentence: bytes) -> Reading | None:
    """None for a sentence that holds nothing for us."""
    address = address_of(sentence)
    read = _READERS.get(type_of(address))
    if read is None or re.match(rb"\$PASHR,[A-Z]", sentence):  # Ashtech's other messages
        return None
    if sentence[-3:-2] != b"*":
        raise SentenceError("bad_checksum")
    if len(sentence) > MAX_SENTENCE_BYTES:
        raise SentenceError("malformed")
    unstamped = sentence.startswith(b"$PASHR,,")
    if unstamped:  # the parser fails on an empty time; an even run of zeros keeps the checksum
        sentence = sentence.replace(b",", b",000000", 1)
    try:
        message = NMEAReader.parse(sentence)
    except NMEAParseError:
        raise SentenceError("bad_checksum") from None
    except (NMEATypeError, LookupError):
        raise SentenceError("malformed") from None
    if message is None:
        raise SentenceError("malformed")
    fields = vars(message)
    if (found := read(fields)) is None:
        return None
    values = {name: value for name, value in found.items() if isinstance(value, float)}
    if not values or not all(_LIMITS[n][0] <= v <= _LIMITS[n][1] for n, v in values.items()):
        raise SentenceError("invalid")
    return Reading(address, values, None if unstamped else _seconds(fields.get("utctime")))


def _seconds(stamp: object) -> float | None:
    if not isinstance(stamp, time):
        return None
    return 3600 * stamp.hour + 60 * stamp.minute + stamp.second + stamp.microsecond / 1e6


Fields = dict[str, Any]


def _pashr(fields: Fields) -> Fields:
    if any((fields.get(name) or 0) > _WORST_ACCURACY_DEG for name in ("rollAcc", "pitchAcc")):
        return {}
    values = {"roll": fields.get("roll"), "pitch": fields.get("pitch")}
    if fields.get("trueHdgInd") == "T":
        values["heading"] = fields["trueHdg"]
    if heave := fields.get("reserved"):  # the parser's name for it
        try:
            values["heave"] = float(heave)
        except ValueError:
            raise SentenceError("malformed") from None
    return values


def _xdr(fields: Fields) -> Fields | None:
    values = {}
    for number in (key.removeprefix("tdrid") for key in fields if key.startswith("tdrid")):
        if (fields["tdrtype" + number], fields["dataunit" + number]) == ("A", "D"):
            for name, pattern in _XDR_NAMES.items():
                # Whole names only: propellers have a pitch too.
                if re.fullmatch(rf"(M5_)?({pattern})(#\w*|\d)?", fields["tdrid" + number].upper()):
                    values[name] = fields["data" + number]
    return values or None


def _position(fields: Fields, valid: bool) -> Fields:
    values = {"latitude": fields.get("lat"), "longitude": fields.get("lon")}
    sided = fields.get("NS") in ("N", "S") and fields.get("EW") in ("E", "W")
    return values if valid and sided and "" not in values.values() else {}


_READERS: dict[str, Callable[[Fields], Fields | None]] = {
    "PASHR": _pashr,
    "XDR": _xdr,
    "THS": lambda f: {"heading": f.get("headt")} if f.get("mi") in ("A", "E") else {},
    "HDT": lambda f: {"heading": f.get("headingT")},
    # Not no fix (0), a position typed by hand (7) or a simulator's (8).
    "GGA": lambda f: _position(f, f.get("quality") in range(1, 7) or f.get("quality") == 9),
    "RMC": lambda f: _position(f, f.get("status") == "A" and f.get("posMode") not in NO_FIX),
}
POSE_TYPES = tuple(_READERS)
"""In order of trust, where two give the same quantity."""
