"""The table of gains: what each element multiplies the true field by, and how it is mounted."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from ductwatch.adapters.errors import FrameError, InputError
from ductwatch.adapters.messages.frame import ELEMENTS, FREQUENCY_HZ
from ductwatch.adapters.storage.atomic import atomic_write
from ductwatch.adapters.tables.encoding import read_text
from ductwatch.adapters.tables.table import Quantity, Table, parse_table
from ductwatch.solver.arrays import Complexes, Flags, Floats, Integers
from ductwatch.solver.looks.calibration import Calibration
from ductwatch.solver.looks.mounting import MOST_SHADE_DB, Mounting, Shade

VERSION = 2  # which added the mounting
BAND = (
    0.01  # over this share of the frequency, cables that differ by 10 cm drift apart by 5 degrees
)
_MAX_GAIN_DB = 60.0
_MAX_PLACE_M = 2.0  # further out, the ship's roll would lift an element noticeably
_SHADE_HEADING = re.compile(r"shade[\W_]*(\d{1,3})(?:[\W_]|to)+(\d{1,3})[\W_]*(db)?[\W_]*", re.I)
_MINUS = re.compile(r"[\W_][-\u2212]\d")  # and not a hyphen that only parts two words
_PLACES = ("place_forward_m", "place_starboard_m")
_LENGTHS = {"m": 1.0, "cm": 0.01, "mm": 0.001}
_DECIBELS = Quantity((), {"db": 1.0})
_VERSION_LINE = re.compile(r"ductwatch\W+gains\W+version\W+(\w+)", re.IGNORECASE)
_DEGREES = dict.fromkeys(("deg", "degree", "degrees"), 1.0)
_RADIANS = dict.fromkeys(("rad", "radian", "radians"), 180 / np.pi)
_QUANTITIES = {
    "element": Quantity(("element", "channel")),
    "gain_db": Quantity(("gain", "amplitude", "magnitude"), {"db": 1.0}),
    "phase_deg": Quantity(("phase",), _DEGREES | _RADIANS),
    "real": Quantity(("real", "re")),
    "imag": Quantity(("imag", "im", "imaginary")),
    "frequency_hz": Quantity(("frequency", "freq"), {"hz": 1.0, "mhz": 1e6, "ghz": 1e9}),
    "use": Quantity(("use",)),
    "place_forward_m": Quantity(("place forward",), _LENGTHS),
    "place_starboard_m": Quantity(("place starboard",), _LENGTHS),
}


@dataclass(frozen=True, eq=False)
class Gains:
    """Factors that undo the gains, by frequency; under None they serve every frequency."""

    corrections: dict[float | None, Complexes]
    mounting: Mounting | None = None  # the same at every frequency

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Gains) or self.corrections.keys() != other.corrections.keys():
            return False
        return self.mounting == other.mounting and all(
            np.array_equal(own, other.corrections[hz]) for hz, own in self.corrections.items()
        )

    def correction(self, frequency_hz: float, elements: int) -> Complexes:
        """A frame that the table does not cover is refused: its phases would be anyone's guess."""
        nearest_hz = self._nearest_hz(frequency_hz)
        if nearest_hz and abs(frequency_hz / nearest_hz - 1) > BAND:
            detail = f"array.gains_file has no gains within {BAND:.0%} of {frequency_hz:g} Hz"
            raise FrameError("gains", "frequency_hz", detail)
        correction = self.corrections[nearest_hz]
        if len(correction) != elements:
            detail = f"{elements}, but array.gains_file has gains for {len(correction)}"
            raise FrameError("gains", "elements", detail)
        return correction

    def typical_gain_db(self, frequency_hz: float) -> float:
        """The median element's, which the correction takes out of every sample."""
        return self._typical_gains_db[self._nearest_hz(frequency_hz)]

    @cached_property
    def _typical_gains_db(self) -> dict[float | None, float]:
        used = {at_hz: abs(each[each != 0]) for at_hz, each in self.corrections.items()}
        return {
            at_hz: -20 * float(np.log10(np.median(each))) if len(each) else 0.0
            for at_hz, each in used.items()
        }

    def _nearest_hz(self, frequency_hz: float) -> float | None:
        return min(self.corrections, key=lambda at_hz: abs((at_hz or 0) - frequency_hz))


