"""A record of what the ship's instruments have sent, for `ductwatch check` and for logs."""

import re
from collections import Counter
from dataclasses import dataclass, field

from ductwatch.adapters.host.logs import LimitedLog
from ductwatch.adapters.nmea.fields import Fields, address_of
from ductwatch.adapters.nmea.senders import Instrument
from ductwatch.adapters.nmea.traffic import Lookout
from ductwatch.adapters.nmea.transducers import Names, by_quantity, could_be_weather, transducers

_SUBTYPE = re.compile(rb"\$((?:PSXN|PFEC),\w{1,8}|PASHR,[A-Z]{3})")
MAX_KINDS = 256  # of sentence and sender that are remembered
_MAX_UNREAD = 32  # transducers that are remembered for one of those
_MOST_LISTED = 40
OUTCOMES = {
    "accepted": "used",
    "ignored": "ignored",
    "invalid": "with no good value",
    "malformed": "malformed",
    "bad_checksum": "with a bad checksum or none",
}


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
    unread: set[str] = field(default_factory=set)  # XDR's transducers that are not known

    def note_transducers(self, xdr: bytes, names: Names, log: LimitedLog) -> dict[str, str]:
        """The known ones' names by quantity. One that could be the weather's is told of once."""
        f = Fields(xdr)
        for each in (found := transducers(f, names)):
            if each.quantity or str(each) in self.unread or len(self.unread) >= _MAX_UNREAD:
                continue
            self.unread.add(str(each))
            if could_be_weather(each, found):
                log.warning(
                    "an XDR transducer is not known, so it is not used; if it is the weather's, "
                    "name it in nmea.transducers",
                    each.type,
                    transducer=str(each),
                    unit=f[each.first + 2],
                )
        return {key: each.name for key, each in by_quantity(f, found).items()}


def heard_of(sentence: bytes, heard: dict[Instrument, Heard]) -> Heard:
    """Its kind's record. Noise on a line makes up names without end, so the rarest makes way."""
    kind = Instrument.of(sentence)._replace(address=label_of(sentence))
    if kind not in heard and len(heard) >= MAX_KINDS:
        del heard[min(heard, key=lambda each: heard[each].outcomes.total())]
    return heard.setdefault(kind, Heard())


@dataclass(frozen=True)
class Survey:
    heard: dict[Instrument, Heard]  # with labels for addresses
    followed: dict[str, Instrument]  # by quantity
    mixed: list[tuple[str, Instrument]]  # a quantity, and what seems to be two instruments
    roll_interval_s: float | None
    has_weather: bool
    bytes_heard: dict[str, int]  # by endpoint
    lookout: Lookout | None  # None where no target has been reported

    def used_and_unused(self) -> tuple[list[str], list[str]]:
        """In words: each kind of sentence that was used, and for what; and all that was not."""
        used, unused = [], []
        for kind, heard in sorted(self.heard.items(), key=lambda each: -each[1].outcomes.total()):
            name = " in ".join(filter(None, (kind.address or "unnamed", kind.sender.endpoint)))
            instrument = kind.address.partition(",")[0], kind.sender
            gives = [
                quantity
                for quantity, one in self.followed.items()
                if one[:2] == instrument and heard.values
            ]
            if heard.outcomes["accepted"]:
                used.append(f"{name} for {', '.join(gives)}" if gives else name)
            elif heard.outcomes["ignored"]:
                unused.append(name)
            faults = [key for key in list(OUTCOMES)[2:] if heard.outcomes[key]]
            unused += [f"{heard.outcomes[key]} of {name} {OUTCOMES[key]}" for key in faults]
            unused += [f"transducer {each} of {name}" for each in sorted(heard.unread)]
        unused = list(dict.fromkeys(unused))
        rest = [f"{len(unused) - _MOST_LISTED} more"] * (len(unused) > _MOST_LISTED)
        return list(dict.fromkeys(used)), unused[:_MOST_LISTED] + rest
