import h5py
import numpy as np
import pytest
from scipy.io import netcdf_file, savemat

from ductwatch.adapters.errors import InputError
from ductwatch.adapters.nmea.geodesy import Position, destination
from ductwatch.adapters.tables import level_columns
from ductwatch.daemon.config.settings import Settings
from ductwatch.daemon.offline.files import FileReader
from ductwatch.solver.physics import free_space_loss_db

REST = "rx_height_m,tx_height_m,frequency_ghz"
FREE_DB = free_space_loss_db(9.4e9, 2e4)
RANGES_KM, HEIGHTS_M = np.array([10.0, 20.0, 30.0]), np.array([4.0, 9.0])
LOSSES_DB = np.array([[131.0, 132.0], [141.0, 142.0], [151.0, 152.0]])


def read(path, thinned=False, **settings):
    return list(FileReader(Settings(**settings), thinned).read(path))


@pytest.fixture
def table(tmp_path):
    def read_text(text, **settings):
        (tmp_path / "run.csv").write_text(text)
        return read(tmp_path / "run.csv", **settings)

    return read_text


@pytest.mark.parametrize(
    ("heading", "value"),
    [
        ("path_loss_db", 150),
        ("Propagation Loss (dB)", 150),
        ("path gain", -150),
        ("propagation_factor_db", FREE_DB - 150),
    ],
)
def test_a_loss_or_a_factor_is_the_level_of_a_source_of_known_power(table, heading, value):
    (level,) = table(f"range_km,{REST},{heading}\n20,4,12,9.4,{value:.4f}\n")
    assert level.level_dbm - level.eirp_dbm == pytest.approx(-150, abs=1e-3)
    assert (level.range_m, level.height_m, level.source_height_m) == (2e4, 4, 12)
    assert level.frequency_hz == 9.4e9


def test_a_spreadsheets_table_with_a_title_units_and_times_out_of_order(table):
    levels = table(
        "Run 4\nTime (UTC);Distance;Rx height;Tx height;Freq;Received power;Noise floor\n"
        ";NM;ft;m;MHz;dBW;dBm\n2027-01-15 08:01;10,5;20;12;9400;;-120\n"
        "2027-01-15 08:00;10;20;12;9400;-100,5;-120\n"
    )
    assert [(each.time, each.range_m, each.level_dbm) for each in levels] == [
        (1.8e9, 18520, -70.5),
        (1.8e9 + 60, 19446, None),
    ]
    assert (levels[1].floor_dbm, levels[1].eirp_dbm) == (-120, None)
    assert levels[0].height_m == pytest.approx(6.096)


def test_a_scale_in_db_has_no_known_zero_and_time_may_count_from_the_start(table):
    levels = table(f"time_min,range_m,{REST},level_db\n0,5000,4,12,9.4,33\n1.5,5400,4,12,9.4,31\n")
    assert [(each.time, each.level_db, each.level_dbm) for each in levels] == [
        (0, 33, None),
        (90, 31, None),
    ]


def test_a_row_of_units_may_repeat_those_of_the_headings(table):
    (level,) = table(f"range_km,{REST},path loss\nkm,m,m,GHz,dB\n20,4,12,9.4,150\n")
    assert (level.range_m, level.level_dbm) == (20e3, -150)
    with pytest.raises(InputError, match=r"the unit of 'range_km \(m\)'"):
        table(f"range_km,{REST},path loss\nm,m,m,GHz,dB\n20,4,12,9.4,150\n")


def test_the_tide_makes_no_new_antenna_but_another_height_does(table):
    rows = "".join(f"20,{rx},{tx},9.4,150\n" for rx, tx in [(4, 12), (4.4, 12), (9, 12), (9, 30)])
    levels = table(f"range_km,{REST},path_loss_db\n{rows}")
    assert [each.height_m for each in levels] == pytest.approx([4.2, 4.2, 9, 9])
    assert len({each.antenna for each in levels}) == len({each.source for each in levels}) == 2


def test_a_range_comes_from_any_two_positions(table):
    ship, beacon = Position(36.0, 18.0), destination(Position(36.0, 18.0), 40, 25e3)
    place, rest = dict(zip(Position._fields, beacon, strict=True)), "4,12,9.4,150\n"
    both = "rx_lat,rx_lon,tx_lat,tx_lon,{}\n{},{},{},{},{}".format(
        f"{REST},pl_db", *ship, *beacon, rest
    )
    one = f"latitude,longitude,{REST},pl_db\n36,18,{rest}"
    for levels in (
        table(both),
        table(one, transmitters=[{"name": "b", **place}]),
        table(one, site=place),
    ):
        assert levels[0].range_m == pytest.approx(25e3, abs=1)
    with pytest.raises(InputError, match="only one end's position"):
        table(one)


