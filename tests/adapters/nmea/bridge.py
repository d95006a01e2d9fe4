"""A navigator on a simulated clock."""

from ductwatch.adapters.nmea.navigator import Navigator, NmeaOptions
from ductwatch.adapters.nmea.senders import Sender
from ductwatch.adapters.nmea.splitter import Splitter
from ductwatch.adapters.simulator import Scenario


class Bridge:
    def __init__(self, options=None, start_time=Scenario.start_time):
        self.now_s, self.start_time = 0.0, start_time
        self.navigator = Navigator(
            options or NmeaOptions(),
            clock=lambda: self.now_s,
            wall_clock=lambda: start_time + self.now_s,
        )

    def hear(self, at_s, data, **sender):
        self.now_s = at_s
        self.navigator.hear(Splitter().feed(data, Sender(**sender)))

    def pose(self, at_s, late_s=0.0, clock_offset_s=0.0):
        self.now_s = at_s + late_s
        return self.navigator.pose("tx", self.start_time + at_s + clock_offset_s)
