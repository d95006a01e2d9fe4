"""Radars' pulses from the triggered flowgraphs in real GNU Radio, and from a SigMF recording."""

import json
import os
import subprocess
import threading
import time
from contextlib import closing, contextmanager
from itertools import islice

import numpy as np
import pytest

from ductwatch.adapters.web.metrics import DROP_REASONS
from ductwatch.daemon.config.settings import load_settings
from ductwatch.daemon.receive.listener import Listener, listen
from tests.adapters.pulses import add_pulses, noise, spans
from tests.adapters.sigmf.recordings import write
from tests.daemon.process import PATIENCE_S, Daemon, ductwatch, free_endpoint
from tests.daemon.recorded import DUCT, near, parameters, simulated
from tests.daemon.service.test_gnuradio import EXAMPLES
from tests.programs import require

WITH_EXAMPLES = os.environ | {"PYTHONPATH": str(EXAMPLES)}
RATE_HZ = 100e3
INTERVALS = (83, 91, 100, 111, 125)


@contextmanager
def flowgraph(folder, script, samples, rate_hz, endpoint=None):
    require("grcc")
    samples.tofile(folder / "samples")
    endpoint = endpoint or free_endpoint()
    flags = ["--file", "samples", "--address", endpoint, "--sample-rate-hz", str(rate_hz)]
    command = ["/usr/bin/python3", "-B", script, *flags, "--channels", str(samples.shape[1])]
    with subprocess.Popen(command, cwd=folder, env=WITH_EXAMPLES) as process:
        try:
            yield endpoint
        finally:
            process.kill()


def configuration(rate_hz, elements=30):
    return f"""
        feed_format = "gnuradio"
        array.heights_m = {list(range(1, elements + 1))}
        stream = {{ frequency_hz = 3e9, sample_rate_hz = {rate_hz} }}
        gnuradio.pass_tags = true
    """


def sweeps(seed=0):
    """One turn of five radars' antennas, with the fields of the known duct."""
    samples = noise(round(2.5 * RATE_HZ), 30, seed)
    for number, (frame, interval) in enumerate(zip(simulated(), INTERVALS, strict=True)):
        field = np.linalg.svd(frame.samples)[2][0] * 30**0.5
        for pulse in range(-15, 16):  # the beam's skirts are lost in the noise
            amplitude = 10 ** ((35 - 0.2 * pulse**2) / 20) * np.exp(1j * pulse**3)
            samples[20_000 + 45_000 * number + interval * pulse] += amplitude * field
    return samples


def assert_right(update):
    assert parameters(update) == near(DUCT)
    heard = [source for source in update["sources"] if source["state"] != "no_signal"]
    intervals = sorted(source["radar"]["pulse_interval_s"] * RATE_HZ for source in heard)
    assert intervals == pytest.approx(INTERVALS, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(("companion", "elements"), [(False, 2), (False, 8), (True, 30)])
def test_the_flowgraph_sends_each_pulse_to_the_sample(tmp_path, companion, elements):
    script, loop = EXAMPLES / "publish_pulses.py", 200_003
    if companion:
        command = [require("grcc"), "-o", tmp_path, EXAMPLES / "publish_pulses.grc"]
        subprocess.run(command, check=True, env=WITH_EXAMPLES)
        script = "publish_pulses_grc.py"
    pulses = {5000: 1, 30_011: 20, 90_000: 2000, 150_001: 6}
    samples = noise(loop, elements)
    for start, width in pulses.items():
        add_pulses(samples, [start], width, 30, sweep=0.3, seed=width)
    (tmp_path / "ductwatch.toml").write_text(configuration(20e6, elements))
    with flowgraph(tmp_path, script, samples, 20e6) as endpoint:
        changes = {"frames": [endpoint], "gnuradio.use_rx_time": True}
        settings = load_settings(tmp_path / "ductwatch.toml", changes)
        with closing(listen(settings, PATIENCE_S, threading.Event(), lambda *_: None)) as received:
            frames = [each.item for each in islice(received, 200)]
    found = spans(frames, 20e6)
    every = range(found[0][0] // loop * loop, found[-1][0] + loop, loop)
    sent = [(turn + start, width) for turn in every for start, width in pulses.items()]
    assert found == sent[sent.index(found[0]) :][:200]
    for frame, (start, width) in zip(frames, found, strict=True):
        np.testing.assert_array_equal(frame.samples, samples[start % loop - 4 :][: width + 8])


@pytest.mark.slow
def test_the_daemon_finds_the_duct_and_the_radars_from_the_flowgraph(tmp_path):
    def uses_all(update):
        radars = [source["radar"] for source in update["sources"] if source["state"] == "used"]
        return update["status"] == "ok" and sum(radar["sweeps"] > 1 for radar in radars) == 5

    # Each turn counts only once, so the daemon must be listening when they begin.
    turns, endpoint = np.concatenate([sweeps(seed) for seed in range(6)]), free_endpoint()
    with (
        Daemon(tmp_path, configuration(RATE_HZ), frames=[endpoint]) as daemon,
        flowgraph(tmp_path, EXAMPLES / "publish_pulses.py", turns, RATE_HZ, endpoint),
    ):
        assert_right(daemon.update(uses_all))
        assert abs(daemon.metric("receiver_clock_offset_seconds")) < 0.5
        assert daemon.update(lambda update: update["dropped"] == ["repeated"])["status"] == "stale"
        reasons = set(DROP_REASONS) - {"repeated"}
        assert not any(map(daemon.dropped, reasons))


def test_invert_finds_them_in_a_recording_and_no_continuous_signal(tmp_path):
    path = write(tmp_path / "sea", np.tile(sweeps(), (2, 1)), {"core:sample_rate": RATE_HZ})
    done = ductwatch("invert", path, "--heights-m", "1:30", "--estimator", "alg2", "--json")
    assert_right(update := json.loads(done.stdout))
    assert any("pulses repeat earlier ones" in warning for warning in update["warnings"])


@pytest.mark.slow
def test_the_flowgraph_keeps_a_quiet_link_alive_and_gives_no_frame(tmp_path):
    (tmp_path / "ductwatch.toml").write_text(configuration(RATE_HZ, 8))
    messages = []
    with flowgraph(tmp_path, EXAMPLES / "publish_pulses.py", noise(50_000, 8), RATE_HZ) as endpoint:
        settings = load_settings(tmp_path / "ductwatch.toml", {"frames": [endpoint]})
        with Listener(settings, [None], lambda *_: None) as listener:
            ends_s = time.monotonic() + PATIENCE_S
            while len(messages) < 3 and time.monotonic() < ends_s:
                listener.deliver(lambda receiver, parts, _: messages.append(receiver.decode(parts)))
    assert messages == [[], [], []]
