"""Between `simulate`'s flags and the real sea."""

from dataclasses import replace
from enum import StrEnum
from typing import Any, cast, get_args

from ductwatch.adapters import simulator as sim
from ductwatch.adapters.errors import UsageError
from ductwatch.adapters.simulator.scenario import WeatherFaultKind, WeatherSensor

WEATHER_FORM = "AIR_C,SEA_C,HUMIDITY_PERCENT,WIND_M_PER_S"
LAYER_FORM = "BASE,THICKNESS,DEFICIT"


class RealSea(StrEnum):
    OCEAN = "ocean"
    LAYERED = "layered"
    DAY = "day"


def real_weather(
    real_sea: RealSea | None, weather: str | None, layer: str | None, day_s: float, seed: int
) -> sim.Weather | None:
    """None where no flag asks for the real sea."""
    if real_sea and (weather or layer):
        raise UsageError("--real-sea makes its own air, so --weather and --layer have no use")
    if real_sea is RealSea.DAY:
        return sim.day_at_sea(day_s, seed=seed)
    if real_sea:
        return sim.drawn_air(seed, layered=real_sea is RealSea.LAYERED)
    if not (weather or layer):
        return None
    reading = sim.TRADE_WIND
    if weather:
        values = _numbers("--weather", weather, WEATHER_FORM)
        reading = replace(reading, **dict(zip(get_args(WeatherSensor), values, strict=True)))
    try:
        aloft = sim.Layer(*_numbers("--layer", layer, LAYER_FORM)) if layer else None
    except ValueError as error:
        raise UsageError(f"--layer: {error}") from None
    try:
        return sim.sea_air(reading, aloft)
    except ValueError as error:
        raise UsageError(f"--weather: {error}") from None


def _numbers(flag: str, text: str, form: str) -> list[float]:
    try:
        return [float(part) for part, _ in zip(text.split(","), form.split(","), strict=True)]
    except ValueError:
        raise UsageError(f"{flag}: {text!r} is not {form}") from None


def with_path_flags(
    weather: sim.Weather, wave_rms_m: float | None, cn2: float | None, far_change: float | None
) -> sim.Weather:
    """Each flag that is given overrides what the air came with."""
    given: dict[str, Any] = {"wave_rms_m": wave_rms_m, "cn2": cn2}
    given = {name: value for name, value in given.items() if value is not None}

    def alter(air: sim.Air) -> sim.Air:
        air = replace(air, **given)
        return air if far_change is None else air.changing_by(far_change)

    return sim.altered(weather, alter) if given or far_change is not None else weather


def parse_weather_fault(text: str) -> sim.WeatherFault:
    sensor, _, rest = text.lower().partition(":")
    kind, *times = rest.split(":")
    try:
        if len(times) > 2:
            raise ValueError("it has more than a start and a stop")
        return sim.WeatherFault(
            cast(WeatherSensor, sensor), cast(WeatherFaultKind, kind), *map(float, times)
        )
    except ValueError as error:
        form = "SENSOR:KIND[:START[:STOP]]"
        raise UsageError(f"--weather-fault: {text!r} is not {form}: {error}") from None
