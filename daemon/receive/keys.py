"""Finds the keys, and refuses to go beyond loopback without them unless told to."""

import stat
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import structlog

from ductwatch.adapters.errors import UsageError
from ductwatch.adapters.host.process import credentials_directory
from ductwatch.adapters.zeromq import FrameSender
from ductwatch.adapters.zeromq.curve import (
    ClientKeys,
    KeyPair,
    ServerKeys,
    read_allow_list,
    read_key_pair,
    read_public_key,
)
from ductwatch.adapters.zeromq.sockets import check_endpoint, host_and_port, is_local, is_loopback
from ductwatch.daemon.config.service import ServiceSettings

log = structlog.get_logger()


@dataclass(frozen=True)
class Keys:
    receivers: tuple[ClientKeys | None, ...]  # one for each of `frames`
    updates: ServerKeys | None


def load_keys(settings: ServiceSettings) -> Keys:
    """The keys of all the daemon's sockets, or a UsageError that names the setting at fault."""
    keys = Keys(receiver_keys(settings), _update_keys(settings))
    unused = not (keys.updates or any(keys.receivers))
    if unused and _key_files(settings, "secret_key"):
        raise UsageError(
            "security.secret_key protects nothing by itself: "
            "set security.receiver_keys, security.subscriber_keys or both"
        )
    if not (is_loopback(host_and_port(settings.http)[0]) or settings.security.allow_insecure):
        raise UsageError(
            f"http: {settings.http} is beyond loopback, and HTTP has no authentication; "
            "set security.allow_insecure = true to accept that"
        )
    return keys


def receiver_keys(settings: ServiceSettings) -> tuple[ClientKeys | None, ...]:
    files, count = _key_files(settings, "receiver_keys"), len(settings.frames)
    if not files:
        for endpoint in settings.frames:
            _require_local(settings, "frames", endpoint, "set security.receiver_keys")
        return (None,) * count
    if len(files) not in (1, count):
        raise UsageError(
            f"security.receiver_keys lists {len(files)} keys for {count} endpoints in frames; "
            "give one for all, or one for each"
        )
    own = _own_keys(settings, "security.receiver_keys")
    with _naming("security.receiver_keys"):
        keys = tuple(ClientKeys(own, read_public_key(file)) for file in files)
    return keys * (count // len(files))


def _update_keys(settings: ServiceSettings) -> ServerKeys | None:
    files = _key_files(settings, "subscriber_keys")
    if not files:
        _require_local(settings, "publish", settings.publish, "set security.subscriber_keys")
        return None
    own = _own_keys(settings, "security.subscriber_keys")
    with _naming("security.subscriber_keys"):
        allowed = read_allow_list(files)
    if not allowed:
        log.warning("security.subscriber_keys holds no key, so nobody can read updates")
    return ServerKeys(own, allowed)


def subscriber_keys(
    settings: ServiceSettings, endpoint: str, key: Path | None, server_key: Path | None
) -> ClientKeys | None:
    """The keys that `--key` and `--server-key` name, for a command that reads updates."""
    with _naming("ENDPOINT"):
        check_endpoint(endpoint)
    if key and server_key:
        return ClientKeys(read_key_pair(key), read_public_key(server_key))
    if key or server_key:
        raise UsageError("--key and --server-key go together")
    _require_local(settings, "ENDPOINT", endpoint, "give --key and --server-key")
    return None


def open_frame_sender(
    settings: ServiceSettings,
    endpoint: str,
    key: Path | None = None,
    allowed: Sequence[Path] | None = None,
) -> FrameSender:
    """A simulated receiver's socket, with the keys that `--key` and `--allow` name."""
    with _naming("endpoint"):
        check_endpoint(endpoint)
    if key and allowed:
        return FrameSender(endpoint, ServerKeys(read_key_pair(key), read_allow_list(allowed)))
    if key or allowed:
        raise UsageError("--key and --allow go together")
    _require_local(settings, "endpoint", endpoint, "give --key and --allow")
    return FrameSender(endpoint)


def _require_local(settings: ServiceSettings, name: str, endpoint: str, remedy: str) -> None:
    if not (is_local(endpoint) or settings.security.allow_insecure):
        raise UsageError(
            f"{name}: {endpoint} is beyond loopback and has no CURVE; {remedy}, "
            "or set security.allow_insecure = true"
        )


def _key_files(settings: ServiceSettings, name: str) -> tuple[Path, ...]:
    """What the setting names, or else the systemd credentials of the same name.

    systemd turns a folder of credentials into files called NAME_FILE.
    """
    configured: Path | tuple[Path, ...] | None = getattr(settings.security, name)
    if configured:
        return (configured,) if isinstance(configured, Path) else configured
    folder = credentials_directory()
    return (*folder.glob(name), *sorted(folder.glob(f"{name}_*.key"))) if folder else ()


def _own_keys(settings: ServiceSettings, needed_by: str) -> KeyPair:
    files = _key_files(settings, "secret_key")
    if not files:
        raise UsageError(f"{needed_by} needs security.secret_key; make one with `ductwatch keys`")
    with _naming("security.secret_key"):
        keys = read_key_pair(files[0])
    if files[0].stat().st_mode & stat.S_IROTH:
        log.warning("anyone can read the secret key; chmod it to 600", path=str(files[0]))
    return keys


@contextmanager
def _naming(setting: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise UsageError(f"{setting}: {error}") from None
