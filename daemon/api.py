"""The public Python API. Every other module is internal, and may change in any release."""

from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import closing
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from ductwatch.adapters.messages.frame import (
    ELEMENTS,
    Frame,
    check_frame,
    check_phase_groups,
    weather_message,
)
from ductwatch.adapters.messages.level import Level, Message, level_from_map
from ductwatch.adapters.messages.update import Update
from ductwatch.adapters.messages.wire import encode_frame, encode_level
from ductwatch.adapters.storage.atlas_store import AtlasStore
from ductwatch.adapters.storage.matrix import matrix_frames
from ductwatch.adapters.zeromq import subscribing
from ductwatch.adapters.zeromq.curve import ClientKeys, read_key_pair, read_public_key
from ductwatch.adapters.zeromq.sockets import DEFAULT_UPDATES
from ductwatch.daemon.config.settings import Settings, load_settings
from ductwatch.daemon.offline.invert import invert_frames
from ductwatch.daemon.receive.completion import FrameCompleter
from ductwatch.solver.air.weather import WeatherReading
from ductwatch.solver.looks.reception import are_magnitudes

__all__ = [
    "Frame",
    "Level",
    "Update",
    "WeatherReading",
    "encode_frame",
    "encode_level",
    "invert",
    "invert_levels",
    "subscribe",
]


def invert(
    observations: ArrayLike,
    heights_m: ArrayLike,
    frequency_hz: float,
    *,
    estimator: str | None = None,
    kinds: Sequence[str] | None = None,
    config: str | PathLike[str] | None = None,
    phase_groups: Sequence[int] | None = None,
) -> Update:
    """Estimate the duct from IQ of shape (observations, elements) or (sources, samples, elements).

    Real values of 0 or more are magnitudes. Elements share a phase only if their `phase_groups`
    are equal. The result is an update, as the daemon publishes it. Bad arguments raise ValueError.
    The first call for a frequency builds its atlas, which later calls find on disk.
    """
    try:
        heights, carrier_hz = np.asarray(heights_m, float), float(frequency_hz)
        fields = np.atleast_2d(np.asarray(observations, complex))
    except TypeError as error:
        raise ValueError(
            f"observations, heights_m and frequency_hz must be numbers: {error}"
        ) from None
    if heights.ndim != 1 or fields.ndim > 3 or fields.shape[-1] != len(heights) or not fields.size:
        raise ValueError(
            f"observations of shape {fields.shape} do not fit heights of shape {heights.shape}; "
            "the last axis must run over the elements"
        )
    if len(heights) < ELEMENTS[0]:
        raise ValueError("an array needs 2 elements or more; for one antenna, use invert_levels")
    settings = _settings(config, kinds, estimator=estimator)
    completer = FrameCompleter(settings)
    given = settings.array.phase_groups if phase_groups is None else phase_groups
    groups = None if given is None else check_phase_groups(given, len(heights))
    # Only the gains apply: these sources are not the configured transmitters.
    frames = [
        completer.calibrated(check_frame(frame))
        for frame in matrix_frames(fields, heights, carrier_hz, unit_peak=True, phase_groups=groups)
    ]
    with closing(AtlasStore(settings.cache_dir, wait=True)) as atlases, threadpool_limits(1):
        update = invert_frames(frames, settings, atlases)
    if not (fields.imag.any() or are_magnitudes(fields)):
        update["warnings"].append(
            "The observations are real, so the field's phase may be lost and the estimate wrong; "
            "if I and Q are apart, join them as I + 1j * Q."
        )
    return update


def invert_levels(
    levels: Iterable[Level],
    weather: WeatherReading | None = None,
    *,
    draws: int | None = None,
    kinds: Sequence[str] | None = None,
    config: str | PathLike[str] | None = None,
) -> Update:
    """Estimate the duct from received power, and the ship's `weather` if there is any.

    All the levels are taken to be of one air. The result is an update, with so many `draws` of its
    profile. Bad arguments raise ValueError.
    """
    settings = _settings(config, kinds, estimator="refined", draws=draws)
    completer = FrameCompleter(settings)

    def messages() -> Iterator[Message]:
        time = None
        for level in levels:
            if not isinstance(level, Level):
                raise ValueError(f"levels must hold only Level, not {type(level).__name__}")
            yield completer.complete_level(level_from_map(level._asdict()))
            time = level.time
        if time is None:
            raise ValueError("there are no levels")
        if weather is not None:
            yield completer.complete_weather(weather_message({"time": time, "weather": weather}))

    with closing(AtlasStore(settings.cache_dir, wait=True)) as atlases, threadpool_limits(1):
        return invert_frames(messages(), settings, atlases)


def _settings(
    config: str | PathLike[str] | None, kinds: Sequence[str] | None, **overrides: object
) -> Settings:
    overrides["kinds"] = kinds if isinstance(kinds, str | None) else [*kinds]
    return load_settings(Path(config) if config else None, overrides)


def subscribe(
    endpoint: str = DEFAULT_UPDATES,
    *,
    timeout_s: float | None = None,
    secret_key: str | PathLike[str] | None = None,
    server_key: str | PathLike[str] | None = None,
) -> Generator[Update, None, None]:
    """The daemon's updates, each once, starting with its latest. It outlasts restarts.

    Waiting `timeout_s` for one raises TimeoutError. For CURVE, give the files of this subscriber's
    secret key and of the daemon's public key.
    """
    keys = None
    if secret_key and server_key:
        keys = ClientKeys(read_key_pair(Path(secret_key)), read_public_key(Path(server_key)))
    elif secret_key or server_key:
        raise ValueError("CURVE needs both secret_key and server_key")
    return subscribing.subscribe(endpoint, keys=keys, timeout_s=timeout_s)
