"""Why messages have lately been dropped, so that the status does not call that silence."""

from collections.abc import Sequence
from typing import NamedTuple

from ductwatch.adapters.errors import FrameError, printable
from ductwatch.adapters.messages.frame import concerns_weather

_SPELL_GAP_S = 15.0  # a source is heard at least this often, or its estimate goes stale
_LASTING_S = 3.0  # longer than a hiccup of the link, or the trial of an offset clock
_MOST_TOLD = 3
_MOST_CHARACTERS = 200  # of one cause, which may quote a sender


class Spell(NamedTuple):
    """Drops for one reason, with no long break between them."""

    reason: str
    cause: str  # of the last
    of_weather: bool
    first_s: float
    last_s: float


class Drops:
    """Any thread may note one. Times are on the pipeline's clock."""

    def __init__(self, *, ages: bool) -> None:
        """If nothing `ages`, every drop is a lasting one."""
        self._lasting_s = _LASTING_S if ages else 0.0
        self._spells: dict[tuple[str, bool], Spell] = {}

    def note(self, error: FrameError, at_s: float) -> None:
        key = error.reason, concerns_weather(error)
        before = self._spells.get(key)
        first_s = before.first_s if before and at_s - before.last_s <= _SPELL_GAP_S else at_s
        self._spells[key] = Spell(error.reason, str(error), key[1], first_s, at_s)

    def since(self, since_s: float, *, weather_too: bool = False) -> list[Spell]:
        """Those that went on until about the last drop, if that came no earlier than this."""
        spells = [s for s in self._spells.copy().values() if weather_too or not s.of_weather]
        since_s = max([since_s, *(spell.last_s - _SPELL_GAP_S for spell in spells)])
        return sorted(spell for spell in spells if spell.last_s >= since_s)

    def lasting(self, now_s: float) -> list[Spell]:
        """Those of frames that are more than a mishap, and are not yet over."""
        spells = self.since(now_s - _SPELL_GAP_S)
        return [spell for spell in spells if spell.last_s - spell.first_s >= self._lasting_s]


def causes(spells: Sequence[Spell]) -> str:
    """To follow the word "dropped"."""
    told = spells[:_MOST_TOLD]
    return ", and ".join(f"as {s.reason} ({printable(s.cause[:_MOST_CHARACTERS])})" for s in told)
