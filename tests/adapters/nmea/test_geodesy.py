import pytest

from ductwatch.adapters.nmea.geodesy import Position, bearing_and_range, destination


def test_the_surveyed_line_from_flinders_peak_to_buninyong():
    bearing_deg, range_m = bearing_and_range(
        Position(-37.95103342, 144.42486789), Position(-37.65282114, 143.92649554)
    )
    assert bearing_deg == pytest.approx(306.86816, abs=1e-4)
    assert range_m == pytest.approx(54_972.27, abs=0.1)


@pytest.mark.parametrize("origin", [Position(36, 18), Position(-60, 179.9), Position(0, -179.9)])
@pytest.mark.parametrize("bearing_deg", [10, 100, 265])
def test_destination_is_the_inverse_across_the_date_line_too(origin, bearing_deg):
    place = destination(origin, bearing_deg, 80e3)
    assert abs(place.longitude_deg) <= 180
    assert bearing_and_range(origin, place) == pytest.approx((bearing_deg, 80e3), abs=0.01)
