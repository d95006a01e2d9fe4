"""Gives each sweep to the transmitter that sent it, and names those that prove to be real."""

import math
from collections import Counter, deque
from collections.abc import Callable
from typing import NamedTuple

from ductwatch.solver.radars.bearings import BearingFinder, Swing
from ductwatch.solver.radars.scans import Scan
from ductwatch.solver.radars.sweeps import Sweep
from ductwatch.solver.radars.track import MOST_FIELD_SCORE, SAME_MAKE_SCORE, Track

MAX_TRACKS = 128  # in one band, of each kind: named by their senders, and not
FORGOTTEN_S = 900.0
_UNPROVEN_S = 8.0  # how long a track without a name waits for its next sweep
_PROOF_SWEEPS = 6  # for one that keeps no beat
_PROOF_PULSES = 4
_LEAST_SCORE, _LEAST_UNPROVEN_SCORE = -1.0, 1.5  # new transmitters are rarer than known ones
_HOPELESS_SCORE = -8.0  # of a make, which all else together could hardly make up for
_MOST_CANDIDATES = 4
_SINGLE_PULSES_PER_S = 50.0  # more of them are clutter, and not worth the time
_SIDE_LOBE_SCORE = -1.5
_SIDE_LOBE_S = 8.0  # since the main beam was heard
_SIDE_LOBE_STRIKES, _SAME_PERIOD_SHARE = 4, 0.005


class _Unproven(NamedTuple):
    sweeps: deque[Sweep]
    parent: Track | None  # which it would be, but for its timing


