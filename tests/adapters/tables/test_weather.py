from dataclasses import astuple

import pytest

from ductwatch.adapters.errors import InputError
from ductwatch.adapters.tables.weather import read_weather
from ductwatch.solver.air.weather import WeatherReading

NOON = 1773489600.0  # 14 March 2026


@pytest.fixture
def read(tmp_path):
    def read(*lines):
        (tmp_path / "weather.csv").write_text("\n".join(lines))
        return read_weather(tmp_path / "weather.csv")

    return read


@pytest.mark.parametrize(
    "lines",
    [
        ["air_c,sea_c,humidity_percent,wind_m_per_s,pressure_hpa", "20,21,60,5.14,1010"],
        ["Air temp (°F);SST (K);RH;TWS (kn);Baro (kPa)", "68;294,15;60;10;101"],
        ["ATMP WTMP DEWP WSPD PRES", "degC degC degC m/s hPa", "20 21 12.007 5.14 1010"],
        ["air,sea,rh,wind,wind direction,sea state,slp", "20,21,60 %,18.5 km/h,270,3,1010"],
    ],
)
def test_a_single_row_holds_throughout_in_any_usual_names_and_units(read, lines):
    table = read(*lines)
    assert astuple(table.at(NOON))[:5] == pytest.approx((20, 21, 60, 5.14, 1010), abs=0.02)
    assert table.at(0) == table.at(NOON)


@pytest.mark.parametrize(
    "time",
    [
        "2026-03-14T12:00:00Z",
        "2026-03-14 14:00+02:00",
        "2026/03/14 12:00:00.0 UTC",
        "14.03.2026 12:00",
        "3/14/26 12:00 PM",
        "14 Mar 2026 12:00",
        "20260314T120000Z",
        "202603141200",
        "1773489600",
        "1773489600000",
    ],
)
def test_times_may_be_written_in_any_usual_way(read, time):
    assert read("time,air_c", f"{time},20").span_s == (NOON, NOON)


def test_the_date_may_have_its_own_column_and_one_row_settles_its_order(read):
    table = read("Date,Time (UTC),air_c", "01/03/2026,12:00,20", "14/03/2026,12:00,20")
    assert table.span_s == (NOON - 13 * 86_400, NOON)


def test_rows_are_joined_by_lines_but_not_across_long_gaps(read):
    rows = [(1, "22,99.9"), (0, "20,15"), (2, ",17"), (12, "30,19")]
    table = read("time,air_c,sea_c", *(f"{NOON + 3600 * hour},{cells}" for hour, cells in rows))
    assert table.at(NOON + 1800) == WeatherReading(21, 15.5)
    assert table.at(NOON + 3 * 3600) == WeatherReading(sea_c=17)
    assert table.at(NOON + 11 * 3600) == WeatherReading(30, 19)
    assert table.at(NOON + 7 * 3600) is table.at(NOON - 2 * 3600) is None


def test_the_gusts_of_a_fast_log_are_averaged(read):
    table = read("time,wind (m/s)", *(f"{NOON + s},{7 + 3 * (-1) ** s}" for s in range(600)))
    assert table.at(NOON + 301).wind_m_per_s == 7


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (["air_c,sea_c", "20,21", "20,21"], "2 rows need a column `time`"),
        (["air_c,wind speed", "20,12"], "could be in knots or metres a second"),
        (["air_c,wind (Beaufort)", "20,4"], r"unit of 'wind \(Beaufort\)' is not known"),
        (["air_c,wind speed apparent (kn)", "20,4"], "is not known"),
        (["air,sea", "20,294"], "line 2: sea_c cannot be 294"),
        (["air,rh", "20,0.6"], "humidity_percent cannot be 0.6"),
        (["air,dew point", "20,25"], "dew point is above"),
        (["time,pressure", "1773489600,1010"], "found no values of air_c"),
        (["time,air_c", "03/04/2026 12:00,20"], "day or the month first"),
        (["time,air_c", "12:00,20"], "line 2: the time '12:00' is not a date"),
        (["time,air_c", "2026-02-30 12:00,20"], "not in the calendar"),
        (["time (local),air_c", "2026-03-14 12:00,20"], "is not known; use UTC"),
    ],
)
def test_a_bad_table_names_the_cause(read, lines, cause):
    with pytest.raises(InputError, match=cause):
        read(*lines)
