"""Settings of the sockets, the limits and the service's life cycle."""

from ductwatch.daemon.config.section import Section


class ServiceSettings(Section):
    pass
