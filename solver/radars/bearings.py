"""Finds a source's bearing from the way its lean follows the ship's roll and pitch.

A bank of Kalman filters starts from bearings all round, since a lean has aliases and one swing
fits two bearings. Each filter is a pair, one for a steady bearing and one for a turn, and its state
is the bearing, its rate, and the lean of the last sighting. Angles are in radians here.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from ductwatch.solver.arrays import Floats
from ductwatch.solver.looks.reception import Reception
from ductwatch.solver.radars.sightings import Sighting, tilt_of

HEADING_ERROR_DEG = 0.5  # a gyro's, or what the bow swings by where there is none

_DEGREE = math.radians(1)
_SEEDS = 72
_SEED_ERROR = 3.5 * _DEGREE
_LOST_ERROR = 12 * _DEGREE  # beyond this a filter's straight line no longer holds
_NEGLIGIBLE = 1e-12

# For the steady filter and the turning one. A ship 20 km off moves under 0.06 degrees a second.
_FIRST_RATES = np.array([0.025, 0.5]) * _DEGREE
_RATE_WALKS = np.array([0.002, 0.12]) * _DEGREE  # in a second
_TURN_S = 60.0
# The share of the time in a turn. With a gyro, only a ship that passes close by seems to make one.
_TURN_SHARE, _GYRO_TURN_SHARE = 0.05, 0.005

_SENSOR_ERROR = 0.06 * _DEGREE  # to start with; the misses then say what it is
_SCALES = (0.5, 16.0)  # of its variance
_SCALE_MEMORY = 0.08
_FIELD_ERROR_STEPS = 2.0  # of the array's lean step, for fields that have nothing in common
_OWN_LEAN_ERROR = 0.4 * _DEGREE  # with a crooked mast
# Misplaced elements can hide the lean itself, though not its changes.
_SHAPELESS_ROUGHNESS, _UNKNOWN_LEAN_ERROR = 0.6, 10 * _DEGREE
_CHAIN_COHERENCE, _CHAIN_S = 0.5, 20.0
_LEAST_GAP_S, _LEAST_CHANGE = 0.5, 0.25 * _DEGREE  # or two sightings show only the sensor's noise
_OUTLIER_CHANCE = 0.003
_MISS_ODDS = 0.02
_FEWEST_SIGHTINGS = 4
# Misses fade by this share at each sighting. A few sightings can fit a bad sensor by chance, so
# the bearing is withheld until all but one have faded.
_MISS_FADING, _SETTLED_MISSES = 0.1, 1.2
_MOST_MISSES = 3

_SWING_SAMPLES, _SWING_GAP_S = 150, 0.2
_STILL_SWING, _STILL_S = 0.2 * _DEGREE, 5.0


class Bearing(NamedTuple):
    from_bow_deg: float
    error_deg: float  # rms, without that of the heading


class Swing:
    """How the ship has tilted lately."""

    def __init__(self) -> None:
        self._samples: deque[tuple[float, float, float]] = deque(maxlen=_SWING_SAMPLES)
        self._covariance: Floats | None = None

    def note(self, frame: Reception) -> None:
        if self._samples and abs(frame.time - self._samples[-1][0]) < _SWING_GAP_S:
            return
        if (tilt := tilt_of(frame)) is not None:
            self._samples.append((frame.time, *tilt.tolist()))
            self._covariance = None

    @property
    def covariance(self) -> Floats:
        if self._covariance is None:
            tilts = np.array(self._samples or [(0.0, 0.0, 0.0)])[:, 1:]
            tilts -= tilts.mean(axis=0)
            self._covariance = tilts.T @ tilts / len(tilts)
        return self._covariance

    @property
    def slight(self) -> bool:
        return bool(self.covariance.trace() < _STILL_SWING**2)

    @property
    def watched(self) -> bool:
        """Whether for long enough that a roll would have shown."""
        return bool(self._samples) and abs(self._samples[-1][0] - self._samples[0][0]) >= _STILL_S


class _Bank(NamedTuple):
    """Each is (seeds, steady or turning, ...)."""

    weights: Floats
    means: Floats
    covariances: Floats


class _Summary(NamedTuple):
    bearing: float
    rate: float
    variance: float
    rate_variance: float
    spread: Floats  # the covariance of its direction from the bow


class _Step(NamedTuple):
    sighting: Sighting
    bank: _Bank
    odds: float  # that the sighting is this source's, against one on any bearing
    surprise: float  # its miss squared, in variances


class BearingFinder:
    """For one source. Bearings are held from north while headings come, or else from the bow."""

    def __init__(self) -> None:
        self._bank: _Bank | None = None
        self._last: Sighting | None = None
        self._tried: _Step | None = None
        self._scale = 1.0
        self._sightings = self._misses = 0
        self._recent_misses = 0.0
        self._summary: _Summary | None = None

    @property
    def _settled(self) -> bool:
        return self._sightings >= _FEWEST_SIGHTINGS and self._recent_misses < _SETTLED_MISSES

    def _wants(self, time: float) -> bool:
        return self._last is None or abs(time - self._last.frame.time) >= _LEAST_GAP_S

    def odds(self, sighting: Sighting) -> float:
        """How much better its lean fits this source than one on any bearing."""
        if self._last is None or sighting.tilt is None or not sighting.shows_lean:
            return 1.0
        return self._step(sighting).odds

    def take(self, sighting: Sighting) -> None:
        last = self._last
        if sighting.tilt is None or not sighting.shows_lean or not self._wants(sighting.frame.time):
            return
        if last and last.tilt is not None and math.dist(sighting.tilt, last.tilt) < _LEAST_CHANGE:
            return
        step = self._step(sighting)
        missed = step.odds < _MISS_ODDS
        self._misses = self._misses + 1 if missed else max(self._misses - 1, 0)
        self._recent_misses += missed - _MISS_FADING * self._recent_misses
        if self._sightings > 1:  # before that, some bearing fits any lean
            scale = self._scale * (1 + _SCALE_MEMORY * (min(step.surprise, 9.0) - 1))
            self._scale = min(max(scale, _SCALES[0]), _SCALES[1])
        if self._misses >= _MOST_MISSES:
            self._bank, self._last, self._tried, self._misses = None, None, None, 0
            step = self._step(sighting)
        self._sightings = self._sightings + 1 if self._carries_on(sighting) else 1
        self._bank, self._last, self._tried, self._summary = step.bank, sighting, None, None

    def bearing(self, time: float, heading_deg: float | None) -> Bearing | None:
        """The likeliest at that time. Its error takes in every other that still fits."""
        last = self._last
        if last is None or not self._settled:
            return None
        if (heading_deg is None) != (last.frame.heading_deg is None):
            heading_deg = last.frame.heading_deg
        bearing, rate, variance, rate_variance, _ = self._summarised()
        passed_s = time - last.frame.time
        variance += rate_variance * passed_s**2
        from_bow_deg = (math.degrees(bearing + rate * passed_s) - (heading_deg or 0.0)) % 360
        return Bearing(from_bow_deg, math.degrees(math.sqrt(variance)))

    def lean_error(self, swing: Swing, time: float) -> float:
        """The rms that the bearing's doubt leaves in the lean. Roll alone fits two bearings, and
        both give the same lean."""
        if self._last is None or not self._settled:
            return math.inf
        summary, covariance = self._summarised(), swing.covariance
        drift = summary.rate_variance * (time - self._last.frame.time) ** 2
        return math.sqrt((summary.spread * covariance).sum() + drift * covariance.trace() / 2)

    def _summarised(self) -> _Summary:
        assert self._bank and self._last
        if self._summary is None:
            weights, means = self._bank.weights.ravel(), self._bank.means.reshape(-1, 3)
            variances = self._bank.covariances.reshape(-1, 3, 3)[:, [0, 1], [0, 1]]
            away = np.remainder(means[:, 0] - means[weights.argmax(), 0] + np.pi, 2 * np.pi) - np.pi
            near = weights * (np.abs(away) < _LOST_ERROR)
            shift, rate = near @ away / near.sum(), near @ means[:, 1] / near.sum()
            bearing = float(means[weights.argmax(), 0] + shift)
            variance = float(weights @ ((away - shift) ** 2 + variances[:, 0]))
            rate_variance = float(weights @ ((means[:, 1] - rate) ** 2 + variances[:, 1]))
            from_bow = np.append(means[:, 0], bearing) - _heading(self._last)
            toward = np.stack([np.sin(from_bow), np.cos(from_bow)], axis=1)
            misses, across = toward[:-1] - toward[-1], toward[:-1, ::-1] * [1, -1]
            spread = (misses.T * weights) @ misses + (across.T * weights * variances[:, 0]) @ across
            self._summary = _Summary(bearing, float(rate), variance, rate_variance, spread)
        return self._summary

    def _carries_on(self, sighting: Sighting) -> bool:
        """Whether what is known of the bearing still says anything at the sighting's time."""
        if self._bank is None or self._last is None:
            return False
        steady = self._bank.covariances[self._bank.weights.sum(axis=1).argmax(), 0]
        passed_s = abs(sighting.frame.time - self._last.frame.time)
        variance = steady[0, 0] + steady[1, 1] * passed_s**2 + _RATE_WALKS[0] ** 2 * passed_s**3 / 3
        return bool(variance < _LOST_ERROR**2)

    def _step(self, sighting: Sighting) -> _Step:
        if self._tried and self._tried.sighting is sighting:
            return self._tried
        turning = _TURN_SHARE if sighting.frame.heading_deg is None else _GYRO_TURN_SHARE
        shares, last, chained = np.array([1 - turning, turning]), self._last, False
        if self._bank and last and self._carries_on(sighting):
            passed_s = sighting.frame.time - last.frame.time
            bank = _advanced(self._bank, passed_s, shares)
            if (sighting.frame.heading_deg is None) != (last.frame.heading_deg is None):
                bank.means[..., 0] += _heading(sighting) - _heading(last)
            coherence, leans = sighting.change_since(last)
            chained = coherence > _CHAIN_COHERENCE and abs(passed_s) < _CHAIN_S
        else:
            bank = _seeds(shares)
        if chained:
            unlike = 1 - coherence + sighting.noise_share / len(sighting.heard)
            error = _FIELD_ERROR_STEPS * sighting.aperture.step * math.sqrt(unlike)
        else:
            leans, error = sighting.own_leans, _OWN_LEAN_ERROR
            if sighting.aperture.whole and sighting.roughness > _SHAPELESS_ROUGHNESS:
                error = _UNKNOWN_LEAN_ERROR
            bank.means[..., 2] = bank.covariances[..., 2, :] = bank.covariances[..., 2] = 0
        bank.covariances[..., 2, 2] += error**2
        self._tried = _observed(bank, sighting, leans, self._scale * _SENSOR_ERROR**2)
        return self._tried


