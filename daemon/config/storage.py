"""Settings of what is kept on disk."""

from ductwatch.daemon.config.section import Section


class StorageSettings(Section):
    pass
