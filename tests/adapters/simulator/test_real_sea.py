import math
from dataclasses import asdict, replace
from itertools import groupby

import numpy as np
import pytest

from ductwatch.adapters import simulator as sim
from ductwatch.adapters.messages.wire import encode_frame
from ductwatch.daemon.config.settings import Settings
from ductwatch.daemon.receive.sensors import build_navigator

QUIET = [sim.Source("cable", path="injected", interval_s=1)]


def readings(*faults, error_scale=0.0, until_s=3):
    instruments = sim.Instruments("frames", error_scale, faults)
    scenario = sim.Scenario(sim.sea_air(), QUIET, instruments=instruments)
    return [frame.weather for frame in sim.Simulator(scenario).frames(until_s)]


def test_the_kind_goes_by_where_m_is_least():
    ordinary = sim.sea_air()
    assert (ordinary.kind, ordinary.parameters) == ("evaporation", {"evaporation_height_m": 11.5})
    assert ordinary.wave_rms_m == pytest.approx(0.25, abs=0.01)
    assert sim.sea_air(replace(sim.TRADE_WIND, air_c=28, humidity_percent=95)).kind == "none"
    assert sim.sea_air(layer=sim.Layer(400, 50, 10)).parameters == ordinary.parameters
    deep = sim.sea_air(layer=sim.Layer(400, 100, 54))
    assert (deep.kind, deep.top_m) == ("trilinear", 500)
    assert deep.parameters == pytest.approx(
        {
            "base_m": 400,
            "thickness_m": 100,
            "top_m": 500,
            "deficit_m_units": 54,
            "slope_m_units_per_m": 0.114,
            "evaporation_below_m": 11.5,
        },
        abs=0.003,
    )
    assert (sim.drawn_air(0).kind, sim.drawn_air(1, layered=True).kind) == (
        "evaporation",
        "trilinear",
    )


@pytest.mark.parametrize("duration_s", [240, 86_400])
def test_in_a_day_a_layer_forms_sinks_and_lifts(duration_s):
    day = sim.day_at_sea(duration_s)
    airs = [day((step + 0.5) * duration_s / 120) for step in range(120)]
    spells = [(kind, len(list(run))) for kind, run in groupby(air.kind for air in airs)]
    assert spells == [("evaporation", 31), ("trilinear", 59), ("evaporation", 30)]
    assert [airs[step].top_m for step in (33, 70)] == [260, 90]
    assert airs[89].top_m > 200  # the last step at which it traps
    assert day(0) is day(duration_s / 200)
    assert day(1.5 * duration_s).parameters == pytest.approx(day(0.5 * duration_s).parameters)


def test_a_seed_gives_the_same_turbulence_and_errors_however_the_run_is_cut_up():
    sources = sim.radars(2, interval_s=2, level_known=True, range_known=True)
    scenario = sim.Scenario(sim.day_at_sea(8), sources, instruments=sim.Instruments("frames"))
    whole, cut = sim.Simulator(scenario, 1), sim.Simulator(scenario, 1)
    expected = [encode_frame(frame) for frame in whole.frames(3)]
    assert [
        encode_frame(frame) for until_s in (1.5, 3) for frame in cut.frames(until_s)
    ] == expected


@pytest.mark.parametrize("path", ["duct", "sight"])
def test_a_true_level_follows_the_link_budget(path):
    # Close by, the direct and the reflected ray together bring twice the power of free space.
    source = sim.Source("near", 9e9, 5e3, path=path, samples=8, eirp_dbm=80, level_known=True)
    array = sim.Array(tuple(np.linspace(1, 31, 200)), unit_dbm=-60)
    sensor = sim.Sensor(eirp_error_db=0, unit_error_db=0)
    frame = next(
        sim.Simulator(sim.Scenario(sim.Air.standard(), [source], array, sensor=sensor)).frames(1)
    )
    assert (frame.eirp_dbm, frame.unit_dbm) == (80, -60)
    heard_dbm = frame.unit_dbm + 10 * np.log10(np.mean(abs(frame.samples) ** 2))
    assert heard_dbm == pytest.approx(80 - (32.45 + 20 * math.log10(9000 * 5)) + 3, abs=0.5)


