"""Ships' and loggers' own tables: which column is taken for what, and what is said of it."""

from dataclasses import astuple
from pathlib import Path

import pytest
from structlog.testing import capture_logs

from ductwatch.adapters.errors import InputError
from ductwatch.adapters.tables.headings import meaning
from ductwatch.adapters.tables.weather import read_weather

FIXTURES = Path(__file__).parents[2] / "fixtures" / "weather"
EIGHT = 1_800_000_000  # 08:00 on 15 January 2027
WEATHER = pytest.approx((21, 22.5, 60, 11, 1015), abs=0.4)


def measured(table):
    assert table.span_s[0] <= EIGHT <= table.span_s[1] or table.age_s(EIGHT) is None
    return astuple(table.at(EIGHT))[:5]


def said(read, *lines, **columns):
    with capture_logs() as logs:
        return read(*lines, **columns).at(EIGHT), logs


@pytest.mark.parametrize(
    ("name", "not_used"),
    [
        ("reference.csv", None),
        ("rel-hum.csv", None),
        ("wet-bulb.csv", None),
        ("pangaea-weather.tab", "'RelWindSp [m/s]'"),
        ("ndbc.txt", "'GST (m/s)'"),
        ("toa5.dat", "'PTemp_C_Avg (Deg C)'"),
    ],
)
def test_ships_files_give_their_weather_and_say_what_was_not_used(name, not_used):
    with capture_logs() as logs:
        assert measured(read_weather(FIXTURES / name)) == WEATHER
    assert [not_used in log["not_used"] for log in logs] == [True] * bool(not_used)
    assert all("air_c from '" in log["used"] for log in logs)


LOGGERS = {
    "ERDDAP": [
        "time,latitude,airPressure,airTemperature,airTemperature2,relativeHumidity,salinity,"
        "seaTemperature,platformSpeed,platformWindSpeed,windDirection,windSpeed,flag",
        "UTC,degrees_north,millibar,degree_C,degree_C,percent,1e-3,"
        "degree_C,meter second-1,meter second-1,degrees,meter second-1,",
        "2027-01-15T08:00:00Z,36,1015,21,24,60,-8888,22.5,5,14,240,11,ZZZ",
    ],
    "SAMOS": [
        "time,T,TS,RH,P,SPD,DIR,PL_SPD,PL_WSPD",
        "UTC,celsius,celsius,percent,millibar,m s-1,degrees,m s-1,m s-1",
        "2027-01-15T08:00:00Z,21,22.5,60,1015,11,240,5,14",
    ],
    "a statistic that only its own row gives": [
        "AirT,AirT,SST,RH,WS(1),WS(2),P",
        "C,C,C,%,m/s,m/s,",
        "Max,Avg,Avg,Smp,Max,Avg,Smp",
        "25,21,22.5,60,15,11,1015",
    ],
    "CF": [
        "time (UTC),air_temperature (K),sea_surface_temperature (K),specific_humidity (kg kg-1),"
        "wind_speed_of_gust (m s-1),wind_speed (m s-1),air_pressure_at_mean_sea_level (Pa)",
        "2027-01-15T08:00:00Z,294.15,295.65,0.00924,14,11,101500",
    ],
    "NDBC before 2007": [
        "YYYY MM DD hh mm  WD  WSPD GST  WVHT  DPD   APD  MWD  BAR    ATMP  WTMP  DEWP  VIS",
        "2027 01 15 07 50 240 11.0 14.0 99.00 99.00 99.00 999 1015.0  21.0  22.5  12.9 99.0",
        "2027 01 15 08 00 999 99.0 99.0 99.00 99.00 99.00 999 9999.0 999.0 999.0 999.0 99.0",
    ],
    "Campbell, two files joined": 2
    * [
        '"TOA5","Mast","CR300","1","Std.10","CPU:a.CR300","1","Min"',
        "TIMESTAMP,PTemp_C,AirT_C_Max,AirT_C_Avg,AirT_C_Std,RH_Max,RH_Avg,WS_ms_Max,WS_ms_S_WVT,"
        "WindDir_D1_WVT,WaterT_C_Avg,BP_mmHg",
        "TS,Deg C,Deg C,Deg C,Deg C,%,%,meters/second,meters/second,Deg,Deg C,mmHg",
        ",Smp,Max,Avg,Std,Max,Avg,Max,WVc,WVc,Avg,Smp",
        "2027-01-15 08:00:00,30,23,21,0.1,70,60,15,11,240,22.5,761.3",
    ],
    "HOBO": [
        '"Plot Title: deck"',
        '"#","Date Time, GMT-04:00","Temp, °F (LGR S/N: 1, SEN S/N: 2)","RH, % (LGR S/N: 1)",'
        '"Temp, °F (LGR S/N: 1, SEN S/N: 3, LBL: water)","Wind Speed, mph (LGR S/N: 1)",'
        '"Gust Speed, mph (LGR S/N: 1)","Pressure, mbar (LGR S/N: 1)"',
        "1,01/15/27 04:00:00 AM,69.8,60,72.5,24.6,31,1015",
    ],
    "Vaisala": [
        "time;TAAVG1M (°C);TAMAX1H (°C);RHAVG1M;PAAVG1M (hPa);WSAVG10M (m/s);WSMAX10M (m/s);SST",
        "15.01.2027 08:00;21,0;23,5;60;1015,0;11,0;15,2;22,5",
    ],
    "deck log": [
        "Date\tTime (UTC)\tWind dir\tApp. wind (kn)\tTrue wind (kn)\tSea\tSea level pressure\t"
        "Dry bulb\tWet bulb\tSea temp\tRemarks",
        "15 Jan 2027\t0800\t240\t28\t21.4\t4\t1015\t21\t16.1\t22.5\tFine",
    ],
    "vapour pressure": ["tair,tsea,VP_kPa_Avg,windspeedkn,baro", "21,22.5,1.5,21.4,1015"],
    "mixing ratio": ["ta,ts,mixing ratio (g/kg),ff (m/s),P (hPa)", "21,22.5,9.33,11,1015"],
    "a wet bulb where the humidity is empty": [
        "air,sea,rh,wet bulb,wind (m/s),slp",
        "21,22.5,,16.1,11,1015",
    ],
}


