"""Finds which target owns which radar, from their bearings now and a while ago.

A radar's bearing may be explained by any target near it, or by a ship that no list has. Each of
these is weighed by how well it fits the bearing and its drift. Only two moments are compared,
because a bearing's errors last, and the readings between them would add little but false
confidence.
"""

from collections import Counter, deque
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ductwatch.solver.arrays import Floats
from ductwatch.solver.radars.targets import FASTEST_M_PER_S, Target

_ERRORS_LAST_S = 30.0
_GYRO_DEG = 0.5  # with the mast's alignment; it is the same at both moments
_GYRO_WANDER_DEG = 0.1  # between them
_GATE = 5.0  # standard deviations, beyond which a target is not weighed
_PARTED = 3.5  # and beyond which it is not matched, however alone it is

_WATCH_S = 20.0  # before a match, in which a false bearing or a passing target gives itself away
_KEPT_S = 180.0  # in which most bearings drift by a degree
_NOTE_EVERY_S = 2.0

_NEAR_WITHIN_M, _FAR_BEYOND_M = 15e3, 4e3  # where a near radar, and any other, can be
_USUALLY_HEARD_M = 80e3  # a target beyond this is the less likely to be heard
_SHIP_LENGTH_M = 300.0  # AIS gives its antenna's place, and a radar plot the middle of its echo
_VAGUE = 0.1  # a share of the range; a target whose error is greater gives no useful one

# Warships, fishing boats and stations ashore may have no AIS, or one that is not heard.
_LEAST_UNLISTED = 0.2
_UNLISTED_COUNTS_AS = 4  # radars, against those that are heard and fit no target
LANE_DEG = 5.0  # half of the unlisted keep this near to listed ships, and the rest are anywhere
_IN_CONVOY = 0.1  # the share of them whose bearing drifts just as their neighbour's does
# The others' drifts: of ships that keep pace with ours, that pass, and that pass close or fast.
_DRIFT_SHARES = np.array([[0.3], [0.5], [0.2]])
_DRIFTS_DEG_PER_S = np.array([[0.002], [0.012], [0.04]])
_NEAR_DRIFTS_FASTER = 8.0
_SECOND_RADAR = 0.25  # how likely a vessel is to have another radar heard, against its first

_LEAST_DOUBT = 0.02  # a made-up target can follow a bearing perfectly
# To make a match, and to keep it. The gap stops a match at the limit from coming and going.
_MOST_DOUBT = (0.25, 0.35)
_MOST_RIVALRY = (0.05, 0.1)  # the rivals' weight, against the target's own

_Indices = NDArray[np.intp]
_Flags = NDArray[np.bool_]


class Heard(NamedTuple):
    """A radar's bearing at one moment."""

    true_bearing_deg: float
    error_deg: float  # rms, without the gyro's and the mast's own
    near: bool  # its field shows that it is within about 10 km


class Match(NamedTuple):
    target: Target
    doubt: float  # the chance that the target does not own the radar


class _Table:
    """Rows of three numbers, by name."""

    def __init__(self, names: Sequence[str], rows: Sequence[Sequence[float]]) -> None:
        self.names = names
        self._numbers = {name: number for number, name in enumerate(names)}
        self._rows = np.array([*rows, (np.nan,) * 3])
        self.columns: Floats = self._rows[:-1].T

    def rows(self, names: Sequence[str]) -> Floats:
        """NaN for a name that it lacks."""
        if names == self.names:
            return self._rows[:-1]
        return self._rows[[self._numbers.get(name, -1) for name in names]]


class _Moment(NamedTuple):
    time: float
    radars: _Table  # bearing, its error, and whether it is near
    targets: _Table  # bearing, range, and the error of its place


class _Past:
    """Recent moments lie close, so that a watch begins as soon as a radar or a target appears."""

    def __init__(self) -> None:
        self._recent: deque[_Moment] = deque()
        self._old: deque[_Moment] = deque()
        self._time = -np.inf

    def add(self, now: _Moment) -> None:
        if not self._recent or now.time >= self._recent[-1].time + _NOTE_EVERY_S:
            self._recent.append(now)

    def before(self, time: float) -> Sequence[_Moment]:
        """The latest moment that is a whole watch before this time, and earlier ones far apart."""
        recent, old = self._recent, self._old
        if time < self._time - _WATCH_S:  # the clock has stepped back
            recent.clear()
            old.clear()
            self._time = time
        self._time = max(time, self._time)
        while recent and recent[0].time <= time - _WATCH_S:
            if len(old) > 1 and old[-1].time < old[-2].time + _WATCH_S:
                old.pop()
            old.append(recent.popleft())
        while old and old[0].time < time - _KEPT_S:
            old.popleft()
        return old


