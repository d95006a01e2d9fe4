"""Settings of the ship's own radar or radio."""

from ductwatch.daemon.config.section import Section


class CoverageSettings(Section):
    pass
