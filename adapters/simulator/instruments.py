"""What the simulated ship's weather instruments make of the true weather."""

from dataclasses import replace

import numpy as np

from ductwatch.adapters.simulator.scenario import Instruments, WeatherFault
from ductwatch.solver.air.climate import as_read
from ductwatch.solver.air.weather import WeatherReading
from ductwatch.solver.refractivity import saturation_pressure_hpa

_FLUTTER = 0.25  # the part of the error that is new in each reading, over the part that stays
_SUN_WARMING_K = 3.0
_STOPPED_PUMP_K = 5.0  # water that stands in the intake takes on the engine room's heat
_WET_THERMOMETER_K = -4.0
_USUAL_PRESSURE_HPA = 1013.0


class WeatherStation:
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
        cool, warm = saturation_pressure_hpa(both_c, np.array(_USUAL_PRESSURE_HPA)).tolist()
        humidity *= cool / warm
    return replace(reading, air_c=value + _SUN_WARMING_K, humidity_percent=humidity)
