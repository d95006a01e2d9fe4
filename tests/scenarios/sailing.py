"""Drives the daemon's own pipeline through a simulated voyage, on the voyage's clock."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ductwatch.adapters.simulator import Simulator
from ductwatch.adapters.storage.atlas_store import AtlasStore
from ductwatch.daemon.config.settings import Settings
from ductwatch.daemon.pipeline import Pipeline
from ductwatch.solver.experiments.paper import SCORED_HEIGHTS_M, rnl2
from ductwatch.solver.refined.refiner import ImmediateSampling
from tests.scenarios.days import DAYS, sure_and_wrong, top_miss

# RNL2 counts the level of M, which only the paper's air ties to the sea's. In real air a surface
# layer can shift the whole profile unseen, so a test of that error says whose air it is.
PAPERS_AIR = {"kinds": ("trilinear",)}
GOOD_ENOUGH_RNL2 = 0.1  # what the manual asks of an installation


@cache
def atlases():
    return AtlasStore(wait=True)


def hasty():
    """A sampler of a few airs, for tests of many updates that do not judge accuracy."""
    return ImmediateSampling(effort=0.01)


def error_of(update, profile):
    """RNL2 as the paper prints it. No answer scores as a random guess."""
    if update["status"] != "ok":
        return 1.0
    table = update["profile"]
    estimate = np.interp(SCORED_HEIGHTS_M, table["height_m"], table["m_units"])
    return float(rnl2(estimate, profile(SCORED_HEIGHTS_M)).squared)


@dataclass
class Log:
    simulator: Simulator
    entries: list  # (seconds, update)

    def between(self, start_s, stop_s=np.inf):
        updates = [update for at_s, update in self.entries if start_s <= at_s < stop_s]
        assert updates
        return updates

    def with_truth(self, start_s, stop_s=np.inf):
        times_s = [at_s for at_s, _ in self.entries if start_s <= at_s < stop_s]
        airs = map(self.simulator.air, times_s)
        return list(zip(self.between(start_s, stop_s), airs, strict=True))

    def worst_error(self, start_s, stop_s=np.inf):
        return max(error_of(u, air.profile) for u, air in self.with_truth(start_s, stop_s))

    def assert_right(self, day, start_s, paper_rnl2=GOOD_ENOUGH_RNL2):
        """From then on there is an answer, it is never sure and wrong, and it is mostly near.

        In the paper's ducts every answer must be near, and on the day "paper" within `paper_rnl2`.
        """
        pairs = self.with_truth(start_s)
        assert {update["status"] for update, _ in pairs} == {"ok"}
        assert not any(sure_and_wrong(*pair) for pair in pairs)
        assert np.median([top_miss(*pair) for pair in pairs]) <= day.top_share
        if day.air.ideal and day.air.kind == "trilinear":
            limit = paper_rnl2 if day is DAYS["paper"] else GOOD_ENOUGH_RNL2
            assert self.worst_error(start_s) < limit

    @property
    def last(self):
        return self.entries[-1][1]


def sail(scenario, until_s, *, seed=0, every_s=2.5, without=(), **settings):
    """One update at the end of each `every_s`, from all the frames that came before.

    The frames are stripped of the fields named in `without`.
    """
    simulator, now_s = Simulator(scenario, seed), 0.0
    pipeline = Pipeline(Settings(**settings), atlases(), clock=lambda: now_s)
    entries = []
    for now_s in np.arange(every_s, until_s + every_s / 2, every_s).tolist():
        for frame in simulator.frames(now_s):
            frame = replace(frame, **dict.fromkeys(without)) if without else frame
            pipeline.add(frame, simulator.elapsed_s(frame.time))
        entries.append((now_s - 1e-6, pipeline.update()))
    return Log(simulator, entries)


def sail_on(day, until_s, settings=None, every_s=2.5, **changes):
    """A voyage in the day's air, with its seed. `changes` set fields of the scenario."""
    return sail(day.scenario(**changes), until_s, seed=day.seed, every_s=every_s, **settings or {})


def faults_of(update):
    return {fault["element"]: fault["fault"] for fault in update["array"]["faults"]}


def set_aside(update):
    return {source["name"] for source in update["sources"] if source["state"] == "set_aside"}
