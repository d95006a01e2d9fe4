"""Gives each sweep to the transmitter that sent it.

Carrier, width and interval only say which make it is. Timing, level, field and lean say which one.
A score is the logarithm of the odds for a track, against a transmitter not heard before.
"""

import math
from collections import deque
from collections.abc import Callable
from typing import Literal

import numpy as np

from ductwatch.solver.radars.bearings import BearingFinder, Swing
from ductwatch.solver.radars.nearness import is_near
from ductwatch.solver.radars.scans import Scan
from ductwatch.solver.radars.sightings import Sighting
from ductwatch.solver.radars.sweeps import GAP_S, LONGEST_SWEEP_S, Mode, Sweep

Unfit = Literal["near", "own", "clipped"]

MAX_TRACKS = 128  # in one band
FORGOTTEN_S = 900.0
_UNPROVEN_S = 12.0  # how long a track waits for its second sweep
_PROOF_S, _HEIR_PROOF_S = 1.15, 4.0  # from its first sweep to the one that earns it a name
_LEAST_SCORE = -1.0  # new transmitters are rarer than known ones
_MOST_CANDIDATES = 4
_SINGLE_PULSES_PER_S = 50.0  # more of them are clutter, and not worth the time

_SAME_MAKE_SCORE = 3.5  # one radar in thirty is the twin of a given one
_CARRIER_SPAN_HZ, _WIDTH_SPAN, _INTERVAL_SPAN = 20e6, 3.0, 1.8  # the last two in e-folds
_CARRIER_ERROR_HZ, _DRIFT_HZ_PER_S, _MOST_DRIFT_HZ = 0.1e6, 20e3, 2.5e6
_SWITCH_HZ = 1.5e6  # by which a change of pulse length pulls a magnetron
_SWITCHES_PER_S, _MOST_SWITCH_CHANCE = 1.2e-3, 0.2
_MOST_MODES = 3

_COHERENCES, _FIELD_SCORES = [0.3, 0.5, 0.7, 0.85, 0.95], [-7.0, -5.0, -2.0, 0.0, 1.2]
_FIELD_MEMORY_S = 40.0
_NO_HEAVE_TRUST = 0.4
_MOST_FIELD_SCORE = 5.0  # with that of the lean
_OTHER_LEAN_SCORE = -6.0
_SAME_LEAN = math.radians(0.35)
_GIVEN_BEARING_DEG = 10.0
_UNBROKEN_SCORE = 8.0  # the sweep carries on where the track's last one was cut off

_SAME_PEAK_S, _SAME_INTERVAL_SHARE, _SAME_FIELD = 0.015, 0.03, 0.9
_NEAR_VOTES, _NEAR_EVERY_S = 3, 20.0
_OWN_ROUGHNESS = 0.5
_CLIPPED_S = 6.0


