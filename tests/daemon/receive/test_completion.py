import socket
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from structlog.testing import capture_logs

from ductwatch.adapters.errors import FrameError, InputError, UsageError
from ductwatch.adapters.messages.frame import Frame
from ductwatch.adapters.sigmf.writer import write_sigmf
from ductwatch.adapters.simulator import SEAS, Scenario, Sensor, Ship, Simulator, transmitters
from ductwatch.adapters.storage.matrix import MatrixLayout
from ductwatch.adapters.tables.weather import read_weather
from ductwatch.adapters.web.metrics import Metrics
from ductwatch.daemon.config.settings import Settings, load_settings
from ductwatch.daemon.offline.files import FileReader
from ductwatch.daemon.receive.completion import FrameCompleter
from ductwatch.daemon.receive.sensors import NmeaSensors, build_navigator
from ductwatch.daemon.simulation.scenario import matching_settings
from ductwatch.solver.air.weather import WeatherReading
from tests.adapters.nmea.bridge import Bridge
from tests.adapters.nmea.test_station import MDA, after
from tests.adapters.sigmf.recordings import SAMPLES, write
from tests.adapters.tables.test_gains import GAINS, table
from tests.daemon.process import free_port

BARE = Frame(1.8e9, "tx0", 3e9, np.full((2, 8), 1j, np.complex64))
HEIGHTS_M = tuple(range(8, 0, -1))
PLACED = replace(BARE, heights_m=np.arange(2.0, 10))

LEVELS = [{"frequency_hz": 3.05e9, "unit_dbm": -90}, {"frequency_hz": 9.41e9, "unit_dbm": -80}]
FIX = "GPGGA,000000,3600.0,N,01800.0,E,1"


def test_default_heights_serve_only_frames_without_their_own():
    completer = FrameCompleter(Settings(array={"heights_m": HEIGHTS_M}))
    assert tuple(completer.complete(BARE).heights_m) == HEIGHTS_M
    assert completer.complete(PLACED) is PLACED


@pytest.mark.parametrize(("heights_m", "cause"), [(None, "not set"), ((1,) * 9, "lists 9")])
def test_a_frame_with_no_heights_to_be_had_is_refused(heights_m, cause):
    with pytest.raises(FrameError, match=f"heights_m: .*{cause}"):
        FrameCompleter(Settings(array={"heights_m": heights_m})).complete(BARE)


@pytest.mark.parametrize(
    ("own", "configured", "plain"),
    [
        (None, None, None),
        (None, (5, 5, 2, 2, 9, 9, 5, 5), (0, 0, 1, 1, 2, 2, 0, 0)),
        ((3, -1) * 4, (0,) * 4 + (1,) * 4, (0, 1) * 4),
        ((4,) * 8, range(8), None),
        (None, (4,) * 8, None),
    ],
)
def test_a_frames_own_groups_win_and_are_numbered_plainly_also_in_a_replay(own, configured, plain):
    completer, recorded = FrameCompleter(Settings(array={"phase_groups": configured})), []
    frame = replace(PLACED, phase_groups=own)
    assert completer.complete(frame).phase_groups == plain
    assert completer.complete(frame, record=recorded.append).phase_groups == plain
    assert completer.complete(recorded[0]).phase_groups == plain


def test_configured_groups_must_fit_the_array():
    completer = FrameCompleter(Settings(array={"phase_groups": (0, 1)}))
    with pytest.raises(FrameError, match=r"array\.phase_groups lists 2 for its 8"):
        completer.complete(PLACED)
    assert completer.fill_in(PLACED, needs_heights=False) is PLACED
    with pytest.raises(UsageError, match="phase_groups lists 2 elements, and heights_m 8"):
        load_settings(None, {"array.phase_groups": "0,1", "array.heights_m": HEIGHTS_M})


def test_a_configured_group_must_fit_a_recording():
    with pytest.raises(UsageError, match=r"array\.phase_groups"):
        load_settings(None, {"array.phase_groups": [0, 2**64]})


@pytest.mark.parametrize("rows", [2, 200])
def test_magnitudes_get_only_the_size_of_the_gains(tmp_path, rows):
    (tmp_path / "gains.csv").write_text(table())
    heard = replace(PLACED, samples=np.tile(abs(GAINS), (rows, 1)).astype(np.complex64))
    frame = FrameCompleter(Settings(array={"gains_file": tmp_path / "gains.csv"})).complete(heard)
    assert (frame.samples.dtype, frame.samples.imag.any()) == (np.complex64, False)
    assert (frame.samples, frame.mounting) == (pytest.approx(1, abs=1e-5), None)


