import pytest

from ductwatch.adapters.tables.weather import read_weather


@pytest.fixture
def read(tmp_path):
    def read(*lines, **columns):
        (tmp_path / "weather.csv").write_text("\n".join(lines), "utf-8")
        return read_weather(tmp_path / "weather.csv", columns)

    return read
