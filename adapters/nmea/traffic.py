"""The vessels around the ship, and where each lies at any recent moment."""

import cmath
import math
import threading
from collections import OrderedDict
from typing import NamedTuple

from ductwatch.adapters.host.logs import LimitedLog
from ductwatch.adapters.nmea.geodesy import Position, bearing_and_range, destination
from ductwatch.adapters.nmea.reports import Report, ReportReader
from ductwatch.solver.radars.targets import MAX_TARGETS, Target

# Nearer, a bearing means nothing, and the target may be our own ship. Farther, few are heard.
NEAREST_M, FARTHEST_M = 200.0, 150e3
_MAX_VESSELS = 2048  # the busiest roadsteads have about half as many
_MAX_PLACES = 3  # for one vessel
# Both AIS channels carry 75 messages a second, and a plot of 200 targets sends twice as many.
# Decoding no more than this leaves the thread free for the attitude.
_SENTENCES_PER_S, _SENTENCES_AT_ONCE = 500.0, 1000.0
_GAP_MATTERS_S = 60.0  # after a report was turned away; a moving vessel has sent another by then
_TIDY_EVERY_S = 10.0

_UNKNOWN_SPEED_M_PER_S = 6.0
_SPEED_ERROR_M_PER_S, _SPEED_ERROR_SHARE = 0.2, 0.05
_TURN_RAD_PER_S = 0.002  # rms, of ships that mostly hold their course
_LATE_BY_M = 300.0  # a report may be half a minute old
_JUMP = 5.0  # standard deviations


class _Fix(NamedTuple):
    at_s: float
    place: Position | complex
    velocity_m_per_s: complex | None
    error_m: float
    stands_s: float

    def offset_m(self, origin: Position | None, at_s: float) -> complex | None:
        """By dead reckoning. None where the ship's position is needed and not known."""
        if isinstance(self.place, complex):
            return self.place
        if origin is None:
            return None
        bearing_deg, range_m = bearing_and_range(origin, self.place)
        run_m = (self.velocity_m_per_s or 0j) * (at_s - self.at_s)
        return cmath.rect(range_m, math.radians(bearing_deg)) + run_m

    def error_at_m(self, at_s: float) -> float:
        age_s = abs(at_s - self.at_s)
        if self.velocity_m_per_s is None:
            return math.hypot(self.error_m, _UNKNOWN_SPEED_M_PER_S * age_s)
        run_m = abs(self.velocity_m_per_s) * age_s
        along_m = _SPEED_ERROR_M_PER_S * age_s + _SPEED_ERROR_SHARE * run_m
        return math.hypot(self.error_m, along_m, run_m * _TURN_RAD_PER_S * age_s / 2)

    def surprise(self, new: "_Fix") -> float:
        """How far the new one lies from where this one would be; over 1, it has jumped."""
        if isinstance(self.place, complex) != isinstance(new.place, complex):
            return 1.0  # the ship's position has come or gone between them
        origin, new_m = (None, new.place) if isinstance(new.place, complex) else (new.place, 0j)
        miss_m = abs((self.offset_m(origin, new.at_s) or 0j) - new_m)
        return miss_m / (_LATE_BY_M + _JUMP * math.hypot(self.error_at_m(new.at_s), new.error_m))


class Lookout(NamedTuple):
    """What is known of the traffic at one moment."""

    targets: tuple[Target, ...] = ()  # none at all, where the list would have a gap
    unplaced: int = 0  # for want of the ship's position
    too_many: bool = False