class Track:
    def __init__(self, name: str | None = None) -> None:
        self.name = name  # None until it has proved itself
        self.sender_named = name is not None
        self.finder, self.scan = BearingFinder(), Scan()
        self.modes: list[Mode] = []  # the newest last
        self.last: Sweep | None = None
        self.sighting: Sighting | None = None
        self.sweeps = self.pulses = 0
        self.first_time = math.nan
        self.tried_time = -math.inf  # of the last frame that was searched for a sighting
        self.early: deque[Sweep] = deque(maxlen=8)  # from before it had a name
        self.parent: Track | None = None  # which it would be, but for its timing
        self._near: deque[bool] = deque(maxlen=_NEAR_VOTES)
        self._judged_time = self._unbroken_time = -math.inf
        self._rough = False

    @property
    def unfit(self) -> Unfit | None:
        if self.last is None:
            return None
        unbroken = abs(self.last.time - self._unbroken_time) < _CLIPPED_S
        if not self.sighting or abs(self.last.time - self.sighting.frame.time) > _CLIPPED_S:
            return "own" if unbroken else "clipped"
        if 2 * sum(self._near) > len(self._near):
            return "near"
        return "own" if unbroken and self._rough else None

    def take(self, sweep: Sweep, swing: Swing) -> bool:
        """Whether it is worth a place in the window: side lobes add little to the main beam."""
        main = self.scan.take(sweep.time, sweep.level_db) or not sweep.pulsed
        known = max(self.modes, key=lambda mode: _make_score(mode, sweep.mode, 0.0), default=None)
        if known and (_make_score(known, sweep.mode, 0.0) > 0 or not self._same_pass(sweep)):
            # A sweep of a few pulses shows no interval, and must not wipe the one that is known.
            mode = (
                sweep.mode if math.isfinite(sweep.mode.interval_s) else _with_interval(sweep, known)
            )
            self.modes.remove(known)
            self.modes.append(mode)
        else:
            self.modes = [*self.modes, sweep.mode][-_MOST_MODES:]
        self.first_time = self.first_time if self.last else sweep.time
        self.last, self.pulses = sweep, self.pulses + sweep.pulses
        self.sweeps += main
        if sweep.pulsed and sweep.span_s >= LONGEST_SWEEP_S:
            self._unbroken_time = sweep.time
        sighting = sweep.sighting
        if not sighting:
            return False
        rested_s = (
            abs(sighting.frame.time - self.sighting.frame.time) if self.sighting else math.inf
        )
        if sweep.pulsed and rested_s < (_SAME_PEAK_S if main else LONGEST_SWEEP_S):
            return False
        self.see(sighting, swing)
        if sweep.pulsed and (
            len(self._near) < _NEAR_VOTES or abs(sweep.time - self._judged_time) > _NEAR_EVERY_S
        ):
            self._near.append(is_near(sighting))
            self._judged_time, self._rough = sweep.time, sighting.roughness > _OWN_ROUGHNESS
        return True

    def see(self, sighting: Sighting, swing: Swing) -> None:
        self.sighting = sighting
        if sighting.frame.bearing_deg is None and not swing.slight:
            self.finder.take(sighting)

    def make_score(self, sweep: Sweep) -> float:
        assert self.last
        passed_s = abs(sweep.time - self.last.time)
        same = max(_make_score(mode, sweep.mode, passed_s) for mode in self.modes)
        if same > 0:
            return min(same, _SAME_MAKE_SCORE + (same - _SAME_MAKE_SCORE) / 10)
        # It may have changed its pulse length. A young track is too ill known to be given that.
        chance = min(_SWITCHES_PER_S * max(passed_s, 1.0), _MOST_SWITCH_CHANCE)
        carrier = _carrier_score(self.modes[-1], sweep.mode, passed_s, _SWITCH_HZ)
        return max(same, math.log(chance if self.sweeps > 2 else chance / 100) + carrier)

    def timing_scores(self, sweep: Sweep) -> tuple[float, float]:
        """For its time, and for its level."""
        assert self.last
        if not (sweep.pulsed and self.last.pulsed):
            return 0.0, 0.0 if sweep.pulsed == self.last.pulsed else _OTHER_LEAN_SCORE
        odds = self.scan.timing_odds, self.scan.level_odds
        timing, level = (math.log(each(sweep.time, sweep.level_db)) for each in odds)
        gap_s = sweep.newest.time - sweep.span_s - self.last.newest.time
        if self.last.span_s >= LONGEST_SWEEP_S and 0 < gap_s < GAP_S / 4:
            return max(timing, 0.0) + _UNBROKEN_SCORE / 2, max(level, 0.0)
        return timing, level

    def field_score(self, sweep: Sweep, swing: Swing) -> float:
        sighting, before = sweep.sighting, self.sighting
        if sighting is None or before is None:
            return 0.0
        frame, earlier = sighting.frame, before.frame
        coherence, changes = sighting.change_since(before)
        trust = math.exp(-abs(frame.time - earlier.time) / _FIELD_MEMORY_S)
        trust *= _NO_HEAVE_TRUST if frame.heave_m is None and not swing.slight else 1
        score = trust * float(np.interp(coherence, _COHERENCES, _FIELD_SCORES))
        if self._rough:  # as the ship's own radar is, whose field changes as its antenna turns
            return max(score, _FIELD_SCORES[2])
        if frame.bearing_deg is not None and earlier.bearing_deg is not None:
            turned_deg = abs(math.remainder(frame.bearing_deg - earlier.bearing_deg, 360))
            allowed_deg = _GIVEN_BEARING_DEG + abs(frame.time - earlier.time)
            return score + (_OTHER_LEAN_SCORE if turned_deg > allowed_deg else 1.0)
        if sighting.tilt is None:
            return score
        if swing.slight:
            return score + trust * _OTHER_LEAN_SCORE * bool(np.abs(changes).min() > _SAME_LEAN)
        return score + math.log(self.finder.odds(sighting))

    def is_twin(self, other: "Track") -> bool:
        """Whether both are one antenna's, as when a radar sends two pulses on two carriers."""
        if not abs(self.scan.peak_time - other.scan.peak_time) < _SAME_PEAK_S:
            return False
        if abs(self.modes[-1].interval_s / other.modes[-1].interval_s - 1) > _SAME_INTERVAL_SHARE:
            return False
        if not (self.sighting and other.sighting):
            return False
        coherence, changes = self.sighting.change_since(other.sighting)
        moved = 0.0
        if self.sighting.tilt is not None and other.sighting.tilt is not None:
            moved = math.dist(self.sighting.tilt, other.sighting.tilt)
        return coherence > _SAME_FIELD and bool(np.abs(changes).min() < moved + _SAME_LEAN / 3)

    def _same_pass(self, sweep: Sweep) -> bool:
        return bool(self.last and abs(sweep.time - self.last.time) < _SAME_PEAK_S)


