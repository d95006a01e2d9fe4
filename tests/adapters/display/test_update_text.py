from ductwatch.adapters.display.update_text import update_line, update_report
from tests.adapters.radar_reports import HOSTILE_NAME, SECTOR, a_radar, a_strait
from tests.adapters.real_sea import a_deep_layer, a_weather, weather_alone
from tests.adapters.specimens import a_duct, a_source, an_update

UPDATE = {
    "status": "ok",
    "reason": None,
    "estimator": "refined",
    "duct": {
        "kind": "evaporation",
        "evaporation_height_m": 39.54,
        "base_m": None,
        "min_trapped_frequency_hz": 1.234e9,
        "probability": {"none": 0.0, "trilinear": 0.002, "evaporation": 0.998},
        "interval": {"evaporation_height_m": [37.01, 40.0]},
        "at_bounds": ["evaporation_height_m"],
    },
    "window": {"frames": 12, "sources": 2, "snr_db": 9.6},
    "array": {"faults": [{"element": 3, "height_m": 4.0, "fault": "deaf"}]},
    "sources": [{"name": "a", "state": "used"}, {"name": "\x1b[2J", "state": "set_aside"}],
    "warnings": ["The spacing is coarse."],
}


def test_an_estimate_shows_its_parameters_and_how_sure_it_is():
    assert update_line(an_update()) == (
        "2027-01-15 08:00:00Z ok        trilinear duct (97 %): "
        "base 12.0 [11.0, 13.5] m, thickness 14.0 m, deficit 28.0 M-units, top 26.0 m "
        "(refined; 10 frames, 5 sources, SNR 10 dB)"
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


def test_a_deep_layer_shows_its_top_and_the_evaporation_duct_under_it():
    line = update_line(a_deep_layer())
    assert "top 338.4 [190.4, 510.8] m" in line
    assert "evaporation duct below 12.1 [9.4, 15.3] m" in line
    assert "Weather" not in line


def test_the_weathers_own_estimate_is_named_as_such():
    assert update_line(weather_alone()).endswith(
        "Only noise. Weather alone: evaporation duct 11.4 m (90 %: 8.2 to 15.1); "
        "it cannot see layers aloft."
    )
    aside = a_weather(state="set_aside", suspects=["air_c", "humidity_percent"])
    line = update_line(a_deep_layer(weather=aside))
    assert "Weather set aside: " in line
    assert line.endswith("check the air temperature or humidity sensor.")


def test_the_report_shows_intervals_odds_and_all_that_was_left_out():
    assert update_report("sea.frames", UPDATE).splitlines() == [
        "sea.frames",
        "  Status        ok",
        "  Estimator     refined",
        "  Duct          evaporation",
        "  Probability   evaporation > 99 %, trilinear < 1 %, none < 1 %",
        "  Duct height   39.5 m          (90 %: 37.0 to 40.0), at the configured bound",
        "  Traps above   1.23 GHz",
        "  Frames        12 from 2 source(s), SNR 10 dB",
        "  Left out      element 3 at 4 m: deaf",
        "  Left out      source \\x1b[2J: set_aside",
        "  Warning       The spacing is coarse.",
    ]


def test_without_an_estimate_the_reason_is_shown():
    update = UPDATE | {"status": "no_signal", "reason": "Only noise.", "duct": None}
    assert "  Reason        Only noise." in update_report("sea.frames", update)


def test_the_real_sea_has_rows_of_its_own():
    lines = update_report("", a_deep_layer(sources=[a_source("far", "no_signal")])).splitlines()
    assert "  Evaporation   12.1 m          (90 %: 9.4 to 15.3), under the layer" in lines
    assert "  Weather       alone: evaporation duct 11.4 m (90 %: 8.2 to 15.1)." in lines
    assert lines[-1] == "  Not heard     source far"
    little = a_weather(state="incomplete", evaporation_height_m=None, interval_m=None)
    assert "too few readings" in update_report("", a_deep_layer(weather=little))


def test_a_line_counts_the_radars_and_gives_the_sector():
    line = update_line(an_update(sources=a_strait(), sector=SECTOR))
    assert "SNR 10 dB; radars: 40 heard, 36 with bearing, 24 with range, 12 used) " in line
    assert line.endswith("(to starboard); elsewhere the air may differ.")


def test_an_update_that_warns_of_its_sector_says_it_once():
    warning = "The estimate speaks only for bearings from 20 clockwise to 160 degrees off the bow."
    update = an_update(sector=SECTOR, warnings=[warning, "Lean."])
    for text in (update_line(update), update_report("", update)):
        assert (text.count("speaks only"), text.count("Lean.")) == (1, 1)


def test_radars_are_shown_while_their_bearings_are_sought():
    empty = {"frames": 0, "sources": 0, "span_s": 0, "snr_db": None}
    waiting = an_update(status="waiting", duct=None, window=empty, reason="Wait.", sector=SECTOR)
    waiting["sources"] = [a_radar(1, "no_bearing")]
    assert update_line(waiting).endswith("(radars: 1 heard, 0 with bearing, 0 with range) Wait.")
    report = update_report("", waiting)
    assert report.endswith("  Left out      source radar-1: bearing not yet found")
    assert "Sector" not in report


def test_the_report_places_the_radars_and_only_counts_a_crowd():
    sources = [
        a_radar(1, "near", bearing_deg=359.7, range_m=1500.0, target={"id": "7", "name": None}),
        a_radar(2, vessel="TERN", bearing_deg=45.2, bearing_error_deg=0.31, range_m=32_040.0),
        *(a_radar(number, "spare") for number in range(3, 30)),
        a_radar(30, "stray", bearing_deg=250.0),
    ]
    lines = update_report("", an_update(sources=sources, sector=SECTOR)).splitlines()
    assert lines[-7].startswith("  Sector        The estimate speaks only for bearings 020° to")
    assert lines[-5:] == [
        "  Radars        30 heard, 3 with bearing, 2 with range, 1 used",
        '  Used          radar-2 (045° ± 0.3°, 32.0 km, "TERN")',
        "  Left out      source radar-1 (000°, 1.5 km, target 7): too near",
        "  Left out      source radar-30 (250°): seeing other air",
        "  Left out      27 sources: not needed",
    ]


def test_a_vessels_name_cannot_steer_the_terminal_or_forge_a_row():
    report = update_report("", an_update(sources=[a_radar(vessel=HOSTILE_NAME)]))
    assert report.endswith(r'radar-1 ("=1;+2<img src=x><b>\x1b[2J\n<3>\u202eTHGIN")')


def test_a_radio_that_shows_no_layer_does_not_deny_one():
    def says_so(kind):
        update = an_update(duct=a_duct(kind=kind), evidence=["array"])
        return "cannot be ruled out" in update_report("sea.frames", update)

    assert [says_so(kind) for kind in ("evaporation", "none", "trilinear")] == [True, True, False]


def test_the_report_says_how_many_airs_carry_the_estimate_if_the_update_does():
    assert "refined, 212 effective airs\n" in update_report("", an_update(effective_airs=211.7))
    for update in (an_update(), an_update(effective_airs=None)):
        assert "  Estimator     refined\n" in update_report("", update)


def with_chances(trilinear, evaporation, none, **changes):
    chances = {"trilinear": trilinear, "evaporation": evaporation, "none": none}
    return an_update(duct=a_duct(probability=chances, **changes))


def test_a_kind_is_named_only_if_it_leads():
    assert "ok        trilinear duct (60 %): base" in update_line(with_chances(0.6, 0.4, 0))
    assert "ok        uncertain (trilinear 59 %, " in update_line(with_chances(0.59, 0.41, 0))
    nothing = dict.fromkeys(("base_m", "thickness_m", "top_m", "deficit_m_units"))
    line = update_line(with_chances(0.2, 0.3, 0.5, kind="none", **nothing))
    assert "uncertain (none 50 %, evaporation 30 %, trilinear 20 %) (refined" in line


def test_a_stored_update_with_an_unlikely_kind_reads_as_uncertain():
    update = with_chances(0.11, 0.8, 0.09)
    chances = "evaporation 80 %, trilinear 11 %, none 9 %"
    assert f"ok        uncertain ({chances}); if trilinear: base 12.0" in update_line(update)
    assert update_report("", update).splitlines()[3:5] == [
        "  Duct          uncertain; the figures below hold if it is trilinear",
        f"  Probability   {chances}",
    ]


def test_a_change_of_air_comes_first_and_marks_figures_from_before_it():
    changed = an_update(change=True, change_time=100.0)
    for since in (changed, changed | {"estimate_time": 100.0}):
        assert "ok        The air has changed. trilinear" in update_line(since)
    before = changed | {"estimate_time": 99.0}
    words = "The air has changed; these figures are from before the change."
    assert f"ok        {words} trilinear" in update_line(before)
    assert f"  Change        {words}" in update_report("", before)
    assert "change" not in update_line(before | {"change": False})
