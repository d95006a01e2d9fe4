from dataclasses import replace

import numpy as np
import pytest
from structlog.testing import capture_logs

from ductwatch.adapters.errors import FrameError, UsageError
from ductwatch.adapters.messages.frame import Frame
from ductwatch.adapters.simulator import SEAS, Scenario, Sensor, Ship, Simulator, transmitters
from ductwatch.daemon.config.settings import Settings, load_settings
from ductwatch.daemon.receive.completion import FrameCompleter, build_navigator
from ductwatch.daemon.simulation.scenario import matching_settings
from tests.adapters.nmea.bridge import Bridge
from tests.adapters.tables.test_gains import GAINS, table

BARE = Frame(1.8e9, "tx0", 3e9, np.ones((2, 8), np.complex64))
HEIGHTS_M = tuple(range(8, 0, -1))
PLACED = replace(BARE, heights_m=np.arange(2.0, 10))


def test_default_heights_serve_only_frames_without_their_own():
    completer = FrameCompleter(Settings(array={"heights_m": HEIGHTS_M}))
    assert tuple(completer.complete(BARE).heights_m) == HEIGHTS_M
    assert completer.complete(PLACED) is PLACED


@pytest.mark.parametrize(("heights_m", "cause"), [(None, "not set"), ((1,) * 9, "lists 9")])
def test_a_frame_with_no_heights_to_be_had_is_refused(heights_m, cause):
    with pytest.raises(FrameError, match=f"heights_m: .*{cause}"):
        FrameCompleter(Settings(array={"heights_m": heights_m})).complete(BARE)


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


def test_without_nmea_nothing_is_made_up_and_an_unlisted_source_is_named():
    with capture_logs() as logs:
        assert FrameCompleter(Settings(), Bridge().navigator).complete(PLACED) is PLACED
    assert [log["source"] for log in logs] == ["tx0"]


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
        ("nmea.sentences", ["HDG"], "must be one of PASHR"),
        ("transmitters", [{"name": "a", "latitude_deg": 1, "longitude_deg": 2}] * 2, "'a' twice"),
    ],
)
def test_wrong_settings_are_named(setting, value, message):
    with pytest.raises(UsageError, match=message):
        load_settings(None, {setting: value})


def test_there_is_a_navigator_only_where_nmea_is_configured():
    assert build_navigator(Settings()) is None
    assert build_navigator(Settings(nmea={"endpoints": ["udp://127.0.0.1:10110"]})) is not None
