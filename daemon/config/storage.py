"""Settings of what is kept on disk."""

from pathlib import Path

from pydantic import Field

from ductwatch.adapters.host.systemd import state_directory
from ductwatch.adapters.storage.history import DEFAULT_MAX_AGE_DAYS, DEFAULT_MAX_SIZE_MB
from ductwatch.daemon.config.section import Section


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
        description="Size of the file at which the oldest updates are thinned to one a minute.",
    )


class RecordingSettings(Section):
    enabled: bool = Field(
        False, description="Keep the newest frames in the state folder, for `ductwatch replay`."
    )
    max_size_mb: float = Field(
        1000.0, ge=1, le=1e7, description="Size of the recordings at which the oldest is deleted."
    )


class StorageSettings(Section):
    state_dir: Path | None = Field(
        None,
        description="Where history and recordings are kept; unset, `$STATE_DIRECTORY` or "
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
