from dataclasses import replace

import numpy as np
import pytest
from scipy.special import i0, wofz

from ductwatch.solver.profiles import Evaporation, Trilinear, standard_atmosphere, tabulated
from ductwatch.solver.propagation.loss import (
    DEEPEST_SHADOW_DB,
    STEEPEST_RAD,
    Radio,
    View,
    propagation_losses,
)
from ductwatch.solver.propagation.parabolic import Antenna, propagate, uniform
from ductwatch.solver.propagation.reflection import permittivity
from tests.adapters.real_sea import a_real_profile

RADAR = Radio(3e9, Antenna(25.0, 0.0, 20.0), "horizontal")


def loss_in(profile, radio, view, **options):
    return propagation_losses([profile], radio, view, **options)[0]


def flat_earth(height_m):
    return np.full_like(height_m, 340.0)


def free_space_db(frequency_hz, range_m):
    return 32.45 + 20 * np.log10(frequency_hz / 1e6 * range_m / 1e3)


def rays(radio, range_m, height_m):
    """The direct and the reflected ray over a flat sea, with Norton's surface wave, which
    matters only in vertical polarisation within a few wavelengths of the sea."""
    antenna, water = radio.antenna, permittivity(radio.frequency_hz)
    wavelength_m = 299_792_458 / radio.frequency_hz

    def ray(rise_m, launch):
        path_m = np.hypot(range_m, rise_m)
        off_axis = launch * rise_m / path_m - np.sin(np.radians(antenna.elevation_deg))
        beam = 2 ** (-0.5 * (off_axis / np.sin(np.radians(antenna.beamwidth_deg / 2))) ** 2)
        return beam * np.exp(2j * np.pi * path_m / wavelength_m) * wavelength_m / 4 / np.pi / path_m

    grazing = np.arctan2(height_m + antenna.height_m, range_m)
    inside = np.sqrt(water - np.cos(grazing) ** 2)
    outside = np.sin(grazing) * (water if radio.polarisation == "vertical" else 1)
    fresnel = (outside - inside) / (outside + inside)
    distance = (
        np.sqrt(1j * np.pi * range_m / wavelength_m) * np.sin(grazing) * (1 + inside / outside)
    )
    surface = (1 - fresnel) * (1 + 1j * np.sqrt(np.pi) * distance * wofz(distance))
    reflected = ray(height_m + antenna.height_m, -1) * (fresnel + surface)
    return ray(height_m - antenna.height_m, 1), reflected


def test_sea_water_is_near_its_tabulated_permittivity():
    assert permittivity(3e9) == pytest.approx(70 + 40j, abs=2)
    assert permittivity(10e9) == pytest.approx(56 + 37j, abs=2)


def test_a_beam_that_misses_the_sea_has_the_free_space_loss():
    view = View(10e3, 300, target_height_m=200, columns=20)
    loss = loss_in(flat_earth, replace(RADAR, antenna=Antenna(200, 0, 1)), view)
    np.testing.assert_allclose(loss.target_db, free_space_db(3e9, view.range_m), atol=0.05)


@pytest.mark.parametrize("polarisation", ["horizontal", "vertical"])
@pytest.mark.parametrize(
    ("frequency_hz", "antenna"),
    [(156e6, Antenna(25, 0, 80)), (3e9, Antenna(25, 0.5, 3)), (9.4e9, Antenna(10, 0, 20))],
)
def test_a_flat_earth_has_the_two_ray_loss(frequency_hz, antenna, polarisation):
    radio, view = Radio(frequency_hz, antenna, polarisation), View(20e3, 100, 30, 40, 50)
    loss = loss_in(flat_earth, radio, view)
    far = view.range_m >= 5e3
    within_m = view.height_m[:, None, None] + np.linspace(-0.95, 0.95, 20)[:, None]
    cells = np.mean(abs(sum(rays(radio, view.range_m[far], within_m))) ** 2, axis=1) ** 0.5
    target = abs(sum(rays(radio, view.range_m[far], 30.0)))
    # In amplitude, relative to free space: in a null any small error is many decibels.
    free = 10 ** (-free_space_db(frequency_hz, view.range_m[far]) / 20)
    assert abs((10 ** (-loss.cells_db[:, far] / 20) - cells) / free).max() < 0.06
    assert abs((10 ** (-loss.target_db[far] / 20) - target) / free).max() < 0.06
    error_db = abs(loss.cells_db[:, far] + 20 * np.log10(cells))
    assert np.median(error_db) < 0.1
    assert np.percentile(error_db, 95) < 0.5


def test_steep_rays_add_in_power():
    radio, view = replace(RADAR, polarisation="vertical"), View(5e3, 300, 10, 10, 30)
    steep = view.height_m[:, None] + 25 > view.range_m * STEEPEST_RAD
    expected = sum(abs(ray) ** 2 for ray in rays(radio, view.range_m, view.height_m[:, None]))
    found_db = loss_in(standard_atmosphere, radio, view).cells_db
    np.testing.assert_allclose(found_db[steep], -10 * np.log10(expected[steep]), atol=0.1)


