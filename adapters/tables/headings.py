"""What a weather column holds, judged from the words of its heading.

A heading is split into words, at changes of case and within run-on words too. Each word is a
unit, or brings some tags, and a set of tags makes a quantity.
"""

import re
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache

from ductwatch.adapters.tables.layout import MAX_HEADING_CHARACTERS
from ductwatch.adapters.tables.table import Quantity, plain
from ductwatch.adapters.units import (
    HUMIDITY_UNITS,
    LENGTHS,
    MASS_RATIOS,
    PRESSURES,
    SPEEDS,
    TEMPERATURES,
    Unit,
)

BARE_TEMPERATURE = "temperature"  # that does not say whose it is
DOUBTFUL_NAME = "its name leaves doubt"
_SALINITIES = dict.fromkeys(("psu", "ppt", "g/kg", "pss", "pss-78", "1e-3", "0.001", "1"), 1.0)

# The tags that each quantity needs, those that it may have as well, and its units.
_KINDS: dict[str, tuple[str, str, Mapping[str, Unit]]] = {
    "air_c": ("air", "temperature surface", TEMPERATURES),
    "sea_c": ("sea", "temperature surface", TEMPERATURES),
    BARE_TEMPERATURE: ("temperature", "", TEMPERATURES),
    "humidity_percent": ("humidity", "air surface relative", HUMIDITY_UNITS),
    "dew_point_c": ("dew", "air temperature", TEMPERATURES),
    "wet_bulb_c": ("wet", "air temperature", TEMPERATURES),
    "vapour_hpa": ("vapour pressure", "air", PRESSURES),
    "specific_g_per_kg": ("specific humidity", "air", MASS_RATIOS),
    "mixing_g_per_kg": ("mixing", "air humidity vapour", MASS_RATIOS),
    "wind_m_per_s": ("wind", "speed surface true", SPEEDS),
    "pressure_hpa": ("pressure", "air surface relative", PRESSURES),
    "air_height_m": ("air height", "temperature", LENGTHS),
    "wind_height_m": ("wind height", "speed", LENGTHS),
    "salinity_psu": ("salinity", "sea surface", _SALINITIES),
}
UNITS = {key: Quantity((), units) for key, (_, _, units) in _KINDS.items()}

# `aside` puts a column behind one with a plainer name. `weak` words count only beside a unit.
# `extreme` and `other` columns are never the quantity itself.
_WORDS = {
    "": "of the at point pt bulb value ratio practical actual reading",
    "air": "air atmospheric atmosphere atmos atm dry drybulb",
    "outside": "out outside outdoor ambient external ext",
    "sea": "sea water seawater ocean",
    "sea aside": "intake hull bucket tsg thermosalinograph",
    "surface": "surface sfc surf",
    "temperature": "temperature temp tmp t",
    "air temperature": "ta atmp thermometer",
    "air temperature aside": "tt ttt",
    "sea temperature": "sst ts wtmp",
    "sea temperature aside": "twtwtw sstemp",
    "humidity": "humidity rh relh",
    "humidity aside": "hum humid",
    "humidity aside weak": "ua",
    "dew": "dew dewp td dewfrost",
    "dew aside": "dwpt dpt tdtdtd",
    "dew aside weak": "dp",
    "wet": "wet wetbulb twb wbt",
    "vapour": "vapour vapor vap watervapour watervapor",
    "vapour pressure weak": "vp e ea",
    "specific": "specific spec",
    "specific humidity weak": "q qa",
    "mixing": "mixing mixr",
    "wind": "wind wnd anemometer",
    "speed": "speed spd sp velocity",
    "wind speed": "wspd",
    "wind speed aside": "ws ff",
    "wind speed true": "tws",
    "wind speed aside weak": "sm",
    "wind speed relative": "aws rws",
    "true": "true earthrelative",
    "relative": "relative rel apparent app platform pl",
    "pressure": "pressure pres barometer baro slp",
    "pressure aside": "press barometric barom bar bp pppp mslp qnh qfe qff",
    "pressure aside weak": "p pa",
    "height": "height",
    "air height": "zt",
    "wind height": "zu",
    "salinity": "salinity sss",
    "salinity aside": "sal psal ssps",
    "level": "sealevel msl",
    "aside": "avg ave average mean smp sample inst wvt wvc scalar corrected corr station sensor "
    "met mast foremast bow bridge port starboard stbd",
    "aside aside": "swvt",  # a scalar mean from the instruction for wind vectors
    "extreme": "max maximum min minimum hi high lo low gust gusts gst peak lull",
    "other": "std stdev stddev sd dev deviation variance error err uncertainty flag flags qc "
    "quality status count tot total dir direction angle run chill index state wave waves swell "
    "depth tendency trend change diff difference depression deficit anomaly potential virtual "
    "saturation sat ptemp panel logger internal in inside indoor cabin room engine cpu battery "
    "batt case dome technical soil skin density current sog stw eastward northward",
}
_TAGS = {word: tags.split() for tags, words in _WORDS.items() for word in words.split()}
_UNIT_WORDS = {plain(unit) for _, _, units in _KINDS.values() for unit in units} - {"1"}
_LONGEST_PHRASE = 4  # words, as in `metres per second` or `Td Td Td`
_LONGEST_WORD = 40

