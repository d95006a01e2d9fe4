import math
from functools import cache

import numpy as np
import pytest

from ductwatch.adapters.storage.atlas_store import AtlasStore
from ductwatch.solver.estimation.bands import Band, Options, ReceivingArray
from ductwatch.solver.estimation.estimator import (
    DuctEstimator,
    Tracking,
    atlas_in_memory,
    estimate_duct,
)
from ductwatch.solver.estimation.sources import TrackedSource, correct_frames
from ductwatch.solver.looks.reception import Reception
from ductwatch.solver.profiles import Evaporation, Trilinear
from ductwatch.solver.propagation.parabolic import Antenna, propagate, uniform
from tests.solver.looks.waves import HEIGHTS_M, leaning, samples_of, white

PLACES = [(38e3, 9.0), (45e3, 14.0), (50e3, 19.0), (57e3, 23.0), (66e3, 28.0)]
DUCT, OTHER_DUCT = (12, 14, 28), (26, 10, 48)
ALG2 = Options("alg2")


@cache
def stored_atlas(request):
    """The one that other tests share, which saves building it."""
    return AtlasStore(wait=True).get([request])[request]


@cache
def fields_in(*duct):
    profile = (Trilinear() if len(duct) == 3 else Evaporation()).profile(*duct)
    antennas, ranges_m = [Antenna(height_m) for _, height_m in PLACES], [r for r, _ in PLACES]
    fields = propagate(uniform(profile), 3e9, antennas, ranges_m).iq(HEIGHTS_M)
    return fields / np.sqrt(np.mean(abs(fields) ** 2, axis=1, keepdims=True))


def frames_of(fields, seed=0, **known):
    rng = np.random.default_rng(seed)
    return [
        Reception(f"tx{number}", samples_of(rng, field, noise=0.7), 3e9, **known)
        for number, field in enumerate(fields)
    ]


def estimate(frames, options=None):
    return estimate_duct(frames, HEIGHTS_M, options=options, atlas_for=stored_atlas)


@pytest.mark.parametrize(("seed", "duct"), [(0, DUCT), (1, (20, 6, 45)), (2, (5, 25, 40))])
def test_one_call_takes_samples_to_a_posterior_around_the_truth(seed, duct):
    frames = frames_of(fields_in(*duct), seed)
    placed = [
        f._replace(range_m=r, source_height_m=h) for f, (r, h) in zip(frames, PLACES, strict=True)
    ]
    refined = estimate(placed, Options(kinds=("trilinear",))).refined
    intervals = refined.posterior.intervals(refined.kind)
    for name, truth in (("top_m", duct[0] + duct[1]), ("deficit_m_units", duct[2])):
        low, high = intervals[name]
        assert (low, high) == pytest.approx((truth, truth), rel=0.15)
    assert not refined.unexplained


@pytest.mark.parametrize(("duct", "kind"), [(DUCT, "trilinear"), ((22,), "evaporation")])
def test_it_tells_the_kind_of_air(duct, kind):
    refined = estimate(frames_of(fields_in(*duct))).refined
    assert refined.kind == kind
    assert refined.posterior.probability[kind] > 0.6


@pytest.mark.slow
def test_an_atlas_built_in_memory_gives_the_same_estimate():
    frames = frames_of(fields_in(*DUCT))
    ours = estimate_duct(frames, HEIGHTS_M, atlas_for=atlas_in_memory).refined.posterior
    theirs = estimate(frames).refined.posterior
    assert ours.intervals("trilinear")["top_m"] == pytest.approx(
        theirs.intervals("trilinear")["top_m"], rel=0.1
    )


def test_samples_that_do_not_fit_the_array_are_refused():
    with pytest.raises(ValueError, match=r"\(64, 29\) from 'tx0' are not \(samples, 30 elements\)"):
        estimate(frames_of(fields_in(*DUCT)[:, 1:]))


@pytest.mark.parametrize(
    ("spoil", "objection"),
    [
        (lambda fields: fields, None),
        (lambda fields: 0 * fields, "no_signal"),
        (lambda fields: white(np.random.default_rng(0), *fields.shape), "misfit"),
        (lambda fields: leaning(fields, 2), "no_attitude"),
    ],
)
def test_the_sources_object_to_data_that_cannot_be_believed(spoil, objection):
    result = estimate(frames_of(spoil(fields_in(*DUCT))), ALG2)
    assert result.objection == objection
    assert (result.alg2 is None) == bool(objection)


@pytest.mark.parametrize("place", [0, 2])  # from the others, one duct half explains all six
@pytest.mark.parametrize("seed", range(3))
def test_one_source_in_other_air_is_set_aside(place, seed):
    fields = np.vstack([fields_in(*DUCT), fields_in(*OTHER_DUCT)[[place]]])
    result = estimate(frames_of(fields, seed), ALG2)
    assert {source.name: why for source, why in result.vote.troubles.items()} == {"tx5": "stray"}
    assert result.alg2.parameters == pytest.approx(DUCT, rel=0.25)


@pytest.mark.parametrize("lean_deg", [0.45, 1.5])
def test_a_source_set_aside_for_its_lean_has_no_say(lean_deg):
    still = {"roll_deg": 0.0, "pitch_deg": 0.0, "bearing_deg": 90.0}
    fields = np.vstack([fields_in(*DUCT), leaning(fields_in(*DUCT)[2:3], lean_deg)])
    frames = frames_of(fields, **still)
    without, with_it = estimate(frames[:5]), estimate(frames)
    assert {source.name: why for source, why in with_it.vote.troubles.items()} == {"tx5": "leaning"}
    assert with_it.refined.posterior.intervals("trilinear")["top_m"] == pytest.approx(
        without.refined.posterior.intervals("trilinear")["top_m"], rel=0.03
    )
    assert {source.name for source, chance in with_it.refined.strays.items() if chance < 0.15} == {
        f"tx{n}" for n in range(5)
    }


@pytest.mark.parametrize("tracking", [Tracking(10.0, -5.0, 180.0), None])
def test_only_a_tracking_estimator_gives_up_the_looks_from_before_a_front(tracking):
    band = Band(ReceivingArray(HEIGHTS_M), 3e9, ALG2)
    sources = [TrackedSource(f"tx{number}", band) for number in range(5)]
    for at_s, duct in ((0.0, DUCT), (10.0, OTHER_DUCT)):
        frames = frames_of(fields_in(*duct), arrived_s=at_s, time=1000 + at_s)
        for source, batch in zip(sources, correct_frames(band, frames, np.zeros(2)), strict=True):
            source.merge(batch, source.hear(batch), math.inf, 1)
    result = DuctEstimator(ALG2).estimate(sources, {band: stored_atlas(band.coarse)}, (), tracking)
    assert result.change_time == (1010 if tracking else None)
    assert [timed.first_s for timed in result.outdated] == ([0] * 5 if tracking else [])
    assert all(len(source.looks) == 2 for source in sources)
    if tracking:
        assert result.alg2.parameters[:2].sum() == pytest.approx(36, abs=4)
