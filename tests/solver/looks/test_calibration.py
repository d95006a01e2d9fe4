import numpy as np
import pytest

from ductwatch.solver.looks.calibration import (
    Calibration,
    beacon_fields,
    calibrate,
    response,
)
from ductwatch.solver.looks.leans import element_motion, lever_arm_lift_m

WAVELENGTH_M = 299_792_458 / 3e9
HEIGHTS_M = np.arange(1.0, 13)
UPRIGHT = np.zeros(12)
# A median level of 1 and no mean turn, as `calibrate` gives them.
GAINS = np.geomspace(0.8, 1.25, 12) * np.exp(1j * np.linspace(-1, 1, 12))


def noise(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def test_a_beacons_field_is_lloyds_mirror():
    """So near, the earth is flat: 2 |sin(2 pi h z / (wavelength range))| times free space's."""
    field, misplaced = beacon_fields(3e9, 400, 2, HEIGHTS_M, UPRIGHT)
    turns = 2 * HEIGHTS_M / (WAVELENGTH_M * 400)
    assert abs(field) == pytest.approx(2 * abs(np.sin(2 * np.pi * turns)), abs=0.01)
    assert abs(misplaced) == pytest.approx(2 * abs(np.sin(2 * np.pi * 1.01 * turns)), abs=0.01)


def test_an_element_a_quarter_wave_nearer_the_beacon_leads_by_a_quarter_turn():
    upright = beacon_fields(3e9, 1500, 2, HEIGHTS_M, UPRIGHT)
    nearer = beacon_fields(3e9, 1500, 2, HEIGHTS_M, UPRIGHT + WAVELENGTH_M / 4)
    assert nearer == pytest.approx(1j * upright)


def test_the_response_is_the_field_whatever_the_waveform():
    heard = response(noise(np.random.default_rng(0), 64, 1) * GAINS)
    assert heard / heard[0] == pytest.approx(GAINS / GAINS[0])


def test_gains_are_found_under_a_beacons_field_on_a_rolling_mast():
    rng = np.random.default_rng(0)
    motions = [element_motion(HEIGHTS_M + 4, roll, 0, 0, 90) for roll in np.linspace(-3, 3, 40)]
    fields = np.array([beacon_fields(3e9, 1500, 2, *motion) for motion in motions])
    responses = noise(rng, 40, 1) * GAINS * fields[:, 0] + 1e-3 * noise(rng, 40, 12)
    found = calibrate(responses, fields[:, 0], fields[:, 1])
    assert found.gains == pytest.approx(GAINS, abs=2e-3)
    assert (found.acceptable, found.unsteady, found.uneven) == (True, False, False)


def test_noise_alone_is_not_accepted():
    flat = np.ones((40, 12), complex)
    assert not calibrate(noise(np.random.default_rng(0), 40, 12), flat, flat).acceptable


@pytest.mark.parametrize(
    ("usable", "explained", "acceptable", "unsteady"),
    [(9, 0.9, True, False), (8, 0.9, False, False), (12, 0.5, True, True), (12, 0.49, False, True)],
)
def test_it_needs_three_quarters_of_the_elements_and_half_of_the_power(
    usable, explained, acceptable, unsteady
):
    found = Calibration(GAINS, np.ones(12), np.arange(12) < usable, explained)
    assert (found.acceptable, found.unsteady) == (acceptable, unsteady)


@pytest.mark.parametrize(("spread_db", "uneven"), [(3.4, False), (3.6, True)])
def test_levels_are_judged_over_the_usable_elements(spread_db, uneven):
    gains = 10 ** (np.array([spread_db, -spread_db] * 5 + [40, -40]) / 20) + 0j
    found = Calibration(gains, np.ones(12), np.arange(12) < 10, 1.0)
    assert (found.spread_db, found.uneven) == (pytest.approx(spread_db), uneven)


@pytest.mark.parametrize(
    ("roll_deg", "pitch_deg", "arm_m", "lift_m"),
    [
        (0, 0, (20, 4, 12), 0),
        (0, 30, (20, 4, 0), 10),  # the bow rises
        (30, 0, (20, 4, 0), -2),  # starboard dips
        (60, 0, (0, 0, 12), 6),  # the foot swings up beneath the sensor
        (30, 60, (0, 4, 0), -1),
    ],
)
def test_the_lever_arm_lifts_the_mast(roll_deg, pitch_deg, arm_m, lift_m):
    assert lever_arm_lift_m(roll_deg, pitch_deg, *arm_m) == pytest.approx(lift_m)
