import json
import subprocess
import sys
import threading
import time
from contextlib import closing

import pytest

from ductwatch.adapters.storage.history import History
from ductwatch.daemon.config.settings import Settings
from ductwatch.daemon.service.dashboard import Dashboard
from tests.adapters.estimated import an_estimate
from tests.adapters.stored import eventually
from tests.daemon.process import Daemon, ductwatch

QUICK = {"frequency_hz": 300e6, "max_range_m": 20e3, "max_height_m": 50}


def get(dashboard, name, **query):
    return json.loads(dashboard.routes[f"/dashboard/{name}"](query).body)


def test_coverage_is_computed_only_for_a_viewer_of_a_current_estimate():
    now_s, others = [0.0], set(threading.enumerate())
    with closing(Dashboard(Settings(), None, clock=lambda: now_s[0])) as dashboard:
        assert get(dashboard, "state")["update"] is None
        dashboard.observe(an_estimate())
        now_s[0] = 30.0
        assert get(dashboard, "state")["age_s"] == 30
        dashboard.observe(an_estimate(status="poor_fit"))
        assert get(dashboard, "state")["coverage_time"] is None
        assert set(threading.enumerate()) <= others
        assert get(dashboard, "coverage") is None


def test_a_reload_keeps_the_diagram_unless_the_radio_changes():
    with closing(Dashboard(Settings(coverage=QUICK), None, clock=lambda: 0.0)) as dashboard:
        dashboard.observe(an_estimate())
        eventually(lambda: get(dashboard, "state")["coverage_time"])
        dashboard.reconfigure(Settings(coverage=QUICK, estimator="alg2"))
        assert "horizontal" in get(dashboard, "coverage")["radio"]
        dashboard.reconfigure(Settings(coverage=QUICK | {"polarisation": "V"}))
        assert get(dashboard, "coverage") is None
        eventually(lambda: get(dashboard, "state")["coverage_time"])
        assert "vertical" in get(dashboard, "coverage")["radio"]


def test_the_trend_begins_with_what_can_be_used_of_the_history(tmp_path):
    with closing(History(tmp_path / "history.sqlite")) as history:
        history.append(an_estimate(published=time.time() - 4000, duct={"kind": "none"}))
        history.append(an_estimate(published=time.time() - 3000))
        assert history.flush()
        dashboard = Dashboard(Settings(), history)
    assert [point["top_m"] for point in get(dashboard, "trend")] == [26]
    assert get(dashboard, "trend", span_s="600") == []


@pytest.mark.parametrize("span_s", ["0", "nan", "1e9", "soon"])
def test_a_wrong_span_is_refused(span_s):
    route = Dashboard(Settings(), None).routes["/dashboard/trend"]
    assert route({"span_s": span_s}).status == 400


def test_the_daemon_does_not_load_matplotlib():
    script = "import sys, ductwatch.daemon.commands.run; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_the_real_daemon_serves_the_page_and_its_estimate_drives_coverage(tmp_path):
    with Daemon(tmp_path) as daemon:
        assert "<title>ductwatch</title>" in daemon.get("/")[1]

        def has_coverage():
            daemon.feed()
            return json.loads(daemon.get("/dashboard/state")[1])["coverage_time"]

        daemon.until(has_coverage)
        assert "A target 10 m high" in json.loads(daemon.get("/dashboard/coverage")[1])["reach"]
        assert daemon.peak_memory_mb() < 200
        daemon.feed()
        result = ductwatch("coverage", "--http", daemon.http, "--json", "--max-height-m=60")
    printed = json.loads(result.stdout)
    assert printed["unconfirmed"]  # this daemon runs Algorithm 2
    assert printed["reach"]["range_m"] <= printed["standard_reach"]["range_m"]
    assert printed["loss_db"][25][-1] < printed["standard_loss_db"][25][-1] - 40
