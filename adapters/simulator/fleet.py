"""Where the other ships are, and what AIS and the radar plot say of them."""

import heapq
from collections.abc import Iterator

import numpy as np

from ductwatch.adapters.nmea.geodesy import Position, bearing_and_range, destination
from ductwatch.adapters.simulator.nmea import ais_name, ais_position, plot_sentence
from ductwatch.adapters.simulator.scenario import Scenario
from ductwatch.adapters.simulator.voyage import Voyage, sailed
from ductwatch.adapters.units import SPEEDS
from ductwatch.solver.radars.targets import MAX_TARGETS, Target

_FIRST_MMSI = 200_000_001  # no country has the digits 200
_FIX_ERROR_M = 10.0  # rms, of a vessel's own fix
_PLOT_ERROR_DEG, _PLOT_ERROR_M = 0.2, 30.0
_PLOT_INTERVAL_S = 2.5
_NAME_INTERVAL_S = 360.0


class Fleet:
    """Vessels go by their number in the scenario."""

    def __init__(self, scenario: Scenario, voyage: Voyage, rng: np.random.Generator) -> None:
        self._scenario, self._voyage = scenario, voyage
        self._talk, self._lists = rng.spawn(2)
        origin, self._vessels = scenario.ship.position, scenario.vessels
        self._starts = [destination(origin, v.bearing_deg, v.range_m) for v in self._vessels]
        self._claimed = [
            destination(origin, *vessel.false_place) if vessel.false_place else start
            for vessel, start in zip(self._vessels, self._starts, strict=True)
        ]
        self._due: list[tuple[float, str, int]] = []
        for number, vessel in enumerate(self._vessels):
            first_s = rng.uniform(0, self._interval_s("position", number))
            if vessel.ais:
                # A first name may take six minutes at sea, which is longer than most runs.
                self._due += [(first_s, "position", number), (first_s + 1, "name", number)]
            if vessel.plotted:
                self._due.append((first_s % _PLOT_INTERVAL_S, "plot", number))
        heapq.heapify(self._due)

    def places(self, at_s: float) -> list[tuple[float, float]]:
        """Each vessel's true bearing and its range."""
        ours = self._voyage.position(at_s)
        return [
            bearing_and_range(ours, self._position(number, start, at_s))
            for number, start in enumerate(self._starts)
        ]

    def targets(self, at_s: float) -> tuple[Target, ...]:
        """As frames list them: each vessel once, by its AIS if it has any."""
        ours, targets = self._voyage.position(at_s), []
        for number, vessel in enumerate(self._vessels):
            if vessel.ais:
                place = bearing_and_range(ours, self._fix(number, at_s, self._lists))
                targets.append(Target(str(_FIRST_MMSI + number), *place, name=vessel.name))
            elif vessel.plotted:
                bearing_deg, range_m = self._plot(number, at_s, self._lists)
                error_m = _PLOT_ERROR_M + range_m * float(np.radians(_PLOT_ERROR_DEG))
                targets.append(Target(f"plot {number + 1}", bearing_deg, range_m, error_m))
        return tuple(sorted(targets, key=lambda target: target.range_m)[:MAX_TARGETS])

    def sentences(self, until_s: float) -> Iterator[tuple[float, bytes]]:
        while self._scenario.sensor.output == "nmea" and self._due and self._due[0][0] < until_s:
            at_s, kind, number = self._due[0]
            heapq.heapreplace(self._due, (at_s + self._interval_s(kind, number), kind, number))
            yield at_s, self._report(kind, number, at_s)

    def _interval_s(self, kind: str, number: int) -> float:
        """Positions come as from a class A transponder on a steady course."""
        if kind != "position":
            return _NAME_INTERVAL_S if kind == "name" else _PLOT_INTERVAL_S
        knots = self._vessels[number].speed_m_per_s / SPEEDS["kn"]
        return 10.0 if knots <= 14 else 6.0 if knots <= 23 else 2.0

    def _report(self, kind: str, number: int, at_s: float) -> bytes:
        vessel, time = self._vessels[number], self._scenario.start_time + at_s
        way = vessel.course_deg + vessel.turn_deg_per_s * at_s, vessel.speed_m_per_s
        if kind == "name":
            return ais_name(_FIRST_MMSI + number, vessel.name)
        if kind == "plot":
            return plot_sentence(number + 1, *self._plot(number, at_s, self._talk), *way, time)
        # A report gives only the whole second of its fix.
        fix = self._fix(number, at_s - time % 1, self._talk)
        return ais_position(_FIRST_MMSI + number, fix, *way, time)

    def _position(self, number: int, start: Position, at_s: float) -> Position:
        vessel = self._vessels[number]
        return sailed(start, vessel.course_deg, vessel.speed_m_per_s, vessel.turn_deg_per_s, at_s)

    def _fix(self, number: int, at_s: float, rng: np.random.Generator) -> Position:
        claimed = self._position(number, self._claimed[number], at_s)
        return destination(claimed, rng.uniform(0, 360), rng.normal(0, _FIX_ERROR_M))

    def _plot(self, number: int, at_s: float, rng: np.random.Generator) -> tuple[float, float]:
        true = self._position(number, self._starts[number], at_s)
        bearing_deg, range_m = bearing_and_range(self._voyage.position(at_s), true)
        bearing_deg = rng.normal(bearing_deg, _PLOT_ERROR_DEG) % 360
        return bearing_deg, abs(rng.normal(range_m, _PLOT_ERROR_M))
