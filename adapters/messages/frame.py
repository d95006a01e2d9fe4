"""One block of samples from one transmitter, whatever format it arrived in."""

from collections.abc import Mapping
from dataclasses import dataclass

from ductwatch.solver.air.weather import WEATHER_KEYS, WeatherReading
from ductwatch.solver.arrays import Complexes, Floats


class FrameError(ValueError):
    """A frame that cannot be used.

    `reason` comes from a small fixed set, so it can label a metric; `field` names what is at fault.
    """

    def __init__(self, reason: str, field: str, detail: str) -> None:
        super().__init__(f"{field}: {detail}")
        self.reason = reason
        self.field = field


@dataclass(frozen=True, slots=True, eq=False)
class Frame:
    """The fields mean what the wire format's keys of the same names mean."""

    time: float
    source: str
    frequency_hz: float
    samples: Complexes  # (n, elements) complex64 IQ, finite
    heights_m: Floats | None = None
    seq: int | None = None
    roll_deg: float | None = None
    pitch_deg: float | None = None
    heave_m: float | None = None
    bearing_deg: float | None = None
    range_m: float | None = None
    source_height_m: float | None = None
    eirp_dbm: float | None = None
    unit_dbm: float | None = None
    weather: WeatherReading | None = None  # a plain dictionary is turned into one
    # These two are not on the wire.
    left_out: tuple[tuple[str, str], ...] = ()  # each unusable level or weather value, and why
    rescaled: bool = False  # the samples have lost the receiver's scale, so its level is not theirs

    def __post_init__(self) -> None:
        given: object = self.weather
        if given is not None and type(given) is not WeatherReading and isinstance(given, Mapping):
            if unknown := [key for key in given if key not in WEATHER_KEYS]:
                raise ValueError(f"weather: {unknown[0]!r} is none of {', '.join(WEATHER_KEYS)}")
            object.__setattr__(self, "weather", WeatherReading(**given))

    @property
    def elements(self) -> int:
        return int(self.samples.shape[1])