def test_frames_get_the_mounting_of_the_table(tmp_path):
    heading = "element,gain_db,phase_deg,place_forward_m,place_starboard_m"
    (tmp_path / "gains.csv").write_text(table(heading, [(n, 0, 0, n / 100, 0) for n in range(8)]))
    frame = FrameCompleter(Settings(array={"gains_file": tmp_path / "gains.csv"})).complete(PLACED)
    assert frame.mounting.places_m[0] == pytest.approx(np.arange(8) / 100)


def test_a_frame_that_can_wait_for_its_heights_still_gets_the_rest():
    bridge = Bridge(start_time=BARE.time)
    after(bridge, 0, "HEHDT,90,T")
    frame = FrameCompleter(Settings(), bridge.navigator).fill_in(BARE, needs_heights=False)
    assert (frame.heights_m, frame.heading_deg) == (None, 90)


def test_nmea_gives_a_frame_what_a_perfect_receiver_would_have_put_in_it():
    ship = Ship(SEAS["rough"], heading_deg=355, speed_m_per_s=8, turn_deg_per_s=0.5)
    ship = replace(ship, lever_arm_m=(30, -6), sensor_height_m=12)
    sources = transmitters(start_s=3, interval_s=4.3)
    simulator = Simulator(Scenario(sources=sources, ship=ship, sensor=Sensor("nmea")))
    perfect = Sensor(range_noise_m=0, source_height_noise_m=0)
    told = [replace(source, geometry_known=True) for source in sources]
    truths = Simulator(Scenario(sources=told, ship=ship, sensor=perfect)).frames(20)
    bridge = Bridge()
    completer = FrameCompleter(Settings(**matching_settings(simulator)), bridge.navigator)
    limits = {"roll_deg": 0.03, "pitch_deg": 0.03, "heave_m": 0.03, "bearing_deg": 0.25}
    for at_s, event in simulator.events(20):
        if isinstance(event, bytes):
            bridge.hear(at_s, event)
            continue
        bridge.now_s = at_s
        completed, truth = completer.complete(event), next(truths)
        for name, limit in (limits | {"range_m": 1, "source_height_m": 0}).items():
            assert getattr(completed, name) == pytest.approx(getattr(truth, name), abs=limit), name
        assert completer.complete(completed) is completed
    assert next(truths, None) is None


def test_the_lever_arm_gives_heave_only_to_a_frame_without_it():
    completer = FrameCompleter(Settings(lever_arm={"forward_m": 20, "starboard_m": 4}))
    assert completer.complete(replace(PLACED, roll_deg=0, pitch_deg=30)).heave_m == pytest.approx(
        10
    )
    assert completer.complete(replace(PLACED, roll_deg=30, pitch_deg=0)).heave_m == pytest.approx(
        -2
    )
    assert completer.complete(replace(PLACED, roll_deg=30, pitch_deg=0, heave_m=1)).heave_m == 1
    assert completer.complete(PLACED).heave_m is None


def test_without_nmea_nothing_is_made_up():
    for frame in (PLACED, replace(PLACED, source=None)):
        assert FrameCompleter(Settings(), Bridge().navigator).complete(frame) is frame


@pytest.mark.parametrize(("source", "told"), [("tx0", [("info", "tx0")]), (None, [])])
def test_a_source_without_a_bearing_is_no_fault(source, told):
    bridge = Bridge(start_time=PLACED.time)
    after(bridge, 0, FIX)
    with capture_logs() as logs:
        FrameCompleter(Settings(), bridge.navigator).complete(replace(PLACED, source=source))
    assert [(log["log_level"], log["source"]) for log in logs] == told


def test_gains_are_divided_out_and_a_bad_table_names_its_setting(tmp_path):
    path = tmp_path / "gains.csv"
    with pytest.raises(UsageError, match=r"array\.gains_file: .*gains\.csv"):
        FrameCompleter(Settings(array={"gains_file": path}))
    path.write_text(table())
    heard = replace(PLACED, samples=(PLACED.samples * GAINS).astype(np.complex64))
    samples = FrameCompleter(Settings(array={"gains_file": path})).calibrated(heard).samples
    assert samples.dtype == np.complex64
    assert samples == pytest.approx(PLACED.samples, abs=1e-5)
    with pytest.raises(UsageError, match=r"gains for 8 elements, and array\.heights_m lists 9"):
        FrameCompleter(Settings(array={"gains_file": path, "heights_m": range(1, 10)}))


