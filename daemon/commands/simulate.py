"""`ductwatch simulate`: the simulated receiver alone."""

import math
import time
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import structlog
import typer

from ductwatch.adapters import simulator as sim
from ductwatch.adapters.errors import UsageError
from ductwatch.adapters.host.logs import configure_logging
from ductwatch.adapters.host.process import stop_on_signals
from ductwatch.adapters.messages.frame import FREQUENCY_HZ
from ductwatch.adapters.soundings import read_sounding
from ductwatch.daemon.config.settings import load_settings
from ductwatch.daemon.options import (
    AllowOption,
    ConfigOption,
    KeyOption,
    file_overrides,
    heights_flag,
    phase_groups_flag,
)
from ductwatch.daemon.receive.keys import open_frame_sender
from ductwatch.daemon.simulation.output import SimulatorOutput
from ductwatch.daemon.simulation.scenario import (
    DUCT_FORMS,
    LAYER_FORM,
    SHADE_FORM,
    WEATHER_FORM,
    RealSea,
    among_radars,
    configured_ship,
    on_antennas,
    opening,
    parse_air,
    parse_drift,
    parse_fault,
    parse_shade,
    parse_steps,
    parse_weather_fault,
    real_weather,
    with_path_flags,
)
from ductwatch.solver.propagation.sea_path import HIGHEST_LAYER_M

_DUCT = "trilinear:12,14,28"
_SOURCES = 5
_RECORDING_S = 60.0
_DRIFT_S = 600.0


class SeaState(StrEnum):
    CALM = "calm"
    SLIGHT = "slight"
    MODERATE = "moderate"
    ROUGH = "rough"


class Reference(StrEnum):
    INJECTED = "injected"
    BEACON = "beacon"


class Polarised(StrEnum):
    HORIZONTAL = "horizontal"
    VERTICAL = "vertical"


class Route(StrEnum):
    FRAMES = "frames"
    NMEA = "nmea"


def _in(panel: str) -> Any:
    def option(metavar: str | None, text: str, *names: str, **limits: Any) -> Any:
        return typer.Option(*names, metavar=metavar, help=text, rich_help_panel=panel, **limits)

    return option


_out, _air, _heard, _ship = map(_in, ("Output", "Air", "Continuous transmitters", "Ship and array"))
_real, _radar, _built = map(_in, ("The real sea", "Scanning radars", "The array as built"))
_plain = _in("Plain antennas, which report only power")


