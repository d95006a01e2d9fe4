from itertools import groupby
from pathlib import Path

import numpy as np
import pytest

from ductwatch.adapters.simulator import Instruments, Scenario, Simulator, day_at_sea, radars
from ductwatch.daemon.config.settings import Settings
from ductwatch.daemon.offline.files import SkippedFrames
from ductwatch.daemon.offline.replay import Replay
from tests.scenarios.days import AIDED, MAST
from tests.scenarios.sailing import atlases

pytestmark = pytest.mark.slow


@pytest.mark.timeout(900)
def test_a_replayed_day_is_followed_without_flicker():
    """Each minute stands for half an hour, so the air moves far faster than real air does."""
    day_s = 48 * 60
    sources = radars(seed=1, interval_s=12.0, **AIDED)
    weather = day_at_sea(day_s, step_s=60)
    simulator = Simulator(Scenario(weather, sources, MAST, instruments=Instruments("frames")))
    frames = simulator.frames(day_s)
    updates = [
        u
        for u in Replay(Settings(), atlases(), SkippedFrames([Path("day")])).updates(frames)
        if u["duct"]
    ]
    kinds = [kind for kind, _ in groupby(update["duct"]["kind"] for update in updates)]
    assert kinds == ["evaporation", "trilinear", "evaporation"]
    tops_m = {}
    for update in updates:
        air = simulator.air(simulator.elapsed_s(update["time"]))
        if air.kind == update["duct"]["kind"] == "trilinear":
            tops_m[air] = update["duct"]["top_m"]
    assert len(tops_m) >= 16
    assert np.median([abs(top_m / air.top_m - 1) for air, top_m in tops_m.items()]) < 0.2
