"""Drives the daemon's own pipeline through a simulated voyage, on the voyage's clock."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ductwatch.adapters.simulator import Simulator
from ductwatch.adapters.storage.atlas_store import AtlasStore
from ductwatch.daemon.config.settings import Settings
from ductwatch.daemon.pipeline import Pipeline
from ductwatch.solver.experiments.paper import SCORED_HEIGHTS_M, rnl2
from ductwatch.solver.refined.refiner import ImmediateSearches

# RNL2 counts the level of M, which only the paper's air ties to the sea's. In real air a surface
# layer can shift the whole profile unseen, so a test of that error says whose air it is.
PAPERS_AIR = {"kinds": ("trilinear",)}


@cache
def atlases():
    return AtlasStore(wait=True)


class Hasty(ImmediateSearches):
    """Searches of a few airs, for tests of many updates that do not judge accuracy."""

    def start(self, make):
        super().start(lambda: replace(make(), effort=0.003))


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

    def worst_error(self, start_s, stop_s=np.inf):
        return max(
            error_of(update, self.simulator.air(at_s).profile)
            for at_s, update in self.entries
            if start_s <= at_s < stop_s
        )

    @property
    def last(self):
        return self.entries[-1][1]


def sail(scenario, until_s, *, seed=0, every_s=2.5, **settings):
    """One update at the end of each `every_s`, from all the frames that came before."""
    simulator, now_s = Simulator(scenario, seed), 0.0
    pipeline = Pipeline(Settings(**settings), atlases(), clock=lambda: now_s)
    entries = []
    for now_s in np.arange(every_s, until_s + every_s / 2, every_s).tolist():
        for frame in simulator.frames(now_s):
            pipeline.add(frame, simulator.elapsed_s(frame.time))
        entries.append((now_s - 1e-6, pipeline.update()))
    return Log(simulator, entries)


def faults_of(update):
    return {fault["element"]: fault["fault"] for fault in update["array"]["faults"]}


def set_aside(update):
    return {source["name"] for source in update["sources"] if source["state"] == "set_aside"}
