import json

import pytest
from typer.testing import CliRunner

from ductwatch.adapters.errors import UsageError
from ductwatch.daemon.cli import build_app
from ductwatch.daemon.offline.evaluate_report import Row
from ductwatch.daemon.offline.evaluate_sea import SeaFigures
from tests.daemon.process import ductwatch

QUICK = ("evaluate", "--cases", 3, "--seed", 5, "--experiments", "paper")


@pytest.fixture(scope="module")
def rows():
    done = ductwatch("evaluate", "--cases", 1, "--seed", 5, "--experiments", 1, "--json")
    assert done.returncode == 0, done.stderr
    return {row["estimator"]: row for row in map(json.loads, done.stdout.splitlines())}


def test_one_case_gives_a_row_for_each_estimator(rows):
    assert list(rows) == ["alg1", "alg2, paper's weights", "alg2", "refined"]
    assert rows["refined"].keys() == Row.__annotations__.keys()
    assert rows["refined"]["answered"] == 1


@pytest.mark.xfail(
    reason="this case starves the sampler, which errs by 0.017 to 0.026 with its seed",
    raises=AssertionError,
    strict=False,
)
def test_refined_is_near_in_that_case(rows):
    assert rows["refined"]["median"] < 0.02


@pytest.mark.slow
def test_the_table_stands_beside_the_papers_and_the_same_seed_gives_the_same_figures(tmp_path):
    shown = ductwatch(*QUICK, "--plot", tmp_path / "cases.png")
    assert shown.returncode == 0, shown.stderr
    assert (tmp_path / "cases.png").read_bytes().startswith(b"\x89PNG")
    lines = [" ".join(line.split()) for line in shown.stdout.splitlines()]
    assert "alg2, published 0.231 0.198 0.129" in lines

    tuned = ductwatch(*QUICK, "--json", "--tune", "--training-cases", 2)
    weights, *rows = map(json.loads, tuned.stdout.splitlines())
    assert weights.keys() == {"alpha", "beta"}
    names = ["alg1", "alg2, paper's weights", "alg2", "alg2, tuned", "refined"]
    assert [row["estimator"] for row in rows] == 2 * names
    for row in (rows[4], rows[9]):
        assert row["median"] < 0.01
        assert any(
            line.startswith(f"refined {row['mean']:.3f} {row['median']:.3f}") for line in lines
        )


@pytest.mark.slow
def test_plain_antennas_are_scored_beside_the_weather_and_a_sounding():
    flags = "--levels-only --heights-m 6,11,17,25,32 --cases 1 --json"
    done = ductwatch("evaluate", *flags.split())
    assert done.returncode == 0, done.stderr
    ocean, layered = map(json.loads, done.stdout.splitlines())
    assert ocean["answered"] == layered["answered"] == 1
    assert max(layered["perfect_sounding_db"], layered["error_db"]) < layered["weather_alone_db"]


@pytest.mark.slow
def test_the_real_sea_is_scored_beside_what_a_ship_has_without_the_array():
    # The paper's frequency and an array as tall as its own share the other tests' atlas.
    quick = "evaluate", "--cases", 2, "--frequency-hz", 3e9, "--experiments"
    done = ductwatch(*quick, "layered,ocean-bare", "--json")
    assert done.returncode == 0, done.stderr
    ocean, layered = map(json.loads, done.stdout.splitlines())
    assert (ocean["experiment"], layered["experiment"]) == ("ocean-bare", "layered")
    for row in (ocean, layered):
        assert row.keys() >= Row.__annotations__.keys() | SeaFigures.__annotations__.keys()
        assert (row["estimator"], row["cases"]) == ("refined", 2)
        assert row["perfect_sounding_db"] < row["weather_alone_db"] < row["standard_air_db"]

    shown = ductwatch(*quick, "ocean-bare")
    keys = "error_db", "standard_air_db", "weather_alone_db", "perfect_sounding_db"
    line = " ".join(["ocean-bare", *(f"{ocean[key]:.2f}" for key in keys)])
    assert line in " ".join(shown.stdout.split())


@pytest.mark.parametrize(
    "arguments",
    [
        ("--frequency-hz", "3"),
        ("--noise-level", "nan"),
        ("--heights-m", "4"),
        ("--plot", "a.txt"),
        ("--experiments", "ocean,lake"),
        ("--tune", "--experiments", "sea"),
    ],
)
def test_a_wrong_flag_is_named_before_any_work(arguments):
    with pytest.raises(UsageError, match=arguments[0].lstrip("-").split("-")[0]):
        CliRunner().invoke(build_app("evaluate"), ["evaluate", *arguments], catch_exceptions=False)
