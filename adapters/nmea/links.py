"""The sockets that NMEA arrives on. We listen for UDP, and connect for TCP."""

import socket
import threading
import time
from collections.abc import Callable
from typing import NamedTuple

from ductwatch.adapters.host.logs import LimitedLog
from ductwatch.adapters.nmea.sentences import Splitter
from ductwatch.adapters.zeromq.sockets import host_and_port

_POLL_S = 0.2
_CONNECT_S = 2.0
RETRY_S = 1.0
SILENCE_S = 10.0  # a cut cable closes nothing, so a silent connection is made anew


class Address(NamedTuple):
    transport: str
    host: str
    port: int

    @property
    def family(self) -> socket.AddressFamily:
        return socket.AF_INET6 if ":" in self.host else socket.AF_INET


def parse_address(endpoint: str) -> Address:
    transport, _, rest = endpoint.partition("://")
    if transport not in ("udp", "tcp"):
        raise ValueError(f"{endpoint!r} is not udp://HOST:PORT or tcp://HOST:PORT")
    return Address(transport, *host_and_port(rest))


class Link:
    """A thread that hands over sentences as they come, and an empty list when none do."""

    def __init__(self, endpoint: str, deliver: Callable[[list[bytes]], None]) -> None:
        self.disconnects = 0
        self._endpoint, self._address, self._deliver = endpoint, parse_address(endpoint), deliver
        self._stop = threading.Event()
        self._log = LimitedLog(interval_s=60)
        self._socket = self._listen() if self._address.transport == "udp" else None
        self._thread = threading.Thread(target=self._run, name="nmea", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._stop.set()
        self._thread.join(_CONNECT_S + 1)

    def _listen(self) -> socket.socket:
        listener = socket.socket(self._address.family, socket.SOCK_DGRAM)
        try:
            listener.bind(self._address[1:])
        except OSError as error:
            listener.close()
            raise OSError(f"cannot listen for NMEA on {self._endpoint}: {error}") from error
        return listener

    def _open(self) -> socket.socket:
        if self._address.transport == "udp":
            return self._listen()
        return socket.create_connection(self._address[1:], _CONNECT_S)

    def _run(self) -> None:
        while True:
            try:
                with self._socket or self._open() as opened:
                    self._read(opened)
            except (OSError, UnicodeError) as error:  # the second from a name that DNS cannot hold
                self.disconnects += 1
                self._log.warning("NMEA link is down", endpoint=self._endpoint, cause=str(error))
            except Exception as error:  # a fault in the parser must not end the feed for good
                self.disconnects += 1
                self._log.error("NMEA link failed", endpoint=self._endpoint, exc_info=error)
            self._socket = None
            if self._stop.wait(RETRY_S):
                return
            self._deliver([])

    def _read(self, opened: socket.socket) -> None:
        opened.settimeout(_POLL_S)
        splitter, heard_s, connected = (
            Splitter(),
            time.monotonic(),
            self._address.transport == "tcp",
        )
        while not self._stop.is_set():
            try:
                data = opened.recv(65_536)
            except TimeoutError:
                if connected and time.monotonic() > heard_s + SILENCE_S:
                    raise TimeoutError(f"silent for {SILENCE_S:g} s") from None
                self._deliver([])
                continue
            if connected and not data:
                raise ConnectionError("closed by the other end")
            heard_s = time.monotonic()
            self._deliver(splitter.feed(data))
