import numpy as np
import pytest

from ductwatch.solver.physics import wavenumber_per_m
from ductwatch.solver.profiles import Evaporation, Trilinear, standard_atmosphere
from ductwatch.solver.propagation.loss import Radio, View, propagation_losses
from ductwatch.solver.propagation.parabolic import Antenna, blended, propagate, uniform
from ductwatch.solver.propagation.sea_path import (
    FAR_M,
    SeaPath,
    Turbulence,
    fields_at_ship,
    fields_from_ship,
    sea_reflection,
)
from tests.solver.propagation.test_parabolic import ANTENNAS, airy_series, mismatch

HEIGHTS_M = np.arange(1.0, 36.0)
DUCT, DEEP = Trilinear().profile(10, 20, 30), Trilinear().profile(250, 80, 45)
BANDS_HZ = [3e9, 9.4e9]


def fan(height_m):
    return Antenna(height_m, beamwidth_deg=20)


def level_db(path, frequency_hz):
    antennas = [fan(height_m) for height_m in (10, 15, 20, 25)]
    field = fields_at_ship(path, frequency_hz, antennas, [50e3] * 4).iq(HEIGHTS_M[:30])
    return 10 * np.log10(np.mean(abs(field) ** 2))


@pytest.mark.parametrize("frequency_hz", BANDS_HZ)
@pytest.mark.parametrize(
    ("wave_rms_m", "polarisation", "limit"),
    [(0.0, "horizontal", 0.01), (0.0, "vertical", 0.02), (0.3, "horizontal", 0.05)],
)
def test_over_a_flat_earth_the_field_is_two_rays(frequency_hz, wave_rms_m, polarisation, limit):
    range_m, source_m, wavenumber = 10e3, 25.0, wavenumber_per_m(frequency_hz)
    height_m = HEIGHTS_M[5:]
    path = SeaPath(np.zeros_like, None, wave_rms_m, polarisation)
    field = fields_at_ship(path, frequency_hz, [fan(source_m)], [range_m]).iq(height_m)
    direct, image = (
        np.exp(0.5j * wavenumber * rise_m**2 / range_m)
        for rise_m in (height_m - source_m, height_m + source_m)
    )
    grazing_per_m = wavenumber * (height_m + source_m) / range_m
    sea = sea_reflection(frequency_hz, grazing_per_m, wave_rms_m, polarisation)
    assert mismatch(field, (direct + sea * image).conj()[None]) < limit


@pytest.mark.parametrize("frequency_hz", BANDS_HZ)
def test_beyond_the_horizon_the_field_is_the_airy_series_at_its_true_level(frequency_hz):
    ranges_m, wavenumber = [45e3, 38e3], wavenumber_per_m(frequency_hz)
    field = fields_at_ship(SeaPath(standard_atmosphere), frequency_hz, ANTENNAS, ranges_m)
    expected = [
        airy_series(a, frequency_hz, r) * np.sqrt(2 * r / wavenumber) / a.waist_m(wavenumber)
        for a, r in zip(ANTENNAS, ranges_m, strict=True)
    ]
    assert mismatch(field.iq(HEIGHTS_M), np.conj(expected)) < 0.02


def test_air_that_changes_is_crossed_from_the_far_end_to_the_ship():
    near, far = Evaporation().profile(20), Evaporation().profile(10)
    field = fields_at_ship(SeaPath(near, far), 3e9, ANTENNAS[:1], [FAR_M]).iq(HEIGHTS_M)
    expected = propagate(blended(far, near, FAR_M), 3e9, ANTENNAS[:1], [FAR_M]).iq(HEIGHTS_M)
    assert mismatch(field / np.linalg.norm(field), expected / np.linalg.norm(expected)) < 0.02


def test_a_deep_layer_gives_the_field_of_the_solver_for_ideal_air():
    field = fields_at_ship(SeaPath(DEEP), 3e9, ANTENNAS[:1], [70e3]).iq(HEIGHTS_M)
    expected = propagate(uniform(DEEP), 3e9, ANTENNAS[:1], [70e3], top_m=340).iq(HEIGHTS_M)
    assert mismatch(field / np.linalg.norm(field), expected / np.linalg.norm(expected)) < 0.03


