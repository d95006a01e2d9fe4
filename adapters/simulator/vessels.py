"""Other ships, their scanning radars, and the digitiser that catches the pulses."""

import math
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ductwatch.adapters.simulator.weather import Weather
from ductwatch.solver.experiments.real_sea import (
    RADAR_FREQUENCIES_HZ,
    SOURCE_HEIGHT_M,
    SOURCE_RANGE_M,
)

_BAND_HZ = 30e6  # most marine radars lie within this of 3050 or 9410 MHz; the bands are wider
_USED_SHARE = 0.35  # of the sample rate, each way, which leaves room for drift and chirps
_USUAL = {
    "drift_hz_per_s": (-2e3, 2e3),
    "jitter": (0.0, 0.05),
    "scan_s": (60 / 30, 60 / 21),  # only fast craft turn theirs faster
    "beamwidth_deg": (0.8, 2.5),
    "eirp_dbm": (95.0, 102.0),
    "height_m": SOURCE_HEIGHT_M,
}


def _require_positive(owner: object, *names: str) -> None:
    for name in names:
        if not 0 < getattr(owner, name) < math.inf:
            raise ValueError(f"{name} must be a finite number above 0")


@dataclass(frozen=True)
class Digitiser:
    """It sends a frame for each pulse above its trigger. Levels are over one sample's noise."""

    frequency_hz: float = RADAR_FREQUENCIES_HZ[0]  # its tuning
    sample_rate_hz: float = 20e6  # a carrier more than half of this off tune is not heard
    samples: int = 32  # a frame grows by this many at a time, until its pulses are over
    max_samples: int = 1024  # a longer pulse is cut off
    trigger_db: float = 25.0  # for the mean power of the elements
    full_scale_db: float = 72.0  # at which I and Q are clipped

    def __post_init__(self) -> None:
        _require_positive(self, "frequency_hz", "sample_rate_hz", "samples")
        if self.max_samples < self.samples:
            raise ValueError("max_samples must be at least samples")


@dataclass(frozen=True)
class Radar:
    """A magnetron radar, unless it has a chirp."""

    carrier_hz: float = RADAR_FREQUENCIES_HZ[0]
    drift_hz_per_s: float = 0.0  # at the start; it fades over ten minutes, as the magnetron warms
    scatter_hz: float = 1e5  # rms, from pulse to pulse
    width_s: float = 0.6e-6
    interval_s: float = 1e-3
    jitter: float = 0.02  # the share by which an interval may be longer or shorter
    changes_s: tuple[tuple[float, float, float], ...] = ()  # when, the new width, the new interval
    chirp_hz: float = 0.0  # swept by the long pulse, or else by the only one
    long_width_s: float = 0.0  # of a second pulse in each interval, if there is one
    long_offset_hz: float = 4e6  # from the first pulse's carrier
    long_delay_s: float = 30e-6
    scan_s: float = 2.5
    facing_s: float = 0.5  # when the beam points at our ship; for our own, over the bow
    beamwidth_deg: float = 1.8  # in azimuth, between the half-power points
    side_lobe_db: float = -30.0  # the first; the next ones fall to the back lobes' level
    back_lobe_db: float = -50.0
    eirp_dbm: float = 99.0
    height_m: float = 25.0
    start_s: float = 0.0
    stop_s: float = math.inf
    silences_s: tuple[tuple[float, float], ...] = ()
    named: bool = False  # whether its frames carry its vessel's name as their source
    sea_echoes: float = 0.1  # of the ship's own radar: the share of pulses that a wave returns

    def __post_init__(self) -> None:
        _require_positive(self, "width_s", "interval_s", "scan_s", "beamwidth_deg", "height_m")
        if not 0 <= self.jitter < 1:
            raise ValueError("jitter must be from 0 to under 1")
        if not all(width_s > 0 and interval_s > 0 for _, width_s, interval_s in self.changes_s):
            raise ValueError("each of changes_s needs a width and an interval above 0")


def solid_state(**changes: Any) -> Radar:
    """A radar of 200 W with a steady carrier, and one long chirp in each interval.

    With a `long_width_s`, it sends a short pulse and then the chirp, on two carriers.
    """
    width_s = 0.2e-6 if changes.get("long_width_s") else 10e-6
    return replace(Radar(scatter_hz=0.0, width_s=width_s, chirp_hz=4e6, eirp_dbm=81.0), **changes)


@dataclass(frozen=True)
class Vessel:
    """Another ship. It may have a radar, AIS, both or neither."""

    name: str
    range_m: float = 30e3  # at the start
    bearing_deg: float = 90.0  # from true north, at the start
    radar: Radar | None = Radar()
    course_deg: float = 0.0
    speed_m_per_s: float = 0.0
    turn_deg_per_s: float = 0.0
    ais: bool = True
    false_place: tuple[float, float] | None = None  # the bearing and range that its AIS starts at
    plotted: bool = False  # whether our ship's radar plot reports it
    weather: Weather | None = None  # the air on its path, in place of the scenario's

    def __post_init__(self) -> None:
        _require_positive(self, "range_m")


def traffic(
    count: int = 12, seed: int = 0, digitiser: Digitiser | None = None, **shared: Any
) -> list[Vessel]:
    """Ships under way 15 to 80 km off, with AIS and with magnetrons in the digitiser's band.

    `shared` sets any field of the vessels or of their radars.
    """
    digitiser = digitiser or Digitiser()
    spread_hz = min(_USED_SHARE * digitiser.sample_rate_hz, _BAND_HZ)
    of_radar = {f.name: shared.pop(f.name) for f in fields(Radar) if f.name in shared}
    vessels = []
    for number in range(count):
        rng = np.random.default_rng([seed, number, 2])
        drawn: dict[str, Any] = {name: rng.uniform(*span) for name, span in _USUAL.items()}
        width_us = rng.uniform(0.1, 1.0)
        radar = Radar(
            carrier_hz=digitiser.frequency_hz + rng.uniform(-spread_hz, spread_hz),
            width_s=width_us * 1e-6,
            interval_s=math.sqrt(width_us) / rng.uniform(500, 900),  # short pulses come faster
            facing_s=rng.uniform(0, drawn["scan_s"]),
            **drawn,
        )
        vessel = Vessel(
            f"VESSEL {number + 1}",
            rng.uniform(*SOURCE_RANGE_M),
            rng.uniform(0, 360),
            replace(radar, **of_radar),
            course_deg=rng.uniform(0, 360),
            speed_m_per_s=rng.uniform(3, 10),
        )
        vessels.append(replace(vessel, **shared))
    return vessels
