import http.client
import os
import re
import socket
import subprocess
import time

import numpy as np

from ductwatch.daemon.simulation.demo import free_port
from tests.daemon.process import DUCTWATCH, PATIENCE_S, ductwatch

PARAMETERS = r"base ([\d.]+) m, thickness ([\d.]+) m, deficit ([\d.]+)"


def worst_miss(lines):
    """Of the next estimate's parameters from the true ones beside them."""
    truth = next(line for line in lines if "true:" in line)
    pair = np.array(re.findall(PARAMETERS, truth + next(lines)), float)
    return abs(pair[0] - pair[1]).max() if len(pair) == 2 else np.inf


def test_the_estimate_follows_the_truth_and_nothing_is_left_behind(tmp_path):
    address = f"127.0.0.1:{free_port()}"
    command = [*DUCTWATCH, "demo", "--paper", "--estimator", "alg2", "--http", address]
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as demo:
        try:
            assert f"http://{address}/" in demo.stdout.readline()
            deadline = time.monotonic() + PATIENCE_S
            while worst_miss(demo.stdout) > 6:
                assert time.monotonic() < deadline
            page = http.client.HTTPConnection(address, timeout=PATIENCE_S)
            page.request("GET", "/api/latest")
            assert b'"attitude": true' in page.getresponse().read()
            assert len(list(tmp_path.glob("ductwatch-demo-*"))) == 1
        finally:
            demo.terminate()
    assert demo.returncode == 0
    assert not list(tmp_path.glob("ductwatch-demo-*"))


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
