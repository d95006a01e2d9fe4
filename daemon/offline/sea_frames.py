"""What a ship's mast would report of a real-sea case."""

import math
from collections.abc import Collection
from dataclasses import replace
from typing import Literal, get_args

import numpy as np

from ductwatch.adapters.messages.frame import Frame
from ductwatch.solver.arrays import Floats
from ductwatch.solver.physics import wavenumber_per_m
from ductwatch.solver.sea_cases import EIRP_DBM, SeaCase

Aid = Literal["range", "height", "level", "weather"]
ALL_AIDS: tuple[Aid, ...] = get_args(Aid)
MAST_HEIGHTS_M = np.linspace(6.0, 32.0, 30)

_START_TIME = 1.8e9
_SAMPLES = 16
_NOISE_DBM = -90.0  # in one sample, whose magnitude is then 1
# The rms of each error.
_GAIN_DB, _PHASE_DEG = 0.3, 3.0
_RANGE_M, _SOURCE_HEIGHT_M = 100.0, 0.3
_EIRP_DB, _UNIT_DB = 3.0, 1.5


def sea_frames(
    rng: np.random.Generator,
    case: SeaCase,
    aids: Collection[Aid] = (),
    bands: Collection[int] | None = None,
    heights_m: Floats = MAST_HEIGHTS_M,
) -> list[Frame]:
    """One frame from each source on `bands`, which index the case's and are all by default.

    The noise does not follow the signal, so a source in shadow is lost. The same seed gives the
    same samples whatever the aids.
    """
    if unknown := set(aids) - set(ALL_AIDS):
        raise ValueError(f"unknown aids {sorted(unknown)}; choose from {', '.join(ALL_AIDS)}")
    elements = len(heights_m)
    gains = 10 ** (rng.normal(0, _GAIN_DB, elements) / 20)
    gains = gains * np.exp(1j * rng.normal(0, math.radians(_PHASE_DEG), elements))
    frames: list[Frame] = []
    for band in case.bands if bands is None else [case.bands[each] for each in bands]:
        unit_dbm = rng.normal(_NOISE_DBM, _UNIT_DB)
        patterns = gains * band.field.iq(heights_m)
        for pattern, range_m, source_m in zip(
            patterns, band.range_m, band.source_height_m, strict=True
        ):
            eirp_dbm = rng.uniform(*EIRP_DBM)
            spreading = 2 * wavenumber_per_m(band.frequency_hz) * range_m
            amplitude = 10 ** ((eirp_dbm - _NOISE_DBM) / 20) / spreading
            sent = amplitude * np.exp(1j * rng.uniform(0, 2 * math.pi, (_SAMPLES, 1)))
            noise = rng.normal(0, math.sqrt(0.5), (_SAMPLES, 2 * elements)).view(complex)
            told_range_m, told_source_m, told_eirp_dbm = rng.normal(
                [range_m, source_m, eirp_dbm], [_RANGE_M, _SOURCE_HEIGHT_M, _EIRP_DB]
            ).tolist()
            frame = Frame(
                time=_START_TIME + len(frames),
                source=f"tx{len(frames)}",
                frequency_hz=band.frequency_hz,
                samples=(sent * pattern + noise).astype(np.complex64),
                heights_m=heights_m,
                range_m=told_range_m if "range" in aids else None,
                source_height_m=told_source_m if "height" in aids else None,
                weather=case.weather if "weather" in aids else None,
            )
            if "level" in aids:
                frame = replace(frame, eirp_dbm=told_eirp_dbm, unit_dbm=unit_dbm)
            frames.append(frame)
    return frames
