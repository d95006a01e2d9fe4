import json

from typer.testing import CliRunner

from ductwatch.daemon.cli import build_app
from tests.adapters.soundings.samples import M_TABLE, SPC


def profile(*arguments):
    result = CliRunner().invoke(build_app("profile"), ["profile", *map(str, arguments)])
    assert result.exit_code == 0, result.exception
    return result


def test_json_has_the_levels_and_the_layers():
    printed = json.loads(profile(M_TABLE, "--json").stdout)
    assert printed["height_m"] == [0, 12.5, 30, 100, 1200]
    assert printed["m_units"] == [340, 341.5, 322.25, 330.5, 460.3]
    [layer] = printed["layers"]
    assert (layer["base_m"], layer["top_m"], layer["deficit_m_units"]) == (12.5, 30, 19.25)


def test_the_table_marks_the_layer_and_notes_go_to_standard_error():
    result = profile(SPC)
    rows = [" ".join(line.split()) for line in result.stdout.splitlines()]
    assert rows[1:3] == ["12 376.8", "38 379.1 trapping"]
    assert rows[-1] == "38 to 82 40.1 0 to 82 0.23"
    assert "The first level is 12 m above the sea" in result.stderr


def test_no_layer_is_said_in_words(tmp_path):
    path = tmp_path / "standard.csv"
    path.write_text("height,M\n0,340\n100,351.8\n")
    assert "No trapping layer." in profile(path).stdout
