import re
from contextlib import closing
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from benchmarks.passing_ships import FLAWED, FREQUENCY_HZ, PERFECT, Trial, traffic
from ductwatch.adapters import simulator as sim
from ductwatch.adapters.errors import InputError
from ductwatch.adapters.storage.atlas_store import AtlasStore
from ductwatch.adapters.tables.gains import read_gains, write_gains
from ductwatch.daemon.config.settings import load_settings
from ductwatch.daemon.offline.calibrate_ships import hear_traffic, learn_table, report_lines
from ductwatch.daemon.offline.files import SkippedFrames
from ductwatch.daemon.receive.completion import FrameCompleter
from ductwatch.solver.looks.calibration import Calibration
from ductwatch.solver.looks.mounting import Mounting, Shade

DURATION_S = 3 * 3600
# Not at the edges of the shade, which can be known only as finely as the ships lie.
AROUND_DEG = np.setdiff1d(np.arange(5, 360, 10), [85, 95, 265, 275])


@cache
def sailed(array=FLAWED, steady=False):
    """The simulator, and every other one of its frames from each ship."""
    simulator = traffic(Trial(array, steady), 1, DURATION_S)
    return simulator, [f for f in simulator.frames(DURATION_S) if f.seq // 6 % 2 == 0]


def calibrated(folder, frames, old=None):
    settings = load_settings(None, {"array.gains_file": old})
    heard = hear_traffic(frames, settings, FrameCompleter(settings), SkippedFrames([Path("x")]))
    with closing(AtlasStore(wait=True)) as atlases:
        table = learn_table(heard, settings, atlases, old and read_gains(old))
    write_gains(folder / "new.csv", table.bands, replace=True, mounting=table.mounting)
    return read_gains(folder / "new.csv"), "\n".join(report_lines(heard, table))


def left_over(gains, simulator, elements=slice(None), bearings_deg=AROUND_DEG):
    """The rms degrees and decibels that the table leaves, but for the echoes and for a lean."""
    flaws = sim.Simulator(
        replace(simulator.scenario, array=replace(simulator.scenario.array, echo_db=None)), 1
    ).flaws
    undone = [gains.mounting.correction(FREQUENCY_HZ, each) for each in bearings_deg]
    left = simulator.gains * flaws.factors(FREQUENCY_HZ, bearings_deg) * undone
    left = (left * gains.correction(FREQUENCY_HZ, 30))[:, elements]
    logs = np.log(left / left.mean(axis=1, keepdims=True)).T
    line = np.vander(np.arange(30)[elements], 2)
    phases = logs.imag - line @ np.linalg.lstsq(line, logs.imag)[0]
    return np.degrees(phases.std()), 8.686 * logs.real.std()


def test_all_five_flaws_are_learnt_and_the_gain_on_held_out_ships_is_told(tmp_path):
    simulator, frames = sailed()
    gains, report = calibrated(tmp_path, frames)
    left_deg, left_db = left_over(gains, simulator)
    assert left_deg < 5 and left_db < 1
    off_m = (gains.mounting.places_m - simulator.flaws.places_m).T
    line, heights_m = np.polyfit(FLAWED.heights_m, off_m, 1), np.array(FLAWED.heights_m)
    assert np.degrees(abs(line[0])).max() < 0.03  # the sensor's noise leaves 0.007, rms
    assert np.std(off_m - np.vander(heights_m, 2) @ line) < 0.002
    (shade,) = gains.mounting.shades
    assert shade.loss_db[:4] == pytest.approx(10, abs=2)
    assert shade.loss_db[12:] == pytest.approx(0, abs=1)
    assert "36 of 36 fit better" in report


def test_six_hours_of_ships_show_the_edges_of_the_shade(tmp_path):
    gains, _ = calibrated(tmp_path, traffic(Trial(FLAWED, steady=False), 1).frames(6 * 3600))
    (shade,) = gains.mounting.shades
    assert (shade.from_deg, shade.to_deg) == pytest.approx((90, 270), abs=10)


def test_cables_of_any_length_are_learnt_beside_a_deaf_element(tmp_path):
    array = replace(FLAWED, phase_error_deg=150, gain_error_db=2, faults=(sim.Fault(4, "deaf"),))
    simulator, frames = sailed(array)
    gains, report = calibrated(tmp_path, frames)
    left_deg, left_db = left_over(gains, simulator, np.arange(30) != 4)
    assert left_deg < 8 and left_db < 1.5
    assert "elements 4, which hear no ship" in report


def test_each_phase_group_is_learnt_within_itself(tmp_path):
    simulator, frames = sailed(replace(FLAWED, phase_groups=tuple(n // 10 for n in range(30))))
    gains, report = calibrated(tmp_path, frames)
    for start in (0, 10, 20):
        assert left_over(gains, simulator, slice(start, start + 10))[0] < 6
    assert "each phase group's own phase" in report
    with pytest.raises(InputError, match=r"element at (14\.1|23\.0) m.*--phase-groups"):
        calibrated(tmp_path, (replace(frame, phase_groups=None) for frame in frames))


def test_a_phase_that_two_elements_cannot_show_is_not_called_exact(tmp_path):
    simulator = traffic(Trial(replace(FLAWED, heights_m=(10, 30)), steady=False), 0)
    gains, report = calibrated(tmp_path, simulator.frames(2 * DURATION_S))
    left = simulator.gains * gains.correction(FREQUENCY_HZ, 2)
    told_deg = float(re.search(r"standard error +(\S+)", report)[1])
    assert abs(np.angle(left[1] / left[0], deg=True)) / 2 < 2 * told_deg < 60


def test_one_steady_duct_heard_on_one_side_is_not_taken_for_errors(tmp_path):
    with pytest.raises(InputError, match="would not predict held-out ships surely better"):
        calibrated(tmp_path, sailed(PERFECT, steady=True)[1])


def test_a_trace_of_the_air_that_helps_every_ship_a_little_is_not_worth_a_table(tmp_path):
    with pytest.raises(InputError, match="The array is sound"):
        calibrated(tmp_path, traffic(Trial(PERFECT, steady=True), 102).frames(6 * 3600))


def test_ships_on_one_side_give_the_places_and_no_shade_on_the_other(tmp_path):
    simulator, frames = sailed(steady=True)
    gains, report = calibrated(tmp_path, frames)
    assert left_over(gains, simulator)[0] < 12
    assert not gains.mounting.loss_db[200:350].any()
    assert "where no ship was heard" in report


def test_an_old_table_is_refined_and_nothing_of_it_is_lost(tmp_path):
    simulator, frames = sailed()
    turns, usable = np.exp(0.3j * np.cos(np.arange(30) * 2.0)), np.arange(30) != 17
    bands = [(hz, Calibration(turns, np.ones(30), usable, 1)) for hz in (FREQUENCY_HZ, 9.41e9)]
    shade = Shade(90, 270, 5.0 * (np.arange(30) < 10))
    old = tmp_path / "old.csv"
    write_gains(
        old, bands, replace=False, mounting=Mounting(simulator.flaws.places_m / 2, (shade,))
    )
    gains, _ = calibrated(tmp_path, frames, old)
    left_deg, left_db = left_over(gains, simulator, usable)
    assert left_deg < 5 and left_db < 1
    assert gains.correction(FREQUENCY_HZ, 30)[17] == 0
    assert gains.correction(9.41e9, 30) == pytest.approx(read_gains(old).correction(9.41e9, 30))
    (tmp_path / "new.csv").rename(old)
    with pytest.raises(InputError, match="The array is sound"):
        calibrated(tmp_path, frames, old)


def test_a_band_that_cannot_be_learnt_keeps_rows_so_that_its_frames_are_not_dropped(tmp_path):
    _, frames = sailed()
    last = frames[-1]
    more = [
        replace(last, time=last.time + n, seq=None, samples=n * last.samples, frequency_hz=hz)
        for n, hz in enumerate((9.41e9, 9.52e9), 2)
    ]
    gains, report = calibrated(tmp_path, frames + more)
    assert gains.correction(9.52e9, 30) == pytest.approx(1)
    assert "9.41 GHz: the gains stay as they were, since it takes 12 ships" in report


def test_radars_pulses_serve_with_the_bearings_that_the_roll_gives(tmp_path):
    vessels = sim.traffic(18, 1, interval_s=2e-3, eirp_dbm=90.0, speed_m_per_s=0.0)
    ship, sensor = sim.Ship(sim.SEAS["moderate"]), sim.ordinary_sensor(bias_deg=(0, 0))
    array, air = replace(FLAWED, shades=()), sim.drawn_air(1, layered=True)
    simulator = sim.Simulator(sim.Scenario(air, [], array, ship, sensor, vessels=vessels), 1)
    gains, _ = calibrated(tmp_path, simulator.frames(45))
    assert left_over(gains, simulator)[0] < 10


def scrambled(frame):
    order = np.random.default_rng(frame.seq).permutation(30)
    return replace(frame, samples=np.ascontiguousarray(frame.samples[:, order]))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda f: replace(f, samples=abs(f.samples).astype("c8")), "are magnitudes"),
        (lambda f: replace(f, bearing_deg=None, roll_deg=None, pitch_deg=None), "with no bearing"),
        (lambda f: replace(f, bearing_deg=f.bearing_deg / 6), "too few bearings"),
        (lambda f: replace(f, source=f.source[-1]), "12 ships heard clearly .* not 6"),
        (lambda f: replace(f, phase_groups=tuple(range(30))), "no two elements"),
        (lambda f: replace(f, range_m=4e3), "from too near"),
        (lambda f: replace(f, heights_m=f.heights_m - f.seq // 50), "heights change"),
        (scrambled, "no table written"),
    ],
)
def test_what_cannot_be_learnt_is_refused_with_the_cause(tmp_path, spoil, message):
    with pytest.raises(InputError, match=message):
        calibrated(tmp_path, map(spoil, sailed()[1]))
