"""Who sent a sentence, as far as the network and the sentence tell."""

from collections.abc import Iterable
from typing import NamedTuple, Self

from ductwatch.adapters.nmea.fields import address_of, type_of


class Sender(NamedTuple):
    """Each part is empty where it is not known."""

    endpoint: str = ""  # ours, or the name of one log among several
    host: str = ""
    port: int = 0
    source: str = ""  # from a TAG block, such as HE0001

    @property
    def host_and_port(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{host}:{self.port}" if self.port else host

    def __str__(self) -> str:
        parts = (("source", self.source), ("from", self.host_and_port), ("on", self.endpoint))
        return " ".join(f"{word} {text}" for word, text in parts if text)


class Sentence(bytes):
    """A sentence that knows its sender, and the time at which that received it, if it says."""

    sender: Sender
    time: float | None

    def __new__(cls, text: bytes, sender: Sender, time: float | None = None) -> Self:
        sentence = super().__new__(cls, text)
        sentence.sender, sentence.time = sender, time
        return sentence


class Instrument(NamedTuple):
    address: str
    sender: Sender = Sender()
    transducer: str = ""  # its name in XDR

    @classmethod
    def of(cls, sentence: bytes) -> Self:
        return cls(address_of(sentence), getattr(sentence, "sender", Sender()))

    def is_among(self, names: Iterable[str]) -> bool:
        """A name is a type or an address, and may end in `@` and any one part of the sender."""
        sender, kind = self.sender, type_of(self.address)
        for name in names:
            what, _, where = name.partition("@")
            if what in (kind, self.address) and (
                not where
                or where in (sender.source, sender.host, sender.host_and_port, sender.endpoint)
            ):
                return True
        return False

    def __str__(self) -> str:
        return " ".join(filter(None, (self.address, self.transducer, str(self.sender))))