def read_gains(path: Path) -> Gains:
    text = read_text(path, any_code_page=True)
    if (version := _VERSION_LINE.search(text)) and version[1] not in ("1", str(VERSION)):
        cause = f"a table of version {version[1]}; this program reads 1 and {VERSION}"
        raise InputError(f"{path}: {cause}")
    table = parse_table(path, text, _QUANTITIES)
    elements, used = table.numbers("element", required=True), _used(table)
    corrections = np.zeros(len(table), np.complex64)
    corrections[used] = 1 / _gains(table, used)[used]
    bands = {hz: _in_order(table, elements, rows) for hz, rows in _bands(table)}
    mounting = _mounting(table, list(bands.values()))
    return Gains({hz: corrections[rows] for hz, rows in bands.items()}, mounting)


def _bands(table: Table) -> Iterable[tuple[float | None, Integers]]:
    if "frequency_hz" not in table:
        return [(None, np.arange(len(table)))]
    frequency_hz = table.numbers("frequency_hz", required=True)
    within = (frequency_hz >= FREQUENCY_HZ[0]) & (frequency_hz <= FREQUENCY_HZ[1])
    _require(table, within, "the frequency is not from 1 to 12 GHz; is its unit in the heading?")
    order = np.argsort(frequency_hz, kind="stable")
    bands_hz, starts = np.unique(frequency_hz[order], return_index=True)
    return zip(bands_hz.tolist(), np.split(order, starts[1:]), strict=True)


def _mounting(table: Table, bands: list[Integers]) -> Mounting | None:
    shaded = [
        at for at, heading in enumerate(table.headings) if re.match(r"(?i)shade[\W_]*\d", heading)
    ]
    placed = any(name in table for name in _PLACES)
    if not placed and not shaded:
        return None
    if len(set(map(len, bands))) > 1:
        raise InputError(f"{table.path}: with places or shade, each frequency needs every element")
    rows = np.array(bands)
    places_m = np.zeros((2, rows.shape[1]))
    for own, name in zip(places_m, _PLACES, strict=True) if placed else ():
        values = table.numbers(name)
        cause = f"the place is over {_MAX_PLACE_M:g} m from the mast; is its unit in the heading?"
        _require(table, ~(abs(values) > _MAX_PLACE_M), cause)
        own[:] = _by_element(table, table.heading(name), values, rows)
    return Mounting(places_m, tuple(_shade(table, column, rows) for column in shaded))


def _shade(table: Table, column: int, rows: Integers) -> Shade:
    heading = table.headings[column]
    sector = _SHADE_HEADING.fullmatch(heading)
    if not sector or _MINUS.search(heading) or max(int(sector[1]), int(sector[2])) > 360:
        cause = "must give whole degrees from 0 to 360, as shade_90_270_db does"
        raise InputError(f"{table.path}: {heading!r} {cause}")
    if int(sector[1]) == int(sector[2]):
        cause = "ends where it starts; the sector across the bow is named as shade_330_30_db is"
        raise InputError(f"{table.path}: {heading!r} {cause}")
    if table.mark is None:
        table.find_mark([column])
    loss_db = table.numbers_at(column, _DECIBELS)[1]
    cause = f"{heading!r} is a loss, from 0 to {MOST_SHADE_DB:g} dB"
    _require(table, ~((loss_db < 0) | (loss_db > MOST_SHADE_DB)), cause)
    return Shade(int(sector[1]), int(sector[2]), _by_element(table, heading, loss_db, rows))


def _by_element(table: Table, heading: str, values: Floats, rows: Integers) -> Floats:
    """`rows` is (frequencies, elements). It is enough to give a value once; none at all is zero."""
    given = np.fmax.reduce(values[rows])
    if (differs := values[rows] < given).any():
        raise table.error(int(rows[differs][0]), f"{heading!r} differs between frequencies")
    return np.asarray(np.nan_to_num(given))


def _require(table: Table, holds: Flags, cause: str) -> None:
    if not holds.all():
        raise table.error(int(np.argmin(holds)), cause)


