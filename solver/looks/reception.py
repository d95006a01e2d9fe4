"""A frame, as far as the solver needs it."""

from typing import NamedTuple

from ductwatch.solver.arrays import Complexes
from ductwatch.solver.looks.mounting import Mounting


class Reception(NamedTuple):
    """None is unknown."""

    source: str
    samples: Complexes  # (samples, elements), IQ
    frequency_hz: float
    range_m: float | None = None
    source_height_m: float | None = None
    roll_deg: float | None = None
    pitch_deg: float | None = None
    heave_m: float | None = None
    bearing_deg: float | None = None
    unit_dbm: float | None = None  # the power that would give samples of magnitude 1
    eirp_dbm: float | None = None
    time: float = 0.0  # the receiver's stamp
    arrived_s: float = 0.0  # on the clock by which looks age
    sample_rate_hz: float | None = None
    heading_deg: float | None = None
    named: bool = True  # if not, `source` means nothing until the frame is sorted
    from_sweep: bool = False  # it speaks for many pulses, which were counted already
    bearing_found: bool = False  # from the roll, so it cannot vouch for the sensor's signs
    range_doubt: float = 0.0  # the chance that `range_m` is some other vessel's
    mounting: Mounting | None = None
    bearing_vague: bool = False  # it gives the right lean, but may not be the true one
    pulsed: bool = False  # it speaks for a radar's sweep, and not for a continuous signal
    # For the frame that first speaks for a sweep: the peak of that sweep, unless it was spoilt.
    peak_db: float | None = None
    magnetron: bool = False  # its pulses are short, so it is about as strong as any marine radar

    def without_samples(self) -> "Reception":
        """For keeping: a frame may take megabytes."""
        return self._replace(samples=self.samples[:0].copy())


def are_magnitudes(samples: Complexes) -> bool:
    """Whether they have lost their phases. The first nearly always settles it."""
    return not (samples.item(0).imag or samples.imag.any() or (samples.real < 0).any())