@pytest.mark.parametrize("lines", LOGGERS.values(), ids=LOGGERS)
def test_other_loggers_give_the_same_weather(read, lines):
    assert measured(read(*lines)) == WEATHER


def test_headings_over_two_rows_are_joined(read):
    lines = [
        "\t\tTemp\tHi\tOut\tDew\tWind\tHi\t\tIn \tIn",
        "Date\tTime\tOut\tTemp\tHum\tPt.\tSpeed\tSpeed\tBar  \tTemp\tHum",
        "1/15/27\t8:00 a\t21.0\t21.4\t60\t12.9\t39.6\t50\t1015.0\t25\t40",
    ]
    with pytest.raises(InputError, match="'Wind Speed' could be in knots"):
        read(*lines)
    table = read(*lines, wind_m_per_s="Wind Speed (km/h)")
    assert measured(table) == (21, None, 60, 11, 1015)


@pytest.mark.parametrize(
    "heading",
    [
        *("AWS (kn)", "Rel. wind speed (kn)", "PL_WSPD", "Wind gust (kn)", "WS_ms_Min", "Wind U"),
        *("Wind chill", "PTemp", "Panel temp", "In Temp", "Tmax", "AirTC_Std", "RH_flag"),
        *("Engine room air temp", "Cooling water temp", "Pressure tendency", "Water pressure"),
        *("Dew point depression", "Sea level", "Wave height", "Ship speed (kn)", "t", "P"),
    ],
)
def test_what_only_sounds_like_the_weather_is_not_taken_for_it(heading):
    assert meaning(heading).key is None


@pytest.mark.parametrize(
    ("heading", "key", "why"),
    [
        ("wind speed apparent (kn)", "wind_m_per_s", "it is relative to the ship"),
        ("Wind gust (kn)", "wind_m_per_s", "it is a gust"),
        ("U10 (kn)", "wind_m_per_s", "its name leaves doubt"),
        ("RH_Max", "humidity_percent", "a maximum"),
        ("Feuchte (%)", "humidity_percent", "its name leaves doubt"),
        ("Kiel temp", "sea_c", "its name leaves doubt"),
    ],
)
def test_a_column_that_might_hold_what_is_lacking_is_named(read, heading, key, why):
    reading, (account, doubt) = said(read, f"air_c,{heading}", "21,14")
    assert getattr(reading, key) is None
    assert account["not_used"] == repr(heading) and key in account["lacking"]
    assert f"has no {key}" in doubt["event"] and why in doubt["event"]


