import math

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ductwatch.adapters.errors import FrameError
from ductwatch.adapters.messages import wire
from ductwatch.adapters.storage.recording import read_recording, write_recording
from ductwatch.adapters.storage.rolling_recording import Recorder
from ductwatch.daemon.api import WeatherReading
from ductwatch.solver.air.weather import WEATHER_KEYS
from ductwatch.solver.radars.targets import MAX_TARGETS, Target
from tests.adapters.messages.test_wire import assert_refused_or_sound, scalars, seeded, values
from tests.adapters.specimens import a_frame, a_map, noise

WEATHER = {"air_c": 21.5, "sea_c": 22, "humidity_percent": 74.0, "wind_m_per_s": 0.0}
TARGET = {"id": "257123450", "true_bearing_deg": 41.5, "range_m": 32_000, "error_m": 30.0}
AIDS = {"eirp_dbm": 97, "unit_dbm": -90.5, "weather": WEATHER}
AIDS |= {"sample_rate_hz": 20_000_000, "heading_deg": 359.5, "targets": [TARGET | {"name": "Åse"}]}


def decoded(**changes):
    return wire.decode_body(msgpack.packb(a_map(**AIDS | changes)))


def test_aids_are_read_and_written():
    frame = decoded(weather=WEATHER | {"pressure_hpa": None, "rain_mm": 2})
    assert (frame.eirp_dbm, frame.unit_dbm, frame.left_out) == (97, -90.5, ())
    assert frame.weather == WeatherReading(21.5, 22, 74, 0)
    assert (frame.sample_rate_hz, frame.heading_deg) == (20e6, 359.5)
    assert frame.targets == (Target("257123450", 41.5, 32e3, 30.0, "Åse"),)
    assert msgpack.unpackb(wire.encode_frame(frame)) == a_map(**AIDS)


def test_a_sender_may_give_a_dictionary_and_numpys_numbers():
    frame = a_frame(weather={"air_c": np.float32(21.5)}, eirp_dbm=np.int64(97))
    assert wire.decode_body(wire.encode_frame(frame)).weather == WeatherReading(air_c=21.5)
    with pytest.raises(ValueError, match="'air' is none of air_c, "):
        a_frame(weather={"air": 21.5})


def test_the_rolling_recording_keeps_them(tmp_path):
    recorder = Recorder(tmp_path, 10**6)
    recorder.append(decoded())
    recorder.close()
    (frame,) = read_recording(next(tmp_path.iterdir()))
    assert (frame.eirp_dbm, frame.unit_dbm, frame.weather.sea_c) == (97, -90.5, 22)
    assert (frame.sample_rate_hz, frame.heading_deg, frame.targets[0].name) == (20e6, 359.5, "Åse")


@pytest.mark.parametrize(
    ("changes", "field", "why"),
    [
        ({"eirp_dbm": "97"}, "eirp_dbm", "must be a number, not str"),
        ({"eirp_dbm": 25_000}, "eirp_dbm", "25000 is not between -30 and 150"),
        ({"unit_dbm": math.nan}, "unit_dbm", "nan is not between"),
        ({"unit_dbm": True}, "unit_dbm", "not bool"),
        ({"weather": "fair"}, "weather", "must be a map, not str"),
        ({"weather": {"temp": 20}}, "weather", "none of the keys air_c"),
        ({"sample_rate_hz": 0}, "sample_rate_hz", "0 is not between 1 and"),
        ({"sample_rate_hz": "20M"}, "sample_rate_hz", "must be a number, not str"),
        ({"heading_deg": math.inf}, "heading_deg", "inf is not between"),
        ({"heading_deg": [12]}, "heading_deg", "must be a number, not list"),
        ({"targets": TARGET}, "targets", "must be a list, not dict"),
    ],
)
def test_an_unusable_aid_is_left_out_and_named(changes, field, why):
    frame = decoded(**changes)
    assert [key for key in AIDS if getattr(frame, key) is None] == [field]
    assert why in dict(frame.left_out)[field]


def test_no_list_of_targets_differs_from_an_empty_one():
    for targets, expected in ((None, None), ([], ())):
        assert wire.decode_body(wire.encode_frame(decoded(targets=targets))).targets == expected


@pytest.mark.parametrize(
    ("others", "why"),
    [
        ([TARGET] * MAX_TARGETS, "the limit is 256"),
        ([5], "each must be a map"),
        ([TARGET | {"id": 257123450}], "each must be a map with id"),
        ([TARGET | {"range_m": -1}], "-1 is not between"),
        ([TARGET | {"true_bearing_deg": math.nan}], "nan is not between"),
    ],
)
def test_one_bad_target_empties_the_list(others, why):
    frame = decoded(targets=[TARGET, *others])
    assert frame.targets == ()
    assert why in str(frame.left_out)


def test_a_targets_name_is_cut_short_or_dropped_unless_it_is_text():
    long, odd = decoded(targets=[TARGET | {"name": "x" * 999}, TARGET | {"name": 7}]).targets
    assert (long.name, odd.name) == ("x" * 128, None)


def test_one_bad_value_leaves_the_rest_of_the_weather():
    frame = decoded(weather=WEATHER | {"air_c": 294.6})
    assert frame.weather == WeatherReading(None, 22, 74, 0)
    assert frame.left_out == (("weather.air_c", "294.6 is not between -50 and 55"),)


@seeded
@given(
    st.dictionaries(
        st.sampled_from(list(AIDS)),
        values
        | st.dictionaries(st.sampled_from(WEATHER_KEYS), scalars)
        | st.dictionaries(st.sampled_from([*TARGET, "name"]), scalars, max_size=2).map(
            lambda changes: [TARGET | changes]
        ),
    )
)
def test_no_aid_costs_the_frame(changes):
    assert decoded(**changes).elements == 30
    assert_refused_or_sound(msgpack.packb(a_map(**changes)))


@pytest.mark.parametrize("groups", [(7,) * 30, [-1, 2**40] * 15, np.arange(30) // 10])
def test_phase_groups_come_back_as_they_were_sent(tmp_path, groups):
    write_recording(tmp_path / "a.frames", [a_frame(phase_groups=groups), a_frame()])
    assert [f.phase_groups for f in read_recording(tmp_path / "a.frames")] == [tuple(groups), None]


def test_the_short_cut_for_pulses_follows_a_change_of_groups():
    for groups in [(0, 1)] * 40 + [(1, 1)]:
        pulse = a_frame(source=None, samples=noise(elements=2), heights_m=None, phase_groups=groups)
        assert wire.decode_body(wire.encode_frame(pulse)).phase_groups == groups


@pytest.mark.parametrize(
    ("groups", "why"),
    [
        ([0, 1], "2 numbers for 30 elements"),
        ([], "0 numbers for 30"),
        (3, "must be list, not int"),
        (bytes(30), "must be list, not bytes"),
        ([0.0] * 30, "whole numbers, not float"),
        ([True] * 30, "whole numbers, not bool"),
        ([0] * 29 + [None], "whole numbers, not NoneType"),
        ([[0] * 10] * 3, "whole numbers, not list"),
    ],
)
def test_wrong_phase_groups_refuse_their_frame(groups, why):
    with pytest.raises(FrameError, match=f"phase_groups: .*{why}"):
        decoded(phase_groups=groups)
