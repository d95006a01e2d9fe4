"""Settings of receivers that speak other formats than our frames."""

from ductwatch.daemon.config.section import Section


class ReceiverSettings(Section):
    pass
