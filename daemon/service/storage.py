"""The history and the rolling recording, as the settings ask for them."""

from ductwatch.adapters.storage.history import History
from ductwatch.adapters.storage.rolling_recording import Recorder
from ductwatch.daemon.config.storage import StorageSettings


def open_history(settings: StorageSettings) -> History:
    return History(
        settings.history_file,
        max_age_s=settings.history.max_age_days * 86_400,
        max_bytes=int(settings.history.max_size_mb * 1e6),
    )


def open_recorder(settings: StorageSettings) -> Recorder | None:
    if not settings.recording.enabled:
        return None
    return Recorder(settings.recording_folder, int(settings.recording.max_size_mb * 1e6))
