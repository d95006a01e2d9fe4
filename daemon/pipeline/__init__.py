"""From frames to updates, with no input or output, and with the clock passed in."""

from ductwatch.daemon.pipeline.pipeline import Pipeline

__all__ = ["Pipeline"]
