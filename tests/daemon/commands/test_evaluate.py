import json

import pytest

from tests.daemon.process import ductwatch

QUICK = ("evaluate", "--cases", 3, "--seed", 5)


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
        assert row["median"] < 0.1
        assert any(
            line.startswith(f"refined {row['mean']:.3f} {row['median']:.3f}") for line in lines
        )


@pytest.mark.parametrize(
    "arguments",
    [
        ("--frequency-hz", "3"),
        ("--noise-level", "nan"),
        ("--heights-m", "1:4"),
        ("--plot", "a.txt"),
    ],
)
def test_a_wrong_flag_is_named_before_any_work(arguments):
    done = ductwatch("evaluate", *arguments)
    assert done.returncode == 2
    assert arguments[0].lstrip("-").split("-")[0] in done.stderr
