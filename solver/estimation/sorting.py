"""Takes the frames that the window cannot use as they are: pulses, and those that lack a name or a
bearing. It hands on frames that have all three settled."""

import math
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from itertools import compress
from operator import attrgetter
from typing import Literal, NamedTuple

import numpy as np

from ductwatch.solver.estimation.bands import Band
from ductwatch.solver.estimation.roster import PATIENCE_S, Release, Roster
from ductwatch.solver.looks.reception import Reception
from ductwatch.solver.radars.aperture import Aperture
from ductwatch.solver.radars.bearings import Swing
from ductwatch.solver.radars.pulses import Pulses, measure_pulses
from ductwatch.solver.radars.sightings import Sighting
from ductwatch.solver.radars.sweeps import SLICE_PULSES, SLICE_S, Sweep, Sweeps
from ductwatch.solver.radars.targets import Target
from ductwatch.solver.radars.tracks import Tracks

# Why nothing reaches the window, though something is heard.
Obstacle = Literal["sorting", "no_bearing", "clipped", "near"]

_MOST_SAMPLES_AT_ONCE = 2**17  # so that the working arrays stay in the cache
_SIGHTING_EVERY_S = 0.5
# For a sweep's next pulse, which may only be in a queue: while frames come, and while none does.
_BUSY_WAIT_S, _QUIET_WAIT_S = 0.5, 0.15
_time = attrgetter("time")


class _BandSorter(NamedTuple):
    aperture: Aperture
    sweeps: Sweeps
    tracks: Tracks


class Sorter:
    """`outcomes` counts pulses, and unnamed frames that hold `no_signal`."""

    def __init__(self, nearest_m: float, names_given: Counter[str]) -> None:
        """`names_given` outlives it, so that a name never comes to mean another transmitter."""
        self.outcomes: Counter[str] = Counter()
        self._swing = Swing()
        self.roster = Roster(self._swing, nearest_m)
        self._names_given = names_given
        self._bands: dict[Band, _BandSorter] = {}

    @property
    def pending(self) -> bool:
        """Whether a sweep has yet to end."""
        return any(own.sweeps.pending for own in self._bands.values())

    def sort(
        self,
        frames: Mapping[Band, Sequence[Reception]],
        plots: Sequence[tuple[Reception, Sequence[Target]]],
        now_s: float,
        *,
        final: bool = False,
    ) -> Release:
        """`plots` are the frames that came with targets. If `final`, no more frames will come."""
        ready: dict[Band, list[Reception]] = {}
        waiting: dict[Band, list[Reception]] = {}
        for band, own in frames.items():
            needy = [_needs_sorting(frame) for frame in own]
            ready[band] = [frame for frame, needs in zip(own, needy, strict=True) if not needs]
            waiting[band] = sorted(compress(own, needy), key=_time)
        for frame, targets in sorted(plots, key=lambda plot: plot[0].time):
            for band, own in waiting.items():
                earlier = bisect_right(own, frame.time, key=_time)
                ready[band] += self._take(band, own[:earlier])
                del own[:earlier]
            self.roster.note_targets(frame, targets)
        for band, own in waiting.items():
            ready[band] += self._take(band, own)
        for band, sorter in self._bands.items():
            sorter.aperture.bend_by(band.findings.bend_m)
            wait_s = _BUSY_WAIT_S if band in frames else _QUIET_WAIT_S
            self._follow(band, sorter.sweeps.close(math.inf if final else now_s - wait_s))
            for track, sweeps in sorter.tracks.finish() if final else ():
                assert track.last
                self.roster.offer(band, track, track.last.newest, _speakers(sweeps))
            sorter.tracks.forget(now_s)
        release = self.roster.release(final=final)
        for band, own in ready.items():
            if own:
                release.frames[band] = own + release.frames.get(band, [])
        return release

    def keep_only(self, bands: Collection[Band]) -> None:
        for band in [band for band in self._bands if band not in bands]:
            del self._bands[band]
            for entry in [entry for entry in self.roster.entries.values() if entry.band is band]:
                self.roster.remove(entry.track)

    def obstacle(self, since_s: float, *, final: bool) -> Obstacle | None:
        """Among the sources whose frames have arrived since then."""
        entries = [e for e in self.roster.entries.values() if e.newest.arrived_s > since_s]
        waited_s = [abs(e.newest.time - e.since) for e in entries if e.why == "no_bearing"]
        if waited_s:
            return "no_bearing" if final or min(waited_s) > PATIENCE_S else "sorting"
        reasons = {entry.why for entry in entries}
        proving = self.pending or any(own.tracks.proving for own in self._bands.values())
        if proving and not final and not reasons:
            return "sorting"
        return "clipped" if "clipped" in reasons else "near" if reasons & {"near", "own"} else None

    def _of(self, band: Band) -> _BandSorter:
        if band not in self._bands:
            tracks = Tracks(self._swing, self._christen, self.roster.remove)
            array = band.array
            aperture = Aperture(band.conditioner, array.phase_groups, magnitudes=array.magnitudes)
            self._bands[band] = _BandSorter(aperture, Sweeps(aperture, self.outcomes), tracks)
        return self._bands[band]

    def _christen(self, pulsed: bool) -> str:
        kind, taken = "radar" if pulsed else "unnamed", {t.name for t in self.roster.entries}
        while True:
            self._names_given[kind] += 1
            if (name := f"{kind}-{self._names_given[kind]}") not in taken:
                return name

    def _take(self, band: Band, frames: list[Reception]) -> list[Reception]:
        """Frames in order of time. It returns those that turn out to need nothing."""
        if not frames:
            return []
        if self.roster.now is None or frames[-1].arrived_s >= self.roster.now.arrived_s:
            self.roster.now = frames[-1]
        measured = [frame for frame in frames if not frame.named or frame.sample_rate_hz]
        steady = [frame for frame in frames if frame.named and not frame.sample_rate_hz]
        if measured:
            pulses = _measure(band, self._of(band).aperture, measured)
            named = np.array([frame.named for frame in measured])
            swept = pulses.signal & (pulses.shaped | ~named)
            self.outcomes["no_signal"] += int((~swept & ~named).sum())
            for row in np.flatnonzero(named & ~swept).tolist():
                steady.append(_at_carrier(measured[row], pulses, row))
            self._take_pulses(band, list(compress(measured, swept.tolist())), pulses[swept])
        ready, by_source = [], defaultdict(list)
        for frame in sorted(steady, key=_time):
            if _needs_bearing(frame):
                self._swing.note(frame)
                by_source[frame.source].append(frame)
            else:
                ready.append(frame)
        for name, own in by_source.items():
            self._take_steady(band, name, own)
        return ready

    def _take_pulses(self, band: Band, frames: list[Reception], pulses: Pulses) -> None:
        sweeps, start = self._of(band).sweeps, 0
        while start < len(frames):
            stop = bisect_right(frames, frames[start].time + SLICE_S, start, key=_time)
            stop = min(stop, start + SLICE_PULSES)
            self._swing.note(frames[start])
            self._follow(band, sweeps.take(frames[start:stop], pulses[start:stop]))
            start = stop

    def _follow(self, band: Band, sweeps: list[Sweep]) -> None:
        for sweep in sweeps:
            if taken := self._of(band).tracks.take(sweep):
                self.roster.offer(band, taken[0], sweep.newest, _speakers(taken[1]))

    def _take_steady(self, band: Band, name: str, frames: list[Reception]) -> None:
        """A named, continuous source that lacks a bearing. All its frames go on."""
        track, start = self._of(band).tracks.named(name, frames[-1].arrived_s), 0
        aperture = self._of(band).aperture
        for row, frame in enumerate(frames):
            if abs(frame.time - track.tried_time) >= _SIGHTING_EVERY_S:
                track.tried_time, pulses = frame.time, _measure(band, aperture, [frame])
                bare = frame.without_samples()
                if pulses.signal[0]:
                    field, noise_share = pulses.fields[0].astype(complex), pulses.noise_share[0]
                    track.see(Sighting(aperture, bare, field, noise_share), self._swing)
                self.roster.offer(band, track, bare, frames[start : row + 1])
                start = row + 1
        if start < len(frames):
            self.roster.offer(band, track, frames[-1].without_samples(), frames[start:])


