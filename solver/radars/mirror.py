"""Tells a wrong sign of roll or pitch, which mirrors every bearing that is found from the roll.

The leans fit as well either way, so the evidence must come from outside. Targets lie where the
radars' mirror images do. And in a turn a true bearing stays, while a mirrored one turns twice as
far as the ship. Evidence is the logarithm of the odds that the data give for a wrong sign.
"""

import math
from collections import deque
from collections.abc import Hashable, Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np

from ductwatch.solver.arrays import Floats, log_sum, shares_of
from ductwatch.solver.radars.bearings import HEADING_ERROR_DEG, Bearing
from ductwatch.solver.radars.matching import LANE_DEG, density, turn_deg
from ductwatch.solver.radars.targets import Target

WrongSign = Literal["roll", "pitch", "both", "one", "some"]  # the last two do not say which

# As given, and with roll, pitch or both reversed: a true bearing is this sense times the found one,
# plus this offset.
_SENSES, _OFFSETS_DEG = np.array([[1, -1, -1, 1], [0, 0, 180, 180]])[:, :, None]
_NAMES: dict[WrongSign, list[int]] = {"roll": [0], "pitch": [1], "both": [2], "one": [0, 1]}
_NAMED_SHARE = 0.95

_DOUBT_EVIDENCE = 3.0  # even odds, if one sensor in twenty is set up wrongly
_CLEAR_EVIDENCE = 6.0  # twenty to one, likewise; one radar alone never reaches it
_LASTING_DOUBT_S = 180.0  # in which a target that only chanced to fit has mostly moved on
_UNLISTED_SHARES = np.linspace(0.1, 0.9, 5)[:, None, None]  # of the radars; each is as likely
_HEADINGS = 20  # one a second; a found bearing is a mean over about this long
_SILENT_MEMORY_S = 900.0
_WEIGH_EVERY_S = 0.9

_NOTE_EVERY_S, _NOTES = 10.0, 30
_DRIFT_DEG_PER_S = 0.04  # of a ship that passes close or fast
_TELLING_TURN = 3.0  # in errors of the bearing's change
_ODD_CHANCE = 0.02  # that a track has changed hands, and its bearing is anywhere
_JUMP_DEG, _STEADY_DEG = 20.0, 5.0


class _Moment(NamedTuple):
    time: float
    heading_deg: float
    bearing: Bearing


class _Witness:
    """What one source has shown. Errors last, so new evidence replaces the old."""

    def __init__(self, now: _Moment) -> None:
        self.last, self.notes = now, deque([now], _NOTES)
        self.fits: Floats = np.ones(4)  # to the targets under each sign, over a chance bearing's
        self.share = 1.0  # sources on one bearing are one witness
        self.turn_evidence = 0.0  # that just one sign is wrong

    def has_jumped(self, now: _Moment) -> bool:
        """As when a sign has been changed."""
        turned_deg, moved_deg = _changes_deg(self.last, now)
        return abs(turned_deg) < _STEADY_DEG and abs(moved_deg) > _JUMP_DEG

    def note(self, now: _Moment) -> None:
        self.last = now
        if abs(now.time - self.notes[-1].time) < _NOTE_EVERY_S:
            return
        times, headings_deg, errors_deg = np.transpose(
            [(then.time, then.heading_deg, then.bearing.error_deg) for then in self.notes]
        )
        variances = errors_deg**2 + now.bearing.error_deg**2 + 2 * HEADING_ERROR_DEG**2
        variances += (_DRIFT_DEG_PER_S * (now.time - times)) ** 2
        telling = turn_deg(2 * (now.heading_deg - headings_deg)) ** 2 / 4 / variances
        if telling[best := int(telling.argmax())] > _TELLING_TURN**2:
            turned_deg, moved_deg = _changes_deg(self.notes[best], now)
            misses_deg = turn_deg(moved_deg + np.array([turned_deg, -turned_deg]))
            given, mirrored = density(misses_deg, variances[best]) + _ODD_CHANCE / 360
            self.turn_evidence = min(math.log(mirrored / given), -math.log(_ODD_CHANCE))
        self.notes.append(now)


