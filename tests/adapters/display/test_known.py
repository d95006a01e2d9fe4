import json
import math
import zlib

import pytest

from ductwatch.adapters.display.history_csv import csv_lines
from ductwatch.adapters.display.known import known_parts
from ductwatch.adapters.display.update_text import update_line, update_report
from ductwatch.adapters.messages.wire import update_json
from ductwatch.adapters.storage.history_format import encode_body, read_body
from tests.adapters.spoilt import WHOLE, spoilt_updates


def test_only_the_least_part_around_an_unknown_number_is_left_out():
    assert known_parts(WHOLE) == WHOLE
    spoilt = dict(reversed(list(spoilt_updates())))
    assert known_parts(spoilt["sector", "to_deg"]) == WHOLE | {"sector": None}
    intervals = known_parts(spoilt["duct", "interval", "top_m", -1])["duct"]["interval"]
    assert intervals.keys() == WHOLE["duct"]["interval"].keys() - {"top_m"}


@pytest.mark.parametrize("value", [math.nan, math.inf])
def test_no_number_breaks_the_text_the_json_or_the_history(value):
    for way, update in spoilt_updates(value):
        stored = read_body(zlib.compress(encode_body(update)))
        assert json.loads(update_json(update)) == stored, way
        texts = [update_line(update), update_report("", update), *csv_lines([stored])]
        assert texts[:2] == [update_line(stored), update_report("", stored)], way
        assert not {"nan", "inf", "None"} & set(" ".join(texts).replace(",", " ").split()), way
