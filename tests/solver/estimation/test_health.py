import math

import numpy as np
import pytest

from ductwatch.solver.arrays import unit_rows
from ductwatch.solver.estimation.bands import Band, Options, ReceivingArray
from ductwatch.solver.estimation.health import FORGOTTEN_S, MOST_RECORDS, HealthAccount, Heard
from ductwatch.solver.physics import wavenumber_per_m
from tests.solver.looks.waves import white

HEIGHTS_M = np.linspace(6, 32, 30)
HOUR_S = 3600.0


class Watch:
    """Ships pass a mast with the errors of a good array, and with those that are given."""

    def __init__(self, seed=0, heights_m=HEIGHTS_M, phase_deg=3, place_m=0, echo=0, **array):
        self.rng = rng = np.random.default_rng(seed)
        self.band = Band(ReceivingArray(heights_m, **array), 3.05e9, Options())
        self.account, self.heights_m, self.echo = HealthAccount(self.band), heights_m, echo
        level, phase, *places = rng.normal(size=(4, len(heights_m)))
        self.gains = 10 ** (0.3 * level / 20) * np.exp(1j * math.radians(phase_deg) * phase)
        self.places = wavenumber_per_m(3.05e9) * place_m * np.array(places)
        self.now_s, self.ships = 0.0, 0

    def ship(self, bearing_deg=None, noise=0.01, factors=lambda _: 1):
        rng, self.ships, elements = self.rng, self.ships + 1, len(self.heights_m)
        bearing_deg = rng.uniform(0, 360) if bearing_deg is None else bearing_deg
        facing = facing_of(bearing_deg)
        field = white(rng, 6) @ np.sin(np.outer(rng.uniform(0.02, 0.6, 6), self.heights_m))
        field *= self.gains * np.exp(1j * facing @ self.places) * factors(bearing_deg)
        field *= 1 + self.echo * math.sqrt(elements) * unit_rows(white(rng, elements))
        heard = math.sqrt(1 - noise) * unit_rows(field)
        heard += math.sqrt(noise) * unit_rows(white(rng, elements))
        return Heard(f"ship{self.ships}", unit_rows(heard), noise, facing)

    def hear(self, looks, for_s=600.0):
        self.now_s += for_s
        self.account.take(looks, self.now_s)
        return self.account.health(self.now_s)

    def traffic(self, hours, **how):
        """Twelve new ships an hour."""
        return [self.hear([self.ship(**how) for _ in range(6)], 1800) for _ in range(2 * hours)]


def facing_of(bearing_deg):
    return np.array([math.cos(math.radians(bearing_deg)), math.sin(math.radians(bearing_deg))])


@pytest.mark.parametrize("noise", [0.01, 0.1, 0.4])
def test_a_good_array_is_never_due(noise):
    for seed in range(8):
        healths = Watch(seed).traffic(8, noise=noise)
        assert not any(health.calibration_due or health.error_deg > 12 for health in healths)
        assert healths[-1].calibration_due is False


@pytest.mark.parametrize(("flaw", "about_deg"), [({"phase_deg": 20}, 20), ({"place_m": 0.01}, 37)])
def test_drifted_cables_and_misplaced_elements_are_due_and_measured(flaw, about_deg):
    healths = [Watch(seed, **flaw).traffic(2)[-1] for seed in range(8)]
    assert all(health.calibration_due for health in healths)
    assert np.median([health.error_deg for health in healths]) == pytest.approx(about_deg, rel=0.2)


def test_echoes_are_an_error_that_calibration_would_not_remove():
    health = Watch(echo=0.3).traffic(3)[-1]
    assert health.error_deg == pytest.approx(17, abs=3)
    assert (health.removable_deg < 6, health.calibration_due) == (True, False)


def test_the_element_and_the_bearings_at_fault_stand_out():
    watch = Watch()
    watch.gains[17] *= np.exp(0.7j)

    def echoes(bearing_deg):
        return np.exp(0.5j * watch.rng.normal(size=30) * (abs(bearing_deg - 90) < 15))

    health = watch.traffic(9, factors=echoes)[-1]
    assert health.element_error_deg.argmax() == 17
    assert health.element_error_deg[17] == pytest.approx(40, rel=0.3)
    assert np.flatnonzero(health.sector_error_deg > 15).tolist() == [3]