def _used(table: Table) -> Flags:
    use = table.numbers("use", required=True) if "use" in table else np.ones(len(table))
    _require(table, np.isin(use, (0, 1)), "`use` must be 1 or 0")
    return np.asarray(use == 1)


def _gains(table: Table, used: Flags) -> Complexes:
    polar = "gain_db" in table or "real" not in table
    names = ("gain_db", "phase_deg") if polar else ("real", "imag")
    first, second = (table.numbers(name) for name in names)
    for name, values in zip(names, (first, second), strict=True):
        _require(table, np.isfinite(values) | ~used, f"there is no value for {name}")
    if polar:
        _refuse_doubtful_units(table, first[used], second[used])
    with np.errstate(all="ignore"):
        gains = (
            10 ** (first / 20) * np.exp(1j * np.radians(second)) if polar else first + 1j * second
        )
        sound = abs(20 * np.log10(abs(gains))) <= _MAX_GAIN_DB
    cause = (
        f"the gain is beyond {_MAX_GAIN_DB:g} dB; to leave an element out, give it 0 under `use`"
    )
    _require(table, sound | ~used, cause)
    return np.asarray(gains)


def _refuse_doubtful_units(table: Table, gain: Floats, phase: Floats) -> None:
    """A heading without a unit will do only where the values leave no doubt."""
    doubts = {
        "gain_db": ((gain > 0).all(), "decibels or a ratio; give decibels under gain_db"),
        "phase_deg": (
            phase.any() and abs(phase).max() <= 2 * np.pi,
            "degrees or radians; name it phase_deg or phase_rad",
        ),
    }
    for name, (doubtful, advice) in doubts.items():
        for heading in table.headings:
            if doubtful and _QUANTITIES[name].unit_in(heading) == "" and "°" not in heading:
                raise InputError(f"{table.path}: {heading!r} could be {advice}")


def _in_order(table: Table, elements: Floats, rows: Integers) -> Integers:
    rows = rows[np.argsort(elements[rows], kind="stable")]
    first = 1 if elements[rows[0]] == 1 else 0
    for expected, row in enumerate(rows, first):
        if elements[row] != expected:
            cause = "is repeated" if elements[row] == expected - 1 else f"comes without {expected}"
            raise table.error(int(row), f"element {elements[row]:g} {cause}")
    if not ELEMENTS[0] <= len(rows) <= ELEMENTS[1]:
        cause = f"gains for {len(rows)} elements; an array has {ELEMENTS[0]} to {ELEMENTS[1]}"
        raise table.error(int(rows[0]), cause)
    return rows


def write_gains(
    path: Path,
    bands: Sequence[tuple[float | None, Calibration]],
    *,
    replace: bool,
    mounting: Mounting | None = None,
) -> None:
    """A table with no mounting is of version 1, so that an earlier release reads it too."""
    more: dict[str, list[str]] = {}
    if mounting:
        for name, places_m in zip(_PLACES, mounting.places_m, strict=True):
            more[name] = [f"{place_m:.5f}" for place_m in places_m]
        for shade in mounting.shades:
            name = f"shade_{shade.from_deg}_{shade.to_deg}_db"
            more[name] = [f"{loss_db:.2f}" for loss_db in shade.loss_db]
    headings = ["frequency_hz"] * (bands[0][0] is not None)
    lines = [
        f"# ductwatch gains version {VERSION if mounting else 1}",
        ",".join([*headings, "element,gain_db,phase_deg,use,standard_error_deg", *more]),
    ]
    for frequency_hz, found in bands:
        columns = zip(found.gain_db, found.phase_deg, found.usable, found.error_deg, strict=True)
        for element, (gain_db, phase_deg, use, error_deg) in enumerate(columns):
            cells = [] if frequency_hz is None else [f"{frequency_hz:.0f}"]
            cells.append(f"{element},{gain_db:.2f},{phase_deg:.2f},{use:d}")
            cells.append("" if np.isnan(error_deg) else f"{error_deg:.2f}")
            lines.append(",".join(cells + [column[element] for column in more.values()]))
    with atomic_write(path, replace=replace) as file:
        file.write("".join(f"{line}\n" for line in lines).encode())
