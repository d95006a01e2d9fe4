"""The exact likelihood of a look from an array with errors."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from ductwatch.solver.observations.looks import HIDDEN_ERROR, ElementErrors
from ductwatch.solver.refined.atlas import Place
from ductwatch.solver.refined.ensemble import Ensemble
from tests.solver.refined.airs import MAST_M, PAPER, atlas, field, look, papers

DUCTS = (12, 14, 28), (4, 9, 20), (24, 16, 35)
PLACES = [Place(), Place(50e3, 20.0, 100.0, 0.3), Place(50e3, range_error_m=100.0)]
RIPPLE = 0.4 * np.sin(MAST_M / 4)


@cache
def ensemble():
    return Ensemble.of(papers(*DUCTS), PAPER, [atlas().band])


def fits(factors, errors, place):
    heard = look(field(papers(DUCTS[0]), 50e3, 20.0) * factors, place)
    return replace(heard, errors=errors).weigh(ensemble()).log_likelihood


@pytest.mark.parametrize("place", PLACES)
def test_errors_of_next_to_nothing_give_the_likelihood_of_a_calibrated_array(place):
    calibrated = fits(1, ElementErrors(), place)
    assert fits(1, ElementErrors(1e-9, 1e-9), place) == pytest.approx(calibrated, abs=0.02)


@pytest.mark.parametrize("place", PLACES)
def test_each_kind_of_error_is_best_explained_as_itself(place):
    of_gain, of_phase = ElementErrors(gain=0.3), ElementErrors(phase=0.3)
    turned, scaled = np.exp(1j * RIPPLE), np.exp(RIPPLE)
    assert fits(turned, of_phase, place)[0, 0] > fits(turned, of_gain, place)[0, 0]
    assert fits(scaled, of_gain, place)[0, 0] > fits(scaled, of_phase, place)[0, 0]
    assert fits(turned, of_phase, place).argmax() == 0


def test_errors_that_an_array_cannot_show_are_summed_over():
    calibrated, *flawed = fits(1, None, Place())
    assert len(flawed) + 1 == len(HIDDEN_ERROR.log_prior)
    assert calibrated == pytest.approx(fits(1, ElementErrors(), Place())[0])
    assert np.ptp(flawed[-1]) < np.ptp(calibrated)
