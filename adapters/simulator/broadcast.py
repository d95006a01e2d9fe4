"""Plays a simulation in real time, and sends its NMEA as a ship's multiplexer would."""

import socket
import time
from collections.abc import Callable, Iterator
from contextlib import suppress

from ductwatch.adapters.messages.frame import Frame
from ductwatch.adapters.nmea.links import parse_address
from ductwatch.adapters.simulator.receiver import Simulator

_NAP_S = 0.1


def in_real_time(
    simulator: Simulator, duration_s: float, stopped: Callable[[], bool]
) -> Iterator[tuple[float, Frame | bytes]]:
    """Each event when it is due, counted from the scenario's `start_time` on the wall clock."""
    started_s = time.monotonic() - (time.time() - simulator.scenario.start_time)
    for at_s, event in simulator.events(duration_s):
        while not stopped() and (wait_s := started_s + at_s - time.monotonic()) > 0:
            time.sleep(min(wait_s, _NAP_S))
        if stopped():
            return
        yield at_s, event


class NmeaSender:
    """The other end of one of the daemon's `nmea.endpoints`: it sends UDP, or serves TCP."""

    def __init__(self, endpoint: str) -> None:
        self._address = address = parse_address(endpoint)
        self._clients: list[socket.socket] = []
        if address.transport == "udp":
            self._socket = socket.socket(address.family, socket.SOCK_DGRAM)
        else:
            self._socket = socket.create_server(address[1:], family=address.family)
            self._socket.setblocking(False)

    def write(self, datagram: bytes) -> None:
        if self._address.transport == "udp":
            self._socket.sendto(datagram, self._address[1:])
            return
        with suppress(BlockingIOError, ConnectionError):
            client = self._socket.accept()[0]
            client.setblocking(False)
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._clients.append(client)
        for client in list(self._clients):
            try:
                client.sendall(datagram)
            except OSError:  # gone, or no longer reading
                self._clients.remove(client)
                client.close()

    def close(self) -> None:
        for each in (self._socket, *self._clients):
            each.close()
