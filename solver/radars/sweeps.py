"""Groups pulses into sweeps, and leaves out the echoes.

A sweep is one pass of a radar's beam, or one second of a radar that is heard all the time. Its
pulses share a carrier, a width and a field, so one or two of them can speak for all.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ductwatch.solver.arrays import Complexes, Flags, Floats, Integers, Rows, power
from ductwatch.solver.looks.reception import Reception
from ductwatch.solver.radars.aperture import Aperture
from ductwatch.solver.radars.pulses import Pulses
from ductwatch.solver.radars.sightings import Sighting

SLICE_S, SLICE_PULSES = 0.04, 400  # the ship hardly moves while so many are compared
GAP_S = 0.04  # twenty of the longest intervals; a silence this long ends a sweep
LONGEST_SWEEP_S = 1.0
_MOST_PULSES = 4000
_MOST_OPEN = 128

_SAME_CARRIER_HZ = 0.6e6  # a magnetron's pulses scatter by a sixth of this
_CARRIER_ERROR_TURNS = 0.02  # of a short pulse, whose edges pull its carrier
# In samples, and as a share. Magnitudes show no carrier, so there the width must tell more.
_SAME_WIDTH, _SAME_WIDTH_OF_MAGNITUDES = (1.0, 0.3), (0.6, 0.04)
_SAME_COHERENCE, _SPOILT_COHERENCE = 0.85, 0.4
_SAME_PLAIN_COHERENCE = 0.97  # on an array that is not whole, where unlike fields reach 0.9
_NOISIEST_SHARE = 0.4
_SPOILT_REACH_DB = 20.0  # from a beam's clipped pulses down to its best clean one

_ECHO_DB, _SPOILT_ECHO_DB = 20.0, 3.0  # below the pulse that it follows
_CLUTTER_S = 200e-6  # the sea and ships within 30 km
_ECHO_S = 2.2e-3  # the longest interval of a marine radar
_LOCK_S, _LOCKED_SHARE = 4e-6, 0.6

# A pulse this clean is far better than the model, and a louder one is nearer the receiver's limit.
_IDEAL_NOISE_SHARE = 1e-4
_CLEAN_NOISE_SHARE = 0.005  # of the frames that speak for a sweep, together
_MOST_SPEAKERS, _SPEAKER_BYTES = 4, 2**16  # they are kept while a track proves itself
_PEAK_DB = 6.0
_KEPT_TIMES = 32
_LONGEST_MAGNETRON_S = 2e-6  # a solid-state radar sends longer pulses, of far less power


class Mode(NamedTuple):
    """How a transmitter sends. Each error is an rms, and infinite where nothing is known."""

    carrier_hz: float
    carrier_error_hz: float
    width_samples: float
    interval_s: float
    interval_error_s: float


@dataclass(frozen=True)
class Sweep:
    name: str | None  # the sender's
    mode: Mode
    time: float  # of its peak
    level_db: float  # likewise
    loud_s: float  # for which it was near that peak
    pulses: int
    span_s: float
    pulsed: bool
    newest: Reception
    speakers: list[Reception]  # the best first; none if every pulse was spoilt
    sighting: Sighting | None  # of the best
    times: tuple[float, ...] = ()  # of its last few pulses near the peak

    def keeps_step_with(self, other: "Sweep") -> bool:
        """Whether their pulses come a fixed time apart, as those of one transmitter do."""
        apart_s = np.subtract.outer(self.times, other.times)
        if min(apart_s.shape) < 2:
            return False
        delays_s = apart_s[np.arange(len(apart_s)), np.abs(apart_s).argmin(axis=1)]
        delays_s = delays_s[np.abs(delays_s) < _CLUTTER_S]
        return 2 * len(delays_s) > min(apart_s.shape) and _is_locked(delays_s)


@dataclass(frozen=True)
class _Table(Rows):
    time: Floats
    carrier_hz: Floats
    slack_hz: Floats  # within which another's carrier is the same
    width_samples: Floats
    level_db: Floats
    noise_share: Floats
    flaw: Floats  # as a speaker
    spoilt: Flags
    shaped: Flags
    sender: Integers  # the same for the same name
    behind_s: Floats  # the last pulse that could have caused it; infinite if there was none


class _Open:
    """A sweep that may get more pulses."""

    def __init__(self) -> None:
        self.parts: list[tuple[_Table, Integers]] = []
        self.speakers: list[tuple[float, Reception, Complexes, float]] = []
        self.pulses = 0
        self.first_time = math.inf

    def add(
        self, frames: Sequence[Reception], table: _Table, fields: Complexes, rows: Integers
    ) -> None:
        self.parts.append((table, rows))
        self.pulses += len(rows)
        self.newest = frames[rows[-1]]
        self.first_time = min(self.first_time, frames[rows[0]].time)
        clean = rows[~table.spoilt[rows]]
        last = clean[-1] if len(clean) else rows[-1]
        self.field = fields[last]
        self.likeness = _likeness(table, last)
        noise, misses = table.noise_share[clean], table.flaw[clean]
        for best in misses.argsort()[: 1 if noise.size and noise.min() < 1e-3 else _MOST_SPEAKERS]:
            row = clean[best]
            self.speakers.append((misses[best], frames[row], fields[row], float(noise[best])))
        self.speakers.sort(key=lambda speaker: speaker[0])
        del self.speakers[_MOST_SPEAKERS:]

    def column(self, name: str) -> Floats:
        return np.concatenate([getattr(table, name)[rows] for table, rows in self.parts])


def _likeness(table: _Table, rows: Integers | np.integer | slice) -> Floats:
    """What pulses are compared by, along the first axis."""
    noise = np.minimum(table.noise_share[rows], _NOISIEST_SHARE)
    columns = table.carrier_hz, table.slack_hz, table.width_samples, table.spoilt, table.sender
    return np.array([*(column[rows] for column in columns), noise, table.level_db[rows]])


class Sweeps:
    """For one band. `outcomes` counts every pulse, once its fate is known."""

    def __init__(self, aperture: Aperture, outcomes: Counter[str]) -> None:
        self._aperture, self._outcomes = aperture, outcomes
        self._open: list[_Open] = []
        self._before: _Table | None = None

    @property
    def pending(self) -> bool:
        return bool(self._open)

    def take(self, frames: Sequence[Reception], pulses: Pulses) -> list[Sweep]:
        """Take one slice of signals, in order of time, and return the sweeps that have ended."""
        first, last = frames[0].time, frames[-1].time
        ended = self._close([abs(first - each.newest.time) > GAP_S for each in self._open])
        table = self._tabled(frames, pulses)
        clutter = (table.behind_s < _CLUTTER_S) & ~table.spoilt
        clutter &= self._aperture.magnitudes | ~np.isnan(pulses.turns)
        counts = {"clipped": pulses.clipped, "overlapped": pulses.overlapped, "echo": clutter}
        self._outcomes.update({name: int(flags.sum()) for name, flags in counts.items()})
        rows, likeness = np.flatnonzero(~clutter), _likeness(table, slice(None))
        if self._open:
            others = np.array([each.likeness for each in self._open]).T
            fields = np.array([each.field for each in self._open])
            chosen = self._match(likeness[:, rows], pulses.fields[rows], others, fields)
            for number in set(chosen.tolist()) - {-1}:
                self._open[number].add(frames, table, pulses.fields, rows[chosen == number])
            rows = rows[chosen < 0]
        dirt = table.noise_share + table.spoilt
        while len(rows):
            seed = rows[dirt[rows].argmin(), None]
            own = likeness[:, rows], pulses.fields[rows], likeness[:, seed], pulses.fields[seed]
            same = (self._match(*own) == 0) | (rows == seed)
            self._open.append(_Open())
            self._open[-1].add(frames, table, pulses.fields, rows[same])
            rows = rows[~same]
        crowded = len(self._open) > _MOST_OPEN
        return ended + self._close(
            [
                last - each.newest.time > GAP_S
                or abs(each.newest.time - each.first_time) >= LONGEST_SWEEP_S
                or each.pulses >= _MOST_PULSES
                or (crowded and (each.pulses == 1 or number >= _MOST_OPEN))
                for number, each in enumerate(self._open)
            ]
        )

    def close(self, arrived_before_s: float) -> list[Sweep]:
        """End those that have had no pulse since then, for when no later pulse comes to do it."""
        return self._close([each.newest.arrived_s < arrived_before_s for each in self._open])

    def _tabled(self, frames: Sequence[Reception], pulses: Pulses) -> _Table:
        time, tuning_hz, rate_hz = np.array(
            [(frame.time, frame.frequency_hz, frame.sample_rate_hz or 0.0) for frame in frames]
        ).T
        unknown = np.isnan(pulses.turns)
        error_turns = np.where(unknown, 0.5, _CARRIER_ERROR_TURNS / pulses.width_samples)
        table = _Table(
            time,
            tuning_hz + rate_hz * np.where(unknown, 0, pulses.turns),
            _SAME_CARRIER_HZ / 2 + rate_hz * error_turns,
            pulses.width_samples,
            pulses.level_db,
            pulses.noise_share,
            # Distortion counts against a pulse, and must not make a loud one seem ideal.
            np.abs(np.log(pulses.hiss_share / _IDEAL_NOISE_SHARE))
            + np.log(np.maximum(pulses.noise_share / pulses.hiss_share, 1)),
            pulses.clipped | pulses.overlapped,
            pulses.shaped,
            np.array([frame.named and hash(frame.source) % 2**52 + 1 for frame in frames], int),
            np.full(len(frames), np.inf),
        )
        every = _Table.joined([self._before, table]) if self._before else table
        self._before = every[np.abs(time[-1] - every.time) < _ECHO_S][-SLICE_PULSES:]
        reach_db = every.level_db - np.where(every.spoilt, _SPOILT_ECHO_DB, _ECHO_DB)
        loud = np.flatnonzero((reach_db > table.level_db.min()) & (every.shaped | every.spoilt))
        # Only the few pulses that follow a loud one closely are paired with it.
        starts, stops = (time.searchsorted(every.time[loud] + s, "right") for s in (0, _ECHO_S))
        counts = stops - starts
        cause = loud.repeat(counts)
        echo = np.arange(len(cause)) + (stops - counts.cumsum()).repeat(counts)
        apart_hz = np.abs(every.carrier_hz[cause] - table.carrier_hz[echo])
        could = apart_hz < every.slack_hz[cause] + table.slack_hz[echo]
        if self._aperture.magnitudes:
            could &= _alike(every.width_samples[cause], table.width_samples[echo], *_SAME_WIDTH)
        could &= reach_db[cause] > table.level_db[echo]
        np.minimum.at(table.behind_s, echo[could], (time[echo] - every.time[cause])[could])
        return table

    def _match(
        self, likeness: Floats, fields: Complexes, others: Floats, other_fields: Complexes
    ) -> Integers:
        """For each pulse, which of the others it is most like, or -1."""
        carrier_hz, slack_hz, width, spoilt, sender, noise, level_db = zip(
            likeness[:, :, None], others, strict=True
        )
        named = sender[0] > 0
        near = np.abs(np.subtract(*carrier_hz)) < np.add(*slack_hz)
        rows, columns = np.nonzero(np.equal(*sender) & (near | named))

        def paired(values: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
            return values[0][rows, 0], values[1][columns]

        coherence = self._aperture.likeness(fields[rows], other_fields[columns])
        coherence = coherence / np.prod(1 - np.array(paired(noise)), axis=0)
        slack = _SAME_WIDTH_OF_MAGNITUDES if self._aperture.magnitudes else _SAME_WIDTH
        alike = _alike(*paired(width), *slack)
        same = _SAME_COHERENCE if self._aperture.whole else _SAME_PLAIN_COHERENCE
        least = np.where(np.add(*paired(spoilt)), _SPOILT_COHERENCE, same + ~alike)
        if not self._aperture.whole:  # any two fields may be as alike as a spoilt one need be
            close = np.abs(np.subtract(*paired(level_db))) < _SPOILT_REACH_DB
            least += np.not_equal(*paired(spoilt)) & ~(alike & close)
        apart = np.abs(np.subtract(*paired(carrier_hz))) / np.add(*paired(slack_hz))
        scores = np.full(near.shape, -np.inf)
        scores[rows, columns] = np.where(coherence > least, coherence - apart / 20, -np.inf)
        return np.where(np.isfinite(scores.max(axis=1)), scores.argmax(axis=1), -1)

    def _close(self, ending: list[bool]) -> list[Sweep]:
        ended = [each for each, ends in zip(self._open, ending, strict=True) if ends]
        self._open = [each for each, ends in zip(self._open, ending, strict=True) if not ends]
        sweeps = []
        for each in ended:
            clean = ~each.column("spoilt").astype(bool)
            echo = _is_echo(each.column("behind_s"))
            self._outcomes["echo" if echo else "sorted"] += int(clean.sum())
            if not echo and (each.speakers or each.pulses > 2):
                sweeps.append(self._summed_up(each, clean if clean.any() else ~clean))
        return sorted(sweeps, key=lambda sweep: sweep.time)

    def _summed_up(self, each: _Open, clean: Flags) -> Sweep:
        time, level_db = each.column("time"), each.column("level_db")
        carriers_hz, slack_hz = each.column("carrier_hz")[clean], each.column("slack_hz")[clean]
        error_hz = float(slack_hz.min() - _SAME_CARRIER_HZ / 2)
        mode = Mode(
            _middle(carriers_hz),
            error_hz,
            _middle(each.column("width_samples")[clean]),
            *_interval_s(time),
        )
        pulsed = bool(each.column("shaped").mean() > 0.5) or not each.speakers
        speakers, sighting = _speakers(each, mode, pulsed=pulsed), None
        if speakers:
            if pulsed and clean[level_db.argmax()]:
                short = mode.width_samples <= _LONGEST_MAGNETRON_S * (
                    each.newest.sample_rate_hz or 0
                )
                speakers[0] = speakers[0]._replace(peak_db=float(level_db.max()), magnetron=short)
            _, _, field, noise_share = each.speakers[0]
            best = speakers[0].without_samples()
            sighting = Sighting(self._aperture, best, field.astype(complex), noise_share)
        peak = time[level_db > level_db.max() - _PEAK_DB]
        return Sweep(
            each.newest.source if each.newest.named else None,
            mode,
            float(peak[0] + (peak - peak[0]).mean()),
            float(level_db.max()),
            float(np.ptp(peak)),
            each.pulses,
            float(np.ptp(time)),
            pulsed,
            each.newest.without_samples(),
            speakers,
            sighting,
            tuple(peak[-_KEPT_TIMES:].tolist()),
        )


def _alike(widths: Floats, others: Floats, slack_samples: float, slack_share: float) -> Flags:
    return np.abs(widths - others) < slack_samples + slack_share * np.maximum(widths, others)


def _speakers(each: _Open, mode: Mode, *, pulsed: bool) -> list[Reception]:
    speakers, certainty, room_bytes = [], 0.0, _SPEAKER_BYTES
    for _, frame, _, noise_share in each.speakers:
        if certainty < 1 / _CLEAN_NOISE_SHARE and room_bytes > 0:
            samples = _loudest_part(frame.samples)
            frame = frame._replace(samples=samples, pulsed=pulsed)
            speakers.append(frame._replace(frequency_hz=mode.carrier_hz, from_sweep=True))
            certainty, room_bytes = certainty + 1 / noise_share, room_bytes - samples.nbytes
    return speakers


def _loudest_part(samples: Complexes) -> Complexes:
    rows = _SPEAKER_BYTES // samples[0].nbytes
    if len(samples) <= rows:
        return samples
    energy = np.append(0, power(samples).sum(axis=1, dtype=float).cumsum())
    start = int((energy[rows:] - energy[:-rows]).argmax())
    return samples[start : start + rows].copy()


def _middle(values: Floats) -> float:
    """NumPy's median takes ten times as long for so few."""
    return float(np.sort(values)[len(values) // 2])


def _is_echo(behind_s: Floats) -> bool:
    """Another radar's pulses drift past the loud ones. Echoes keep their distance."""
    return math.isfinite(_middle(behind_s)) and (len(behind_s) < 3 or _is_locked(behind_s))


def _is_locked(delays_s: Floats) -> bool:
    return bool(np.mean(np.abs(delays_s - _middle(delays_s)) < _LOCK_S) > _LOCKED_SHARE)


def _interval_s(time: Floats) -> tuple[float, float]:
    """The mean time from pulse to pulse, with its error. Gaps of lost pulses are skipped."""
    steps_s = np.diff(time)
    steps_s = steps_s[steps_s > 0]
    if len(steps_s) < 3:
        return math.nan, math.inf
    steps_s = steps_s[np.abs(steps_s / _middle(steps_s) - 1) < 0.45]
    if len(steps_s) < 3:
        return math.nan, math.inf
    return float(steps_s.mean()), float(steps_s.std() / math.sqrt(len(steps_s) - 2))
