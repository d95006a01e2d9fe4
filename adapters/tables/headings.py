"""Which column of a table holds what, and in which unit."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from ductwatch.adapters.tables.cells import tidy
from ductwatch.adapters.units import Unit, from_unit


@dataclass(frozen=True)
class Quantity:
    """What a column may be called, and the units it may be in.

    A heading is a name, then perhaps a unit; case, spaces and punctuation do not count. A bare
    name is taken to be in our own unit.
    """

    names: Collection[str]
    units: Mapping[str, Unit] = field(default_factory=dict)

    def unit_in(self, heading: str) -> str | None:
        """What follows the longest of our names that starts the heading; None if none does."""
        words, names = _words(heading), {plain(name) for name in self.names}
        for count in range(len(words), 0, -1):
            if "".join(words[:count]) in names:
                return "".join(words[count + (words[count : count + 1] == ["in"]) :])
        return None

    def is_heading(self, heading: str) -> bool:
        unit = self.unit_in(heading)
        return unit is not None and self.knows(unit)

    def knows(self, unit: str) -> bool:
        return not plain(unit) or plain(unit) in map(plain, self.units)

    def convert(self, value: float, unit: str) -> float:
        how = next((how for name, how in self.units.items() if plain(name) == plain(unit)), 1.0)
        return from_unit(value, how)


def match_columns(
    headings: Sequence[str], quantities: Mapping[str, Quantity]
) -> dict[str, list[int]]:
    """The columns of each quantity. A heading with unknown words in it counts only as a last
    resort, so that `height error` does not hide `height`, and `height (yd)` gets its message."""
    exact: dict[str, list[int]] = {}
    loose: dict[str, list[int]] = {}
    for index, heading in enumerate(headings):
        found = [name for name, it in quantities.items() if it.unit_in(heading) is not None]
        known = [name for name in found if quantities[name].is_heading(heading)]
        for name in known or found:
            (exact if known else loose).setdefault(name, []).append(index)
    return loose | exact


def _words(text: str) -> list[str]:
    return re.findall(r"[a-z0-9]+|%", tidy(text))


def plain(text: str) -> str:
    """A name or a unit without case, spaces or punctuation."""
    return "".join(_words(text))
