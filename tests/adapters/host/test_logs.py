import json
import logging
import sys
from pathlib import Path

import pytest
import structlog
from structlog.testing import capture_logs

from ductwatch.adapters.host.logs import LimitedLog, configure_logging

log = structlog.get_logger()


@pytest.fixture(autouse=True)
def _restore_logging(monkeypatch):
    monkeypatch.delenv("JOURNAL_STREAM", raising=False)
    monkeypatch.setattr(logging.getLogger(), "handlers", [])
    structlog.reset_defaults()
    yield
    structlog.reset_defaults()
    logging.captureWarnings(False)


def test_the_journal_gets_json_with_priorities(capsys, monkeypatch):
    monkeypatch.setenv("JOURNAL_STREAM", "8:1234")
    configure_logging()
    log.debug("hidden")
    log.info("started", port=1)
    log.warning("dropped", source="a\n<0>b")
    logging.getLogger("library").error("broke %s", "badly")
    try:
        raise ValueError("bad")
    except ValueError:
        log.exception("failed")
    output = capsys.readouterr()
    lines = output.err.splitlines()
    assert [line[:3] for line in lines] == ["<6>", "<4>", "<3>", "<3>"]
    entries = [json.loads(line[3:]) for line in lines]
    assert entries[1]["source"] == "a\n<0>b"
    assert entries[2]["text"] == "broke badly"
    assert "ValueError: bad" in entries[3]["exception"]
    assert not output.out


def test_a_sender_cannot_steer_the_terminal(capsys):
    configure_logging()
    log.warning("dropped", source="\x1b[2Ja\nb")
    (line,) = capsys.readouterr().err.splitlines()
    assert line.isprintable()
    assert r"source=\x1b[2Ja\nb" in line


def test_a_full_disk_under_the_log_loses_only_the_log(monkeypatch):
    configure_logging()
    attempts = []

    class Full:
        def write(self, text):
            attempts.append(text)
            Path("/dev/full").write_text(text)

    monkeypatch.setattr(sys, "stderr", Full())
    log.error("lost")
    assert len(attempts) == 1


def test_each_kind_is_logged_once_an_interval():
    now_s = 0.0
    limited = LimitedLog(10.0, clock=lambda: now_s)
    with capture_logs() as logs:
        for _ in range(100):
            limited.warning("dropped", "late", reason="late")
        limited.warning("dropped", "future", reason="future")
        now_s = 10.0
        limited.warning("dropped", "late", reason="late")
    seen = [(entry["reason"], entry.get("suppressed")) for entry in logs]
    assert seen == [("late", None), ("future", None), ("late", 99)]
