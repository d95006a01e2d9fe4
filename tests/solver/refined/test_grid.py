"""The grid that an air is solved on must not move its score, or the odds of a layer would."""

from contextlib import contextmanager
from functools import cache

import numpy as np
import pytest

from ductwatch.daemon.config.settings import Settings
from ductwatch.daemon.offline.evaluate_sea import SEA_EXPERIMENTS, seeded_case
from ductwatch.daemon.offline.invert import invert_frames
from ductwatch.solver.physics import airy_height_m
from ductwatch.solver.refined import fields
from ductwatch.solver.refined.ensemble import Ensemble
from ductwatch.solver.refined.prior import LAYER, TOP, AirFamily, Airs
from ductwatch.solver.refined.refiner import ImmediateSampling
from tests.scenarios.days import S_BAND_HZ, X_BAND_HZ
from tests.scenarios.sailing import atlases

MOST_NATS = 0.3
WITH_SOME_DRAWS = pytest.mark.xfail(
    reason="one likely air moves by 0.37 nats, where rounding has it drawn",
    raises=AssertionError,
    strict=False,
)
CASES = [(name, n) for name in ("ocean-bare", "ocean", "layered-bare", "layered") for n in range(3)]


class Kept(ImmediateSampling):
    def take(self):
        if summary := super().take():
            self.posterior = summary.posterior
        return summary


@cache
def likely_airs(name, number):
    """In one of the simulator's cases; and its evidence."""
    frames = seeded_case(SEA_EXPERIMENTS[name], 7, number, (S_BAND_HZ, X_BAND_HZ))[1]
    invert_frames(frames, Settings(), atlases(), sampling=(sampling := Kept(effort=0.1)))
    return sampling.posterior.airs[sampling.posterior.draws(9)], sampling.posterior.evidence


def scores(airs, evidence):
    return evidence.log_likelihood(Ensemble.of(airs, evidence.prior.paper, evidence.bands))


@contextmanager
def regridded(higher_m, finer):
    usual = fields._sizes

    def sizes(paths, table):
        clear_m, terms = usual(paths, table)
        lid_m = clear_m + 11 * airy_height_m(paths.frequency_hz)
        return clear_m + higher_m, np.ceil(terms * finer * (1 + higher_m / lid_m)).astype(int)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fields, "_sizes", sizes)
        yield


@pytest.mark.parametrize(
    ("name", "number"),
    [
        *CASES,
        pytest.param("ocean-both", 0, marks=[pytest.mark.slow, WITH_SOME_DRAWS]),
        ("layered", 4),  # a strong duct over a calm sea, whose steep waves need the most sines
        *(pytest.param("layered-both", n, marks=pytest.mark.slow) for n in (0, 4)),
    ],
)
def test_one_air_scores_the_same_on_any_grid(name, number):
    airs, evidence = likely_airs(name, number)
    usual = scores(airs, evidence)
    for higher_m, finer in (10, 1), (40, 1), (120, 1), (400, 1), (0, 1.5), (60, 1.2):
        with regridded(higher_m, finer):
            assert scores(airs, evidence) == pytest.approx(usual, abs=MOST_NATS)


@pytest.mark.parametrize(("name", "number"), CASES[:6])
def test_a_layer_whose_waves_land_beyond_the_sources_can_be_left_out(monkeypatch, name, number):
    airs, evidence = likely_airs(name, number)
    latent, rng = np.tile(airs.latent, (6, 1)), np.random.default_rng(number)
    latent[:, LAYER] = rng.standard_normal(latent[:, LAYER].shape)
    latent[:, TOP] = rng.uniform(0.5, 2.5, len(latent))
    layered = Airs(np.full(len(latent), AirFamily.LAYERED), latent)
    spared = scores(layered, evidence)
    monkeypatch.setattr(fields, "_LANDING_MARGIN", np.inf)
    whole = scores(layered, evidence)
    assert np.mean(spared != whole) > 0.2
    assert np.percentile(abs(spared - whole), 95) < MOST_NATS
