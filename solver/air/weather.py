"""What the ship's own instruments read."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class WeatherReading:
    """The fields mean what the keys of a frame's `weather` mean. Any may be missing."""

    air_c: float | None = None
    sea_c: float | None = None
    humidity_percent: float | None = None
    wind_m_per_s: float | None = None
    pressure_hpa: float | None = None
    air_height_m: float | None = None
    wind_height_m: float | None = None
