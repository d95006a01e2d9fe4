import pytest

from ductwatch.adapters.errors import UsageError
from ductwatch.daemon.options import parse_heights


@pytest.mark.parametrize(
    ("text", "heights_m"),
    [
        ("2,3.5, 5", [2, 3.5, 5]),
        ("[2 3.5]", [2, 3.5]),
        ("1:3", [1, 2, 3]),
        ("3:1", [3, 2, 1]),
        ("0.1:0.1:0.3,9", [0.1, 0.2, 0.3, 9]),
    ],
)
def test_lists_and_ranges(text, heights_m):
    assert parse_heights(text) == heights_m


@pytest.mark.parametrize("text", ["1:31:2", "1:0:5", "1:2:4", "1:1e-9:2", "1:nan", "2m", "1::3"])
def test_a_range_that_misses_its_end_is_not_guessed_at(text):
    with pytest.raises(UsageError, match="--heights-m"):
        parse_heights(text)
