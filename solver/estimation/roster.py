"""Who is heard, where each one lies, and whose frames may enter the window.

On a rolling ship a frame is of no use without a bearing, so it waits here until there is one.
"""

import math
from collections import deque
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Literal

from ductwatch.solver.estimation.bands import Band
from ductwatch.solver.looks.reception import Reception
from ductwatch.solver.radars.bearings import Bearing, Swing, bearing_for_lean
from ductwatch.solver.radars.matching import Heard, Match, Matcher
from ductwatch.solver.radars.mirror import MirrorCheck
from ductwatch.solver.radars.sightings import Sighting, tilt_of
from ductwatch.solver.radars.targets import Target
from ductwatch.solver.radars.track import Track, Unfit

Aside = Literal[Unfit, "no_bearing", "spare"]

MOST_USED = 12  # model error is common to all sources, so more would only take time
PATIENCE_S = 40.0  # for a bearing
_HELD_FRAMES, _HELD_BYTES = 64, 2**19  # of each source
_SPARE_FRAMES = 4
_LEAN_ERROR = math.radians(0.07)  # what an ordinary sensor leaves anyway
_LEAN_ERROR_STEPS = 0.5  # of a short array, which can do no better
_UPRIGHT = math.radians(0.3)
_SHOWN_ERROR_DEG, _MATCHED_ERROR_DEG, _GIVEN_ERROR_DEG = 4.0, 3.0, 1.0
_SILENT_S = 15.0  # after which a radar gives up its place
_TARGETS_STAND_S = 10.0
_LEAST_DOUBT = 0.1  # AIS can be spoofed, which no bearing shows
_NEAR_SHARE = 0.75  # of the nearest range in the atlas
_SWAP_EVERY_S, _SWAP_GAIN = 4.0, 0.3
_APART_DEG = 30.0


@dataclass(eq=False)
class Entry:
    band: Band
    track: Track
    newest: Reception
    mirror: MirrorCheck
    since: float  # the time of its first frame, or of its last that could be used
    match: Match | None = None
    why: Aside | None = "no_bearing"
    chosen: bool = False
    oriented: bool = False  # some of its frames have been given a bearing
    held: deque[Reception] = field(default_factory=deque)
    ready: list[Reception] = field(default_factory=list)
    list_shown: tuple[Sighting, float, float] | None = None

    @property
    def key(self) -> tuple[str, Band]:
        assert self.track.name is not None
        return self.track.name, self.band

    @property
    def is_radar(self) -> bool:
        return bool(self.track.last and self.track.last.pulsed)

    @property
    def range_m(self) -> float | None:
        given_m = self.newest.range_m
        return self.match.target.range_m if given_m is None and self.match else given_m

    def bearing(self, now: Reception) -> Bearing | None:
        """From the bow as the ship lay at that frame, if it is known well enough to show."""
        if self.newest.bearing_deg is not None:
            return Bearing(self.newest.bearing_deg % 360, _GIVEN_ERROR_DEG)
        return None if self.mirror.in_doubt else self.found(now)

    def found(self, now: Reception) -> Bearing | None:
        """The one from the roll, if the sensor's signs are right."""
        found = self.track.finder.bearing(now.time, now.heading_deg)
        return found if found and found.error_deg <= _SHOWN_ERROR_DEG else None


@dataclass
class Release:
    """First drop and strip what the window holds, then add the frames."""

    dropped: list[tuple[str, Band]] = field(default_factory=list)
    unranged: list[tuple[str, Band]] = field(default_factory=list)
    frames: dict[Band, list[Reception]] = field(default_factory=dict)
    lost: int = 0  # frames of named sources that waited in vain


