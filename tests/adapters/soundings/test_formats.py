"""The text formats of stations and archives, and the formats that are refused by name."""

import gzip
import io
import zipfile

import numpy as np
import pytest

from ductwatch.adapters.errors import InputError
from ductwatch.adapters.soundings import read_sounding
from tests.adapters.soundings.samples import FOLDER, REFERENCE_LAYER, WYOMING, strongest

MW41, EOL, IGRA, FSL = (
    (FOLDER / name).read_text("cp1252")
    for name in ("vaisala-mw41.txt", "eol.txt", "igra2.txt", "fsl.txt")
)
LEVELS = [
    (1013.0, 10, 26.0, 23.0, 84),
    (1010.0, 36, 25.8, 22.8, 84),
    (1005.0, 80, 28.0, 13.0, 40),
    (950.0, 575, 24.0, 10.0, 41),
]


def rows(form, levels=LEVELS):
    return "".join(
        form.format(n=n, p=p, z=z, t=t, td=td, rh=rh, k=t + 273.15, kd=td + 273.15) + "\n"
        for n, (p, z, t, td, rh) in enumerate(levels, 1)
    )


def fsl(first_line, per_hpa, missing):
    head = FSL.splitlines(keepends=True)[1:4]
    levels = [(p * per_hpa, z, t * 10, td * 10, rh) for p, z, t, td, rh in LEVELS]
    underground = f"      4{1020 * per_hpa:7}    -50" + f"{missing:7}" * 4 + "\n"
    form = "      5{p:7.0f}{z:7}{t:7.0f}{td:7.0f}    180     10"
    return "".join([first_line, *head, rows(form, levels[:1]), underground, rows(form, levels[1:])])


ESC_HEAD = """\
Data Type:                         Made up
UTC Release Time (y,m,d,h,m,s):    2026, 06, 01, 11:05:00
 Time  Press  Temp  Dewpt  RH    Ucmp     Alt    Qp   Qt   Qrh
  sec    mb     C     C     %     m/s      m    code code code
------ ------ ----- ----- ----- ------ ------- ---- ---- ----
"""
ESC_ROW = "{n:6.1f} {p:6.1f} {t:5.1f} {td:5.1f} {rh:5.1f} 9999.0 {z:7.1f}  1.0 99.0  1.0"
ESC = ESC_HEAD + rows(ESC_ROW)
EDT_HEAD = """\
  Time AscRate Hgt/MSL Pressure   Temp  RH   Dewp  Dir
min  s     m/s       m      hPa   degC   %   degC  deg
"""
EDT_ROW = "  0{n:3}     5.0 {z:7} {p:8} {t:6} {rh:3} {td:6}  ///"
SHAPES = {
    "MW41 with a counter": "Sonde type \tRS41\n\n"
    "   n Elapsed time HeightMSL      P  Temp  RH  Dewp  TimeUTC GpsHeightMSL\n"
    "                s         m    hPa    °C   %    °C hh:mm:ss            m\n"
    + rows("{n:4} {n:12} {z:9} {p:6} {t:5} {rh:3} {td:5} 12:00:0{n}          777"),
    "MW41 with tabs": "Sonde type\tRS41\n\n  n\tElapsed time\t P\tTemp\tDewp\tHeightMSL\tMRI\n"
    "   \ts\thPa\t°C\t°C\tm\t\n" + rows("{n}\t{n}\t{p}\t{t}\t{td}\t{z}\t/////"),
    "MW41 not lined up": " ".join(filter(None, MW41.split(" "))),
    "no last line end": "P z T Td\nhPa m C C\n" + rows("{p:g} {z} {t:g} {td:g}").rstrip(),
    "a first row of blanks": "P z T Td\n1020 -50 n/a n/a\n" + rows("{p} {z} {t} {td}"),
    "names of several words": "Time from launch Height Press Temp Dewp\n"
    "               s      m   hPa    C    C\n" + rows("{n:16} {z:6} {p:5.0f} {t:4} {td:4}"),
    "DigiCORA": "Started at: 1 JUN 26 11:05 UTC\n  Pressure    : 1013.0 1013.4   -0.4\n"
    + (EDT_HEAD + rows(EDT_ROW, LEVELS[:2]) + "\f\n" + EDT_HEAD + rows(EDT_ROW, LEVELS[2:]))
    + "Standard levels\n  Time Pressure Hgt/MSL   Temp  RH   Dewp  Dir Speed\n"
    + "  1 50 900.0 1040 20.0 40 6.0 180 5.0\n",
    "DigiCORA III": "   Record name:    Unit:           Data type:          Divisor: Offset:\n"
    "    time            sec             float (4)          1        0\n"
    "    T               K               short (2)          10       0\n"
    "    Height          m               short (2)          1        30000\n"
    "    P               hPa             short (2)          10       0\n"
    "    TD              K               short (2)          10       0\n"
    "\n*****\n\n  time\t   T\tHeight\t   P\t  TD\n" + rows("{n}\t{k:.2f}\t{z}\t{p}\t{kd:.2f}"),
    "EOL dropsonde": "".join(EOL.splitlines(True)[:5] + EOL.splitlines(True)[:4:-1]),
    "EOL with a clock": EOL.replace("12  0  ", "12:00:0").replace("12  0 ", "12:00:"),
    "ESC": ESC + "   5.0 9999.0 999.0 999.0 999.0 9999.0 99999.0  9.0  9.0  9.0\n",
    "IGRA with flags": IGRA.replace("101300    10   260 -9999", "101300B   10A  260B-8888"),
    "FSL original": fsl("    254     12      1      JUN    2026\n", 1, 32767),
    "FSL new": fsl("    254     12      1      JUN    2026\n", 10, 99999),
    "GSD": fsl("RAOB sounding valid at:\n   RAOB     12      1      JUN    2026\n", 10, 99999),
}


