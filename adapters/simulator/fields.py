"""Each distant source's field at the ship, from the parabolic solver and never from modes."""

import math
from collections.abc import Sequence

from ductwatch.adapters.nmea.geodesy import bearing_and_range, destination
from ductwatch.adapters.simulator.scenario import Scenario
from ductwatch.adapters.simulator.voyage import Voyage
from ductwatch.adapters.simulator.weather import AIR_STEP_S, Air, air_at
from ductwatch.solver.propagation.parabolic import Antenna, Field, propagate, uniform

_HEADROOM_M = 10.0  # for heave, and for the field's tail above a duct
_LEAST_TOP_M = 70.0
_NEAREST_M = 5e3  # a ship that sails up to a source goes on hearing it as from here


class Fields:
    """Sources in the same air and on the same frequency are solved together, once for each air."""

    def __init__(self, scenario: Scenario, voyage: Voyage) -> None:
        self._scenario, self._voyage = scenario, voyage
        origin = scenario.ship.position
        self.positions = [destination(origin, s.bearing_deg, s.range_m) for s in scenario.sources]
        self._solved: dict[int, tuple[Air, float, Field]] = {}

    def geometry(self, number: int, at_s: float) -> tuple[float, float]:
        """A source's true bearing and its range."""
        return bearing_and_range(self._voyage.position(at_s), self.positions[number])

    def field(self, number: int, at_s: float) -> Field:
        air = self._air(number, at_s)
        under_way = self._scenario.ship.speed_m_per_s != 0
        leg_s = (math.floor(at_s / AIR_STEP_S) + 0.5) * AIR_STEP_S if under_way else 0.0
        if self._solved.get(number, ())[:2] != (air, leg_s):
            sources = self._scenario.sources
            alike = [
                other
                for other, source in enumerate(sources)
                if (source.path, source.frequency_hz) == ("duct", sources[number].frequency_hz)
                and (other == number or self._air(other, at_s) is air)
            ]
            self._solve(alike, air, leg_s)
        return self._solved[number][2]

    def _air(self, number: int, at_s: float) -> Air:
        return air_at(self._scenario.sources[number].weather or self._scenario.weather, at_s)

    def _solve(self, numbers: Sequence[int], air: Air, leg_s: float) -> None:
        sources = [self._scenario.sources[number] for number in numbers]
        highest_m = max(air.top_m, *self._scenario.array.heights_m, *(s.height_m for s in sources))
        together = propagate(
            uniform(air.profile),
            sources[0].frequency_hz,
            [Antenna(s.height_m, s.elevation_deg, s.beamwidth_deg) for s in sources],
            [max(self.geometry(number, leg_s)[1], _NEAREST_M) for number in numbers],
            top_m=max(highest_m + _HEADROOM_M, _LEAST_TOP_M),
        )
        for number, row in zip(numbers, together.coefficients, strict=True):
            field = Field(together.vertical_wavenumbers_per_m, row[None])
            self._solved[number] = air, leg_s, field
