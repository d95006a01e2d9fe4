"""Knows samples that have come before, as they do from a receiver whose buffers have frozen.

Noise makes every true frame unlike any other, so time, name and attitude need not be compared.
"""

from ductwatch.adapters.messages.frame import Frame, repeated_samples

_REMEMBERED = 8192  # frames, at least; a driver's ring has some hundreds of buffers at most


class Repeats:
    """For one receiver or recording. It takes frames as they came, before any gains."""

    def __init__(self) -> None:
        # The newer and the older marks; of pulses apart, or they would crowd out the named frames.
        self._marks: list[tuple[set[int], set[int]]] = [(set(), set()), (set(), set())]

    def fresh(self, frame: Frame) -> Frame:
        """The frame itself, or a FrameError. Zeros pass, since they have a reason of their own."""
        mark, is_pulse = hash(frame.samples.tobytes()), frame.source is None
        newer, older = self._marks[is_pulse]
        known = mark in newer or mark in older
        newer.add(mark)
        if len(newer) >= _REMEMBERED:
            self._marks[is_pulse] = set(), newer
        if known and frame.samples.any():
            raise repeated_samples()
        return frame
