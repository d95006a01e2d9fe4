"""`invert` and `replay`, when no estimator and no settings are given."""

import json
from dataclasses import replace

import numpy as np
import pytest

from ductwatch.adapters.storage.recording import write_recording
from ductwatch.daemon.config.settings import Settings
from ductwatch.daemon.offline.invert import invert_frames
from ductwatch.solver.refined.atlas import AtlasSpec
from ductwatch.solver.refined.refiner import ImmediateSearches
from ductwatch.solver.refined.screen import ArrayAtlas
from ductwatch.solver.refined.tuning import Tuning
from tests.daemon.process import ductwatch
from tests.scenarios.days import DAYS, S_BAND_HZ, X_BAND_HZ, on
from tests.scenarios.default_estimator import BANDS_HZ, assert_refined, build_atlases, simulator
from tests.scenarios.sailing import atlases

AIRS = ("paper", "trade wind", "low layer")
X_BAND_PATIENCE = pytest.mark.timeout(900)  # whichever test comes first builds the atlas


class Watched(ImmediateSearches):
    """Keeps the last search, and what it found."""

    def start(self, make):
        self.asked = make()
        super().start(lambda: self.asked)

    def take(self):
        if found := super().take():
            self.found = found
        return found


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
def test_a_look_at_9_ghz_counts_for_under_half():
    """Its field has 20 directions against 8 at 3 GHz, so the model errs in more ways.

    This reads the search itself, since in an update the scatter between searches hides it.
    """
    searches, frames = Watched(), simulator(DAYS["paper"], X_BAND_HZ).frames(5)
    invert_frames(frames, Settings(), atlases(), searches=searches)
    look = searches.asked.evidence.terms[0].observation
    untempered = Tuning(rank_tempering_power=0)
    whole_look = replace(look, band=replace(look.band, tuning=untempered))
    ensemble = searches.found.ensemble
    ensemble.bands[whole_look.band] = ensemble.bands[look.band]
    fit, whole_fit = (each.weigh(ensemble).log_likelihood for each in (look, whole_look))
    in_search = np.std(fit) / np.std(whole_fit)

    spec, heights_m = AtlasSpec(look.band.paths, fine=False), np.array(look.band.heights_m)
    entries, heard = atlases().entries(spec), (look.fields, look.lean_priors, look.noise_share)
    tempered, whole = (ArrayAtlas(spec, entries, heights_m, t) for t in (Tuning(), untempered))
    fit, whole_fit = (atlas.screen(*heard, slice(500)) for atlas in (tempered, whole))
    in_atlas = np.std(fit) / np.std(whole_fit)
    assert 0.33 < in_search < 0.5
    assert in_atlas == pytest.approx(in_search, rel=0.01)
