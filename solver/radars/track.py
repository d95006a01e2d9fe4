"""What is known of one transmitter, and how well a new sweep fits it.

Carrier, width and interval only say which make it is. Timing, level, field and lean say which one.
A score is the log odds for this transmitter, against one not heard before.
"""

import math
from collections import deque
from collections.abc import Iterable
from typing import Literal

import numpy as np

from ductwatch.solver.arrays import unit_rows
from ductwatch.solver.radars.bearings import BearingFinder, Swing
from ductwatch.solver.radars.nearness import is_near
from ductwatch.solver.radars.scans import SAME_PASS_S, Scan, student_score
from ductwatch.solver.radars.sightings import Sighting
from ductwatch.solver.radars.sweeps import GAP_S, LONGEST_SWEEP_S, Mode, Sweep

Unfit = Literal["near", "own", "clipped"]

SAME_MAKE_SCORE = 3.5  # one radar in thirty is the twin of a given one
MOST_FIELD_SCORE = 5.0
_CONTINUOUS_SCORE = -1.0
_CARRIER_SPAN_HZ, _WIDTH_SPAN, _INTERVAL_SPAN = 20e6, 3.0, 1.8  # the last two in e-folds
_CARRIER_ERROR_HZ, _DRIFT_HZ_PER_S, _MOST_DRIFT_HZ = 0.1e6, 20e3, 2.5e6
_WIDTH_ERROR, _WIDTH_ERROR_SAMPLES, _INTERVAL_ERROR = 0.06, 0.5, 0.005
_SWITCH_HZ = 1.5e6  # by which a change of pulse length pulls a magnetron
_FARTHEST_HZ = 2.5 * _SWITCH_HZ
_SWITCHES_PER_S, _MOST_SWITCH_CHANCE = 1.2e-3, 0.2
_MOST_MODES = 3

_COHERENCES, _FIELD_SCORES = [0.3, 0.5, 0.7, 0.85, 0.95], [-7.0, -5.0, -2.0, 0.0, 1.2]
_FIELD_MEMORY_S = 40.0
_NO_HEAVE_TRUST = 0.4
_UNLIKE_SCORE = -6.0
_SAME_LEAN = math.radians(0.35)
_GIVEN_BEARING_DEG = 10.0
_UNBROKEN_SCORE = 4.0

_SAME_INTERVAL_SHARE, _SAME_FIELD = 0.03, 0.9
_NEAR_VOTES, _NEAR_EVERY_S = 3, 30.0
_OWN_ROUGHNESS = 0.5
_BLINDING_ROUGHNESS = 0.1  # an array with such flaws would hide two rays
_MOUNTING_ERROR_DEG = 4.0  # of a bearing that is good enough to undo the flaws by
_CLIPPED_S = 6.0


