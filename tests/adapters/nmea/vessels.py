"""Sentences about other vessels."""

import pyais

from ductwatch.adapters.simulator.nmea import sentence

MMSI = 247_000_001


def ais(talker="AIVDM", **fields):
    """The message's sentences, each on its line."""
    parts = pyais.encode_dict({"mmsi": MMSI} | fields)
    return b"".join(b"!" + sentence(talker + part[6:-3])[1:] for part in parts)


def position_report(lat, lon, **fields):
    return ais(**{"type": 1, "lat": lat, "lon": lon, "speed": 0, "course": 0} | fields)