def test_beyond_the_horizon_the_field_decays_as_the_first_mode_down_to_the_floor():
    view = View(150e3, 100, 10, columns=30)
    loss_db = loss_in(standard_atmosphere, RADAR, view).target_db
    wavenumber = 2 * np.pi * 3e9 / 299_792_458
    nepers_per_m = 2.338 * np.sin(np.pi / 3) * (wavenumber * 0.118e-6**2 / 2) ** (1 / 3)
    at_50_km, at_60_km = loss_db[[9, 11]]
    expected_db = 8.686 * nepers_per_m * 10e3 + 10 * np.log10(60 / 50)
    assert at_60_km - at_50_km == pytest.approx(expected_db, abs=0.2)
    assert loss_db[-1] == pytest.approx(free_space_db(3e9, 150e3) + DEEPEST_SHADOW_DB, abs=0.01)


@pytest.mark.parametrize("profile", [Trilinear().profile(15, 15, 30), Evaporation().profile(20)])
def test_a_ducted_field_has_the_shape_that_the_simulator_finds(profile):
    view = View(50e3, 60, 10, columns=25, rows=120)
    found = 10 ** (-loss_in(profile, RADAR, view).cells_db[:, -1] / 20)
    field = propagate(uniform(profile), 3e9, [RADAR.antenna], [50e3])
    expected = abs(field.iq(view.height_m)[0])
    assert (
        np.linalg.norm(found / np.linalg.norm(found) - expected / np.linalg.norm(expected)) < 0.05
    )


def test_the_sea_drains_a_duct_in_vertical_polarisation():
    view, duct = View(100e3, 30, 10, columns=20, rows=15), Trilinear().profile(5, 25, 40)
    horizontal, vertical = (
        np.mean(10 ** (-loss_in(duct, radio, view).cells_db[:, -1] / 10))
        for radio in (RADAR, replace(RADAR, polarisation="vertical"))
    )
    assert 2 < 10 * np.log10(horizontal / vertical) < 15


def test_a_layer_above_the_view_sends_rays_back_into_it():
    deep_duct = tabulated([0, 250, 300], [340, 369.5, 320])
    low, high = (
        loss_in(deep_duct, RADAR, View(120e3, top_m, 10, 60, top_m // 5)).cells_db[:10]
        for top_m in (50, 400)
    )
    assert low[:, -15:].min() < free_space_db(3e9, 120e3)
    assert np.percentile(abs(low - high), 90) < 1


def test_finer_steps_change_little_even_for_a_thin_layer():
    view, duct = View(40e3, 80, 10, 40, 40), Trilinear().profile(28, 1, 50)
    usual, fine = (loss_in(duct, RADAR, view, fineness=n).cells_db for n in (1, 2))
    assert np.percentile(abs(usual - fine), 99) < 1


@pytest.mark.parametrize("polarisation", ["horizontal", "vertical"])
@pytest.mark.parametrize(("frequency_hz", "wave_rms_m"), [(3e9, 1.0), (9.4e9, 0.5)])
def test_waves_weaken_the_reflected_ray_by_the_miller_brown_factor(
    frequency_hz, wave_rms_m, polarisation
):
    radio, view = Radio(frequency_hz, RADAR.antenna, polarisation), View(20e3, 300, 30, 40, 300)
    loss = loss_in(flat_earth, radio, view, wave_rms_m=wave_rms_m)
    range_m, height_m = view.range_m[13:], view.height_m[:, None]
    direct, reflected = rays(radio, range_m, height_m)
    grazing = np.arctan2(height_m + 25, range_m)
    x = 2 * (2 * np.pi * frequency_hz / 299_792_458 * wave_rms_m * np.sin(grazing)) ** 2
    free = 10 ** (-free_space_db(frequency_hz, range_m) / 20)
    found = 10 ** (-loss.cells_db[:, 13:] / 20) / free
    error = abs(found - abs(direct + reflected * np.exp(-x) * i0(x)) / free)
    assert np.percentile(error, 95) < 0.06
    assert np.percentile(abs(found - abs(direct + reflected) / free), 95) > 0.4


@pytest.mark.parametrize(("frequency_hz", "cost_db"), [(3e9, 2), (9.4e9, 11)])
def test_half_a_metre_of_sea_drains_a_30_m_duct_most_at_x_band(frequency_hz, cost_db):
    radio, view = replace(RADAR, frequency_hz=frequency_hz), View(50e3, 30, 10, 25, 15)
    duct = Trilinear().profile(20, 10, 20)
    calm, rough = (
        np.mean(10 ** (-loss_in(duct, radio, view, wave_rms_m=rms).cells_db[:, -1] / 10))
        for rms in (0, 0.5)
    )
    assert 10 * np.log10(calm / rough) == pytest.approx(cost_db, abs=0.7)


def test_waves_leave_the_direct_ray_down_to_a_low_target():
    radio, view = Radio(9.4e9, Antenna(100, 0, 20), "horizontal"), View(6e3, 120, 20, 12, 12)
    loss_db = loss_in(standard_atmosphere, radio, view, wave_rms_m=2).target_db
    np.testing.assert_allclose(loss_db[1:], free_space_db(9.4e9, view.range_m[1:]), atol=0.7)


def test_real_air_marched_side_by_side_has_the_loss_of_each_alone_in_finer_steps():
    table, view = a_real_profile(tops_m=(100, 500)), View(80e3, 60, 10, 40, 20)
    profiles = [tabulated(table["height_m"], draw) for draw in table["draws"][:2]]
    together = propagation_losses(profiles, RADAR, view, wave_rms_m=0.5)
    for profile, loss in zip(profiles, together, strict=True):
        alone = loss_in(profile, RADAR, view, wave_rms_m=0.5, fineness=2)
        assert np.percentile(abs(loss.cells_db - alone.cells_db), 99) < 1