@pytest.mark.parametrize(
    ("setting", "value", "message"),
    [
        ("nmea.endpoints", ["udp://0.0.0.0:10110"], "nmea.allow_remote"),
        ("nmea.endpoints", ["serial://ttyS0"], "not udp://HOST:PORT"),
        ("nmea.sentences", ["DPT"], "must be one of PASHR"),
        ("nmea.invert_only", ["PASHR@"], "needs a sender"),
        ("transmitters", [{"name": "a", "latitude_deg": 1, "longitude_deg": 2}] * 2, "'a' twice"),
    ],
)
def test_wrong_settings_are_named(setting, value, message):
    with pytest.raises(UsageError, match=message):
        load_settings(None, {setting: value})


def test_there_is_a_navigator_only_where_nmea_is_configured():
    assert build_navigator(Settings()) is None
    assert build_navigator(Settings(nmea={"endpoints": ["udp://127.0.0.1:10110"]})) is not None


def test_a_reload_that_changes_a_sign_keeps_no_reading_and_another_keeps_all():
    nmea = {"endpoints": [f"udp://127.0.0.1:{free_port()}"]}
    with closing(NmeaSensors(Settings(nmea=nmea), Metrics())) as sensors:

        def navigator(**changes):
            return sensors.completer(Settings(nmea=nmea | changes)).navigator

        navigator().hear([b"$PRDID,1.0,2.0,3.0"])
        assert navigator().fresh["attitude"]
        assert not navigator(invert_roll=True).fresh["attitude"]


def test_levels_come_from_the_transmitter_and_the_band_unless_the_frame_has_them():
    completer = FrameCompleter(
        Settings(levels=LEVELS, transmitters=[{"name": "tx0", "eirp_dbm": 97}])
    )

    def levels(**changes):
        frame = completer.complete(replace(PLACED, **changes))
        assert completer.complete(frame) is frame
        return frame.eirp_dbm, frame.unit_dbm

    assert levels() == (97, -90)
    assert levels(frequency_hz=9.38e9, source="other") == (None, -80)
    assert levels(frequency_hz=5.6e9) == (97, None)
    assert levels(eirp_dbm=0.0, unit_dbm=0.0) == (0, 0)


def test_the_gains_leave_the_received_power_as_it_was(tmp_path):
    (tmp_path / "gains.csv").write_text(table(rows=[(n, -20, 10 * n) for n in range(8)]))
    completer = FrameCompleter(
        Settings(levels=LEVELS, array={"gains_file": tmp_path / "gains.csv"})
    )
    frame = completer.complete(PLACED)
    assert frame.unit_dbm + 20 * np.log10(abs(frame.samples[0, 0])) == pytest.approx(-90)


def test_a_configured_level_never_reaches_rescaled_samples(tmp_path):
    settings = Settings(levels=LEVELS, array={"heights_m": HEIGHTS_M}, stream={"frequency_hz": 3e9})
    reader, completer = FileReader(settings, matrices=MatrixLayout()), FrameCompleter(settings)
    np.save(tmp_path / "field.npy", SAMPLES[:3])
    counts = (SAMPLES.view("<f4") * 1000).astype("<i2")
    integers = write(tmp_path / "i", counts, {"core:datatype": "ci16_le", "core:num_channels": 8})
    write_sigmf(tmp_path / "exported.sigmf", reader.read(integers))

    def levels(path):
        return {completer.complete(frame).unit_dbm for frame in reader.read(path)}

    assert levels(write(tmp_path / "floats")) == {-90}
    for path in (tmp_path / "field.npy", integers, tmp_path / "exported.sigmf"):
        assert levels(path) == {None}


def test_a_position_without_a_height_gives_the_range_alone():
    bridge = Bridge(start_time=PLACED.time)
    after(bridge, 0, FIX)
    known = [{"name": "tx0", "latitude_deg": 36.25, "longitude_deg": 18}]
    frame = FrameCompleter(Settings(transmitters=known), bridge.navigator).complete(PLACED)
    assert (frame.range_m, frame.source_height_m) == (pytest.approx(27_740, abs=70), None)


def test_nmea_weather_fills_in_what_a_frame_lacks_and_needs_no_frame():
    bridge = Bridge()
    completer = FrameCompleter(Settings(weather={"air_height_m": 12}), bridge.navigator)
    assert completer.weather() is None
    after(bridge, 0, MDA)
    with capture_logs() as logs:
        assert completer.complete(PLACED).weather == completer.weather()
    assert (completer.weather(), logs) == (WeatherReading(20, 18, 60, 7, 1013, 12), [])
    frame = completer.complete(replace(PLACED, weather={"air_c": 0.0, "air_height_m": 8}))
    assert frame.weather == WeatherReading(0, 18, 60, 7, 1013, 8)
    assert completer.complete(frame) is frame
    after(bridge, 1000)
    assert completer.weather() is completer.complete(PLACED).weather is None


