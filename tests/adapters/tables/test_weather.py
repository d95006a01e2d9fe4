import tracemalloc
from dataclasses import astuple

import pytest

from ductwatch.adapters.errors import InputError
from ductwatch.adapters.tables import table as tables
from ductwatch.adapters.tables import weather_rows
from ductwatch.adapters.tables.weather import read_weather
from ductwatch.solver.air.weather import WeatherReading

NOON = 1773489600.0  # 14 March 2026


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
        "2026-073T12:00:00",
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


@pytest.mark.parametrize(
    ("headings", "cells"),
    [
        ("Year,Month,Day,Hour,Minute,Second", "2026,3,14,12,0,0"),
        ("YY,MM,DD,hh", "26,03,14,12"),
        ("year,month,day,time", "2026,Mar,14,12:00"),
        ("Year_RTM,Day_RTM,Hour_Minute_RTM", "2026,73,1200"),
        ("year,julian day,hour", "2026,73,1200"),
        ("year,doy", "2026,73.5"),
        ("Day,Time", "14 Mar 2026,12:00"),
        ("date,hour", "2026-03-14,12"),
        ("date,hhmmss", "20260314,120000"),
        ("date,Time (UTC-11:50)", "2026-03-14,0010"),
        ("date,hhmm (UTC-11:50)", "2026-03-14,10"),
        ("date,Time (UTC+12)", "2026-03-14,24:00"),
        ("Date (yy/mm/dd),Time", "26/03/14,12:00"),
        ("Time (local),Time (UTC)", "2026-03-14 14:00,2026-03-14 12:00"),
        ("Time (GMT+2)", "2026-03-14T12:00Z"),
    ],
)
def test_a_time_may_be_in_several_columns_and_any_zone(read, headings, cells):
    assert read(f"{headings},air_c", f"{cells},20").span_s == (NOON, NOON)


def test_the_heading_or_the_mapping_may_give_the_order_of_a_date(read):
    row, third_of_april = "04/03/2026,12:00,20", NOON + 20 * 86_400
    assert read("Date (mm/dd/yyyy),Time,air", row).span_s[0] == third_of_april
    assert read("Date,Time,air", row, time="Date (mdy)").span_s[0] == third_of_april
    assert read("Date,Time,air", row, time="Date (dmy)").span_s[0] == NOON - 10 * 86_400


def test_batches_share_what_any_of_them_shows(read, monkeypatch):
    monkeypatch.setattr(tables, "_BATCH_CELLS", 1)
    rows = [f"03/{day:02}/2026 12:00;20,5" for day in range(1, 14)]
    table = read("time;air_c", *rows, "03/14/2026 12:00;21", "03/15/2026 12:00;1,250")
    assert table.span_s == (NOON - 13 * 86_400, NOON + 86_400)
    assert table.at(NOON + 86_400).air_c == 1.25


def test_a_fast_log_is_never_held_whole_and_gives_few_messages(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "_BATCH_CELLS", 1000)
    monkeypatch.setattr(weather_rows, "MAX_SINGLE_ROWS", 2000)
    peaks, path = [], tmp_path / "fast.csv"
    for count in (3000, 12_000):
        rows = (f"{NOON + s:.0f},{20 + s % 2}\n" for s in range(count))
        path.write_text("time,air_c\n" + "".join(rows))
        tracemalloc.start()
        table = read_weather(path)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert (peaks[1] - peaks[0]) / 9000 < 60  # bytes a row; its cells as text take over 200
    messages = list(table.messages(0))
    assert [each.time - NOON for each in messages] == list(range(299, 12_000, 300))
    assert [each.weather.air_c for each in messages] == pytest.approx([20.5] * 40, abs=0.02)


@pytest.mark.parametrize(("step_s", "thinned"), [(60, 1200), (1, 4)])
def test_each_row_gives_a_message_unless_a_fast_log_is_thinned(read, step_s, thinned):
    times = [NOON + step_s * row for row in range(1200)]
    table = read("time,air_c", *(f"{time},20" for time in times))
    assert [each.time for each in table.messages(0)] == times
    assert len(list(table.messages(0, thinned=True))) == thinned


def test_too_many_readings_are_refused(read, monkeypatch):
    monkeypatch.setattr(weather_rows, "MAX_READINGS", 5)
    with pytest.raises(InputError, match="at most 5 readings"):
        read("time,air_c", *(f"{NOON + 60 * row},20" for row in range(6)))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_any_usual_encoding_is_read(tmp_path, encoding):
    (path := tmp_path / "w.csv").write_bytes('"Air (°F)";SST\r\n68;21,5\r\n'.encode(encoding))
    assert read_weather(path).at(0) == WeatherReading(20, 21.5)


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
        (["air,sea", "20,294"], "line 2: sea_c cannot be 294"),
        (["air,rh", "20,0.6"], "humidity_percent cannot be 0.6"),
        (["air,dew point", "20,25"], "dew point is above"),
        (["air,wet bulb", "20,25"], "wet bulb is above"),
        (["air,wet bulb", "30,5"], "leaves no vapour"),
        (["year,doy,Uhr,air", "2026,73,1200,20", "2026,73,1300,20"], "need a column `time`"),
        (["date,time (local),air", "2026-03-14,12:00,20"], "is not known; use UTC"),
        (["time,air", "2026-366 12:00,20"], "not in the calendar"),
        (["year,doy,hhmm,air", "2026,400,1200,20"], "'400' under 'doy' is not from 1 to 367"),
        (["time,air", "13/03/2026 12:00,20", "03/14/2026 12:00,20"], "line 3: .* another order"),
        (["time,timestamp,air", "1773489600,1773489600,20"], "both 'time' and 'timestamp'"),
        (['[{"time": 1773489600, "air_c": 20}]'], "this is JSON"),
        (["air,sea", "20," + "1" * 2**20], "a line of a table may have at most 1 MB"),
        (["air,sea", "20,21\0"], "zero bytes"),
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
