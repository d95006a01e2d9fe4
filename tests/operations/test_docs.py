"""The manual against the code: its tables, links, names, commands and examples."""

import re
import subprocess
import sys
from functools import cache
from typing import get_args

import pytest
import typer.main
import yaml

from ductwatch.adapters.errors import UsageError
from ductwatch.adapters.messages.update import ElementFault, Status
from ductwatch.adapters.web.metrics import DROP_REASONS
from ductwatch.daemon.cli import build_app
from ductwatch.daemon.config.settings import Settings, load_settings
from ductwatch.daemon.config.values import list_settings, variable_name
from ductwatch.daemon.receive.listener import stream_decoder
from ductwatch.solver.pursuit.algorithm2 import PAPER_WEIGHTS
from tests.documented import DOCS, PAGES, ROOT, current_page, is_retired, metric_families

README = ROOT / "README.md"
MANUAL = [README, *sorted(DOCS.glob("*.md"))]
every_page = pytest.mark.parametrize("page", MANUAL, ids=lambda page: page.name)

# Each with a value that is not its default.
RETIRED = {
    "gnuradio.channels": 9,
    "link.silence_s": 1.5,
    "pursuit.paper_weights": True,
    "updates.overrun_s": 0.5,
    "updates.resume_within_s": 0,
}


def prose(page):
    """Without its blocks of code, whose comments look like headings."""
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.MULTILINE | re.DOTALL)


def sections(page):
    _, *parts = re.split(r"^#+ (.*)\n", prose(page), flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def anchors(page):
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in sections(page)}


def links(page):
    """Pairs of a file and an anchor, which may be empty."""
    found = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page))
    return [((page.parent / (name or page.name)).resolve(), anchor) for name, anchor in found]


@cache
def commands():
    return typer.main.get_command(build_app()).commands


def alert_names():
    return set(re.findall(r"- alert: (\w+)", (ROOT / "monitoring/alerts.yml").read_text()))


@pytest.mark.parametrize("page", PAGES)
def test_the_documented_settings_and_metrics_are_the_codes(page):
    assert (DOCS / page).read_text() == current_page(page), "run: python -m tests.documented"


def test_every_setting_is_described():
    assert [name for name, field in list_settings(Settings).items() if not field.description] == []


def test_each_alert_has_a_remedy_and_each_remedy_an_alert():
    runbook = sections(DOCS / "runbook.md")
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
    first_cells = re.findall(
        r"^\| (`.*?`) \| \w", sections(DOCS / "runbook.md")[section], re.MULTILINE
    )
    assert set(re.findall(r"`(\w+)`", " ".join(first_cells))) == set(words)


@every_page
def test_every_link_and_anchor_leads_somewhere(page):
    for target, anchor in links(page):
        assert target.exists()
        assert not anchor or anchor in anchors(target), f"{target.name}#{anchor}"


def test_the_readme_links_to_every_page():
    assert {page.resolve() for page in MANUAL[1:]} <= {target for target, _ in links(README)}


def test_the_pages_that_other_files_name_exist():
    folders = "adapters", "benchmarks", "daemon", "examples", "monitoring", "solver", "systemd"
    for path in (path for folder in folders for path in (ROOT / folder).rglob("*")):
        if path.is_file():
            for name in re.findall(rb"docs/([\w-]+\.md)", path.read_bytes()):
                assert (DOCS / name.decode()).exists(), path


@every_page
def test_every_source_path_exists(page):
    text = page.read_text()
    folders = r"adapters|benchmarks|daemon|examples|monitoring|solver|systemd|tests|\.ci"
    paths = re.findall(rf"(?<![\w/.])(?:{folders})/[\w./-]*[\w/]", text)
    modules = re.findall(r"python -m ([\w.]+)", text)
    paths += [module.replace(".", "/") + ".py" for module in modules]
    assert [path for path in paths if not (ROOT / path).exists()] == []


def test_the_architecture_names_only_code_that_exists():
    files = [
        path for top in ("adapters", "daemon", "solver") for path in (ROOT / top).rglob("*.py")
    ]
    source = "".join(path.read_text() for path in files)
    for name in re.findall(r"`([\w.]+)`", prose(DOCS / "architecture.md")):
        if name.endswith(".py"):
            assert name in {path.name for path in files}
        elif not (ROOT / name).exists():
            assert all(re.search(rf"\b{part}\b", source) for part in name.split(".")), name


@every_page
def test_every_setting_and_metric_exists(page):
    text = page.read_text()
    settings = list_settings(Settings)
    groups = "|".join({name.partition(".")[0] for name in settings if "." in name})
    named = set(re.findall(rf"`((?:{groups})\.\w+)[` ]", text)) - {"history.sqlite"}
    assert named <= settings.keys()
    metrics = set(re.findall(r"\b(ductwatch_\w*[a-z])\b", text.replace("_bucket", "")))
    assert metrics <= metric_families().keys()


def test_the_list_of_commands_is_complete():
    listed = re.findall(r"^\| \[`(\w+)`\]", prose(DOCS / "commands.md"), re.MULTILINE)
    assert sorted(listed) == sorted(commands())


@every_page
def test_every_command_line_has_real_flags(page):
    text = page.read_text().replace("\\\n", "")
    for name, rest in re.findall(r"(?m)(?:^|\$ |`)ductwatch ([a-z]+)([^`|#\n]*--[^`|#\n]*)", text):
        flags = {flag for option in commands()[name].params for flag in option.opts}
        assert set(re.findall(r"--[\w-]+", rest)) <= flags | {"--help"}, name


def test_every_make_target_exists():
    targets = re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text(), re.MULTILINE)
    text = "".join(page.read_text() for page in MANUAL)
    assert set(re.findall(r"(?m)(?:^|`)make ([\w-]+)(?:`| +#|$)", text)) <= set(targets)


def test_only_retired_settings_are_left_out_of_the_manual():
    settings = list_settings(Settings)
    listed = re.findall(r"^\| `\[*([\w.]+)", prose(DOCS / "configuration.md"), re.MULTILINE)
    assert settings.keys() - set(listed) == RETIRED.keys()
    assert {name for name, field in settings.items() if is_retired(field)} == RETIRED.keys()


@pytest.mark.parametrize(("name", "value"), RETIRED.items())
def test_a_retired_setting_still_loads(name, value, tmp_path, monkeypatch):
    config = tmp_path / "ship.toml"
    config.write_text(f"{name} = {str(value).lower()}")
    section, key = name.split(".")
    settings = load_settings(config)
    assert getattr(getattr(settings, section), key) == value
    monkeypatch.setenv(variable_name(name), str(value))
    assert load_settings(None) == settings != Settings()


def test_retired_settings_still_take_effect():
    """The other three need a running daemon: see tests/daemon/service/."""
    stream = {"feed_format": "gnuradio", "array.heights_m": list(range(1, 9))}
    settings = load_settings(None, RETIRED | stream)
    assert settings.options.weights == PAPER_WEIGHTS
    with pytest.raises(UsageError, match=r"gnuradio\.channels is 9"):
        stream_decoder(settings)


@pytest.mark.slow
def test_the_example_of_the_solver_alone_finds_its_duct():
    (code,) = re.findall(r"```python\n(.*?)```", (DOCS / "architecture.md").read_text(), re.DOTALL)
    printed = subprocess.check_output([sys.executable, "-c", code], text=True)
    kind, low_m, high_m = printed.split()
    assert kind == "trilinear"
    assert 15 < float(low_m) < 26 < float(high_m) < 40