def _with_interval(sweep: Sweep, known: Mode) -> Mode:
    return sweep.mode._replace(interval_s=known.interval_s, interval_error_s=known.interval_error_s)


def _score(miss: float, error: float, span: float) -> float:
    """Student's law with three degrees of freedom, against an even chance over the span."""
    if not (error < span / 3 and math.isfinite(miss)):
        return 0.0
    return math.log(0.368 * span / error) - 2 * math.log1p((miss / error) ** 2 / 3)


def _carrier_score(known: Mode, heard: Mode, passed_s: float, pull_hz: float = 0.0) -> float:
    drift_hz = _CARRIER_ERROR_HZ + min(_DRIFT_HZ_PER_S * passed_s, _MOST_DRIFT_HZ)
    error_hz = math.hypot(known.carrier_error_hz, heard.carrier_error_hz, drift_hz, pull_hz)
    miss_hz = heard.carrier_hz - known.carrier_hz
    return _score(miss_hz, min(error_hz, _CARRIER_SPAN_HZ / 3.1), _CARRIER_SPAN_HZ)


def _make_score(known: Mode, heard: Mode, passed_s: float) -> float:
    width_error = math.hypot(0.06, 0.5 / known.width_samples)
    errors_s = known.interval_error_s, heard.interval_error_s
    interval_error = math.hypot(0.005, math.hypot(*errors_s) / known.interval_s)
    return (
        _carrier_score(known, heard, passed_s)
        + _score(math.log(heard.width_samples / known.width_samples), width_error, _WIDTH_SPAN)
        + _score(math.log(heard.interval_s / known.interval_s), interval_error, _INTERVAL_SPAN)
    )


