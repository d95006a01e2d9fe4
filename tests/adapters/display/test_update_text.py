from ductwatch.adapters.display.update_text import update_line
from tests.adapters.specimens import a_duct, an_update


def test_an_estimate_shows_its_parameters_and_how_sure_it_is():
    assert update_line(an_update()) == (
        "2027-01-15 08:00:00Z ok        trilinear duct (97 %): base 12.0 [11.0, 13.5] m, "
        "thickness 14.0 m, deficit 28.0 M-units (refined; 10 frames, 5 sources, SNR 10 dB)"
    )


def test_no_duct_and_no_estimate_read_differently():
    nothing = dict.fromkeys(a_duct()) | {"kind": "none"}
    assert "ok        no duct (refined" in update_line(an_update(duct=nothing))
    empty = {"frames": 0, "sources": 0, "span_s": 0, "snr_db": None}
    waiting = an_update(time=None, status="waiting", duct=None, window=empty, reason="No frames.")
    assert update_line(waiting).split() == ["-", "waiting", "No", "frames."]


def test_a_senders_text_cannot_steer_the_terminal():
    line = update_line(an_update(warnings=["Source \x1b[2J\r is set aside."]))
    assert line.endswith(r"Source \x1b[2J\r is set aside.")
