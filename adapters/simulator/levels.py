"""What plain antennas report: each transmitter's power, from the parabolic solver."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ductwatch.adapters.messages.level import MARINE_RADAR, Level
from ductwatch.adapters.simulator.fields import Fields, sea_path
from ductwatch.adapters.simulator.fleet import Fleet
from ductwatch.adapters.simulator.scenario import Antennas, Scenario
from ductwatch.adapters.simulator.voyage import Voyage
from ductwatch.adapters.simulator.weather import Air, Weather, air_at
from ductwatch.solver.arrays import Floats, power
from ductwatch.solver.experiments.real_sea import EIRP_DBM, RADAR_BEAMWIDTH_DEG
from ductwatch.solver.physics import free_space_loss_db
from ductwatch.solver.propagation.parabolic import Antenna, Field
from ductwatch.solver.propagation.reflection import Polarisation, two_ray_iq
from ductwatch.solver.propagation.sea_path import fields_along

_SPACING_M = 200.0
_FIRST_STOP = 13  # a nearer source is in plain sight
_LEAST_REACH_M = 90e3
_SAME_CARRIER = 0.01  # as a share; such carriers share one solution
_WANDER_S = 600.0  # in which what an antenna's surroundings add toward one source is forgotten
_HEADROOM_M = 5.0


class _Sender(NamedTuple):
    name: str
    frequency_hz: float
    height_m: float
    eirp_dbm: float
    polarisation: Polarisation
    weather: Weather
    silences_s: list[tuple[float, float]]
    vessel: int | None  # its number, or None for a fixed source
    told: dict[str, Any]  # what its levels say of it


class LevelReceiver:
    """Every antenna reports every transmitter at once, unless all of them have lost a radar."""

    def __init__(
        self,
        scenario: Scenario,
        voyage: Voyage,
        fields: Fields,
        fleet: Fleet,
        rng: np.random.Generator,
    ) -> None:
        assert scenario.antennas
        self._scenario, self._voyage, self._fields, self._fleet = scenario, voyage, fields, fleet
        self._antennas: Antennas = scenario.antennas
        self._rng, self._eddies = rng.spawn(2)
        self._heights_m = np.array(self._antennas.heights_m) - scenario.ship.draught_change_m
        self._senders = [*self._fixed(), *self._radars()]
        own, count = self._antennas, len(self._heights_m)
        self._gains_db = self._rng.normal(
            self._rng.normal(0, own.scale_error_db), own.gain_error_db, count
        )
        self._zeros_db = self._rng.uniform(20, 80, count) * (not own.zero_known)
        self._wander_db = self._rng.normal(0, own.wander_db, (len(self._senders), count))
        self._solved: dict[tuple[float, Polarisation, Weather], tuple[Air, list[Field]]] = {}
        self._rounds = self._sent = 0

    def until(self, until_s: float) -> Iterator[tuple[float, Level]]:
        while (at_s := self._rounds * self._antennas.interval_s) < until_s:
            self._rounds += 1
            kept = math.exp(-self._antennas.interval_s / _WANDER_S)
            fresh = self._rng.normal(0, self._antennas.wander_db, self._wander_db.shape)
            self._wander_db = kept * self._wander_db + math.sqrt(1 - kept**2) * fresh
            listed = self._scenario.sensor.output == "frames" and not self._antennas.range_known
            for number, level in enumerate(self._round(at_s)):
                if listed and not number and self._antennas.bearing_error_deg is not None:
                    level = level._replace(targets=self._fleet.targets(at_s))
                self._sent += 1
                yield at_s, level._replace(seq=self._sent - 1)

    def _fixed(self) -> Iterator[_Sender]:
        sensor = self._scenario.sensor
        for source in self._scenario.sources:
            eirp_dbm = EIRP_DBM[0] if source.eirp_dbm is None else source.eirp_dbm
            told = {"source_height_m": source.height_m} if source.geometry_known else {}
            if source.level_known:
                told["eirp_dbm"] = self._rng.normal(eirp_dbm, sensor.eirp_error_db)
            yield _Sender(
                source.name,
                source.frequency_hz,
                source.height_m,
                eirp_dbm,
                source.polarisation,
                source.weather or self._scenario.weather,
                [(-math.inf, source.start_s), (source.stop_s, math.inf)],
                None,
                told,
            )

    def _radars(self) -> Iterator[_Sender]:
        for number, vessel in enumerate(self._scenario.vessels):
            if radar := vessel.radar:
                yield _Sender(
                    vessel.name,
                    radar.carrier_hz,
                    radar.height_m,
                    radar.eirp_dbm,
                    "horizontal",
                    vessel.weather or self._scenario.weather,
                    [(-math.inf, radar.start_s), (radar.stop_s, math.inf), *radar.silences_s],
                    number,
                    {"source_kind": MARINE_RADAR},
                )

    def _round(self, at_s: float) -> Iterator[Level]:
        scenario, own, rng = self._scenario, self._antennas, self._rng
        places, heading_deg = self._fleet.places(at_s), self._voyage.attitude(at_s).heading_deg
        time = scenario.start_time + scenario.receiver_clock_offset_s + at_s
        for number, sender in enumerate(self._senders):
            is_radar = (vessel := sender.vessel) is not None
            place = self._fields.geometry(number, at_s) if vessel is None else places[vessel]
            (bearing_deg, range_m), told = place, dict(sender.told)
            levels_db = self._factors_db(sender, range_m, at_s) + self._wander_db[number]
            levels_db += sender.eirp_dbm - free_space_loss_db(sender.frequency_hz, range_m)
            levels_db += self._gains_db + rng.normal(0, own.reading_error_db, len(levels_db))
            levels_db += rng.normal(0, own.sweep_error_db * is_radar)
            heard = levels_db > own.floor_dbm
            heard &= not any(start_s <= at_s < stop_s for start_s, stop_s in sender.silences_s)
            if is_radar and not heard.any():
                continue
            if own.range_known:
                told["range_m"] = abs(rng.normal(range_m, scenario.sensor.range_noise_m))
            if own.bearing_error_deg is not None:
                told["true_bearing_deg"] = rng.normal(bearing_deg, own.bearing_error_deg) % 360
                if scenario.sensor.output == "frames":
                    told["heading_deg"] = heading_deg
            unit = "dbm" if own.zero_known else "db"
            for row, zero_db in enumerate(self._zeros_db.tolist()):
                told[f"level_{unit}"] = float(levels_db[row]) + zero_db if heard[row] else None
                told[f"floor_{unit}"] = own.floor_dbm + zero_db
                names = sender.name, sender.frequency_hz, f"antenna-{row + 1}"
                yield Level(time, *names, float(own.heights_m[row]), **told)

    def _factors_db(self, sender: _Sender, range_m: float, at_s: float) -> Floats:
        """Over free space, at each antenna."""
        place = range_m / _SPACING_M - _FIRST_STOP
        if place < 0:
            field = two_ray_iq(sender.frequency_hz, sender.height_m, range_m, self._heights_m)
            return np.asarray(10 * np.log10(power(range_m * field) + 1e-6))
        fields, before = self._solution(sender, range_m, at_s), math.floor(place)
        shape = np.sin(fields[0].vertical_wavenumbers_per_m * sender.height_m)
        powers = power(
            np.array([each.coefficients[before : before + 2] @ shape for each in fields])
        )
        return np.asarray(10 * np.log10(powers @ [1 - place % 1, place % 1] + 1e-12))

    def _solution(self, sender: _Sender, range_m: float, at_s: float) -> list[Field]:
        air = air_at(sender.weather, at_s)
        alike = (hz for hz, *_ in self._solved if abs(hz / sender.frequency_hz - 1) < _SAME_CARRIER)
        key = next(alike, sender.frequency_hz), sender.polarisation, sender.weather
        solved, fields = self._solved.get(key, (None, []))
        if solved is not air or range_m / _SPACING_M + 1 >= _FIRST_STOP + len(
            fields[0].coefficients
        ):
            stops = range(_FIRST_STOP, math.ceil(max(1.5 * range_m, _LEAST_REACH_M) / _SPACING_M))
            antennas = [Antenna(m, beamwidth_deg=RADAR_BEAMWIDTH_DEG) for m in self._heights_m]
            top_m = max(each.height_m for each in self._senders) + _HEADROOM_M
            path = sea_path(air, sender.polarisation)
            fields = fields_along(
                path, key[0], antennas, _SPACING_M, stops, top_m, rng=self._eddies
            )
            self._solved[key] = air, fields
        return fields
