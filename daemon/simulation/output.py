"""Where `simulate` puts its frames, its NMEA, the truth and the matching configuration."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing
from pathlib import Path

import structlog
import tomli_w

from ductwatch.adapters.display.update_text import print_result
from ductwatch.adapters.errors import UsageError
from ductwatch.adapters.messages.level import Level, Message
from ductwatch.adapters.nmea.links import parse_address
from ductwatch.adapters.simulator import Simulator
from ductwatch.adapters.simulator.nmea import NmeaSender, with_time_tags
from ductwatch.adapters.simulator.receiver import in_real_time
from ductwatch.adapters.storage.atomic import atomic_write, refuse_existing
from ductwatch.adapters.storage.recording import write_recording
from ductwatch.adapters.tables.levels import write_level_table
from ductwatch.adapters.zeromq import FrameSender
from ductwatch.adapters.zeromq.sockets import is_loopback
from ductwatch.daemon.simulation.scenario import describe_air, matching_settings

log = structlog.get_logger()


class SimulatorOutput:
    def __init__(self, nmea: str | None, config: Path | None, stopped: Callable[[], bool]) -> None:
        self._config, self._stopped = config, stopped
        self._nmea_endpoint = nmea if nmea and "://" in nmea else None
        self._nmea_file = Path(nmea) if nmea and not self._nmea_endpoint else None
        refuse_existing(config, self._nmea_file, taken=Path.exists)
        if self._nmea_endpoint:
            try:
                host = parse_address(self._nmea_endpoint).host
            except ValueError as error:
                raise UsageError(f"--nmea: {error}") from None
            # No setting lifts this: a ship's instruments would take the sentences for real.
            if not is_loopback(host):
                raise UsageError(f"--nmea: {nmea} is beyond loopback")

    def record(self, simulator: Simulator, path: Path, duration_s: float) -> None:
        if self._nmea_endpoint:
            raise UsageError("with --output there is no real time, so --nmea must name a file")
        refuse_existing(path, taken=Path.exists)
        messages = self._frames(simulator, simulator.events(duration_s))
        if path.suffix.lower() == ".csv" and simulator.scenario.antennas:
            count = write_level_table(path, (each for each in messages if isinstance(each, Level)))
            log.info("table written", path=str(path), rows=count)
            return
        count = write_recording(path, messages)
        log.info("recording written", path=str(path), frames=count)

    def send(self, simulator: Simulator, sender: FrameSender, duration_s: float) -> None:
        log.info("sending frames", endpoint=sender.endpoint)
        start_time = simulator.scenario.start_time
        events = in_real_time(simulator.events, start_time, duration_s, self._stopped)
        for frame in self._frames(simulator, events):
            sender.send(frame)

    def _frames(
        self, simulator: Simulator, events: Iterable[tuple[float, Message | bytes]]
    ) -> Iterator[Message]:
        with ExitStack() as stack:
            write_nmea, shown = self._open_nmea(stack), None
            # Programs may read the file of a run without radars, so that keeps its bare sentences.
            scenario = simulator.scenario
            tagged = self._nmea_file and (scenario.vessels or scenario.own_radar)
            if self._config:
                with atomic_write(self._config, replace=False) as file:
                    tomli_w.dump(matching_settings(simulator, self._nmea_endpoint), file)
            for at_s, event in events:
                if self._stopped():
                    return
                if (air := simulator.air(at_s)) is not shown:
                    print_result(f"{at_s:8.1f} s  {describe_air(shown := air)}")
                if isinstance(event, bytes):
                    write_nmea(
                        with_time_tags(event, scenario.start_time + at_s) if tagged else event
                    )
                else:
                    yield event

    def _open_nmea(self, stack: ExitStack) -> Callable[[bytes], object]:
        if self._nmea_endpoint:
            return stack.enter_context(closing(NmeaSender(self._nmea_endpoint))).write
        if self._nmea_file:
            return stack.enter_context(self._nmea_file.open("xb")).write
        return lambda _: None
