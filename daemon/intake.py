"""Completes each frame with what the receiver does not know."""

from dataclasses import replace

import numpy as np

from ductwatch.adapters.frame import Frame, FrameError
from ductwatch.daemon.config.settings import Settings


class Intake:
    def __init__(self, settings: Settings, navigator: object | None = None) -> None:
        heights_m = settings.array.heights_m
        self._heights_m = None if heights_m is None else np.array(heights_m)

    def prepare(self, frame: Frame, arrived_s: float | None = None) -> Frame:
        """The frame with its heights. What the frame itself says always stands."""
        if frame.heights_m is not None:
            return frame
        if self._heights_m is None:
            raise FrameError(
                "no_heights", "heights_m", "the frame has none, and array.heights_m is not set"
            )
        if len(self._heights_m) != frame.elements:
            raise FrameError(
                "no_heights",
                "heights_m",
                f"the frame has none, and array.heights_m lists {len(self._heights_m)} "
                f"for its {frame.elements} elements",
            )
        return replace(frame, heights_m=self._heights_m)

    def calibrated(self, frame: Frame) -> Frame:
        return frame
