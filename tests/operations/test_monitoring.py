"""The shipped rules and dashboard, against a real Prometheus that scrapes the real daemon."""

import http.client
import json
import math
import re
import shutil
import subprocess
from contextlib import closing, suppress
from urllib.parse import urlencode

import pytest
import yaml

from ductwatch.daemon.config.settings import Settings
from tests.daemon.process import Daemon, free_port
from tests.documented import ROOT, metric_families
from tests.programs import require

MONITORING = ROOT / "monitoring"
PANELS = json.loads((MONITORING / "grafana.json").read_text())["panels"]
TARGETS = {
    f"{panel['title']}-{target['refId']}": target
    for panel in PANELS
    for target in panel.get("targets", ())
}
RULES = {
    rule["alert"]: rule["expr"]
    for group in yaml.safe_load((MONITORING / "alerts.yml").read_text())["groups"]
    for rule in group["rules"]
}
SELECTOR = re.compile(r"\b((?:ductwatch_|process_)\w+|up\b)(\{[^}]*\})?")
# A sound array, one bearing, Algorithm 2 and no weather give these no values, so only their names
# are checked.
ABSENT_HERE = re.compile(
    r"ductwatch_(duct_\w*(interval|probability|evaporation)\w*|element_fault|weather_\w+|wave_\w+"
    r"|calibration_due|\w+_error_degrees)"
)


class Prometheus:
    def __init__(self, daemon):
        self.daemon = daemon
        self.address = f"127.0.0.1:{free_port()}"

    def get(self, route, **parameters):
        with closing(http.client.HTTPConnection(self.address, timeout=30)) as connection:
            connection.request("GET", f"/api/v1/{route}?{urlencode(parameters)}")
            answer = json.load(connection.getresponse())
        assert answer["status"] == "success", answer
        return answer["data"]

    def query(self, expression):
        """With its variables filled in as Grafana would."""
        filled = expression.replace("$instance", self.daemon.http)
        return self.get("query", query=filled.replace("$__rate_interval", "1m"))["result"]

    def has(self, expression):
        with suppress(ConnectionError, json.JSONDecodeError):  # it is still starting
            return self.query(expression)


def start_prometheus(folder, prometheus):
    config = yaml.safe_load((MONITORING / "prometheus.yml").read_text())
    config["global"] = {"scrape_interval": "500ms", "evaluation_interval": "500ms"}
    config["scrape_configs"][0]["static_configs"][0]["targets"] = [prometheus.daemon.http]
    (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
    shutil.copy(MONITORING / "alerts.yml", folder)
    flags = ["--config.file=prometheus.yml", "--storage.tsdb.path=data", "--log.level=warn"]
    flags.append(f"--web.listen-address={prometheus.address}")
    return subprocess.Popen([require("prometheus"), *flags], cwd=folder)


@pytest.fixture(scope="module")
def prometheus(tmp_path_factory):
    require("prometheus")
    folder = tmp_path_factory.mktemp("monitoring")
    config = f"""
        updates.max_per_s = 4
        window.stale_after_s = 600
        recording.enabled = true
        nmea.endpoints = ["udp://127.0.0.1:{free_port()}"]
    """
    with Daemon(folder, config) as daemon:
        prometheus = Prometheus(daemon)

        def scraped_at_work():
            daemon.receiver.send(frequency_hz=1.0)
            daemon.receiver.send(roll_deg=0.0, pitch_deg=0.0, heave_m=0.0, bearing_deg=90.0)
            return prometheus.has(
                "rate(ductwatch_updates_total{status='ok'}[1m]) > 0"
                " and on () rate(ductwatch_frames_dropped_total[1m]) > 0"
                " and on () rate(ductwatch_update_latency_seconds_count[1m]) > 0"
                " and on () count_over_time(ductwatch_duct_kind[1m]) > 2"
            )

        with start_prometheus(folder, prometheus) as server:
            try:
                daemon.until(scraped_at_work)
                yield prometheus
            finally:
                server.kill()


def promtool(*arguments, **options):
    command = [require("promtool"), *arguments]
    result = subprocess.run(command, cwd=MONITORING, capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr


def test_the_scrape_configuration_is_valid_and_points_at_the_default_address():
    promtool("check", "config", "prometheus.yml")
    (job,) = yaml.safe_load((MONITORING / "prometheus.yml").read_text())["scrape_configs"]
    assert job["static_configs"] == [{"targets": [Settings().http]}]


def test_alerts_fire_when_they_should():
    promtool("test", "rules", "alerts_test.yml")


def test_the_metrics_follow_the_conventions(prometheus):
    promtool("check", "metrics", input=prometheus.daemon.get("/metrics")[1])


@pytest.mark.parametrize("name", TARGETS)
def test_each_dashboard_query_has_an_answer(prometheus, name):
    expression, legend = TARGETS[name]["expr"], TARGETS[name]["legendFormat"]
    series = prometheus.query(expression)
    if absent := ABSENT_HERE.match(SELECTOR.search(expression)[1]):
        assert absent[0] in metric_families()
    elif "ductwatch_estimate_age_seconds" in expression:  # Algorithm 2 leaves its buckets empty
        assert [each["value"][1] for each in series] == ["NaN"]
    else:
        assert any(math.isfinite(float(each["value"][1])) for each in series)
        assert set(re.findall(r"{{(\w+)}}", legend)) <= series[0]["metric"].keys()


def test_the_dashboard_offers_the_daemon_as_a_choice(prometheus):
    variables = json.loads((MONITORING / "grafana.json").read_text())["templating"]["list"]
    selector, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variables[1]["query"]).groups()
    offered = prometheus.get(f"label/{label}/values", **{"match[]": selector})
    assert offered == [prometheus.daemon.http]


@pytest.mark.parametrize("name", RULES)
def test_each_alert_watches_series_that_the_daemon_has(prometheus, name):
    prometheus.query(RULES[name])
    selectors = SELECTOR.findall(RULES[name])
    assert selectors
    for metric, matchers in selectors:
        if ABSENT_HERE.match(metric):
            assert metric in metric_families()
            continue
        choices = re.search(r'=~"(.*?)"', matchers)
        wanted = len(choices[1].split("|")) if choices else 1
        assert len(prometheus.query(metric + matchers)) >= wanted, metric + matchers


def test_the_faults_of_this_feed_raise_their_alerts(prometheus):
    def raised():
        return {alert["labels"]["alertname"] for alert in prometheus.get("alerts")["alerts"]}

    prometheus.daemon.until(lambda: {"DuctwatchFramesDropped", "DuctwatchSensorSilent"} <= raised())
    groups = prometheus.get("rules")["groups"]
    assert [rule for group in groups for rule in group["rules"] if rule["health"] == "err"] == []
