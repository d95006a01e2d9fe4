"""Impossible levels and columns are named, and the sharpest real air is kept."""

import numpy as np
import pytest

from ductwatch.adapters.errors import InputError
from ductwatch.adapters.soundings import read_sounding
from ductwatch.solver.refractivity import n_units, saturation_pressure_hpa
from tests.adapters.soundings.samples import FOLDER, strongest, table


def air(height_m, celsius, dew_point_c):
    """Every column of an ascent in hydrostatic balance."""
    height_m, celsius, dew_point_c = np.array([height_m, celsius, dew_point_c], float)
    thinning = np.diff(height_m) / (29.27 * (275 + (celsius[1:] + celsius[:-1]) / 2))
    pressure_hpa = 1013 * np.exp(-np.append(0, np.cumsum(thinning)))
    vapour_hpa = saturation_pressure_hpa(dew_point_c, pressure_hpa)
    n = n_units(pressure_hpa, celsius, vapour_hpa)
    humidity = 100 * vapour_hpa / saturation_pressure_hpa(celsius, pressure_hpa)
    columns = {"z": height_m, "P": pressure_hpa, "T": celsius, "Td": dew_point_c, "RH": humidity}
    columns |= {"N": n, "M": n + 0.157 * height_m}
    return {name: values.round(1) for name, values in columns.items()}


def pick(columns, names):
    return {name: columns[name] for name in names.split()}


HEIGHT_M = np.arange(30.0, 500, 40)
PLAIN = air(HEIGHT_M, 26 - 0.0065 * HEIGHT_M, 22 - 0.004 * HEIGHT_M)  # with no trapping layer
COOL = air(HEIGHT_M, 11 - 0.0065 * HEIGHT_M, 8 - 0.004 * HEIGHT_M)
SLIPS = [
    *(("z P T Td", name) for name in ("z", "P", "T", "Td")),
    *(("z P T RH", name) for name in ("T", "RH")),
    *(("z P T Td RH", name) for name in ("Td", "RH")),
    ("z M", "M"),
    ("z N", "N"),
]


@pytest.mark.parametrize("factor", [10, 0.1, -1])
@pytest.mark.parametrize("row", [0, 5, 11], ids=["first", "middle", "last"])
@pytest.mark.parametrize(("names", "slipped"), SLIPS)
def test_a_slipped_point_or_sign_is_left_out_by_name(read, names, slipped, row, factor):
    columns = pick(PLAIN, names)
    values = columns[slipped].copy()
    values[row] = round(values[row] * factor, 2)
    sounding = read(table(columns | {slipped: values}))
    assert list(sounding.height_m) == list(np.delete(HEIGHT_M, row))
    assert not sounding.layers
    assert sounding.notes[0].startswith(f"Left out line {row + 2}: ")
    assert f"'{values[row]}' under '{slipped}'" in sounding.notes[0]


@pytest.mark.parametrize("height_m", [2300.0, 23.0, -230.0])
def test_a_slipped_height_in_a_table_of_m_hides_no_other_level(read, height_m):
    sounding = read(table({"z": np.where(HEIGHT_M == 230, height_m, HEIGHT_M), "M": PLAIN["M"]}))
    assert list(sounding.height_m) == list(np.delete(HEIGHT_M, 5))
    assert sounding.notes[0].startswith(f"Left out line 7: the height {height_m:g} m is out of")


def test_several_bad_levels_in_a_row_are_stepped_over(read):
    height_m = np.arange(10.0, 1000, 10)
    columns = pick(air(height_m, 26 - 0.0065 * height_m, 22 - 0.004 * height_m), "z P T RH")
    columns["T"][40:47] = 0
    sounding = read(table(columns))
    assert list(sounding.height_m) == list(np.delete(height_m, range(40, 47)))
    assert sounding.notes[5] == "Left out where other values are impossible: lines 47, 48."


def test_a_short_table_cannot_spare_a_level():
    with pytest.raises(InputError, match=r"line 4: the pressure .*'105.0' under 'pressure'"):
        read_sounding(FOLDER / "pressure-typo.csv")


@pytest.mark.parametrize("code", [-99.9, -888.8, -8888, 999.9, 32767, 1e20, 9.96921e36])
def test_a_code_for_a_missing_value_is_no_fault(read, code):
    columns = {name: values[:4].copy() for name, values in pick(PLAIN, "z P T Td").items()}
    columns["Td"][1] = code
    assert read(table(columns)).notes[0] == "Left out where a value is missing: line 3."


def test_a_slip_that_leaves_possible_air_is_kept_and_named(read):
    sounding = read((FOLDER / "reference.csv").read_text().replace(",13.0", ",1.3"))
    assert len(sounding.height_m) == 4
    assert sounding.notes[0].startswith("Kept line 4, but its sign or decimal point may have")


