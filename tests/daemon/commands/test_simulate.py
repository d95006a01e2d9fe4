import re
import signal
import subprocess
import time
from contextlib import closing

import numpy as np
import pytest
import zmq
from pyais.messages import TagBlock
from typer.testing import CliRunner

from ductwatch.adapters import simulator as sim
from ductwatch.adapters.errors import InputError, UsageError
from ductwatch.adapters.messages.wire import decode_message
from ductwatch.adapters.storage.recording import read_recording
from ductwatch.daemon.cli import build_app
from ductwatch.daemon.commands import simulate as command
from ductwatch.daemon.config.settings import load_settings
from ductwatch.daemon.receive.completion import FrameCompleter
from ductwatch.daemon.receive.sensors import build_navigator
from tests.daemon.process import DUCTWATCH, PATIENCE_S, free_endpoint, free_port

REPORTED = "--real-sea ocean --report-weather frames"


@pytest.fixture
def simulate(tmp_path, monkeypatch):
    """Records in this process, whose signals and logs stay as they are."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    monkeypatch.setattr(command, "configure_logging", lambda: None)

    def run(flags="", name="out.frames"):
        arguments = f"simulate --output {name} --duration 4 {flags}".split()
        result = CliRunner().invoke(build_app("simulate"), arguments, catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return list(read_recording(tmp_path / name)), result.stdout

    return run


def test_a_recording_is_seeded_and_never_overwritten(simulate, tmp_path):
    frames, _ = simulate()
    simulate(name="same")
    simulate("--seed 1", name="other")
    with pytest.raises(InputError, match="already exists"):
        simulate("--seed 1", name="same")
    first, same, other = ((tmp_path / n).read_bytes() for n in ("out.frames", "same", "other"))
    assert first == same != other
    assert (len(frames), frames[0].samples.shape) == (20, (64, 30))


def test_the_flags_reach_the_frames_and_the_truth_is_printed(simulate):
    frames, printed = simulate(
        "--duct evaporation:18 --front-to none --front-at 2 --sea rough --no-attitude --jammer "
        "--sources 1 --frequency-hz 2e9 --frequency-hz 3e9 --heights-m 5:2:27 --samples 8 "
        "--fault 3:silent:2 --known-geometry"
    )
    assert "0.0 s  evaporation duct: height 18.0 m\n     2.0 s  no duct" in printed
    heard = {(frame.source, frame.frequency_hz) for frame in frames}
    assert heard == {("tx0", 2e9), ("tx1", 3e9), ("jammer", 2e9)}
    first, last = frames[0], frames[-1]
    assert (first.samples.shape, first.heights_m[-1], first.roll_deg) == ((8, 12), 27, None)
    assert first.range_m == pytest.approx(50e3, abs=300)
    assert (first.samples[:, 3].all(), last.samples[:, 3].any()) == (True, False)


def test_the_flaws_flags_reach_the_array(simulate, monkeypatch):
    scenarios, real = [], sim.Simulator
    monkeypatch.setattr(sim, "Simulator", lambda *given: scenarios.append(given[0]) or real(*given))
    frames, _ = simulate(
        "--heights-m 7,13.5,21,30 --place-error-m 0.01 --bend-m 0.05 --echo-db -15 --magnitudes "
        "--shade 90,270,12,10 --phase-groups 2x2 --phase-steps-deg 0,70"
    )
    assert scenarios[0].array == sim.Array(
        (7, 13.5, 21, 30),
        place_error_m=0.01,
        bend_m=0.05,
        echo_db=-15,
        shades=(sim.Shade(90, 270, 12, 10),),
        phase_groups=(0, 0, 1, 1),
        phase_steps_deg=(0, 70),
        magnitudes=True,
    )
    assert (frames[0].phase_groups, frames[0].samples.imag.any()) == ((0, 0, 1, 1), False)


def test_groups_that_frames_do_not_declare_are_in_the_configuration(simulate, tmp_path):
    frames, _ = simulate(
        "--heights-m 9,30 --phase-groups 4,2 --undeclared-groups --write-config ship.toml"
    )
    assert (frames[0].elements, frames[0].phase_groups) == (2, None)
    assert load_settings(tmp_path / "ship.toml").array.phase_groups == (4, 2)


def test_a_table_of_m_gives_the_field_of_the_same_duct(simulate, tmp_path):
    (tmp_path / "air.csv").write_text("height_m,M\n0,340\n12,341.416\n26,313.416\n126,325.216\n")
    tabled, _ = simulate("--sounding air.csv")
    named, _ = simulate("--duct trilinear:12,14,28", name="named")
    assert np.allclose(tabled[0].samples, named[0].samples, atol=0.01)


def test_the_real_seas_flags_reach_the_frames(simulate):
    frames, printed = simulate(
        "--weather 18,20,70,9 --layer 150,60,40 --radars --sources 2 --known-range --known-level "
        "--report-weather frames --weather-fault humidity_percent:failed:2"
    )
    assert re.search(r"trilinear duct.* base 150.* thickness 60.* deficit 40", printed)
    first, last = frames[0], frames[-1]
    assert (first.source_height_m, 15e3 < first.range_m < 80e3) == (None, True)
    assert (first.eirp_dbm, first.unit_dbm) == pytest.approx((90, -90), abs=18)
    assert (first.weather.air_c, first.weather.sea_c) == pytest.approx((18, 20), abs=0.7)
    assert first.weather.humidity_percent == pytest.approx(70, abs=7)
    assert last.weather.humidity_percent == 100


@pytest.mark.parametrize(
    ("duct", "flags", "least_db", "most_db"),
    [
        ("trilinear:15,15,40", "--wave-rms-m 0.5", 1, 5),
        ("trilinear:15,15,40", "--polarisation vertical", 4, 7),
        ("evaporation:25", "--far-change -0.5", 2, 10),
    ],
)
def test_the_path_costs_a_source_of_known_power_its_level(simulate, duct, flags, least_db, most_db):
    levels_db = []
    for name, more in (("calm", ""), ("other", flags)):
        frames, _ = simulate(f"--duct {duct} --eirp-dbm 90 {more}", name)
        levels_db.append(10 * np.log10(np.mean([abs(frame.samples) ** 2 for frame in frames])))
    assert least_db < levels_db[0] - levels_db[1] < most_db


def test_a_day_passes_in_the_duration_and_its_weather_can_go_by_nmea(simulate, tmp_path):
    frames, printed = simulate(
        "--real-sea day --sources 1 --report-weather nmea --nmea ship.nmea --no-attitude "
        "--write-config ship.toml"
    )
    kinds = re.findall(r"s  (\w+) duct", printed)
    assert kinds == ["evaporation", "evaporation", "trilinear", "evaporation"]
    assert frames[0].weather is None
    text = (tmp_path / "ship.nmea").read_text()
    assert [text.count(name) for name in ("MDA", "MTW", "MWV", "PASHR")] == [4, 4, 4, 0]
    assert load_settings(tmp_path / "ship.toml").weather.air_height_m == 15


def test_nmea_can_go_to_a_file_in_place_of_the_frames(simulate, tmp_path):
    frames, _ = simulate("--nmea ship.nmea --sea moderate")
    assert frames[0].roll_deg is None
    text = (tmp_path / "ship.nmea").read_text()
    assert (text.count("$PASHR"), text.count("$GPGGA")) == (40, 4)


def test_ships_take_the_place_of_the_transmitters_unless_both_are_asked_for(simulate):
    frames, _ = simulate("--ships 2")
    assert {(f.source, f.frequency_hz, f.sample_rate_hz) for f in frames} == {(None, 3.05e9, 20e6)}
    assert {len(frame.targets) for frame in frames if frame.targets} == {2}
    frames, _ = simulate("--ships 2 --sources 1 --frequency-hz 3e9", "both")
    assert {(f.source, f.frequency_hz) for f in frames} == {(None, 3e9), ("tx0", 3e9)}
    assert [frame.seq for frame in frames] == list(range(len(frames)))


def test_the_nmea_log_of_ships_has_the_time_on_every_line(simulate, tmp_path):
    frames, _ = simulate("--ships 8 --nmea ship.nmea --sea moderate")
    assert {(frame.roll_deg, frame.targets) for frame in frames} == {(None, None)}
    lines = (tmp_path / "ship.nmea").read_bytes().splitlines()
    assert any(b"\\!AIVDM,2,2" in line for line in lines)
    tags = [TagBlock(line.split(b"\\")[1]) for line in lines]
    for tag in tags:
        tag.init()
    assert all(tag.is_valid for tag in tags)
    since_ms = [int(tag.receiver_timestamp) - 1_800_000_000_000 for tag in tags]
    assert since_ms == sorted(since_ms)
    attitude_ms = [ms for ms, line in zip(since_ms, lines, strict=True) if b"$PASHR" in line]
    assert attitude_ms == list(range(0, 4000, 100))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--duct trilinear:1,2", "--duct: .* is not trilinear:BASE"),
        ("--front-to evaporation:nan", "--front-to: evaporation_height_m must be from"),
        ("--drift-to none", "same kind"),
        ("--fault 30:deaf", "0 to 29"),
        ("--fault 3:dead", "not ELEMENT:silent"),
        ("--shade 90,270", "--shade: .* is not FROM_DEG"),
        ("--shade 90,270,12,-3", "--shade: .* 0 or more"),
        ("--phase-groups 2x4", "8 numbers for 30 elements"),
        ("--phase-groups a,b", "not a list of whole numbers"),
        ("--undeclared-groups", "needs --phase-groups"),
        ("--phase-steps-deg 0,nan", "not a list of up to 30 angles"),
        ("--echo-db -inf", "--echo-db must be a finite"),
        ("--frequency-hz 3", "1e9 to 12e9"),
        ("--misalignment-deg 0 nan", "--misalignment-deg must be a finite"),
        ("--nmea udp://127.0.0.1:1", "must name a file"),
        ("--nmea udp://0.0.0.0:1", "beyond loopback"),
        ("--weather 20,21,80", "--weather: .* is not AIR_C,SEA_C"),
        ("--weather 20,21,nan,5", "--weather: humidity_percent must be from"),
        ("--layer 500,200,30", "--layer: a layer's top must be at most 600"),
        ("--real-sea day --layer 50,20,10", "--real-sea makes its own air"),
        ("--real-sea ocean --duct none", "takes the place of --duct"),
        ("--report-weather frames", "needs the air of --real-sea"),
        ("--real-sea ocean --report-weather nmea", "needs --nmea"),
        ("--real-sea ocean --weather-fault air_c:failed", "needs --report-weather"),
        (f"{REPORTED} --weather-fault sea_c:sun_warmed", "only air_c can be sun_warmed"),
        (f"{REPORTED} --weather-fault rain:failed", "sensor must be one of air_c"),
        ("--known-level", "needs true levels"),
        ("--ships 3 --known-range", "--known-range is for continuous transmitters"),
        ("--own-radar --frequency-hz 3e9 --frequency-hz 9e9", "on one --frequency-hz"),
    ],
)
def test_a_wrong_flag_is_named_and_nothing_is_written(simulate, tmp_path, flags, message):
    with pytest.raises(UsageError, match=message):
        simulate(flags)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("transport", ["udp", "tcp"])
def test_live_frames_and_nmea_fit_together_under_the_written_configuration(tmp_path, transport):
    endpoint, config = free_endpoint(), tmp_path / "ship.toml"
    nmea = f"{transport}://127.0.0.1:{free_port()}"
    flags = ["--frames", endpoint, "--nmea", nmea, "--write-config", config, "--sea", "moderate"]
    with (
        subprocess.Popen([*DUCTWATCH, "simulate", *flags]) as process,
        zmq.Context() as context,
        context.socket(zmq.SUB) as frames,
    ):
        try:
            frames.rcvtimeo = PATIENCE_S * 1000
            frames.subscribe(b"")
            frames.connect(endpoint)
            frame = decode_message(frames.recv_multipart())
            assert frame.roll_deg is None
            settings = load_settings(config)
            with closing(build_navigator(settings)) as navigator:
                navigator.start()
                completer = FrameCompleter(settings, navigator)
                deadline = time.monotonic() + PATIENCE_S
                while None in (frame.roll_deg, frame.bearing_deg):
                    assert time.monotonic() < deadline
                    frame = completer.complete(decode_message(frames.recv_multipart()))
            assert frame.range_m == pytest.approx(50e3, abs=1)
            assert frame.time <= time.time()
        finally:
            process.terminate()
    assert process.returncode == 0
