"""A frame's levels and weather. They only aid the estimate, so a bad one never costs the frame."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ductwatch.solver.air.weather import WEATHER_KEYS, WEATHER_RANGES, WeatherReading

LEVEL_RANGES = {
    "eirp_dbm": (-30.0, 150.0),  # a microwatt to beyond any radar's beam
    "unit_dbm": (-250.0, 100.0),  # samples may be in volts, or in a converter's counts
}
_NUMBERS = (float, int, np.floating, np.integer)


def usable_aids(given: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of a Frame for those of these keys that can be used, with its `left_out`."""
    left_out: dict[str, str] = {}
    aids: dict[str, Any] = _numbers(given, LEVEL_RANGES, "", left_out)
    weather = given.get("weather")
    if isinstance(weather, WeatherReading):
        weather = weather_map(weather)
    if isinstance(weather, dict):
        if values := _numbers(weather, WEATHER_RANGES, "weather.", left_out):
            aids["weather"] = WeatherReading(**values)
        elif weather and weather.keys().isdisjoint(WEATHER_KEYS):
            left_out["weather"] = f"it has none of the keys {', '.join(WEATHER_KEYS)}"
    elif weather is not None:
        left_out["weather"] = f"must be a map, not {type(weather).__name__}"
    if left_out:
        aids["left_out"] = tuple(left_out.items())
    return aids


def weather_map(weather: WeatherReading) -> dict[str, float]:
    """What was measured, under the wire format's keys."""
    values = ((key, getattr(weather, key)) for key in WEATHER_KEYS)
    return {key: float(value) for key, value in values if value is not None}


def _numbers(
    given: Mapping[str, Any],
    ranges: Mapping[str, tuple[float, float]],
    prefix: str,
    left_out: dict[str, str],
) -> dict[str, float]:
    usable = {}
    for key, (least, most) in ranges.items():
        if (value := given.get(key)) is None:
            continue
        if type(value) is bool or not isinstance(value, _NUMBERS):
            left_out[prefix + key] = f"must be a number, not {type(value).__name__}"
        elif least <= value <= most:
            usable[key] = float(value)
        else:
            left_out[prefix + key] = f"{value!s:.24} is not between {least:g} and {most:g}"
    return usable
