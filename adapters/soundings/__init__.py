"""Measured profiles: University of Wyoming and SPC listings, and tables."""

from ductwatch.adapters.soundings.reading import read_sounding
from ductwatch.adapters.soundings.sounding import Sounding

__all__ = ["Sounding", "read_sounding"]