class Tracks:
    """Of one band. `christen` gives each new name, and `on_loss` hears of each that is given up."""

    def __init__(
        self, swing: Swing, christen: Callable[[bool], str], on_loss: Callable[[Track], None]
    ) -> None:
        self._swing, self._christen, self._on_loss = swing, christen, on_loss
        self._unnamed: list[Track] = []  # by their senders; the oldest first
        self._named: dict[str, Track] = {}
        self._single_time = -math.inf

    @property
    def proving(self) -> bool:
        """Whether some transmitter may be about to earn a name."""
        return any(track.name is None and track.pulses > 2 for track in self._unnamed)

    def named(self, name: str) -> Track:
        track = self._named[name] = self._named.pop(name) if name in self._named else Track(name)
        if len(self._named) > MAX_TRACKS:
            self._on_loss(self._named.pop(next(iter(self._named))))
        return track

    def take(self, sweep: Sweep) -> tuple[Track, list[Sweep]] | None:
        """The sweep's track, if that has a name, and those of its sweeps that can now be used."""
        if sweep.name is not None:
            track = self.named(sweep.name)
            return track, [sweep] * track.take(sweep, self._swing)
        if sweep.pulsed and sweep.pulses == 1:
            if abs(sweep.time - self._single_time) < 1 / _SINGLE_PULSES_PER_S:
                return None
            self._single_time = sweep.time
        track = self._track_for(sweep)
        worthy = track.take(sweep, self._swing)
        if sweep.pulsed and track.scan.peak_time == sweep.time and (twin := self._twin_of(track)):
            older, younger = sorted([track, twin], key=self._seniority)
            older.modes = [*younger.modes, *older.modes][-_MOST_MODES:]
            older.pulses += younger.pulses
            self._remove(younger)
            if older is twin:
                return (twin, []) if twin.name else None
        if track.name is not None:
            return track, [sweep] * worthy
        track.early += [sweep] * worthy
        span_s = abs(sweep.time - track.first_time)
        proved = span_s >= (_HEIR_PROOF_S if track.parent else _PROOF_S) and track.pulses > 3
        return self._established(track) if proved or not sweep.pulsed else None

    def finish(self) -> list[tuple[Track, list[Sweep]]]:
        """At the end of a recording, name those that had no time to prove themselves."""
        end = max((track.last.time for track in self._unnamed if track.last), default=0.0)
        late = [
            track
            for track in self._unnamed
            if track.name is None and track.early and track.pulses > 2
            if not track.parent and end - track.first_time < _HEIR_PROOF_S
        ]
        return [self._established(track) for track in late]

    def forget(self, now_s: float) -> None:
        """By the clock of arrivals."""
        for track in list(self._unnamed):
            assert track.last
            if now_s - track.last.newest.arrived_s > (FORGOTTEN_S if track.name else _UNPROVEN_S):
                self._remove(track)

    def _track_for(self, sweep: Sweep) -> Track:
        candidates = []
        for track in self._unnamed:
            assert track.last
            if track.name is None and abs(sweep.time - track.last.time) > _UNPROVEN_S:
                continue
            if (make := track.make_score(sweep)) > -_UNBROKEN_SCORE:
                timing, level = track.timing_scores(sweep)
                candidates.append((make + level + timing, timing, track))
        candidates.sort(key=lambda candidate: -candidate[0])
        best, best_score, parent = None, _LEAST_SCORE, None
        for score, timing, track in candidates[:_MOST_CANDIDATES]:
            untimed = score - timing if best is None and track.name else score
            if max(score, untimed) + _MOST_FIELD_SCORE > best_score:
                field = track.field_score(sweep, self._swing)
                if score + field > best_score:
                    best, best_score = track, score + field
                elif untimed + field > _SAME_MAKE_SCORE:
                    parent = parent or track
        if best:
            return best
        if len(self._unnamed) >= MAX_TRACKS:
            self._remove(min(self._unnamed, key=_worth))
        self._unnamed.append(track := Track())
        track.parent = parent
        return track

    def _twin_of(self, track: Track) -> Track | None:
        return next((t for t in self._unnamed if t is not track and track.is_twin(t)), None)

    def _seniority(self, track: Track) -> tuple[bool, int]:
        return track.name is None, self._unnamed.index(track)

    def _established(self, track: Track) -> tuple[Track, list[Sweep]]:
        assert track.last
        sweeps, parent, track.parent = list(track.early), track.parent, None
        track.early.clear()
        if parent in self._unnamed and parent.last and parent.last.time < track.first_time:
            # It fell silent as this one began, so its antenna only changed speed.
            self._remove(track)
            parent.scan = Scan()
            return parent, [sweep for sweep in sweeps if parent.take(sweep, self._swing)]
        track.name = self._christen(track.last.pulsed)
        return track, sweeps

    def _remove(self, track: Track) -> None:
        self._unnamed.remove(track)
        if track.name is not None:
            self._on_loss(track)


def _worth(track: Track) -> tuple[bool, float, float]:
    assert track.last
    return track.name is not None, track.last.newest.arrived_s, track.last.time
