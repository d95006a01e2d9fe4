"""What a simulation is made of. Times are seconds from its start."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, Literal, get_args

import numpy as np

from ductwatch.adapters.messages.update import ElementFault
from ductwatch.adapters.nmea.geodesy import Position
from ductwatch.adapters.simulator.vessels import Digitiser, Radar, Vessel
from ductwatch.adapters.simulator.weather import Air, Weather
from ductwatch.solver.experiments.paper import (
    PAPER_FREQUENCY_HZ,
    PAPER_HEIGHTS_M,
    PAPER_NOISE_LEVEL,
)
from ductwatch.solver.experiments.real_sea import (
    EIRP_DBM,
    RADAR_BEAMWIDTH_DEG,
    RADAR_FREQUENCIES_HZ,
    SOURCE_HEIGHT_M,
    SOURCE_RANGE_M,
)
from ductwatch.solver.propagation.reflection import Polarisation

Modulation = Literal["carrier", "qpsk", "noise"]
SignalPath = Literal["duct", "sight", "scattered", "injected"]
AttitudeOutput = Literal["frames", "nmea", "none"]
WeatherSensor = Literal["air_c", "sea_c", "humidity_percent", "wind_m_per_s"]
WeatherFaultKind = Literal["silent", "failed", "sun_warmed"]

HOWL_DB = 20.0  # of a howling element, over all else that it hears
_OPEN_SEA = Position(36.0, 18.0)


@dataclass(frozen=True)
class Source:
    """A transmitter, and the frames in which it is heard.

    Its path is through the air to the horizon and beyond (`duct`), from close by (`sight`), off
    the superstructure in no order (`scattered`), or by cable to every element (`injected`).
    """

    name: str
    frequency_hz: float = PAPER_FREQUENCY_HZ
    range_m: float = 50e3  # at the start
    bearing_deg: float = 90.0  # from true north, at the start
    height_m: float = 25.0
    elevation_deg: float = 0.0
    beamwidth_deg: float = 3.0
    path: SignalPath = "duct"
    weather: Weather | None = None  # its own air, in place of the scenario's
    level_db: float = 0.0  # mean over the elements at rest, whatever the path's loss
    snr_db: float = -20 * math.log10(PAPER_NOISE_LEVEL)  # of one sample; -inf for noise alone
    samples: int = 1
    modulation: Modulation = "qpsk"
    interval_s: float = 5.0
    start_s: float = 0.0
    stop_s: float = math.inf
    geometry_known: bool = False  # whether its frames carry range and height
    range_known: bool = False  # whether they carry the range, even without the height
    polarisation: Polarisation = "horizontal"
    eirp_dbm: float | None = None  # with it the level is true, in place of level_db and snr_db
    level_known: bool = False  # whether its frames carry eirp_dbm and unit_dbm

    def __post_init__(self) -> None:
        if self.level_known and self.eirp_dbm is None:
            raise ValueError(f"{self.name}: level_known needs an eirp_dbm")
        if self.polarisation not in get_args(Polarisation):
            raise ValueError(f"{self.name}: the polarisation must be horizontal or vertical")


def transmitters(count: int = 5, seed: int = 0, prefix: str = "tx", **shared: Any) -> list[Source]:
    """Sources placed as in the paper, on any bearing, that take turns. `shared` sets any field."""
    rng = np.random.default_rng([seed, count])
    sources = []
    for number in range(count):
        source = Source(
            f"{prefix}{number}",
            bearing_deg=rng.uniform(0, 360),
            height_m=rng.uniform(20, 30),
            elevation_deg=rng.uniform(-0.5, 0.5),
        )
        source = replace(source, **shared)
        sources.append(replace(source, start_s=source.start_s + source.interval_s * number / count))
    return sources


def radars(count: int = 6, seed: int = 0, prefix: str = "tx", **shared: Any) -> list[Source]:
    """Other ships, 15 to 80 km away, heard at their true level. `shared` sets any field."""
    rng = np.random.default_rng([seed, count, 1])
    usual = {"frequency_hz": RADAR_FREQUENCIES_HZ[0], "beamwidth_deg": RADAR_BEAMWIDTH_DEG}
    usual |= {"elevation_deg": 0.0, "samples": 16}
    spans = {"range_m": SOURCE_RANGE_M, "height_m": SOURCE_HEIGHT_M, "eirp_dbm": EIRP_DBM}
    sources = []
    for number in range(count):
        drawn = {name: rng.uniform(*span) for name, span in spans.items()}
        sources.append(transmitters(count, seed, prefix, **usual | drawn | shared)[number])
    return sources


def jammer(**changes: Any) -> Source:
    """A loud and talkative noise source close by, whose field says nothing of the duct."""
    source = Source("jammer", range_m=900.0, height_m=35.0, path="sight", modulation="noise")
    return replace(replace(source, level_db=30.0, snr_db=30.0, interval_s=0.5), **changes)


def reference(**changes: Any) -> Source:
    """A signal for calibration; with `path="sight"`, a beacon in place of a cable."""
    source = Source("reference", range_m=1500.0, height_m=2.0, path="injected", samples=64)
    return replace(replace(source, modulation="carrier", interval_s=0.5), **changes)


@dataclass(frozen=True)
class Fault:
    element: int
    fault: ElementFault
    start_s: float = 0.0
    stop_s: float = math.inf


@dataclass(frozen=True)
class Shade:
    """A deckhouse before the elements under `top_m`. Bearings run clockwise from the bow."""

    from_deg: float
    to_deg: float
    top_m: float
    loss_db: float = 10.0

    def __post_init__(self) -> None:
        if not all(map(math.isfinite, (self.from_deg, self.to_deg, self.top_m))):
            raise ValueError("a shade's bearings and top must be finite")
        if self.from_deg == self.to_deg:
            raise ValueError("a shade's bearings must differ; 0 to 360 is all round")
        if not self.loss_db >= 0:
            raise ValueError("a shade's loss_db must be 0 or more")

    @property
    def width_deg(self) -> float:
        return (self.to_deg - self.from_deg) % 360 or 360.0


@dataclass(frozen=True)
class Array:
    heights_m: tuple[float, ...] = tuple(PAPER_HEIGHTS_M.tolist())
    heights_in_frames: bool = True
    gain_error_db: float = 0.0  # rms over the elements, fixed for the whole run
    phase_error_deg: float = 0.0
    faults: tuple[Fault, ...] = ()
    # For sources that have an eirp_dbm, as powers at an isotropic element:
    unit_dbm: float = -90.0  # gives a sample of magnitude 1
    noise_dbm: float = -90.0  # in one sample
    place_error_m: float = 0.0  # off the mast's line; rms forward, and as much to starboard
    bend_m: float = 0.0  # of the top element; it grows as the square of the height
    echo_db: float | None = None  # the mast's scatter, over the direct wave
    shades: tuple[Shade, ...] = ()
    phase_groups: tuple[int, ...] | None = None  # each element's receiver; they share no phase
    phase_groups_in_frames: bool = True
    phase_steps_deg: tuple[float, ...] = ()  # fixed; one for each equal run of the elements
    magnitudes: bool = False  # the samples have lost their phases

    def __post_init__(self) -> None:
        elements = len(self.heights_m)
        if self.phase_groups is not None and len(self.phase_groups) != elements:
            raise ValueError(f"{len(self.phase_groups)} phase_groups for {elements} elements")
        if len(self.phase_steps_deg) > elements:
            raise ValueError(f"{len(self.phase_steps_deg)} phase_steps_deg for {elements} elements")
        for name in (
            "gain_error_db",
            "phase_error_deg",
            "place_error_m",
            "bend_m",
            "echo_db",
            "phase_steps_deg",
        ):
            if (value := getattr(self, name)) is not None and not np.isfinite(value).all():
                raise ValueError(f"{name} must be finite")

    @property
    def declared_groups(self) -> tuple[int, ...] | None:
        """As frames carry them."""
        if self.phase_groups is None or not self.phase_groups_in_frames:
            return None
        return tuple(map(int, self.phase_groups))


@dataclass(frozen=True)
class Antennas:
    """Plain antennas that report only power, in place of the array. Errors are rms."""

    heights_m: tuple[float, ...] = (6.0, 11.0, 17.0, 25.0, 32.0)
    interval_s: float = 30.0  # between the levels of one source at one antenna
    floor_dbm: float = -85.0
    zero_known: bool = True  # if not, each antenna has a scale of its own
    range_known: bool = True  # whether levels carry it
    bearing_error_deg: float | None = 1.0  # None if they carry no bearing
    scale_error_db: float = 2.0  # common to the antennas, and fixed
    gain_error_db: float = 1.0  # of each, and fixed
    wander_db: float = 1.5  # of each toward each source, over ten minutes
    sweep_error_db: float = 1.0  # of a radar's peak, common to the antennas
    reading_error_db: float = 0.7

    def __post_init__(self) -> None:
        if not (self.heights_m and all(0 < height_m < math.inf for height_m in self.heights_m)):
            raise ValueError("the antennas need heights_m, each above 0")
        if not self.interval_s > 0:
            raise ValueError("the antennas' interval_s must be positive")


@dataclass(frozen=True)
class Sea:
    """Amplitudes of the swing; each rms is its amplitude over the root of two."""

    roll_deg: float = 0.0
    pitch_deg: float = 0.0
    heave_m: float = 0.0
    yaw_deg: float = 0.0
    roll_period_s: float = 11.0  # the other motions keep their proportion to it


SEAS = {
    "calm": Sea(),
    "slight": Sea(2.0, 0.8, 0.3, 0.5),
    "moderate": Sea(5.0, 2.0, 0.7, 1.0),
    "rough": Sea(10.0, 4.0, 1.5, 2.0),
}


@dataclass(frozen=True)
class Ship:
    sea: Sea = SEAS["calm"]
    position: Position = _OPEN_SEA
    heading_deg: float = 0.0
    speed_m_per_s: float = 0.0
    turn_deg_per_s: float = 0.0  # to starboard
    misalignment_deg: tuple[float, float] = (0.0, 0.0)  # the mast's roll and pitch on the hull
    lever_arm_m: tuple[float, float] = (
        0.0,
        0.0,
    )  # the mast, forward and to starboard of the sensor
    sensor_height_m: float = 0.0  # above the waterline
    draught_change_m: float = 0.0


@dataclass(frozen=True)
class Sensor:
    """The motion sensor. Noise is rms, and new in each reading."""

    output: AttitudeOutput = "frames"
    noise_deg: float = 0.0  # in roll and in pitch
    bias_deg: tuple[float, float] = (0.0, 0.0)
    heave_noise_m: float = 0.0
    heading_noise_deg: float = 0.0
    heading_bias_deg: float = 0.0
    delay_s: float = 0.0  # the age of a reading when it is sent
    rate_hz: float = 10.0  # of NMEA
    sentences: Literal["PASHR", "XDR"] = "PASHR"  # XDR comes with HDT, and has no heave
    outages_s: tuple[tuple[float, float], ...] = ()
    range_noise_m: float = 50.0  # in frames whose geometry is known
    source_height_noise_m: float = 0.2
    eirp_error_db: float = 3.0  # in frames whose level is known; fixed for each source
    unit_error_db: float = 1.5  # fixed for the whole run

    def out_at(self, at_s: float) -> bool:
        return any(start_s <= at_s < stop_s for start_s, stop_s in self.outages_s)


def ordinary_sensor(output: AttitudeOutput = "frames", seed: int = 0, **changes: Any) -> Sensor:
    """A good motion sensor of the kind that ships carry, with a bias drawn from `seed`."""
    roll_deg, pitch_deg = np.random.default_rng(seed).normal(0, 0.05, 2)
    sensor = Sensor(output, 0.05, (roll_deg, pitch_deg), heave_noise_m=0.1, heading_noise_deg=0.5)
    return replace(sensor, **changes)


@dataclass(frozen=True)
class WeatherFault:
    """A sensor that sends nothing, one that sends a wrong value, or a thermometer in the sun."""

    sensor: WeatherSensor
    fault: WeatherFaultKind
    start_s: float = 0.0
    stop_s: float = math.inf

    def __post_init__(self) -> None:
        for name, choices in (("sensor", WeatherSensor), ("fault", WeatherFaultKind)):
            if getattr(self, name) not in get_args(choices):
                raise ValueError(f"the {name} must be one of {', '.join(get_args(choices))}")
        if self.fault == "sun_warmed" and self.sensor != "air_c":
            raise ValueError("only air_c can be sun_warmed")
        if not self.start_s < self.stop_s:
            raise ValueError("it stops before it starts")


@dataclass(frozen=True)
class Instruments:
    """The ship's weather instruments. They report only in air that has a `reading`."""

    output: AttitudeOutput = "none"
    error_scale: float = 1.0  # 1 gives the errors of well-kept sensors
    faults: tuple[WeatherFault, ...] = ()
    interval_s: float = 1.0  # of NMEA, and of the readings in the frames of pulses
    wind: Literal["true", "apparent"] = "true"  # in NMEA
    wind_from_deg: float = 60.0  # from true north

    def __post_init__(self) -> None:
        if not self.interval_s > 0:
            raise ValueError("the instruments' interval_s must be positive")


@dataclass(frozen=True)
class Scenario:
    weather: Weather = field(default_factory=lambda: Air.trilinear(12.0, 14.0, 28.0))
    sources: list[Source] = field(default_factory=transmitters)
    array: Array = Array()
    ship: Ship = Ship()
    sensor: Sensor = Sensor()
    start_time: float = 1.8e9  # Unix time at the start
    receiver_clock_offset_s: float = 0.0  # how far ahead the frames' timestamps are
    instruments: Instruments = Instruments()
    vessels: list[Vessel] = field(default_factory=list)
    own_radar: Radar | None = None
    digitiser: Digitiser = field(default_factory=Digitiser)  # for the pulses of both
    antennas: Antennas | None = None  # with them there are levels, and no frames

    def __post_init__(self) -> None:
        if len({vessel.name for vessel in self.vessels}) < len(self.vessels):
            raise ValueError("each vessel needs a name of its own")
