from dataclasses import replace

import numpy as np
import pytest

from ductwatch.adapters.messages.frame import Frame
from ductwatch.adapters.messages.wire import decode_body, encode_frame
from ductwatch.adapters.nmea.navigator import NmeaOptions
from ductwatch.daemon.config.settings import Settings
from ductwatch.daemon.receive.completion import FrameCompleter
from ductwatch.solver.radars.targets import Target
from tests.adapters.nmea.bridge import Bridge
from tests.adapters.nmea.test_played import MIDNIGHT, feed, roll_deg

PULSE = Frame(MIDNIGHT, None, 3e9, np.ones((2, 8), np.complex64), np.arange(2.0, 10))
SETTINGS = Settings(lever_arm={"forward_m": 20, "starboard_m": 4})


def completed(pulse=PULSE, per_s=500, batch=1, clock_s=0.0, bridge=None):
    """Pulses from the third second to the ninth, which arrive in batches at once."""
    bridge = bridge or Bridge(start_time=MIDNIGHT)
    completer, lines = FrameCompleter(SETTINGS, bridge.navigator), list(feed(span_s=(0, 10)))
    for n in range(3 * per_s, 9 * per_s):
        arrived_s = (n + -n % batch) / per_s
        while lines[0][0] - MIDNIGHT <= arrived_s:
            bridge.hear(lines[0][0] - MIDNIGHT, lines.pop(0)[1])
        bridge.now_s = arrived_s
        yield completer.complete(replace(pulse, time=MIDNIGHT + n / per_s + clock_s), arrived_s)


def test_pulses_share_the_navigators_work_and_get_the_pose_that_named_frames_get():
    bridge, asked = Bridge(start_time=MIDNIGHT), []
    pose_at = bridge.navigator.pose_at
    bridge.navigator.pose_at = lambda moment_s: asked.append(moment_s) or pose_at(moment_s)
    pulses, named = list(completed(bridge=bridge)), completed(replace(PULSE, source="tx"))
    for pulse, frame in zip(pulses, named, strict=True):
        for name in ("roll_deg", "pitch_deg", "heave_m", "heading_deg"):
            assert getattr(pulse, name) == pytest.approx(getattr(frame, name), abs=0.02)
        assert pulse.weather == frame.weather
    assert (pulses[-1].heading_deg, pulses[-1].weather.sea_c) == (pytest.approx(90), 18)
    assert len(asked) < len(pulses) / 4


def test_the_promptest_pulse_of_a_batch_sets_a_receivers_own_clock():
    bridge = Bridge(NmeaOptions(receiver_clock="own"), MIDNIGHT)
    pulses = list(completed(batch=9, clock_s=100.0, bridge=bridge))[500:]
    misses = [pulse.roll_deg - roll_deg(pulse.time - 100) for pulse in pulses]
    assert np.std(misses) < 0.012  # a clock that was 16 ms out would give 0.034


def test_targets_come_once_a_second_and_a_recording_keeps_them():
    listing = [pulse for pulse in completed() if pulse.targets is not None]
    assert np.diff([pulse.time for pulse in listing]) == pytest.approx([1] * 5, abs=0.01)
    replayed = FrameCompleter(SETTINGS).complete(decode_body(encode_frame(listing[-1])))
    assert (replayed.targets, replayed.heading_deg) == (listing[-1].targets, pytest.approx(90))
    assert replayed.targets[0].name == "ALBA"


def test_a_frames_own_heading_and_targets_stand():
    own = replace(PULSE, heading_deg=10.0, targets=(Target("own", 5.0, 9e3),))
    assert {(p.heading_deg, p.targets) for p in completed(own, 10)} == {(10.0, own.targets)}
