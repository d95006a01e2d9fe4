"""Names for the kinds of array that the solver passes around."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Numbers = NDArray[np.inexact[Any]]
Integers = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]


def power(values: Numbers) -> Floats:
    """Squared magnitude, without the square root that `abs` would take."""
    squared: Floats = values.real**2 + values.imag**2
    return squared
