"""`invert` and `replay`, when no estimator and no settings are given."""

import json

import numpy as np
import pytest

from ductwatch.adapters.storage.atlas_store import AtlasStore
from ductwatch.adapters.storage.recording import write_recording
from ductwatch.daemon.config.settings import Settings
from ductwatch.daemon.offline.invert import invert_frames
from ductwatch.solver.refined.tuning import Tuning
from tests.daemon.process import ductwatch
from tests.scenarios.days import DAYS, S_BAND_HZ, X_BAND_HZ, on, radar_tables_db
from tests.scenarios.default_estimator import BANDS_HZ, assert_refined, build_atlases, simulator

AIRS = ("paper", "trade wind", "low layer")


def printed(command, folder, day, *bands_hz):
    """The last update for one frame from each source."""
    build_atlases(*bands_hz)
    # Within 2.5 s, so that `replay` starts only two searches.
    write_recording(folder / "sea.frames", simulator(day, *bands_hz, interval_s=2.5).frames(2.5))
    done = ductwatch(command, folder / "sea.frames", "--json", "--draws", 19)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1])


@on(*AIRS)
@pytest.mark.parametrize("command", ["invert", "replay"])
def test_it_prints_a_refined_update_near_the_truth(tmp_path, command, day):
    assert_refined(printed(command, tmp_path, day, S_BAND_HZ), day)


@pytest.mark.slow
@on(*AIRS)
@pytest.mark.parametrize("bands", BANDS_HZ)
def test_invert_does_so_above_3_ghz(tmp_path, bands, day):
    assert_refined(printed("invert", tmp_path, day, *BANDS_HZ[bands]), day)


@pytest.mark.slow
def test_replay_does_so_above_3_ghz(tmp_path):
    assert_refined(printed("replay", tmp_path, DAYS["ocean"], X_BAND_HZ), DAYS["ocean"])


@pytest.mark.slow
def test_the_draws_at_9_ghz_are_widened_for_the_models_greater_error():
    """The field has 20 directions there against 8, so a look counts for (8 / 20) ** 0.9.

    That should widen the draws by half. One day's draws are too few to show it.
    """
    days = [DAYS[name] for name in ("paper", "high", "evaporation", "trade wind", "ocean")]

    def spreads_db(tuning):
        atlases = AtlasStore(wait=True, tuning=tuning)
        for day in days:
            update = invert_frames(simulator(day, X_BAND_HZ).frames(5), Settings(draws=9), atlases)
            yield np.std(radar_tables_db(update, day.air)[0], axis=0).mean()

    ratios = np.divide([*spreads_db(Tuning())], [*spreads_db(Tuning(rank_tempering_power=0))])
    assert 1.15 < np.median(ratios) < 2.2