@pytest.mark.parametrize(
    ("heading", "value", "problem"),
    [
        ("loss_db", 150, "sign or reference of 'loss_db' is unclear"),
        ("Transmission loss (dB)", 150, "sign or reference of 'Transmission loss"),
        ("two-way path loss", 300, "sign or reference of 'two-way path loss'"),
        ("path_loss_db", -150, "line 2: 'path_loss_db' is -150, so its sign is unclear"),
        ("path_loss_db", 12, "sign or reference of 'path_loss_db' is unclear, since"),
        ("propagation_factor_db", 35, "sign or reference"),
        ("propagation factor", 0.5, "does not say its unit"),
        ("received power", -70, "does not say its unit"),
        ("temperature", 20, "no column of received power"),
    ],
)
def test_what_is_unclear_is_refused_by_name(table, heading, value, problem):
    with pytest.raises(InputError, match=problem):
        table(f"range_km,{REST},{heading}\n20,4,12,9.4,{value}\n")


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        (f"range,{REST},pl\n20,4,12,9.4,150\n", "'range' does not say its unit"),
        (f"range_yd,{REST},pl\n20,4,12,9.4,150\n", "the unit of 'range_yd' is not known"),
        ("range_km,rx_height_m,pl\n20,4,150\n", "give --frequency-hz"),
        ("range_km,freq,pl\n20,9.4,150\n", "the receiver's height"),
        (f"range_km,{REST},pl\n20,4,12,9.4,150\n20,400,12,9.4,150\n", "line 3: 'rx_height_m'"),
        (f"range_km,{REST},pl\n20,,12,9.4,150\n", "'rx_height_m' has no value"),
    ],
)
def test_a_table_that_lacks_something_says_what(table, text, problem):
    with pytest.raises(InputError, match=problem):
        table(text)


def test_too_long_a_table_is_refused_before_its_rows_are_read(table, monkeypatch):
    monkeypatch.setattr(level_columns, "MAX_ROWS", 3)
    head, row = f"range_km,{REST},pl\n", "20,4,12,9.4,150\n"
    assert len(table(head + 3 * row)) == 3
    with pytest.raises(InputError, match="at most 3 rows"):
        table(head + row + "20,4,12,9.4,nonsense\n" + 2 * row)


def test_replay_needs_times(table):
    with pytest.raises(InputError, match="has no times"):
        table(f"range_km,{REST},pl\n20,4,12,9.4,150\n", thinned=True)


def _classic(path):
    with netcdf_file(path, "w") as file:
        file.createDimension("time", 3)
        file.createDimension("antenna", 2)
        for name, axes, values, unit in [
            ("time", ["time"], [0, 1, 2], "minutes since 2027-01-15 08:00:00"),
            ("range", ["time"], RANGES_KM, "km"),
            ("rx_height", ["antenna"], HEIGHTS_M, "m"),
            ("path_loss", ["antenna", "time"], LOSSES_DB.T, "dB"),
        ]:
            variable = file.createVariable(name, "d", axes)
            variable[:], variable.units = values, unit


def _hdf5(path):
    with h5py.File(path, "w") as file:
        file["time_s"], file["range_km"] = 1.8e9 + 60 * np.arange(3), RANGES_KM
        file["rx_height"], file["frequency_ghz"], file["L"] = HEIGHTS_M, 9.4, 10 * LOSSES_DB
        file["L"].attrs.update(long_name="path loss", units="dB", scale_factor=0.1)


def _matlab(path):
    days = 740_362 + 8 / 24 + np.arange(3) / 1440
    run = {"time": days, "range_km": RANGES_KM, "rx_height_m": HEIGHTS_M, "path_loss_db": LOSSES_DB}
    savemat(path, {"run": run})


@pytest.mark.parametrize(
    ("name", "write"), [("a.nc", _classic), ("b.nc", _hdf5), ("c.mat", _matlab)]
)
def test_arrays_are_spread_along_their_axes(tmp_path, name, write):
    write(tmp_path / name)
    levels = read(tmp_path / name, stream={"frequency_hz": 9.4e9})
    found = [
        (each.time - 1.8e9, each.range_m / 1e3, each.height_m, -each.level_dbm) for each in levels
    ]
    rows = [(60 * t, RANGES_KM[t], HEIGHTS_M[a], LOSSES_DB[t, a]) for t, a in np.ndindex(3, 2)]
    assert np.array(found) == pytest.approx(np.array(rows), abs=1e-3)


def test_an_axis_that_only_its_length_could_tell_is_not_guessed(tmp_path):
    arrays = {"range_km": [10, 20], "rx_height_m": HEIGHTS_M, "path_loss_db": LOSSES_DB[:2]}
    savemat(tmp_path / "run.mat", arrays | {"f": 9.4})
    with pytest.raises(InputError, match="does not lie along one sure axis"):
        read(tmp_path / "run.mat")
