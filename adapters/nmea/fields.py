"""What all sentences share: an address, a checksum and fields."""

import re
from collections.abc import Iterable, Mapping
from functools import reduce
from operator import xor

from ductwatch.adapters.units import PRESSURES, SPEEDS, TEMPERATURES, Unit, from_unit

MAX_SENTENCE_BYTES = 512  # the standard allows 82, and long XDR sentences exceed that
NO_FIX = ("N", "M", "S")  # the modes of a position: none, typed by hand, a simulator's
_ADDRESS = re.compile(rb".([A-Z0-9]{0,8})")
_SIGNED_FRACTION = re.compile(r"-?(\d+)\.-(\d+)")  # Navico's plotters write -1.3 as -1.-3

Units = Mapping[str, Unit]
"""By the letter that a sentence gives. The first is the usual one."""

SPEED_UNITS: Units = {
    "M": SPEEDS["m/s"],
    "N": SPEEDS["kn"],
    "K": SPEEDS["km/h"],
    "S": SPEEDS["mph"],
    "P": SPEEDS["mph"],  # this and the next are Gill's
    "F": 0.3048 / 60,  # feet a minute
}
TEMPERATURE_UNITS: Units = {letter: TEMPERATURES[letter] for letter in "CFK"}
PRESSURE_UNITS: Units = {
    "B": lambda bars: bars if bars > 100 else 1000 * bars,  # some makers put millibars there
    "P": PRESSURES["Pa"],
    "H": PRESSURES["hPa"],
    "I": PRESSURES["inHg"],
    "M": PRESSURES["mmHg"],
}


class SentenceError(ValueError):
    """`reason` is `bad_checksum`, `malformed`, or `invalid` where the sender has no good value.

    `quantities` are those that an invalid sentence should have given.
    """

    def __init__(self, reason: str, quantities: Iterable[str] = ()) -> None:
        super().__init__(reason)
        self.reason, self.quantities = reason, tuple(quantities)


def address_of(sentence: bytes) -> str:
    """The talker and the type, such as HEHDT, or a maker's own name, such as PSXN."""
    if sentence.startswith(b":"):
        return "TSS1"
    match = _ADDRESS.match(sentence)
    return match[1].decode() if match else ""


def type_of(address: str) -> str:
    return address if address.startswith("P") or address == "TSS1" else address[2:]


def checksum(body: bytes) -> bytes:
    """Of a sentence or a TAG block, as it is written after the star."""
    return b"%02X" % reduce(xor, body, 0)


class Fields:
    """A sentence's fields in capitals, counted from 1. Those that a short one lacks are empty."""

    def __init__(self, sentence: bytes, *, has_checksum: bool = True) -> None:
        body = sentence[1:-3] if has_checksum else sentence[1:]
        if has_checksum and sentence[-3:].upper() != b"*" + checksum(body):
            raise SentenceError("bad_checksum")
        if len(sentence) > MAX_SENTENCE_BYTES:
            raise SentenceError("malformed")
        self._texts = [
            field.strip().upper() for field in body.decode("ascii", "replace").split(",")
        ]
        self.talker, self.count = self._texts[0][:2], len(self._texts) - 1

    def __getitem__(self, number: int) -> str:
        return self._texts[number] if number <= self.count else ""

    def number(self, number: int, sign: int = 1) -> float | None:
        try:
            return sign * float(self[number]) if self[number] else None
        except ValueError:
            if match := _SIGNED_FRACTION.fullmatch(self[number]):
                return -sign * float(f"{match[1]}.{match[2]}")
            raise SentenceError("malformed") from None

    def measure(self, number: int, units: Units, usual: str = "") -> float | None:
        """A field in the unit that follows it. `usual` is the unit that the standard fixes."""
        value, unit = self.number(number), units.get(self[number + 1] or usual)
        if value is not None and unit is None:
            raise SentenceError("malformed")
        return None if value is None or unit is None else from_unit(value, unit)

    def exceeds(self, number: int, limit: float) -> bool:
        """Whether a stated error is worse than the limit. One that is not stated is not."""
        return not abs(self.number(number) or 0.0) <= limit

    def time_of_day_s(self, number: int) -> float | None:
        match = re.fullmatch(r"(\d\d)(\d\d)(\d\d(?:\.\d*)?)", self[number])
        return 3600 * int(match[1]) + 60 * int(match[2]) + float(match[3]) if match else None
