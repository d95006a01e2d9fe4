"""Ships that pass plain antennas, and the pipeline that hears them."""

from dataclasses import replace
from functools import cache

import numpy as np

from ductwatch.adapters import simulator as sim
from ductwatch.daemon.config.settings import Settings
from ductwatch.daemon.offline.invert import invert_frames
from ductwatch.daemon.pipeline import Pipeline
from ductwatch.solver.refined.refiner import ImmediateSampling
from tests.scenarios.days import DAYS, S_BAND_HZ
from tests.scenarios.sailing import atlases

DUCTED, UNDUCTED = DAYS["plain layer"].air, DAYS["plain sea"].air
FIVE = sim.Antennas(floor_dbm=-100.0)


def passing(weather=DUCTED, antennas=FIVE, count=6, seed=1, **changes):
    vessels = sim.traffic(count, seed, carrier_hz=S_BAND_HZ)
    return replace(sim.Scenario(weather, [], vessels=vessels, antennas=antennas), **changes)


@cache
def heard(weather=DUCTED, antennas=FIVE, until_s=1200.0):
    return tuple(sim.Simulator(passing(weather, antennas)).levels(until_s))


def inverted(messages, effort=0.15, **settings):
    sampling = ImmediateSampling(effort=effort)
    return invert_frames(messages, Settings(draws=9, **settings), atlases(), sampling=sampling)


class Watch:
    """The live pipeline on the levels' own clock."""

    def __init__(self, **settings):
        self.now_s, self.updates = 0.0, []
        self.pipeline = Pipeline(
            Settings(**settings),
            atlases(),
            clock=lambda: self.now_s,
            sampling=ImmediateSampling(effort=0.02),
        )

    def hear(self, levels, start_time=sim.Scenario.start_time):
        """One update for each round of levels. It returns the last."""
        times = np.array([level.time for level in levels])
        for time in np.unique(times).tolist():
            self.now_s = time - start_time
            for row in np.flatnonzero(times == time):
                self.pipeline.add_level(levels[row], self.now_s)
            self.updates.append(self.pipeline.update())
        return self.updates[-1]

    def wait(self, passed_s):
        self.now_s += passed_s
        return self.pipeline.update()


def whys(update):
    """Of the sources that are set aside."""
    return {each["name"]: each["why"] for each in update["sources"] if each["why"]}
