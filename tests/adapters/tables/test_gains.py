from pathlib import Path

import numpy as np
import pytest

from ductwatch.adapters.errors import FrameError, InputError
from ductwatch.adapters.tables.gains import read_gains, write_gains
from ductwatch.solver.looks.calibration import Calibration
from ductwatch.solver.looks.mounting import Mounting, Shade

ROWS = [(n, 0.5 * n - 1.5, 12.5 * n - 40) for n in range(8)]
GAINS = np.array([10 ** (db / 20) * np.exp(1j * np.radians(deg)) for _, db, deg in ROWS])
HEADER = "element,gain_db,phase_deg"


def table(header=HEADER, rows=ROWS):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n"


def mounted(headings, *cells):
    return table(f"{HEADER},{headings}", [(*row, *cells) for row in ROWS])


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "gains.csv").write_text(text, encoding)
    return read_gains(tmp_path / "gains.csv")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (table(), "utf-8-sig"),
        (table().replace(",", "\t"), "utf-16"),
        (table().replace(",", ";").replace(".", ","), "utf-8"),
        ("Mast gains,,\n\n" + table("Channel,Gain (dB),Phase (°)"), "cp1252"),
        ('"# ductwatch gains version 1",,\n' + table(rows=ROWS[::-1]), "utf-8"),
        (table("ELEMENT,GAIN,PHASE", [(n + 1, db, deg) for n, db, deg in ROWS]), "utf-8"),
        (table("element,gain_db,phase_rad", [(*r[:2], np.radians(r[2])) for r in ROWS]), "utf-8"),
        (table("element,real,imag", [(n, g.real, g.imag) for n, g in enumerate(GAINS)]), "utf-8"),
        (table(HEADER + ",Frequency (GHz)", [(*row, 3) for row in ROWS]), "utf-8"),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, text, encoding):
    assert read(tmp_path, text, encoding).correction(3e9, 8) * GAINS == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# ductwatch gains version 3\n" + table(), "version 3; this program reads 1 and 2"),
        (table(rows=[*ROWS, ROWS[3]]), "line 10: element 3 is repeated"),
        (table(rows=[*ROWS[:2], *ROWS[3:]]), "line 4: element 3 comes without 2"),
        (table(rows=ROWS[:1]), "gains for 1 elements"),
        (mounted("place_forward_m", 0.01), "no column 'place_starboard_m'"),
        (mounted("place_forward,place_starboard", 12, 3), "line 2: the place is over 2 m"),
        (mounted("shade_90_400_db", 3), "whole degrees from 0 to 360"),
        (mounted("shade_22.5_90_db", 3), "whole degrees from 0 to 360"),
        (mounted("shade_-30_40_db", 3), "whole degrees from 0 to 360"),
        (mounted("shade-30_30_db", 3), "ends where it starts"),
        (mounted("shade_90_270_db", -10), "line 2: 'shade_90_270_db' is a loss"),
        (
            table(
                HEADER + ",frequency_ghz,shade_0_90_db",
                [(*row, ghz, ghz) for ghz in (3, 9) for row in ROWS],
            ),
            "line 2: 'shade_0_90_db' differs between frequencies",
        ),
        (table(rows=[*ROWS, (8, "", 0)]), "line 10: there is no value for gain_db"),
        (table(rows=[*ROWS, (8, 1e300, 0)]), "line 10: the gain is beyond 60 dB"),
        (table("element,gain,phase_deg", [(n, 1.1, 0) for n in range(8)]), "decibels or a ratio"),
        (table("element,gain_db,phase", [(n, 0, 0.3) for n in range(8)]), "degrees or radians"),
        (table(HEADER + ",frequency", [(*row, 3) for row in ROWS]), "unit in the heading"),
        (table("element,gain_db", [row[:2] for row in ROWS]), "no column 'phase_deg'"),
    ],
)
def test_a_doubtful_table_is_refused_with_the_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_a_written_table_serves_its_own_bands_and_mutes_unusable_elements(tmp_path):
    usable, path = np.arange(8) != 2, tmp_path / "gains.csv"
    bands = [(3e9, GAINS), (9.4e9, GAINS.conj())]
    write_gains(
        path, [(hz, Calibration(g, np.ones(8), usable, 1)) for hz, g in bands], replace=False
    )
    gains = read_gains(path)
    for frequency_hz, expected in bands:
        undone = gains.correction(1.005 * frequency_hz, 8) * expected
        assert undone == pytest.approx(usable.astype(float), abs=1e-3)
    with pytest.raises(FrameError, match="no gains within 1% of 5e"):
        gains.correction(5e9, 8)
    with pytest.raises(FrameError, match=r"elements: 30, but array\.gains_file has gains for 8"):
        gains.correction(3e9, 30)


def test_a_table_that_the_first_release_wrote_is_read_and_written_as_it_was(tmp_path):
    released, usable = Path(__file__).parents[2] / "fixtures/gains-1.csv", np.arange(8) != 2
    gains = read_gains(released)
    assert gains.mounting is None
    assert gains.correction(3e9, 8) * GAINS == pytest.approx(usable.astype(float), abs=1e-3)
    write_gains(tmp_path / "new", [(3e9, Calibration(GAINS, np.ones(8), usable, 1))], replace=False)
    assert (tmp_path / "new").read_text() == released.read_text()


def test_a_written_mounting_is_read_back(tmp_path):
    shades = (Shade(90, 270, np.arange(8.0)), Shade(350, 10, np.full(8, 2.5)))
    mounting = Mounting(np.arange(-8, 8).reshape(2, 8) / 1000, shades)
    bands = [(hz, Calibration(GAINS, np.ones(8), np.ones(8, bool), 1)) for hz in (3e9, 9e9)]
    for name, given in (("with", mounting), ("without", None)):
        write_gains(tmp_path / name, bands, replace=False, mounting=given)
    assert read_gains(tmp_path / "with").mounting == mounting
    assert read_gains(tmp_path / "with") != read_gains(tmp_path / "without")


@pytest.mark.parametrize(
    ("bearing_deg", "toward_m", "loss_db"),
    [(0, 0.01, 6), (90, -0.02, 0), (180, -0.01, 0), (-90, 0.02, 6), (360, 0.01, 6)],
)
def test_a_typed_mounting_undoes_place_and_shade(tmp_path, bearing_deg, toward_m, loss_db):
    text = mounted("Place forward (cm),Place starboard (mm),Shade 270 to 90 (dB)", 1, -20, 6)
    heard = 10 ** (-loss_db / 20) * np.exp(2j * np.pi * toward_m * 3e9 / 299_792_458)
    undone = heard * read(tmp_path, text).mounting.correction(3e9, bearing_deg)
    assert undone == pytest.approx(np.ones(8), abs=1e-3)
