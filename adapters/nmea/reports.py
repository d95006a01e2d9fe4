"""What AIS and the ship's radar plot say of other vessels, sentence by sentence."""

import cmath
import math
import re
from collections import OrderedDict, deque
from typing import Any, NamedTuple

import pyais
from pyais.exceptions import AISBaseException

from ductwatch.adapters.errors import printable
from ductwatch.adapters.nmea.fields import Fields, SentenceError, type_of
from ductwatch.adapters.nmea.geodesy import Position
from ductwatch.adapters.nmea.senders import Instrument
from ductwatch.adapters.nmea.sentences import position_in
from ductwatch.adapters.units import NAUTICAL_MILE_M, SPEEDS
from ductwatch.solver.radars.targets import FASTEST_M_PER_S

TARGET_TYPES = ("VDM", "TTM", "TLL")
OWN_AIS = "VDO"

_ARMOUR = re.compile(rb"[0-W`-w]*")  # six bits to a character
# Of each type that is read: its bits up to the end of the last field that we use. Real messages
# come short of the standard's length, and pyais would decode one that lacks even these.
_LEAST_BITS = {1: 143, 2: 143, 3: 143, 5: 232, 18: 139, 19: 263, 24: 160, 27: 95}
_MOST_CHARACTERS = 71  # of the longest of those types
_LONG_RANGE = 27
# These types are vessels' messages, and ships do use numbers such as 111111111. So a number marks
# an aircraft, an aid to navigation, a coast station or a diver only if a country's code follows.
_NO_VESSEL = re.compile(r"(111|99|00|8)[2-7]|97[024]")  # the last are beacons of distress
_PARTS_WITHIN_S = 5.0  # the parts of a message are sent one after another
_MAX_UNFINISHED = 64
_AIS_ERROR_M = 50.0  # mostly the way from each ship's satellite antenna to its mast
_LONG_RANGE_ERROR_M = 150.0  # its steps are a tenth of a minute, and it may be late
_UNFIXED_ERROR_M = 3000.0
_AIS_STANDS_S = 400.0  # a slow vessel reports every three minutes, and one report may be lost

_DISTANCES_M = {"N": NAUTICAL_MILE_M, "K": 1000.0, "S": 1609.344}  # speeds are these an hour
_PLOT_ERROR_M, _PLOT_ERROR_DEG = 50.0, 0.5
_PLOT_STANDS_S = 60.0
_FARTHEST_PLOT_M = 300e3
_MAX_PLOTS = 16
_NAME_CHARACTERS = 32


class Report(NamedTuple):
    """Offsets and velocities have north as their real part, and east as their imaginary part."""

    id: str
    place: Position | complex | None = None  # on the globe, or in metres from the ship
    velocity_m_per_s: complex | None = None  # over the ground
    error_m: float = 0.0
    error_deg: float = 0.0  # as seen from the ship, besides
    stands_s: float = 0.0
    name: str | None = None
    gone: bool = False


class ReportReader:
    """For one thread at a time."""

    def __init__(self) -> None:
        self._unfinished: OrderedDict[object, tuple[float, list[bytes]]] = OrderedDict()
        self._own: deque[str] = deque(maxlen=4)
        self._plots: dict[object, int] = {}

    def read(self, sentence: bytes, now_s: float, heading_deg: float | None) -> Report | None:
        """None for a sentence that holds nothing for us. The first part of a message has no id."""
        fields, instrument = Fields(sentence), Instrument.of(sentence)
        kind = type_of(instrument.address)
        if kind in ("VDM", OWN_AIS):
            return self._ais(sentence, fields, instrument, now_s)
        if not fields[1]:  # a mark made with the cursor
            return None
        if not fields[1].isdigit():
            raise SentenceError("malformed")
        name_at, status = (11, fields[12]) if kind == "TTM" else (6, fields[8])
        report = Report(f"{self._plot_of(instrument)}-{int(fields[1][-6:])}")
        if status == "L":
            return report._replace(gone=True)
        if kind == "TTM":
            place, velocity = _ttm(fields, heading_deg)
            # Q is for a target that is being acquired, whose course has not settled.
            report = report._replace(
                place=place, velocity_m_per_s=None if status == "Q" else velocity
            )
        elif position := position_in(fields, 2):
            report = report._replace(place=position)
        else:
            raise SentenceError("invalid")
        name = b"".join(sentence[:-3].split(b",")[name_at : name_at + 1]).decode("ascii", "replace")
        return report._replace(
            error_m=_PLOT_ERROR_M,
            error_deg=_PLOT_ERROR_DEG,
            stands_s=_PLOT_STANDS_S,
            name=_name(name),
        )

    def _plot_of(self, instrument: Instrument) -> str:
        """Each of the ship's radars numbers its own targets."""
        plot = instrument.address[:2], instrument.sender._replace(port=0)
        if len(self._plots) < _MAX_PLOTS:
            self._plots.setdefault(plot, len(self._plots) + 1)
        return f"plot{self._plots.get(plot, 0)}"

    def _ais(
        self, sentence: bytes, f: Fields, instrument: Instrument, now_s: float
    ) -> Report | None:
        """Fields after the payload do not matter: plotters add their own."""
        payload = sentence[:-3].split(b",")[5] if f.count >= 5 else None  # its case counts
        if payload is None or not (
            _ARMOUR.fullmatch(payload) and re.fullmatch("[1-9],[1-9]", f"{f[1]},{f[2]}")
        ):
            raise SentenceError("malformed")
        count, number = int(f[1]), int(f[2])
        # A TAG block may name the source in the first part alone.
        key = (instrument.address, instrument.sender[:2], count, f[3], f[4])
        since_s, parts = self._unfinished.pop(key, (now_s, []))
        if number == 1:
            since_s, parts = now_s, []
        elif number != len(parts) + 1 or number > count or now_s > since_s + _PARTS_WITHIN_S:
            return None
        parts.append(payload)
        if number < count:
            self._unfinished[key] = since_s, parts
            if len(self._unfinished) > _MAX_UNFINISHED:
                self._unfinished.popitem(last=False)
            return Report("")
        if (message := _decoded(b"".join(parts))) is None:
            return None
        mmsi = f"{message.mmsi:09}"
        if type_of(instrument.address) == OWN_AIS:
            if mmsi not in self._own:
                self._own.append(mmsi)
            return Report(mmsi, gone=True)  # a second receiver on board may have listed it
        return None if mmsi in self._own or _NO_VESSEL.match(mmsi) else _vessel(mmsi, message)