@pytest.mark.parametrize(
    "path",
    [SeaPath(DUCT, None, 0.4), SeaPath(DEEP), SeaPath(DUCT, Trilinear().profile(14, 20, 25))],
)
def test_the_path_is_the_same_from_either_end(path):
    outward = fields_from_ship(path, 9.4e9, fan(25), 1000.0, range(40, 61, 20))
    inward = fields_at_ship(path, 9.4e9, [fan(12)] * 2, [40e3, 60e3])
    assert abs(outward.iq(np.array([12.0]))) == pytest.approx(
        abs(inward.iq(np.array([25.0]))), abs=0.1
    )


@pytest.mark.parametrize(
    ("frequency_hz", "change", "cost_db", "within_db"),
    [
        (3e9, {"wave_rms_m": 0.5}, 2, 0.5),
        (9.4e9, {"wave_rms_m": 0.5}, 11, 2.5),
        (3e9, {"polarisation": "vertical"}, 3, 0.5),
        (9.4e9, {"polarisation": "vertical"}, 3, 0.5),
    ],
)
def test_what_the_sea_costs_in_a_strong_duct(frequency_hz, change, cost_db, within_db):
    lost_db = level_db(SeaPath(DUCT), frequency_hz) - level_db(
        SeaPath(DUCT, **change), frequency_hz
    )
    assert lost_db == pytest.approx(cost_db, abs=within_db)


def test_vertical_polarisation_agrees_with_the_coverage_solver():
    duct, radio = Trilinear().profile(15, 15, 40), Radio(3e9, fan(25), "vertical")
    view = View(50e3, 30.0, 10.0, columns=10, rows=30)
    loss_db = propagation_losses([duct], radio, view, fineness=2)[0].cells_db
    expected = np.mean(10 ** ((radio.free_space_loss_db(50e3) - loss_db[:, -1]) / 10))
    field = fields_at_ship(SeaPath(duct, polarisation="vertical"), 3e9, [fan(25)], [50e3])
    assert np.mean(abs(field.iq(HEIGHTS_M[:30] - 0.5)) ** 2) == pytest.approx(expected, rel=0.03)


def test_turbulence_takes_from_the_mean_field_what_theory_says():
    frequency_hz, range_m, source_m, outer_m, cn2 = 9.4e9, 15e3, 100.0, 20.0, 5e-9
    height_m, antenna = np.linspace(90, 110, 9), Antenna(source_m, beamwidth_deg=0.1)

    def mean_field(turbulence, count):
        path, rng = SeaPath(np.zeros_like, turbulence=turbulence), np.random.default_rng(0)
        field = fields_at_ship(
            path, frequency_hz, [antenna] * count, [range_m] * count, top_m=120, rng=rng
        )
        return field.iq(height_m).mean(axis=0)

    # The variance of the phase along a straight line through von Karman's spectrum.
    variance = 0.782 * wavenumber_per_m(frequency_hz) ** 2 * range_m
    variance *= cn2 * (source_m / 10) ** (-4 / 3) * (outer_m / (2 * np.pi)) ** (5 / 3)
    kept = abs(np.mean(mean_field(Turbulence(cn2, outer_m), 32) / mean_field(None, 1)))
    assert 0.5 < variance < 2
    assert kept == pytest.approx(np.exp(-variance / 2), abs=0.06)


def test_turbulence_is_seeded_and_lights_the_shadow():
    def heard(cn2, seed):
        path, rng = SeaPath(standard_atmosphere, None, 0, "horizontal", Turbulence(cn2)), seed
        field = fields_at_ship(path, 9.4e9, [fan(10)], [70e3], rng=np.random.default_rng(rng))
        return field.iq(HEIGHTS_M)

    first, same, other, still = heard(3e-13, 1), heard(3e-13, 1), heard(3e-13, 2), heard(0.0, 1)
    assert np.array_equal(first, same)
    assert mismatch(first, other) > 0.2
    assert np.linalg.norm(first) > 3 * np.linalg.norm(still)


@pytest.mark.parametrize(
    ("path", "range_m", "message"),
    [
        (SeaPath(DUCT), 100.0, "100 m is too short"),
        (SeaPath(DUCT, turbulence=Turbulence(1e-13)), 50e3, "needs `rng`"),
        (SeaPath(lambda height_m: height_m * np.nan), 50e3, "not a finite number"),
    ],
)
def test_what_cannot_be_solved_is_refused(path, range_m, message):
    with pytest.raises(ValueError, match=message):
        fields_at_ship(path, 3e9, [fan(20)], [range_m])
