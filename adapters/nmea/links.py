"""The sockets that NMEA arrives on. We listen for UDP, and connect for TCP."""

import errno
import ipaddress
import socket
import struct
import threading
import time
from collections import OrderedDict
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from ductwatch.adapters.host.logs import LimitedLog
from ductwatch.adapters.nmea.senders import Sender
from ductwatch.adapters.nmea.splitter import Splitter
from ductwatch.adapters.zeromq.sockets import host_and_port

_POLL_S = 0.2
_CONNECT_S = 2.0
RETRY_S = 1.0
SILENCE_S = 10.0  # a cut cable closes nothing, so a silent connection is made anew
_IP_MULTICAST_ALL = 49  # Linux's; Python does not name it
_MAX_SENDERS = 256
# Some programs send each datagram from a new port. A host that has opened this many lately is
# taken for one, and its ports tell instruments apart only once they have lasted.
_MANY_PORTS, _LATELY_S, _LASTING_S = 4, 30.0, 3.0


class Address(NamedTuple):
    transport: str
    host: str
    port: int

    @property
    def family(self) -> socket.AddressFamily:
        return socket.AF_INET6 if ":" in self.host else socket.AF_INET

    @property
    def is_group(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_multicast
        except ValueError:
            return False


def parse_address(endpoint: str) -> Address:
    transport, _, rest = endpoint.partition("://")
    if transport not in ("udp", "tcp"):
        raise ValueError(f"{endpoint!r} is not udp://HOST:PORT or tcp://HOST:PORT")
    return Address(transport, *host_and_port(rest))


def _is_broadcast(address: Address) -> bool:
    """The kernel knows its networks, and refuses to aim at all of one unasked. Nothing is sent."""
    with socket.socket(address.family, socket.SOCK_DGRAM) as probe:
        return address.host == "255.255.255.255" or probe.connect_ex(address[1:]) == errno.EACCES


def _join(listener: socket.socket, group: Address, interface: str | None) -> None:
    """Bound to the group's own address, the socket takes nothing that is meant for another."""
    own_address, index = bytes(4), 0
    if interface:
        try:
            own_address = ipaddress.IPv4Address(interface).packed
        except ValueError:
            index = socket.if_nametoindex(interface)
    packed = socket.inet_pton(group.family, group.host)
    if group.family == socket.AF_INET6:
        listener.bind((group.host, group.port, 0, index))
        request = struct.pack("16sI", packed, index)
        listener.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, request)
        return
    with suppress(OSError):  # or it would also hear the group where another program has joined it
        listener.setsockopt(socket.IPPROTO_IP, _IP_MULTICAST_ALL, 0)
    listener.bind(group[1:])
    request = struct.pack("4s4si", packed, own_address, index)
    listener.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, request)


class _Streams:
    """Splits each sender's bytes by themselves, since a sentence may span datagrams."""

    def __init__(self, endpoint: str) -> None:
        self._endpoint = endpoint
        # By host and port: when it was first heard, and whether its host then had many new ports.
        self._streams: OrderedDict[tuple[str, int], tuple[Splitter, float, bool]] = OrderedDict()

    def feed(self, data: bytes, host: str, port: int, now_s: float) -> list[bytes]:
        streams = self._streams
        if (host, port) not in streams:
            new_ports = sum(
                other == host and now_s < since_s + _LATELY_S
                for (other, _), (_, since_s, _) in streams.items()
            )
            streams[host, port] = Splitter(), now_s, new_ports >= _MANY_PORTS
            if len(streams) > _MAX_SENDERS:
                streams.popitem(last=False)
        streams.move_to_end((host, port))
        splitter, since_s, one_of_many = streams[host, port]
        passing = one_of_many and now_s < since_s + _LASTING_S
        return splitter.feed(data, Sender(self._endpoint, host, 0 if passing else port))


class Link:
    """A thread that hands over sentences as they come, and an empty list when none do."""

    def __init__(
        self, endpoint: str, deliver: Callable[[list[bytes]], None], interface: str | None = None
    ) -> None:
        self.disconnects = self.bytes_heard = 0
        self._interface = interface
        self.endpoint, self._address, self._deliver = endpoint, parse_address(endpoint), deliver
        self._stop = threading.Event()
        self._log = LimitedLog(interval_s=60)
        self._socket = self._listen() if self._address.transport == "udp" else None
        self._thread = threading.Thread(target=self._run, name="nmea", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._stop.set()
        self._thread.join(_CONNECT_S + 1)

    def _listen(self) -> socket.socket:
        address, advice = self._address, ""
        listener = socket.socket(address.family, socket.SOCK_DGRAM)
        try:
            # Every listener gets a datagram that is sent to many. One sent to this machine alone
            # reaches only one, so there a second listener would rob the first.
            if address.is_group or _is_broadcast(address):
                listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
            if address.is_group:
                advice = "; nmea.interface must name the interface on the instruments' network"
                _join(listener, address, self._interface)
            else:
                listener.bind(address[1:])
        except OSError as error:
            listener.close()
            advice = "" if error.errno == errno.EADDRINUSE else advice
            raise OSError(f"cannot listen for NMEA on {self.endpoint}: {error}{advice}") from error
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
                self._log.warning("NMEA link is down", endpoint=self.endpoint, cause=str(error))
            except Exception as error:  # a fault in the parser must not end the feed for good
                self.disconnects += 1
                self._log.error("NMEA link failed", endpoint=self.endpoint, exc_info=error)
            self._socket = None
            if self._stop.wait(RETRY_S):
                return
            self._deliver([])

    def _read(self, opened: socket.socket) -> None:
        opened.settimeout(_POLL_S)
        streams, heard_s = _Streams(self.endpoint), time.monotonic()
        connected = self._address.transport == "tcp"
        while not self._stop.is_set():
            try:
                data, origin = opened.recvfrom(65_536)
            except TimeoutError:
                if connected and time.monotonic() > heard_s + SILENCE_S:
                    raise TimeoutError(f"silent for {SILENCE_S:g} s") from None
                self._deliver([])
                continue
            if connected and not data:
                raise ConnectionError("closed by the other end")
            heard_s = time.monotonic()
            self.bytes_heard += len(data)
            host, port = ("", 0) if connected else origin[:2]
            self._deliver(streams.feed(data, host, port, heard_s))
