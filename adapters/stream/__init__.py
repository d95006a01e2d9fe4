"""From a stream of samples to frames: one for each pulse, and blocks of what is continuous."""

from ductwatch.adapters.stream.blocks import UNNAMED_SOURCE, Blocking, Reblocker

__all__ = ["UNNAMED_SOURCE", "Blocking", "Reblocker"]
