"""A simulated ship and the daemon in one process, joined only by their sockets."""

import math
import socket
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, replace
from tempfile import TemporaryDirectory
from typing import Any

from ductwatch.adapters import simulator as sim
from ductwatch.adapters.messages.update import Update
from ductwatch.adapters.simulator.broadcast import NmeaSender, in_real_time
from ductwatch.adapters.zeromq import FrameSender, subscribe
from ductwatch.daemon.config.settings import Settings
from ductwatch.daemon.service.lifecycle import Service
from ductwatch.daemon.simulation.scenario import matching_settings
from ductwatch.solver.profiles import Trilinear

# Hours of weather pass in minutes here, so the daemon's window is shortened to match.
_WEATHER_PERIOD_S = 240.0
_WINDOW_S = 8.0
_STEP_S = 2.0  # the fields are solved this often
_ATTITUDE_FIRST_S = 1.0  # the navigator needs this much before the first frame


def demo_scenario(paper: bool = False) -> sim.Scenario:
    """A day on the real sea with every aid, or the paper's duct with range and height alone."""
    timing: dict[str, Any] = {"interval_s": 1.0, "samples": 64, "start_s": _ATTITUDE_FIRST_S}
    if paper:
        weather = sim.wander(Trilinear(), (11.0, 11.0, 28.0), 0.35, _WEATHER_PERIOD_S, _STEP_S)
        sources = sim.transmitters(snr_db=0.0, **timing)
    else:
        weather = sim.day_at_sea(_WEATHER_PERIOD_S, _STEP_S)
        # The usual frequency, so that `simulate` and the demo share one atlas.
        sources = sim.radars(frequency_hz=sim.Source.frequency_hz, level_known=True, **timing)
    return sim.Scenario(
        weather,
        sources,
        instruments=sim.Instruments("frames"),
        ship=sim.Ship(sim.SEAS["moderate"], heading_deg=40.0, lever_arm_m=(12.0, 0.0)),
        sensor=sim.ordinary_sensor("nmea"),
    )


def free_port(preferred: int = 0, kind: int = socket.SOCK_STREAM) -> int:
    """The preferred loopback port, or another if that one is taken."""
    with socket.socket(type=kind) as probe:
        if preferred:  # as the server does, so that a port just closed counts as free
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", preferred))
        except OSError:
            probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


@dataclass
class Demonstration:
    settings: Settings
    simulator: sim.Simulator
    parts: list[Future[None]]
    latest: Update | None = None

    def check(self) -> None:
        """Raise what has stopped the daemon, the receiver or the subscriber, if anything has."""
        for part in self.parts:
            if part.done():
                part.result()


@contextmanager
def demonstration(
    chosen: dict[str, Any], stopped: Callable[[], bool], paper: bool = False
) -> Iterator[Demonstration]:
    """Running from when the daemon has subscribed. `chosen` holds settings such as `http`."""
    scenario, done = demo_scenario(paper), threading.Event()
    with ExitStack() as stack:
        state_dir = stack.enter_context(TemporaryDirectory(prefix="ductwatch-demo-"))
        sender = stack.enter_context(FrameSender(f"tcp://127.0.0.1:{free_port()}"))
        nmea = f"udp://127.0.0.1:{free_port(kind=socket.SOCK_DGRAM)}"
        talker = stack.enter_context(closing(NmeaSender(nmea)))
        settings = Settings.model_validate(
            matching_settings(sim.Simulator(scenario), nmea)
            | chosen
            | {
                "frames": [sender.endpoint],
                # Never the usual port, whose subscribers would take these ducts for real.
                "publish": f"tcp://127.0.0.1:{free_port()}",
                "state_dir": state_dir,
                "window": {"max_age_s": _WINDOW_S},
            }
        )
        threads = stack.enter_context(ThreadPoolExecutor(3, "demo"))
        stack.callback(done.set)
        shown = Demonstration(settings, sim.Simulator(scenario), [])
        shown.parts.append(threads.submit(Service(settings).run, done))
        while not (sender.wait_for_subscriber(0.1) or stopped()):
            shown.check()
        shown.simulator = sim.Simulator(replace(scenario, start_time=time.time()))

        def receive() -> None:
            for _, event in in_real_time(shown.simulator, math.inf, done.is_set):
                if isinstance(event, bytes):
                    talker.write(event)
                else:
                    sender.send(event)

        def listen() -> None:
            while not done.is_set():
                updates = subscribe(settings.publish, timeout_s=1.5)
                with suppress(TimeoutError), closing(updates):
                    for shown.latest in updates:
                        if done.is_set():
                            return

        shown.parts += [threads.submit(receive), threads.submit(listen)]
        yield shown
