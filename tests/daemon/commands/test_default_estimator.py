"""`invert` and `replay`, when no estimator and no settings are given."""

import json

import numpy as np
import pytest

from ductwatch.adapters.simulator import Simulator
from ductwatch.adapters.storage.atlas_store import AtlasStore
from ductwatch.adapters.storage.recording import write_recording
from ductwatch.daemon.config.settings import Settings
from ductwatch.daemon.offline.invert import invert_frames
from ductwatch.solver.experiments.real_sea import radar_table_db
from ductwatch.solver.refined.refiner import ImmediateSampling
from ductwatch.solver.refined.tuning import Tuning
from tests.daemon.process import ductwatch
from tests.scenarios.days import DAYS, S_BAND_HZ, X_BAND_HZ, on
from tests.scenarios.default_estimator import BANDS_HZ, assert_refined, build_atlases, simulator

AIRS = ("paper", "trade wind", "low layer")
X_BAND_PATIENCE = pytest.mark.timeout(900)  # whichever test comes first builds the atlas


def printed(command, folder, day, *bands_hz, flags=()):
    """The last update for one frame from each source."""
    build_atlases(*bands_hz)
    (folder / "sea.frames").unlink(missing_ok=True)
    write_recording(folder / "sea.frames", simulator(day, *bands_hz, interval_s=2.5).frames(2.5))
    done = ductwatch(command, folder / "sea.frames", "--json", "--draws", 19, *flags)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1])


@on(*AIRS)
@pytest.mark.parametrize("command", ["invert", "replay"])
def test_it_prints_a_refined_update_near_the_truth(tmp_path, command, day):
    assert_refined(printed(command, tmp_path, day, S_BAND_HZ), day)


@pytest.mark.parametrize("command", ["invert", "replay"])
def test_a_recording_with_no_weather_is_told_nothing_of_it(tmp_path, command):
    update = printed(command, tmp_path, DAYS["paper"], S_BAND_HZ)
    assert (update["weather"], update["warnings"], update["evidence"]) == (None, [], ["array"])


@pytest.mark.slow
@X_BAND_PATIENCE
@on(*AIRS)
@pytest.mark.parametrize("bands", BANDS_HZ)
def test_invert_does_so_above_3_ghz(tmp_path, bands, day):
    assert_refined(printed("invert", tmp_path, day, *BANDS_HZ[bands]), day)


@pytest.mark.slow
@X_BAND_PATIENCE
def test_replay_does_so_above_3_ghz(tmp_path):
    day = DAYS["trade wind"]
    assert_refined(printed("replay", tmp_path, day, X_BAND_HZ), day)


@pytest.mark.slow
@X_BAND_PATIENCE
def test_the_draws_at_9_ghz_are_widened_for_the_models_greater_error():
    """The field has 20 directions there against 8, so a look counts for (8 / 20) ** 0.9.

    That should widen the draws by half. One day's draws are too few to show it. The air's
    change along the path would hide it, and so would the odd layer too high to be heard. With
    more sources, or in the paper's ducts, so few airs carry the draws that their spread is chance.
    """
    days = [DAYS[name] for name in ("evaporation", "trade wind", "ocean")]

    def spreads_db(**changes):
        tuning = Tuning(duct_change_share=0, layer_change_share=0, **changes)
        atlases = AtlasStore(wait=True, tuning=tuning)
        for day in days:
            scenario = day.scenario(sources=day.sources(3, frequency_hz=X_BAND_HZ))
            frames = Simulator(scenario, day.seed).frames(5)
            sampling = ImmediateSampling(effort=0.5)
            update = invert_frames(frames, Settings(draws=41), atlases, sampling=sampling)
            profile = update["profile"]
            heights_m, waves_m = profile["height_m"], day.air.wave_rms_m
            tables = [radar_table_db(heights_m, draw, waves_m) for draw in profile["draws"]]
            yield np.ptp(np.percentile(tables, [20, 80], axis=0), axis=0).mean()

    ratios = np.divide([*spreads_db()], [*spreads_db(rank_tempering_power=0)])
    assert 1.15 < np.median(ratios) < 2.2


@pytest.mark.parametrize("command", ["invert", "replay"])
def test_the_seed_and_the_effort_reach_the_sampler(tmp_path, command):
    first, again, other, longer = (
        printed(command, tmp_path, DAYS["paper"], S_BAND_HZ, flags=["--seed", s, "--effort", e])
        for s, e in ((1, 0.05), (1, 0.05), (2, 0.05), (1, 0.5))
    )
    assert first["duct"] == again["duct"] != other["duct"]
    assert longer["effective_airs"] > 2 * first["effective_airs"]


@pytest.mark.parametrize("flags", ["--effort 0", "--effort nan", "--effort 1e9", "--seed -1"])
def test_an_impossible_seed_or_effort_is_named(flags):
    done = ductwatch("invert", "any.frames", *flags.split())
    assert (done.returncode, flags.split()[0] in done.stderr) == (2, True)