class Track:
    def __init__(self, name: str | None = None) -> None:
        self.name = name  # None until it has proved itself
        self.sender_named = name is not None
        self.finder, self.scan = BearingFinder(), Scan()
        self.modes: list[Mode] = []  # the newest last
        self.last: Sweep | None = None  # it may be of side lobes
        self.sighting: Sighting | None = None
        self.sweeps = self.pulses = 0  # of its main beam
        self.first_time = math.nan
        self.tried_time = -math.inf  # of the last continuous frame that was tried for a sighting
        self._near: deque[bool] = deque(maxlen=_NEAR_VOTES)
        self._judged_time = self._unbroken_time = self._clean_time = -math.inf
        self._run_s = 0.0  # for which it has been heard without a break
        self._roughness: float | None = None  # if the array can show it
        self._judged_corrected = False

    @property
    def unfit(self) -> Unfit | None:
        if self.last is None:
            return None
        unbroken = self._unbroken
        if not self.sighting or abs(self.last.time - self._clean_time) > _CLIPPED_S:
            return "own" if unbroken else "clipped"
        if 2 * sum(self._near) > len(self._near):
            return "near"
        if self._seems_own:
            return "own"
        # Where the field cannot show it, only back lobes that are always heard give a radar away.
        blind = self._roughness is None or self._roughness > _BLINDING_ROUGHNESS
        return "near" if unbroken and blind else None

    @property
    def _unbroken(self) -> bool:
        return bool(self.last and abs(self.last.time - self._unbroken_time) < _CLIPPED_S)

    @property
    def _seems_own(self) -> bool:
        return self._unbroken and (self._roughness or 0.0) > _OWN_ROUGHNESS

    def note(self, sweep: Sweep) -> None:
        """That it is still heard. Side lobes add nothing more, and might be another radar."""
        carried_on = self.last and self.is_carried_on_by(sweep)
        self._run_s, self.last = sweep.span_s + (self._run_s if carried_on else 0.0), sweep
        if sweep.pulsed and self._run_s >= LONGEST_SWEEP_S:
            self._unbroken_time = sweep.time
        if sweep.sighting:
            self._clean_time = sweep.time

    def take(self, sweep: Sweep, swing: Swing, every: Iterable["Track"]) -> bool:
        """Take a pass of its main beam, and say if it is a new one. `every` is the band's."""
        self._learn_mode(sweep)
        carried_on = bool(self.last and self.is_carried_on_by(sweep))
        new = self.scan.take(sweep.time, sweep.level_db, sweep.loud_s, carried_on=carried_on)
        new |= not sweep.pulsed
        self.first_time = self.first_time if self.last else sweep.time
        self.sweeps, self.pulses = self.sweeps + new, self.pulses + sweep.pulses
        self.note(sweep)
        sighting = sweep.sighting
        if not (sighting and (new or not self.sighting)):
            return False
        self.see(sighting, swing)
        if sweep.pulsed and sighting.aperture.whole:
            self._judge(sighting, sweep.time, every)
        return True

    def _judge(self, sighting: Sighting, time: float, every: Iterable["Track"]) -> None:
        """Now and then, whether it is near."""
        corrected = self._corrected(sighting)
        if corrected and not self._judged_corrected:
            self._judged_corrected = True
            self._near.clear()
        if len(self._near) < _NEAR_VOTES or abs(time - self._judged_time) > _NEAR_EVERY_S:
            others = (
                (corrected and track._corrected(track.sighting)) or track.sighting
                for track in every
                if track is not self and track.sighting
            )
            self._near.append(is_near(corrected or sighting, others))
            self._judged_time, self._roughness = time, (corrected or sighting).roughness

    def _corrected(self, sighting: Sighting) -> Sighting | None:
        """Without the flaws known on its bearing. A bend curves a field as nearness does."""
        frame, bend = sighting.frame, sighting.aperture.bend
        if not (mountings := [each for each in (frame.mounting, bend) if each]):
            return None
        bearing_deg = frame.bearing_deg
        if bearing_deg is None:
            found = self.finder.bearing(frame.time, frame.heading_deg)
            if found is None or found.error_deg > _MOUNTING_ERROR_DEG:
                return None
            bearing_deg = found.from_bow_deg
        factors = [each.correction(frame.frequency_hz, bearing_deg) for each in mountings]
        heard = unit_rows(sighting.heard * np.prod(factors, axis=0))
        return Sighting(sighting.aperture, frame, heard, sighting.noise_share)

    def see(self, sighting: Sighting, swing: Swing) -> None:
        self.sighting = sighting
        if sighting.frame.bearing_deg is None and not swing.slight:
            self.finder.take(sighting)

    def resume(
        self, heir: "Track", sweeps: list[Sweep], swing: Swing, every: Iterable["Track"]
    ) -> list[Sweep]:
        """Carry on from a new track that proved to be this one. It returns the sweeps to use."""
        assert heir.last
        self.scan = Scan()
        usable = [sweep for sweep in sweeps if self.take(sweep, swing, every)]
        self.scan = heir.scan  # clipped sweeps are not handed over, and all may have been
        if self.last is not heir.last:
            self.note(heir.last)
        return usable

    def absorb(self, twin: "Track") -> None:
        self.modes = [*twin.modes, *self.modes][-_MOST_MODES:]
        self.pulses += twin.pulses

    def make_score(self, sweep: Sweep) -> float:
        assert self.last
        passed_s, known, heard = abs(sweep.time - self.last.time), self.modes[-1], sweep.mode
        slack_hz = known.carrier_error_hz + heard.carrier_error_hz + _DRIFT_HZ_PER_S * passed_s
        apart_hz = abs(heard.carrier_hz - known.carrier_hz)
        if len(self.modes) == 1 and apart_hz > _FARTHEST_HZ + 3 * slack_hz:
            return -math.inf  # most tracks end here, which halves the time for a crowd
        same = max(_make_score(mode, sweep.mode, passed_s) for mode in self.modes)
        if not sweep.pulsed:  # many such share a carrier, so the field must decide
            return min(same, _CONTINUOUS_SCORE)
        if same > 0:
            return min(same, SAME_MAKE_SCORE + (same - SAME_MAKE_SCORE) / 10)
        if self.name is None:
            return same
        chance = min(_SWITCHES_PER_S * max(passed_s, 1.0), _MOST_SWITCH_CHANCE)
        carrier = _carrier_score(self.modes[-1], sweep.mode, passed_s, _SWITCH_HZ)
        return max(same, math.log(chance) + carrier)

    def is_carried_on_by(self, sweep: Sweep) -> bool:
        """Whether the sweep begins where the last was cut off, for its length or by a delay."""
        assert self.last
        gap_s = sweep.newest.time - sweep.span_s - self.last.newest.time
        follows = sweep.pulsed and 0 < gap_s < GAP_S / 2
        return follows and _make_score(self.last.mode, sweep.mode, 0.0) > 0

    def timing_scores(self, sweep: Sweep) -> tuple[float, float]:
        """For its time, and for its level."""
        assert self.last
        if not (sweep.pulsed and self.last.pulsed):
            return 0.0, 0.0 if sweep.pulsed == self.last.pulsed else _UNLIKE_SCORE
        timing = self.scan.timing_score(sweep.time)
        if self.is_carried_on_by(sweep) and not self.scan.could_be_side_lobe(sweep.level_db):
            return max(timing, _UNBROKEN_SCORE), 0.0
        return timing, self.scan.level_score(sweep.time, sweep.level_db)

    def field_score(self, sweep: Sweep, swing: Swing) -> float:
        """For its field and its lean."""
        sighting, before = sweep.sighting, self.sighting
        if sighting is None or before is None:
            return 0.0
        frame, earlier = sighting.frame, before.frame
        coherence, changes = sighting.change_since(before)
        trust = math.exp(-abs(frame.time - earlier.time) / _FIELD_MEMORY_S)
        heave_undone = frame.heave_m is not None and sighting.aperture.whole
        trust *= 1 if heave_undone or swing.slight else _NO_HEAVE_TRUST
        score = (
            sighting.aperture.telling
            * trust
            * float(np.interp(coherence, _COHERENCES, _FIELD_SCORES))
        )
        if self._seems_own:  # its field changes as its antenna turns
            return max(score, _FIELD_SCORES[2])
        if frame.bearing_deg is not None and earlier.bearing_deg is not None:
            turned_deg = abs(math.remainder(frame.bearing_deg - earlier.bearing_deg, 360))
            allowed_deg = _GIVEN_BEARING_DEG + abs(frame.time - earlier.time)
            return score + (_UNLIKE_SCORE if turned_deg > allowed_deg else 1.0)
        if sighting.tilt is None or not (sighting.shows_lean and before.shows_lean):
            return score
        if swing.slight and swing.watched:
            return score + trust * _UNLIKE_SCORE * bool(np.abs(changes).min() > _SAME_LEAN)
        return score + math.log(self.finder.odds(sighting))

    def is_twin(self, other: "Track") -> bool:
        """Whether both are one antenna's, as when a radar sends two pulses on two carriers."""
        if not abs(self.scan.peak_time - other.scan.peak_time) < SAME_PASS_S / 2:
            return False
        if abs(self.modes[-1].interval_s / other.modes[-1].interval_s - 1) > _SAME_INTERVAL_SHARE:
            return False
        if self.name and other.name and self.scan.period_score(other.scan) <= 0:
            return False
        if not (self.sighting and other.sighting):
            return False
        if not self.sighting.aperture.whole:  # like fields prove little
            return bool(self.last and other.last and self.last.keeps_step_with(other.last))
        coherence, changes = self.sighting.change_since(other.sighting)
        moved = 0.0
        if self.sighting.tilt is not None and other.sighting.tilt is not None:
            moved = math.dist(self.sighting.tilt, other.sighting.tilt)
        return coherence > _SAME_FIELD and bool(np.abs(changes).min() < moved + _SAME_LEAN / 3)

    def _learn_mode(self, sweep: Sweep) -> None:
        """The old mode is kept beside a new one, which may be only a few pulses cut short."""
        mode, passed_s = sweep.mode, abs(sweep.time - self.last.time) if self.last else 0.0
        scores = [_make_score(known, mode, passed_s) for known in self.modes]
        if scores and (max(scores) > 0 or not sweep.pulsed):
            known = self.modes.pop(scores.index(max(scores)))
            if math.isnan(mode.interval_s):  # a few pulses show none
                mode = mode._replace(
                    interval_s=known.interval_s, interval_error_s=known.interval_error_s
                )
        self.modes = [*self.modes, mode][-_MOST_MODES:]


