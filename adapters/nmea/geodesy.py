"""Bearing and range between nearby places on the WGS 84 ellipsoid.

A sphere would be wrong by up to 250 m and 0.2 degree at 50 km, which is more than we allow for.
"""

import math
from typing import NamedTuple

_EQUATORIAL_RADIUS_M = 6_378_137.0
_ECCENTRICITY_SQUARED = 6.69437999014e-3
_MEAN_RADIUS_M = 6_371_008.8


class Position(NamedTuple):
    latitude_deg: float
    longitude_deg: float


def _from_axis_and_equator_m(latitude: float) -> tuple[float, float]:
    sine = math.sin(latitude)
    normal_m = _EQUATORIAL_RADIUS_M / math.sqrt(1 - _ECCENTRICITY_SQUARED * sine**2)
    return normal_m * math.cos(latitude), normal_m * (1 - _ECCENTRICITY_SQUARED) * sine


def bearing_and_range(origin: Position, target: Position) -> tuple[float, float]:
    """Degrees clockwise from true north, and metres over the sea; good to 1 m up to 300 km."""
    latitude = math.radians(origin.latitude_deg)
    turn = math.radians(target.longitude_deg - origin.longitude_deg)
    near_out_m, near_up_m = _from_axis_and_equator_m(latitude)
    far_out_m, far_up_m = _from_axis_and_equator_m(math.radians(target.latitude_deg))
    out_m, up_m = far_out_m * math.cos(turn) - near_out_m, far_up_m - near_up_m
    east_m = far_out_m * math.sin(turn)
    north_m = up_m * math.cos(latitude) - out_m * math.sin(latitude)
    half_chord = min(math.hypot(out_m, up_m, east_m) / (2 * _MEAN_RADIUS_M), 1.0)
    bearing_deg = math.degrees(math.atan2(east_m, north_m)) % 360
    return bearing_deg, 2 * _MEAN_RADIUS_M * math.asin(half_chord)


def destination(origin: Position, bearing_deg: float, range_m: float) -> Position:
    """The inverse of `bearing_and_range`, away from the poles."""

    def north_and_east_m(toward_deg: float, distance_m: float) -> tuple[float, float]:
        toward = math.radians(toward_deg)
        return distance_m * math.cos(toward), distance_m * math.sin(toward)

    north_m, east_m = north_and_east_m(bearing_deg, range_m)
    place = origin
    for _ in range(6):  # each pass leaves about a hundredth of the miss
        got_north_m, got_east_m = north_and_east_m(*bearing_and_range(origin, place))
        parallel_m = _MEAN_RADIUS_M * math.cos(math.radians(place.latitude_deg))
        place = Position(
            place.latitude_deg + math.degrees((north_m - got_north_m) / _MEAN_RADIUS_M),
            (place.longitude_deg + math.degrees((east_m - got_east_m) / parallel_m) + 180) % 360
            - 180,
        )
    return place
