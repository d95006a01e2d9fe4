from ductwatch.adapters.display.health import describe_flaws
from ductwatch.adapters.display.update_text import update_report
from tests.adapters.specimens import a_health, an_ill_health, an_update


def test_a_sound_or_unknown_array_gets_no_words():
    sound = a_health(error_deg=4.0, calibration_due=False, bend_m=[0.002, 0.0])
    assert update_report("", an_update(health=[sound, a_health()])) == update_report(
        "", an_update()
    )


def test_each_flaw_is_named_on_its_bands_line():
    assert (
        "Array         3 GHz: elements 19 degrees off; top bent by 5 cm; phase steps at 10.5, "
        "20.5 m; shaded on bearings 150, 180 from the bow"
    ) in update_report("", an_update(health=[an_ill_health()]))
    assert describe_flaws([a_health(phased=False, bend_m=None, shade_top_m=13.2)]) == [
        "3 GHz: magnitudes alone are used; some sources are shaded below 13 m"
    ]