def _heading(sighting: Sighting) -> float:
    return math.radians(sighting.frame.heading_deg or 0.0)


def _seeds(shares: Floats) -> _Bank:
    means, covariances = np.zeros((_SEEDS, 2, 3)), np.zeros((_SEEDS, 2, 3, 3))
    means[..., 0] = np.arange(_SEEDS)[:, None] * 2 * np.pi / _SEEDS
    covariances[..., 0, 0], covariances[..., 1, 1] = _SEED_ERROR**2, _FIRST_RATES**2
    return _Bank(np.tile(shares, (_SEEDS, 1)) / _SEEDS, means, covariances)


def _advanced(bank: _Bank, passed_s: float, usual_shares: Floats) -> _Bank:
    """A new bank, that much later. A turn may have begun or ended meanwhile."""
    span_s = abs(passed_s)
    settled = -math.expm1(-span_s / _TURN_S)
    changes = (1 - settled) * np.eye(2) + settled * usual_shares
    flows = bank.weights[:, :, None] * changes + 1e-300  # (seeds, from, to)
    weights = flows.sum(axis=1)
    shares = flows / weights[:, None]
    means = bank.means[:, :, None].repeat(2, axis=2)
    covariances = bank.covariances[:, :, None].repeat(2, axis=2)
    # A turn starts and ends with a rate of its own.
    means[:, 1, 0, 1] = covariances[:, 1, 0, 1, :] = covariances[:, 1, 0, :, 1] = 0
    covariances[:, 1, 0, 1, 1] = _FIRST_RATES[0] ** 2
    covariances[:, 0, 1, 1, 1] += _FIRST_RATES[1] ** 2
    mean = (shares[..., None] * means).sum(axis=1)
    away = means - mean[:, None]
    covariances += away[..., :, None] * away[..., None, :]
    covariance = (shares[..., None, None] * covariances).sum(axis=1)
    motion = np.array([[1, passed_s, 0], [0, 1, 0], [0, 0, 1]])
    walk = span_s * np.array([[span_s**2 / 3, passed_s / 2, 0], [passed_s / 2, 1, 0], [0, 0, 0]])
    covariance = motion @ covariance @ motion.T + _RATE_WALKS[:, None, None] ** 2 * walk
    return _Bank(weights, mean @ motion.T, covariance)