def _carrier_score(known: Mode, heard: Mode, passed_s: float, pull_hz: float = 0.0) -> float:
    drift_hz = _CARRIER_ERROR_HZ + min(_DRIFT_HZ_PER_S * passed_s, _MOST_DRIFT_HZ)
    error_hz = math.hypot(known.carrier_error_hz, heard.carrier_error_hz, drift_hz, pull_hz)
    miss_hz = heard.carrier_hz - known.carrier_hz
    # A pulse that shows no carrier still has its receiver's tuning, which may be far off.
    return student_score(miss_hz, min(error_hz, _CARRIER_SPAN_HZ / 3.1), _CARRIER_SPAN_HZ)


def _make_score(known: Mode, heard: Mode, passed_s: float) -> float:
    width_error = math.hypot(_WIDTH_ERROR, _WIDTH_ERROR_SAMPLES / known.width_samples)
    errors_s = math.hypot(known.interval_error_s, heard.interval_error_s)
    interval_error = math.hypot(_INTERVAL_ERROR, errors_s / known.interval_s)
    widths, intervals = (
        heard.width_samples / known.width_samples,
        heard.interval_s / known.interval_s,
    )
    return (
        _carrier_score(known, heard, passed_s)
        + student_score(math.log(widths), width_error, _WIDTH_SPAN)
        + student_score(math.log(intervals), interval_error, _INTERVAL_SPAN)
    )
