"""The navigator and the intake that uses it, which a reload replaces together."""

from contextlib import suppress

from ductwatch.adapters.errors import InputError
from ductwatch.adapters.web.metrics import Metrics
from ductwatch.daemon.config.settings import Settings
from ductwatch.daemon.receive.completion import Intake, build_navigator


class ShipLink:
    def __init__(self, settings: Settings, metrics: Metrics) -> None:
        self._start(settings)
        metrics.read_from(
            nmea_events_total=lambda: self._navigator.counts if self._navigator else None,
            nmea_fresh=lambda: self._navigator.fresh if self._navigator else None,
        )

    def _start(self, settings: Settings) -> None:
        self._settings = settings
        self._navigator = build_navigator(settings)
        if self._navigator:
            try:
                self._navigator.start()
            except OSError as error:
                self.close()
                raise InputError(f"nmea.endpoints: {error}") from error

    def intake(self, settings: Settings) -> Intake:
        """An intake for these settings. If they fail, the navigator goes on with the old ones."""
        if settings.nmea != self._settings.nmea:
            before = self._settings
            self.close()  # first, because the new one may need the same port
            try:
                self._start(settings)
            except InputError:
                with suppress(InputError):
                    self._start(before)
                raise
        return Intake(settings, self._navigator)

    def close(self) -> None:
        if self._navigator:
            self._navigator.close()