class Tracks:
    """Of one band. `christen` gives each new name, and `on_loss` hears of each that is given up."""

    def __init__(
        self, swing: Swing, christen: Callable[[bool], str], on_loss: Callable[[Track], None]
    ) -> None:
        self._swing, self._christen, self._on_loss = swing, christen, on_loss
        self._found: list[Track] = []  # the oldest first
        self._unproven: dict[Track, _Unproven] = {}
        self._strikes: Counter[Track] = Counter()
        self._named: dict[str, Track] = {}  # by their senders
        self._single_time = -math.inf

    @property
    def proving(self) -> bool:
        """Whether some transmitter may be about to earn a name."""
        return any(track.pulses >= _PROOF_PULSES for track in self._unproven)

    def named(self, name: str) -> Track:
        track = self._named[name] = self._named.pop(name) if name in self._named else Track(name)
        if len(self._named) > MAX_TRACKS:
            self._on_loss(self._named.pop(next(iter(self._named))))
        return track

    def take(self, sweep: Sweep) -> tuple[Track, list[Sweep]] | None:
        """The sweep's track, if that has a name, and those of its sweeps that can now be used."""
        if sweep.name is not None:
            track = self.named(sweep.name)
            if sweep.pulsed and _may_be_side_lobe(track, sweep):
                track.note(sweep)
                return track, []
            return track, [sweep] * track.take(sweep, self._swing)
        if sweep.pulsed and sweep.pulses == 1:
            if abs(sweep.time - self._single_time) < 1 / _SINGLE_PULSES_PER_S:
                return None
            self._single_time = sweep.time
        makes = {
            track: score
            for track in self._found
            if not self._has_lapsed(track, sweep.time)
            and (score := track.make_score(sweep)) > _HOPELESS_SCORE
        }
        best, parent = self._likeliest(makes, sweep)
        louder = self._louder(
            [t for t, score in makes.items() if score > 0 and t is not best], sweep
        )
        if best and best.name and self._is_lobe_of(best, louder):
            self._remove(best)
            best = None
        if louder and not (best and best.name):
            louder.note(sweep)
            return (louder, []) if louder.name else None
        return self._add(best or self._open(parent), sweep)

    def finish(self) -> list[tuple[Track, list[Sweep]]]:
        """At the end of a recording, name those that had no time to prove themselves."""
        end = max((track.last.time for track in self._found if track.last), default=0.0)
        late = [
            track
            for track, (sweeps, parent) in self._unproven.items()
            if sweeps and not parent and track.pulses >= _PROOF_PULSES
            if end - track.first_time < _UNPROVEN_S
            if not self._louder(
                [t for t in self._found if t.make_score(sweeps[-1]) > 0], sweeps[-1]
            )
        ]
        return [self._establish(track) for track in late]

    def forget(self, now_s: float) -> None:
        """By the clock of arrivals."""
        for track in list(self._found):
            assert track.last
            if now_s - track.last.newest.arrived_s > (FORGOTTEN_S if track.name else _UNPROVEN_S):
                self._remove(track)

    def _has_lapsed(self, track: Track, time: float) -> bool:
        return track.name is None and abs(time - track.scan.peak_time) > _UNPROVEN_S

    def _likeliest(
        self, makes: dict[Track, float], sweep: Sweep
    ) -> tuple[Track | None, Track | None]:
        """The track whose main beam it is, and one that it would be but for its timing."""
        candidates = []
        for track, make in makes.items():
            timing, level = track.timing_scores(sweep)
            least = _LEAST_SCORE if track.name or not sweep.pulsed else _LEAST_UNPROVEN_SCORE
            candidates.append((make + level + timing, timing, least, track))
        candidates.sort(key=lambda candidate: -candidate[0])
        best, best_score, parent = None, -math.inf, None
        for score, timing, least, track in candidates[:_MOST_CANDIDATES]:
            may_be_parent = best is None and track.name and score - timing > SAME_MAKE_SCORE
            if may_be_parent or score + MOST_FIELD_SCORE > max(best_score, least):
                field = track.field_score(sweep, self._swing)
                if score + field > max(best_score, least):
                    best, best_score = track, score + field
                elif may_be_parent and field > 0:
                    parent = parent or track
        return best, parent

    def _louder(self, of_its_make: list[Track], sweep: Sweep) -> Track | None:
        """The track whose side lobes the sweep may be."""
        louder = [t for t in of_its_make if sweep.pulsed and _may_be_side_lobe(t, sweep)]
        louder.sort(key=lambda track: (not track.is_carried_on_by(sweep), -track.scan.peak_db))
        for track in louder[:_MOST_CANDIDATES]:
            if track.field_score(sweep, self._swing) > _SIDE_LOBE_SCORE:
                return track
        return None

    def _is_lobe_of(self, track: Track, louder: Track | None) -> bool:
        """A side lobe that was heard before its main beam may have earned a name of its own."""
        periods_s = track.scan.period_s, louder and louder.scan.period_s
        if (
            periods_s[0]
            and periods_s[1]
            and abs(periods_s[0] / periods_s[1] - 1) < _SAME_PERIOD_SHARE
        ):
            self._strikes[track] += 1
        else:
            self._strikes.pop(track, None)
        return self._strikes[track] >= _SIDE_LOBE_STRIKES

    def _open(self, parent: Track | None) -> Track:
        if len(self._found) >= MAX_TRACKS:
            self._remove(min(self._found, key=_worth))
        self._found.append(track := Track())
        self._unproven[track] = _Unproven(deque(maxlen=_PROOF_SWEEPS), parent)
        return track

    def _add(self, track: Track, sweep: Sweep) -> tuple[Track, list[Sweep]] | None:
        new = track.take(sweep, self._swing)
        twins = (t for t in self._found if sweep.pulsed and t is not track and track.is_twin(t))
        if twin := next(twins, None):
            older, younger = sorted([track, twin], key=lambda t: (not t.name, self._found.index(t)))
            older.absorb(younger)
            self._remove(younger)
            if older is twin:
                return (twin, []) if twin.name else None
        if track.name:
            return track, [sweep] * new
        self._unproven[track].sweeps.extend([sweep] * new)
        proved = track.scan.regular or track.sweeps >= _PROOF_SWEEPS
        if not sweep.pulsed or (proved and track.pulses >= _PROOF_PULSES):
            return self._establish(track)
        return None

    def _establish(self, track: Track) -> tuple[Track, list[Sweep]]:
        assert track.last
        early, parent = self._unproven.pop(track)
        sweeps = list(early)
        if track.scan.regular and not all(track.scan.on_beat(sweep.time) for sweep in sweeps):
            # Until its beat was known, it could take the sweeps of another of its make.
            sweeps = [sweep for sweep in sweeps if track.scan.on_beat(sweep.time)]
            track.finder = BearingFinder()
            for sighting in filter(None, (sweep.sighting for sweep in sweeps)):
                track.see(sighting, self._swing)
        if parent and parent in self._found and parent.scan.peak_time < track.first_time:
            # It fell silent as this one began, so its antenna only changed speed.
            self._remove(track)
            parent.scan = Scan()
            return parent, [sweep for sweep in sweeps if parent.take(sweep, self._swing)]
        track.name = self._christen(track.last.pulsed)
        return track, sweeps

    def _remove(self, track: Track) -> None:
        self._found.remove(track)
        self._unproven.pop(track, None)
        self._strikes.pop(track, None)
        if track.name:
            self._on_loss(track)


def _may_be_side_lobe(track: Track, sweep: Sweep) -> bool:
    lately = abs(sweep.time - track.scan.peak_time) < _SIDE_LOBE_S
    return lately and track.scan.could_be_side_lobe(sweep.level_db)


def _worth(track: Track) -> tuple[bool, float, float]:
    assert track.last
    return track.name is not None, track.last.newest.arrived_s, track.last.time
