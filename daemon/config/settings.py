"""The whole configuration: each group adds its top-level keys and its sections."""

from ductwatch.daemon.config.coverage import CoverageSettings
from ductwatch.daemon.config.estimation import EstimationSettings
from ductwatch.daemon.config.receivers import ReceiverSettings
from ductwatch.daemon.config.service import ServiceSettings
from ductwatch.daemon.config.ship import ShipSettings
from ductwatch.daemon.config.storage import StorageSettings


class Settings(
    CoverageSettings,
    ReceiverSettings,
    ShipSettings,
    EstimationSettings,
    StorageSettings,
    ServiceSettings,
):
    """Every setting, with a default for each."""