def test_a_column_that_gives_nothing_is_named(read):
    _, (_, empty) = said(read, "air_c,sea_c", "21,")
    assert "'sea_c' holds no values" in empty["event"]
    _, (_, useless) = said(read, "sea_c,wet bulb", "21,16")
    assert "'wet bulb' needs the air's temperature" in useless["event"]


@pytest.mark.parametrize("other", ["SST", "RH"])
def test_a_bare_temperature_is_the_airs_where_the_other_columns_show_it(read, other):
    reading, (account,) = said(read, f"Temp,{other}", "21,22")
    assert reading.air_c == 21
    assert "'Temp' is the temperature of the air" in account["assumed"]


@pytest.mark.parametrize(
    ("headings", "cause"),
    [
        ("Temp,wind (kn),slp", "'Temp' could be the temperature of the air or of the water"),
        ("TTT,Temp,RH", "'Temp' could be"),
        ("Kiel (C),Temp,RH", "'Temp' could be"),
        ("Temp,salinity,RH", "'Temp' could be"),
        ("Temp,Temp,SST", "both 'Temp' and 'Temp' give air_c"),
        ("AirTemp1,AirTemp2,SST", "both 'AirTemp1' and 'AirTemp2' give air_c"),
        ("air,Port wind (kn),Stbd wind (kn)", "both 'Port wind .kn.' and 'Stbd wind .kn.'"),
    ],
)
def test_what_is_ambiguous_is_refused_with_the_fix(read, headings, cause):
    with pytest.raises(InputError, match=rf"line 1: {cause}.*weather\.columns"):
        read(headings, "21,22,23")


def test_a_bare_temperature_that_is_neither_can_be_passed_over(read):
    reading, (_, doubt) = said(read, "TTT,Temp", "21,30", air_c="TTT")
    assert astuple(reading)[:2] == (21, None) and "'Temp' is not used" in doubt["event"]


def test_a_unit_that_the_heading_and_the_row_of_units_dispute_is_refused(read):
    with pytest.raises(InputError, match=r"the unit of 'WS_ms \(knots\)'"):
        read("air,WS_ms", "C,knots", "21,11")


def test_a_long_description_settles_columns_of_one_name(read):
    description = [
        "/* DATA DESCRIPTION:",
        *(f"\tStation {number} * LATITUDE: 36" for number in range(300)),
        "Parameter(s):\tTemperature, technical [°C] (Temp) * PI: Example, A (a@example.org)",
        "\tTemperature, water [°C] (Temp) * METHOD/DEVICE: Thermometer (hull)",
        "*/",
        "Temp [°C]\tTemp [°C]",
    ]
    assert astuple(read(*description, "30\t22.5").at(0))[:2] == (None, 22.5)
    with pytest.raises(InputError, match="line 306: 'warm'"):
        read(*description, "30\twarm")


def test_a_description_survives_a_spreadsheet(read):
    lines = (FIXTURES / "pangaea-weather.tab").read_text("utf-8").splitlines()
    saved = [",".join(f'"{cell}"' for cell in [*line.split("\t"), ""]) for line in lines]
    assert measured(read(*saved)) == WEATHER


def test_a_mapping_beats_every_guess(read):
    reading, (account,) = said(
        read,
        "Zeit,Luft (K),Temp,sea_c,rh,Nass,U10,wind (m/s)",
        "2027-01-15 10:00,294.15,22.5,9,90,16.1,21.4,3",
        time="Zeit (UTC+2)",
        air_c="Luft (K)",
        sea_c="Temp",
        wet_bulb_c="nass",
        wind_m_per_s="U10 (kn)",
    )
    assert astuple(reading)[:4] == pytest.approx((21, 22.5, 60, 11), abs=0.4)
    assert account["not_used"] == "'sea_c', 'rh', 'wind (m/s)'"


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"sea_c": "Tw"}, r"weather\.columns\.sea_c names 'Tw', but there is no such column among"),
        ({"wind_m_per_s": "U10 (Bft)"}, r"the unit of 'U10 \(Bft\)' is not known"),
        ({"wind_m_per_s": "U10"}, "could be in knots"),
        ({"sea_c": "X"}, "2 columns are called 'X'"),
        ({"air_c": "U10", "sea_c": "U10"}, "gives 'U10' for air_c and for sea_c"),
    ],
)
def test_a_wrong_mapping_is_refused(read, columns, cause):
    with pytest.raises(InputError, match=cause):
        read("air_c,U10,X,X", "21,11,1,2", **columns)