def _decoded(payload: bytes) -> Any:
    """None for a type of message that is not read."""
    if not payload or (kind := payload[0] - ord("0")) not in _LEAST_BITS:
        return None
    if 6 * len(payload) < _LEAST_BITS[kind]:
        raise SentenceError("malformed")
    whole = payload[:_MOST_CHARACTERS].ljust(_MOST_CHARACTERS, b"0")
    try:
        return pyais.decode(b"!AIVDM,1,1,,A,%b,0*00" % whole)
    except (AISBaseException, ValueError):
        raise SentenceError("malformed") from None


def _vessel(mmsi: str, message: Any) -> Report | None:
    name = _name((getattr(message, "shipname", None) or "").partition("@")[0])  # @ is padding
    # A latitude of 91 or a longitude of 181 says that there is none.
    if not hasattr(message, "lat") or abs(message.lat) > 90 or abs(message.lon) > 180:
        return Report(mmsi, name=name) if name else None
    error_m = _LONG_RANGE_ERROR_M if message.msg_type == _LONG_RANGE else _AIS_ERROR_M
    # Typed by hand, reckoned, or from a broken receiver; or, in a long-range report, not current.
    if getattr(message, "second", 0) > 60 or (message.msg_type == _LONG_RANGE and message.gnss):
        error_m = _UNFIXED_ERROR_M
    velocity = _velocity(message.speed * SPEEDS["kn"], message.course)
    place = Position(message.lat, message.lon)
    return Report(mmsi, place, velocity, error_m, stands_s=_AIS_STANDS_S, name=name)


def _ttm(f: Fields, heading_deg: float | None) -> tuple[complex, complex | None]:
    """Makers differ on what a relative course is relative to, so only a true one is used."""
    unit_m, distance, bearing_deg = _DISTANCES_M.get(f[10] or "N"), f.number(2), f.number(3)
    if unit_m is None or f[4] not in ("T", "R", ""):
        raise SentenceError("malformed")
    north_deg = {"T": 0.0, "R": heading_deg}.get(f[4])
    if distance is None or bearing_deg is None or north_deg is None:
        raise SentenceError("invalid")
    if not (0 < distance * unit_m <= _FARTHEST_PLOT_M and abs(bearing_deg) <= 360):
        raise SentenceError("invalid")
    place = cmath.rect(distance * unit_m, math.radians(bearing_deg + north_deg))
    speed, course_deg = f.number(5), f.number(6)
    if speed is None or course_deg is None or f[7] != "T":
        return place, None
    return place, _velocity(speed * unit_m / 3600, course_deg % 360)


def _velocity(speed_m_per_s: float, course_deg: float) -> complex | None:
    """AIS says that it has none by 63 knots or more, or by 360 degrees or more."""
    if speed_m_per_s == 0:
        return 0j
    if 0 < speed_m_per_s <= FASTEST_M_PER_S and course_deg < 360:
        return cmath.rect(speed_m_per_s, math.radians(course_deg))
    return None


def _name(text: str) -> str | None:
    return printable(text.strip())[:_NAME_CHARACTERS] or None