_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+|%")
_BRACKETS = re.compile(r"[(\[]([^)\]]*)[)\]]?")
_NOISE = re.compile(
    r"\b(lgr|sen) s/n: *[\d-]+|\blbl:"  # HOBO's serial numbers
    r"|(?<=[ _])in(?=[ _]+(?!hg)[^ _(\[])",  # before a unit
    re.I,
)
# A height, a period or an instrument's model, each of which only tells columns apart.
_NUMBERED = re.compile(r"\d+ ?(m|min|minutes?)(?![a-z/])|(?<![a-z])(hmp|wxt|sbe|ptb)\d+", re.I)


@dataclass(frozen=True)
class Meaning:
    """`key` is None unless the name is sure. Its unit may still be unknown, or missing."""

    key: str | None
    could_be: frozenset[str]
    why_not: str
    units: tuple[str, ...]  # all that are named, known or not
    asides: int  # how far the name is from the plainest

    def unit_for(self, key: str) -> str | None:
        """Empty if none is named; None if it is not known, or two are named that differ."""
        known = [unit for unit in self.units if UNITS[key].knows(unit)]
        if len({UNITS[key].unit(unit) for unit in known}) == 1:
            return known[0]
        return None if self.units else ""


@lru_cache(maxsize=1024)
def meaning(heading: str, unit: str = "") -> Meaning:
    """`unit` is what a row of units gives for the column."""
    text = unicodedata.normalize("NFKC", heading[:MAX_HEADING_CHARACTERS])
    text = _NUMBERED.sub(" 0 ", _NOISE.sub(" ", text))
    tags, units, unknown = _sort_words(_BRACKETS.sub(" ", text), is_name=True)
    for bracket in _BRACKETS.findall(text):
        more_tags, more_units, more_unknown = _sort_words(bracket, is_name=False)
        tags += more_tags
        if more_unknown and not (units or more_units):
            units.append(bracket)
        else:
            units, unknown = units + more_units, unknown + more_unknown
    units += [unit] * bool(plain(unit))
    found = set(tags) - {"aside", "weak", "extreme", "outside"}
    if "outside" in tags and "temperature" in found and "sea" not in found:
        found.add("air")
    if "level" in found and "pressure" in found:
        found.remove("level")
    if "%rh" in map(plain, units):
        found.add("humidity")
    key = next((key for key in _KINDS if _is_kind(found, key)), None)
    fitting = {key for key in _KINDS if any(map(UNITS[key].knows, units))}
    is_weak = "weak" in tags or text.strip() == "t"  # which is as likely to be the time
    why_not = DOUBTFUL_NAME if unknown or (is_weak and key not in fitting) else ""
    if "extreme" in tags:
        why_not = "it is a gust, a maximum or a minimum"
    elif {"wind", "relative"} <= found:
        why_not = "it is relative to the ship"
    asides = tags.count("aside") + ("outside" in tags)
    asides += found in ({"air"}, {"sea"}, {"wind"})  # a deck log's `Sea` may be its state
    return Meaning(
        key=None if why_not else key,
        could_be=frozenset([key] if key else _could_be(found, fitting)),
        why_not=why_not or DOUBTFUL_NAME,
        units=tuple(units),
        asides=-9 if plain(heading) == plain(key or "") else asides - 5 * ("true" in found),
    )


def is_unit(cell: str) -> bool:
    return plain(cell) in _UNIT_WORDS


def _is_kind(tags: set[str], key: str) -> bool:
    needed, allowed, _ = _KINDS[key]
    return set(needed.split()) <= tags <= {*needed.split(), *allowed.split()}


def _could_be(tags: set[str], fitting: set[str]) -> set[str]:
    """By some of its words, or else by its unit alone."""
    if "other" in tags:
        return set()
    return {key for key, kind in _KINDS.items() if set(kind[0].split()) <= tags} or fitting


def _sort_words(text: str, *, is_name: bool) -> tuple[list[str], list[str], list[str]]:
    """The tags, the units, and the words that are not known."""
    tags: list[str] = []
    units: list[str] = []
    unknown: list[str] = []
    for word in _phrases([word.lower() for word in _WORD.findall(text)]):
        # `Pa` and `bar` are a unit after the name of a pressure, and otherwise its name.
        if word in _UNIT_WORDS and not (word in _TAGS and is_name and "pressure" not in tags):
            units.append(word)
        elif word in _TAGS or word.isdigit():
            tags += _TAGS.get(word, ["aside"])
        else:
            unknown.append(word)
    return tags, units, unknown


def _phrases(words: list[str]) -> Iterator[str]:
    """Words that make a known one are joined, and one that is made of known ones is split."""
    at = 0
    while at < len(words):
        for end in range(min(at + _LONGEST_PHRASE, len(words)), at, -1):
            if (phrase := "".join(words[at:end])) in _TAGS or phrase in _UNIT_WORDS:
                yield phrase
                break
        else:
            yield from (len(phrase) <= _LONGEST_WORD and _pieces(phrase)) or [phrase]
        at = end


@lru_cache(maxsize=1024)
def _pieces(word: str) -> tuple[str, ...]:
    """Of `airtempc`, for one. Only the last may be a unit. Empty if they are not all known."""
    if word in _UNIT_WORDS or word in _TAGS:
        return (word,)
    ways = [
        (word[:end], *rest)
        for end in range(1, len(word))
        if word[:end] in _TAGS and (end > 1 or word[0] == "t") and (rest := _pieces(word[end:]))
    ]
    return max(ways, key=lambda way: max(map(len, way)), default=())  # t-sea, and not ts-ea
