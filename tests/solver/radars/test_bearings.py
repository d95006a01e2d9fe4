import math
from functools import partial

import numpy as np
import pytest

from ductwatch.solver.estimation.bands import Band, Options, ReceivingArray
from ductwatch.solver.propagation.reflection import two_ray_iq
from ductwatch.solver.radars.bearings import BearingFinder, Swing, bearing_for_lean
from ductwatch.solver.radars.nearness import is_near
from tests.solver.radars.signals import BAND, MAST_M, TUNING_HZ, ducted, other, sighted

BANDS = {
    "S": BAND,
    "X": Band(ReceivingArray(MAST_M), 9.41e9, Options()),
    "uneven, top first": Band(
        ReceivingArray(np.linspace(31, 6.3, 24) + 0.25 * np.sin(2.4 * np.arange(24))),
        TUNING_HZ,
        Options(),
    ),
}


def follow(bearing_at, until_s, seed=0, heading_at=lambda _: None, **more):
    """Each sweep's time, miss and stated error, in degrees; and the finder and the swing."""
    rng, finder, swing, rows = np.random.default_rng(seed), BearingFinder(), Swing(), []
    for time in np.arange(0, until_s, 2.5):
        sighting = sighted(rng, time, bearing_at(time), heading_deg=heading_at(time), **more)
        swing.note(sighting.frame)
        finder.take(sighting)
        if found := finder.bearing(time, heading_at(time)):
            miss_deg = math.remainder(found.from_bow_deg - bearing_at(time), 360)
            rows.append((time, miss_deg, found.error_deg))
    return np.array(rows), finder, swing


@pytest.mark.parametrize("band", BANDS)
def test_bearings_all_round_are_found_with_honest_errors(band):
    ends = [follow(lambda _, b=b: b, 45, b, band=BANDS[band])[0][-1] for b in range(0, 360, 15)]
    _, miss_deg, error_deg = np.abs(ends).T
    assert np.median(miss_deg) < 0.5
    assert miss_deg.max() < 2
    assert 0.4 < np.sqrt(np.mean((miss_deg / error_deg) ** 2)) < 1.3


@pytest.mark.parametrize("gyro", [True, False])
def test_a_turn_is_followed(gyro):
    def heading_at(time):
        return np.clip(time - 40, 0, 60) * 1.5

    rows, *_ = follow(
        lambda t: 70 - heading_at(t), 160, heading_at=lambda t: heading_at(t) if gyro else None
    )
    time, miss_deg, error_deg = np.abs(rows[rows[:, 0] > 20]).T
    assert np.mean(miss_deg < 3 * error_deg) > 0.9
    assert miss_deg[time > (20 if gyro else 130)].max() < 2


def test_a_gyro_that_drops_out_loses_no_bearing():
    rows, *_ = follow(lambda _: 70, 90, heading_at=lambda t: None if 30 < t < 60 else 200.0)
    assert np.abs(rows[rows[:, 0] > 20, 1]).max() < 2


def test_roll_alone_gives_the_lean_but_not_the_bearing():
    rows, finder, swing = follow(lambda _: 60, 20, swing=(5, 0, 0))
    assert rows[-1, 2] > 5
    assert math.degrees(finder.lean_error(swing, rows[-1, 0])) < 0.07


def test_a_still_ship_gives_none():
    rows, _, swing = follow(lambda _: 60, 100, swing=(0, 0, 0))
    assert not len(rows)
    assert swing.slight


def test_another_bearing_has_poor_odds():
    _, finder, _ = follow(lambda _: 70, 30)
    rng = np.random.default_rng(1)
    assert finder.odds(sighted(rng, 31, 70)) > 5
    assert finder.odds(sighted(rng, 31, 250)) < 0.1


def test_a_list_is_read_from_the_field():
    sighting = sighted(np.random.default_rng(0), 2.3, 30, swing=(2, 0, 0))
    lean, bearing_deg = bearing_for_lean(sighting)
    assert math.degrees(lean) == pytest.approx(1, abs=0.15)
    assert math.sin(math.radians(bearing_deg)) == pytest.approx(0.5, abs=0.08)


@pytest.mark.parametrize("band", BANDS)
@pytest.mark.parametrize(
    ("range_m", "near"), [(1500, True), (4000, True), (7000, True), (15e3, False)]
)
def test_a_near_radar_is_known_by_its_field(band, range_m, near):
    def shape(height_m):
        return two_ray_iq(BANDS[band].frequency_hz, 12, range_m, height_m)

    rng = np.random.default_rng(0)
    votes = [is_near(sighted(rng, t, 100, band=BANDS[band], shape=shape)) for t in range(9)]
    assert (np.mean(votes) > 0.7) if near else not any(votes)


def test_a_slight_curve_that_three_radars_share_is_the_airs():
    rng = np.random.default_rng(0)

    def seen(source_m):
        shape = partial(two_ray_iq, TUNING_HZ, source_m, 7000)
        return sighted(rng, rng.uniform(0, 20), rng.uniform(0, 360), shape=shape)

    assert is_near(seen(12), [seen(20), seen(30), seen(12)])
    assert not is_near(seen(12), [seen(12), seen(30), seen(12)])


@pytest.mark.parametrize("shape", [ducted, other])
def test_a_ducted_field_is_not_near(shape):
    assert not is_near(sighted(np.random.default_rng(0), 1.0, 100, shape=shape))
