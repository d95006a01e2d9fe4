from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.stats import multivariate_t

from ductwatch.solver.looks.leans import Leans
from ductwatch.solver.refined.atlas import AtlasSpec, build_entries, pack, unpack
from ductwatch.solver.refined.prior import AirFamily
from ductwatch.solver.refined.screen import ArrayAtlas
from ductwatch.solver.refined.tuning import Tuning
from tests.solver.looks.waves import leaning, white
from tests.solver.refined.airs import MAST_M, field, paths

AIRS = 300
SPEC = AtlasSpec(paths(), fine=False)
LEANS = Leans(3e9, MAST_M, 0.7)
# With these it is the plain Student law, and a clean look reads the table for 0.024.
PLAIN = Tuning(forgiven_directions=0, rank_tempering_power=0, model_error_share=0.024)


@cache
def entries():
    return build_entries(SPEC, 0, AIRS)


@cache
def atlas(tuning=PLAIN):
    return ArrayAtlas(SPEC, entries(), MAST_M, tuning)


def covariance(air):
    sampling = atlas().band.sampling.astype(float)
    heard = sampling @ unpack(entries().covariances[air]) @ sampling.T
    return heard / np.trace(heard).real + 0.024 / len(heard) * np.eye(len(heard))


def drawn_from(air, count):
    rng = np.random.default_rng(air)
    return white(rng, count, atlas().band.rank) @ np.linalg.cholesky(covariance(air)).T


def log_likelihood(reduced, tuning=PLAIN):
    return atlas(tuning).screen(reduced[None].astype(np.complex64), np.ones(1), 0.0, slice(AIRS))


def strong_ducts():
    shapes, airs = atlas().shapes, SPEC.airs[:AIRS]
    return np.flatnonzero((airs.family == AirFamily.PAPER) & (shapes.layer[:, 2] > 20))[:4]


def test_packing_keeps_a_hermitian_matrix_and_its_inner_products():
    roots = white(np.random.default_rng(0), 2, 5, 5)
    first, second = roots @ roots.conj().swapaxes(1, 2)
    assert unpack(pack(first)) == pytest.approx(first, abs=1e-5)
    assert (pack(first) * pack(second)).sum() == pytest.approx(np.trace(first @ second), rel=1e-5)


@pytest.mark.parametrize("freedom", [1.0, 4.0])
def test_it_is_students_law_up_to_a_constant(freedom):
    (heard,), exact = drawn_from(5, 1), []
    for air in range(40):
        c = covariance(air)
        shape = np.block([[c.real, -c.imag], [c.imag, c.real]]) / 2
        law = multivariate_t(shape=shape, df=2 * freedom)
        exact.append(law.logpdf(np.concatenate([heard.real, heard.imag])))
    ours = log_likelihood(heard, replace(PLAIN, degrees_of_freedom=freedom))[:40]
    assert np.ptp(exact) > 10
    assert ours - ours[0] == pytest.approx(np.array(exact) - exact[0], abs=0.01)


@pytest.mark.parametrize("air", [3, 40, 122])
def test_fields_drawn_from_an_air_lie_at_distance_one_and_favour_it(air):
    fields = drawn_from(air, 200).astype(np.complex64)
    distances = [atlas().distances(each[None], 0.0, np.array([air])) for each in fields]
    assert np.mean(distances) == pytest.approx(1, abs=0.08)
    total = sum(log_likelihood(each) for each in fields)
    assert total[air] > np.quantile(total, 0.9)


@pytest.mark.parametrize("lean_deg", [0.0, -0.15, 0.3])
def test_a_ducts_own_field_in_iq_favours_it_and_shows_the_lean(lean_deg):
    for air in strong_ducts():
        heard = leaning(field(SPEC.airs[air : air + 1], 50e3, 18.0).conj(), lean_deg, MAST_M)
        scan = atlas(Tuning()).scan(heard / np.linalg.norm(heard), 0.01, LEANS, 0.0, AIRS)
        fits = scan.log_likelihood[-1]
        assert fits[air] > np.quantile(fits, 0.85)
        lean, _ = atlas(Tuning()).lean_of(scan, 0.01, -1, np.array([air]))
        assert np.degrees(lean) == pytest.approx(lean_deg, abs=0.07)


def test_a_wave_that_leaks_upward_fits_far_better_than_one_that_comes_down():
    """Trapped waves stand still, so only a weak duct tells IQ from its conjugate."""
    airs = SPEC.airs[:AIRS]
    rows = np.flatnonzero(airs.family == AirFamily.OPEN)
    air = rows[abs(airs.duct_m[rows] - 6).argmin()]
    iq = field(airs[air : air + 1], 40e3, 18.0).conj()
    right, wrong = (
        atlas(Tuning())
        .scan(each / np.linalg.norm(iq), 0.01, LEANS, 0.0, AIRS)
        .log_likelihood[0, air]
        for each in (iq, iq.conj())
    )
    assert right > wrong + 3


def test_a_noisy_look_says_less():
    (heard,) = drawn_from(strong_ducts()[0], 1).astype(np.complex64)
    spreads = [
        np.ptp(atlas(Tuning()).screen(heard[None], np.ones(1), share, slice(AIRS)))
        for share in (0, 0.2, 0.6)
    ]
    assert spreads[0] > spreads[1] > spreads[2]


def test_a_band_with_more_directions_is_trusted_less():
    band = atlas(Tuning()).band
    narrow, wide = (replace(band, directions=np.zeros((30, rank))) for rank in (8, 24))
    assert narrow.cooling == 1
    assert wide.cooling == pytest.approx(3 ** -Tuning().rank_tempering_power)
    assert wide.disturbance(0) == pytest.approx(9 * narrow.disturbance(0))
