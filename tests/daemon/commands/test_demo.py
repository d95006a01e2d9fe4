import http.client
import os
import re
import socket
import subprocess
import time

import numpy as np
import pytest

from ductwatch.daemon.simulation.demo import free_port
from tests.daemon.process import DUCTWATCH, PATIENCE_S, ductwatch

PARAMETERS = r"base ([\d.]+) m, thickness ([\d.]+) m, deficit ([\d.]+)"


def free_address():
    return f"127.0.0.1:{free_port()}"


def comparisons(lines):
    """For each estimate: the seconds at sea, the true parameters and the estimated ones."""
    for line in lines:
        if "true:" in line and len(pair := re.findall(PARAMETERS, line + next(lines))) == 2:
            yield float(line.split()[0]), *np.array(pair, float)


@pytest.mark.slow
@pytest.mark.alone
def test_the_estimate_follows_the_truth_as_it_wanders():
    """How soon depends on the time that searches get, so it waits for three good lines running."""
    assert ductwatch("atlas", 3e9).returncode == 0
    command = [*DUCTWATCH, "demo", "--paper", "--duration", "240", "--http", free_address()]
    first, followed = None, []
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo:
        try:
            lines = (re.sub(r" \[.*?\]", "", line) for line in demo.stdout)  # without the intervals
            for _, true, estimated in comparisons(lines):
                first = true if first is None else first
                # The truth has moved by twice the limit, so an estimate that stands still fails.
                followed.append(abs(true - first).max() > 3 and abs(estimated - true).max() < 1.5)
                if followed[-3:] == [True] * 3:
                    break
        finally:
            demo.terminate()
    assert followed[-3:] == [True] * 3


@pytest.mark.slow
def test_radars_are_heard_used_and_ranged_with_nothing_configured():
    command = [*DUCTWATCH, "demo", "--estimator", "alg2", "--duration", "120"]
    heard = used = ranged = 0
    with subprocess.Popen(
        [*command, "--http", free_address()], stdout=subprocess.PIPE, text=True
    ) as demo:
        try:
            for line in demo.stdout:
                if counts := re.search(r"radars: (\d+) heard, (\d+) used, (\d+) ranged", line):
                    heard, used, ranged = map(int, counts.groups())
                if min(used, ranged) >= 5:
                    break
        finally:
            demo.terminate()
    assert min(used, ranged) >= 5
    assert heard >= used + 2  # the near radar and the ship's own are set aside


def test_a_rolling_ship_gives_an_estimate_and_nothing_is_left_behind(tmp_path):
    address = free_address()
    command = [*DUCTWATCH, "demo", "--paper", "--estimator", "alg2", "--http", address]
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as demo:
        try:
            assert f"http://{address}/" in demo.stdout.readline()
            deadline = time.monotonic() + PATIENCE_S
            for _, true, estimated in comparisons(demo.stdout):
                assert time.monotonic() < deadline
                if abs(estimated - true).max() <= 6:
                    break
            page = http.client.HTTPConnection(address, timeout=PATIENCE_S)
            page.request("GET", "/api/latest")
            assert b'"attitude": true' in page.getresponse().read()
            assert len(list(tmp_path.glob("ductwatch-demo-*"))) == 1
        finally:
            demo.terminate()
    assert demo.returncode == 0
    assert not list(tmp_path.glob("ductwatch-demo-*"))


@pytest.mark.slow
def test_it_ends_by_itself_and_names_an_address_that_is_taken():
    command = "demo", "--estimator", "alg2", "--duration", 1, "--http"
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        refused = ductwatch(*command, f"127.0.0.1:{port}")
        assert free_port(port) != port
    assert refused.returncode == 1
    assert f"cannot serve HTTP on 127.0.0.1:{port}" in refused.stderr
    assert free_port(port) == port
    assert ductwatch(*command, f"127.0.0.1:{port}").returncode == 0