REAL = {
    "desert air over a gulf": air([5, 30, 50, 100, 300], [32, 32, 43, 44, 42], [29, 29, 2, 4, 6]),
    "subsidence": air([5, 300, 320, 400, 900], [15, 12.2, 26, 27, 24], [13, 12, -15, -8, -5]),
    "ending at its inversion": air([5, 100, 300, 330], [25, 24, 22, 30], [22, 21, 20, -1]),
    "hot ground": air([5, 15, 100, 600], [38, 29, 28, 23], [24, 14, 14, 12]),
    "polar night": air(
        [5, 30, 100, 500, 1500], [-30, -18, -12, -14, -20], [-32, -21, -16, -18, -25]
    ),
    "evaporation": air([0, 0.1, 1, 10, 40], [30, 29, 28.7, 28.4, 28], [29.7, 25, 23.5, 22, 21.5]),
}


@pytest.mark.parametrize("names", ["z P T Td", "z P T RH", "z P T Td RH", "z M", "z N"])
@pytest.mark.parametrize("columns", REAL.values(), ids=REAL)
def test_the_sharpest_real_air_is_kept(read, columns, names):
    sounding = read(table(pick(columns, names)))
    np.testing.assert_allclose(sounding.m_units, columns["M"], atol=0.3)
    assert all(note.startswith("The first level") for note in sounding.notes)


def test_a_mast_may_give_one_pressure_for_all_its_levels(read):
    columns = {"z": [2, 10, 40], "P": [1013] * 3, "T": [20, 19.9, 19.6], "RH": [85, 80, 78]}
    assert list(read(table(columns)).height_m) == [2, 10, 40]


def test_a_refractive_index_is_turned_into_n():
    assert strongest(read_sounding(FOLDER / "refractive-index.csv")) == (20, 50, 34.3)


def test_m_may_be_counted_from_zero(read):
    assert strongest(read("z,M\n0,0\n20,2.4\n50,-18\n300,11.5\n")) == (20, 50, 20.4)


WEATHER = pick(PLAIN, "z P T RH")
COUNTER = np.arange(1, 13)
REFUSALS = {
    r"line 2: temperature cannot be 298.9.* as in 'temperature \(K\)'": WEATHER
    | {"T": PLAIN["T"] + 273.15},
    r"cannot be 78.4.* as in 'temperature \(F\)'": WEATHER | {"T": PLAIN["T"] * 1.8 + 32},
    r"colder air .* as in 'temperature \(F\)'": pick(COOL, "z P RH") | {"T": COOL["T"] * 1.8 + 32},
    r"as in 'pressure \(Pa\)'": WEATHER | {"P": PLAIN["P"] * 100},
    r"as in 'pressure \(inHg\)'": WEATHER | {"P": PLAIN["P"] / 33.86},
    "more vapour .* 12 of the 12 levels": WEATHER | {"T": PLAIN["Td"], "Td": PLAIN["T"]},
    "'M' is not M: it falls with height as N does": {"z": HEIGHT_M, "M": PLAIN["N"]},
    "'N' is not N: it rises with height as M does": {"z": HEIGHT_M, "N": PLAIN["M"]},
    "'M' is not M: it counts the rows": {"z": HEIGHT_M, "M": COUNTER},
    "'n' is not N: it counts the rows.* no column for humidity": pick(PLAIN, "z P T")
    | {"n": COUNTER},
    "'m' is not M: it is too small": {"z": HEIGHT_M, "m": [6] * 12},
    "N cannot be 83 N-units": {"z": HEIGHT_M, "n": [83, 80] * 6},
    "needs six decimals": {"z": HEIGHT_M, "n": [1.0004] * 6 + [1.0003] * 6},
    r"M changes by .* as in 'height \(km\)'": {"z": HEIGHT_M / 1000, "M": PLAIN["M"]},
    r"N changes by .* as in 'height \(km\)'": {"z": HEIGHT_M / 1000, "N": PLAIN["N"]},
}


@pytest.mark.parametrize(("cause", "columns"), REFUSALS.items(), ids=list(REFUSALS))
def test_a_wrong_column_is_refused_by_name(read, cause, columns):
    with pytest.raises(InputError, match=cause):
        read(table(columns))


NOTES = {
    "not above the ground": WEATHER | {"P": PLAIN["P"] * 0.85},
    "as it would if the heights were in feet": {"z": HEIGHT_M / 0.3048, "M": PLAIN["M"]},
    "The column 'RH' disagrees with 'Td'": pick(PLAIN, "z P T Td") | {"RH": [50] * 12},
    "from the weather, not from 'M'": WEATHER | {"M": PLAIN["M"]},
}


@pytest.mark.parametrize(("words", "columns"), NOTES.items(), ids=list(NOTES))
def test_a_doubtful_column_gets_a_note(read, words, columns):
    assert words in read(table(columns)).notes[0]


def test_many_spikes_are_left_out_and_their_neighbours_kept(read):
    height_m = np.arange(1, 401)
    spiked = height_m % 20 == 10
    sounding = read(table({"z": height_m, "M": np.round(340 + 0.12 * height_m - 60 * spiked, 2)}))
    assert list(sounding.height_m) == list(height_m[~spiked])
