import sys
from xml.etree import ElementTree

import numpy as np
import pytest

from ductwatch.adapters.display.plots import check_picture_path, draw_profile
from ductwatch.adapters.errors import UsageError
from ductwatch.adapters.soundings import Sounding
from tests.adapters.estimated import a_profile, an_estimate
from tests.adapters.specimens import a_duct


@pytest.fixture
def words(tmp_path):
    def drawn(update, sounding=None):
        draw_profile(update, tmp_path / "profile.svg", sounding)
        return " ".join(
            " ".join(ElementTree.parse(tmp_path / "profile.svg").getroot().itertext()).split()
        )

    return drawn


def test_the_estimate_its_band_and_a_sounding_whose_name_stays_text(words):
    height_m, m_units = (np.array(a_profile()[key][10::2]) for key in ("height_m", "m_units"))
    text = words(an_estimate(), Sounding(r"<$\frac$>.csv", height_m, m_units + 30))
    assert "Surface duct, probability 97%" in text
    assert "90 % band" in text
    assert r"Sounding <$\frac$>.csv shifted by -30.0 M-units" in text


def test_a_sounding_that_starts_too_high_is_not_invented(words):
    update = an_estimate(duct=a_duct(probability=None), profile=a_profile(band=False))
    text = words(update, Sounding("inland", np.array([345.0, 900]), np.array([400.0, 470])))
    assert "not drawn: it covers 345 to 900 m" in text
    assert "90 % band" not in text


def test_without_an_estimate_the_reason_is_drawn(words):
    text = words(an_estimate(status="poor_fit", reason="Check the calibration."))
    assert "No estimate (poor_fit)" in text
    assert "Check the calibration." in text
    assert "Top of the duct" not in text


@pytest.mark.parametrize(("name", "start"), [("a.PNG", b"\x89PNG"), ("a.pdf", b"%PDF")])
def test_the_name_chooses_the_format(tmp_path, name, start):
    draw_profile(an_estimate(), tmp_path / name)
    assert (tmp_path / name).read_bytes().startswith(start)


def test_what_cannot_be_drawn_is_refused_beforehand(tmp_path, monkeypatch):
    with pytest.raises(UsageError, match=r"must end in \.png"):
        check_picture_path(tmp_path / "sounding.csv")
    with pytest.raises(UsageError, match="there is no folder"):
        check_picture_path(tmp_path / "absent" / "a.png")
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(UsageError, match=r"ductwatch\[plot\]"):
        check_picture_path(tmp_path / "a.png")
