"""The frame and update sockets."""

from ductwatch.adapters.zeromq.publishing import FrameSender
from ductwatch.adapters.zeromq.subscribing import subscribe

__all__ = ["FrameSender", "subscribe"]
