import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from ductwatch.adapters.simulator import Array, Shade
from ductwatch.daemon.offline.evaluate_sea import (
    ALL_AIDS,
    MAST_HEIGHTS_M,
    SEA_EXPERIMENTS,
    SeaScore,
    flawed_sea_frames,
    score_update,
    sea_frames,
    seeded_case,
    summarise,
)
from ductwatch.solver.experiments.real_sea import error_db, yardsticks


@cache
def drawn(name):
    return seeded_case(SEA_EXPERIMENTS[name], seed=0, number=0)


def answer(case, top_m=None, probability=0.95, **profile):
    low_m, high_m = top_m or (case.duct_top_m, case.duct_top_m)
    duct = {"kind": "trilinear", "probability": {"trilinear": probability}}
    return {
        "status": "ok",
        "duct": duct | {"interval": {"top_m": [low_m, high_m]}},
        "profile": {"height_m": case.height_m, "m_units": case.near_m_units} | profile,
    }


def test_experiments_on_one_air_differ_only_in_their_aids_and_bands():
    (case, bare), (_, aided), (again, both) = map(drawn, ("ocean-bare", "ocean", "ocean-both"))
    assert np.array_equal(pickle.loads(pickle.dumps(case)).truth_db, again.truth_db)
    assert [frame.frequency_hz for frame in both] == [3.05e9] * 6 + [9.41e9] * 6
    for plain, *others in zip(bare, aided, both[:6], strict=True):
        assert all(np.array_equal(plain.samples, other.samples) for other in others)
        assert {plain.range_m, plain.source_height_m, plain.eirp_dbm, plain.weather} == {None}
    assert [frame.range_m for frame in aided] == pytest.approx(case.bands[0].range_m, abs=400)
    assert aided[0].weather == case.weather


def test_a_case_can_be_heard_through_the_flaws_of_an_array():
    def heard(**flaws):
        array = Array((7.0, 13.0, 21.0, 31.0), **flaws)
        return flawed_sea_frames(np.random.default_rng(0), drawn("ocean")[0], array)

    shaded = heard(shades=(Shade(90, 270, 50, 200),), phase_groups=(0, 0, 1, 1))
    assert {90 < frame.bearing_deg < 270 for frame in shaded} == {True, False}
    for frame, clear in zip(shaded, heard(magnitudes=True), strict=True):
        assert (frame.phase_groups, clear.samples.imag.any()) == ((0, 0, 1, 1), False)
        if 90 < frame.bearing_deg < 270:
            assert np.mean(abs(frame.samples) ** 2) == pytest.approx(1, abs=0.4)
        else:
            assert abs(frame.samples) == pytest.approx(clear.samples.real, rel=1e-4)


def test_a_frames_level_follows_the_link_budget_and_a_shadowed_source_is_lost():
    case, rng = drawn("layered")[0], np.random.default_rng(0)
    band, misses_db = case.bands[0], []
    factors = np.mean(abs(band.field.iq(MAST_HEIGHTS_M)) ** 2, axis=1)
    for _ in range(60):
        for frame, factor in zip(sea_frames(rng, case, ALL_AIDS), factors, strict=True):
            free_space_db = 32.45 + 20 * np.log10(3050 * frame.range_m / 1000)
            heard_dbm = frame.unit_dbm + 10 * np.log10(np.mean(abs(frame.samples) ** 2) / factor)
            misses_db.append(heard_dbm - (frame.eirp_dbm - free_space_db))
    assert np.mean(misses_db) == pytest.approx(0, abs=0.6)
    assert np.std(misses_db) == pytest.approx(np.hypot(3, 1.5), abs=0.5)

    faint = replace(band.field, coefficients=1e-6 * band.field.coefficients)
    frames = sea_frames(rng, replace(case, bands=(replace(band, field=faint),)), ["range"])
    assert np.mean([abs(frame.samples) ** 2 for frame in frames]) == pytest.approx(1, rel=0.1)
    assert frames[0].source_height_m is None
    with pytest.raises(ValueError, match=r"unknown aids .'place'"):
        sea_frames(rng, case, ["place"])


def test_the_true_profile_scores_as_a_perfect_sounding_and_no_answer_as_standard_air():
    case = drawn("layered")[0]
    errors = {name: error_db(table, case.truth_db) for name, table in yardsticks(case).items()}
    right = score_update(answer(case), case)
    assert (right.answered, right.sure_and_wrong) == (True, False)
    assert right.error_db == errors["perfect sounding"] < 2
    silent = score_update(answer(case, (1, 2)) | {"status": "poor_fit"}, case)
    assert (silent.answered, silent.sure_and_wrong) == (False, False)
    assert silent.error_db == errors["standard air"] > 10


def test_draws_take_the_place_of_the_one_profile():
    case = drawn("layered")[0]
    near, standard = case.near_m_units, 0.118 * case.height_m
    one = score_update(answer(case), case)
    many = score_update(answer(case, m_units=standard, draws=[near, standard, near]), case)
    assert many.error_db == pytest.approx(one.error_db)
    assert many.held_cells > one.held_cells


def test_only_a_sure_answer_that_misses_the_top_is_sure_and_wrong():
    case = drawn("layered")[0]
    low = 0.5 * case.duct_top_m, 0.8 * case.duct_top_m
    assert score_update(answer(case, low), case).sure_and_wrong
    assert not score_update(answer(case, low, probability=0.8), case).sure_and_wrong


def test_the_summary_pools_cells_and_counts_only_answers_as_gross():
    scores = [SeaScore(True, 1, 9, 10, False), SeaScore(True, 11, 1, 30, True)]
    scores += [SeaScore(False, 20, 0, 10, False), SeaScore(True, 2, 0, 0, False)]
    assert summarise(scores) == {
        "error_db": 8.5,
        "median_db": 6.5,
        "gross": 0.25,
        "held": 0.2,
        "sure_and_wrong": 0.25,
        "answered": 0.75,
    }