def test_attitude_that_never_came_is_missed_once_a_ships_frames_need_it():
    bridge = Bridge(start_time=PLACED.time)
    completer = FrameCompleter(Settings(), bridge.navigator)
    after(bridge, 0, MDA, FIX)
    completer.complete(replace(PLACED, roll_deg=1.0, pitch_deg=0.0))
    assert "attitude" not in bridge.navigator.fresh
    completer.complete(PLACED)
    assert bridge.navigator.fresh["attitude"] is False


def test_a_table_serves_the_frames_near_its_rows_and_says_when_it_cannot(tmp_path):
    (tmp_path / "weather.csv").write_text(f"time,air,sea,rh\n{PLACED.time},20,21,60")
    completer = FrameCompleter(Settings(), weather_table=read_weather(tmp_path / "weather.csv"))
    assert completer.complete(PLACED).weather == WeatherReading(20, 21, 60)
    with capture_logs() as logs:
        assert completer.complete(replace(PLACED, time=0.0)).weather is None
    assert [log["table"] for log in logs] == ["2027-01-15T08:00Z to 2027-01-15T08:00Z"]


def test_what_was_left_out_or_is_too_little_is_logged_once():
    completer = FrameCompleter(Settings())
    frame = replace(PLACED, weather={"sea_c": 9, "air_c": 8}, left_out=(("unit_dbm", "why"),))
    with capture_logs() as logs:
        for _ in range(3):
            completer.complete(frame)
    named = [log.get("field") or log["missing"] for log in logs]
    assert named == ["unit_dbm", "humidity_percent, wind_m_per_s"]


@pytest.mark.parametrize(
    ("setting", "value", "message"),
    [
        ("transmitters", [{"name": "a", "latitude_deg": 1}], "needs both"),
        ("transmitters", [{"name": "a"}], "height_m or eirp_dbm"),
        ("transmitters", [{"name": "a", "eirp_dbm": 25e3}], "eirp_dbm"),
        ("levels", LEVELS[:1] * 2, r"3\.05e\+09 Hz twice"),
        ("levels", [{"frequency_hz": 3050, "unit_dbm": -90}], "frequency_hz"),
        ("weather.air_height_m", 0, "weather.air_height_m"),
    ],
)
def test_wrong_levels_and_weather_are_named(setting, value, message):
    with pytest.raises(UsageError, match=message):
        load_settings(None, {setting: value})


def test_a_frame_is_recorded_with_its_heights_and_without_the_gains(tmp_path):
    (tmp_path / "gains.csv").write_text(table())
    array = {"gains_file": tmp_path / "gains.csv", "heights_m": HEIGHTS_M}
    recorded = []
    completed = FrameCompleter(Settings(array=array)).complete(BARE, record=recorded.append)
    assert [(tuple(each.heights_m), each.samples is BARE.samples) for each in recorded] == [
        (HEIGHTS_M, True)
    ]
    assert completed.samples * GAINS == pytest.approx(BARE.samples, abs=1e-5)


def test_a_table_gives_what_the_feed_lacks(tmp_path):
    (tmp_path / "weather.csv").write_text("air,sea,rh\n20,21,60")
    bridge = Bridge(start_time=PLACED.time)
    after(bridge, 0, "YXMTW,18,C", "WIMWV,0,T,7,M,A")
    completer = FrameCompleter(Settings(), bridge.navigator, read_weather(tmp_path / "weather.csv"))
    assert completer.complete(PLACED).weather == WeatherReading(20, 18, 60, 7)


def test_sensors_that_cannot_start_leave_the_old_completer_and_read_no_gains_again(tmp_path):
    rows = "".join(f"{n},-6.0206,0\n" for n in range(PLACED.elements))
    (gains := tmp_path / "gains.csv").write_text(f"element,gain_db,phase_deg\n{rows}")
    old = Settings(
        array={"gains_file": gains}, nmea={"endpoints": [f"udp://127.0.0.1:{free_port()}"]}
    )
    with (
        socket.socket(type=socket.SOCK_DGRAM) as taken,
        closing(NmeaSensors(old, Metrics())) as sensors,
    ):
        taken.bind(("127.0.0.1", 0))
        before = sensors.completer(old)
        gains.unlink()
        with pytest.raises(InputError, match="nmea"):
            sensors.completer(
                Settings(nmea={"endpoints": [f"udp://127.0.0.1:{taken.getsockname()[1]}"]})
            )
        after = sensors.last_completer()
        assert after.navigator not in (None, before.navigator)
        assert after.complete(PLACED).samples == pytest.approx(2 * PLACED.samples, rel=1e-4)