@pytest.mark.parametrize(
    "name",
    [
        *("reference.csv", "vaisala-mw41.txt", "eol.txt", "igra2.txt", "fsl.txt", "arm.cdf"),
        *("dewp.csv", "spc-underground.txt", "row-counter-n.csv"),
    ],
)
def test_each_format_gives_the_same_layer(name):
    assert strongest(read_sounding(FOLDER / name)) == REFERENCE_LAYER


@pytest.mark.parametrize("text", SHAPES.values(), ids=SHAPES)
def test_each_shape_of_a_format_gives_the_same_levels(read, text):
    sounding, reference = read(text), read_sounding(FOLDER / "reference.csv")
    np.testing.assert_allclose(sounding.height_m, reference.height_m)
    np.testing.assert_allclose(sounding.m_units, reference.m_units)
    assert not any("soundings" in note or "cut short" in note for note in sounding.notes)


def test_a_level_without_a_height_gets_one_from_its_pressure(read):
    sounding = read(IGRA.replace("101000    36", "101000 -9999").replace("500    80", "500 -9999"))
    np.testing.assert_allclose(sounding.height_m, [10, 36, 80, 575], atol=1)
    assert "The height is worked out from the pressure: lines 3, 4." in sounding.notes


def test_a_level_that_the_file_flags_as_bad_is_left_out(read):
    flagged = rows(ESC_ROW.replace("99.0  1.0", "99.0  3.0"), [(900.0, 1045, 21.0, 2.0, 28)])
    sounding = read(ESC + flagged)
    assert sounding.height_m[-1] == 575
    assert sounding.notes[0] == "Left out where the file flags a value as bad: line 10."


