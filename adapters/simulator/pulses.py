"""The pulses of scanning radars as they reach the elements, a short stretch of time at once."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ductwatch.adapters.simulator.fields import RadarFields
from ductwatch.adapters.simulator.flaws import Flaws
from ductwatch.adapters.simulator.fleet import Fleet
from ductwatch.adapters.simulator.scenario import Scenario
from ductwatch.adapters.simulator.vessels import Radar
from ductwatch.adapters.simulator.voyage import Voyage, motion_table
from ductwatch.solver.arrays import Complexes, Floats, power
from ductwatch.solver.physics import SPEED_OF_LIGHT_M_PER_S, wavenumber_per_m
from ductwatch.solver.propagation.reflection import two_ray_iq

STRETCH_S = 0.25
KNOTS_S = np.linspace(0, STRETCH_S, 11)  # between these the ship's motion is as good as straight

_WARMING_S = 600.0
_FADING_DB = 6.0  # by which the ship's motion may lift a field above that at rest
# Of the ship's own radar and its echoes.
_OWN_AFT_M = 10.0  # from the array
_OWN_FLOOR_DB = -35.0  # so near the antenna its beam has not formed
_HULL_M2, _HULL_HEIGHT_M = 1e4, 10.0
_FARTHEST_ECHO_M = 15e3
_WAVE_M2 = 5.0  # the mean cross-section of a breaking crest
_WAVE_RANGE_M = (200.0, 800.0)


class Pulses(NamedTuple):
    """One entry of each array for each pulse."""

    at_s: Floats
    carrier_hz: Floats
    width_s: Floats
    chirp_hz: Floats
    vessel: Floats  # its number in the scenario, or -1 for our own ship
    rows: Complexes  # (pulses, elements), in the samples' units

    def take(self, which: object) -> "Pulses":
        return Pulses(*(column[which] for column in self))  # type: ignore[call-overload]


def joined(parts: list[Pulses]) -> Pulses:
    """In order of time."""
    pulses = Pulses(*map(np.concatenate, zip(*parts, strict=True)))
    return pulses.take(np.argsort(pulses.at_s))


def beam_db(radar: Radar, at_s: Floats, toward_deg: Floats | float) -> Floats:
    """The gain at each time, in a direction that counts from the one faced at `facing_s`."""
    turns = (at_s - radar.facing_s) / radar.scan_s - toward_deg / 360
    widths = abs(turns - np.rint(turns)) * (360 / radar.beamwidth_deg)
    # The first side lobe lies two beamwidths off, and there is one to each further beamwidth.
    lobes = np.cos(math.pi * widths) ** 2 * (2 / np.maximum(widths, 2)) ** 4
    side_db = radar.side_lobe_db + 10 * np.log10(lobes + 1e-12)
    return np.asarray(np.maximum(np.maximum(-12 * widths**2, side_db), radar.back_lobe_db))


class _Transmitter:
    """When one radar fires. It keeps its timing through a silence."""

    def __init__(self, radar: Radar, rng: np.random.Generator) -> None:
        self.radar, self._rng = radar, rng
        self._modes = sorted([(-math.inf, radar.width_s, radar.interval_s), *radar.changes_s])
        self._next_s = radar.start_s + rng.uniform(0, radar.interval_s)

    def fire(self, until_s: float) -> tuple[Floats, Floats]:
        """The time and the width of each pulse since the last call."""
        radar, times, widths = self.radar, [np.empty(0)], [np.empty(0)]
        ends_s = [*(mode[0] for mode in self._modes[1:]), math.inf]
        for (_, width_s, interval_s), end_s in zip(self._modes, ends_s, strict=True):
            stop_s = min(end_s, until_s, radar.stop_s)
            if self._next_s >= stop_s:
                continue
            most = math.ceil((stop_s - self._next_s) / (interval_s * (1 - radar.jitter))) + 2
            gaps_s = interval_s * self._rng.uniform(1 - radar.jitter, 1 + radar.jitter, most)
            at_s = self._next_s + np.cumsum(gaps_s) - gaps_s
            count = int(np.searchsorted(at_s, stop_s))
            self._next_s = float(at_s[count])
            times.append(at_s[:count])
            widths.append(np.full(count, width_s))
        at_s, all_widths_s = np.concatenate(times), np.concatenate(widths)
        for start_s, stop_s in radar.silences_s:
            on = (at_s < start_s) | (at_s >= stop_s)
            at_s, all_widths_s = at_s[on], all_widths_s[on]
        return at_s, all_widths_s

    def carriers_hz(self, at_s: Floats) -> Floats:
        radar = self.radar
        drift_hz = radar.drift_hz_per_s * _WARMING_S * -np.expm1(-at_s / _WARMING_S)
        return np.asarray(self._rng.normal(radar.carrier_hz + drift_hz, radar.scatter_hz))


class Airwaves:
    """Every pulse that is loud enough to matter to the digitiser."""

    def __init__(
        self,
        scenario: Scenario,
        voyage: Voyage,
        fleet: Fleet,
        flaws: Flaws,
        rng: np.random.Generator,
    ) -> None:
        self._scenario, self._voyage, self._fleet, self._flaws = scenario, voyage, fleet, flaws
        eddies, self._waves = rng.spawn(2)
        self._fields = RadarFields(scenario, fleet, eddies)
        radars = [scenario.own_radar, *(vessel.radar for vessel in scenario.vessels)]
        self._transmitters = {
            number: _Transmitter(radar, own)
            for number, (radar, own) in enumerate(
                zip(radars, rng.spawn(len(radars)), strict=True), -1
            )
            if radar
        }
        self._at_rest_m = np.array(scenario.array.heights_m) - scenario.ship.draught_change_m
        self._trigger_dbm = scenario.array.noise_dbm + scenario.digitiser.trigger_db
        self._knots_s = KNOTS_S
        self._motion: Floats = np.empty(0)
        self._places = [fleet.places(0.0)]  # at the start and at the end of the stretch

    def stretch(self, start_s: float) -> list[Pulses]:
        """Those sent in the next STRETCH_S. An echo or a second pulse may arrive just after it."""
        self._knots_s = start_s + KNOTS_S
        self._motion = motion_table([self._voyage.attitude(at_s) for at_s in self._knots_s])
        self._places = [self._places[-1], self._fleet.places(start_s + STRETCH_S)]
        heard: list[Pulses] = []
        for number, transmitter in self._transmitters.items():
            at_s, width_s = transmitter.fire(start_s + STRETCH_S)
            if len(at_s):
                arrivals = self._own if number < 0 else self._other
                heard += arrivals(number, at_s, width_s)
        return heard

    def _other(self, number: int, at_s: Floats, width_s: Floats) -> Iterator[Pulses]:
        transmitter, start_s = self._transmitters[number], float(self._knots_s[0])
        radar, (bearing_deg, range_m) = transmitter.radar, self._places[0][number]
        spreading_db = 20 * math.log10(2 * wavenumber_per_m(radar.carrier_hz) * max(range_m, 1.0))
        peak_dbm = radar.eirp_dbm - spreading_db
        field = self._fields.field(number, start_s)
        needed_db = self._trigger_dbm - peak_dbm - _FADING_DB
        needed_db -= 10 * math.log10(power(field(self._at_rest_m, range_m)).mean() + 1e-30)
        gain_db = beam_db(radar, at_s, bearing_deg - self._scenario.vessels[number].bearing_deg)
        if (loud := gain_db > needed_db).any():
            at_s, width_s, level_dbm = at_s[loud], width_s[loud], peak_dbm + gain_db[loud]
            off_bow_deg, ranges_m = self._seen(number, at_s)
            height_m, toward_m = self._elements(at_s, off_bow_deg)
            fields = self._flawed(field(height_m, ranges_m[:, None]), radar, off_bow_deg)
            sent = at_s, transmitter.carriers_hz(at_s), width_s
            yield from self._arrive(number, *sent, level_dbm, fields, toward_m)

    def _own(self, number: int, at_s: Floats, width_s: Floats) -> Iterator[Pulses]:
        transmitter = self._transmitters[number]
        radar, carrier_hz = transmitter.radar, transmitter.carriers_hz(at_s)
        wavenumber = wavenumber_per_m(radar.carrier_hz)
        path_m = np.hypot(_OWN_AFT_M, self._at_rest_m - radar.height_m)
        level_dbm: Floats = radar.eirp_dbm + np.maximum(beam_db(radar, at_s, 0.0), _OWN_FLOOR_DB)
        direct = self._flawed(1 / (2 * wavenumber * path_m), radar, 180.0)
        yield from self._arrive(number, at_s, carrier_hz, width_s, level_dbm, direct, -path_m)

        def echo_dbm(area_m2: Floats | float, range_m: Floats | float) -> Floats:
            share = area_m2 / (4 * math.pi * range_m**2) / (2 * wavenumber * range_m) ** 2
            return np.asarray(radar.eirp_dbm + 10 * np.log10(share))

        for vessel, (_, range_m) in enumerate(self._places[0]):
            if not 1 < range_m < _FARTHEST_ECHO_M:
                continue
            off_bow_deg = self._seen(vessel, at_s)[0]
            level_dbm = echo_dbm(_HULL_M2, range_m) + beam_db(radar, at_s, off_bow_deg)
            if (lit := level_dbm > self._trigger_dbm - _FADING_DB).any():
                height_m, toward_m = self._elements(at_s[lit], off_bow_deg[lit])
                fields = range_m * two_ray_iq(radar.carrier_hz, _HULL_HEIGHT_M, range_m, height_m)
                fields = self._flawed(fields, radar, off_bow_deg[lit])
                back_s = at_s[lit] + 2 * range_m / SPEED_OF_LIGHT_M_PER_S
                sent = back_s, carrier_hz[lit], width_s[lit]
                yield from self._arrive(number, *sent, level_dbm[lit], fields, toward_m)

        lit = self._waves.random(len(at_s)) < radar.sea_echoes
        crest_m = self._waves.uniform(*_WAVE_RANGE_M, lit.sum())
        level_dbm = echo_dbm(self._waves.exponential(_WAVE_M2, lit.sum()), crest_m)
        off_bow_deg = 360 * (at_s[lit] - radar.facing_s) / radar.scan_s
        height_m, toward_m = self._elements(at_s[lit], off_bow_deg)
        slant_m = np.hypot(crest_m[:, None], height_m) - toward_m
        sent = at_s[lit] + 2 * crest_m / SPEED_OF_LIGHT_M_PER_S, carrier_hz[lit], width_s[lit]
        fields = self._flawed(np.ones(1), radar, off_bow_deg)
        yield from self._arrive(number, *sent, level_dbm, fields, -slant_m)

    def _flawed(
        self, fields: Complexes | Floats, radar: Radar, off_bow_deg: Floats | float
    ) -> Complexes:
        if self._flaws.depend_on_bearing:
            fields = fields * self._flaws.factors(radar.carrier_hz, off_bow_deg)
        return np.asarray(fields)

    def _seen(self, number: int, at_s: Floats) -> tuple[Floats, Floats]:
        """A vessel's bearing from the bow, and its range."""
        (first_deg, first_m), (last_deg, last_m) = (places[number] for places in self._places)
        share = (at_s - self._knots_s[0]) / STRETCH_S
        bearing_deg = first_deg + share * ((last_deg - first_deg + 180) % 360 - 180)
        heading_deg = np.interp(at_s, self._knots_s, self._motion[3])
        return bearing_deg - heading_deg, first_m + share * (last_m - first_m)

    def _elements(self, at_s: Floats, off_bow_deg: Floats) -> tuple[Floats, Floats]:
        """(pulses, elements): the height above the sea, and the shift toward that bearing."""
        roll_deg, pitch_deg, heave_m = (np.interp(at_s, self._knots_s, m) for m in self._motion[:3])
        on_hull_deg = self._scenario.ship.misalignment_deg
        roll, pitch = np.radians(roll_deg + on_hull_deg[0]), np.radians(pitch_deg + on_hull_deg[1])
        bearing = np.radians(off_bow_deg)
        to_starboard, forward = np.sin(roll), -np.cos(roll) * np.sin(pitch)
        lean = to_starboard * np.sin(bearing) + forward * np.cos(bearing)
        height_m = np.outer(np.cos(roll) * np.cos(pitch), self._at_rest_m) + heave_m[:, None]
        return height_m, np.outer(lean, self._at_rest_m)

    def _arrive(
        self,
        number: int,
        at_s: Floats,
        carrier_hz: Floats,
        width_s: Floats,
        level_dbm: Floats,
        fields: Complexes | Floats,
        toward_m: Floats,
    ) -> Iterator[Pulses]:
        """Each kind of pulse that the radar sends, where it is in the band and over the trigger."""
        radar, digitiser = self._transmitters[number].radar, self._scenario.digitiser
        unit_dbm = self._scenario.array.unit_dbm
        fields = fields * 10 ** ((level_dbm[:, None] - unit_dbm) / 20)
        loud = power(fields.astype(complex)).mean(1) > 10 ** ((self._trigger_dbm - unit_dbm) / 10)
        kinds = [(at_s, carrier_hz, width_s, 0.0 if radar.long_width_s else radar.chirp_hz)]
        if radar.long_width_s:
            second = at_s + radar.long_delay_s, carrier_hz + radar.long_offset_hz
            kinds.append((*second, np.full_like(at_s, radar.long_width_s), radar.chirp_hz))
        for start_s, hz, length_s, chirp_hz in kinds:
            phase = (wavenumber_per_m(1.0) * hz[:, None] * toward_m).astype(np.float32)
            rows = (fields * (np.cos(phase) + 1j * np.sin(phase))).astype(np.complex64)
            same = np.full_like(hz, chirp_hz), np.full_like(hz, number)
            in_band = abs(hz - digitiser.frequency_hz) < digitiser.sample_rate_hz / 2
            yield Pulses(start_s, hz, length_s, *same, rows).take(loud & in_band)
