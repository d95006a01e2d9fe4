"""Sorts the simulator's pulses with no estimate of the air, and scores that against the truth."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from ductwatch.adapters.simulator import Shade, Simulator
from ductwatch.daemon.pipeline.pipeline import reception
from ductwatch.solver.estimation.bands import Band, Options, ReceivingArray
from ductwatch.solver.estimation.sorting import Sorter
from tests.scenarios.days import MAST
from tests.solver.radars.signals import TUNING_HZ

FLAWS = {"phase_error_deg": 20, "place_error_m": 0.01, "bend_m": 0.05, "echo_db": -15}
ARRAYS = {
    "good": MAST,
    "five flaws": replace(MAST, **FLAWS, shades=(Shade(90, 270, 13, 10),)),
    "three groups": replace(MAST, phase_groups=tuple(n // 10 for n in range(30))),
    "pairs": replace(MAST, phase_groups=tuple(n // 2 for n in range(30))),
    "no groups": replace(MAST, phase_groups=tuple(range(30))),
    "magnitudes": replace(MAST, magnitudes=True),
    "panel": replace(MAST, heights_m=tuple(np.linspace(18, 20, 16).tolist())),
    "four": replace(MAST, heights_m=(7.0, 13.0, 21.0, 31.0)),
    "four magnitudes": replace(MAST, heights_m=(7.0, 13.0, 21.0, 31.0), magnitudes=True),
    "two": replace(MAST, heights_m=(13.0, 31.0)),
    "two close": replace(MAST, heights_m=(19.0, 20.0)),
}


def band_of(array, frequency_hz=TUNING_HZ):
    heights_m = np.array(array.heights_m)
    heard = ReceivingArray(heights_m, 0.0, array.phase_groups, magnitudes=array.magnitudes)
    return Band(heard, frequency_hz, Options())


@dataclass
class Recording:
    simulator: Simulator
    frames: list  # without their names
    senders: dict  # by the frames' times

    @classmethod
    def of(cls, scenario, until_s, seed=0):
        vessels = [
            replace(v, radar=v.radar and replace(v.radar, named=True)) for v in scenario.vessels
        ]
        simulator = Simulator(replace(scenario, vessels=vessels), seed)
        frames = list(simulator.frames(until_s))
        senders = {frame.time: frame.source for frame in frames}
        return cls(simulator, [replace(frame, source=None) for frame in frames], senders)

    def with_signs(self, roll, pitch, until_s=math.inf):
        def signed(frame):
            if self.simulator.elapsed_s(frame.time) > until_s:
                return frame
            return replace(frame, roll_deg=roll * frame.roll_deg, pitch_deg=pitch * frame.pitch_deg)

        return replace(self, frames=[signed(frame) for frame in self.frames])


class Hearing:
    """What the sorter made of a recording, second by second."""

    def __init__(self, recording):
        self.recording, simulator = recording, recording.simulator
        band = band_of(simulator.scenario.array, simulator.scenario.digitiser.frequency_hz)
        sorter = Sorter(15e3, Counter())
        self.roster, self.released, self.names, self.verdicts = sorter.roster, [], set(), []
        self.bearings = []  # (name, time, bearing)
        for now_s, own in groupby(recording.frames, lambda f: int(simulator.elapsed_s(f.time))):
            pairs = [(reception(frame, now_s), frame.targets) for frame in own]
            plots = [pair for pair in pairs if pair[1] is not None]
            release = sorter.sort({band: [frame for frame, _ in pairs]}, plots, now_s)
            self.released += release.frames.get(band, [])
            self.verdicts.append(self.roster.mirror.wrong)
            for entry in self.roster.entries.values():
                self.names.add(entry.key[0])
                if bearing := entry.bearing(self.roster.now):
                    self.bearings.append((entry.key[0], self.roster.now.time, bearing))
        self._senders = defaultdict(Counter)
        for frame in self.released:
            self._senders[frame.source][recording.senders[frame.time]] += 1
        self.owners = {name: own.most_common(1)[0][0] for name, own in self._senders.items()}

    @property
    def mixed(self):
        """The frames that went on under another radar's name."""
        return sum(own.total() - max(own.values()) for own in self._senders.values())

    def _truth(self, name, time):
        simulator = self.recording.simulator
        return simulator.sightings(simulator.elapsed_s(time))[name]

    def misses_deg(self):
        """(2, bearings): of each that was shown, and the error that an update would state."""
        rows = [
            (
                abs(math.remainder(b.from_bow_deg - self._truth(self.owners[name], time)[0], 360)),
                math.hypot(b.error_deg, 0.5),
            )
            for name, time, b in self.bearings
            if self.owners.get(name)
        ]
        return np.reshape(rows, (-1, 2)).T

    def ranges_right(self):
        """For each frame that went on with a range."""
        return [
            abs(frame.range_m - self._truth(self.recording.senders[frame.time], frame.time)[1])
            < 500
            for frame in self.released
            if frame.range_m
        ]
