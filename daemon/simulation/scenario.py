"""The parts of a simulated scenario from flags, and the daemon's settings for such a ship."""

import math
from collections.abc import Sequence
from dataclasses import replace
from enum import StrEnum
from typing import Any, cast, get_args

from ductwatch.adapters import simulator as sim
from ductwatch.adapters.display.update_text import describe_duct
from ductwatch.adapters.errors import UsageError
from ductwatch.adapters.messages.update import Duct, ElementFault
from ductwatch.adapters.simulator.scenario import WeatherFaultKind, WeatherSensor
from ductwatch.daemon.config.settings import Settings
from ductwatch.solver.physics import STANDARD_SLOPE_M_UNITS_PER_M
from ductwatch.solver.profiles import Evaporation, Family, NoDuct, Trilinear

# The widest bounds that the configuration allows.
_FAMILIES = (Trilinear((0, 150), (0, 100), (0, 100)), Evaporation((0.5, 60)))
DUCT_FORMS = "trilinear:BASE,THICKNESS,DEFICIT, evaporation:HEIGHT or none"

WEATHER_FORM = "AIR_C,SEA_C,HUMIDITY_PERCENT,WIND_M_PER_S"
LAYER_FORM = "BASE,THICKNESS,DEFICIT"
SHADE_FORM = "FROM_DEG,TO_DEG,TOP_M,LOSS_DB"

_SPEED_M_PER_S = 6.0
_OWN_OFF_TUNE_HZ = 1.5e6
_FARTHEST_M = 200e3
# A few watts into a horn, and a narrow receiver.
_BEACON_HEIGHT_M, _BEACON_DBM, _BEACON_FLOOR_DBM = 12.0, 60.0, -115.0


class RealSea(StrEnum):
    OCEAN = "ocean"
    LAYERED = "layered"
    DAY = "day"


def parse_air(flag: str, text: str) -> sim.Air:
    family, parameters = _parse_duct(flag, text)
    return sim.Air.of(family, *parameters)


def parse_drift(first: str, last: str, duration_s: float) -> sim.Weather:
    (family, start), (other, end) = _parse_duct("--duct", first), _parse_duct("--drift-to", last)
    if family != other:
        raise UsageError("--drift-to must be of the same kind as --duct; --front-to need not")
    return sim.drift(family, start, end, duration_s)


def _parse_duct(flag: str, text: str) -> tuple[Family, tuple[float, ...]]:
    kind, _, numbers = text.strip().lower().partition(":")
    if (kind, numbers) == ("none", ""):
        return NoDuct(), (STANDARD_SLOPE_M_UNITS_PER_M,)
    try:
        (family,) = (family for family in _FAMILIES if family.kind == kind)
        values = dict(zip(family.bounds, map(float, numbers.split(",")), strict=True))
    except ValueError:
        raise UsageError(f"{flag}: {text!r} is not {DUCT_FORMS}") from None
    for name, (low, high) in family.bounds.items():
        if not low <= values[name] <= high:
            raise UsageError(f"{flag}: {name} must be from {low:g} to {high:g}")
    return family, tuple(values.values())


def real_weather(
    real_sea: RealSea | None, weather: str | None, layer: str | None, day_s: float, seed: int
) -> sim.Weather | None:
    """None where no flag asks for the real sea."""
    if real_sea and (weather or layer):
        raise UsageError("--real-sea makes its own air, so --weather and --layer have no use")
    if real_sea is RealSea.DAY:
        return sim.day_at_sea(day_s, seed=seed)
    if real_sea:
        return sim.drawn_air(seed, layered=real_sea is RealSea.LAYERED)
    if not (weather or layer):
        return None
    reading = sim.TRADE_WIND
    if weather:
        values = _numbers("--weather", weather, WEATHER_FORM)
        reading = replace(reading, **dict(zip(get_args(WeatherSensor), values, strict=True)))
    try:
        aloft = sim.Layer(*_numbers("--layer", layer, LAYER_FORM)) if layer else None
    except ValueError as error:
        raise UsageError(f"--layer: {error}") from None
    try:
        return sim.sea_air(reading, aloft)
    except ValueError as error:
        raise UsageError(f"--weather: {error}") from None


def _numbers(flag: str, text: str, form: str) -> list[float]:
    try:
        return [float(part) for part, _ in zip(text.split(","), form.split(","), strict=True)]
    except ValueError:
        raise UsageError(f"{flag}: {text!r} is not {form}") from None


def with_path_flags(
    weather: sim.Weather, wave_rms_m: float | None, cn2: float | None, far_change: float | None
) -> sim.Weather:
    """Each flag that is given overrides what the air came with."""
    given: dict[str, Any] = {"wave_rms_m": wave_rms_m, "cn2": cn2}
    given = {name: value for name, value in given.items() if value is not None}

    def alter(air: sim.Air) -> sim.Air:
        air = replace(air, **given)
        return air if far_change is None else air.changing_by(far_change)

    return sim.altered(weather, alter) if given or far_change is not None else weather


def describe_air(air: sim.Air) -> str:
    if air.kind == "table":
        return "the sounding's profile"
    return describe_duct(cast(Duct, {"kind": air.kind, **air.parameters}))


def parse_fault(text: str, elements: int) -> sim.Fault:
    form = f"ELEMENT:{'|'.join(get_args(ElementFault))}[:START[:STOP]]"
    try:
        element, kind, *times = text.lower().split(":")
        if kind not in get_args(ElementFault) or len(times) > 2:
            raise ValueError
        fault = sim.Fault(int(element), cast(ElementFault, kind), *map(float, times))
    except ValueError:
        raise UsageError(f"--fault: {text!r} is not {form}") from None
    if not 0 <= fault.element < elements:
        raise UsageError(f"--fault: elements count from 0 to {elements - 1}, not {fault.element}")
    if not fault.start_s < fault.stop_s:
        raise UsageError(f"--fault: {text!r} stops before it starts")
    return fault


