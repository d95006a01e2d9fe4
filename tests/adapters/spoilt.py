"""Updates in which numbers are not finite."""

import math

from tests.adapters.radar_reports import SECTOR, a_radar
from tests.adapters.real_sea import a_deep_layer, a_weather, weather_alone
from tests.adapters.specimens import HEIGHTS_M, an_ill_health

_FAULT = {"element": 3, "height_m": 4.0, "fault": "deaf"}
_MOTION = {"attitude": True, "leftover_lean_deg": 0.1}
_MOTION |= {"roll_misalignment_deg": 0.1, "pitch_misalignment_deg": 0.1}
WHOLE = a_deep_layer(
    sources=[a_radar(1, vessel="FERRY", bearing_deg=45.0, range_m=30e3)],
    sector=SECTOR,
    weather=a_weather(),
    array={"heights_m": HEIGHTS_M.tolist(), "faults": [_FAULT]},
    health=[an_ill_health()],
    motion=_MOTION,
    effective_airs=211.7,
)


def spoilt_updates(value=math.nan):
    """With each number in turn replaced, and its path. `published` is the host's own clock."""
    for update in (WHOLE, weather_alone()):
        yield from ((way, each) for way, each in _spoilt(update, value) if way != ("published",))


def _spoilt(part, value):
    if isinstance(part, float):
        yield (), value
    elif isinstance(part, dict):
        for key, item in part.items():
            yield from (((key, *way), part | {key: new}) for way, new in _spoilt(item, value))
    elif isinstance(part, list) and part:
        yield from (((-1, *way), [*part[:-1], new]) for way, new in _spoilt(part[-1], value))
