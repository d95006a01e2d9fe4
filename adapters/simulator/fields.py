"""Each distant source's field at the ship, from the parabolic solver and never from modes."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ductwatch.adapters.nmea.geodesy import bearing_and_range, destination
from ductwatch.adapters.simulator.fleet import Fleet
from ductwatch.adapters.simulator.scenario import Scenario, Source
from ductwatch.adapters.simulator.voyage import Voyage
from ductwatch.adapters.simulator.weather import AIR_STEP_S, Air, air_at
from ductwatch.solver.arrays import Complexes, Floats
from ductwatch.solver.experiments.real_sea import RADAR_BEAMWIDTH_DEG
from ductwatch.solver.propagation.parabolic import Antenna, Field, propagate, uniform
from ductwatch.solver.propagation.reflection import Polarisation, two_ray_iq
from ductwatch.solver.propagation.sea_path import SeaPath, Turbulence, fields_at_ship

_HEADROOM_M = 10.0  # for heave, and for the field's tail above a duct
_LEAST_TOP_M = 70.0
_DEEP_M = 300.0  # the work of the solver for ideal air grows as the cube of the duct's top
_NEAREST_M = 5e3  # a ship that sails up to a source goes on hearing it as from here
_TABLE_STEP_M = 0.05  # a radar's field is as good as straight over this, even at 9.4 GHz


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
        leg_s = _leg_s(at_s, self._scenario.ship.speed_m_per_s != 0)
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
            path, top_m = sea_path(air, polarisation), highest_m + _HEADROOM_M
            together = fields_at_ship(
                path, frequency_hz, antennas, ranges_m, top_m=top_m, rng=self._eddies
            )
        for number, row in zip(numbers, together.coefficients, strict=True):
            field = Field(together.vertical_wavenumbers_per_m, row[None])
            self._solved[number] = air, leg_s, field


class RadarFields:
    """Those in one air are solved together, and again when it changes or the ships have moved."""

    def __init__(self, scenario: Scenario, fleet: Fleet, eddies: np.random.Generator) -> None:
        self._scenario, self._fleet, self._eddies = scenario, fleet, eddies
        self._radars = {
            n: vessel.radar for n, vessel in enumerate(scenario.vessels) if vessel.radar
        }
        self._under_way = any(
            [scenario.ship.speed_m_per_s, *(v.speed_m_per_s for v in scenario.vessels)]
        )
        self._table_m = np.arange(0, max(scenario.array.heights_m) + _HEADROOM_M, _TABLE_STEP_M)
        self._solved: dict[int, tuple[Air, float, Complexes | None]] = {}

    def field(self, number: int, at_s: float) -> Callable[[Floats, Floats | float], Complexes]:
        """A vessel's field over that in free space, given the heights and its present range."""
        air, leg_s = self._air(number, at_s), _leg_s(at_s, self._under_way)
        if self._solved.get(number, ())[:2] != (air, leg_s):
            alike = [n for n in self._radars if n == number or self._air(n, at_s) is air]
            self._solve(alike, air, leg_s)
        radar, table = self._radars[number], self._solved[number][2]

        def heard(height_m: Floats, range_m: Floats | float) -> Complexes:
            if table is None:
                return range_m * two_ray_iq(radar.carrier_hz, radar.height_m, range_m, height_m)
            return np.asarray(np.interp(height_m, self._table_m, table))

        return heard

    def _air(self, number: int, at_s: float) -> Air:
        return air_at(self._scenario.vessels[number].weather or self._scenario.weather, at_s)

    def _solve(self, numbers: Sequence[int], air: Air, leg_s: float) -> None:
        """A radar nearer than the solver can take is in plain sight, and gets no table."""
        places = self._fleet.places(leg_s)
        self._solved |= dict.fromkeys(numbers, (air, leg_s, None))
        if far := [number for number in numbers if places[number][1] >= _NEAREST_M]:
            together = fields_at_ship(
                sea_path(air, "horizontal"),
                self._scenario.digitiser.frequency_hz,
                [Antenna(self._radars[n].height_m, 0.0, RADAR_BEAMWIDTH_DEG) for n in far],
                [places[number][1] for number in far],
                top_m=float(self._table_m[-1]),
                rng=self._eddies,
            )
            for number, table in zip(far, together.iq(self._table_m), strict=True):
                self._solved[number] = air, leg_s, table


def _leg_s(at_s: float, under_way: bool) -> float:
    """The time whose ranges stand for those of this leg of the voyage."""
    return (math.floor(at_s / AIR_STEP_S) + 0.5) * AIR_STEP_S if under_way else 0.0


def sea_path(air: Air, polarisation: Polarisation) -> SeaPath:
    turbulence = Turbulence(air.cn2) if air.cn2 else None
    return SeaPath(air.profile, air.far, air.wave_rms_m, polarisation, turbulence)


def _wave(source: Source) -> tuple[float, Polarisation, bool]:
    return source.frequency_hz, source.polarisation, source.eirp_dbm is not None