def command(
    output: Annotated[Path | None, _out("FILE", "Write a recording, as fast as possible.")] = None,
    frames: Annotated[
        str | None, _out("ENDPOINT", "Or send in real time. By default tcp://127.0.0.1:5601.")
    ] = None,
    nmea: Annotated[
        str | None,
        _out("WHERE", "Send attitude only as NMEA, to udp://HOST:PORT, tcp://HOST:PORT or a file."),
    ] = None,
    write_config: Annotated[
        Path | None, _out("FILE", "Write the daemon's configuration for this ship.")
    ] = None,
    duration: Annotated[
        float | None, _out("SECONDS", "By default 60 for a recording, else until Ctrl-C.", min=0.1)
    ] = None,
    seed: Annotated[int, _out("N", "The same seed gives the same frames.", min=0)] = 0,
    duct: Annotated[str | None, _air("DUCT", f"{DUCT_FORMS}. By default {_DUCT}.")] = None,
    sounding: Annotated[Path | None, _air("FILE", "Or a sounding, or a table of M.")] = None,
    drift_to: Annotated[
        str | None, _air("DUCT", "Drift to this over the duration, or over ten minutes.")
    ] = None,
    front_to: Annotated[str | None, _air("DUCT", "Change to this at once.")] = None,
    front_at: Annotated[float, _air("SECONDS", "When the front passes.", min=0)] = 30.0,
    real_sea: Annotated[
        RealSea | None,
        _real(None, "Air drawn by the seed, without or with a trapping layer; or a whole day."),
    ] = None,
    weather: Annotated[
        str | None, _real("LIST", f"Or the air of this weather: {WEATHER_FORM}.")
    ] = None,
    layer: Annotated[str | None, _real("LIST", f"A layer above it: {LAYER_FORM}.")] = None,
    wave_rms_m: Annotated[
        float | None, _real("M", "By default from the wind, or else 0.", min=0, max=5)
    ] = None,
    cn2: Annotated[
        float | None,
        _real(
            "CN2", "Turbulence at 10 m. By default from the weather, or else 0.", min=0, max=1e-11
        ),
    ] = None,
    far_change: Annotated[
        float | None, _real("SHARE", "How much stronger the duct is 80 km away.", min=-1, max=1)
    ] = None,
    report_weather: Annotated[
        Route | None, _real(None, "Send the ship's weather in the frames, or to --nmea.")
    ] = None,
    weather_fault: Annotated[
        list[str] | None, _real("FAULT", "Such as air_c:sun_warmed or sea_c:failed:20:50.")
    ] = None,
    ships: Annotated[
        int, _radar("N", "Hear the pulses of this many ships, which have AIS.", min=0, max=200)
    ] = 0,
    own_radar: Annotated[
        bool, _radar(None, "Hear the ship's own radar and its echoes.", "--own-radar")
    ] = False,
    sources: Annotated[
        int | None,
        _heard(
            "N",
            "How many, at each frequency. By default 5, or none with radars that scan.",
            min=1,
            max=64,
        ),
    ] = None,
    frequency_hz: Annotated[
        list[float] | None,
        _heard("HZ", "Their carrier; repeatable. By default 3e9, or 3.05e9 with radars that scan."),
    ] = None,
    interval: Annotated[float, _heard("SECONDS", "Between a source's frames.", min=0.001)] = 1.0,
    samples: Annotated[int, _heard("N", "QPSK samples in a frame.", min=1, max=2048)] = 64,
    snr_db: Annotated[float, _heard("DB", "Of one sample.", min=-100, max=100)] = 0.0,
    known_geometry: Annotated[
        bool, _heard(None, "Put range and height in the frames.", "--known-geometry")
    ] = False,
    known_range: Annotated[
        bool, _heard(None, "Put the range alone in the frames.", "--known-range")
    ] = False,
    radars: Annotated[
        bool, _heard(None, "Scatter them from 15 to 80 km, at their true levels.", "--radars")
    ] = False,
    eirp_dbm: Annotated[
        float | None, _heard("DBM", "Their power. The path then sets the SNR.", min=0, max=130)
    ] = None,
    known_level: Annotated[
        bool, _heard(None, "Put eirp_dbm and unit_dbm in the frames.", "--known-level")
    ] = False,
    polarisation: Annotated[Polarised, _heard(None, "Of their waves.")] = Polarised.HORIZONTAL,
    jammer: Annotated[bool, _heard(None, "Add a loud source close by.", "--jammer")] = False,
    reference: Annotated[
        Reference | None, _heard(None, "Send a signal for `calibrate` in their place.")
    ] = None,
    sea: Annotated[SeaState, _ship(None, "Rolls of 0, 2, 5 or 10 degrees.")] = SeaState.CALM,
    no_attitude: Annotated[bool, _ship(None, "Report no attitude.", "--no-attitude")] = False,
    misalignment_deg: Annotated[
        tuple[float, float], _ship("ROLL PITCH", "The mast's lean on the hull.")
    ] = (0.0, 0.0),
    heights_m: Annotated[
        str | None, heights_flag("array.heights_m, or else 1:30", "Ship and array")
    ] = None,
    fault: Annotated[
        list[str] | None, _ship("FAULT", "Such as 3:deaf, 0:silent:20 or 7:howling:20:50.")
    ] = None,
    gain_error_db: Annotated[float, _built("DB", "Rms over the elements.", min=0, max=10)] = 0.0,
    phase_error_deg: Annotated[float, _built("DEG", "Rms, as of cables that drift.", min=0)] = 0.0,
    place_error_m: Annotated[
        float, _built("M", "Rms off the line, forward and to starboard.", min=0, max=1)
    ] = 0.0,
    bend_m: Annotated[float, _built("M", "How far the top is bent over.", min=0, max=5)] = 0.0,
    echo_db: Annotated[
        float | None, _built("DB", "The mast's scatter, such as -15.", max=0)
    ] = None,
    shade: Annotated[
        list[str] | None, _built("LIST", f"A deckhouse: {SHADE_FORM}. Repeatable.")
    ] = None,
    phase_groups: Annotated[str | None, phase_groups_flag("The array as built")] = None,
    undeclared_groups: Annotated[
        bool, _built(None, "Leave phase_groups out of the frames.", "--undeclared-groups")
    ] = False,
    phase_steps_deg: Annotated[
        str | None, _built("LIST", "Turn equal runs of elements for good, such as 0,70,200.")
    ] = None,
    magnitudes: Annotated[
        bool, _built(None, "Send the samples' magnitudes alone.", "--magnitudes")
    ] = False,
    levels_only: Annotated[
        bool,
        _plain(
            None,
            "Send levels from antennas at --heights-m, by default five at 6 to 32 m. An --output "
            "that ends in .csv is a table.",
            "--levels-only",
        ),
    ] = False,
    opening_m: Annotated[
        tuple[float, float] | None,
        _plain("FROM TO", "One beacon of known place and power, whose range runs over this span."),
    ] = None,
    key: KeyOption = None,
    allow: AllowOption = None,
    config: ConfigOption = None,
) -> None:
    """Simulate a receiver on a ship. The true air is printed whenever it changes."""
    stop = stop_on_signals()
    configure_logging()
    for carrier_hz in frequency_hz or ():
        if not FREQUENCY_HZ[0] <= carrier_hz <= FREQUENCY_HZ[1]:
            raise UsageError(f"--frequency-hz: {carrier_hz:g} is not from 1e9 to 12e9")
    _require_finite(
        duration=duration,
        front_at=front_at,
        interval=interval,
        snr_db=snr_db,
        misalignment_deg=sum(misalignment_deg),
        gain_error_db=gain_error_db,
        phase_error_deg=phase_error_deg,
        place_error_m=place_error_m,
        bend_m=bend_m,
        echo_db=echo_db,
        wave_rms_m=wave_rms_m,
        cn2=cn2,
        far_change=far_change,
        eirp_dbm=eirp_dbm,
    )
    if output and (frames or key or allow):
        raise UsageError("--output writes a recording, so --frames, --key and --allow have no use")
    if nmea and no_attitude and report_weather is not Route.NMEA:
        raise UsageError("--nmea sends the attitude that --no-attitude withholds")
    if report_weather is Route.NMEA and not nmea:
        raise UsageError("--report-weather nmea needs --nmea, to say where")
    if weather_fault and not report_weather:
        raise UsageError("--weather-fault needs --report-weather")
    if radars and reference:
        raise UsageError("--reference takes the place of the transmitters, so --radars has no use")
    if known_level and eirp_dbm is None and not radars:
        raise UsageError("--known-level needs true levels, from --eirp-dbm or --radars")
    if scanning := bool(ships or own_radar):
        frequency_hz = frequency_hz or [sim.Digitiser.frequency_hz]
        if len(frequency_hz) > 1 and not levels_only:
            raise UsageError("--ships and --own-radar are heard on one --frequency-hz")
        if not (sources or reference or levels_only):
            _refuse_without_sources(
                radars=radars,
                known_geometry=known_geometry,
                known_range=known_range,
                eirp_dbm=eirp_dbm is not None,
                snr_db=snr_db != 0,
                polarisation=polarisation is Polarised.VERTICAL,
            )
    flags = {"frames": frames} | file_overrides(heights_m, None, None, phase_groups)
    settings = load_settings(config, flags)
    duration = duration or (_RECORDING_S if output else None)

    air = real_weather(real_sea, weather, layer, duration or _DRIFT_S, seed)
    if air and (duct or sounding or drift_to):
        raise UsageError("the real sea takes the place of --duct, --sounding and --drift-to")
    if report_weather and not air:
        raise UsageError("--report-weather needs the air of --real-sea, --weather or --layer")
    air = air or _weather(duct, sounding, drift_to, duration or _DRIFT_S)
    if front_to:
        air = sim.front(air, parse_air("--front-to", front_to), front_at)
    shared: dict[str, Any] = {
        "interval_s": interval,
        "samples": samples,
        "snr_db": snr_db,
        "geometry_known": known_geometry,
        "range_known": known_range,
        "level_known": known_level,
        "polarisation": polarisation.value,
    }
    if eirp_dbm is not None:
        shared["eirp_dbm"] = eirp_dbm
    carriers_hz = frequency_hz or [sim.Source.frequency_hz]
    count = sources or (0 if scanning else _SOURCES)
    heard = _sources(count, carriers_hz, reference, radars, seed, shared)
    heard += [sim.jammer(frequency_hz=carriers_hz[0], samples=samples)] * jammer
    heights = settings.array.heights_m or sim.Array.heights_m
    if max(heights) <= settings.array.draught_change_m:
        raise UsageError("array.draught_change_m puts the whole array under water")
    groups = settings.array.phase_groups
    if groups and len(groups) != len(heights):
        raise UsageError(f"--phase-groups: {len(groups)} numbers for {len(heights)} elements")
    if undeclared_groups and not groups:
        raise UsageError("--undeclared-groups needs --phase-groups")
    array = sim.Array(
        heights,
        gain_error_db=gain_error_db,
        phase_error_deg=phase_error_deg,
        faults=tuple(parse_fault(text, len(heights)) for text in fault or ()),
        place_error_m=place_error_m,
        bend_m=bend_m,
        echo_db=echo_db,
        shades=tuple(map(parse_shade, shade or ())),
        phase_groups=groups,
        phase_groups_in_frames=not undeclared_groups,
        phase_steps_deg=parse_steps(phase_steps_deg, len(heights)) if phase_steps_deg else (),
        magnitudes=magnitudes,
    )
    sensor = sim.Sensor() if sea == "calm" else sim.ordinary_sensor(seed=seed)
    scenario = sim.Scenario(
        with_path_flags(air, wave_rms_m, cn2, far_change),
        heard,
        array,
        configured_ship(settings, sim.SEAS[sea], misalignment_deg),
        replace(sensor, output="none" if no_attitude else "nmea" if nmea else "frames"),
        instruments=sim.Instruments(
            report_weather.value if report_weather else "none",
            faults=tuple(map(parse_weather_fault, weather_fault or ())),
        ),
    )
    if levels_only:
        _refuse_with_levels(
            own_radar=own_radar,
            reference=bool(reference),
            jammer=jammer,
            fault=bool(fault),
            phase_groups=bool(phase_groups),
            magnitudes=magnitudes,
            shade=bool(shade),
            phase_error_deg=bool(phase_error_deg),
            phase_steps_deg=bool(phase_steps_deg),
            place_error_m=bool(place_error_m),
            bend_m=bool(bend_m),
            echo_db=echo_db is not None,
            report_weather=report_weather is Route.FRAMES and str(output).lower().endswith(".csv"),
        )
        antennas = sim.Antennas(
            settings.array.heights_m or sim.Antennas.heights_m,
            interval,
            range_known=known_range or known_geometry or str(output).lower().endswith(".csv"),
            gain_error_db=gain_error_db or sim.Antennas.gain_error_db,
        )
        scenario = on_antennas(scenario, antennas, ships, carriers_hz, seed)
        if opening_m:
            scenario = opening(scenario, *opening_m, carriers_hz[0], duration or _DRIFT_S)
    elif opening_m:
        raise UsageError("--opening-m needs --levels-only")
    elif scanning:
        scenario = among_radars(scenario, ships, own_radar, carriers_hz[0], seed)

    destination = SimulatorOutput(nmea, write_config, stop.is_set)
    if output:
        destination.record(sim.Simulator(scenario, seed), output, duration or _RECORDING_S)
        return
    with open_frame_sender(settings, settings.frames[0], key, allow) as sender:
        simulator = sim.Simulator(replace(scenario, start_time=time.time()), seed)
        destination.send(simulator, sender, duration or math.inf)


