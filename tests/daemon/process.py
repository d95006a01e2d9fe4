"""The real daemon as a process, with a receiver, a subscriber and a scraper to talk to it."""

import http.client
import json
import os
import signal
import socket
import subprocess
import sys
import time
from functools import cache
from pathlib import Path

import numpy as np
import zmq
from prometheus_client.parser import text_string_to_metric_families

from ductwatch.adapters.messages.frame import Frame
from ductwatch.adapters.messages.wire import UPDATE_TOPIC, decode_update
from ductwatch.adapters.zeromq import FrameSender
from ductwatch.adapters.zeromq.subscribing import Subscription
from ductwatch.solver.profiles import Trilinear
from ductwatch.solver.propagation.parabolic import Antenna, propagate, uniform
from tests.adapters.specimens import HEIGHTS_M
from tests.adapters.stored import eventually

DUCTWATCH = [str(Path(sys.executable).with_name("ductwatch"))]
TRUE_DUCT = {"base_m": 12.0, "thickness_m": 14.0, "deficit_m_units": 28.0}
PATIENCE_S = 60


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def free_endpoint():
    return f"tcp://127.0.0.1:{free_port()}"


def ductwatch(*arguments, **options):
    """Run a command to its end."""
    command = [*DUCTWATCH, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S, **options)


@cache
def _fields():
    antennas = [Antenna(height_m) for height_m in (20.0, 22.5, 24.0, 27.0, 29.5)]
    air = uniform(Trilinear().profile(*TRUE_DUCT.values()))
    fields = propagate(air, 3e9, antennas, [50e3] * 5).iq(HEIGHTS_M)
    return fields / np.linalg.norm(fields, axis=1, keepdims=True)


class Receiver:
    """Sends what five transmitters give in TRUE_DUCT, stamped `offset_s` ahead of the clock."""

    def __init__(self, endpoint="tcp://127.0.0.1:*", keys=None):
        self.sender = FrameSender(endpoint, keys)
        self.endpoint = self.sender.endpoint
        self.offset_s = 0.0
        self.seq = 0
        self._rng = np.random.default_rng(0)

    def frame(self, **changes):
        self.seq += 1
        source = self.seq % 5
        noise = self._rng.normal(scale=0.02, size=(1, 60)).view(complex)
        fields = {
            "time": time.time() + self.offset_s,
            "source": f"tx{source}",
            "frequency_hz": 3e9,
            "samples": (_fields()[source] + noise).astype("<c8"),
            "heights_m": HEIGHTS_M,
            "seq": self.seq,
        }
        return Frame(**fields | changes)

    def send(self, **changes):
        frame = self.frame(**changes)
        self.sender.send(frame)
        return frame

    def await_subscriber(self):
        assert self.sender.wait_for_subscriber(PATIENCE_S)

    def close(self):
        self.sender.close()


class Daemon:
    """Use it in a `with`. Its files are in `folder`, and `config` is the text of its TOML file."""

    def __init__(
        self,
        folder,
        config="",
        *flags,
        receiver=None,
        frames=None,
        keys=None,
        env=(),
        program=None,
        estimator="alg2",
    ):
        """`frames` lists endpoints in place of the receiver's; `keys` are the subscriber's.

        With `estimator=None` the daemon is given no such flag, and so uses its default.
        """
        self.folder = Path(folder)
        self.state = self.folder / "state"
        self.config = self.folder / "ductwatch.toml"
        self.config.write_text(config)
        self.receiver = receiver or Receiver()
        self.publish, self.http = free_endpoint(), f"127.0.0.1:{free_port()}"
        frames = [self.receiver.endpoint] if frames is None else frames
        self._command = [
            *(program or DUCTWATCH),
            *("run", "--config", self.config, "--state-dir", self.state),
            *(f"--frames={each}" for each in frames),
            *("--publish", self.publish, "--http", self.http),
            *(("--estimator", estimator) if estimator else ()),
            *flags,
        ]
        self._env = os.environ | {"DUCTWATCH_LOG_FORMAT": "json"} | dict(env)
        self._context = zmq.Context()
        self._updates = Subscription(self._context, self.publish, topic=UPDATE_TOPIC, keys=keys)
        self._log = self.folder / "log"
        self.process = None

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.__exit__()
            raise

    def __exit__(self, *_):
        self.close()
        print(self._log.read_text()[-20_000:])  # pytest shows it if the test has failed

    def close(self):
        self.kill()
        self.receiver.close()
        self._context.destroy(linger=0)

    def start(self):
        self._log.write_text("")
        with self._log.open("ab") as log:
            self.process = subprocess.Popen(self._command, stderr=log, env=self._env)
        self.until(lambda: self.logged("started"))
        return self

    def kill(self):
        self.process.kill()
        self.process.wait()

    def stop(self, number=signal.SIGTERM):
        """The exit status."""
        self.process.send_signal(number)
        return self.process.wait(PATIENCE_S)

    def reload(self, config=None):
        done = self.metric("config_reloads_total")
        if config is not None:
            self.config.write_text(config)
        self.process.send_signal(signal.SIGHUP)
        self.until(lambda: self.metric("config_reloads_total") > done)

    def until(self, condition):
        def holds():
            assert self.process.poll() is None, "the daemon has exited"
            return condition() or time.sleep(0.03)

        return eventually(holds, PATIENCE_S)

    def update(self, wanted=lambda _: True, within_s=PATIENCE_S):
        """The next update that is wanted, or None if none comes in time."""
        deadline = time.monotonic() + within_s
        while time.monotonic() < deadline:
            self._updates.tend()
            arrived = self._updates.socket.poll(min(10, round(1000 * within_s)))
            if arrived and wanted(update := decode_update(self._updates.receive()[1])):
                return update
        return None

    def feed(self, receiver=None, status="ok"):
        """Send frames until one of them gives an update with this status, and return that."""
        sent = set()

        def answer():
            sent.add((receiver or self.receiver).send().time)
            return self.update(lambda u: u["time"] in sent and u["status"] == status, 0.03)

        return self.until(answer)

    def get(self, path, method="GET"):
        """The status and the body."""
        connection = http.client.HTTPConnection(self.http, timeout=PATIENCE_S)
        try:
            connection.request(method, path)
            response = connection.getresponse()
            return response.status, response.read().decode()
        finally:
            connection.close()

    def metric(self, name, **labels):
        """The sum of the series that have these labels, or None if there is none."""
        name = name if name.startswith("process_") else f"ductwatch_{name}"
        lines = [line for line in self.get("/metrics")[1].splitlines() if line.startswith(name)]
        values = [
            sample.value
            for family in text_string_to_metric_families("\n".join(lines))
            for sample in family.samples
            if sample.name == name and labels.items() <= sample.labels.items()
        ]
        return sum(values) if values else None

    def dropped(self, reason):
        return self.metric("frames_dropped_total", reason=reason) or 0

    def peak_memory_mb(self):
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6

    def log_lines(self):
        return self._log.read_text().split("\n")[:-1]

    def logged(self, words, **fields):
        """The entries whose event holds these words and that have these fields."""
        entries = [json.loads(line[line.find("{") :]) for line in self.log_lines() if "{" in line]
        return [e for e in entries if words in e["event"] and fields.items() <= e.items()]