class MirrorCheck:
    """For one ship. While it is `in_doubt`, a found bearing serves for the lean alone."""

    def __init__(self) -> None:
        self.in_doubt = False
        self.wrong: WrongSign | None = None
        self._witnesses: dict[Hashable, _Witness] = {}
        self._time = self._trusted_time = -math.inf
        self._headings_deg: deque[float] = deque(maxlen=_HEADINGS)

    def is_due(self, time: float) -> bool:
        return abs(time - self._time) >= _WEIGH_EVERY_S

    def update(
        self,
        time: float,
        heading_deg: float,
        bearings: Mapping[Hashable, Bearing],
        targets: Sequence[Target],
    ) -> None:
        """`bearings` are those found for the sources that are heard now."""
        self._time = time
        self._headings_deg.append(heading_deg)
        self._witnesses = {
            key: witness
            for key, witness in self._witnesses.items()
            if abs(time - witness.last.time) < _SILENT_MEMORY_S
        }
        for key, bearing in bearings.items():
            now = _Moment(time, heading_deg, bearing)
            witness = self._witnesses.setdefault(key, _Witness(now))
            if witness.has_jumped(now):
                witness.fits, witness.turn_evidence = np.ones(4), 0.0
                self._witnesses = {k: w for k, w in self._witnesses.items() if k in bearings}
            witness.note(now)
        if bearings:
            found_deg, errors_deg = np.transpose(list(bearings.values()))
            fits = np.transpose([self._witnesses[key].fits for key in bearings])
            if targets:  # a feed that drops out takes back nothing
                fits = _fits(found_deg, errors_deg, np.array(self._headings_deg), targets)
            reach_deg = np.hypot(errors_deg[:, None], errors_deg) + 2 * HEADING_ERROR_DEG
            alike = (abs(turn_deg(found_deg[:, None] - found_deg)) < reach_deg).sum(axis=1)
            for key, own, count in zip(bearings, fits.T, alike.tolist(), strict=True):
                self._witnesses[key].fits, self._witnesses[key].share = own, 1 / count
        self._decide()

    def _decide(self) -> None:
        witnesses = self._witnesses.values()
        shares = np.array([witness.share for witness in witnesses])
        fits = np.array([witness.fits for witness in witnesses]).reshape(-1, 4).T
        each = log_sum((np.log(_UNLISTED_SHARES + (1 - _UNLISTED_SHARES) * fits) @ shares).T)
        each += (_SENSES[:, 0] < 0) * (shares @ [witness.turn_evidence for witness in witnesses])
        wrong = each[1:] - each[0]
        evidence = float(log_sum(wrong)) - math.log(len(wrong))
        if not self.in_doubt:
            self._trusted_time = self._time
        self.in_doubt = evidence > _DOUBT_EVIDENCE / (2 if self.in_doubt else 1)
        lasting = abs(self._time - self._trusted_time) > _LASTING_DOUBT_S
        if self.in_doubt and (self.wrong or lasting or evidence > _CLEAR_EVIDENCE):
            odds = shares_of(wrong)
            named = (name for name, rows in _NAMES.items() if odds[rows].sum() > _NAMED_SHARE)
            self.wrong = next(named, "some")
        else:
            self.wrong = None


def _changes_deg(then: _Moment, now: _Moment) -> tuple[float, float]:
    """Of the heading, and of the bearing from the bow."""
    moved_deg = now.bearing.from_bow_deg - then.bearing.from_bow_deg
    return math.remainder(now.heading_deg - then.heading_deg, 360), math.remainder(moved_deg, 360)


def _fits(
    found_deg: Floats,
    errors_deg: Floats,
    headings_deg: Floats,
    targets: Sequence[Target],
) -> Floats:
    """(signs, sources): how much better the targets explain each bearing than chance does.

    Ships keep together, whether listed or not, so chance is the greater amid other targets.
    """
    target_deg, blur_deg = np.transpose(
        [(t.true_bearing_deg, math.degrees(t.error_m / max(t.range_m, 1.0))) for t in targets]
    )
    # Bearings are held from north, so a mirrored one is out by twice the yaw.
    yaws_deg = (1 - _SENSES) * turn_deg(headings_deg - headings_deg[-1])
    true_deg = (
        headings_deg[-1] + yaws_deg.mean(axis=1)[:, None] + _SENSES * found_deg + _OFFSETS_DEG
    )
    variances = errors_deg**2 + HEADING_ERROR_DEG**2 + yaws_deg.var(axis=1)[:, None] / 2
    misses_deg = turn_deg(true_deg[..., None] - target_deg)
    listed = density(misses_deg, variances[..., None] + blur_deg**2).mean(axis=2)
    others = (abs(misses_deg) < LANE_DEG).sum(axis=2) - 1
    return np.asarray(listed / np.maximum(others / len(targets) / (2 * LANE_DEG), 1 / 360))
