"""Simulated recordings, and the commands that read them."""

import json
from functools import cache

import pytest

from ductwatch.adapters.simulator import Air, Scenario, Simulator, transmitters
from tests.daemon.process import ductwatch

DUCT = (12.0, 14.0, 28.0)
OTHER_DUCT = (20.0, 8.0, 35.0)


@cache
def simulated(duct=DUCT, until_s=5.0):
    """Five sources in turn, a frame a second, each of 64 samples."""
    scenario = Scenario(Air.trilinear(*duct), transmitters(samples=64, snr_db=10))
    return tuple(Simulator(scenario).frames(until_s))


def results(*arguments, status=0):
    """The JSON lines of a command that uses Algorithm 2, and its standard error."""
    done = ductwatch(*arguments, "--estimator", "alg2", "--json")
    assert done.returncode == status, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()], done.stderr


def parameters(update):
    assert update["status"] == "ok", update["reason"]
    return tuple(update["duct"][key] for key in ("base_m", "thickness_m", "deficit_m_units"))


def near(duct):
    """As near as Algorithm 2 comes; the two ducts here are further apart."""
    return pytest.approx(duct, rel=0.25)