@pytest.mark.parametrize("renamed", [False, True])
def test_a_jammer_cannot_raise_the_alarm(renamed):
    """Under one name it is heard on every bearing as we turn; under many names, on one."""
    watch = Watch()
    field = unit_rows(white(watch.rng, 30))

    def jam(n):
        facing = facing_of(40 if renamed else 30 * n)
        return watch.hear([Heard(f"jammer{n * renamed}", field, 0.001, facing)], 20)

    assert {jam(n).calibration_due for n in range(24)} == {None}
    watch.traffic(1)
    assert not any(jam(n).calibration_due for n in range(24, 48))


def test_one_ship_is_not_enough_however_long_it_is_heard():
    watch = Watch(phase_deg=30)
    for bearing_deg in range(0, 360, 10):
        health = watch.hear([watch.ship(bearing_deg)._replace(source="ferry")])
    assert (health.sources, health.calibration_due) == (1, None)
    assert np.isnan([health.error_deg, *health.element_error_deg, *health.sector_error_deg]).all()


def test_it_follows_a_change_over_hours_and_forgets_when_nothing_is_heard():
    watch = Watch(phase_deg=25)
    good, drifted = Watch().gains, watch.gains
    watch.gains = good
    watch.traffic(6)
    watch.gains = drifted
    due = [health.calibration_due for health in watch.traffic(8)]
    assert (due[0], due[-1]) == (False, True)
    health = watch.hear([], FORGOTTEN_S)
    assert (health.sources, health.calibration_due) == (0, None)


def test_a_flood_of_junk_is_bounded_and_leaves_the_ships_their_say():
    watch = Watch()
    watch.traffic(2)
    junk = [
        Heard(f"junk{n}", unit_rows(white(watch.rng, 30)), 0.9, facing_of(n)) for n in range(500)
    ]
    health = watch.hear(junk)
    assert (health.sources, health.calibration_due) == (MOST_RECORDS, False)


@pytest.mark.parametrize(
    "array",
    [
        {"heights_m": np.array([7.0, 13, 21, 31])},
        {"heights_m": np.array([7.0, 31])},
        {"magnitudes": True},
        {"phase_groups": tuple(n // 2 for n in range(30))},
    ],
)
def test_an_array_with_nothing_to_spare_is_unknown_and_never_healthy(array):
    health = Watch(**array).traffic(4)[-1]
    assert (health.sources, health.calibration_due) == (48, None)
    assert np.isnan([health.error_deg, *health.element_error_deg, *health.sector_error_deg]).all()


@pytest.mark.parametrize(("phase_deg", "due"), [(3, False), (25, True)])
def test_a_short_panel_is_judged_too(phase_deg, due):
    watch = Watch(heights_m=np.linspace(18, 20, 16), phase_deg=phase_deg)
    assert watch.traffic(1)[-1].calibration_due is due


def test_shade_is_found_on_its_bearings_only():
    def deckhouse(bearing_deg):
        return 1 - 0.8 * (135 < bearing_deg < 225) * (HEIGHTS_M < 14)

    health = Watch().traffic(10, factors=deckhouse)[-1]
    assert np.flatnonzero(health.sector_shade_db > 0).tolist() == [5, 6, 7]
    assert health.sector_shade_top_m[5:8] == pytest.approx(14, abs=3)


def test_air_that_changes_as_the_traffic_changes_sides_is_not_shade():
    watch = Watch()
    for side_deg, low in ((30, 1.0), (210, 0.1)):
        for _ in range(10):
            bearings_deg = side_deg + watch.rng.uniform(0, 120, 6)
            air = np.where(HEIGHTS_M < 14, low, 1)
            health = watch.hear([watch.ship(b, factors=lambda _, a=air: a) for b in bearings_deg])
    assert not (health.sector_shade_db > 0).any()
