"""A record of what the ship's instruments have sent, for `ductwatch check`."""

import re
from collections import Counter
from dataclasses import dataclass, field

from ductwatch.adapters.nmea.fields import address_of
from ductwatch.adapters.nmea.senders import Instrument
from ductwatch.adapters.nmea.traffic import Lookout

_SUBTYPE = re.compile(rb"\$((?:PSXN|PFEC),\w{1,8}|PASHR,[A-Z]{3})")


def label_of(sentence: bytes) -> str:
    """The address, and the first field where a maker has many sentences under one address."""
    match = _SUBTYPE.match(sentence)
    return match[1].decode() if match else address_of(sentence)


@dataclass
class Heard:
    """One kind of sentence from one sender."""

    outcomes: Counter[str] = field(default_factory=Counter)
    values: dict[str, float] = field(default_factory=dict)  # the latest, with our signs
    refused: set[str] = field(default_factory=set)  # what the latest had no good value for


@dataclass(frozen=True)
class Survey:
    heard: dict[Instrument, Heard]  # with labels for addresses
    followed: dict[str, Instrument]  # by quantity
    mixed: list[tuple[str, Instrument]]  # a quantity, and what seems to be two instruments
    roll_interval_s: float | None
    has_weather: bool
    bytes_heard: dict[str, int]  # by endpoint
    lookout: Lookout | None  # None where no target has been reported
