import json
from contextlib import closing

import numpy as np
import pytest

from ductwatch.adapters.errors import InputError
from ductwatch.adapters.messages.saved_update import fetch_estimate, read_estimate
from ductwatch.adapters.web.server import WebServer, json_response
from tests.adapters.radar_reports import SECTOR
from tests.adapters.specimens import a_profile, an_estimate

UPDATE = an_estimate()
AT_M, M_UNITS = np.array([26.0, 1026.0]), [313.416, 431.416]


@pytest.fixture
def read(tmp_path):
    def from_text(text, encoding="utf-8"):
        (tmp_path / "update.json").write_text(text, encoding)
        return read_estimate(tmp_path / "update.json")

    return from_text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        json.dumps(UPDATE, indent=2),
        f"{json.dumps(an_estimate(profile=a_profile(5)))}\n{json.dumps(UPDATE)}\n\n",
    ],
    ids=["indented", "lines"],
)
def test_the_last_update_is_read_and_continued_upward(read, text, encoding):
    np.testing.assert_allclose(read(text, encoding).conditions.profile(AT_M), M_UNITS)


@pytest.mark.parametrize(
    ("update", "cause"),
    [
        ([1], "not an update"),
        (an_estimate(v=2), r"\(v: "),
        (an_estimate(profile={"height_m": [1, 0], "m_units": [340, 341]}), "rising heights"),
        (an_estimate(profile={"height_m": [0, 1], "m_units": [340, np.nan]}), "m_units.1"),
        (an_estimate(profile=a_profile() | {"draws": [[340.0]]}), "a value in each of draws"),
        (an_estimate(profile=a_profile() | {"wave_rms_m": -1}), "wave_rms_m"),
        (an_estimate(sector={"from_deg": 10}), "sector.to_deg"),
        (an_estimate(status="stale", reason="No frames.\x1b"), r"is stale\. No frames\.\\x1b"),
    ],
)
def test_a_refusal_names_the_cause(read, update, cause):
    with pytest.raises(InputError, match=cause):
        read(json.dumps(update))


def test_the_sector_leads_the_warnings(read):
    first, second = read(json.dumps(an_estimate(sector=SECTOR, warnings=["Lean."]))).warnings
    assert "only for bearings 020° to 160°" in first
    assert second == "Lean."


def test_a_daemon_is_believed_only_while_it_publishes():
    routes = {"/api/latest": lambda _query: json_response(UPDATE)}
    with closing(WebServer("127.0.0.1", 0, routes)) as server:
        server.start()
        estimate = fetch_estimate("127.0.0.1", server.port, UPDATE["published"] + 1)
        np.testing.assert_allclose(estimate.conditions.profile(AT_M), M_UNITS)
        with pytest.raises(InputError, match="is 300 s old"):
            fetch_estimate("127.0.0.1", server.port, UPDATE["published"] + 300)
        routes.clear()
        with pytest.raises(InputError, match="HTTP 404"):
            fetch_estimate("127.0.0.1", server.port, 0)
    with pytest.raises(InputError, match=r"cannot reach the daemon .* --sounding"):
        fetch_estimate("127.0.0.1", server.port, 0)
