"""Gives each sweep to the transmitter that sent it, and names those that prove to be real."""

import math
from collections import Counter, deque
from collections.abc import Callable

from ductwatch.solver.radars.bearings import BearingFinder, Swing
from ductwatch.solver.radars.sweeps import Sweep
from ductwatch.solver.radars.track import MOST_FIELD_SCORE, Track

MAX_TRACKS = 128  # in one band, of each kind: named by their senders, and not
FORGOTTEN_S = 900.0
_UNPROVEN_S = 8.0  # how long a track without a name waits for its next sweep
_SILENT_S = 30.0  # after which one sweep cannot say whose it is, and a new track must prove itself
_HEIR_SCORE = 1.0  # for that track to take the silent one's name
_PROOF_SWEEPS = 6  # for one that keeps no beat
_PROOF_PULSES = 4
_LEAST_SCORE, _LEAST_UNPROVEN_SCORE = -1.0, 1.5  # new transmitters are rarer than known ones
_HOPELESS_SCORE = -8.0  # of a make, which all else together could hardly make up for
_MOST_CANDIDATES = 4
_SINGLE_PULSES_PER_S = 50.0  # more of them are clutter, and not worth the time
_SIDE_LOBE_SCORE = -1.5
_SIDE_LOBE_S = 8.0  # since the main beam was heard
_SIDE_LOBE_STRIKES = 4