@pytest.mark.parametrize(
    ("text", "label"),
    [
        (IGRA, " (XXM00000001 2026-06-01 12 UTC)"),
        (FSL, " (1 JUN 2026 12 UTC)"),
        (ESC, " (2026, 06, 01, 11:05:00)"),
        (MW41, ""),
    ],
    ids=["IGRA", "FSL", "ESC", "MW41"],
)
def test_of_several_soundings_the_one_taken_is_named(read, text, label):
    sounding = read(text + text.replace(" 28", " 27"))
    assert strongest(sounding) == REFERENCE_LAYER
    assert sounding.notes[0] == f"The file holds 2 soundings; this is the first{label}."


def test_a_sounding_of_winds_alone_is_passed_over(read):
    winds = "#XXM00000001 2026 06 01 06 0500    1\n30 -9999  -9999   300 -9999 -9999 -9999 180 50\n"
    sounding = read(winds + IGRA)
    assert strongest(sounding) == REFERENCE_LAYER
    assert "this is number 2, the first with enough values" in sounding.notes[0]


@pytest.mark.parametrize(
    ("text", "last"),
    [(MW41, " 10.0"), (EOL, "575.0"), (IGRA, " 140"), (FSL, " 100")],
    ids=["MW41", "EOL", "IGRA", "FSL"],
)
def test_half_a_number_at_a_cut_is_never_used(read, text, last):
    sounding = read(text[: text.rindex(last) + 2])
    assert list(sounding.height_m) == [10, 36, 80]
    assert "cut short" in sounding.notes[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (IGRA.replace("100500", "1OO500"), "line 4: .* is not a level of IGRA 2"),
        (FSL.replace("10050", "1005.0"), "line 7: .* is not a level of FSL"),
        (MW41.replace("1005.0  ", ""), "line 8: 5 cells under 6 headings"),
        (MW41.replace("1005.0", "1OO5.0"), "line 8: '1oo5.0' under 'P .hPa.' is not a number"),
        ("<html>\n" + WYOMING.read_text().replace("1004.0", " 104.0"), "line 11: .*'104.0'"),
    ],
    ids=["IGRA", "FSL", "short row", "letters", "web page"],
)
def test_a_spoilt_row_is_named(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def archive(member):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as file:
        file.writestr(member, IGRA)
    return data.getvalue()


UNREAD = {
    "WMO BUFR": b"ZCZC\r\nIUSX01 XXXX 011200\r\nBUFR\x00\x10\x00\x04\x00",
    "GRIB": b"GRIB\x00\x00\x00\x02\x00",
    "netCDF CDF-5": b"CDF\x05\x00\x00",
    "a Vaisala MWX archive": archive("SynchronizedSoundingData.xml"),
    "an Excel workbook": archive("xl/workbook.xml"),
    "a zip archive": archive("XXM00000001-data.txt"),
    "a gzip archive": gzip.compress(IGRA.encode()),
    "a PDF": b"%PDF-1.7\n",
    "a MATLAB file": b"MATLAB 7.3 MAT-file\x00",
    "WMO TEMP code": b"USXX01 XXXX 011200\nTTAA 51121 00000 99013 26030 18010=\n",
    "IGRA's derived parameters": IGRA.encode().partition(b"\n")[0] + b"\n" + b" 101300" * 19,
    "BUFKIT or GEMPAK text": b"SNPARM = PRES;TMPC;DWPC;HGHT\n\nPRES TMPC DWPC\nHGHT\n1013 26 23",
    "JSON": b'{"height": [10, 36], "M": [340, 343]}',
}


@pytest.mark.parametrize(("name", "data"), UNREAD.items(), ids=list(UNREAD))
def test_an_unread_format_is_refused_by_name(read, name, data):
    with pytest.raises(InputError, match=f"this is {name}, which is not read; [a-z]+ "):
        read(data)


@pytest.mark.parametrize("name", ["digicora-edt.txt", "pangaea-sounding.tab"])
def test_research_ships_exports_give_the_reference_layer(name):
    sounding = read_sounding(FOLDER / name)
    assert (strongest(sounding), len(sounding.height_m)) == (REFERENCE_LAYER, 9)