def test_a_source_in_shadow_is_lost_in_noise_of_a_fixed_level():
    source = sim.Source("far", range_m=80e3, height_m=8, samples=64, eirp_dbm=70, range_known=True)
    scenario = sim.Scenario(sim.Air.standard(), [source], sim.Array(noise_dbm=-80))
    frame = next(sim.Simulator(scenario).frames(1))
    assert np.mean(abs(frame.samples) ** 2) == pytest.approx(10, rel=0.1)
    assert frame.range_m == pytest.approx(80e3, abs=200)
    assert (frame.source_height_m, frame.eirp_dbm, frame.unit_dbm) == (None, None, None)


def test_most_of_an_instruments_error_stays():
    air_c = [reading.air_c for reading in readings(error_scale=1, until_s=200)]
    assert np.std(air_c) == pytest.approx(0.05, rel=0.2)
    assert 0.01 < abs(np.mean(air_c) - 25) < 0.7


@pytest.mark.parametrize(
    ("sensor", "fault", "changes"),
    [
        ("air_c", "sun_warmed", {"air_c": 28, "humidity_percent": pytest.approx(65.4, abs=0.2)}),
        ("sea_c", "failed", {"sea_c": 31}),
        ("wind_m_per_s", "failed", {"wind_m_per_s": 0}),
        ("humidity_percent", "silent", {"humidity_percent": None}),
    ],
)
def test_a_fault_spoils_its_sensor_while_it_lasts(sensor, fault, changes):
    before, during, after = readings(sim.WeatherFault(sensor, fault, 1, 2))
    assert before == after == sim.TRADE_WIND
    assert during == replace(sim.TRADE_WIND, **changes)


@pytest.mark.parametrize(
    ("wind", "expected"), [("true", ("T", 90, 7)), ("apparent", ("R", 45, 9.9))]
)
def test_the_weather_goes_by_nmea(wind, expected):
    instruments = sim.Instruments("nmea", 0.0, wind=wind, wind_from_deg=120)
    ship = sim.Ship(heading_deg=30, speed_m_per_s=7)
    simulator = sim.Simulator(
        sim.Scenario(sim.sea_air(), QUIET, ship=ship, instruments=instruments)
    )
    ((_, datagram),) = simulator.sentences(1)
    assert b"MDA,29.94,I,1.0140,B,25.0,C,,C,78.0," in datagram
    assert b"MTW,26.0,C" in datagram
    assert "MWV,{1:.1f},{0},{2:.1f},M,A".format(*expected).encode() in datagram
    assert (b"VTG,30.0,T,,M,13.61,N" in datagram) == (wind == "apparent")
    assert next(simulator.frames(1)).weather is None

    navigator = build_navigator(Settings(nmea={"endpoints": ["udp://127.0.0.1:10110"]}))
    navigator.hear(datagram.splitlines())
    heard = asdict(navigator.weather())
    assert heard == pytest.approx(
        asdict(replace(sim.TRADE_WIND, air_height_m=None, wind_height_m=None)), abs=0.1
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sim.sea_air(replace(sim.TRADE_WIND, sea_c=None)), "lacks sea_c"),
        (lambda: sim.sea_air(replace(sim.TRADE_WIND, air_c=298)), "air_c must be from"),
        (lambda: sim.Layer(1, 20, 10), "base of 5 m or more"),
        (lambda: sim.day_at_sea(0), "positive, finite duration_s"),
        (lambda: replace(sim.Air.standard(), wave_rms_m=-1), "wave_rms_m must be"),
        (lambda: sim.Source("a", level_known=True), "needs an eirp_dbm"),
        (lambda: sim.Source("a", polarisation="round"), "horizontal or vertical"),
    ],
)
def test_what_cannot_be_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()
