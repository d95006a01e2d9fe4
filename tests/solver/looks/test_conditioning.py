import numpy as np
import pytest

from ductwatch.solver.arrays import unit_rows
from ductwatch.solver.looks.conditioning import Motion
from ductwatch.solver.looks.elements import ElementMonitor
from tests.solver.looks.waves import (
    CONDITIONER,
    HEIGHTS_M,
    leaning,
    samples_of,
    wave,
    white,
    wrong_share,
)

SEEDS = range(3)


def condition(frames, monitor=None, upright=1.0, heave_m=0.0, lean=0.0):
    values = (np.full(len(frames), value) for value in (upright, heave_m, lean, 0.0))
    motion = Motion(*values, np.ones((len(frames), 1)))
    return CONDITIONER.condition(np.array(frames), motion, monitor or ElementMonitor(30))


@pytest.mark.parametrize(("roll_deg", "heave_m"), [(6, 0), (-10, 0.8), (0, 1.7), (3, -0.7)])
def test_a_moving_array_gives_the_field_of_a_still_one(roll_deg, heave_m):
    upright, lean = np.cos(np.radians(roll_deg)), np.sin(np.radians(roll_deg))
    heard = leaning(wave(HEIGHTS_M * upright + heave_m), np.degrees(lean))
    frames = [samples_of(np.random.default_rng(0), heard)]
    assert wrong_share(condition(frames).fields, wave()) > 0.03
    assert wrong_share(condition(frames, None, upright, heave_m, lean).fields, wave()) < 0.002


@pytest.mark.parametrize("scale", [1e-6, 1.0, 300.0])
def test_the_level_is_the_signals_power_at_one_element(scale):
    rng = np.random.default_rng(0)
    found = condition([scale * samples_of(rng, wave(), noise=1.0) for _ in range(20)])
    # A thirtieth of the noise has the field's own shape, and cannot be told from it.
    true_db = 10 * np.log10(scale**2 * (np.mean(abs(wave()) ** 2) + 1 / 30))
    assert found.level_db.mean() == pytest.approx(true_db, abs=0.1)
    assert (found.total_db > found.level_db).all()


@pytest.mark.parametrize("noise", [0.1, 0.3, 0.6])
def test_the_noise_of_single_snapshots_is_measured_by_their_roughness(noise):
    rng = np.random.default_rng(0)
    found = condition([samples_of(rng, wave(), 1, noise) for _ in range(100)])
    true_share = wrong_share(found.fields, wave()).mean()
    assert found.noise_share.mean() == pytest.approx(true_share, rel=0.2)


def test_noise_alone_is_no_evidence_of_a_signal():
    found = condition(white(np.random.default_rng(0), 500, 1, 30).astype(np.complex64))
    assert np.exp(found.evidence).mean() < 1


@pytest.mark.parametrize("lean_deg", [-2.0, 1.2])
def test_a_large_lean_that_no_sensor_reported_is_found(lean_deg):
    fields = unit_rows(np.array([leaning(wave(), lean_deg), wave()]))
    found_deg = np.degrees(CONDITIONER.find_leans(fields, np.zeros(2)))
    assert found_deg[0] == pytest.approx(lean_deg, abs=0.35)
    assert found_deg[1] == 0


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("fault", ["silent", "deaf", "howling"])
def test_a_faulty_element_is_named_filled_in_and_taken_back(fault, seed):
    rng, monitor = np.random.default_rng(seed), ElementMonitor(30)
    noise = {"silent": 0, "deaf": 0.1, "howling": 5}[fault]
    for _ in range(4):
        samples = samples_of(rng, wave())
        samples[:, 6] = noise * white(rng, 64)
        found = condition([samples], monitor)
    assert monitor.faults == {6: fault}
    assert wrong_share(found.fields, wave()) < 0.002
    for _ in range(10):
        condition([samples_of(rng, wave())], monitor)
    assert monitor.faults == {}