class Roster:
    def __init__(self, swing: Swing, nearest_m: float) -> None:
        self.entries: dict[Track, Entry] = {}
        self.most_used = MOST_USED
        self.now: Reception | None = None  # the newest frame of all
        self.mirror = MirrorCheck()
        self._swing, self._near_m = swing, _NEAR_SHARE * nearest_m
        self._matcher = Matcher()
        self._release = Release()
        self._targets_time = self._swapped_time = -math.inf

    def offer(
        self, band: Band, track: Track, newest: Reception, frames: Sequence[Reception]
    ) -> None:
        entry = self.entries.get(track)
        if entry is None:
            entry = self.entries[track] = Entry(band, track, newest, self.mirror, newest.time)
        if abs(newest.time - entry.newest.time) > PATIENCE_S:
            entry.since = newest.time
        entry.newest = newest
        entry.held += frames
        if abs(newest.time - self._targets_time) > _TARGETS_STAND_S:
            self._rematch(entry, None)
            self._check_signs(newest, ())
        self._serve(entry, final=False)
        most = _SPARE_FRAMES if entry.why == "spare" else _HELD_FRAMES
        excess_bytes = sum(frame.samples.nbytes for frame in entry.held) - _HELD_BYTES
        while len(entry.held) > most or excess_bytes > 0:
            oldest = entry.held.popleft()
            excess_bytes -= oldest.samples.nbytes
            self._release.lost += not oldest.from_sweep
        if abs(newest.time - self._swapped_time) >= _SWAP_EVERY_S:
            self._swapped_time = newest.time
            self._swap(newest)

    def remove(self, track: Track) -> None:
        if entry := self.entries.pop(track, None):
            self._withdraw(entry)

    def note_targets(self, now: Reception, targets: Sequence[Target]) -> None:
        """The targets as they lay at that frame."""
        self._check_signs(now, targets)
        heard, radars = {}, {}
        for number, entry in enumerate(self.entries.values()):
            live = abs(now.time - entry.newest.time) < _SILENT_S
            if entry.is_radar and live and now.heading_deg is not None:
                bearing = entry.bearing(now)
                if bearing and bearing.error_deg <= _MATCHED_ERROR_DEG:
                    true_deg = (bearing.from_bow_deg + now.heading_deg) % 360
                    name = f"{entry.track.name}@{entry.band.frequency_hz}"
                    heard[name] = Heard(true_deg, bearing.error_deg, entry.track.unfit == "near")
                    radars[number] = name
        matches, self._targets_time = self._matcher.update(now.time, heard, targets), now.time
        for number, entry in enumerate(self.entries.values()):
            if number in radars or abs(now.time - entry.newest.time) < _SILENT_S:
                self._rematch(entry, matches.get(radars.get(number, "")))
            else:  # its looks were taken while the match held
                entry.match = None

    def release(self, *, final: bool) -> Release:
        """What has come of the offers since the last call. If `final`, no more will come."""
        for entry in self.entries.values():
            if entry.held and (final or entry.why == "no_bearing"):
                self._serve(entry, final=final)
            if entry.ready:
                self._release.frames.setdefault(entry.band, []).extend(entry.ready)
                entry.ready = []
        release, self._release = self._release, Release()
        return release

    def _check_signs(self, now: Reception, targets: Sequence[Target]) -> None:
        if now.heading_deg is None or not self.mirror.is_due(now.time):
            return
        bearings: dict[Hashable, Bearing] = {}
        for entry in self.entries.values():
            live = abs(now.time - entry.newest.time) < _SILENT_S
            if live and entry.newest.bearing_deg is None and (found := entry.found(now)):
                bearings[entry.key] = found
        self.mirror.update(now.time, now.heading_deg, bearings, targets)
        for entry in self.entries.values() if self.mirror.in_doubt else ():
            if entry.newest.bearing_deg is None:  # even if it has fallen silent
                self._rematch(entry, None)

    def _serve(self, entry: Entry, *, final: bool) -> None:
        track, range_m = entry.track, entry.range_m
        too_near = entry.is_radar and range_m is not None and range_m < self._near_m
        if unfit := track.unfit or ("near" if too_near else None):
            entry.why = unfit
            entry.held.clear()
            self._withdraw(entry)
            return
        if not entry.held:
            return
        impatient = final or abs(entry.newest.time - entry.since) > PATIENCE_S / 2
        if self._oriented(entry, entry.held[-1], final) is None:
            # The estimator can often use a named source as it is, and otherwise says what is wrong.
            if track.sender_named and impatient:
                self._send(entry, list(entry.held))
            else:
                entry.why = "no_bearing"
            return
        entry.since = entry.newest.time
        if not (entry.chosen or track.sender_named or len(self._in_use(entry)) < self.most_used):
            entry.why = "spare"
            return
        frames = [self._oriented(entry, frame, final) for frame in entry.held]
        pairs = zip(entry.held, frames, strict=True)
        self._release.lost += sum(not held.from_sweep for held, frame in pairs if frame is None)
        self._send(entry, [frame for frame in frames if frame])

    def _send(self, entry: Entry, frames: list[Reception]) -> None:
        entry.why, entry.chosen = None, True
        entry.held.clear()
        for frame in frames:
            frame = frame._replace(source=entry.key[0])
            recent = abs(frame.time - self._targets_time) < _TARGETS_STAND_S
            if entry.match and frame.range_m is None and recent:
                doubt = max(entry.match.doubt, _LEAST_DOUBT)
                frame = frame._replace(range_m=entry.match.target.range_m, range_doubt=doubt)
            entry.oriented |= frame.bearing_found
            entry.ready.append(frame)

    def _oriented(self, entry: Entry, frame: Reception, final: bool) -> Reception | None:
        """The frame with the bearing that it needs, if any; None if that is not yet known."""
        swing, finder, sighting = self._swing, entry.track.finder, entry.track.sighting
        tilt = tilt_of(frame) if frame.bearing_deg is None else None
        if tilt is None or sighting is None or sighting.tilt is None:
            return frame
        if not sighting.aperture.shows_lean:
            return frame
        if not swing.slight:
            found = finder.bearing(frame.time, frame.heading_deg)
            most = max(_LEAN_ERROR, _LEAN_ERROR_STEPS * sighting.aperture.step)
            if entry.band.phased and finder.lean_error(swing, frame.time) > most:
                return None
            if found is None:
                return None if entry.band.phased else frame
            return _given(frame, found.from_bow_deg, known=entry.bearing(frame) is not None)
        if not (entry.band.phased and sighting.shows_lean):
            return frame
        # The window passes over a source's frames without a bearing while it holds some with one.
        if math.hypot(*tilt.tolist()) < _UPRIGHT and not entry.oriented:
            return frame
        if not (swing.watched or final):
            return None
        if entry.list_shown is None or entry.list_shown[0] is not sighting:
            entry.list_shown = sighting, *bearing_for_lean(sighting)
        _, lean, bearing_deg = entry.list_shown
        if abs(lean) < _UPRIGHT / 2 and not entry.oriented:
            return frame
        return _given(frame, bearing_deg, known=False)

    def _rematch(self, entry: Entry, match: Match | None) -> None:
        before, entry.match = entry.match, match
        if before and (
            match is None or abs(match.target.range_m / before.target.range_m - 1) > 0.1
        ):
            self._release.unranged.append(entry.key)
            entry.ready = [
                frame._replace(range_m=None, range_doubt=0.0) if frame.range_doubt else frame
                for frame in entry.ready
            ]

    def _withdraw(self, entry: Entry) -> None:
        if entry.chosen:
            entry.chosen, entry.ready = False, []
            self._release.dropped.append(entry.key)

    def _in_use(self, asking: Entry) -> list[Entry]:
        """The unnamed ones that hold a place. Those that have fallen silent give theirs up."""
        chosen = [e for e in self.entries.values() if e.chosen and not e.track.sender_named]
        for entry in chosen if len(chosen) >= self.most_used else ():
            if abs(asking.newest.time - entry.since) > _SILENT_S:
                entry.why = entry.why or "spare"
                self._withdraw(entry)
                break
        return [entry for entry in chosen if entry.chosen]

    def _swap(self, now: Reception) -> None:
        """Now and then a spare radar takes the place of one that adds less."""
        entries = [e for e in self.entries.values() if not e.track.sender_named]
        used = [entry for entry in entries if entry.chosen]
        spare = [
            entry
            for entry in entries
            if entry.why == "spare" and entry.held and abs(now.time - entry.since) < _SILENT_S / 2
        ]
        if len(used) < self.most_used or not spare:
            return
        bearings = {entry: entry.bearing(now) for entry in used + spare}

        def worth(entry: Entry) -> float:
            own, apart_deg = bearings[entry], _APART_DEG
            for other in used:
                if own and other is not entry and (theirs := bearings[other]):
                    away_deg = math.remainder(own.from_bow_deg - theirs.from_bow_deg, 360)
                    apart_deg = min(apart_deg, abs(away_deg))
            return (entry.range_m is not None) + apart_deg / _APART_DEG / 2

        leaving, coming = min(used, key=worth), max(spare, key=worth)
        if worth(coming) > worth(leaving) + _SWAP_GAIN:
            leaving.why = "spare"
            self._withdraw(leaving)
            self._serve(coming, final=False)


def _given(frame: Reception, bearing_deg: float, *, known: bool) -> Reception:
    """A bearing that gives the right lean may yet be a mirror image, with other flaws than its."""
    frame = frame._replace(bearing_deg=bearing_deg, bearing_found=True)
    return frame if known else frame._replace(bearing_vague=True, mounting=None)
