"""Settings of the running service: sockets, logs, storage and the coverage diagram."""

from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ductwatch.adapters.host.logs import LogFormat, LogLevel
from ductwatch.adapters.host.process import state_directory
from ductwatch.adapters.storage.history import DEFAULT_MAX_AGE_DAYS, DEFAULT_MAX_SIZE_MB
from ductwatch.adapters.zeromq.sockets import (
    DEFAULT_FRAMES,
    DEFAULT_UPDATES,
    check_endpoint,
    host_and_port,
)
from ductwatch.adapters.zeromq.subscribing import SILENCE_S
from ductwatch.daemon.config.values import Section
from ductwatch.solver.propagation.coverage import Threshold
from ductwatch.solver.propagation.loss import Radio, View
from ductwatch.solver.propagation.parabolic import Antenna
from ductwatch.solver.propagation.reflection import Polarisation

MAX_RECEIVERS = 8
MAX_DELAY_S = 5.0

# The grid grows with frequency times height. This keeps a diagram within some tens of MB.
_MAX_HERTZ_METRES = 10e9 * 1500


def _check_address(address: str) -> str:
    host_and_port(address)
    return address


def _check_distinct(endpoints: tuple[str, ...]) -> tuple[str, ...]:
    if len(set(endpoints)) < len(endpoints):
        raise ValueError("lists an endpoint twice")
    return endpoints


Endpoint = Annotated[str, AfterValidator(check_endpoint)]


class LinkSettings(Section):
    silence_s: float = Field(
        SILENCE_S,
        ge=0.5,
        description="A receiver's socket is rebuilt after this long without a message.",
        json_schema_extra={"retired": True},
    )
    max_delay_s: float = Field(
        MAX_DELAY_S,
        ge=0.1,
        le=3600,
        description="A frame is dropped if its timestamp is further than this from the expected "
        "time.",
    )
    max_frames_per_s: float = Field(
        15_000.0, ge=1, description="Most frames a second from each receiver."
    )


class UpdateSettings(Section):
    max_per_s: float = Field(20.0, ge=0.1, le=1000, description="Most solves a second.")
    status_every_s: float = Field(
        1.0, ge=0.05, le=4, description="How often the status is published when nothing is new."
    )
    overrun_s: float = Field(
        2.0,
        gt=0,
        description="A solve that takes longer than this is logged and counted as an overrun.",
        json_schema_extra={"retired": True},
    )
    hang_s: float = Field(
        10.0,
        ge=0.5,
        description="A thread stuck for this long fails `/healthz`. A stuck solver also makes the "
        "status `stale`.",
    )
    resume_within_s: float = Field(
        900.0,
        ge=0,
        description="After a restart, Algorithm 2 starts from a stored estimate up to this old.",
        json_schema_extra={"retired": True},
    )


class SecuritySettings(Section):
    secret_key: Path | None = Field(
        None, description="The daemon's own `.key_secret` file, from `ductwatch keys`."
    )
    receiver_keys: tuple[Path, ...] = Field(
        (), description="The receivers' `.key` files: one for all, or one for each of `frames`."
    )
    subscriber_keys: tuple[Path, ...] = Field(
        (), description="The subscribers' `.key` files, or folders of them."
    )
    allow_insecure: bool = Field(
        False, description="Allow HTTP, and sockets without CURVE, beyond loopback."
    )


class LogSettings(Section):
    level: LogLevel = Field("info", description="The least serious messages that are logged.")
    format: LogFormat = Field(
        "auto", description="`auto` is `journal` under systemd and `console` elsewhere."
    )


