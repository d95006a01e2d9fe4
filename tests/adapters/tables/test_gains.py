import numpy as np
import pytest

from ductwatch.adapters.errors import FrameError, InputError
from ductwatch.adapters.tables.gains import read_gains, write_gains
from ductwatch.solver.looks.calibration import Calibration

ROWS = [(n, 0.5 * n - 1.5, 12.5 * n - 40) for n in range(8)]
GAINS = np.array([10 ** (db / 20) * np.exp(1j * np.radians(deg)) for _, db, deg in ROWS])
HEADER = "element,gain_db,phase_deg"


def table(header=HEADER, rows=ROWS):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n"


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
        ("# ductwatch gains version 2\n" + table(), "version 2; this program reads 1"),
        (table(rows=[*ROWS, ROWS[3]]), "line 10: element 3 is repeated"),
        (table(rows=[*ROWS[:2], *ROWS[3:]]), "line 4: element 3 comes without 2"),
        (table(rows=ROWS[:3]), "gains for 3 elements"),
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
