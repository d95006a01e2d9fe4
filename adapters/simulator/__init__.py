"""A simulated receiver, ship and atmosphere."""

from ductwatch.adapters.simulator.receiver import Simulator
from ductwatch.adapters.simulator.scenario import (
    SEAS,
    Array,
    Fault,
    Scenario,
    Sea,
    Sensor,
    Ship,
    Source,
    jammer,
    ordinary_sensor,
    reference,
    transmitters,
)
from ductwatch.adapters.simulator.weather import Air, Weather, changing, drift, front, wander

__all__ = [
    "SEAS",
    "Air",
    "Array",
    "Fault",
    "Scenario",
    "Sea",
    "Sensor",
    "Ship",
    "Simulator",
    "Source",
    "Weather",
    "changing",
    "drift",
    "front",
    "jammer",
    "ordinary_sensor",
    "reference",
    "transmitters",
    "wander",
]