class ServiceSettings(Section):
    frames: Annotated[tuple[Endpoint, ...], AfterValidator(_check_distinct)] = Field(
        (DEFAULT_FRAMES,),
        min_length=1,
        max_length=MAX_RECEIVERS,
        description="The receivers' endpoints, to which the daemon connects.",
    )
    publish: Endpoint = Field(DEFAULT_UPDATES, description="Where updates are published.")
    http: Annotated[str, AfterValidator(_check_address)] = Field(
        "127.0.0.1:9602", description="HOST:PORT of the metrics and the dashboard."
    )
    link: LinkSettings = LinkSettings()
    updates: UpdateSettings = UpdateSettings()
    security: SecuritySettings = SecuritySettings()
    log: LogSettings = LogSettings()


class HistorySettings(Section):
    max_age_days: float = Field(
        DEFAULT_MAX_AGE_DAYS,
        gt=0,
        description="Days of running time after which an update is deleted.",
    )
    max_size_mb: float = Field(
        DEFAULT_MAX_SIZE_MB,
        ge=1,
        le=1e7,
        description="At this size, the oldest updates are thinned to one a minute.",
    )


class RecordingSettings(Section):
    enabled: bool = Field(
        False, description="Keep the newest frames in the state folder, for `ductwatch replay`."
    )
    max_size_mb: float = Field(
        1000.0, ge=1, le=1e7, description="At this total size, the oldest file is deleted."
    )


class StorageSettings(Section):
    state_dir: Path | None = Field(
        None,
        description="Where history and recordings are kept. If unset, `$STATE_DIRECTORY` or "
        "`~/.local/state/ductwatch`.",
    )
    history: HistorySettings = HistorySettings()
    recording: RecordingSettings = RecordingSettings()

    @property
    def state_folder(self) -> Path:
        return self.state_dir or state_directory()

    @property
    def history_file(self) -> Path:
        return self.state_folder / "history.sqlite"

    @property
    def recording_folder(self) -> Path:
        return self.state_folder / "recordings"


def _spelt_out(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    return {"h": "horizontal", "v": "vertical"}.get(value.strip().lower(), value)


class RadioSettings(Section):
    frequency_hz: float = Field(
        3.05e9, ge=100e6, le=20e9, description="Frequency of the ship's own radar or radio."
    )
    antenna_height_m: float = Field(
        25.0, ge=1, le=200, description="Height of its antenna above the sea."
    )
    beamwidth_deg: float = Field(
        20.0, ge=0.5, le=180, description="Its vertical beamwidth, between the half-power points."
    )
    elevation_deg: float = Field(0.0, ge=-10, le=10, description="Upward tilt of its beam.")
    polarisation: Annotated[Polarisation, BeforeValidator(_spelt_out)] = Field(
        "horizontal", description="Its polarisation, `horizontal` or `vertical`."
    )
    free_space_range_m: float = Field(
        50e3,
        ge=1e3,
        le=1e8,
        description="Range at which it would just see its target, or be heard, in free space.",
    )
    target_height_m: float = Field(
        10.0, ge=0.5, description="Height of the target for which a range is reported."
    )
    max_range_m: float = Field(100e3, ge=5e3, le=400e3, description="Width of the diagram.")
    max_height_m: float = Field(300.0, ge=20, le=3000, description="Height of the diagram.")

    @model_validator(mode="after")
    def _check_view(self) -> Self:
        if max(self.antenna_height_m, self.target_height_m) > self.max_height_m:
            raise ValueError("max_height_m must be at least antenna_height_m and target_height_m")
        most_m = _MAX_HERTZ_METRES / self.frequency_hz
        if self.max_height_m > most_m:
            raise ValueError(f"max_height_m may be at most {most_m // 1:g} at this frequency_hz")
        return self

    @property
    def radio(self) -> Radio:
        antenna = Antenna(self.antenna_height_m, self.elevation_deg, self.beamwidth_deg)
        return Radio(self.frequency_hz, antenna, self.polarisation)

    @property
    def view(self) -> View:
        return View(self.max_range_m, self.max_height_m, self.target_height_m)

    @property
    def threshold(self) -> Threshold:
        return Threshold(self.radio, self.view, self.free_space_range_m)


class CoverageSettings(Section):
    coverage: RadioSettings = RadioSettings()