def _needs_bearing(frame: Reception) -> bool:
    return frame.bearing_deg is None and not (frame.roll_deg is None and frame.pitch_deg is None)


def _needs_sorting(frame: Reception) -> bool:
    return not frame.named or frame.sample_rate_hz is not None or _needs_bearing(frame)


def _speakers(sweeps: list[Sweep]) -> list[Reception]:
    return [frame for sweep in sweeps for frame in sweep.speakers]


def _at_carrier(frame: Reception, pulses: Pulses, row: int) -> Reception:
    """With a sample rate, a frame's frequency may be only the receiver's tuning."""
    turns = float(pulses.turns[row])
    if not pulses.signal[row] or math.isnan(turns):
        return frame
    return frame._replace(frequency_hz=frame.frequency_hz + turns * (frame.sample_rate_hz or 0.0))


def _measure(band: Band, aperture: Aperture, frames: list[Reception]) -> Pulses:
    alike = defaultdict(list)
    for row, frame in enumerate(frames):
        alike[len(frame.samples)].append(row)
    parts, order = [], []
    for group in alike.values():
        most = math.ceil(_MOST_SAMPLES_AT_ONCE / frames[group[0]].samples.size)
        for rows in (group[start : start + most] for start in range(0, len(group), most)):
            samples = np.array([frames[row].samples for row in rows], np.complex64)
            parts.append(measure_pulses(samples, aperture, band.array.monitor.usable))
            order += rows
    whole = parts[0] if len(parts) == 1 else Pulses.joined(parts)
    return whole if len(alike) == 1 else whole[np.argsort(order)]
