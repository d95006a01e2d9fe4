"""The NMEA 0183 sentences of the simulated ship, and the socket that sends them."""

import cmath
import math
import re
import socket
from contextlib import suppress

from pyais.encode import encode_dict
from pynmeagps import calc_checksum

from ductwatch.adapters.nmea.geodesy import Position
from ductwatch.adapters.nmea.links import parse_address
from ductwatch.adapters.simulator.scenario import Instruments, Sensor
from ductwatch.adapters.simulator.voyage import Attitude
from ductwatch.adapters.units import PRESSURES, SPEEDS
from ductwatch.solver.air.weather import WeatherReading

_NAUTICAL_MILE_M = 1852.0


def sentence(content: str, start: str = "$") -> bytes:
    return f"{start}{content}*{calc_checksum(content)}\r\n".encode()


def with_time_tags(datagram: bytes, time: float) -> bytes:
    """Each sentence behind a tag block that gives the Unix time in milliseconds."""
    tag = sentence(f"c:{round(time * 1000)}", "\\").rstrip() + b"\\"
    return b"".join(tag + line for line in datagram.splitlines(keepends=True))


def attitude_sentences(sensor: Sensor, attitude: Attitude, time: float) -> bytes:
    heading = f"{round(attitude.heading_deg, 2) % 360:.2f},T"
    if sensor.sentences == "XDR":
        angles = f"A,{attitude.pitch_deg:.2f},D,PTCH,A,{attitude.roll_deg:.2f},D,ROLL"
        return sentence(f"IIXDR,{angles}") + sentence(f"HEHDT,{heading}")
    motion = f"{attitude.roll_deg:+.2f},{attitude.pitch_deg:+.2f},{attitude.sensor_heave_m:+.2f}"
    accuracy = f"{sensor.noise_deg:.3f},{sensor.noise_deg:.3f},{sensor.heading_noise_deg:.3f}"
    return sentence(f"PASHR,{_time_of_day(time)},{heading},{motion},{accuracy},1,1")


def position_sentence(position: Position, time: float) -> bytes:
    latitude = _angle(position.latitude_deg, 2, "NS")
    longitude = _angle(position.longitude_deg, 3, "EW")
    return sentence(f"GPGGA,{_time_of_day(time)},{latitude},{longitude},1,09,0.9,20.0,M,,M,,")


def weather_sentences(
    instruments: Instruments, reading: WeatherReading, heading_deg: float, speed_m_per_s: float
) -> bytes:
    """MDA for the air, MTW for the sea and MWV for the wind. A silent sensor leaves a gap."""

    def number(value: float | None, digits: int, unit: float = 1.0) -> str:
        return "" if value is None else f"{value / unit:.{digits}f}"

    pressure_hpa = reading.pressure_hpa
    pressure = f"{number(pressure_hpa, 2, PRESSURES['inHg'])},I,{number(pressure_hpa, 4, 1000)},B"
    air = f"{number(reading.air_c, 1)},C,,C,{number(reading.humidity_percent, 1)}"
    sent = sentence(f"WIMDA,{pressure},{air},,,C,,T,,M,,N,,M")
    if reading.sea_c is not None:
        sent += sentence(f"YXMTW,{reading.sea_c:.1f},C")
    if reading.wind_m_per_s is not None:
        off_bow = math.radians(instruments.wind_from_deg - heading_deg)
        wind, reference = cmath.rect(reading.wind_m_per_s, off_bow), "T"
        if instruments.wind == "apparent":
            wind, reference = wind + speed_m_per_s, "R"
            # Whoever works out the true wind needs the ship's own way over the ground.
            way = f"{number(speed_m_per_s, 2, SPEEDS['kn'])},N,{3.6 * speed_m_per_s:.2f},K"
            sent += sentence(f"GPVTG,{round(heading_deg, 1) % 360:.1f},T,,M,{way},A")
        angle_deg = round(math.degrees(cmath.phase(wind)), 1) % 360
        sent += sentence(f"WIMWV,{angle_deg:.1f},{reference},{abs(wind):.1f},M,A")
    return sent


def ais_position(
    mmsi: int, fix: Position, course_deg: float, speed_m_per_s: float, time: float
) -> bytes:
    return _ais(
        type=1,
        mmsi=mmsi,
        status=0,  # under way
        lat=fix.latitude_deg,
        lon=fix.longitude_deg,
        speed=round(speed_m_per_s / SPEEDS["kn"], 1),
        course=round(course_deg, 1) % 360,
        heading=round(course_deg) % 360,
        second=int(time % 60),
    )


def ais_name(mmsi: int, name: str) -> bytes:
    """AIS has room for 20 characters, of an alphabet with no small letters."""
    return _ais(type=5, mmsi=mmsi, shipname=re.sub("[^ -_]", "?", name.upper())[:20])


def _ais(**fields: str | float) -> bytes:
    """pyais writes the ship's own reports by default, and its versions differ in how to ask."""
    lines = (line[1:-3].replace("AIVDO", "AIVDM", 1) for line in encode_dict(dict(fields)))
    return b"".join(sentence(line, "!") for line in lines)


def plot_sentence(
    number: int,
    true_bearing_deg: float,
    range_m: float,
    course_deg: float,
    speed_m_per_s: float,
    time: float,
) -> bytes:
    place = f"{range_m / _NAUTICAL_MILE_M:.3f},{round(true_bearing_deg, 1) % 360:.1f},T"
    way = f"{speed_m_per_s / SPEEDS['kn']:.1f},{round(course_deg, 1) % 360:.1f},T"
    return sentence(f"RATTM,{number:02},{place},{way},,,N,,T,,{_time_of_day(time)},A")


def _time_of_day(time: float) -> str:
    minutes, milliseconds = divmod(round(time * 1000) % 86_400_000, 60_000)
    return f"{minutes // 60:02}{minutes % 60:02}{milliseconds / 1000:06.3f}"


def _angle(angle_deg: float, digits: int, sides: str) -> str:
    degrees, minutes = divmod(round(abs(angle_deg) * 60, 5), 60)
    return f"{degrees:0{digits}.0f}{minutes:08.5f},{sides[1 if angle_deg < 0 else 0]}"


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
