from dataclasses import replace

import numpy as np
import pytest

from ductwatch.adapters import simulator as sim
from ductwatch.adapters.messages.wire import encode_frame
from ductwatch.solver.looks.mounting import Mounting
from ductwatch.solver.looks.reception import are_magnitudes

HZ = 3.05e9
AROUND_DEG = np.arange(360.0)
GROUPS = (7,) * 10 + (2,) * 10 + (5,) * 10
FLAWED = sim.Array(place_error_m=0.01, bend_m=0.05, echo_db=-15, shades=(sim.Shade(90, 270, 12),))
# Both are in plain sight, 120 degrees from the bow.
HEARD = {
    "named": {
        "sources": [sim.Source("a", HZ, 3e3, 150, path="sight", snr_db=150, interval_s=0.01)]
    },
    "pulses": {
        "sources": [],
        "vessels": [sim.Vessel("A", 3e3, 150, sim.Radar(facing_s=0, eirp_dbm=180))],
        "digitiser": sim.Digitiser(full_scale_db=200),
    },
}
each_kind = pytest.mark.parametrize("kind", HEARD)


def flaws(**changes):
    return sim.Flaws(sim.Array(**changes), np.random.default_rng(0))


def simulator(kind, array):
    return sim.Simulator(sim.Scenario(array=array, ship=sim.Ship(heading_deg=30), **HEARD[kind]))


def over_perfect(kind, array):
    """(frames, elements): what the flaws did to each frame's loudest sample."""
    pairs = zip(*(simulator(kind, each).frames(0.05) for each in (array, sim.Array())), strict=True)
    ratios = []
    for flawed, perfect in pairs:
        loudest = abs(perfect.samples).sum(1).argmax()
        ratios.append(flawed.samples[loudest] / perfect.samples[loudest])
    assert len(ratios) >= 5
    return np.array(ratios)


@each_kind
def test_frames_carry_the_true_factors_of_their_bearing_from_the_bow(kind):
    truth = simulator(kind, FLAWED).flaws.factors(HZ, 120.0)
    assert abs(truth - 1).mean() > 0.5
    assert abs(over_perfect(kind, FLAWED) - truth).max() < 0.02


def test_places_have_the_size_asked_for_and_a_mounting_undoes_them():
    crooked = flaws(heights_m=tuple(np.linspace(1, 30, 256)), place_error_m=0.01)
    assert crooked.places_m.std(1) == pytest.approx(0.01, rel=0.15)
    assert crooked.factors(HZ, 50.0) * Mounting(crooked.places_m).correction(
        HZ, 50.0
    ) == pytest.approx(1)


def test_a_bend_grows_as_the_square_of_the_height():
    bent = flaws(heights_m=(30.0, 15.0), bend_m=0.05)
    assert np.hypot(*bent.places_m) == pytest.approx([0.05, 0.0125])
    assert bent.places_m[:, 0] == pytest.approx(bent.bend_m)


def test_echoes_have_their_level_and_change_over_some_degrees():
    echoes = flaws(echo_db=-15).factors(HZ, AROUND_DEG) - 1
    level = np.mean(abs(echoes) ** 2)
    assert 10 * np.log10(level) == pytest.approx(-15, abs=0.5)
    near, far = (abs(np.mean(echoes * np.roll(echoes, n, 0).conj())) / level for n in (1, 15))
    assert near > 0.9 > 0.2 > far


@pytest.mark.parametrize(
    ("from_deg", "to_deg", "shaded"),
    [(90, 270, [180]), (300, 30, [0]), (-60, 30, [0]), (0, 360, [0, 60, 180])],
)
def test_a_shade_keeps_to_its_sector_and_has_a_soft_top(from_deg, to_deg, shaded):
    shady = flaws(heights_m=(2.0, 12.0, 25.0), shades=(sim.Shade(from_deg, to_deg, 12, 20),))
    for bearing_deg in (0, 60, 180):
        expected = [0.1, 0.55, 1] if bearing_deg in shaded else [1, 1, 1]
        assert shady.factors(HZ, bearing_deg) == pytest.approx(expected, abs=1e-4)


@each_kind
def test_each_receiver_has_a_new_phase_in_each_frame(kind):
    array = sim.Array(phase_groups=GROUPS)
    turns = over_perfect(kind, array).reshape(-1, 3, 10)
    assert abs(turns - turns[..., :1] / abs(turns[..., :1])).max() < 1e-4
    assert abs(np.mean(turns[:, 0, 0] / turns[:, 1, 0])) < 0.8
    hidden = replace(array, phase_groups_in_frames=False)
    told = [next(simulator(kind, each).frames(1)).phase_groups for each in (array, hidden)]
    assert told == [GROUPS, None]


@each_kind
def test_steps_of_phase_are_fixed_and_count_among_the_gains(kind):
    array = sim.Array(phase_steps_deg=(0, 70, 200))
    expected = np.repeat(np.exp(1j * np.radians([0, 70, 200])), 10)
    assert abs(over_perfect(kind, array) - expected).max() < 1e-4
    assert simulator(kind, array).gains == pytest.approx(expected)


@each_kind
def test_magnitudes_are_those_of_the_samples(kind):
    bare, whole = (next(simulator(kind, sim.Array(magnitudes=m)).frames(1)) for m in (True, False))
    assert are_magnitudes(bare.samples)
    assert bare.samples == pytest.approx(abs(whole.samples), rel=1e-5)


@each_kind
def test_a_flawed_run_is_the_same_however_it_is_cut_up(kind):
    whole, cut = (simulator(kind, replace(FLAWED, phase_groups=GROUPS)) for _ in range(2))
    expected = list(map(encode_frame, whole.frames(0.3)))
    assert [encode_frame(f) for until_s in (0.1, 0.3) for f in cut.frames(until_s)] == expected


def test_two_elements_hear_the_real_sea_and_the_own_radar_through_the_flaws():
    array = replace(FLAWED, heights_m=(7.0, 19.5), phase_groups=(0, 1))
    scenario = sim.Scenario(sim.sea_air(), sim.radars(1), array, own_radar=sim.Radar())
    heard = {(frame.source, frame.elements) for frame in sim.Simulator(scenario).frames(0.1)}
    assert heard == {("tx0", 2), (None, 2)}


@pytest.mark.parametrize(
    "changes", [{"phase_groups": (0, 1)}, {"bend_m": np.nan}, {"phase_steps_deg": (0.0,) * 31}]
)
def test_impossible_flaws_are_refused_by_name(changes):
    with pytest.raises(ValueError, match=next(iter(changes))):
        sim.Array(**changes)
