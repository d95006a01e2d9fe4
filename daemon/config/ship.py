"""Settings of the motion sensor and the known transmitters."""

from ductwatch.daemon.config.section import Section


class ShipSettings(Section):
    pass