class Tracks:
    """Of one band. `christen` gives each new name, and `on_loss` hears of each that is given up."""

    def __init__(
        self, swing: Swing, christen: Callable[[bool], str], on_loss: Callable[[Track], None]
    ) -> None:
        self._swing, self._christen, self._on_loss = swing, christen, on_loss
        self._found: list[Track] = []  # the oldest first
        self._unproven: dict[Track, deque[Sweep]] = {}
        self._strikes: Counter[Track] = Counter()
        self._named: dict[str, tuple[Track, float]] = {}  # by senders, and when last heard
        self._single_time = -math.inf

    @property
    def proving(self) -> bool:
        """Whether some transmitter may be about to earn a name."""
        return any(track.pulses >= _PROOF_PULSES for track in self._unproven)

    def named(self, name: str, arrived_s: float) -> Track:
        track = self._named.pop(name)[0] if name in self._named else Track(name)
        self._named[name] = track, arrived_s
        if len(self._named) > MAX_TRACKS:
            self._on_loss(self._named.pop(next(iter(self._named)))[0])
        return track

    def take(self, sweep: Sweep) -> tuple[Track, list[Sweep]] | None:
        """The sweep's track, if that has a name, and those of its sweeps that can now be used."""
        if sweep.name is not None:
            track = self.named(sweep.name, sweep.newest.arrived_s)
            if sweep.pulsed and _may_be_side_lobe(track, sweep):
                track.note(sweep)
                return track, []
            every = (named for named, _ in self._named.values())
            return track, [sweep] * track.take(sweep, self._swing, every)
        if sweep.pulsed and sweep.pulses == 1:
            if abs(sweep.time - self._single_time) < 1 / _SINGLE_PULSES_PER_S:
                return None
            self._single_time = sweep.time
        makes = {
            track: score
            for track in self._found
            if not self._has_lapsed(track, sweep)
            and (score := track.make_score(sweep)) > _HOPELESS_SCORE
        }
        best = self._likeliest(makes, sweep)
        louder = self._louder(
            [t for t, score in makes.items() if score > 0 and t is not best], sweep
        )
        if best and best.name and self._is_lobe_of(best, louder):
            self._remove(best)
            best = None
        if louder and not (best and best.name):
            louder.note(sweep)
            return (louder, []) if louder.name else None
        return self._add(best or self._open(), sweep)

    def finish(self) -> list[tuple[Track, list[Sweep]]]:
        """At the end of a recording, name those that had no time to prove themselves."""
        end = max((track.last.time for track in self._found if track.last), default=0.0)
        late = [
            track
            for track, sweeps in self._unproven.items()
            if sweeps and track.pulses >= _PROOF_PULSES
            if end - track.first_time < _UNPROVEN_S
            if not self._louder(
                [t for t in self._found if t.make_score(sweeps[-1]) > 0], sweeps[-1]
            )
        ]
        return [self._establish(track) for track in late]

    def forget(self, now_s: float) -> None:
        """By the clock of arrivals."""
        for name in [n for n, (_, heard_s) in self._named.items() if now_s - heard_s > FORGOTTEN_S]:
            self._on_loss(self._named.pop(name)[0])
        for track in list(self._found):
            assert track.last
            if now_s - track.last.newest.arrived_s > (FORGOTTEN_S if track.name else _UNPROVEN_S):
                self._remove(track)

    def _has_lapsed(self, track: Track, sweep: Sweep) -> bool:
        patience_s = _SILENT_S if track.name else _UNPROVEN_S
        return sweep.pulsed and abs(sweep.time - track.scan.peak_time) > patience_s

    def _likeliest(self, makes: dict[Track, float], sweep: Sweep) -> Track | None:
        """The track whose main beam it is."""
        scores = {
            track: make + sum(track.timing_scores(sweep))
            for track, make in makes.items()
            if not (sweep.pulsed and _may_be_side_lobe(track, sweep))
        }
        best, best_score = None, -math.inf
        for track in sorted(scores, key=lambda track: -scores[track])[:_MOST_CANDIDATES]:
            least = _LEAST_SCORE if track.name else _LEAST_UNPROVEN_SCORE
            if scores[track] + MOST_FIELD_SCORE > max(best_score, least):
                score = scores[track] + track.field_score(sweep, self._swing)
                if score > max(best_score, least):
                    best, best_score = track, score
        return best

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
        scan = track.scan
        if louder and (not scan.regular or scan.period_score(louder.scan) > 0):
            self._strikes[track] += 1
        else:
            self._strikes.pop(track, None)
        return self._strikes[track] >= _SIDE_LOBE_STRIKES

    def _open(self) -> Track:
        if len(self._found) >= MAX_TRACKS:
            self._remove(min(self._found, key=_worth))
        self._found.append(track := Track())
        self._unproven[track] = deque(maxlen=_PROOF_SWEEPS)
        return track

    def _add(self, track: Track, sweep: Sweep) -> tuple[Track, list[Sweep]] | None:
        new = track.take(sweep, self._swing, self._found)
        twins = (t for t in self._found if sweep.pulsed and t is not track and track.is_twin(t))
        if twin := next(twins, None):
            older, younger = sorted([track, twin], key=lambda t: (not t.name, self._found.index(t)))
            older.absorb(younger)
            self._remove(younger)
            if older is twin:
                return (twin, []) if twin.name else None
        if track.name:
            return track, [sweep] * new
        self._unproven[track].extend([sweep] * new)
        proved = track.scan.regular or track.sweeps >= _PROOF_SWEEPS
        if not sweep.pulsed or (proved and track.pulses >= _PROOF_PULSES):
            return self._establish(track)
        return None

    def _establish(self, track: Track) -> tuple[Track, list[Sweep]]:
        assert track.last
        sweeps = list(self._unproven.pop(track))
        if track.scan.regular and not all(track.scan.on_beat(sweep.time) for sweep in sweeps):
            # Until its beat was known, it could take the sweeps of another of its make.
            sweeps = [sweep for sweep in sweeps if track.scan.on_beat(sweep.time)]
            track.finder = BearingFinder()
            for sighting in filter(None, (sweep.sighting for sweep in sweeps)):
                track.see(sighting, self._swing)
        if elder := self._elder(track, sweeps):
            self._remove(track)
            return elder, elder.resume(track, sweeps, self._swing, self._found)
        track.name = self._christen(track.last.pulsed)
        return track, sweeps

    def _elder(self, track: Track, sweeps: list[Sweep]) -> Track | None:
        """The radar that the new track carries on, after a silence or a change of its speed."""
        assert track.last
        scores = {
            other: other.make_score(track.last)
            + other.scan.period_score(track.scan)
            + other.scan.level_score(track.scan.peak_time, track.scan.peak_db)
            for other in self._found
            if other.name and track.last.pulsed and other.scan.peak_time < track.first_time
        }
        likely = sorted(scores, key=lambda other: -scores[other])[:_MOST_CANDIDATES]
        for other in likely:
            fields = [other.field_score(sweep, self._swing) for sweep in sweeps]
            scores[other] += sum(fields) / math.sqrt(len(fields) or 1)  # they share their errors
        best = max(likely, key=scores.__getitem__, default=None)
        return best if best and scores[best] > _HEIR_SCORE else None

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
