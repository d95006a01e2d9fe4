"""A channel is one array in one band of carriers: the unit for which tables are kept."""

import math
from functools import cached_property, lru_cache

import numpy as np

from ductwatch.adapters.messages.frame import Frame, FrameError
from ductwatch.daemon.atlases import Request, atlas_spec
from ductwatch.daemon.config.estimation import EstimationSettings
from ductwatch.solver.arrays import Floats
from ductwatch.solver.looks.conditioning import Conditioner
from ductwatch.solver.looks.elements import ElementMonitor
from ductwatch.solver.physics import vertical_wavenumber_per_m
from ductwatch.solver.profiles import Family
from ductwatch.solver.pursuit.subspace import ModalArray
from ductwatch.solver.refined.fields import STEEP_RAY_M_UNITS, mast_depth_m_units

MAX_CHANNELS = 8
BAND_SHARE = 0.015  # a carrier this far from the band's own reads the deficit wrong by 3 %
_SMALLEST_APERTURE_M = 0.1
_LOWEST_M = 0.01


def band_frequency_hz(carrier_hz: float) -> float:
    """Three digits, so that a carrier that wanders finds the same stored atlas at every start."""
    return float(f"{carrier_hz:.2e}")


def submerged(listed_m: Floats, draught_change_m: float) -> Floats:
    """The elements' heights at rest, on a ship that lies this much deeper."""
    return np.asarray(np.maximum(listed_m - draught_change_m, _LOWEST_M))


@lru_cache(MAX_CHANNELS)
def _modal_array(family: Family, frequency_hz: float, heights_m: tuple[float, ...]) -> ModalArray:
    """Shared, so that inverting many recordings builds Algorithm 2's guard once."""
    return ModalArray(family, frequency_hz, np.array(heights_m))


class Array:
    def __init__(self, listed_m: Floats, draught_change_m: float) -> None:
        self.key = listed_m.tobytes()
        self.listed_m = listed_m.copy()
        self.heights_m = submerged(listed_m, draught_change_m)
        self.monitor = ElementMonitor(len(listed_m))


class Channel:
    def __init__(self, settings: EstimationSettings, array: Array, frequency_hz: float) -> None:
        self.array = array
        self.frequency_hz = frequency_hz
        self.last_s = -math.inf
        self._settings = settings
        top_m, heights_m = float(array.heights_m.max()), tuple(array.heights_m.tolist())
        self.fine, self.coarse = (
            Request(atlas_spec(settings, frequency_hz, top_m, fine=fine), heights_m)
            for fine in (True, False)
        )

    @cached_property
    def _depth_m_units(self) -> float:
        return mast_depth_m_units(self._settings.bounds.trilinear) - STEEP_RAY_M_UNITS

    @cached_property
    def conditioner(self) -> Conditioner:
        depth_m_units = self._depth_m_units + STEEP_RAY_M_UNITS
        return Conditioner(self.frequency_hz, self.array.heights_m, depth_m_units)

    @cached_property
    def modal(self) -> ModalArray:
        return _modal_array(self._settings.bounds.trilinear, self.frequency_hz, self.fine.heights_m)

    @cached_property
    def spacing_m(self) -> tuple[float, float]:
        """The array's mean spacing, and the widest that samples the deepest duct's field."""
        heights_m = self.array.heights_m
        widest_m = math.pi / vertical_wavenumber_per_m(self.frequency_hz, self._depth_m_units)
        return float(np.ptp(heights_m)) / (len(heights_m) - 1), widest_m


class Channels:
    """A bounded set. One that has fallen silent gives way to a newcomer."""

    def __init__(self, settings: EstimationSettings) -> None:
        self.settings = settings
        self.all: list[Channel] = []

    def route(self, frame: Frame, now_s: float) -> Channel:
        if frame.heights_m is None:
            raise FrameError("no_heights", "heights_m", "missing")
        key = frame.heights_m.tobytes()
        for channel in self.all:
            near = abs(frame.frequency_hz / channel.frequency_hz - 1) <= BAND_SHARE
            if near and channel.array.key == key:
                break
        else:
            channel = self._open(frame.heights_m, frame.frequency_hz, now_s)
        channel.last_s = max(channel.last_s, now_s)
        return channel

    def _open(self, heights_m: Floats, carrier_hz: float, now_s: float) -> Channel:
        known = [c.array for c in self.all if c.array.key == heights_m.tobytes()]
        array = known[0] if known else Array(heights_m, self.settings.array.draught_change_m)
        if np.ptp(array.heights_m) < _SMALLEST_APERTURE_M:
            detail = f"the elements above the water span less than {_SMALLEST_APERTURE_M} m"
            raise FrameError("out_of_range", "heights_m", detail)
        if len(self.all) == MAX_CHANNELS:
            idlest = min(self.all, key=lambda channel: channel.last_s)
            if now_s - idlest.last_s <= self.settings.window.stale_after_s:
                detail = f"{MAX_CHANNELS} pairs of a band and an array are in use already"
                raise FrameError("too_many_bands", "frequency_hz" if known else "heights_m", detail)
            self.all.remove(idlest)
        self.all.append(Channel(self.settings, array, band_frequency_hz(carrier_hz)))
        return self.all[-1]
