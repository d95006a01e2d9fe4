"""Starts the ship's NMEA sensors, for a command or for the daemon's whole life."""

from contextlib import ExitStack, suppress

from ductwatch.adapters.errors import InputError
from ductwatch.adapters.nmea.navigator import Navigator, NmeaOptions
from ductwatch.adapters.web.metrics import Metrics
from ductwatch.daemon.config.settings import Settings
from ductwatch.daemon.receive.completion import FrameCompleter


def nmea_options(settings: Settings) -> NmeaOptions:
    given = settings.nmea.model_dump(exclude={"allow_remote"})
    return NmeaOptions(**given, weather_only=settings.no_receiver)


def build_navigator(settings: Settings) -> Navigator | None:
    """Not yet started; None where no NMEA is configured."""
    return Navigator(nmea_options(settings)) if settings.nmea.endpoints else None


def _start_navigator(settings: Settings) -> Navigator | None:
    """An OSError leaves no port open."""
    navigator = build_navigator(settings)
    if navigator:
        try:
            navigator.start()
        except OSError:
            navigator.close()
            raise
    return navigator


def open_completer(settings: Settings, stack: ExitStack) -> tuple[FrameCompleter, str | None]:
    """For a command: one with the NMEA sensors, or without them and with the reason.

    A running daemon may hold their port, which is shared only for multicast and broadcast.
    """
    try:
        navigator = _start_navigator(settings)
    except OSError as error:
        return FrameCompleter(settings), str(error)
    if navigator:
        stack.callback(navigator.close)
    return FrameCompleter(settings, navigator), None


class NmeaSensors:
    """For the daemon: keeps one navigator through every reload that leaves `nmea` as it was."""

    def __init__(self, settings: Settings, metrics: Metrics) -> None:
        self._start(settings)
        metrics.read_from(
            nmea_events_total=lambda: self._navigator.counts if self._navigator else None,
            nmea_fresh=lambda: self._navigator.fresh if self._navigator else None,
        )

    def completer(self, settings: Settings) -> FrameCompleter:
        """One for these settings. If they fail, the navigator goes on with the old ones."""
        completer = FrameCompleter(settings)  # it reads the gains, so it may fail
        if settings.nmea != self._settings.nmea:
            before = self._settings
            self.close()  # first, because the new one may need the same port
            try:
                self._start(settings)
            except Exception:
                with suppress(InputError):
                    self._start(before)
                raise
        self._completer = completer
        return self.last_completer()

    def last_completer(self) -> FrameCompleter:
        """The last that was built, with the navigator that is now open."""
        return self._completer.hearing(self._navigator)

    def close(self) -> None:
        if self._navigator:
            self._navigator.close()

    def _start(self, settings: Settings) -> None:
        self._settings = settings
        try:
            self._navigator = _start_navigator(settings)
        except OSError as error:
            raise InputError(f"nmea.endpoints: {error}") from error
