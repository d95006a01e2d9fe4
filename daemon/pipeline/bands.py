"""Which band a frame belongs to, and which atlas each band can use just now."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ductwatch.adapters.errors import FrameError
from ductwatch.adapters.messages.frame import Frame
from ductwatch.daemon.config.estimation import EstimationSettings
from ductwatch.daemon.pipeline.window import Window
from ductwatch.solver.arrays import Floats
from ductwatch.solver.estimation.bands import (
    BAND_SHARE,
    MAX_BANDS,
    ArrayKey,
    Band,
    ReceivingArray,
    band_frequency_hz,
)
from ductwatch.solver.looks.reception import are_magnitudes
from ductwatch.solver.refined.atlas import AtlasRequest
from ductwatch.solver.refined.screen import ArrayAtlas, Atlas

_SMALLEST_APERTURE_M = 0.1


class AtlasSource(Protocol):
    """Where atlases come from. `AtlasStore` keeps them on disk, and builds those it lacks."""

    arrivals: int  # grows when one that was not ready has come

    def get(
        self, wanted: Sequence[AtlasRequest], meanwhile: Sequence[AtlasRequest] = (), keep: int = 0
    ) -> dict[AtlasRequest, Atlas]: ...


class Bands:
    """A bounded set. One that has fallen silent gives way to a newcomer."""

    def __init__(self, settings: EstimationSettings) -> None:
        self.settings = settings
        self.last_frame_s: dict[Band, float] = {}  # of every band, the oldest band first

    def route(self, frame: Frame, now_s: float) -> Band:
        if frame.heights_m is None:
            raise FrameError("no_heights", "heights_m", "missing")
        key = frame.heights_m.tobytes(), frame.phase_groups, are_magnitudes(frame.samples)
        adrift = frame.bearing_deg is None and (frame.roll_deg, frame.pitch_deg) != (None, None)
        for band in self.last_frame_s:
            near = abs(frame.frequency_hz / band.frequency_hz - 1) <= BAND_SHARE
            if near and band.array.key == key and band.takes(adrift=adrift):
                break
        else:
            band = self._open(frame.heights_m, key, frame.frequency_hz, now_s, adrift)
        self.last_frame_s[band] = max(self.last_frame_s.get(band, now_s), now_s)
        return band

    def ready_atlases(self, source: AtlasSource, window: Window) -> dict[Band, ArrayAtlas]:
        """Fine ones for `refined`. Coarse ones serve every estimator to judge leans and change."""
        heard = {timed.source.band for timed in window.looks}
        silent = {
            tracked.band for tracked in window.sources.values() if tracked.levels.newest
        } - heard
        bands = [band for wanted in (heard, silent) for band in self.last_frame_s if band in wanted]
        coarse = [band.coarse for band in bands]
        if self.settings.estimator == "refined":
            most = self.settings.refined.max_atlases
            fine = [band.fine for band in bands[:most]]
            ready = source.get(fine, meanwhile=coarse[:most], keep=most)
        else:
            ready = source.get(coarse)
        found = ((band, ready.get(key)) for band in bands for key in (band.fine, band.coarse))
        return {band: atlas for band, atlas in found if isinstance(atlas, ArrayAtlas)}

    def _open(
        self, heights_m: Floats, key: ArrayKey, carrier_hz: float, now_s: float, adrift: bool
    ) -> Band:
        settings, last_frame_s, (_, groups, magnitudes) = self.settings, self.last_frame_s, key
        known = [band.array for band in last_frame_s if band.array.key == key]
        new = ReceivingArray(
            heights_m, settings.array.draught_change_m, groups, magnitudes=magnitudes
        )
        array = known[0] if known else new
        if len(heights_m) > 1 and np.ptp(array.heights_m) < _SMALLEST_APERTURE_M:
            detail = f"the elements above the water span less than {_SMALLEST_APERTURE_M} m"
            raise FrameError("out_of_range", "heights_m", detail)
        if len(last_frame_s) == MAX_BANDS:
            idlest = min(last_frame_s, key=last_frame_s.__getitem__)
            if now_s - last_frame_s[idlest] <= settings.window.stale_after_s:
                detail = f"{MAX_BANDS} pairs of a band and an array are in use already"
                raise FrameError("too_many_bands", "frequency_hz" if known else "heights_m", detail)
            del last_frame_s[idlest]
        return Band(array, band_frequency_hz(carrier_hz), settings.options, adrift=adrift)