class _Pairs(NamedTuple):
    """Each radar with each target near its bearing, in order of radar."""

    radar: _Indices
    target: _Indices
    fit_per_deg: Floats  # the density of the radar's bearing, times what its drift adds
    agrees: _Flags  # at both moments
    watched: _Flags  # for long enough, in which the target has not jumped


class Matcher:
    """Call `update` about once a second. It holds no more than a few of the calls' arguments."""

    def __init__(self) -> None:
        self._past = _Past()
        self._matched: set[tuple[str, str]] = set()

    def update(
        self, time: float, heard: Mapping[str, Heard], targets: Sequence[Target]
    ) -> dict[str, Match]:
        """The unambiguous matches, by radar. An id that is listed twice is only ever a rival."""
        past = self._past.before(time)
        matches = {}
        if heard and targets:
            places = [(t.true_bearing_deg, max(t.range_m, 1.0), t.error_m) for t in targets]
            now = _Moment(
                time,
                _Table(list(heard), list(heard.values())),
                _Table([target.id for target in targets], places),
            )
            if past:
                matches = self._choose(now, _pairs(now, past), targets)
            self._past.add(now)
        self._matched = {(name, match.target.id) for name, match in matches.items()}
        return matches

    def _choose(self, now: _Moment, pairs: _Pairs, targets: Sequence[Target]) -> dict[str, Match]:
        radar, target = pairs.radar, pairs.target
        if not len(radar):
            return {}
        places, count = now.targets.columns, len(now.radars.names)
        prior = np.minimum(_USUALLY_HEARD_M / places[1], 1.0) ** 2 / len(targets)
        weight = pairs.fit_per_deg * prior[target]
        order = np.lexsort((-weight, radar))
        radars, first, group = np.unique(radar, return_index=True, return_inverse=True)
        best = order[first]
        alike = _same_place(places[:, target], places[:, target[best][group]])
        own, rivals = weight[best], np.bincount(group, weight * ~alike)
        # One that has just appeared has had no time to earn its weight, or to lose it.
        newcomers = np.bincount(group, ~alike & pairs.agrees & ~pairs.watched)
        unlisted = _unlisted(now.radars.columns[0, radars], places[0], own + rivals, count)

        chosen = places[:, target[best]]
        shared = _same_place(chosen[:, :, None], chosen[:, None, :])
        np.fill_diagonal(shared, False)
        claims = shared @ (own / (rivals + unlisted))
        own = own * (1 + _SECOND_RADAR * claims) / (1 + claims)
        doubts = 1 - (1 - _LEAST_DOUBT) * own / (own + rivals + unlisted)

        usable = alike & pairs.agrees & pairs.watched & (newcomers == 0)[group]
        usable &= (places[2] < _VAGUE * places[1])[target] & (doubts < _MOST_DOUBT[1])[group]
        listings = Counter(now.targets.names)
        matches: dict[str, Match] = {}
        for at, number in zip(group[usable].tolist(), target[usable].tolist(), strict=True):
            name, one = now.radars.names[radars[at]], targets[number]
            kept = (name, one.id) in self._matched
            clear = doubts[at] < _MOST_DOUBT[kept] and rivals[at] < _MOST_RIVALRY[kept] * own[at]
            better = name not in matches or _standing(one) < _standing(matches[name].target)
            if clear and better and listings[one.id] == 1:
                matches[name] = Match(one, float(doubts[at]))
        return matches


