"""The NMEA 0183 sentences that the simulated ship sends."""

from pynmeagps import calc_checksum

from ductwatch.adapters.nmea.geodesy import Position
from ductwatch.adapters.simulator.scenario import Sensor
from ductwatch.adapters.simulator.voyage import Lie


def sentence(content: str) -> bytes:
    return f"${content}*{calc_checksum(content)}\r\n".encode()


def attitude_sentences(sensor: Sensor, lie: Lie, time: float) -> bytes:
    heading = f"{round(lie.heading_deg, 2) % 360:.2f},T"
    if sensor.sentences == "XDR":
        angles = f"A,{lie.pitch_deg:.2f},D,PTCH,A,{lie.roll_deg:.2f},D,ROLL"
        return sentence(f"IIXDR,{angles}") + sentence(f"HEHDT,{heading}")
    motion = f"{lie.roll_deg:+.2f},{lie.pitch_deg:+.2f},{lie.sensor_heave_m:+.2f}"
    accuracy = f"{sensor.noise_deg:.3f},{sensor.noise_deg:.3f},{sensor.heading_noise_deg:.3f}"
    return sentence(f"PASHR,{_time_of_day(time)},{heading},{motion},{accuracy},1,1")


def position_sentence(position: Position, time: float) -> bytes:
    latitude = _angle(position.latitude_deg, 2, "NS")
    longitude = _angle(position.longitude_deg, 3, "EW")
    return sentence(f"GPGGA,{_time_of_day(time)},{latitude},{longitude},1,09,0.9,20.0,M,,M,,")


def _time_of_day(time: float) -> str:
    minutes, milliseconds = divmod(round(time * 1000) % 86_400_000, 60_000)
    return f"{minutes // 60:02}{minutes % 60:02}{milliseconds / 1000:06.3f}"


def _angle(angle_deg: float, digits: int, sides: str) -> str:
    degrees, minutes = divmod(round(abs(angle_deg) * 60, 5), 60)
    return f"{degrees:0{digits}.0f}{minutes:08.5f},{sides[1 if angle_deg < 0 else 0]}"
