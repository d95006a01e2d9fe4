"""Pulses on arrays that are short, sparse, flawed, or short of phases."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from ductwatch.adapters.simulator import Radar, Vessel, solid_state, traffic
from ductwatch.solver.estimation.bands import Band, Options, ReceivingArray
from ductwatch.solver.estimation.sorting import Sorter
from ductwatch.solver.looks.mounting import Mounting
from ductwatch.solver.physics import wavenumber_per_m
from ductwatch.solver.propagation.reflection import two_ray_iq
from ductwatch.solver.radars.aperture import chains_of, shows_lean
from ductwatch.solver.radars.bearings import Swing
from ductwatch.solver.radars.pulses import measure_pulses
from ductwatch.solver.radars.sightings import Sighting
from ductwatch.solver.radars.sweeps import Mode, Sweep
from ductwatch.solver.radars.track import Track
from tests.scenarios.days import DAYS
from tests.scenarios.shipping import among
from tests.solver.radars.listening import ARRAYS, Hearing, Recording, band_of
from tests.solver.radars.signals import (
    BAND,
    MAST_M,
    TUNING_HZ,
    aperture_of,
    ducted,
    pulse,
    sighted,
    unnamed,
)

pytestmark = pytest.mark.filterwarnings("error")

WITH_BEARINGS = {"good", "five flaws", "three groups", "pairs", "panel", "two close"}


def hear(kind, vessels, until_s, own_radar=None):
    scenario = among(DAYS["low layer"], vessels)
    scenario = replace(scenario, array=ARRAYS[kind], own_radar=own_radar)
    return Hearing(Recording.of(scenario, until_s))


def measured_on(heights_m, blocks, **kind):
    aperture = aperture_of(Band(ReceivingArray(heights_m, **kind), TUNING_HZ, Options()))
    return measure_pulses(np.array(blocks, np.complex64), aperture, np.ones(len(heights_m), bool))


@pytest.mark.parametrize(
    ("heights_m", "groups", "chains", "leans"),
    [
        ([9, 7, 8, 10], None, [[1, 2, 0, 3]], True),
        ([7, 13, 21, 31], None, [[0], [1], [2], [3]], False),
        ([7, 8, 9, 31], None, [[0, 1, 2], [3]], True),
        ([7, 8, 9, 10], (5, 2, 5, 2), [[1, 3], [0, 2]], True),
        ([7, 8], (0, 1), [[0], [1]], False),
        ([7, 7, 31], None, [[0, 1], [2]], False),
    ],
)
def test_chains_join_close_neighbours_on_one_receiver(heights_m, groups, chains, leans):
    array = np.array(heights_m, float), groups, TUNING_HZ
    assert shows_lean(*array) == leans
    assert [own.tolist() for own in chains_of(*array)] == chains


@pytest.mark.parametrize("kind", ARRAYS)
def test_radars_are_sorted_and_get_an_honest_bearing_or_none(kind):
    hearing = hear(kind, traffic(5, 6), 36)
    assert len(hearing.names) == len(set(hearing.owners.values())) == 5
    assert len(hearing.released) > 55
    assert hearing.mixed <= 1
    miss_deg, error_deg = hearing.misses_deg()
    if kind in WITH_BEARINGS:
        assert len(miss_deg) > 80
        assert np.median(miss_deg) < 1
        assert np.mean(miss_deg < 2 * error_deg) > 0.85
        assert set(hearing.ranges_right()) == {True}
    else:
        assert not len(miss_deg)
        assert {(frame.bearing_deg, frame.range_m) for frame in hearing.released} == {(None, None)}
    if "magnitudes" in kind:
        assert all(np.array_equal(frame.samples, abs(frame.samples)) for frame in hearing.released)


@pytest.mark.parametrize("kind", ["five flaws", "four", "four magnitudes"])
def test_the_own_radar_and_a_near_one_are_set_aside_and_hide_no_other(kind):
    tug = Vessel("TUG", 3000, 20, Radar(3.046e9, interval_s=2.1e-3, facing_s=1.3))
    hearing = hear(kind, [*traffic(3, 6), tug], 14, Radar(interval_s=2e-3))
    used = {entry.key[0] for entry in hearing.roster.entries.values() if not entry.why}
    assert sorted(hearing.owners[name] for name in used) == [f"VESSEL {n}" for n in (1, 2, 3)]


@pytest.mark.parametrize("kind", ["panel", "four magnitudes"])
def test_beams_that_pass_together_are_one_radar_only_if_their_pulses_keep_step(kind):
    double = Vessel("DOUBLE", 20e3, 100, solid_state(long_width_s=8e-6, eirp_dbm=90))
    pair = [
        Vessel("LONG", 30e3, 10, Radar(3.044e9, width_s=0.9e-6, facing_s=1.3)),
        Vessel("SHORT", 30e3, 11, Radar(3.047e9, width_s=0.3e-6, interval_s=1.02e-3, facing_s=1.3)),
    ]
    assert [len(hear(kind, vessels, 11).names) for vessels in ([double], pair)] == [1, 2]


@pytest.mark.parametrize("elements", [2, 4, 30])
def test_magnitudes_show_a_pulse_but_no_carrier_and_their_noise_is_no_signal(elements):
    rng, heights_m = np.random.default_rng(0), np.linspace(7, 31, elements)
    loud, steady, hiss = (
        measured_on(
            heights_m,
            [abs(pulse(rng, ducted(heights_m), **how)) for _ in range(300)],
            magnitudes=True,
        )
        for how in ({"level_db": 20}, {"level_db": 20, "start": 0, "width": 32}, {"level_db": -99})
    )
    assert (loud.signal & loud.shaped & np.isnan(loud.turns)).all()
    assert np.median(loud.width_samples) == pytest.approx(12, abs=0.5)
    assert (steady.signal & ~steady.shaped).all()
    assert hiss.signal.mean() < 0.01


@pytest.mark.parametrize("elements", [2, 3, 4])
def test_noise_on_few_elements_is_not_taken_for_a_second_pulse(elements):
    rng, heights_m = np.random.default_rng(0), np.linspace(7, 31, elements)
    blocks = [pulse(rng, ducted(heights_m), 18, width=3) for _ in range(300)]
    assert measured_on(heights_m, blocks).overlapped.mean() < 0.01


@pytest.mark.parametrize("kind", sorted(ARRAYS.keys() - {"good", "five flaws"}))
def test_odd_frames_on_any_array_give_only_finite_numbers(kind):
    rng, array = np.random.default_rng(0), ARRAYS[kind]
    band, sorter, released = band_of(array), Sorter(15e3, Counter()), []
    for number in range(150):
        heights_m = band.array.heights_m
        samples = pulse(
            rng, ducted(heights_m), rng.choice([-99, 15, 60]), width=rng.choice([1, 32])
        )
        samples = samples[: rng.choice([1, 2, 5, 32])] * np.float32(rng.choice([1e-20, 1, 1e10]))
        samples[:, 1:] *= rng.random(len(heights_m) - 1) < rng.choice([0, 0.5, 1, 1])
        samples = (abs(samples) if array.magnitudes else samples).astype(np.complex64)
        roll_deg = rng.normal(0, 5) if number > 70 else 1.0
        frame = unnamed(0.6 * number, samples, roll_deg=roll_deg, heading_deg=10.0)
        frame = frame._replace(source="named", named=True) if number % 3 == 0 else frame
        released += sorter.sort({band: [frame]}, [], 0.0, final=True).frames.get(band, [])
    assert released
    assert np.isfinite([(frame.frequency_hz, frame.bearing_deg or 0) for frame in released]).all()


def unfit_after_a_while(range_m, places_m, mounting=None, bend_m=(0.0, 0.0)):
    """Of a radar on the starboard beam, whose field is two rays."""
    rng, track, swing = np.random.default_rng(0), Track(), Swing()
    aperture = aperture_of(Band(BAND.array, TUNING_HZ, Options()))
    aperture.bend_by(bend_m)
    for time in np.arange(0, 30, 2.5).tolist():
        seen = sighted(rng, time, 90, shape=lambda z: two_ray_iq(TUNING_HZ, 20, range_m, z))
        heard = seen.heard * np.exp(1j * wavenumber_per_m(TUNING_HZ) * places_m)
        frame, mode = seen.frame._replace(mounting=mounting), Mode(TUNING_HZ, 1e4, 12, 1e-3, 1e-6)
        swing.note(frame)
        sighting = Sighting(aperture, frame, heard, 1e-4)
        track.take(Sweep(None, mode, time, 50, 0.01, 9, 0.01, True, frame, [], sighting), swing, [])
    return track.unfit


def test_a_bend_that_is_known_does_not_make_a_far_radar_near():
    places_m = -0.05 * (MAST_M / 32) ** 2
    assert unfit_after_a_while(18e3, places_m) == "near"
    assert unfit_after_a_while(18e3, places_m, bend_m=(0.0, -0.05)) is None


def test_places_that_are_known_do_not_hide_a_near_radar():
    places_m = np.random.default_rng(1).normal(0, 0.01, (2, 30))
    assert unfit_after_a_while(4e3, places_m[1]) is None
    assert unfit_after_a_while(4e3, places_m[1], Mounting(places_m)) == "near"
