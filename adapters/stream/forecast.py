"""Takes the receiver's offset and narrow continuous signals out of a pulse's frame.

Left in, they would bend the pulse's field. Each narrow signal turns by a steady angle from one
sample to the next, so it can be carried on through the pulse from the quiet sample before it.
"""

import numpy as np

from ductwatch.solver.arrays import Complexes, power

_SIGNAL_RATIO = 4.0  # over the median eigenvalue
_FLAT_TOP_VALUES = 6
_CHECKED_SAMPLES = 2  # at the frame's end


class Forecast:
    """Learnt from quiet samples, and the one that follows each."""

    def __init__(self, rows: Complexes, following: Complexes) -> None:
        self._offset = rows.sum(axis=0) / max(len(rows), 1)
        varying = rows - self._offset
        values, vectors = np.linalg.eigh(varying.conj().T @ varying)
        fields = vectors[:, values > _SIGNAL_RATIO * np.abs(values[(len(values) - 1) // 2])]
        # The mean of a few hundred samples holds a trace of the signals. A constant takes it up.
        states = np.column_stack([varying @ fields, np.ones(len(rows))])
        step = np.eye(states.shape[1], dtype=complex)
        step[:, :-1] = np.linalg.pinv(states) @ ((following - self._offset) @ fields)
        turns, self._modes = np.linalg.eig(step)
        self._turns, self._fields = turns / np.maximum(np.abs(turns), 1), fields
        self._from_modes = np.linalg.pinv(self._modes)[:, :-1] @ fields.conj().T

    @np.errstate(all="ignore")
    def removed_from(self, samples: Complexes) -> Complexes:
        """A clipped pulse stays as it is, since it is known by its flat top."""
        sizes = np.abs(samples.view(np.float32))
        if np.count_nonzero(sizes == sizes.max()) >= _FLAT_TOP_VALUES:
            return samples.copy()
        centred = samples - self._offset
        first = np.append(centred[0] @ self._fields, 1) @ self._modes
        modes = first * self._turns ** np.arange(len(samples))[:, None]
        rest = centred - modes @ self._from_modes
        left, before = (power(each[-_CHECKED_SAMPLES:]).sum() for each in (rest, centred))
        return np.asarray(rest if left < before else centred, np.complex64)
