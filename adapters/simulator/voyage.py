"""Where the simulated ship is, its attitude, and what its sensors and instruments read."""

import cmath
import math
from dataclasses import dataclass, replace

import numpy as np

from ductwatch.adapters.nmea.geodesy import Position, destination
from ductwatch.adapters.simulator.scenario import Instruments, Sensor, Ship, WeatherFault
from ductwatch.solver.air.climate import as_read
from ductwatch.solver.air.weather import USUAL_PRESSURE_HPA, WeatherReading
from ductwatch.solver.arrays import Floats
from ductwatch.solver.refractivity import saturation_pressure_hpa

_PERIOD_SHARES = np.array([1.0, 0.6, 0.73, 1.9])  # of the roll's: roll, pitch, heave, yaw
# Three close frequencies give the groups of large and small swings that a real ship shows.
_DETUNING = np.array([0.83, 1.0, 1.21])
_WEIGHTS = np.sqrt([0.06, 0.88, 0.06])

# Of the weather station.
_FLUTTER = 0.25  # the part of the error that is new in each reading, over the part that stays
_SUN_WARMING_K = 3.0
_STOPPED_PUMP_K = 5.0  # water that stands in the intake takes on the engine room's heat
_WET_THERMOMETER_K = -4.0


@dataclass(frozen=True)
class Attitude:
    """The attitude, and the heave of the sensor and of the mast at the waterline."""

    roll_deg: float
    pitch_deg: float
    heading_deg: float
    sensor_heave_m: float
    mast_heave_m: float


class Voyage:
    """The ship's track and its motion in the waves, at any time."""

    def __init__(self, ship: Ship, rng: np.random.Generator) -> None:
        self._ship, sea = ship, ship.sea
        self._sizes = np.array([sea.roll_deg, sea.pitch_deg, sea.heave_m, sea.yaw_deg])
        self._paces = np.outer(2 * math.pi / (sea.roll_period_s * _PERIOD_SHARES), _DETUNING)
        self._phases = rng.uniform(0, 2 * math.pi, self._paces.shape)

    def position(self, at_s: float) -> Position:
        ship = self._ship
        return sailed(
            ship.position, ship.heading_deg, ship.speed_m_per_s, ship.turn_deg_per_s, at_s
        )

    def attitude(self, at_s: float) -> Attitude:
        ship = self._ship
        swing = self._sizes * (np.sin(self._paces * at_s + self._phases) @ _WEIGHTS)
        roll_deg, pitch_deg, heave_m, yaw_deg = swing.tolist()
        heading_deg = (ship.heading_deg + ship.turn_deg_per_s * at_s + yaw_deg) % 360
        # Turn the arm about the keel, then about the beam.
        forward_m, starboard_m = ship.lever_arm_m
        rolled = complex(starboard_m, -ship.sensor_height_m) * _turn(-roll_deg)
        pitched = complex(forward_m, rolled.imag) * _turn(pitch_deg)
        mast_heave_m = heave_m + ship.sensor_height_m + pitched.imag
        return Attitude(roll_deg, pitch_deg, heading_deg, heave_m, mast_heave_m)

    def reading(self, sensor: Sensor, at_s: float, rng: np.random.Generator) -> Attitude | None:
        """What the sensor sends at this time, if anything."""
        noise = rng.normal(size=4).tolist()
        return None if sensor.out_at(at_s) else self.sensed(sensor, at_s, noise)

    def sensed(self, sensor: Sensor, at_s: float, noise: list[float]) -> Attitude:
        """`noise` is that of roll, pitch, heading and heave, each over its rms."""
        true = self.attitude(at_s - sensor.delay_s)
        heading_error_deg = sensor.heading_bias_deg + sensor.heading_noise_deg * noise[2]
        return Attitude(
            true.roll_deg + sensor.bias_deg[0] + sensor.noise_deg * noise[0],
            true.pitch_deg + sensor.bias_deg[1] + sensor.noise_deg * noise[1],
            (true.heading_deg + heading_error_deg) % 360,
            true.sensor_heave_m + sensor.heave_noise_m * noise[3],
            true.mast_heave_m + sensor.heave_noise_m * noise[3],
        )


def sailed(
    start: Position, course_deg: float, speed_m_per_s: float, turn_deg_per_s: float, at_s: float
) -> Position:
    if not speed_m_per_s:
        return start
    turned = math.radians(turn_deg_per_s * at_s)
    arc = (cmath.exp(1j * turned) - 1) / (1j * turned) if turned else 1.0
    distance_m, off_course = cmath.polar(speed_m_per_s * at_s * arc)
    return destination(start, course_deg + math.degrees(off_course), distance_m)


def motion_table(attitudes: list[Attitude]) -> Floats:
    """Rows of roll, pitch, the mast's heave and the heading, which does not jump at north."""
    table = np.array(
        [(a.roll_deg, a.pitch_deg, a.mast_heave_m, a.heading_deg) for a in attitudes]
    ).T
    table[3] = np.unwrap(table[3], period=360)
    return table


def _turn(angle_deg: float) -> complex:
    return cmath.exp(1j * math.radians(angle_deg))


class WeatherStation:
    """Reads the true weather with a lasting bias, a little noise, and the scenario's faults."""

    def __init__(self, instruments: Instruments, rng: np.random.Generator) -> None:
        self._instruments, self._rng = instruments, rng
        self._bias_seed = int(rng.integers(2**32))

    def read(self, truth: WeatherReading, at_s: float) -> WeatherReading:
        scale = self._instruments.error_scale
        biased = as_read(np.random.default_rng(self._bias_seed), truth, scale)
        reading = as_read(self._rng, biased, _FLUTTER * scale)
        for fault in self._instruments.faults:
            if fault.start_s <= at_s < fault.stop_s:
                reading = _spoilt(reading, fault)
        return reading


def _spoilt(reading: WeatherReading, fault: WeatherFault) -> WeatherReading:
    value = getattr(reading, fault.sensor)
    if value is None or fault.fault == "silent":
        return replace(reading, **{fault.sensor: None})
    if fault.fault == "failed":
        wrong = {
            "air_c": value + _WET_THERMOMETER_K,
            "sea_c": value + _STOPPED_PUMP_K,
            "humidity_percent": 100.0,  # crusted with wet salt
            "wind_m_per_s": 0.0,  # seized
        }
        return replace(reading, **{fault.sensor: wrong[fault.sensor]})
    # The hygrometer shares the thermometer's screen, where the same vapour is now less humid.
    humidity = reading.humidity_percent
    if humidity is not None:
        both_c = np.array([value, value + _SUN_WARMING_K])
        cool, warm = saturation_pressure_hpa(both_c, np.array(USUAL_PRESSURE_HPA)).tolist()
        humidity *= cool / warm
    return replace(reading, air_c=value + _SUN_WARMING_K, humidity_percent=humidity)
