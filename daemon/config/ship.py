"""Settings of the ship's sensors, the known transmitters and the receiver's levels."""

from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, model_validator

from ductwatch.adapters.messages.aids import LEVEL_RANGES
from ductwatch.adapters.messages.limits import FREQUENCY_HZ
from ductwatch.adapters.nmea.clocks import ReceiverClock
from ductwatch.adapters.nmea.links import parse_address
from ductwatch.adapters.nmea.navigator import SENTENCE_TYPES
from ductwatch.adapters.nmea.sentences import type_of
from ductwatch.adapters.zeromq.sockets import is_loopback
from ductwatch.daemon.config.section import Section
from ductwatch.solver.air.weather import WEATHER_RANGES

LEVEL_BAND = 0.05  # a share of the frequency: it spans a radar band, and costs under 0.5 dB


def _within(span: tuple[float, float]) -> dict[str, Any]:
    return {"ge": span[0], "le": span[1]}


def _check_endpoint(endpoint: str) -> str:
    parse_address(endpoint)
    return endpoint


def _check_sentence(text: str) -> str:
    name = text.strip().lstrip("$").upper()
    if name not in SENTENCE_TYPES and not (len(name) == 5 and type_of(name) in SENTENCE_TYPES):
        raise ValueError(f"must be one of {', '.join(SENTENCE_TYPES)}, or have a talker, as HEHDT")
    return name


class NmeaSettings(Section):
    endpoints: tuple[Annotated[str, AfterValidator(_check_endpoint)], ...] = Field(
        (),
        max_length=8,
        description="`udp://HOST:PORT` to listen on, or `tcp://HOST:PORT` to connect to.",
    )
    allow_remote: bool = Field(
        False, description="Allow endpoints beyond loopback; NMEA has no authentication."
    )
    sentences: tuple[Annotated[str, AfterValidator(_check_sentence)], ...] = Field(
        SENTENCE_TYPES,
        min_length=1,
        description="The sentences to use; with a talker, as `HEHDT`, only that instrument's.",
    )
    delay_s: float = Field(0.0, ge=-2, le=2, description="How old a reading is when it arrives.")
    invert_roll: bool = Field(False, description="The sensor's roll is positive with port down.")
    invert_pitch: bool = Field(False, description="Its pitch is positive with the bow down.")
    invert_heave: bool = Field(False, description="Its heave is positive downward.")
    receiver_clock: ReceiverClock = Field(
        "auto",
        description="Whether frames are stamped by our clock (`shared`) or another (`own`); "
        "`auto` judges by their lag.",
    )

    @model_validator(mode="after")
    def _check_reach(self) -> Self:
        if len(set(self.endpoints)) < len(self.endpoints):
            raise ValueError("nmea.endpoints lists an endpoint twice")
        for endpoint in self.endpoints:
            if not (self.allow_remote or is_loopback(parse_address(endpoint).host)):
                raise ValueError(
                    f"{endpoint} is beyond loopback, and NMEA has no authentication; "
                    "set nmea.allow_remote = true to accept that"
                )
        return self


class LeverArmSettings(Section):
    forward_m: float = Field(
        0.0, ge=-400, le=400, description="How far the mast is forward of the motion sensor."
    )
    starboard_m: float = Field(
        0.0, ge=-50, le=50, description="How far the mast is to starboard of it."
    )
    sensor_height_m: float = Field(
        0.0, ge=-30, le=100, description="The motion sensor's height above the waterline."
    )


class WeatherSettings(Section):
    air_height_m: float | None = Field(
        None,
        **_within(WEATHER_RANGES["air_height_m"]),
        description="The thermometer and hygrometer above the waterline; unset, about 15.",
    )
    wind_height_m: float | None = Field(
        None,
        **_within(WEATHER_RANGES["wind_height_m"]),
        description="The anemometer above the waterline; unset, about 20.",
    )


class Level(Section):
    frequency_hz: float = Field(
        **_within(FREQUENCY_HZ), description="The level serves frames within 5 % of this."
    )
    unit_dbm: float = Field(
        **_within(LEVEL_RANGES["unit_dbm"]),
        description="The power at an isotropic element that gives a sample of magnitude 1, "
        "before `array.gains_file`.",
    )


def _check_bands(levels: tuple[Level, ...]) -> tuple[Level, ...]:
    for low_hz, high_hz in pairwise(sorted(level.frequency_hz for level in levels)):
        if low_hz == high_hz:
            raise ValueError(f"lists {low_hz:g} Hz twice")
    return levels


class Transmitter(Section):
    name: str = Field(min_length=1, description="The `source` of its frames.")
    latitude_deg: float | None = Field(
        None, ge=-90, le=90, description="North is positive (WGS 84)."
    )
    longitude_deg: float | None = Field(None, ge=-180, le=180, description="East is positive.")
    height_m: float | None = Field(
        None, gt=0, le=2e4, description="Its antenna's height above the sea."
    )
    eirp_dbm: float | None = Field(
        None,
        **_within(LEVEL_RANGES["eirp_dbm"]),
        description="Its radiated power toward the ship, good to about 3 dB.",
    )

    @model_validator(mode="after")
    def _check_position(self) -> Self:
        if (self.latitude_deg is None) != (self.longitude_deg is None):
            raise ValueError("a position needs both latitude_deg and longitude_deg")
        if self.latitude_deg is None and self.height_m is None and self.eirp_dbm is None:
            raise ValueError("give latitude_deg and longitude_deg, height_m or eirp_dbm")
        return self


def _check_names(transmitters: tuple[Transmitter, ...]) -> tuple[Transmitter, ...]:
    names = [transmitter.name for transmitter in transmitters]
    if twice := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"lists {twice[0]!r} twice")
    return transmitters


class ShipSettings(Section):
    nmea: NmeaSettings = NmeaSettings()
    lever_arm: LeverArmSettings = LeverArmSettings()
    transmitters: Annotated[tuple[Transmitter, ...], AfterValidator(_check_names)] = Field(
        (), description="Known transmitters. With NMEA, a position gives bearing and range."
    )
    levels: Annotated[tuple[Level, ...], AfterValidator(_check_bands)] = Field(
        (), description="The receiver's absolute level in its bands, for frames that carry none."
    )
    weather: WeatherSettings = WeatherSettings()
