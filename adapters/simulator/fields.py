"""Each distant source's field at the ship, from the parabolic solver and never from modes."""

import math
from collections.abc import Sequence

import numpy as np

from ductwatch.adapters.nmea.geodesy import bearing_and_range, destination
from ductwatch.adapters.simulator.scenario import Scenario, Source
from ductwatch.adapters.simulator.voyage import Voyage
from ductwatch.adapters.simulator.weather import AIR_STEP_S, Air, air_at
from ductwatch.solver.propagation.parabolic import Antenna, Field, propagate, uniform
from ductwatch.solver.propagation.reflection import Polarisation
from ductwatch.solver.propagation.sea_path import SeaPath, Turbulence, fields_at_ship

_HEADROOM_M = 10.0  # for heave, and for the field's tail above a duct
_LEAST_TOP_M = 70.0
_DEEP_M = 300.0  # the work of the solver for ideal air grows as the cube of the duct's top
_NEAREST_M = 5e3  # a ship that sails up to a source goes on hearing it as from here


class Fields:
    """Sources with the same air and kind of wave are solved together, once for each air."""

    def __init__(self, scenario: Scenario, voyage: Voyage, eddies: np.random.Generator) -> None:
        self._scenario, self._voyage, self._eddies = scenario, voyage, eddies
        origin = scenario.ship.position
        self.positions = [destination(origin, s.bearing_deg, s.range_m) for s in scenario.sources]
        self._solved: dict[int, tuple[Air, float, Field]] = {}

    def geometry(self, number: int, at_s: float) -> tuple[float, float]:
        """A source's true bearing and its range."""
        return bearing_and_range(self._voyage.position(at_s), self.positions[number])

    def field(self, number: int, at_s: float) -> Field:
        """For a source that has an `eirp_dbm`, its magnitude is 1 in free space."""
        air = self._air(number, at_s)
        under_way = self._scenario.ship.speed_m_per_s != 0
        leg_s = (math.floor(at_s / AIR_STEP_S) + 0.5) * AIR_STEP_S if under_way else 0.0
        if self._solved.get(number, ())[:2] != (air, leg_s):
            sources = self._scenario.sources
            alike = [
                other
                for other, source in enumerate(sources)
                if source.path == "duct"
                and _wave(source) == _wave(sources[number])
                and (other == number or self._air(other, at_s) is air)
            ]
            self._solve(alike, air, leg_s)
        return self._solved[number][2]

    def _air(self, number: int, at_s: float) -> Air:
        return air_at(self._scenario.sources[number].weather or self._scenario.weather, at_s)

    def _solve(self, numbers: Sequence[int], air: Air, leg_s: float) -> None:
        sources = [self._scenario.sources[number] for number in numbers]
        highest_m = max(*self._scenario.array.heights_m, *(s.height_m for s in sources))
        frequency_hz, polarisation, true_level = _wave(sources[0])
        antennas = [Antenna(s.height_m, s.elevation_deg, s.beamwidth_deg) for s in sources]
        ranges_m = [max(self.geometry(number, leg_s)[1], _NEAREST_M) for number in numbers]
        if air.ideal and air.top_m <= _DEEP_M and polarisation == "horizontal" and not true_level:
            top_m = max(max(highest_m, air.top_m) + _HEADROOM_M, _LEAST_TOP_M)
            together = propagate(
                uniform(air.profile), frequency_hz, antennas, ranges_m, top_m=top_m
            )
        else:
            turbulence = Turbulence(air.cn2) if air.cn2 else None
            path = SeaPath(air.profile, air.far, air.wave_rms_m, polarisation, turbulence)
            top_m = highest_m + _HEADROOM_M
            together = fields_at_ship(
                path, frequency_hz, antennas, ranges_m, top_m=top_m, rng=self._eddies
            )
        for number, row in zip(numbers, together.coefficients, strict=True):
            field = Field(together.vertical_wavenumbers_per_m, row[None])
            self._solved[number] = air, leg_s, field


def _wave(source: Source) -> tuple[float, Polarisation, bool]:
    return source.frequency_hz, source.polarisation, source.eirp_dbm is not None
