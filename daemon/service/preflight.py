"""Whether the daemon would start on a configuration, judged without starting it."""

import os
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import structlog

from ductwatch.adapters.errors import InputError, UsageError
from ductwatch.adapters.host.credentials import credential_sources, read_sources
from ductwatch.adapters.host.process import cache_directory, credentials_hidden, in_unit
from ductwatch.adapters.host.unit import Unit, read_unit
from ductwatch.adapters.zeromq.curve import PUBLIC_SUFFIX, ServerKeys
from ductwatch.adapters.zeromq.ipc import refuse_other_file, socket_file
from ductwatch.daemon.config.settings import CONFIG_VARIABLE, Settings
from ductwatch.daemon.receive.completion import FrameCompleter
from ductwatch.daemon.receive.keys import (
    KEY_SETTINGS,
    Keys,
    check_exposure,
    load_keys,
    with_key_files,
)
from ductwatch.daemon.receive.listener import stream_decoder

log = structlog.get_logger()

_SERVICE = "ductwatch.service"
_FAILURE = "ductwatch: "  # what a command's reason for failing begins with


def preflight(settings: Settings, passed_before: ServerKeys | None = None) -> Keys:
    """Read the files that the settings name, and return the keys. Raises what start-up would."""
    keys = checked_keys(settings, passed_before)
    _check_inputs(settings)
    return keys


def checked_keys(settings: Settings, passed_before: ServerKeys | None) -> Keys:
    for name in KEY_SETTINGS:
        named = getattr(settings.security, name) or ()
        for path in [named] if isinstance(named, Path) else named:
            with suppress(OSError):  # the reader says what is wrong
                _refuse_pipes(f"security.{name}", [path, *path.glob(f"*{PUBLIC_SUFFIX}")])
    return load_keys(settings, passed_before)


def _check_inputs(settings: Settings) -> None:
    try:
        stream_decoder(settings)
    except ArithmeticError as error:
        raise UsageError(f"stream: a rate or a width is out of all proportion ({error})") from None
    _refuse_pipes("array.gains_file", filter(None, [settings.array.gains_file]))
    FrameCompleter(settings)


def _refuse_pipes(setting: str, paths: Iterable[Path]) -> None:
    """The daemon reads these files more than once, and would wait for ever for a writer."""
    for path in paths:
        if os.access(path, os.F_OK) and path.is_fifo():
            raise UsageError(f"{setting}: {path} is a pipe, not a file")


def require_place_to_publish(endpoint: str) -> None:
    """Other keys take a new socket, and the old one must not be given up in vain."""
    if problem := _publish_folder_problem(endpoint):
        raise UsageError(problem)


def _publish_folder_problem(endpoint: str) -> str | None:
    """Another file in the socket's place is an error for any user, so that is raised."""
    path = socket_file(endpoint)
    if not path or str(path).startswith("@"):  # that is a name with no file
        return None
    try:
        refuse_other_file(endpoint)
    except InputError as error:
        raise UsageError(f"publish: {error}") from None
    if os.access(path.parent, os.W_OK):
        return None
    return f"publish: the folder {path.parent} is missing or cannot be written"


def check_configuration(settings: Settings, file: Path | None) -> Settings:
    """Judge the installed service's own file as the service would, and any other as we would.

    The result also names the keys that the service gets as credentials.
    """
    unit = None if in_unit() else _service_using(file)
    if unit:
        return _check_for_service(settings, unit)
    if credentials_hidden():
        check_exposure(settings, KEY_SETTINGS)
        _check_inputs(settings)
    else:
        preflight(settings)
    _check_places(settings)
    return settings


def _service_using(file: Path | None) -> Unit | None:
    try:
        unit = read_unit(_SERVICE) if file else None
        its_file = unit.variable(CONFIG_VARIABLE) if unit else None
        return unit if file and its_file and file.samefile(its_file) else None
    except (OSError, ValueError):
        return None


def _check_for_service(settings: Settings, unit: Unit) -> Settings:
    sources = credential_sources(unit, KEY_SETTINGS)
    keyed = with_key_files(settings, sources)
    _warn_of_private_tmp(settings, unit)
    if os.geteuid() == 0:
        try:
            read_sources(unit, sources)
        except InputError as error:
            raise UsageError(str(error)) from None
    if _passes_trial(unit):
        return keyed
    if not sources or (os.geteuid() == 0 and all(sources.values())):
        preflight(keyed)
        left = "its user's rights and its sandbox"
    else:
        check_exposure(settings, sources)
        _check_inputs(settings)
        left = "its keys, its user's rights and its sandbox"
    log.warning(f"of the service, {left} are not checked; that takes root under systemd")
    return keyed


def _passes_trial(unit: Unit) -> bool:
    """False if there could be no trial. One that fails raises its reason."""
    program = str(Path(sys.argv[0]).resolve())
    result = unit.trial([program, "keys", "--hand-over", unit.name], [program, "check"])
    if result is None:
        return False
    warnings, failed, reason = f"\n{result.stderr}".partition(f"\n{_FAILURE}")
    if warnings.strip():
        print(warnings.strip(), file=sys.stderr)
    if failed and result.returncode:
        user = (unit.values("User") or ["root"])[-1]
        raise UsageError(
            f"{reason.strip()}\n  That is what {unit.name} finds, as the user {user} and in its "
            "sandbox; see docs/deployment.md"
        )
    return result.returncode == 0


def _warn_of_private_tmp(settings: Settings, unit: Unit) -> None:
    if unit.values("PrivateTmp")[-1:] not in (["yes"], ["true"]) or unit.values("BindPaths"):
        return
    for endpoint in (*settings.frames, settings.publish):
        if endpoint.startswith(("ipc:///tmp/", "ipc:///var/tmp/")):
            log.warning("the service has a /tmp of its own, so nobody meets it", endpoint=endpoint)


def _check_places(settings: Settings) -> None:
    """The daemon starts without its folders and its receivers, but not without its socket."""
    if problem := _publish_folder_problem(settings.publish):
        if in_unit():
            raise UsageError(problem)
        log.warning(problem)  # the daemon may have another user, or be given the folder
    for name, folder in (
        ("state_dir", settings.state_folder),
        ("cache_dir", settings.cache_dir or cache_directory()),
    ):
        whole = folder.absolute()
        nearest = next(each for each in (whole, *whole.parents) if os.access(each, os.F_OK))
        if not os.access(nearest, os.W_OK):
            log.warning(f"{name} cannot be written, so nothing is kept there", folder=str(folder))
    for path in filter(None, map(socket_file, settings.frames)):
        if not os.access(path.parent, os.X_OK) or (path.exists() and not os.access(path, os.W_OK)):
            log.warning("a receiver's socket is out of reach", path=str(path))
