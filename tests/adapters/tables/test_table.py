import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ductwatch.adapters.errors import InputError
from ductwatch.adapters.tables.encoding import read_text
from ductwatch.adapters.tables.table import Quantity, parse_table

QUANTITIES = {
    "height": Quantity(("height", "z"), {"m": 1.0, "ft": 0.3048, "km": 1e3}),
    "temperature": Quantity(
        ("temperature", "air temp"), {"C": 1.0, "K": lambda kelvin: kelvin - 273.15}
    ),
}


def columns(text):
    table = parse_table(Path("t.csv"), text, QUANTITIES)
    return [table.numbers(name) for name in QUANTITIES]


SAME_TABLE = {
    "plain": "height,temperature\n2.5,20\n1200,-3.25\n",
    "case and order": "TEMPERATURE , Height\n20, 2.5\n-3.25, 1200",
    "semicolons": "height;temperature\n2,5;20\n1.200;-3,25\n",
    "quoted commas": 'height,temperature\n"2,5",20\n1200,"-3,25"\n',
    "thousands": 'height,temperature\n2.5,20\n"1,200",-3.25\n',
    "spaced thousands": "height\ttemperature\n2,5\t20\n1\u202f200\t\u22123,25\n",
    "spaces": "height (m)  temperature [C]\n 2.5   20\n1.2e3 -3.25\n",
    "savetxt": "# height temperature\n2.5 20\n# a remark\n1200 -3.25\n",
    "title": "Height and temperature, 3 May\nsep=,\n\nheight,temperature\n2.5,20\n,\n1200,-3.25\n",
    "units in headings": "z_km,Air Temp (K)\n0.0025,293.15\n1.2,269.9\n",
    "units row": "height,temperature\nkm,°C\n0.0025,20\n1.2,-3.25\n",
    "units twice": "height_m,temperature\n(m),C\n2.5,20\n1200,-3.25\n",
    "units in cells": "height,temperature\n2.5 m,20 °C\n1.2km,-3.25 °C\n",
    "other columns": "id,height error,height,temperature,\na,1,2.5,20,\nb,1,1200,-3.25,\n",
    "repeated header": "height,temperature\n2.5,20\nheight,temperature\n1200,-3.25\n",
    "markdown": "| height | temperature |\n|---|---|\n| 2.5 | 20 |\n| 1200 | -3.25 |\n",
}


@pytest.mark.parametrize("text", SAME_TABLE.values(), ids=SAME_TABLE)
def test_forms_of_one_table(text):
    np.testing.assert_allclose(columns(text), [[2.5, 1200], [20, -3.25]])


@pytest.mark.parametrize("cell", ["", "NaN", "n/a", "#N/A", "-9999", "-999.9", "99999", "///", "-"])
def test_missing_values(cell):
    text = f"height,temperature\n1,{cell}\n999,20\n"
    np.testing.assert_equal(columns(text), [[1, 999], [np.nan, 20]])
    with pytest.raises(InputError, match="line 2: there is no value under 'temperature'"):
        parse_table(Path("t.csv"), text, QUANTITIES).numbers("temperature", required=True)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("\n", "the file is empty"),
        ("1,2\n3,4\n", "no header row with columns like height, temperature"),
        ("height,temperature\n", "no rows under the header"),
        ("height,wind\n1,2\n", "no column 'temperature'"),
        ("height,temperature\n1,2\n3,warm\n", "line 3: 'warm' under 'temperature' is not a number"),
        ("height,temperature\n1,inf\n", "is not a number"),
        ("height,temperature\n1,1e999\n", "too large"),
        ("height,temperature\n1,2\n#REF!,3\n", "line 3: '#ref!' under 'height'"),
        ("height,temperature\n1 yd,2\n", "in a known unit"),
        ("height (yd),temperature\n1,2\n", "the unit of 'height .yd.' is not known; use m, ft"),
        ("height;temperature\n1,200;20\n", "could mean 1.2 or 1200"),
        ("height,temperature\n2,5,20\n", "line 2: 3 cells under 2 headings"),
        ("height temperature\n2 20\n5\n", "line 3: 1 cells under 2 headings"),
        ("height,z,temperature\n1,2,3\n", "both 'height' and 'z'"),
        ('height,temperature,note\n1,2,"a\n3,4,b\n', "line 2: a quotation mark is never closed"),
        ('{"height": [1, 2], "temperature": [3, 4]}', "this is JSON"),
        pytest.param("height" + "," * 16_384 + "\n1", "at most 16384 columns", id="wide"),
        pytest.param("height\n" + "1\n" * 500_000, "at most 500000 lines", id="long"),
        ("height,temperature\n1,\x1b[2J\n", r"'\\x1b\[2j'"),
    ],
)
def test_a_refusal_names_the_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        columns(text)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_as_spreadsheets_save_them(tmp_path, encoding):
    path = tmp_path / "t.csv"
    path.write_bytes("Height;Temperature (°C)\r\n2,5;20\r\n".encode(encoding))
    table = parse_table(path, read_text(path, any_code_page=True), QUANTITIES)
    assert (len(table), table.lines, list(table.numbers("height"))) == (1, [2], [2.5])


def test_blank_headings_cost_nothing_in_the_rows():
    tracemalloc.start()
    height, _ = columns("height,temperature" + "," * 2000 + "\n" + "1,2\n" * 2000)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(height) == 2000 and peak_bytes < 2000 * 2000  # under a byte for each blank


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.text(',;\t |\n"#.-+e0123456789mK', max_size=40))
def test_any_text_gives_numbers_or_a_message(body):
    try:
        assert not np.isinf(columns(f"height,temperature\n{body}")).any()
    except InputError as error:
        assert str(error).startswith("t.csv")
