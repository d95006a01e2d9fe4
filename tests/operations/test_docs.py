import re
from typing import get_args

import pytest
import yaml

from ductwatch.adapters.messages.update import ElementFault, Status
from ductwatch.adapters.web.metrics import DROP_REASONS
from ductwatch.daemon.config.settings import Settings
from ductwatch.daemon.config.values import list_settings
from tests.documented import DOCS, PAGES, ROOT, current_page, metric_families

OPERATORS_PAGES = ["configuration.md", "monitoring.md", "runbook.md", "deployment.md", "storage.md"]


def sections(page):
    _, *parts = re.split(r"^#+ (.*)\n", (DOCS / page).read_text(), flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def alert_names():
    return set(re.findall(r"- alert: (\w+)", (ROOT / "monitoring/alerts.yml").read_text()))


@pytest.mark.parametrize("page", PAGES)
def test_the_documented_settings_and_metrics_are_the_codes(page):
    assert (DOCS / page).read_text() == current_page(page), "run: python -m tests.documented"


def test_every_setting_is_described():
    assert [name for name, field in list_settings(Settings).items() if not field.description] == []


def test_each_alert_has_a_remedy_and_each_remedy_an_alert():
    runbook = sections("runbook.md")
    remedies = {
        name for name, text in runbook.items() if name.startswith("Ductwatch") and text.strip()
    }
    assert remedies == alert_names()


def test_each_alert_is_tested_both_quiet_and_firing():
    tests = yaml.safe_load((ROOT / "monitoring/alerts_test.yml").read_text())["tests"]
    seen = {(c["alertname"], bool(c["exp_alerts"])) for t in tests for c in t["alert_rule_test"]}
    names = alert_names()
    assert seen == {(name, firing) for name in names for firing in (False, True)}


@pytest.mark.parametrize(
    ("section", "words"),
    [
        ("Statuses", get_args(Status)),
        ("DuctwatchFramesDropped", DROP_REASONS),
        ("DuctwatchElementFaulty", get_args(ElementFault)),
    ],
)
def test_each_status_loss_and_fault_has_a_row_in_the_runbook(section, words):
    first_cells = re.findall(r"^\| (`.*?`) \| \w", sections("runbook.md")[section], re.MULTILINE)
    assert set(re.findall(r"`(\w+)`", " ".join(first_cells))) == set(words)


@pytest.mark.parametrize("page", OPERATORS_PAGES)
def test_the_pages_name_only_what_exists(page):
    text = (DOCS / page).read_text()
    settings = list_settings(Settings)
    groups = "|".join({name.partition(".")[0] for name in settings if "." in name})
    named = set(re.findall(rf"`((?:{groups})\.\w+)[` ]", text)) - {"history.sqlite"}
    assert named <= settings.keys()
    metrics = set(re.findall(r"\b(ductwatch_\w*[a-z])\b", text.replace("_bucket", "")))
    assert metrics <= metric_families().keys()
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text):
        assert (DOCS / (target or page)).exists()
        if anchor:
            assert anchor in {name.lower().replace(" ", "-") for name in sections(target or page)}
