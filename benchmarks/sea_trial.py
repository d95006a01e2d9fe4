"""Twenty seconds at sea in a random trilinear duct, scored against the truth."""

import socket
import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ductwatch.adapters import simulator as sim
from ductwatch.adapters.messages.frame import Frame
from ductwatch.adapters.nmea.navigator import Navigator
from ductwatch.adapters.simulator.nmea import NmeaSender
from ductwatch.adapters.storage.atlas_store import AtlasStore
from ductwatch.daemon.config.settings import Settings
from ductwatch.daemon.offline.invert import invert_frames
from ductwatch.daemon.receive.completion import FrameCompleter
from ductwatch.daemon.receive.sensors import nmea_options
from ductwatch.daemon.simulation.demo import free_port
from ductwatch.daemon.simulation.scenario import matching_settings
from ductwatch.solver.experiments.paper import SCORED_HEIGHTS_M, rnl2
from ductwatch.solver.profiles import Trilinear

SETTINGS = Settings(kinds=("trilinear",))
_FIRST_FRAME_S, _END_S = 2.0, 22.0
_PATIENCE_S = 30.0


@dataclass(frozen=True)
class Installation:
    """Departures from an ordinary sensor on a true array, in a moderate sea."""

    sensor: dict[str, Any] = field(default_factory=dict)
    ship: dict[str, Any] = field(default_factory=dict)
    array: dict[str, Any] = field(default_factory=dict)
    nmea: dict[str, Any] | None = None  # its settings, where attitude comes only that way
    with_geometry: bool = False  # whether the range and height that NMEA gives are kept


@dataclass(frozen=True)
class Score:
    """RNL2 as the paper prints it. No answer scores 1, as a guess does, and covers nothing."""

    mean: float
    median: float
    held: float  # how often an interval holds the truth
    answered: float
    leftover_lean_deg: float

    @property
    def holds(self) -> bool:
        return self.mean <= 0.1 and self.median <= 0.02 and 0.82 <= self.held <= 0.98


def simulator_for(installation: Installation, seed: int) -> sim.Simulator:
    rng, family = np.random.default_rng([seed, 1]), Trilinear()
    air = sim.Air.of(family, *family.from_unit(rng.random(3)))
    ship = sim.Ship(sim.SEAS["moderate"], heading_deg=rng.uniform(0, 360))
    output: Any = "frames" if installation.nmea is None else "nmea"
    # Frames fall between the sensor's readings, and the signal lies 6 dB under the noise.
    start_s = _FIRST_FRAME_S + rng.random()
    scenario = sim.Scenario(
        air,
        sim.transmitters(seed=seed, samples=64, snr_db=-6.0, start_s=start_s),
        sim.Array(**installation.array),
        replace(ship, **installation.ship),
        sim.ordinary_sensor(output, seed, **installation.sensor),
    )
    return sim.Simulator(scenario, seed)


def over_loopback(simulator: sim.Simulator, nmea: dict[str, Any]) -> Iterator[Frame]:
    """Frames completed from a real UDP socket, on a clock that waits for each datagram."""
    endpoint = f"udp://127.0.0.1:{free_port(kind=socket.SOCK_DGRAM)}"
    matching = matching_settings(simulator, endpoint)
    settings = Settings.model_validate(matching | {"nmea": matching["nmea"] | nmea})
    now_s, sent, start_time = 0.0, 0, simulator.scenario.start_time
    navigator = Navigator(
        nmea_options(settings), clock=lambda: now_s, wall_clock=lambda: start_time + now_s
    )
    completer = FrameCompleter(settings, navigator)
    with closing(navigator), closing(NmeaSender(endpoint)) as talker:
        navigator.start()
        for now_s, event in simulator.events(_END_S):  # noqa: B007
            if not isinstance(event, bytes):
                yield completer.complete(event)
                continue
            talker.write(event)
            sent, deadline = sent + event.count(b"$"), time.monotonic() + _PATIENCE_S
            while sum(navigator.counts.values()) < sent:
                if time.monotonic() > deadline:
                    raise TimeoutError("a datagram was lost on loopback")
                time.sleep(1e-4)


def trial(installation: Installation, cases: int, atlases: AtlasStore) -> Score:
    errors, held, leans_deg = [], [], []
    for seed in range(cases):
        simulator = simulator_for(installation, seed)
        if installation.nmea is None:
            frames = list(simulator.frames(_END_S))
        else:
            frames = list(over_loopback(simulator, installation.nmea))
        if not installation.with_geometry:
            frames = [replace(frame, range_m=None, source_height_m=None) for frame in frames]
        update, air = invert_frames(frames, SETTINGS, atlases), simulator.air(0)
        duct, profile = update["duct"], update["profile"]
        if update["motion"]:
            leans_deg.append(update["motion"]["leftover_lean_deg"])
        if update["status"] != "ok" or not (duct and duct["interval"] and profile):
            errors.append(np.nan)
            held.append(0.0)
            continue
        m_units = np.interp(SCORED_HEIGHTS_M, profile["height_m"], profile["m_units"])
        errors.append(float(rnl2(m_units, air.profile(SCORED_HEIGHTS_M)).squared))
        spans = {name: duct["interval"][name] for name in Trilinear().bounds}
        inside = [low <= air.parameters[name] <= high for name, (low, high) in spans.items()]
        held.append(float(np.mean(inside)))
    scored = np.nan_to_num(errors, nan=1.0)
    return Score(
        mean=float(scored.mean()),
        median=float(np.median(scored)),
        held=float(np.mean(held)),
        answered=float(np.isfinite(errors).mean()),
        leftover_lean_deg=float(np.median(leans_deg or [np.nan])),
    )