class Traffic:
    """Safe to use from any thread.

    A vessel that jumps is kept in both places until the old one is stale. It is then listed twice,
    which makes it a rival in each place and a match in neither.
    """

    def __init__(self, log: LimitedLog) -> None:
        self._log = log
        self._lock = threading.Lock()
        self._reader = ReportReader()
        self._fixes: dict[str, list[_Fix]] = {}
        self._names: OrderedDict[str, str] = OrderedDict()
        self._allowance = _SENTENCES_AT_ONCE
        self._heard_s = self._tidied_s = self._turned_away_s = -math.inf
        self.ever_heard = False

    def take(
        self,
        sentence: bytes,
        at_s: float,
        position: Position | None,
        heading_deg: float | None,
        age_s: float = 0.0,
    ) -> bool:
        """Say whether the sentence is used. The position and the heading are the ship's.

        `age_s` is how long before `at_s` it was first received, as by a station ashore.
        """
        with self._lock:
            earned = _SENTENCES_PER_S * max(at_s - self._heard_s, 0.0)
            self._allowance = min(self._allowance + earned, _SENTENCES_AT_ONCE)
            self._heard_s = max(at_s, self._heard_s)
            if self._allowance < 1:
                self._turned_away_s = at_s
                return False
            self._allowance -= 1
            if (report := self._reader.read(sentence, at_s, heading_deg)) is None:
                return False
            self._tidy(at_s)
            if report.gone:
                self._fixes.pop(report.id, None)
                self._names.pop(report.id, None)
            if report.name:
                self._names.pop(report.id, None)
                self._names[report.id] = report.name
                if len(self._names) > _MAX_VESSELS:
                    self._names.popitem(last=False)
            if report.place is None:
                return True
            if age_s > report.stands_s:
                self._log.warning("NMEA targets arrive too old to use", age_s=round(age_s))
                return False
            fix = _fix(report, report.place, at_s - age_s, position)
            # A feed from ashore, or a duct, brings far more vessels than there is room for.
            far = (
                abs(fix.offset_m(position, at_s) or 0) > FARTHEST_M and report.id not in self._fixes
            )
            return not far and self._place(report.id, fix)

    def around(self, position: Position | None, at_s: float) -> Lookout:
        """A rival that is left out would make a match seem sure, so it gives all or none."""
        targets: list[Target] = []
        unplaced = 0
        with self._lock:
            too_many = at_s < self._turned_away_s + _GAP_MATTERS_S
            for name, fixes in self._fixes.items():
                if too_many := too_many or len(targets) > MAX_TARGETS:
                    break
                found = [
                    (fix.offset_m(position, at_s), fix.error_at_m(at_s))
                    for fix in fixes
                    if at_s <= fix.at_s + fix.stands_s
                ]
                places = [(offset, error) for offset, error in found if offset is not None]
                unplaced += len(places) < len(found)
                if any(NEAREST_M <= abs(offset_m) <= FARTHEST_M for offset_m, _ in places):
                    targets += [_target(name, *each, self._names.get(name)) for each in places]
        if too_many or len(targets) > MAX_TARGETS:
            self._log.warning("too many NMEA targets to match; radars get no ranges")
            return Lookout(too_many=True)
        if unplaced:
            self._log.warning("NMEA targets need the ship's position: GGA, GNS, RMC or GLL")
        return Lookout(tuple(targets), unplaced)

    def _place(self, name: str, new: _Fix) -> bool:
        if name not in self._fixes and len(self._fixes) >= _MAX_VESSELS:
            self._turned_away_s = new.at_s
            return False
        self.ever_heard = True
        fixes = [fix for fix in self._fixes.get(name, ()) if new.at_s <= fix.at_s + fix.stands_s]
        surprises = [fix.surprise(new) for fix in fixes]
        if fixes and min(surprises) <= 1:
            old = fixes.pop(surprises.index(min(surprises)))
            if new.at_s < old.at_s or 2 * old.error_at_m(new.at_s) < new.error_m:
                return False
        elif fixes:
            self._log.warning("NMEA target jumps, or is in two places; not trusted", target=name)
        self._fixes[name] = [*fixes, new][-_MAX_PLACES:]
        return True

    def _tidy(self, now_s: float) -> None:
        if now_s >= self._tidied_s + _TIDY_EVERY_S:
            self._tidied_s = now_s
            self._fixes = {
                name: fixes
                for name, fixes in self._fixes.items()
                if now_s <= fixes[-1].at_s + fixes[-1].stands_s
            }


def _fix(report: Report, place: Position | complex, at_s: float, ship: Position | None) -> _Fix:
    """A place beside the ship is put on the globe if it can be, since the ship moves too."""
    range_m, velocity = 0.0, report.velocity_m_per_s
    if isinstance(place, complex):
        range_m, bearing = cmath.polar(place)
        if ship:
            place = destination(ship, math.degrees(bearing), range_m)
        else:
            velocity = None
    elif ship and report.error_deg:
        range_m = bearing_and_range(ship, place)[1]
    error_m = math.hypot(report.error_m, math.radians(report.error_deg) * min(range_m, FARTHEST_M))
    return _Fix(at_s, place, velocity, error_m, report.stands_s)


def _target(name: str, offset_m: complex, error_m: float, called: str | None) -> Target:
    range_m, bearing = cmath.polar(offset_m)
    # A vessel's other place may be anywhere on the globe, and a frame allows no such range.
    return Target(name, math.degrees(bearing) % 360, min(range_m, 10 * FARTHEST_M), error_m, called)