def parse_shade(text: str) -> sim.Shade:
    try:
        return sim.Shade(*_numbers("--shade", text, SHADE_FORM))
    except ValueError as error:
        raise UsageError(f"--shade: {error}") from None


def parse_steps(text: str, elements: int) -> tuple[float, ...]:
    try:
        steps_deg = tuple(map(float, text.split(",")))
    except ValueError:
        steps_deg = ()
    if not (0 < len(steps_deg) <= elements and all(map(math.isfinite, steps_deg))):
        raise UsageError(f"--phase-steps-deg: {text!r} is not a list of up to {elements} angles")
    return steps_deg


def parse_weather_fault(text: str) -> sim.WeatherFault:
    sensor, _, rest = text.lower().partition(":")
    kind, *times = rest.split(":")
    try:
        if len(times) > 2:
            raise ValueError("it has more than a start and a stop")
        return sim.WeatherFault(
            cast(WeatherSensor, sensor), cast(WeatherFaultKind, kind), *map(float, times)
        )
    except ValueError as error:
        form = "SENSOR:KIND[:START[:STOP]]"
        raise UsageError(f"--weather-fault: {text!r} is not {form}: {error}") from None


def configured_ship(
    settings: Settings, sea: sim.Sea, misalignment_deg: tuple[float, float]
) -> sim.Ship:
    arm = settings.lever_arm
    return sim.Ship(
        sea,
        misalignment_deg=misalignment_deg,
        lever_arm_m=(arm.forward_m, arm.starboard_m),
        sensor_height_m=arm.sensor_height_m,
        draught_change_m=settings.array.draught_change_m,
    )


def among_radars(
    scenario: sim.Scenario, ships: int, own_radar: bool, tuning_hz: float, seed: int
) -> sim.Scenario:
    """The same ship under way, among others whose radars its digitiser hears."""
    digitiser = sim.Digitiser(tuning_hz)
    own = sim.Radar(tuning_hz + _OWN_OFF_TUNE_HZ, width_s=0.9e-6, interval_s=1 / 550)
    return replace(
        scenario,
        ship=replace(scenario.ship, speed_m_per_s=_SPEED_M_PER_S),
        vessels=sim.traffic(ships, seed, digitiser),
        own_radar=own if own_radar else None,
        digitiser=digitiser,
    )


def on_antennas(
    scenario: sim.Scenario,
    antennas: sim.Antennas,
    ships: int,
    carriers_hz: Sequence[float],
    seed: int,
) -> sim.Scenario:
    """The same ship with plain antennas, and under way among so many `ships` in each band."""
    if min(antennas.heights_m) <= scenario.ship.draught_change_m:
        raise UsageError("array.draught_change_m puts an antenna under water")
    vessels = [
        replace(vessel, name=f"VESSEL {band * ships + number}")
        for band, carrier_hz in enumerate(carriers_hz)
        for number, vessel in enumerate(sim.traffic(ships, seed + band, carrier_hz=carrier_hz), 1)
    ]
    ship = replace(scenario.ship, speed_m_per_s=_SPEED_M_PER_S * bool(ships))
    return replace(scenario, ship=ship, vessels=vessels, antennas=antennas)


def opening(
    scenario: sim.Scenario, from_m: float, to_m: float, frequency_hz: float, duration_s: float
) -> sim.Scenario:
    """A field trial: the ship sails straight away from one beacon, or toward it."""
    if not (0 < from_m <= _FARTHEST_M and 0 < to_m <= _FARTHEST_M):
        raise UsageError(f"--opening-m: each range must be above 0 and at most {_FARTHEST_M:g}")
    assert scenario.antennas
    beacon = sim.Source("beacon", frequency_hz, from_m, 180.0 * (to_m > from_m), _BEACON_HEIGHT_M)
    return replace(
        scenario,
        sources=[replace(beacon, eirp_dbm=_BEACON_DBM, geometry_known=True, level_known=True)],
        ship=replace(scenario.ship, heading_deg=0.0, speed_m_per_s=abs(to_m - from_m) / duration_s),
        antennas=replace(scenario.antennas, range_known=True, floor_dbm=_BEACON_FLOOR_DBM),
    )


def matching_settings(simulator: sim.Simulator, nmea: str | None = None) -> dict[str, Any]:
    """What an installer would configure for the simulated ship."""
    ship = simulator.scenario.ship
    heights_m = {source.name: source.height_m for source in simulator.scenario.sources}
    forward_m, starboard_m = ship.lever_arm_m
    settings: dict[str, Any] = {
        "nmea": {"endpoints": [nmea] if nmea else []},
        "array": {"draught_change_m": ship.draught_change_m},
        "lever_arm": {
            "forward_m": forward_m,
            "starboard_m": starboard_m,
            "sensor_height_m": ship.sensor_height_m,
        },
        "transmitters": [
            {"name": name, **place._asdict(), "height_m": heights_m[name]}
            for name, place in simulator.positions.items()
        ],
    }
    if groups := simulator.scenario.array.phase_groups:
        settings["array"]["phase_groups"] = list(map(int, groups))
    # NMEA does not say how high the instruments are.
    if simulator.scenario.instruments.output == "nmea" and (reading := simulator.air(0).reading):
        heights = {"air_height_m": reading.air_height_m, "wind_height_m": reading.wind_height_m}
        settings["weather"] = {key: value for key, value in heights.items() if value is not None}
    return settings