def _observed(bank: _Bank, sighting: Sighting, leans: Floats, sensor_variance: float) -> _Step:
    """Each filter adds the one of `leans` to its last lean that suits it best."""
    assert sighting.tilt is not None
    weights, means, covariances = bank
    starboard, bow = sighting.tilt.tolist()
    from_bow = means[..., 0] - _heading(sighting)
    sine, cosine = np.sin(from_bow), np.cos(from_bow)
    slope = starboard * cosine - bow * sine
    misses = (means[..., 2] - starboard * sine - bow * cosine)[..., None] + leans
    chosen = np.abs(misses).argmin(axis=2)
    miss = np.take_along_axis(misses, chosen[..., None], axis=2)[..., 0]
    means[..., 2] += leans[chosen]
    shared = covariances[..., 0] * slope[..., None] - covariances[..., 2]
    variance = shared[..., 0] * slope - shared[..., 2] + sensor_variance
    variance += (HEADING_ERROR_DEG * _DEGREE * slope) ** 2
    variance += (sighting.tilt_size * covariances[..., 0, 0]) ** 2 / 2  # the curve's own bend
    # Another source's lean lies anywhere within the tilt, and is seen within one alias.
    span = min(2 * sighting.tilt_size, 2 * sighting.aperture.reach)
    width = np.hypot(span, np.sqrt(2 * np.pi * variance.min()))
    fits = np.exp(-0.5 * miss**2 / variance) * width / np.sqrt(2 * np.pi * variance)
    odds = fits + _OUTLIER_CHANCE
    believed = fits / odds
    gains = shared / variance[..., None]
    means += gains * (believed * miss)[..., None]
    shrinking = believed * (variance - (1 - believed) * miss**2)
    covariances -= shrinking[..., None, None] * gains[..., :, None] * gains[..., None, :]
    # After a wild lean the chain is broken, and starts again from what the bearing predicts.
    means[..., 2] -= (1 - believed) * miss
    covariances[..., 2, 2] += (1 - believed) * variance
    total = float((weights * odds).sum())
    weights = weights * odds / total
    kept = weights.sum(axis=1) > _NEGLIGIBLE
    surprise = float((weights * miss**2 / variance).sum())
    return _Step(sighting, _Bank(weights[kept], means[kept], covariances[kept]), total, surprise)


def bearing_for_lean(sighting: Sighting) -> tuple[float, float]:
    """For a ship that lies still with a list: the lean that the field shows, and one of the two
    bearings, in degrees, that would give it."""
    assert sighting.tilt is not None
    leans, size = sighting.own_leans, max(sighting.tilt_size, 1e-9)
    lean = float(leans[np.abs(leans).argmin()])
    steepest = math.atan2(*sighting.tilt.tolist())
    return lean, math.degrees(steepest + math.acos(min(max(lean / size, -1), 1))) % 360
