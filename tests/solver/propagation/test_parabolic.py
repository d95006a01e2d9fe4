import numpy as np
import pytest
from scipy.special import ai_zeros, airy

from ductwatch.solver.physics import M_UNIT, airy_height_m, wavenumber_per_m
from ductwatch.solver.profiles import Evaporation, Trilinear, standard_atmosphere
from ductwatch.solver.propagation.parabolic import Antenna, blended, propagate, uniform

HEIGHTS_M = np.arange(1.0, 36.0)
DUCT = Trilinear().profile(10, 15, 30)
ANTENNAS = [Antenna(20), Antenna(9, elevation_deg=0.4, beamwidth_deg=2)]


def stepped(profile):
    """The same air everywhere, in a form that has to be crossed step by step."""
    return blended(profile, profile, 1.0)


def mismatch(field, expected):
    """The worst source's relative error. The phase that a constant in M adds is not compared."""
    overlap = np.sum(field.conj() * expected, axis=1, keepdims=True)
    error = field * overlap / abs(overlap) - expected
    return np.max(np.linalg.norm(error, axis=1) / np.linalg.norm(expected, axis=1))


def beam_and_image(antenna, frequency_hz, range_m):
    wavenumber = wavenumber_per_m(frequency_hz)
    waist_m, slope = antenna.waist_m(wavenumber), np.sin(np.radians(antenna.elevation_deg))
    spread = 1 + 2j * range_m / (wavenumber * waist_m**2)

    def beam(height_m):
        off_axis = (height_m - antenna.height_m - slope * range_m) / waist_m
        phase = wavenumber * slope * (height_m - slope * range_m / 2)
        return np.exp(1j * phase - off_axis**2 / spread) / np.sqrt(spread)

    return beam(HEIGHTS_M) - beam(-HEIGHTS_M)


def airy_series(antenna, frequency_hz, range_m):
    """The field diffracted around the earth in the standard atmosphere."""
    wavenumber, scale_m = wavenumber_per_m(frequency_hz), airy_height_m(frequency_hz)
    zeros, _, _, slopes = ai_zeros(30)
    turn = np.exp(-1j * np.pi / 3)

    def modes(height_m):
        return airy(zeros[:, None] + turn * height_m / scale_m)[0]

    across_m = antenna.height_m + np.linspace(-4, 4, 200) * antenna.waist_m(wavenumber)
    tilt = wavenumber * np.sin(np.radians(antenna.elevation_deg)) * across_m
    off_axis = (across_m - antenna.height_m) / antenna.waist_m(wavenumber)
    overlap = np.trapezoid(modes(across_m) * np.exp(1j * tilt - off_axis**2), across_m)
    travel = np.exp(1j * range_m * zeros * turn**2 / (2 * wavenumber * scale_m**2))
    return (overlap * turn / (slopes**2 * scale_m) * travel) @ modes(HEIGHTS_M)


@pytest.mark.parametrize("air", [uniform, stepped])
@pytest.mark.parametrize("frequency_hz", [1e9, 3e9, 9.4e9])
def test_without_refraction_the_field_is_a_gaussian_beam_and_its_image(air, frequency_hz):
    ranges_m = [12_345.0, 8000.0]
    field = propagate(air(np.zeros_like), frequency_hz, ANTENNAS, ranges_m).iq(HEIGHTS_M)
    for heard, antenna, range_m in zip(field, ANTENNAS, ranges_m, strict=True):
        expected = beam_and_image(antenna, frequency_hz, range_m).conj()
        assert np.linalg.norm(heard - expected) < 0.01 * np.linalg.norm(expected)


@pytest.mark.parametrize("air", [uniform, stepped])
@pytest.mark.parametrize("frequency_hz", [1e9, 3e9, 9.4e9])
def test_beyond_the_horizon_the_field_is_the_airy_series(air, frequency_hz):
    ranges_m = [55e3, 45e3]
    field = propagate(air(standard_atmosphere), frequency_hz, ANTENNAS, ranges_m).iq(HEIGHTS_M)
    expected = [airy_series(a, frequency_hz, r) for a, r in zip(ANTENNAS, ranges_m, strict=True)]
    assert mismatch(field, np.conj(expected)) < 0.01


def test_a_beam_bends_by_the_gradient_that_it_meets_along_the_way():
    gradient, range_m = 0.6, 8000.0
    air = blended(np.zeros_like, lambda height_m: -gradient * height_m, range_m)
    height_m = np.linspace(0, 120, 1201)
    field = propagate(air, 9.4e9, [Antenna(60, beamwidth_deg=0.1)], [range_m], top_m=120)
    centre_m = np.average(height_m, weights=abs(field.iq(height_m)[0]) ** 2)
    assert centre_m == pytest.approx(60 - M_UNIT * gradient * range_m**2 / 6, abs=0.02)


@pytest.mark.parametrize(
    "air",
    [
        uniform(DUCT),
        uniform(Trilinear().profile(28, 28, 50)),
        uniform(Evaporation().profile(20)),
        blended(DUCT, Trilinear().profile(18, 8, 42), 80e3),
    ],
)
def test_finer_steps_and_a_higher_lid_change_a_ducted_field_little(air):
    usual = propagate(air, 3e9, ANTENNAS, [50e3, 30e3])
    finer = propagate(air, 3e9, ANTENNAS, [50e3, 30e3], fineness=2, top_m=100)
    assert mismatch(usual.iq(HEIGHTS_M), finer.iq(HEIGHTS_M)) < 0.01


def test_nothing_is_heard_under_water():
    field = propagate(uniform(DUCT), 3e9, ANTENNAS, [50e3] * 2).iq(np.array([-1.0, 5.0]))
    assert not field[:, 0].any()
    assert field[:, 1].all()


def test_a_range_with_steep_rays_is_refused():
    with pytest.raises(ValueError, match="100 m is too short"):
        propagate(uniform(DUCT), 3e9, ANTENNAS[:1], [100.0])
