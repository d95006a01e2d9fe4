import csv
import json
import re

import numpy as np
import pytest
from typer.testing import CliRunner

from ductwatch.adapters.errors import UsageError
from ductwatch.daemon.cli import build_app
from tests.adapters.estimated import an_estimate

QUICK = ["--frequency-hz=1.3e9", "--max-range-m=60e3", "--max-height-m=100"]
DUCT = "--duct=trilinear:12,14,28"


def coverage(*arguments):
    arguments = ["coverage", *QUICK, *map(str, arguments)]
    return CliRunner().invoke(build_app("coverage"), arguments, catch_exceptions=False)


@pytest.fixture(scope="module")
def ducted():
    return json.loads(coverage(DUCT, "--json").stdout)


def test_json_holds_both_grids_and_the_reach(ducted):
    shape = len(ducted["height_m"]), len(ducted["range_m"])
    assert {np.shape(ducted[key]) for key in ("loss_db", "standard_loss_db", "zone")} == {shape}
    assert (ducted["v"], ducted["frequency_hz"], ducted["limit_db"]) == (1, 1.3e9, 128.71)
    assert ducted["reach"] == {"range_m": 60e3, "beyond_view": True, "gaps_m": []}
    assert 15e3 < ducted["standard_reach"]["range_m"] < 25e3


def test_an_update_and_a_sounding_of_the_same_air_agree(ducted, tmp_path):
    (tmp_path / "update").write_text(json.dumps(an_estimate()))
    (tmp_path / "sounding").write_text("height,M\n12,371.416\n26,343.416\n126,355.216\n")
    for source, caveat in (("update", "lowest tens of metres"), ("sounding", "first level is 12")):
        result = coverage(f"--{source}", tmp_path / source, "--json")
        np.testing.assert_allclose(
            json.loads(result.stdout)["loss_db"], ducted["loss_db"], atol=0.3
        )
        assert caveat in result.stderr
        assert "smooth sea" in result.stderr


def test_csv_has_the_same_cells(ducted):
    rows = list(csv.DictReader(coverage(DUCT, "--csv").stdout.splitlines()))
    assert [float(row["loss_db"]) for row in rows] == np.ravel(ducted["loss_db"], "F").tolist()
    assert (float(rows[-1]["range_m"]), rows[-1]["zone"]) == (60e3, "uncovered")


def test_words_and_picture_follow_the_configuration(tmp_path):
    config, picture = tmp_path / "ductwatch.toml", tmp_path / "coverage.svg"
    config.write_text("[coverage]\nantenna_height_m = 12\nfrequency_hz = 9e9\n")
    result = coverage(DUCT, "--config", config, "--polarisation=V", "--plot", picture)
    for text in (result.stdout, picture.read_text()):
        assert "1.3 GHz, vertical, antenna at 12 m" in text
        assert "A target 10 m high is covered to 60 km (32 NM) or more" in text


def test_a_skip_zone_is_put_in_words():
    printed = coverage("--duct=trilinear:140,20,60", "--max-range-m=120e3").stdout
    assert re.search(r"it fades out in places, from about 2\d km", printed)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--sounding=a.csv"], "only one of --update"),
        (["--json", "--csv"], "only one of --json"),
        (["--frequency-hz=3000"], "coverage.frequency_hz"),
        (["--antenna-height-m=150"], "max_height_m must be at least"),
        (["--frequency-hz=20e9", "--max-height-m=800"], "max_height_m may be at most 750"),
        (["--plot=coverage.doc"], "must end in"),
    ],
)
def test_bad_usage_is_named(arguments, cause):
    with pytest.raises(UsageError, match=cause):
        coverage(DUCT, *arguments)