def _pairs(now: _Moment, past: Sequence[_Moment]) -> _Pairs:
    bearing_deg, error_deg, near = now.radars.columns
    target_deg, range_m, error_m = now.targets.columns
    blur_deg = np.degrees(error_m / range_m)
    apart_deg = abs(turn_deg(bearing_deg[:, None] - target_deg))
    gate = _GATE**2 * ((error_deg**2 + _GYRO_DEG**2)[:, None] + blur_deg**2)
    radar, target = np.nonzero(apart_deg**2 < gate)
    possible = np.where(
        near[radar], range_m[target] < _NEAR_WITHIN_M, range_m[target] > _FAR_BEYOND_M
    )
    radar, target = radar[possible], target[possible]
    miss_deg = turn_deg(bearing_deg[radar] - target_deg[target])
    noise = error_deg[radar] ** 2 + blur_deg[target] ** 2  # this and the like are variances

    # The next arrays have a row for each earlier moment, and NaN where either was not there.
    ago_s = np.array([[now.time - moment.time] for moment in past])
    radars_then = np.array([moment.radars.rows(now.radars.names) for moment in past])
    targets_then = np.array([moment.targets.rows(now.targets.names) for moment in past])
    reach_m = 2 * FASTEST_M_PER_S * ago_s + _GATE * (error_m + targets_then[..., 2])
    jumped = (abs(targets_then[..., 1] - range_m) > reach_m).any(axis=0)
    blur_then_deg = np.degrees(targets_then[..., 2] / targets_then[..., 1])
    noise_then = radars_then[:, radar, 1] ** 2 + blur_then_deg[:, target] ** 2
    lasting = np.exp(-ago_s / _ERRORS_LAST_S) * np.sqrt(noise * noise_then)
    drift_noise = noise + noise_then - 2 * lasting + _GYRO_WANDER_DEG**2
    telling = np.where(drift_noise > 0, ago_s**2 / drift_noise, 0.0)

    then, each = telling.argmax(axis=0), np.arange(len(radar))
    known = telling[then, each] > 0
    drift_noise = np.where(known, drift_noise[then, each], 1.0)
    drift_deg = np.where(known, turn_deg(bearing_deg[radar] - radars_then[then, radar, 0]), 0.0)
    target_drift_deg = turn_deg(target_deg[target] - targets_then[then, target, 0])
    slip_deg = np.where(known, drift_deg - target_drift_deg, 0.0)
    # The bearing's present error is part of both the slip and the miss, and must count once.
    common = np.where(known, noise - lasting[then, each], 0.0)
    miss_deg = miss_deg - common / drift_noise * slip_deg
    miss_noise = noise + _GYRO_DEG**2 - common**2 / drift_noise

    by_target = density(slip_deg, drift_noise)
    scale_s = ago_s[then, 0] * np.where(near[radar], _NEAR_DRIFTS_FASTER, 1.0)
    by_chance = density(drift_deg, drift_noise + (_DRIFTS_DEG_PER_S * scale_s) ** 2)
    by_other = _IN_CONVOY * by_target + (1 - _IN_CONVOY) * (_DRIFT_SHARES * by_chance).sum(axis=0)
    fit = density(miss_deg, miss_noise) * np.where(known, by_target / by_other, 1.0)
    agrees = miss_deg**2 / miss_noise + slip_deg**2 / drift_noise < _PARTED**2
    return _Pairs(radar, target, fit, agrees, known & ~jumped[target])


def _unlisted(bearing_deg: Floats, target_deg: Floats, listed: Floats, radars: int) -> Floats:
    """The weight of a ship that no list has, on each bearing, to set beside the `listed` weight.

    The more of all the `radars` fit no target, the more such ships there are.
    """
    around_deg = np.sort(target_deg % 360)
    around_deg = np.concatenate([around_deg - 360, around_deg, around_deg + 360])
    low, high = np.searchsorted(around_deg, bearing_deg % 360 + [[-LANE_DEG], [LANE_DEG]])
    density = (1 / 360 + (high - low) / len(target_deg) / (2 * LANE_DEG)) / 2
    share = 0.5
    for _ in range(4):
        owned = (listed / (listed + density * share / (1 - share))).sum()
        share = (radars - owned + _LEAST_UNLISTED * _UNLISTED_COUNTS_AS) / (
            radars + _UNLISTED_COUNTS_AS
        )
        share = max(share, _LEAST_UNLISTED)
    return np.asarray(density * share / (1 - share))


def _same_place(one: Floats, other: Floats) -> _Flags:
    """Each is a bearing, a range and an error. A vague place is not the same as all around it."""
    across_m = np.radians(turn_deg(one[0] - other[0])) * one[1]
    within_m = _SHIP_LENGTH_M + 2 * np.hypot(one[2], other[2])
    along = abs(one[1] - other[1]) <= np.minimum(within_m, _VAGUE * one[1])
    return np.asarray(along & (abs(across_m) <= within_m))


def _standing(target: Target) -> tuple[bool, float]:
    """Of two reports of one vessel, the lower is given."""
    return target.name is None, target.error_m


def density(miss: Floats, variance: Floats) -> Floats:
    """Student's, with seven degrees of freedom, since a stated error is itself a guess."""
    return np.asarray(0.385 / np.sqrt(variance) / np.square(np.square(1 + miss**2 / variance / 7)))


def turn_deg(angle_deg: Floats) -> Floats:
    return np.asarray(angle_deg - 360 * np.rint(angle_deg / 360))
