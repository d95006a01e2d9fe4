import numpy as np
import pytest

from ductwatch.adapters.simulator import Array, Fault, Scenario, transmitters
from tests.scenarios.days import each, on
from tests.scenarios.sailing import faults_of, sail, sail_on

pytestmark = pytest.mark.slow


@each(
    "day fault samples",
    *(("paper", fault, n) for fault in ("silent", "deaf", "howling") for n in (1, 64)),
    ("high", "deaf", 64),
    ("deep layer", "howling", 1),
    ("evaporation", "deaf", 1),
)
def test_a_broken_element_is_named_left_out_and_taken_back(day, fault, samples):
    sources = day.sources(samples=samples, snr_db=12 if samples == 1 else -4)
    array = Array(faults=(Fault(9, fault, 20, 50),), gain_error_db=0.5, phase_error_deg=5)
    log = sail_on(day, 90, sources=sources, array=array)
    assert all(not faults_of(update) for update in log.between(0, 20) + log.between(80))
    assert all(faults_of(update) == {9: fault} for update in log.between(35, 50))
    log.assert_right(day, 10, paper_rnl2=0.03)


@on()
def test_an_array_that_is_mostly_broken_gives_no_answer(day):
    array = Array(faults=tuple(Fault(element, "silent") for element in range(0, 28, 2)))
    update = sail_on(day, 10, sources=day.sources(samples=16), array=array).last
    assert update["status"] == "poor_fit"
    assert "faulty" in update["reason"]


@on()
def test_lost_calibration_is_a_poor_fit(day):
    log = sail_on(day, 20, sources=day.sources(samples=16), array=Array(phase_error_deg=120))
    for update in log.between(0):
        assert (update["status"], update["duct"]) == ("poor_fit", None)
        assert "calibration" in update["reason"]


@each("day elements", ("paper", 12), ("paper", 256), ("ocean", 12), ("low", 256))
def test_any_number_of_elements_in_any_order(day, elements):
    heights_m = np.random.default_rng(1).permutation(np.linspace(2.5, 30, elements))
    log = sail_on(day, 10, sources=day.sources(samples=8), array=Array(tuple(heights_m)))
    log.assert_right(day, 5, paper_rnl2=0.03)
    assert not log.last["warnings"]


def test_spacing_too_coarse_for_the_frequency_is_warned_of():
    scenario = Scenario(
        sources=transmitters(samples=8, frequency_hz=6e9), array=Array(tuple(range(2, 31, 4)))
    )
    (warning, *_) = sail(scenario, 5, estimator="alg2").last["warnings"]
    assert "4.00 m apart are too coarse for 6 GHz" in warning