def _weather(
    duct: str | None, sounding: Path | None, drift_to: str | None, drift_s: float
) -> sim.Weather:
    if sounding is None:
        if drift_to:
            return parse_drift(duct or _DUCT, drift_to, drift_s)
        return parse_air("--duct", duct or _DUCT)
    if duct or drift_to:
        raise UsageError("--sounding takes the place of --duct, and cannot drift")
    measured = read_sounding(sounding)
    notes = list(measured.notes)
    if measured.surface_duct_top_m > HIGHEST_LAYER_M:
        notes.append(f"Its duct is simulated only up to {HIGHEST_LAYER_M:g} m.")
    for note in notes:
        structlog.get_logger().warning(note)
    return sim.Air(measured.profile, min(measured.surface_duct_top_m, HIGHEST_LAYER_M))


def _sources(
    count: int,
    carriers_hz: list[float],
    reference: Reference | None,
    radars: bool,
    seed: int,
    shared: dict[str, Any],
) -> list[sim.Source]:
    if reference:
        path = "sight" if reference is Reference.BEACON else "injected"
        return [sim.reference(path=path, frequency_hz=hz, **shared) for hz in carriers_hz]
    sources = (sim.radars if radars else sim.transmitters)(count * len(carriers_hz), seed, **shared)
    return [
        replace(source, frequency_hz=carriers_hz[number % len(carriers_hz)])
        for number, source in enumerate(sources)
    ]


def _refuse_without_sources(**given: bool) -> None:
    for name in filter(given.get, given):
        flag = f"--{name.replace('_', '-')}"
        raise UsageError(f"{flag} is for continuous transmitters; --sources adds some")


def _refuse_with_levels(**given: bool) -> None:
    for name in filter(given.get, given):
        raise UsageError(f"--{name.replace('_', '-')} has no use with --levels-only, or in a table")


def _require_finite(**flags: float | None) -> None:
    """NaN passes the range checks of the command line."""
    for name, value in flags.items():
        if value is not None and not math.isfinite(value):
            raise UsageError(f"--{name.replace('_', '-')} must be a finite number")
