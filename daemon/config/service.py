"""Settings of the sockets, the limits and the service's life cycle."""

from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, Field

from ductwatch.adapters.host.logs import LogFormat, LogLevel
from ductwatch.adapters.zeromq.sockets import (
    DEFAULT_FRAMES,
    DEFAULT_UPDATES,
    check_endpoint,
    host_and_port,
)
from ductwatch.adapters.zeromq.subscribing import SILENCE_S
from ductwatch.daemon.config.section import Section
from ductwatch.daemon.receive.input_filter import MAX_DELAY_S

MAX_RECEIVERS = 8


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
        SILENCE_S, ge=0.5, description="Silence after which a receiver's socket is built anew."
    )
    max_delay_s: float = Field(
        MAX_DELAY_S,
        ge=0.1,
        le=3600,
        description="How far a timestamp may be from what the receiver's clock led us to expect.",
    )
    max_frames_per_s: float = Field(
        3000.0, ge=1, description="Most frames a second from each receiver."
    )


class UpdateSettings(Section):
    max_per_s: float = Field(20.0, ge=0.1, le=1000, description="Most solves a second.")
    status_every_s: float = Field(
        1.0, ge=0.05, le=4, description="How often the status is published when nothing is new."
    )
    overrun_s: float = Field(2.0, gt=0, description="A solve that takes longer is an overrun.")
    hang_s: float = Field(
        10.0, ge=0.5, description="A solve that takes longer voids the estimate and the health."
    )
    resume_within_s: float = Field(
        900.0, ge=0, description="Greatest age of a stored estimate that a restart begins from."
    )


class SecuritySettings(Section):
    secret_key: Path | None = Field(
        None, description="The daemon's own `.key_secret` file, from `ductwatch keys`."
    )
    receiver_keys: tuple[Path, ...] = Field(
        (), description="The receivers' `.key` files: one for all, or one for each of `frames`."
    )
    subscriber_keys: tuple[Path, ...] = Field(
        (), description="The `.key` files, or folders of them, of those who may read updates."
    )
    allow_insecure: bool = Field(
        False, description="Allow sockets without CURVE, and HTTP, beyond loopback."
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
