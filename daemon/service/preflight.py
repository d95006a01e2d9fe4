"""Everything about a configuration that can be judged without opening a socket."""

from ductwatch.daemon.config.settings import Settings
from ductwatch.daemon.receive.completion import Intake
from ductwatch.daemon.receive.feeds import stream_decoder
from ductwatch.daemon.receive.keys import Keys, load_keys


def preflight(settings: Settings) -> Keys:
    """Read the files that the settings name, and return the keys. Raises what start-up would."""
    keys = load_keys(settings)
    stream_decoder(settings)
    Intake(settings)
    return keys
