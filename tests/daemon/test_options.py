import pytest
from typer.testing import CliRunner

from ductwatch.adapters.errors import UsageError
from ductwatch.adapters.storage.recording import write_recording
from ductwatch.daemon.cli import build_app
from ductwatch.daemon.options import parse_heights
from ductwatch.daemon.pipeline import Pipeline
from ductwatch.solver.air.weather import WeatherReading
from tests.adapters.specimens import a_frame
from tests.daemon.process import ductwatch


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


@pytest.fixture
def files(tmp_path):
    write_recording(tmp_path / "sea.frames", [a_frame()])
    (tmp_path / "weather.csv").write_text("air_c,sea_c,rh,wind_m_per_s\n20,21,60,7")
    return [str(tmp_path / "sea.frames"), "--weather", str(tmp_path / "weather.csv")]


@pytest.mark.parametrize("command", ["invert", "replay"])
def test_the_table_and_the_number_of_draws_reach_the_pipeline(files, command, monkeypatch):
    seen, build, add = [], Pipeline.__init__, Pipeline.add

    def built(self, settings, *rest, **named):
        seen.append(settings.draws)
        build(self, settings, *rest, **named)

    def added(self, frame, *rest):
        seen.append(frame.weather)
        add(self, frame, *rest)

    monkeypatch.setattr(Pipeline, "__init__", built)
    monkeypatch.setattr(Pipeline, "add", added)
    monkeypatch.setattr(f"ductwatch.daemon.commands.{command}.configure_logging", lambda *_: None)
    flags = ["--draws", "9", "--estimator", "alg2"]
    assert CliRunner().invoke(build_app(command), [command, *files, *flags]).exit_code == 0
    assert seen == [9, WeatherReading(20, 21, 60, 7)]


def test_a_bad_table_or_too_many_draws_stops_the_command(files, tmp_path):
    assert ductwatch("replay", *files, "--draws", 201).returncode == 2
    (tmp_path / "weather.csv").write_text("air_c,sea_c\n20,warm")
    result = ductwatch("invert", *files)
    assert (result.returncode, result.stdout) == (1, "")
    assert "weather.csv, line 2: 'warm' under 'sea_c' is not a number" in result.stderr
